"""What a score plays."""

from cacheenv import Instance, Scenario, Timeline
from cacheenv.engine.drawn import reserved_seed
from cacheenv.scenarios.scenario import problem_of
from cacheenv.scenarios.tasks import TASKS

QUICK_SHARE = 5  # A quick score plays the first fifth.


def problems_of(name: str, count: int | None = None) -> list[Instance | Timeline]:
    """The first episodes of a task's test, or all. No seed that a user would type gives one."""
    task = TASKS[name]
    scenarios = [Scenario(**task.options | change) for change in task.changes]
    return [
        problem_of(scenarios[number % len(scenarios)], reserved_seed(f"test of {name}", number))
        for number in range(count or task.episodes)
    ]


def mark_of(problem: Instance | Timeline) -> str:
    """Tells whether a problem is the one that its references were made for."""
    return problem.digest[:8]
