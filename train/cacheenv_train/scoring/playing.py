"""Playing agents on the tasks' test sets."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from cacheenv import InputError, Instance, Timeline
from cacheenv.scenarios.tasks import TASKS
from cacheenv.support.checks import printable
from cacheenv.support.terminal import say
from cacheenv_agents import Agent
from cacheenv_agents.registry import is_named
from cacheenv_train.runs.agent_specs import AgentSpec, agent_spec
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.evaluation import Row, check_agent, evaluate, gap_of
from cacheenv_train.runs.workers import Workers
from cacheenv_train.scoring.problems import QUICK_DIVISOR, problems_of, short_digest
from cacheenv_train.scoring.references import References, shipped

TASK_FIELD = "{task}"


class TaskResult(NamedTuple):
    """The agents' results on one task's test set.

    Attributes:
        references: The reference values of the episodes that were played.
        rows: A row per episode for each agent that could play, by its name.
        remarks: Why an agent could not play, or that its training has not finished, by its name.
    """

    references: References
    rows: dict[str, list[Row]]
    remarks: dict[str, str]


def play(
    agents: Mapping[str, Any], tasks: Sequence[str], quick: bool, workers: Workers
) -> dict[str, TaskResult]:
    """Play the agents on the tasks' test sets, and take their gaps over the shipped bounds.

    Args:
        agents: By their names in results. In a typed one, ``{task}`` stands for each task's name.
        tasks: The tasks' names.
        quick: Whether to play only the first fifth of each test set.
        workers: Where the jobs run.

    Returns:
        The results, by task.
    """
    specs = {name: _specs_by_task(name, agent, tasks) for name, agent in agents.items()}
    played = {}
    cases = []
    owners = []  # For each case, the task's result and the agent that its row belongs to.
    for task in tasks:
        problems = problems_of(task, TASKS[task].episodes // (QUICK_DIVISOR if quick else 1))
        result = TaskResult(_references_for(task, problems), rows={}, remarks={})
        played[task] = result
        for name in agents:
            spec = specs[name][task]
            if refusal := _refusal(spec, problems):
                result.remarks[name] = refusal
                continue
            if spec.unfinished:
                result.remarks[name] = "its training has not finished."
            result.rows[name] = []
            cases += [
                Case(f"{task} {index}", each, index, [spec]) for index, each in enumerate(problems)
            ]
            owners += [(result, name)] * len(problems)
    for name in agents:
        if not any(name in result.rows for result in played.values()):
            raise InputError(
                f"{name} can play no task. On {tasks[0]}: {played[tasks[0]].remarks[name]}"
            )
    for line in remark_lines(played):
        say(line)
    for (result, name), (row,) in zip(owners, evaluate(cases, workers, None), strict=True):
        if row.cost_j is not None:  # Its seed is its episode's number.
            bound_j = result.references["bound_j"][row.seed]
            proved = bool(result.references["proved"][row.seed])
            gap = gap_of(row.cost_j, bound_j)
            row = replace(row, gap=gap, bound_j=bound_j, gap_is_exact=proved)
        result.rows[name].append(row)
    return played


def remark_lines(played: Mapping[str, TaskResult]) -> list[str]:
    """A line for each agent and remark, with the tasks that it holds for."""
    remarks: dict[tuple[str, str], list[str]] = {}
    for task, result in played.items():
        for name, rows in result.rows.items():
            if any(row.error for row in rows):
                remarks.setdefault((name, "it failed, so it has no figure."), []).append(task)
        for name, remark in result.remarks.items():
            remarks.setdefault((name, remark), []).append(task)
    return [
        printable(f"{name} on {', '.join(tasks)}: {remark}")
        for (name, remark), tasks in remarks.items()
    ]


def _specs_by_task(name: str, agent: Any, tasks: Sequence[str]) -> dict[str, AgentSpec]:
    if is_named(agent) and TASK_FIELD in (typed := os.fspath(agent)):
        own = {task: typed.replace(TASK_FIELD, task) for task in tasks}
        return {task: agent_spec(own[task], name=name.replace(TASK_FIELD, task)) for task in tasks}
    return dict.fromkeys(tasks, agent_spec(agent, name=name))


def _references_for(task: str, problems: Sequence[Instance | Timeline]) -> References:
    references = {key: values[: len(problems)] for key, values in shipped()[task].items()}
    if references["mark"] != [short_digest(each) for each in problems]:
        raise InputError(
            f"the instances of {task} are not those that its bounds were made for, so a score "
            "would be wrong. Its maps were made with topohub 1.5.1: install that release."
        )
    return references


def _refusal(spec: AgentSpec, problems: Sequence[Instance | Timeline]) -> str | None:
    """Why the agent cannot be scored on these problems, or None if it can."""
    if spec.sees_requests:
        return "it sees an epoch's requests, which no scored agent may."
    if not isinstance(agent := spec.agent(), Agent):
        return None
    try:
        for problem in problems:
            check_agent(agent, problem if isinstance(problem, Timeline) else problem.forecast)
    except InputError as error:
        return str(error)
    except Exception:
        if spec.built_in:  # A fault in a user's check is reported by the jobs.
            raise
    return None
