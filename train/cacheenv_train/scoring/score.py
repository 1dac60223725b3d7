"""Playing agents on the tasks' test sets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cacheenv import InputError, Instance, Timeline
from cacheenv.scenarios.tasks import TASKS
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
        rows: A row per episode for each agent that could play, by its name as typed.
        remarks: Why an agent could not play, or that its training has not finished, by its name.
    """

    references: References
    rows: dict[str, list[Row]]
    remarks: dict[str, str]


def play(
    agents: Sequence[str], tasks: Sequence[str], quick: bool, workers: Workers
) -> dict[str, TaskResult]:
    """Play the agents on the tasks' test sets, and take their gaps over the shipped bounds.

    Args:
        agents: Their names as typed, in which ``{task}`` stands for each task's name.
        tasks: The tasks' names.
        quick: Whether to play only the first fifth of each test set.
        workers: Where the jobs run.

    Returns:
        The results, by task.
    """
    names = {(typed, task): typed.replace(TASK_FIELD, task) for typed in agents for task in tasks}
    specs = {name: agent_spec(name) for name in dict.fromkeys(names.values())}
    played = {}
    cases = []
    owners = []  # For each case, the task's result and the agent that its row belongs to.
    for task in tasks:
        problems = problems_of(task, TASKS[task].episodes // (QUICK_DIVISOR if quick else 1))
        result = TaskResult(_references_for(task, problems), rows={}, remarks={})
        played[task] = result
        one_of_each_setting = problems[: len(TASKS[task].changes)]
        for typed in agents:
            spec = specs[names[typed, task]]
            if refusal := _refusal(spec, one_of_each_setting):
                result.remarks[typed] = refusal
                continue
            if spec.unfinished:
                result.remarks[typed] = "its training has not finished."
            result.rows[typed] = []
            cases += [
                Case(f"{task} {index}", each, index, [spec]) for index, each in enumerate(problems)
            ]
            owners += [(result, typed)] * len(problems)
    for typed in agents:
        if not any(typed in result.rows for result in played.values()):
            raise InputError(
                f"{typed} can play no task. On {tasks[0]}: {played[tasks[0]].remarks[typed]}"
            )
    for (result, typed), (row,) in zip(owners, evaluate(cases, workers, None), strict=True):
        if row.cost_j is not None:  # Its seed is its episode's number.
            bound_j = result.references["bound_j"][row.seed]
            proved = bool(result.references["proved"][row.seed])
            gap = gap_of(row.cost_j, bound_j)
            row = replace(row, gap=gap, bound_j=bound_j, gap_is_exact=proved)
        result.rows[typed].append(row)
    return played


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
    if not spec.built_in:
        return None
    agent = spec.agent()
    try:
        for problem in problems:
            check_agent(agent, problem if isinstance(problem, Timeline) else problem.forecast)
    except InputError as error:
        return str(error)
    return None
