"""The base of ``priced`` and ``learned``: choose step by step, and anneal a small episode."""

from collections.abc import Callable

import numpy as np

from cacheenv import Episode, Instance
from cacheenv.engine import first_state, state_of
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv.support import checks
from cacheenv_agents.base import Agent, roll_out
from cacheenv_agents.search.annealing import anneal, new_annealing_state

StepChooser = Callable[[Episode], np.ndarray]
"""Gives the ``(nodes,)`` mask of the current content's copies. It is called once in each step."""

MOST_CONTENTS = 100  # A move routes all later contents again, so more would get too few moves.
_WORK = 80_000  # The contents routed, times the number of routers.
_FEWEST_ROUTERS = 4  # Fewer routers than this count as this many.
_TEMPERATURES = (0.3, 0.2, 0.12, 0.05)  # In hops.


class Repairing(Agent):
    """An agent that places one content at a time, and *repairs* the result if the episode is small.

    To repair, it plays a copy of the episode to its end, improves that placement by a short
    simulated annealing, and then follows it. In a large episode, or one that has departed from the
    repaired placement, it chooses step by step.

    Args:
        repair: Whether to repair episodes of at most `MOST_CONTENTS` contents.
    """

    most_planned = MOST_CONTENTS  # The most contents of an episode that is played ahead.
    _last: tuple[Instance, int, StepChooser] | None = None  # The last step chosen, and by what.
    _plan: tuple[Instance, np.ndarray] | None = None

    def __init__(self, repair: bool) -> None:
        self.repair = checks.flag(repair, "repair")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def chooser(self, episode: Episode) -> StepChooser:
        """A function that chooses the copies of this step, and then of each later step in turn."""
        raise NotImplementedError

    def starts(self, episode: Episode) -> list[StepChooser]:
        """The ways to play a new episode ahead. The repair starts from the cheapest."""
        return [self.chooser(episode)]

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        instance = episode.instance
        step = episode.steps_done
        state = state_of(episode)
        if self.repair and step == 0 and 1 < episode.steps_left <= self.most_planned:
            self._plan = instance, self._repaired(instance)
        planned, plan = self._plan or (None, None)
        if plan is not None and planned is instance:
            placed = state.copies[0, state.order[0, CONTENT_OF_STEP, :step]]
            if np.array_equal(placed, plan[:step]):
                return plan[step].copy()
        played, last_step, choose = self._last or (None, 0, None)
        if choose is None or played is not instance or last_step + 1 != step:
            choose = self.chooser(episode)
        self._last = instance, step, choose
        return choose(episode)

    def _repaired(self, instance: Instance) -> np.ndarray:
        """The repaired placement, as a ``(steps, nodes)`` mask."""
        new = Episode(instance)
        network = instance.network
        initial = first_state(instance)
        played = (roll_out(choose, new.copy()) for choose in self.starts(new))
        episode = min(played, key=lambda each: each.cost_j)
        chain = new_annealing_state(episode.cost_j, state_of(episode), initial)
        work = _WORK // max(_FEWEST_ROUTERS, len(network.routers)) // len(_TEMPERATURES)
        for key, temperature in enumerate(_TEMPERATURES if new.steps_left <= MOST_CONTENTS else ()):
            anneal(network.path_table, network.adjacency, initial, chain, temperature, work, key)
        return chain.best[initial.order[0, CONTENT_OF_STEP]]
