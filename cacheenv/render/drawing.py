"""`draw`: solutions or schedules as a figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from cacheenv.engine.accounting import settle
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.model.instance import Instance
from cacheenv.model.schedule import Schedule
from cacheenv.model.solution import Solution
from cacheenv.model.timeline import Timeline
from cacheenv.model.verifier import verify
from cacheenv.render.frames import last_frame
from cacheenv.render.holdings import Holdings, named_contents
from cacheenv.render.picture import Picture
from cacheenv.render.schedules import draw_schedules
from cacheenv.support import limits
from cacheenv.support.checks import InputError, InputTypeError, shown

MOST_PANELS = 4


def draw(instance: Instance | StrPath | Timeline, *solutions: Solution | Schedule) -> Figure:
    """Draw solutions to an instance, or schedules of a timeline, as ``cacheenv render`` does.

    A solution shows how full each cache and link is, the misses, and the energy. A schedule shows
    each epoch's energy, and what the caches hold unless its agent reacted to each request.

    A pie shows how full a cache is, and a link's colour and width its load. The least use is drawn
    large enough to see. With fetches, the pie tells held from fetched copies. A red rim marks a
    node at its service limit, and a purple halo a late flow. In an animation, green marks the
    step's copies and flows. Nodes stand at their coordinates, nudged apart where they would
    overlap. In a schedule's picture, each cache has a scale of its own.

    Args:
        instance: An instance, its file, or a timeline.
        *solutions: Up to four, to stand side by side. Without any, an instance is drawn uncached.

    Returns:
        A Matplotlib figure, which a notebook shows and ``savefig`` writes.

    Raises:
        InputError: If `verify` finds a fault, as in the solution to another instance.

    Example:
        >>> from cacheenv import Scenario, draw
        >>> from cacheenv_agents import solve
        >>> instance = Scenario().instance(seed=0)
        >>> draw(instance, solve(instance, "greedy"), solve(instance, "gsac")).savefig("both.png")
    """
    problem = instance if isinstance(instance, Timeline) else as_instance(instance)
    kind = Schedule if isinstance(problem, Timeline) else Solution
    require_few_panels(len(solutions))
    for each in solutions:
        if not isinstance(each, kind):
            raise InputTypeError(f"draw needs a {kind.__name__} from solve(), not {shown(each)}.")
        if faults := verify(problem, each):
            what = type(problem).__name__.lower()
            raise InputError(f"{shown(each.agent)} does not fit this {what}: {faults[0]}.")
    drawn: Any = solutions
    if isinstance(problem, Instance):
        return draw_solutions(problem, drawn or [replace(settle(problem, {}), agent="no copies")])
    if not solutions:
        raise InputError("a timeline is drawn with a schedule. Pass one from solve().")
    named = named_contents(problem)
    holdings = [
        None if each.solutions is None else Holdings(problem, named).mean_bytes(each)
        for each in drawn
    ]
    return draw_schedules(problem, drawn, named, holdings)


def require_few_panels(panels: int) -> None:
    """Refuse more agents than one picture can show."""
    limits.require(panels, MOST_PANELS, "agents in one picture", "Draw them apart")


def draw_solutions(instance: Instance, solutions: Sequence[Solution]) -> Figure:
    """Whole solutions to one instance, side by side."""
    names = [solution.agent for solution in solutions]
    picture = Picture(instance.network, names, instance.additions, shows_steps=False)
    full_j = max(solution.cost_j for solution in solutions)
    picture.draw([last_frame(instance, solution) for solution in solutions], full_j)
    return picture.figure
