"""The speed and the memory of timelines."""

import tempfile
import tracemalloc
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym

from benchmarks.logs import write_log
from benchmarks.measuring import median_seconds, print_table
from benchmarks.speed import BATCH, BATCH_STEPS, STEPS, play, play_batch, random_actions
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents import solve

LOG = {"timeline": True, "epoch_s": 3600, "alpha": 6.25e-12, "storage_mb": 20, "mode": "unicast"}


def speed_rows() -> Iterator[list[str]]:
    """A step against one of CartPole."""
    cartpole = gym.make("CartPole-v1")
    calls = {"cartpole": partial(play, cartpole, random_actions(cartpole, STEPS))}
    counts = {"cartpole": STEPS}
    for mode in MODES:
        env = gym.make("EnergyCacheTimeline-v0", mode=mode)
        envs = gym.make_vec("EnergyCacheTimeline-v0", num_envs=BATCH, mode=mode)
        envs.reset(seed=0)
        calls[f"make {mode}"] = partial(play, env, random_actions(env, STEPS))
        calls[f"make_vec {mode}"] = partial(play_batch, envs, random_actions(envs, BATCH_STEPS))
        counts |= {f"make {mode}": STEPS, f"make_vec {mode}": BATCH * BATCH_STEPS}
    mean_s = {
        name: total / counts[name] for name, total in median_seconds(calls, rounds=12).items()
    }
    for name in ("make", "make_vec"):
        ours = max(mean_s[f"{name} {mode}"] for mode in MODES)
        theirs = mean_s["cartpole"]
        times = f"{ours * 1e6:.2f} µs", f"CartPole: {theirs * 1e6:.1f} µs"
        yield [f"A step, `gym.{name}`", *times, f"{theirs / ours:.1f}×"]


def play_drawn(agent: str, **options: int) -> None:
    solve(Scenario(timeline=True, mode="unicast", **options).timeline(), agent)


def growth_rows() -> Iterator[list[str]]:
    """How each agent's time grows with the epochs and with the requests."""
    for agent in ("greedy", "priced", "learned"):
        calls = {
            "base": partial(play_drawn, agent),
            "longer": partial(play_drawn, agent, epochs=240, history=80),
            "busier": partial(play_drawn, agent, requests=4000),
        }
        base, longer, busier = median_seconds(calls, rounds=5).values()
        yield [
            f"`{agent}`",
            f"{base * 1e3:,.0f} ms",
            f"{longer / base:.1f}×",
            f"{busier / base:.1f}×",
        ]


def scenario_of(requests: Iterable[tuple[float, str]], **options: int) -> Scenario:
    """The scenario of a log of (second, content) requests, all at one router and of 10 MB."""
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{1_700_000_000 + second},{name},7,10000000\n" for second, name in requests)
        path = Path(folder) / "log.csv"
        path.write_text("time,content,router,bytes\n" + "".join(lines), encoding="utf-8")
        return Scenario(timeline=True, mode="unicast", demand=path, **options)


def sparse_rows() -> Iterator[list[str | float]]:
    """Times on logs in which most contents are requested once, or most epochs are empty."""
    steady = [(10 + n, f"c{n % 10}") for n in range(3000)]
    calls = {}
    for old in (0, 100_000):
        requests = [(0, "c0"), *((0, f"old{n}") for n in range(old)), *steady]
        scenario = scenario_of(requests, history=2, window=1)
        env = gym.make("EnergyCacheTimeline-v0", scenario=scenario)
        calls[str(old)] = partial(play, env, random_actions(env, STEPS))
    times = median_seconds(calls, rounds=5)
    yield [
        "The environment's step, after 100,000 old contents",
        "without them",
        times["100000"] / times["0"],
    ]

    calls = {}
    for epochs in (50, 200):
        names = (f"once{n}" if n % 5 else f"c{n % 99}" for n in range(epochs * 250))
        timeline = scenario_of((n / 25, name) for n, name in enumerate(names)).timeline()
        calls[str(epochs)] = partial(solve, timeline, "learned")
    times = median_seconds(calls, rounds=1)
    yield ["`learned` on 200 epochs", "50 epochs", times["200"] / times["50"]]

    requests = [(0, "c0"), *((10, f"c{n}") for n in range(130)), (6009, "c0")]
    hindsight = partial(
        solve, scenario_of(requests, k_paths=1).timeline(), "hindsight", time_limit=10
    )
    yield [
        "`hindsight` on 600 epochs, 598 of them empty",
        "its limit",
        median_seconds({"": hindsight}, rounds=1)[""] / 10,
    ]


def peak_bytes(lines: int) -> int:
    """The peak memory of reading a log and playing `lru` on it."""
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "access.log.gz", lines)
        tracemalloc.start()
        solve(Scenario(demand=path, **LOG).timeline(), "lru")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


def main() -> None:
    print_table(["What", "Time", "Baseline", "Speed-up"], speed_rows())
    print_table(["Agent", "The drawn default", "10× the epochs", "10× the requests"], growth_rows())
    ratios = ([what, baseline, f"{ratio:.1f}×"] for what, baseline, ratio in sparse_rows())
    print_table(["What", "Against", "Time"], ratios)
    peak_bytes(100_000)  # Otherwise the compiler's memory would count.
    each = (peak_bytes(3_000_000) - peak_bytes(1_500_000)) / 1_500_000
    print(f"\nEach further request of a log adds {each:.0f} bytes to the peak.")
