"""The agent ``planner``: simulated annealing of the whole episode, under rules (6) and (7)."""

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

_WORK = 2_000_000  # The contents routed at an effort of 1.
_USUAL_COPIES = 200  # With more possible copies than this, the work grows as their square root.
_STARTS = 4  # The episodes tried as a start, at an effort of 1.
_MOST_STARTS = 8

# Temperatures are in hops, and fall geometrically over the stages.
_HOTTEST = 2.0
_COLDEST = 0.12
_SWEEPS_FOR_HOTTEST = 50
_FEWEST_STAGES = 40
_MOST_STAGE_WORK = 200_000  # Short stages let Ctrl-C through.


class Planner(Agent):
    """Anneal all contents' copies together, starting from the Lagrangian heuristic's placement.

    Args:
        effort: Scales the number of moves, and so the time.
    """

    def __init__(self, effort: float = 1.0) -> None:
        self.effort = checks.positive(effort, "effort", most=1e6)

    def plan(self, instance: Instance, rng: np.random.Generator) -> Solution:
        return account(instance.forecast, self.copies(instance.forecast, rng))

    def copies(
        self, instance: Instance, rng: np.random.Generator, deadline: float = math.inf
    ) -> np.ndarray:
        """The best placement that the annealing finds.

        Args:
            instance: The problem to solve.
            rng: Draws the moves.
            deadline: On `clock.now`. No stage begins after it.

        Returns:
            A ``(contents, nodes)`` mask.
        """
        network = instance.network
        initial = first_state(instance)
        chain = new_annealing_state(*_priced_start(instance, self.effort, deadline), initial)
        possible_copies = chain.copies.size
        work = self.effort * _WORK * math.sqrt(max(1, possible_copies / _USUAL_COPIES))
        # A high temperature undoes a good start, so it is used only if the work allows enough
        # sweeps over the possible copies to recover. A move routes up to all the contents.
        sweeps = work / (possible_copies * len(chain.copies))
        hottest = max(_COLDEST, _HOTTEST * min(1, sweeps / _SWEEPS_FOR_HOTTEST))
        stages = max(_FEWEST_STAGES, math.ceil(work / _MOST_STAGE_WORK))
        for stage in range(stages):
            if clock.now() > deadline:
                break
            temperature = hottest * (_COLDEST / hottest) ** (stage / (stages - 1))
            stage_work = math.ceil(work / stages)
            anneal(
                network.path_table,
                network.adjacency,
                initial,
                chain,
                temperature,
                stage_work,
                random_key(rng),
            )
        return chain.best


def _priced_start(instance: Instance, effort: float, deadline: float) -> tuple[float, State]:
    """The cost and final state of the best of a few heuristic episodes, at rising efforts."""
    best = None
    for start_effort in range(1, 1 + min(math.ceil(_STARTS * effort), _MOST_STARTS)):
        episode = _priced_episode(instance, start_effort, deadline)
        if best is None or episode.cost_j < best.cost_j:
            best = episode
        if clock.now() > deadline:
            break
    assert best is not None
    return best.cost_j, state_of(best)


def _priced_episode(instance: Instance, effort: float, deadline: float) -> Episode:
    """An episode that the Lagrangian heuristic has played to its end."""
    episode = Episode(instance)
    heuristic = LagrangianHeuristic(instance.network, state_of(episode), effort, deadline)
    return roll_out(lambda episode: heuristic.copies(state_of(episode)), episode)
