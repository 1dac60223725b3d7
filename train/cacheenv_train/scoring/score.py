"""Playing the tasks' tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cacheenv import InputError, Instance, Timeline
from cacheenv.scenarios.tasks import TASKS
from cacheenv_train.runs.agent_specs import AgentSpec, contestant
from cacheenv_train.runs.cases import Case
from cacheenv_train.runs.evaluation import Row, check_agent, evaluate, gap_of
from cacheenv_train.runs.workers import Workers
from cacheenv_train.scoring.problems import QUICK_SHARE, mark_of, problems_of
from cacheenv_train.scoring.references import References, shipped

TASK_FIELD = "{task}"


class Played(NamedTuple):
    """One task's test.

    Attributes:
        references: Those of the episodes that were played.
        rows: By the agent's name as typed, for those that could play.
        remarks: By the same, why it could not play, or that its training has not finished.
    """

    references: References
    rows: dict[str, list[Row]]
    remarks: dict[str, str]


def play(
    agents: Sequence[str], tasks: Sequence[str], quick: bool, workers: Workers
) -> dict[str, Played]:
    """Each task's results. In an agent's name, ``{task}`` stands for the task's."""
    names = {(typed, task): typed.replace(TASK_FIELD, task) for typed in agents for task in tasks}
    made = {name: contestant(name) for name in dict.fromkeys(names.values())}
    played = {}
    cases = []
    places = []
    for task in tasks:
        problems = problems_of(task, TASKS[task].episodes // (QUICK_SHARE if quick else 1))
        played[task] = result = Played(_references_for(task, problems), {}, {})
        for typed in agents:
            player = made[names[typed, task]]
            if refusal := _refusal(player, problems[: len(TASKS[task].changes)]):
                result.remarks[typed] = refusal
                continue
            if player.unfinished:
                result.remarks[typed] = "its training has not finished."
            result.rows[typed] = []
            cases += [Case(f"{task} {at}", each, at, [player]) for at, each in enumerate(problems)]
            places += [(result, typed)] * len(problems)
    for typed in agents:
        if not any(typed in result.rows for result in played.values()):
            raise InputError(
                f"{typed} can play no task. On {tasks[0]}: {played[tasks[0]].remarks[typed]}"
            )
    for (result, typed), (row,) in zip(places, evaluate(cases, workers, None), strict=True):
        if row.cost_j is not None:
            bound_j = result.references["bound_j"][row.seed]
            proved = bool(result.references["proved"][row.seed])
            gap = gap_of(row.cost_j, bound_j)
            row = replace(row, gap=gap, bound_j=bound_j, gap_is_exact=proved)
        result.rows[typed].append(row)
    return played


def _references_for(task: str, problems: Sequence[Instance | Timeline]) -> References:
    references = {key: values[: len(problems)] for key, values in shipped()[task].items()}
    if references["mark"] != [mark_of(each) for each in problems]:
        raise InputError(
            f"the instances of {task} are not those that its bounds were made for, so a score "
            "would be wrong. Its maps were made with topohub 1.5.1: install that release."
        )
    return references


def _refusal(player: AgentSpec, problems: Sequence[Instance | Timeline]) -> str | None:
    if player.sees_requests:
        return "it sees an epoch's requests, which no scored agent may."
    if not player.built_in:
        return None
    agent = player.agent()
    try:
        for problem in problems:
            check_agent(agent, problem if isinstance(problem, Timeline) else problem.forecast)
    except InputError as error:
        return str(error)
    return None
