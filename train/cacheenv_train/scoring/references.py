"""The test sets' reference values: lower bounds, and the built-in agents' costs.

They ship with the package, so that a score runs no oracle.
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
from cacheenv_train.runs.agent_specs import agent_spec
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.evaluation import Row, evaluate
from cacheenv_train.runs.workers import Workers
from cacheenv_train.scoring.problems import problems_of, short_digest

BUILT_IN = ("learned", "rl", "priced", "gsac", "greedy")
FILE = Path(__file__).with_name("references.json")
_ORACLE_LIMIT_S = 10
_BOUND_LIMIT_S = 120
_ORACLE_CONTENTS = 100  # With more, the oracle proves no more than the LP does.

References = dict[str, list[Any]]
"""One task's reference values, as lists with an entry per episode.

``mark`` is the problem's `short_digest`, ``bound_j`` its lower bound, and ``proved`` whether that
is an optimum. Each agent of `BUILT_IN` has its cost in joules under its name.
"""


@cache
def shipped() -> dict[str, References]:
    """The shipped references, by the task's name."""
    return json.loads(FILE.read_bytes())["tasks"]


def derive(problems: Sequence[Instance | Timeline], workers: Workers) -> References:
    """Compute the references of a task's first problems."""
    agents = [agent_spec(name) for name in BUILT_IN]
    played = evaluate(
        [Case("", each, index, agents) for index, each in enumerate(problems)], workers, None
    )
    known = [_with_actual_demand(each) for each in problems]
    oracle = agent_spec("optimal", _ORACLE_LIMIT_S)
    no_caching = agent_spec("none")  # It costs no time, and its row carries the LP bound.
    cases = [Case("", each, 0, [oracle if _is_small(each) else no_caching]) for each in known]
    bounds = [row for (row,) in evaluate(cases, workers, _BOUND_LIMIT_S)]
    return {
        "mark": [short_digest(each) for each in problems],
        "bound_j": [_figure(row, "bound_j") for row in bounds],
        "proved": [int(bool(row.gap_is_exact)) for row in bounds],
        **{
            name: [_figure(rows[index], "cost_j") for rows in played]
            for index, name in enumerate(BUILT_IN)
        },
    }


def _with_actual_demand(problem: Instance | Timeline) -> Instance | Timeline:
    """The problem with a perfect forecast. No plan on another forecast beats its optimum."""
    if isinstance(problem, Timeline) or problem.actual_requests is None:
        return problem
    requested = np.flatnonzero(problem.actual_requests.sum(axis=1))
    names = (problem.contents[content] for content in requested)
    parts = problem.size_bytes, problem.bandwidth_bps, problem.actual_requests
    return with_contents(problem, names, *(part[requested] for part in parts))


def _is_small(problem: Instance | Timeline) -> bool:
    return isinstance(problem, Instance) and len(problem.contents) <= _ORACLE_CONTENTS


def _figure(row: Row, name: str) -> float:
    """A field of the row, rounded for the file. It is an error if the row lacks it."""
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
