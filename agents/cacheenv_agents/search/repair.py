"""What `priced` and `learned` share: choosing step by step, and repairing a small episode."""

from collections.abc import Callable

import numpy as np

from cacheenv import Episode, Instance
from cacheenv.engine import first_state, state_of
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv.support import checks
from cacheenv_agents.base import Agent, roll_out
from cacheenv_agents.search.annealing import anneal, new_annealing_state

StepChooser = Callable[[Episode], np.ndarray]

MOST_CONTENTS = 100  # A move routes all later contents again, so more would get too few moves.
_WORK = 80_000  # Contents routed, times the routers.
_TEMPERATURES = (0.3, 0.2, 0.12, 0.05)  # As the energy of moving a content over one hop.


class Repairing(Agent):
    """Plays a small episode ahead, lets the planner's search mend it briefly, and follows that.

    A large episode, or one that has left the plan, is chosen step by step.
    """

    _last: tuple[Instance, int, StepChooser] | None = None
    _plan: tuple[Instance, np.ndarray] | None = None

    def __init__(self, repair: bool) -> None:
        self.repair = checks.flag(repair, "repair")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def chooser(self, episode: Episode) -> StepChooser:
        """What chooses this step's copies, and then those of each later step in turn."""
        raise NotImplementedError

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        instance = episode.instance
        step = episode.steps_done
        state = state_of(episode)
        if self.repair and step == 0 and 1 < episode.steps_left <= MOST_CONTENTS:
            self._plan = instance, self._repaired(instance)
        if self._plan is not None and self._plan[0] is instance:
            plan = self._plan[1]
            if np.array_equal(state.copies[0, state.order[0, CONTENT_OF_STEP, :step]], plan[:step]):
                return plan[step].copy()
        played, last_step, choose = self._last or (None, 0, None)
        if choose is None or played is not instance or last_step + 1 != step:
            choose = self.chooser(episode)
        self._last = instance, step, choose
        return choose(episode)

    def _repaired(self, instance: Instance) -> np.ndarray:
        """``(steps, nodes)``, the copies of each step."""
        episode = Episode(instance)
        network = instance.network
        empty = first_state(instance)
        roll_out(self.chooser(episode), episode)
        walk = new_annealing_state(episode.cost_j, state_of(episode), empty)
        work = _WORK // max(4, len(network.routers)) // len(_TEMPERATURES)
        for key, temperature in enumerate(_TEMPERATURES):
            anneal(network.path_table, network.adjacency, empty, walk, temperature, work, key)
        return walk.best[empty.order[0, CONTENT_OF_STEP]]
