"""`priced` and its bound at the largest size that the manual claims."""

import warnings
from functools import partial

import networkx

from benchmarks.measuring import in_new_process, peak_mb, print_table, seconds, timed
from cacheenv import Scenario
from cacheenv_agents import lower_bound, solve

BOUND_S = 240


def measure() -> list[str]:
    """Time a grid of 1,000 nodes with 100 routers, whose caches hold half of what is requested."""
    grid = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(25, 40))
    instance = Scenario(
        topology=grid,
        routers=[number * 337 % 1000 for number in range(100)],
        contents=106_000,
        requests=318_000,
        popularity="uniform",
        storage_mb=8_000,
        link_mbps=30_000,
    ).instance()
    solve(Scenario(requests=2).instance(), "priced")  # Compile first.
    greedy_s = seconds(partial(solve, instance, "greedy"))
    cost_j, priced_s = timed(lambda: solve(instance, "priced").cost_j)
    with warnings.catch_warnings(action="ignore"):
        bound_j, bound_s = timed(partial(lower_bound, instance, BOUND_S))
    return [
        f"{len(instance.contents):,}",
        f"{priced_s:.0f} s, {priced_s / greedy_s:.0f}× `greedy`'s",
        f"{bound_s:.0f} s",
        f"{cost_j / bound_j - 1:.1%}",
        f"{peak_mb():.0f}",
    ]


def main() -> None:
    print_table(["Contents", "`priced`", "The bound", "Gap", "Peak MB"], [in_new_process(measure)])
