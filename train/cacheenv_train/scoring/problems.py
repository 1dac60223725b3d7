"""The test set of each named task."""

from cacheenv import Instance, Scenario, Timeline
from cacheenv.engine.drawn import reserved_seed
from cacheenv.scenarios.scenario import problem_of
from cacheenv.scenarios.tasks import TASKS

QUICK_DIVISOR = 5  # A quick score plays the first fifth.


def problems_of(name: str, count: int | None = None) -> list[Instance | Timeline]:
    """The first ``count`` problems of a task's test set, or all. No user's seed gives one."""
    task = TASKS[name]
    scenarios = [Scenario(**task.options | change) for change in task.changes]
    return [
        problem_of(scenarios[number % len(scenarios)], reserved_seed(f"test of {name}", number))
        for number in range(count or task.episodes)
    ]


def short_digest(problem: Instance | Timeline) -> str:
    """A short hash, which tells whether a problem is the one that its references are for."""
    return problem.digest[:8]
