"""The oracle and the planner against P1 and P2 as printed, and the LP bound against the optimum."""

import math
from collections.abc import Callable
from functools import partial
from statistics import mean
from typing import Any

from benchmarks.measuring import print_table, timed
from benchmarks.printed import solve_printed
from cacheenv import Scenario
from cacheenv.model.instance import MODES
from cacheenv_agents import lower_bound, solve


def row(mode: str) -> list[str]:
    """Time each solver on 30 instances, and exit if the two formulations disagree."""
    scenario = Scenario(mode=mode)
    solve(scenario.instance(), "optimal")  # Compile first.
    spent = dict.fromkeys(("printed", "optimal", "planner", "bound"), 0.0)

    def charged_to(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        result, seconds = timed(partial(function, *arguments))
        spent[name] += seconds
        return result

    shortfalls = []
    proofs = 0
    printed_proofs = 0
    for instance in map(scenario.instance, range(30)):
        energy_j, bound_j = charged_to("printed", solve_printed, instance)
        best = charged_to("optimal", solve, instance, "optimal")
        charged_to("planner", solve, instance, "planner")
        shortfalls.append(1 - charged_to("bound", lower_bound, instance) / best.energy_j)
        proofs += best.status == "optimal"
        printed_proofs += math.isclose(energy_j, bound_j, rel_tol=2e-6)
        if max(bound_j, best.bound_j) > min(energy_j, best.energy_j) * (1 + 1e-6):
            raise SystemExit(f"The formulations disagree: {energy_j} J and {best.energy_j} J.")
    return [
        mode,
        f"{spent['printed']:.1f} s ({printed_proofs} proved)",
        f"{spent['optimal']:.1f} s ({proofs} proved)",
        f"{spent['printed'] / spent['optimal']:.1f}×",
        f"{spent['planner']:.1f} s",
        f"{spent['bound']:.1f} s, {mean(shortfalls):.2%} below",
    ]


def main() -> None:
    print_table(
        ["30 instances", "As printed", "`optimal`", "Speed-up", "`planner`", "LP bound"],
        map(row, MODES),
    )
