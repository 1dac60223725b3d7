"""The interface that every agent has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cacheenv import Episode, InputError, Instance, Solution, Timeline
from cacheenv.support.terminal import progress


class Agent:
    """Chooses placements. Define `act` to go content by content, or `plan` to decide all at once.

    A class of your own need not inherit from this one: an ``act`` method is enough.
    On a timeline it solves each window instance, unless it defines ``plan_epoch(past, rng)``.
    """

    def act(self, episode: Episode, rng: np.random.Generator) -> Any:
        """One bit per node for the episode's current content. Draw any chance from ``rng``."""
        raise NotImplementedError(f"{type(self).__name__} has no act(episode, rng) method.")

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        """A solution to an instance, which holds the forecast only. By default, play `act`."""
        return play(self, Episode(instance), rng)

    def check(self, instance: Instance) -> None:
        """Raise `InputError` if the agent cannot play this instance. Runs before any work."""

    def check_timeline(self, timeline: Timeline) -> None:
        """Internal: raise `InputError` if the agent cannot play this timeline."""

    def check_window_sizes(self, timeline: Timeline, window: int, plans_next: bool) -> None:
        """Internal: raise `InputError` if a window of ``window`` epochs would be too large."""

    def solved_window_length(self, timeline: Timeline) -> int:
        """Internal: the epochs in the windows that the agent solves, or 1 if it may solve none."""
        return 1 if hasattr(self, "plan_epoch") else timeline.window

    def check_window_instance(self, window: Instance) -> None:
        """Internal: raise `InputError` if the agent cannot solve this window instance."""
        self.check(window)


def play(agent: Any, episode: Episode, rng: np.random.Generator) -> Solution:
    """Let an agent act until the episode ends."""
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
    """The key of a random stream for a kernel."""
    return rng.bit_generator.random_raw() >> 1
