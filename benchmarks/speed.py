"""The speed of the environments, of GSAC and `learned`, and of finding the candidate paths.

Most of a batch's step is routing. A timeline routes each content three times: in its window, on the
real requests, and when the epoch is settled. Its state is also larger, so a large batch waits for
memory. A small batch gains little from a second thread, which must be woken and does not share the
Python part. Users who move slow a batch most, since settling routes every content a second time.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice, product
from operator import truediv
from typing import Any

import gymnasium as gym
import networkx
import numpy as np

from benchmarks.measuring import median_seconds, print_table, seconds
from cacheenv import Instance, Network, Scenario
from cacheenv.model.instance import MODES
from cacheenv.model.paths import path_table
from cacheenv_agents import solve

STEPS = 10_000
BATCH = 1024
BATCH_STEPS = 210
INSTANCES = 20
ADDITIONS = {"fetch_hops": 5, "max_delay_ms": 2, "service_flows": 20}


def play(env: Any, actions: list[Any]) -> None:
    """Step through actions drawn beforehand, so that sampling counts on neither side."""
    env.reset(seed=0)
    for action in actions:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()


def play_batch(envs: Any, actions: list[Any]) -> int:
    """Step a vector environment through the actions, and return the number of steps made.

    A step that only resets an episode has no reward. It takes time but does not count.
    """
    return sum(np.count_nonzero(rewards) for _, rewards, _, _, _ in map(envs.step, actions))


def worst_pair(pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Of some pairs of a time and its baseline, the one with the greatest ratio."""
    return max(pairs, key=lambda pair: truediv(*pair))


def solve_all(instances: list[Instance], agent: str) -> None:
    for instance in instances:
        solve(instance, agent)


def random_actions(env: Any, count: int) -> list[Any]:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def environment_rows() -> Iterator[tuple[str, ...]]:
    """A step and a solve, in the slower mode, against a step of Gymnasium's CartPole."""
    cartpole = gym.make("CartPole-v1")
    calls = {"cartpole": partial(play, cartpole, random_actions(cartpole, STEPS))}
    counts = {"cartpole": STEPS}
    for mode in MODES:
        env = gym.make("EnergyCache-v0", mode=mode)
        calls[f"single {mode}"] = partial(play, env, random_actions(env, STEPS))
        counts[f"single {mode}"] = STEPS
        envs = gym.make_vec("EnergyCache-v0", num_envs=BATCH, mode=mode)
        envs.reset(seed=0)
        calls[f"batch {mode}"] = partial(play_batch, envs, random_actions(envs, BATCH_STEPS))
        counts[f"batch {mode}"] = calls[f"batch {mode}"]()
        instances = [Scenario(mode=mode).instance(seed) for seed in range(INSTANCES)]
        for agent in ("gsac", "learned"):
            calls[f"{agent} {mode}"] = partial(solve_all, instances, agent)
            counts[f"{agent} {mode}"] = INSTANCES
    mean_s = {
        name: total / counts[name] for name, total in median_seconds(calls, rounds=15).items()
    }
    slower_s = {
        name: max(mean_s[f"{name} {mode}"] for mode in MODES)
        for name in ("single", "batch", "gsac")
    }
    step = f"CartPole: {mean_s['cartpole'] * 1e6:.1f} µs"
    for name, title in (("single", "`gym.make`"), ("batch", "`gym.make_vec`, 1,024")):
        yield (
            f"A step, {title}",
            f"{slower_s[name] * 1e6:.2f} µs",
            step,
            f"{mean_s['cartpole'] / slower_s[name]:.1f}×",
        )
    thousand = 1000 * mean_s["cartpole"]
    yield (
        "`gsac`, one instance",
        f"{slower_s['gsac'] * 1e3:.1f} ms",
        f"1,000 CartPole steps: {thousand * 1e3:.1f} ms",
        f"{thousand / slower_s['gsac']:.1f}×",
    )
    learned, gsac = worst_pair(
        (mean_s[f"learned {mode}"], mean_s[f"gsac {mode}"]) for mode in MODES
    )
    yield (
        "`learned`, one instance",
        f"{learned * 1e3:.1f} ms",
        f"`gsac`: {gsac * 1e3:.1f} ms",
        f"{gsac / learned:.2f}×",
    )


def addition_rows() -> Iterator[tuple[str, ...]]:
    """A step with the model's extensions against one without, in the mode where they cost more."""
    settings = {"": {}, "three additions": ADDITIONS, "all four": ADDITIONS | {"mobility": 0.3}}
    calls = {}
    counts = {}
    for (name, options), mode in product(settings.items(), MODES):
        env = gym.make("EnergyCache-v0", mode=mode, **options)
        envs = gym.make_vec("EnergyCache-v0", num_envs=BATCH, mode=mode, **options)
        envs.reset(seed=0)
        calls["A step", name, mode] = partial(play, env, random_actions(env, STEPS))
        calls["A batch's step", name, mode] = partial(
            play_batch, envs, random_actions(envs, BATCH_STEPS)
        )
        counts["A step", name, mode] = STEPS
        counts["A batch's step", name, mode] = calls["A batch's step", name, mode]()
    mean_s = {key: total / counts[key] for key, total in median_seconds(calls, rounds=15).items()}
    for kind, name in product(("A step", "A batch's step"), ("three additions", "all four")):
        pairs = ((mean_s[kind, name, mode], mean_s[kind, "", mode]) for mode in MODES)
        on, off = worst_pair(pairs)
        yield f"{kind}, {name}", f"{on * 1e6:.2f} µs", f"{off * 1e6:.2f} µs", f"{on / off:.2f}×"


def thread_rows() -> Iterator[tuple[str, ...]]:
    """A batch's step on two threads against one."""
    for size in (BATCH, 8 * BATCH):
        calls = {}
        for threads in (1, 2):
            envs = gym.make_vec("EnergyCache-v0", num_envs=size, mode="unicast", threads=threads)
            envs.reset(seed=0)
            calls[str(threads)] = partial(play_batch, envs, random_actions(envs, BATCH_STEPS))
        one, two = median_seconds(calls, rounds=15).values()
        yield f"{size:,}", f"{one / BATCH_STEPS * 1e3:.2f} ms", f"{one / two:.1f}×"


def networkx_paths(network: Network) -> None:
    graph = networkx.Graph(network.links.tolist())
    for router in network.routers.tolist():
        for node in graph:
            list(islice(networkx.shortest_simple_paths(graph, router, node), network.k_paths))


def paths_row() -> tuple[str, ...]:
    """Finding the k shortest paths, against networkx."""
    net = Scenario(topology="gabriel/100/0", router_count=30).network
    arrays = (part.copy() for part in (net.links, net.routers, net.origin_hops))
    ours = partial(path_table, len(net.nodes), *arrays, net.k_paths)
    times = median_seconds({"ours": ours, "theirs": partial(networkx_paths, net)}, rounds=3)
    return (
        "Candidate paths, 100 nodes, 30 routers",
        f"{times['ours'] * 1e3:.0f} ms",
        f"networkx: {times['theirs']:.1f} s",
        f"{times['theirs'] / times['ours']:.0f}×",
    )


def first_episode_s() -> float:
    """The time of a new process that plays one episode, with no kernel in the disk cache."""
    code = """if True:
        import gymnasium
        env = gymnasium.make("cacheenv:EnergyCache-v0")
        env.reset(seed=0)
        while not env.step(env.action_space.sample())[2]:
            pass
    """
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"NUMBA_CACHE_DIR": folder}
        return seconds(
            lambda: subprocess.run([sys.executable, "-c", code], env=settings, check=True)
        )


def main() -> None:
    print(f"The first episode after installing takes {first_episode_s():.1f} s.")
    print_table(["What", "Time", "Baseline", "Speed-up"], [*environment_rows(), paths_row()])
    print_table(["What", "Time", "Without", "Times as long"], addition_rows())
    print_table(["Batch", "Its step on one thread", "Speed-up on two"], thread_rows())
