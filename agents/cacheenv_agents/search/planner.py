"""The planner: search over the whole episode, under the environment's own routing rules."""

import math

import numpy as np

from cacheenv import Episode, Instance, Solution
from cacheenv.engine import account, first_state, state_of
from cacheenv.kernels.jit import clock
from cacheenv.kernels.state import State
from cacheenv.support import checks
from cacheenv_agents.base import Agent, random_key, roll_out
from cacheenv_agents.lagrangian.heuristic import LagrangianHeuristic
from cacheenv_agents.search.annealing import anneal, new_annealing_state

WORK = 2_000_000  # Contents routed at an effort of 1, for 20 contents on 10 nodes.
STAGES = 40
STARTS = 4  # At an effort of 1.
HOT, COLD = 2.0, 0.12  # Temperatures, as the energy of moving a content over one hop.


class Planner(Agent):
    """Anneal all contents' copies together, from a start that puts prices on what is scarce.

    Args:
        effort: Scales the search, and so its time.
    """

    def __init__(self, effort: float = 1.0) -> None:
        self.effort = checks.positive(effort, "effort", most=1e6)

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        return account(instance.forecast, self.copies(instance.forecast, rng))

    def copies(
        self, instance: Instance, rng: np.random.Generator, deadline: float = math.inf
    ) -> np.ndarray:
        """The best ``(contents, nodes)`` mask found. ``deadline`` is on `clock.now`."""
        network = instance.network
        empty = first_state(instance)
        walk = new_annealing_state(*_priced_start(instance, self.effort, deadline), empty)
        choices = walk.copies.size
        work = self.effort * WORK * math.sqrt(max(1, choices / 200))
        # Heat undoes a good start, so use only as much as the work can make good again.
        passes = work / (choices * len(walk.copies))
        hot = max(COLD, HOT * min(1, passes / 50))
        stages = max(STAGES, math.ceil(work / 200_000))  # Short stages let Ctrl-C through.
        for stage in range(stages):
            if clock.now() > deadline:
                break
            temperature = hot * (COLD / hot) ** (stage / (stages - 1))
            share = math.ceil(work / stages)
            anneal(
                network.path_table,
                network.adjacency,
                empty,
                walk,
                temperature,
                share,
                random_key(rng),
            )
        return walk.best


def _priced_start(instance: Instance, effort: float, deadline: float) -> tuple[float, State]:
    """The best of a few episodes played by prices, each with more rounds: its cost and its end."""
    best = None
    for number in range(1, 1 + min(math.ceil(STARTS * effort), 2 * STARTS)):
        episode = _priced_episode(instance, number, deadline)
        if best is None or episode.cost_j < best.cost_j:
            best = episode
        if clock.now() > deadline:
            break
    assert best is not None
    return best.cost_j, state_of(best)


def _priced_episode(instance: Instance, effort: float, deadline: float) -> Episode:
    """An episode that the Lagrangian heuristic has played to its end."""
    episode = Episode(instance)
    pricing = LagrangianHeuristic(instance.network, state_of(episode), effort, deadline)
    return roll_out(lambda episode: pricing.copies(state_of(episode)), episode)
