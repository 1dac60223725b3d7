"""A score as a table: a gap for each task and agent, and one over all tasks."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cacheenv import task_names
from cacheenv.support.checks import printable
from cacheenv_train.runs.statistics import Estimate, estimate, mean_over, paired
from cacheenv_train.runs.tables import (
    PERCENT,
    Block,
    Panel,
    new_table,
    shown_difference,
    shown_estimate,
    verdict_of,
)
from cacheenv_train.scoring.playing import TaskResult, remark_lines
from cacheenv_train.scoring.references import BUILT_IN

_BASELINES = ("learned", "priced")

Costs = dict[str, np.ndarray]
"""An agent's cost in joules in each episode, by task. A task where it lacks one is left out."""


def score_report(
    played: Mapping[str, TaskResult], agents: Sequence[str], quick: bool
) -> tuple[list[Block], list[Panel]]:
    """The gaps, each agent's paired difference from the best built-in ones, and the caveats.

    Returns:
        That report, and the panel that plots its gaps.
    """
    costs = {name: _costs(played, name) for name in dict.fromkeys([*agents, *BUILT_IN])}
    gaps = {
        name: {task: gap(each, played[task].references["bound_j"]) for task, each in found.items()}
        for name, found in costs.items()
    }
    table = new_table("task", *map(printable, costs))
    for task, result in played.items():
        cells = (
            shown_estimate(own[task], digits=1, factor=PERCENT) if task in own else "-"
            for own in gaps.values()
        )
        table.add_row(task if all(result.references["proved"]) else f"{task} ≤", *cells)
    complete = [name for name, found in costs.items() if len(found) == len(played)]
    if len(played) > 1:
        table.add_section()
        cells = (
            shown_estimate(overall(own), digits=2, factor=PERCENT) if name in complete else "-"
            for name, own in gaps.items()
        )
        table.add_row(_overall_label(len(played), quick), *cells)
    blocks: list[Block] = ["Cost above the bound in %, as means ± 95% confidence intervals", table]
    if pairs := [(a, b) for a in agents if a in complete for b in _BASELINES if a != b]:
        table = new_table("paired", "against", "cost (log %)", "verdict")
        for name, baseline in pairs:
            both = (zip(costs[name][task], costs[baseline][task], strict=True) for task in played)
            change = mean_over([paired(each) for each in both])
            table.add_row(printable(name), baseline, shown_difference(change), verdict_of(change))
        blocks.append(table)
    bars = {task: {name: own[task] for name, own in gaps.items() if task in own} for task in played}
    panel = Panel("cost above the bound (%)", bars, PERCENT)
    return [*blocks, "\n".join(_caveats(played, quick))], [panel]


def gap(costs: np.ndarray, bounds: Sequence[float]) -> Estimate:
    """An agent's gap on one task: the mean of cost / bound - 1 over its episodes."""
    return estimate(costs / bounds - 1)


def overall(gaps: Mapping[str, Estimate]) -> Estimate:
    """The score: the geometric mean of 1 + gap over the tasks, less 1.

    A loose bound then changes no ratio between two agents. The interval is by the delta method.
    """
    logs = mean_over(
        [Estimate(math.log1p(g.mean), g.half_width / (1 + g.mean)) for g in gaps.values()]
    )
    return Estimate(math.expm1(logs.mean), logs.half_width * math.exp(logs.mean))


def _costs(played: Mapping[str, TaskResult], name: str) -> Costs:
    """An agent's costs as played, or as shipped for a built-in agent that did not play."""
    found: dict[str, list[float | None]] = {
        task: [row.cost_j for row in result.rows[name]]
        if name in result.rows
        else result.references[name]
        for task, result in played.items()
        if name in result.rows or name in BUILT_IN
    }
    return {task: np.array(each) for task, each in found.items() if None not in each}


def _overall_label(tasks: int, quick: bool) -> str:
    if tasks < len(task_names()):
        return f"these {tasks}"
    return "quick score" if quick else "score"


def _caveats(played: Mapping[str, TaskResult], quick: bool) -> Iterator[str]:
    yield "Lower is better. The built-in agents' figures ship with cacheenv."
    if quick:
        yield "This is a fifth of each test. Publish only a whole score."
    if not all(all(result.references["proved"]) for result in played.values()):
        yield "≤ marks an upper limit: not every bound there is a proved optimum."
    yield from remark_lines(played)
