"""The tests' bounds and the built-in agents' costs, which ship so that a score runs no oracle.

``python -m cacheenv_train.scoring.references`` makes them again.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cacheenv import Instance, Timeline, task_names
from cacheenv.files.atomic import write_text
from cacheenv.model.timeline import with_contents
from cacheenv_train.runs.agent_specs import contestant
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.evaluation import Row, evaluate
from cacheenv_train.runs.workers import Workers
from cacheenv_train.scoring.problems import mark_of, problems_of

BUILT_IN = ("learned", "priced", "gsac", "greedy")
FILE = Path(__file__).with_name("references.json")
_ORACLE_S = 10
_BOUND_S = 120
_ORACLE_CONTENTS = 100  # With more, the oracle proves no more than the LP does.

References = dict[str, list[Any]]
"""Of one task, with an entry per episode: ``mark``, ``bound_j``, whether that is a ``proved``
optimum, and the cost of each built-in agent under its name."""


@cache
def shipped() -> dict[str, References]:
    """Each task's."""
    return json.loads(FILE.read_bytes())["tasks"]


def derive(problems: Sequence[Instance | Timeline], workers: Workers) -> References:
    """The references of a task's first problems."""
    agents = [contestant(name) for name in BUILT_IN]
    played = evaluate(
        [Case("", each, at, agents) for at, each in enumerate(problems)], workers, None
    )
    known = [_as_it_comes(each) for each in problems]
    oracle = contestant("optimal", _ORACLE_S)
    nobody = contestant("none")
    cases = [Case("", each, 0, [oracle if _is_small(each) else nobody]) for each in known]
    bounds = [row for (row,) in evaluate(cases, workers, _BOUND_S)]
    return {
        "mark": [mark_of(each) for each in problems],
        "bound_j": [_figure(row, "bound_j") for row in bounds],
        "proved": [int(bool(row.gap_is_exact)) for row in bounds],
        **{
            name: [_figure(rows[at], "cost_j") for rows in played]
            for at, name in enumerate(BUILT_IN)
        },
    }


def _as_it_comes(problem: Instance | Timeline) -> Instance | Timeline:
    """With the actual demand known beforehand, which no plan on a forecast can beat."""
    if isinstance(problem, Timeline) or problem.actual_requests is None:
        return problem
    asked = np.flatnonzero(problem.actual_requests.sum(axis=1))
    names = (problem.contents[content] for content in asked)
    parts = problem.size_bytes, problem.bandwidth_bps, problem.actual_requests
    return with_contents(problem, names, *(part[asked] for part in parts))


def _is_small(problem: Instance | Timeline) -> bool:
    return isinstance(problem, Instance) and len(problem.contents) <= _ORACLE_CONTENTS


def _figure(row: Row, name: str) -> float:
    if row.error or getattr(row, name) is None:
        raise RuntimeError(f"{row.agent} gave no {name}: {row.error}")
    return float(f"{getattr(row, name):.12g}")


def rebuild() -> None:
    """Write the file, with a line for each list so that a change is easy to see."""
    tasks = []
    for name in task_names():
        found = derive(problems_of(name), Workers())
        print(f"{name}: {sum(found['proved'])} of {len(found['proved'])} optima proved", flush=True)
        lists = ",\n".join(f'  "{key}": {json.dumps(values)}' for key, values in found.items())
        tasks.append(f' "{name}": {{\n{lists}\n }}')
    header = '"format": "cacheenv-references", "version": 1'
    write_text(FILE, f'{{{header}, "tasks": {{\n' + ",\n".join(tasks) + "\n}}\n")


if __name__ == "__main__":
    rebuild()
