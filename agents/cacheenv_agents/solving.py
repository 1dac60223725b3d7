"""Running an agent on an instance or a timeline."""

import os
import warnings
from dataclasses import replace
from typing import Any, overload

import numpy as np

from cacheenv import InputError, Instance, Schedule, Solution, Timeline
from cacheenv.engine import next_placement, play_timeline, settle
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.rng import stream_key
from cacheenv.support import checks
from cacheenv_agents.base import Agent
from cacheenv_agents.dispatch import (
    Placement,
    WholeTimeline,
    Windowed,
    check_timeline,
    plan_epoch,
    plan_instance,
)
from cacheenv_agents.registry import checked_agent, make_agent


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
        instance: The instance, or its file. For a timeline, the result is a `Schedule`.
        agent: Anything that `make_agent` takes, or an agent object.
        seed: Seeds the agent's random choices.
        **options: The named agent's options, such as ``time_limit`` for ``"optimal"``.
    """
    if isinstance(instance, Timeline):
        name, agent = _named(agent, options)
        check_timeline(agent, instance)
        rng = _rng(seed)
        if isinstance(agent, WholeTimeline):
            return replace(agent.plan_timeline(instance, rng), agent=name)
        return play_timeline(instance, lambda past: plan_epoch(agent, past, rng)).schedule(name)
    instance = as_instance(instance)
    name, agent = _named(agent, options)
    if isinstance(agent, Agent):
        agent.check(instance.forecast)
    solution = plan_instance(agent, instance.forecast, _rng(seed))
    if instance.actual_requests is not None:
        solution = settle(instance, solution.placement)
    return replace(solution, agent=name)


def plan_next(
    timeline: Timeline,
    agent: Any = "learned",
    seed: int = 0,
    held: Placement | None = None,
    **options: Any,
) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[str, ...]]]:
    """What the caches hold at a timeline's end, and the placement for the epoch after it.

    If the log ends within an epoch, the agent learns from whole epochs counted back from that end.

    Args:
        held: The nodes that hold each content now. Where that no longer fits, the least requested
            copies are dropped, with a warning. By default the agent plays the timeline first, and
            what it holds then counts.
        agent, seed, **options: As for `solve`.
    """
    if not isinstance(timeline, Timeline):
        raise checks.InputTypeError(f"timeline must be a Timeline, not {checks.shown(timeline)}.")
    name, agent = _named(agent, options)
    if isinstance(agent, WholeTimeline):
        raise InputError(f"{name} needs an epoch's requests, so it cannot plan the next one.")
    with warnings.catch_warnings():  # Nothing is scored here.
        warnings.filterwarnings("ignore", "the policy was trained on")
        check_timeline(agent, timeline, plans_next=True)
    rng = _rng(seed)
    return next_placement(timeline, lambda past: plan_epoch(agent, past, rng), held)


def lower_bound(instance: Instance | StrPath | Timeline, time_limit: float = 60.0) -> float:
    """Joules that no solution can beat, from the LP relaxation. Much quicker than the optimum.

    If the time runs out first, it warns, and the bound is lower than the LP's but still true.
    A timeline's holds for every agent that places per epoch.
    """
    from cacheenv_agents.exact.optimal import relaxed_bound
    from cacheenv_agents.lagrangian.timeline_bound import fits_lagrangian_bound, timeline_bound

    time_limit = checks.positive(time_limit, "time_limit")
    if isinstance(instance, Timeline):
        bound_j, converged = timeline_bound(instance, time_limit)
        if not fits_lagrangian_bound(instance):
            warnings.warn(
                "the timeline is too large for prices, so this bound leaves out the network. It "
                "holds, but may lie far below the optimum.",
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


def _named(agent: Any, options: dict[str, Any]) -> tuple[str, Any]:
    if isinstance(agent, str | os.PathLike):
        return os.fspath(agent), make_agent(agent, **options)
    for option in sorted(options.keys() - {"window"}):
        raise checks.InputTypeError(f"give {option} to the agent's own constructor.")
    name = getattr(checked_agent(agent), "name", type(agent).__name__)
    return name, Windowed(agent, **options) if options else agent


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng(stream_key("agent", checks.whole(seed, "seed")))
