"""Calling whichever methods an agent has, to solve an instance or to plan a timeline's epoch.

A user's agent need not inherit from `Agent`, and may have any of ``act``, ``plan`` and
``plan_epoch``. The functions here fill in those that it lacks.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cacheenv import InputError, Instance, Past, Schedule, Solution, Timeline, verify
from cacheenv.engine import account, copies_of, require_within_limits, routes_of
from cacheenv.model.timeline import checked_window
from cacheenv.support import checks
from cacheenv_agents.base import Agent

Placement = Mapping[str, Iterable[str]]


class WholeTimeline(Agent):
    """The base of the built-in agents that are given all of a timeline's requests at once.

    These are the oracle, which knows the future, and the caches that react to each request. All
    other agents place once an epoch, and see only a `Past`.
    """

    def plan_timeline(self, timeline: Timeline, rng: np.random.Generator) -> Schedule:
        """Play the whole timeline, and return the schedule of its scored epochs."""
        raise NotImplementedError

    def check(self, instance: Instance) -> None:
        raise InputError("it plays only timelines. Add --timeline.")


class Windowed(Agent):
    """Wraps an agent that was given the option ``window``, in place of the timeline's window.

    Args:
        agent: The agent that solves each window instance.
        window: How many epochs those windows have.

    Attributes:
        period: The span of the log that the wrapped policy was trained on, if it has one.
    """

    def __init__(self, agent: Any, window: int) -> None:
        if isinstance(agent, WholeTimeline) or getattr(agent, "trained_on_timelines", False):
            raise InputError("its window cannot be changed. Leave out that option.")
        self.agent = agent
        self.window = checked_window(window)
        self.period = getattr(agent, "period", None)

    def check(self, instance: Instance) -> None:
        raise InputError("window is an option for timelines. Add --timeline, or leave it out.")

    def check_timeline(self, timeline: Timeline) -> None:
        if isinstance(self.agent, Agent):
            self.agent.check_timeline(timeline)

    def check_window_sizes(self, timeline: Timeline, window: int, plans_next: bool) -> None:
        if isinstance(self.agent, Agent):
            self.agent.check_window_sizes(timeline, window, plans_next)

    def solved_window_length(self, timeline: Timeline) -> int:
        return self.window

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        return solve_window(self.agent, past, rng, self.window)


def check_timeline(agent: Any, timeline: Timeline, plans_next: bool = False) -> None:
    """Raise `InputError` if an agent cannot play a timeline, before any epoch is played.

    Args:
        agent: Any agent object.
        timeline: The timeline.
        plans_next: Whether the agent is to plan the epoch after the timeline's end, too.
    """
    if isinstance(agent, Agent):
        agent.check_timeline(timeline)
    if isinstance(agent, WholeTimeline):
        return
    window = getattr(type(agent), "solved_window_length", Agent.solved_window_length)(
        agent, timeline
    )
    require_within_limits(timeline, window, plans_next)
    if isinstance(agent, Agent):
        agent.check_window_sizes(timeline, window, plans_next)


def plan_instance(agent: Any, forecast: Instance, rng: np.random.Generator) -> Solution:
    """Let an agent solve an instance, by its own ``plan`` or else by playing its ``act``.

    Args:
        agent: Any agent object.
        forecast: The instance, without its actual demand.
        rng: The source of the agent's random choices.

    Returns:
        The solution. If a user's own ``plan`` made it, it has been verified and accounted anew.
    """
    plan = getattr(type(agent), "plan", Agent.plan)
    if not hasattr(agent, "act") and plan is Agent.plan:
        raise InputError("it has only plan_epoch, so it plays only timelines. Add --timeline.")
    solution = plan(agent, forecast, rng)
    if not is_built_in(plan):
        # Its figures are the agent's own claim, and would otherwise go into tables unchecked.
        if not isinstance(solution, Solution):
            raise checks.InputTypeError(
                f"plan() must return a Solution, not {checks.shown(solution)}."
            )
        if faults := verify(forecast, solution):
            raise InputError(f"plan() returned an invalid solution: {faults[0]}.")
        # This adds the figures that it may lack, and drops a proof, which cannot be checked.
        copies = copies_of(forecast, solution.placement)
        routes = routes_of(forecast, solution.flows)
        return account(forecast, copies, routes)
    return solution


def checked_schedule(agent: WholeTimeline, timeline: Timeline, schedule: Any) -> Schedule:
    """The schedule that an agent returned for a whole timeline, verified if its class is a user's.

    A bound cannot be checked, so it stays only where the oracle's own ``plan_timeline`` proved it.
    """
    if is_built_in(type(agent)):
        return schedule
    if not isinstance(schedule, Schedule):
        raise checks.InputTypeError(f"it must return a Schedule, not {checks.shown(schedule)}.")
    if schedule.solutions is None or not is_built_in(type(agent).plan_timeline):
        schedule = replace(schedule, status="feasible", bound_j=None)
    if faults := verify(timeline, schedule):
        raise InputError(f"it returned an invalid schedule: {faults[0]}.")
    return schedule


def is_built_in(code: Any) -> bool:
    """Whether a class or a method is this package's, and not a user's."""
    return code.__module__.startswith("cacheenv_agents.")


def plan_epoch(agent: Any, past: Past, rng: np.random.Generator) -> Placement:
    """Let an agent plan the epoch after ``past``, by its ``plan_epoch`` or else on the window."""
    if hasattr(agent, "plan_epoch"):
        return agent.plan_epoch(past, rng)
    return solve_window(agent, past, rng)


def solve_window(
    agent: Any, past: Past, rng: np.random.Generator, epochs: int | None = None
) -> Placement:
    """Plan an epoch by letting an agent solve the window instance.

    Args:
        agent: Any agent object that can solve an instance.
        past: All that is known before the epoch.
        rng: The source of the agent's random choices.
        epochs: How many epochs the window covers. By default, the timeline's ``window``.

    Returns:
        The solution's placement, which is empty if the window has no request.
    """
    if (window := past.window(epochs)) is None:
        return {}
    if isinstance(agent, Agent):
        agent.check_window_instance(window)
    return plan_instance(agent, window, rng).placement
