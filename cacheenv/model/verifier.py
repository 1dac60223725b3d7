"""`verify`: the independent check of what an agent claims."""

from cacheenv.model.instance import Instance
from cacheenv.model.schedule import Schedule
from cacheenv.model.schedule_verifier import schedule_faults
from cacheenv.model.solution import Solution
from cacheenv.model.solution_verifier import solution_faults
from cacheenv.model.timeline import Timeline
from cacheenv.support.checks import InputTypeError


def verify(instance: Instance | Timeline | None, solution: Solution | Schedule) -> list[str]:
    """Check a solution or a schedule against every constraint, and recompute its figures.

    Args:
        instance: The instance of a solution, or the timeline of a schedule. With None, a schedule
            is checked against its own instances alone.
        solution: The solution or the schedule to check.

    Returns:
        One sentence for each broken constraint or wrong figure. Empty if there is none.

    Example:
        >>> from cacheenv import Episode, Scenario
        >>> instance = Scenario().instance(seed=0)
        >>> verify(instance, Episode(instance).solution())
        []
    """
    if isinstance(solution, Schedule) and isinstance(instance, Timeline | None):
        return list(schedule_faults(instance, solution))
    if not isinstance(instance, Instance) or not isinstance(solution, Solution):
        raise InputTypeError(
            "verify takes an Instance and a Solution, or a Timeline and a Schedule. "
            "Load files first."
        )
    return solution_faults(instance, solution)
