"""Time and memory as the network and the demand grow."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product

from benchmarks.measuring import in_new_process, peak_mb, print_table, seconds
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents import solve

# The topology and the number of routers, by the number of nodes.
NETWORKS = {10: ("original", 4), 50: ("gabriel/50/0", 15), 200: ("gabriel/200/0", 50)}
CONTENTS = (20, 50, 500, 5000)
AGENTS = ("greedy", "gsac", "rl", "priced", "learned")
MOST_REPEATS = 10
REPEATING_S = 1.5  # The time that the repeats of one measurement may take.


def measure(nodes: int, contents: int) -> tuple[dict[str, float], float]:
    """Each agent's seconds in the slower mode, and the peak memory.

    Every content is requested, ten times on average. Storage and links grow with the demand, so
    that the network is as busy at every size, but they never fall below the default.
    """
    topology, routers = NETWORKS[nodes]
    capacity = 512 * max(1.0, contents / 20 * 4 / routers)
    times = dict.fromkeys(AGENTS, 0.0)
    for mode, agent in product(MODES, AGENTS):
        options = {"topology": topology, "router_count": routers, "mode": mode}
        solve(Scenario(**options, requests=5).instance(), agent)  # Compile first.
        sized = {"contents": 5 * contents, "requests": 10 * contents}
        instance = Scenario(**options, **sized, storage_mb=capacity, link_mbps=capacity).instance()
        call = partial(solve, instance, agent)
        first = seconds(call)
        repeats = min(MOST_REPEATS, math.floor(REPEATING_S / first))
        best = min([first, *(seconds(call) for _ in range(repeats))])
        times[agent] = max(times[agent], best)
    return times, peak_mb()


def rows() -> Iterator[list[object]]:
    for nodes, (_, routers) in NETWORKS.items():
        by_contents: dict[int, dict[str, float]] = {}
        for contents in CONTENTS:
            by_contents[contents], memory = in_new_process(measure, nodes, contents)
            with_a_tenth = by_contents.get(contents // 10)
            cells = (
                f"{time * 1e3:,.{1 if time < 0.1 else 0}f}"
                + (f" ({time / with_a_tenth[agent]:.1f}×)" if with_a_tenth else "")
                for agent, time in by_contents[contents].items()
            )
            yield [nodes, routers, f"{contents:,}", *cells, f"{memory:.0f}"]


def main() -> None:
    print_table(
        ["Nodes", "Routers", "Contents", *(f"`{a}` (ms)" for a in AGENTS), "Peak MB"], rows()
    )
