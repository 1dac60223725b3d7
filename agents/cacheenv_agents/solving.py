"""Running an agent on an instance or a timeline."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np

from cacheenv import InputError, Instance, Schedule, Solution, Timeline
from cacheenv.engine import EventSink, next_placement, play_timeline, settle
from cacheenv.files.atomic import StrPath
from cacheenv.files.events_writer import write_events
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.rng import stream_key
from cacheenv.support import checks
from cacheenv_agents.base import Agent
from cacheenv_agents.dispatch import (
    Placement,
    WholeTimeline,
    check_timeline,
    checked_schedule,
    is_built_in,
    plan_epoch,
    plan_instance,
)
from cacheenv_agents.reactive.base import Reactive
from cacheenv_agents.registry import make_agent, name_of


@overload
def solve(instance: Timeline, agent: Any = ..., seed: int = ..., **options: Any) -> Schedule: ...
@overload
def solve(
    instance: Instance | StrPath, agent: Any = ..., seed: int = ..., **options: Any
) -> Solution: ...
def solve(
    instance: Instance | StrPath | Timeline, agent: Any = "gsac", seed: int = 0, **options: Any
) -> Solution | Schedule:
    """Let an agent plan on the forecast, and return the outcome on the actual demand.

    Args:
        instance: An instance, its file, or a timeline.
        agent: Anything that `make_agent` takes: a name, a policy's folder, a model or an object.
        seed: Seeds the agent's random choices.
        **options: The named agent's options, such as ``time_limit`` for ``"optimal"``. On a
            timeline, ``window`` sets the epochs of the window instances that an agent solves.

    Returns:
        A `Solution`, or a `Schedule` for a timeline. Their energies are in joules.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import solve
        >>> solution = solve(Scenario().instance(seed=0), "greedy")
        >>> round(solution.energy_j, 1), round(solution.gain, 2)
        (616.8, 2.91)
    """
    if isinstance(instance, Timeline):
        name, agent = _name_and_agent(agent, options)
        check_timeline(agent, instance)
        rng = _rng(seed)
        if isinstance(agent, WholeTimeline):
            schedule = checked_schedule(agent, instance, agent.plan_timeline(instance, rng))
            return replace(schedule, agent=name)
        return play_timeline(instance, lambda past: plan_epoch(agent, past, rng)).schedule(name)
    instance = as_instance(instance)
    name, agent = _name_and_agent(agent, options)
    if isinstance(agent, Agent):
        agent.check(instance.forecast)
    solution = plan_instance(agent, instance.forecast, _rng(seed))
    if instance.actual_requests is not None:
        solution = settle(instance, solution.placement)
    return replace(solution, agent=name)


def solve_with_events(timeline: Timeline, agent: Reactive, seed: int, sink: EventSink) -> Schedule:
    """Internal: `solve` for an agent that reacts, which also gives every event to ``sink``."""
    name, _ = _name_and_agent(agent, {})
    require_events(agent)
    check_timeline(agent, timeline)
    schedule = checked_schedule(agent, timeline, agent.react(timeline, _rng(seed), sink))
    return replace(schedule, agent=name)


def record_events(
    timeline: Timeline, agent: Any, path: StrPath, seed: int = 0, **options: Any
) -> Schedule:
    """Let a reacting agent play a timeline, and write all that it does as an events file.

    Args:
        timeline: The timeline to play.
        agent: An agent that reacts to each request, such as ``"shield"``, as a name or an object.
        path: The file, which is replaced atomically. docs/formats.md gives its format, and
            `cacheenv.verify_events` checks it.
        seed: Seeds the agent's random choices.
        **options: The named agent's options.

    Returns:
        The schedule that `solve` returns.

    Example:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> from cacheenv import Scenario, verify_events
        >>> from cacheenv_agents import record_events
        >>> timeline = Scenario(timeline=True, epochs=3).timeline(seed=0)
        >>> with TemporaryDirectory() as folder:
        ...     schedule = record_events(timeline, "shield", Path(folder, "events.jsonl"))
        ...     verify_events(timeline, Path(folder, "events.jsonl"))
        []
    """
    if not isinstance(timeline, Timeline):
        raise checks.InputTypeError(f"timeline must be a Timeline, not {checks.shown(timeline)}.")
    name, agent = _name_and_agent(agent, options)
    with checks.located(name):
        require_events(agent)
    return record_as(name, timeline, agent, path, seed)


def record_as(name: str, timeline: Timeline, agent: Reactive, path: StrPath, seed: int) -> Schedule:
    """`record_events` for an agent object, under a given name."""
    schedule = write_events(path, timeline, name, partial(solve_with_events, timeline, agent, seed))
    return replace(schedule, agent=name)


def require_events(agent: Any) -> None:
    """Raise `InputError` unless an agent's events can be recorded."""
    if not isinstance(agent, Reactive):
        raise InputError(
            "it does not react to each request, so it has no events. Its schedule holds all that "
            "it does."
        )
    if not is_built_in(type(agent).plan_timeline):
        raise InputError("it has a plan_timeline of its own, which gives no events.")


def plan_next(
    timeline: Timeline,
    agent: Any = "learned",
    seed: int = 0,
    held: Placement | None = None,
    **options: Any,
) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, ...]]]:
    """Plan the placement for the epoch that follows a timeline's end.

    If the log ends within an epoch, the agent learns from whole epochs counted back from that end.

    Args:
        timeline: The requests so far.
        agent: Anything that `make_agent` takes. One that needs the epoch's own requests,
            such as ``lru`` or ``hindsight``, is refused.
        seed: Seeds the agent's random choices.
        held: The nodes that hold each content now. Where that no longer fits, the least requested
            copies are dropped, with a warning. By default the agent plays the timeline first, and
            what it holds then counts.
        **options: The named agent's options, and ``window``.

    Returns:
        What the caches hold now, and the placement for the next epoch. Each has the names of the
        nodes with a copy, by the content's name.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import plan_next
        >>> timeline = Scenario(timeline=True, contents=2, requests=30, epochs=2).timeline(seed=0)
        >>> held, placement = plan_next(timeline, "greedy", held={"c1": ["7"]})
        >>> held, placement["c1"]
        ({'c1': ('7',)}, ('7', '8', '9', '10'))
    """
    if not isinstance(timeline, Timeline):
        raise checks.InputTypeError(f"timeline must be a Timeline, not {checks.shown(timeline)}.")
    name, agent = _name_and_agent(agent, options)
    if isinstance(agent, WholeTimeline):
        raise InputError(f"{name} needs an epoch's requests, so it cannot plan the next one.")
    with warnings.catch_warnings():  # Nothing is scored here.
        warnings.filterwarnings("ignore", "the policy was trained on")
        check_timeline(agent, timeline, plans_next=True)
    rng = _rng(seed)
    return next_placement(timeline, lambda past: plan_epoch(agent, past, rng), held)


def lower_bound(instance: Instance | StrPath | Timeline, time_limit: float = 60.0) -> float:
    """A lower bound on the cost of any solution, which is much quicker to find than the optimum.

    For an instance it comes from the LP relaxation of P1 or P2. For a timeline it comes from a
    Lagrangian relaxation, and holds for every agent that places once an epoch.

    Args:
        instance: An instance, its file, or a timeline. Mispredicted demand has no bound.
        time_limit: In seconds. If it runs out, the bound is weaker but still valid, with a warning.

    Returns:
        The bound, in joules.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import lower_bound, solve
        >>> instance = Scenario(requests=20).instance(seed=0)
        >>> print(0 < lower_bound(instance) <= solve(instance, "greedy").cost_j)
        True
    """
    from cacheenv_agents.exact.optimal import relaxed_bound
    from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound, timeline_bound

    time_limit = checks.positive(time_limit, "time_limit")
    if isinstance(instance, Timeline):
        bound_j, converged = timeline_bound(instance, time_limit)
        if not fits_lagrangian_bound(instance):
            warnings.warn(
                "the timeline is too large for Lagrangian relaxation, so this bound leaves out the "
                "network. It holds, but may lie far below the optimum.",
                stacklevel=2,
            )
            return bound_j
    elif (instance := as_instance(instance)).actual_requests is not None:
        raise InputError("mispredicted demand has no bound. Pass instance.forecast for the plan's.")
    else:
        bound_j, converged = relaxed_bound(instance.forecast, time_limit)
    if not converged:
        warnings.warn(
            f"the bound stopped at its time limit of {time_limit:g} s. It holds, but may lie far "
            "below the LP's. Raise the limit for a tighter one.",
            stacklevel=2,
        )
    return bound_j


def _name_and_agent(agent: Any, options: dict[str, Any]) -> tuple[str, Any]:
    """The name that results carry, and the agent object, for what a user passed as ``agent``."""
    return name_of(agent), make_agent(agent, **options)


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng(stream_key("agent", checks.whole(seed, "seed")))
