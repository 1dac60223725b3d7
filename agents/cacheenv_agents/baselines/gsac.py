"""Greedy Simulated Annealing Caching (GSAC), the paper's Algorithm 1.

It anneals one content at a time, on that content's own cost. `search/annealing.py` anneals all
contents together.
"""

import math

import numpy as np

from cacheenv import Episode, InputError
from cacheenv.engine import state_of
from cacheenv.kernels.costs import placement_j
from cacheenv.kernels.jit import Direct, inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.rng import below, draw
from cacheenv.kernels.routing import try_route
from cacheenv.kernels.state import State, current
from cacheenv.support import checks
from cacheenv_agents.base import Agent, random_key

MOST_MOVES = 10**8
_MEMOISED_NODES = 12  # With up to this many nodes, each subset's cost is computed only once.
_STALLS_BEFORE_COOLING = 20  # In the published schedule.
_TIE = 1e-12  # Energies that differ by less are equal, whatever the rounding.

# The rows of the kernel's placements.
_CURRENT = 0
_BEST = 1


class Gsac(Agent):
    """Anneal each content's copies in turn, ignoring the contents that follow.

    It starts from one random copy. A move flips a random node with room, and a rise of δ joules is
    accepted with probability exp(−δ/T) at temperature T. The best placement seen is kept.

    Args:
        t0: The first temperature, T0, in joules.
        t_end: Annealing stops below this temperature, Tend.
        gamma: The cooling factor, γ.
        moves: The moves at each temperature, L.
    """

    published = False

    def __init__(
        self, t0: float = 1e3, t_end: float = 1e-3, gamma: float = 0.8, moves: int = 200
    ) -> None:
        self.t0 = checks.positive(t0, "t0")
        self.t_end = checks.positive(t_end, "t_end")
        self.gamma = checks.positive(gamma, "gamma")
        self.moves = checks.whole(moves, "moves", least=1)
        if self.gamma >= 1:
            raise InputError(f"gamma must be below 1, not {self.gamma:g}.")
        if self.t_end > self.t0:
            raise InputError(f"t_end ({self.t_end:g}) must not be above t0 ({self.t0:g}).")
        if self.moves * (1 + math.log(self.t_end / self.t0, self.gamma)) > MOST_MOVES:
            raise InputError(f"that is over {MOST_MOVES:,} moves a content. Reduce moves or gamma.")

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        nodes = np.flatnonzero(episode.room)
        placements = np.zeros((2, len(episode.network.nodes)), bool)
        if len(nodes):
            memo_j = np.zeros(1 << len(nodes) if len(nodes) <= _MEMOISED_NODES else 1)
            temperatures = float(self.t0), float(self.t_end), float(self.gamma)
            schedule = *temperatures, int(self.moves), bool(self.published)
            table = episode.network.path_table
            key = random_key(rng)
            _direct_anneal.call(table, state_of(episode), nodes, placements, memo_j, key, schedule)
        return placements[_BEST]


class PublishedGsac(Gsac):
    """GSAC with the shorter schedule behind the paper's figures.

    It makes ``moves`` moves in all. An improving move that sets no new best is a *stall*. From the
    21st stall since the last new best, each stall cools by ``gamma`` and does not count as a move.
    """

    published = True


@kernel
def _anneal(
    table: PathTable,
    state: State,
    nodes: np.ndarray,
    placements: np.ndarray,
    memo_j: np.ndarray,
    key: int,
    schedule: tuple[float, float, float, int, bool],
) -> None:
    """Anneal the current content's copies. A move adds or removes one copy.

    Args:
        table, state: The candidate paths, and one episode.
        nodes: The nodes that have room.
        placements: ``(2, all nodes)``, all false on entry: the current copies, and the best seen.
        memo_j: Zeros, to hold the cost of each subset of ``nodes`` at its bit mask. A single zero
            turns that off.
        key: Selects the random stream.
        schedule: T0, Tend, γ, L, and whether to cool as `PublishedGsac` does.
    """
    temperature, t_end, gamma, moves, published = schedule
    copies = placements[_CURRENT]
    memoises = len(memo_j) > 1
    choice = below(key, 0, len(nodes))
    copies[nodes[choice]] = True
    placements[_BEST, nodes[choice]] = True
    subset = 1 << choice if memoises else 0
    now_j = _cost_j(table, state, copies)
    best_j = now_j
    draws = 0
    stalls = 0
    done = 0
    while temperature >= t_end:
        draws += 1
        # Of 63 random bits, the top 31 choose the node, and the other 32 decide the acceptance.
        random_bits = draw(key, draws)
        choice = ((random_bits >> 32) * len(nodes)) >> 31
        node = np.uint64(nodes[np.uint64(choice)])
        trial = subset ^ (1 << choice) if memoises else 0
        new_j = memo_j[np.uint64(trial)]
        if new_j == 0:
            copies[node] ^= True
            new_j = _cost_j(table, state, copies)
            copies[node] ^= True
            memo_j[trial] = new_j if memoises else 0.0
        done += 1
        if _accepts(new_j - now_j, temperature, (random_bits & 0xFFFFFFFF) * 2.0**-32):
            copies[node] ^= True
            if new_j < best_j * (1 - _TIE):
                best_j = new_j
                stalls = 0
                for each in range(len(copies)):
                    placements[_BEST, each] = copies[each]
            elif published and new_j < now_j * (1 - _TIE):
                stalls += 1
                if stalls > _STALLS_BEFORE_COOLING:
                    temperature *= gamma
                    done -= 1
            subset = trial
            now_j = new_j
        if done == moves:
            if published:
                break
            temperature *= gamma
            done = 0


_direct_anneal = Direct(_anneal)


@inlined_kernel
def _accepts(rise: float, temperature: float, chance: float) -> bool:
    """The Metropolis rule, ``chance < exp(-rise / temperature)``.

    Two bounds from the exponential's Taylor series settle most cases without computing it.
    """
    x = rise * (1 / temperature)
    if chance < 1 - x:
        return True
    return chance * (1 + x * (1 + x * (1 / 2 + x * (1 / 6)))) < 1 and chance < math.exp(-x)


@inner_kernel
def _cost_j(table: PathTable, state: State, copies: np.ndarray) -> float:
    content = current(state, 0)
    weight, _ = try_route(table, state, 0, content, copies)
    return placement_j(state, 0, content, copies, weight)
