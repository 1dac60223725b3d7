"""`score`, which the command of that name calls."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from cacheenv import InputError
from cacheenv.scenarios.tasks import TASKS
from cacheenv.support import checks
from cacheenv.support.terminal import quietly
from cacheenv_train.runs.agent_specs import named_agents
from cacheenv_train.runs.evaluation import COLUMNS
from cacheenv_train.runs.results import Results
from cacheenv_train.runs.tables import report_failures
from cacheenv_train.runs.workers import checked_workers
from cacheenv_train.scoring.playing import play
from cacheenv_train.scoring.references import BUILT_IN
from cacheenv_train.scoring.table import score_report


def score(
    agents: Any = None,
    tasks: Sequence[str] | str | None = None,
    *,
    quick: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Results:
    """Play the named tasks' fixed tests, as ``cacheenv score`` does.

    Before anything is played, a note names the tasks that an agent does not fit, and why. Those are
    left out, and it gets no overall score.

    Args:
        agents: A list or a dict, as `compare` takes them. In a name or a path, ``{task}`` stands
            for each task's. Without any, only the built-in agents' figures are shown.
        tasks: The tasks' names, by default all of `cacheenv.task_names`.
        quick: Whether to play only a fifth of each test. Publish only a whole score.
        jobs, scheduler, quiet: As in `compare`.

    Returns:
        The gaps beside the built-in agents', and a row for each episode that was played.

    Example:
        >>> from cacheenv_train import score
        >>> results = score(["greedy"], tasks=["multicast-v0"], quick=True, jobs=1)
        >>> len(results.rows), results.rows[0]["task"]
        (20, 'multicast-v0')
    """
    named = {} if agents is None else named_agents(agents)
    for name, agent in named.items():
        if name in BUILT_IN and not (isinstance(agent, str) and agent == name):
            raise InputError(f"the column {name} is the built-in agent's. Name yours otherwise.")
    if isinstance(tasks, str):
        tasks = [name.strip() for name in tasks.split(",")]
    if not isinstance(tasks, Iterable | None):
        raise checks.InputTypeError(f"tasks must be a list of names, not {checks.shown(tasks)}.")
    chosen = [checks.one_of(name, TASKS, "task") for name in (TASKS if tasks is None else tasks)]
    checks.distinct(chosen, "the task")
    if not chosen:
        raise InputError("the list of tasks is empty.")
    with quietly(checks.flag(quiet, "quiet")), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the .* model plays")  # The tasks have both modes.
        played = play(named, chosen, checks.flag(quick, "quick"), checked_workers(jobs, scheduler))
    rows = [(task, row) for task in played for each in played[task].rows.values() for row in each]
    report_failures(row for _, row in rows)
    blocks, panels = score_report(played, list(named), quick)
    return Results(
        [{"task": task, **vars(row)} for task, row in rows], ["task", *COLUMNS], blocks, panels
    )
