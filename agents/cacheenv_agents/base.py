"""The base class of the agents, and the loop that plays an episode with one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cacheenv import Episode, InputError, Instance, Solution, Timeline
from cacheenv.support.terminal import progress


class Agent:
    """The base class of agents, which choose where to keep copies of each content.

    Define `act` to decide content by content, or `plan` to decide on a whole instance at once. A
    class of your own need not inherit from this one: an ``act`` method is enough.

    On a timeline an agent solves each epoch's window instance, unless it defines
    ``plan_epoch(past, rng)``. That is given a `Past`, and returns the nodes for each content.

    Example:
        >>> from cacheenv import Scenario
        >>> from cacheenv_agents import Agent, solve
        >>> class Everywhere(Agent):
        ...     def act(self, episode, rng):
        ...         return episode.room
        >>> round(solve(Scenario().instance(seed=0), Everywhere()).energy_j, 1)
        1896.0
    """

    def act(self, episode: Episode, rng: np.random.Generator) -> Any:
        """Choose the nodes that keep a copy of the episode's current content.

        Args:
            episode: The running episode. Do not step it: look ahead on ``episode.copy()``.
            rng: The source of all random choices, so that a seed repeats them.

        Returns:
            ``(nodes,)``, with 1 for each node that is to keep a copy, and 0 for the others.
        """
        raise NotImplementedError(f"{type(self).__name__} has no act(episode, rng) method.")

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        """Solve a whole instance. By default, this plays an episode with `act`.

        Args:
            instance: The instance, with its forecast and without its actual demand.
            rng: The source of all random choices, so that a seed repeats them.

        Returns:
            A valid solution to that instance. `solve` verifies that of an agent of your own.
        """
        return play(self, Episode(instance), rng)

    def check(self, instance: Instance) -> None:
        """Refuse an instance that the agent cannot play, before any work. By default, accept all.

        Args:
            instance: The instance that `plan` would be given.

        Raises:
            InputError: With the reason.
        """

    def check_timeline(self, timeline: Timeline) -> None:
        """Internal: raise `InputError` if the agent cannot play this timeline."""

    def check_window_sizes(self, timeline: Timeline, window: int, plans_next: bool) -> None:
        """Internal: raise `InputError` if one of a timeline's windows is too large for the agent.

        Args:
            timeline: The timeline, of which no window has been solved yet.
            window: How many epochs the agent's windows have.
            plans_next: Whether the agent plans the epoch after the timeline's end, too.
        """

    def solved_window_length(self, timeline: Timeline) -> int:
        """Internal: the epochs in the windows that the agent solves, or 1 if it may solve none."""
        return 1 if hasattr(self, "plan_epoch") else timeline.window

    def check_window_instance(self, window: Instance) -> None:
        """Internal: raise `InputError` if the agent cannot solve this window instance."""
        self.check(window)


def play(agent: Any, episode: Episode, rng: np.random.Generator) -> Solution:
    """Step an episode to its end with an agent's ``act``, and return its solution."""
    with progress("Placing", episode.steps_left, usually_quick=True) as advance:
        for step in range(episode.steps_left):
            action = agent.act(episode, rng)
            if episode.steps_done != step:
                raise InputError("act() stepped the episode itself. Look ahead on episode.copy().")
            episode.step(action)
            advance()
    return episode.solution()


def roll_out(choose: Callable[[Episode], np.ndarray], episode: Episode) -> Episode:
    """Step an episode to its end with the copies that ``choose`` returns, and return it.

    This is for an agent's own trial episodes. Unlike `play`, it shows no progress and builds no
    `Solution`, which would add about a tenth to their time.
    """
    while not episode.done:
        episode.step(choose(episode))
    return episode


def random_key(rng: np.random.Generator) -> int:
    """Draw the 63-bit key of a counter-based random stream, for a kernel to draw from."""
    return rng.bit_generator.random_raw() >> 1
