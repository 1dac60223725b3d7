"""Greedy Simulated Annealing Caching, the paper's Algorithm 1."""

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
_REMEMBERED_NODES = 12  # Up to here, each subset's cost is worked out only once.
_TIE = 1e-12  # Energies that differ by less are equal, whatever the rounding.


class Gsac(Agent):
    """Anneal each content's copies, with no thought for the contents that follow.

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
        bits = np.zeros((2, len(episode.network.nodes)), bool)
        if len(nodes):
            known = np.zeros(1 << len(nodes) if len(nodes) <= _REMEMBERED_NODES else 1)
            temperatures = float(self.t0), float(self.t_end), float(self.gamma)
            schedule = *temperatures, int(self.moves), bool(self.published)
            _direct_anneal.call(
                episode.network.path_table,
                state_of(episode),
                nodes,
                bits,
                known,
                random_key(rng),
                schedule,
            )
        return bits[1]


class PublishedGsac(Gsac):
    """The shorter schedule behind the paper's figures: ``moves`` in all, cooling on stalls."""

    published = True


@kernel
def _anneal(
    table: PathTable,
    state: State,
    nodes: np.ndarray,
    out: np.ndarray,
    known: np.ndarray,
    key: int,
    schedule: tuple[float, float, float, int, bool],
) -> None:
    """Walk over subsets of ``nodes`` in ``out[0]``, and leave the best seen in ``out[1]``."""
    temperature, t_end, gamma, moves, published = schedule
    bits = out[0]
    remember = len(known) > 1
    choice = below(key, 0, len(nodes))
    bits[nodes[choice]] = out[1, nodes[choice]] = True
    subset = 1 << choice if remember else 0
    now_j = best_j = _cost(table, state, bits)
    draws = stalls = done = 0
    while temperature >= t_end:
        draws += 1
        chance = draw(key, draws)
        choice = ((chance >> 32) * len(nodes)) >> 31
        node = np.uint64(nodes[np.uint64(choice)])
        trial = subset ^ (1 << choice) if remember else 0
        new_j = known[np.uint64(trial)]
        if new_j == 0:
            bits[node] ^= True
            new_j = _cost(table, state, bits)
            bits[node] ^= True
            known[trial] = new_j * remember
        done += 1
        if _accepts(new_j - now_j, temperature, (chance & 0xFFFFFFFF) * 2.0**-32):
            bits[node] ^= True
            if new_j < best_j * (1 - _TIE):
                best_j = new_j
                stalls = 0
                for each in range(len(bits)):
                    out[1, each] = bits[each]
            elif published and new_j < now_j * (1 - _TIE):
                stalls += 1
                if stalls > 20:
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
    """``chance < exp(-rise / temperature)``. Two cheap bounds settle most cases."""
    x = rise * (1 / temperature)
    if chance < 1 - x:
        return True
    return chance * (1 + x * (1 + x * (1 / 2 + x * (1 / 6)))) < 1 and chance < math.exp(-x)


@inner_kernel
def _cost(table: PathTable, state: State, bits: np.ndarray) -> float:
    content = current(state, 0)
    return placement_j(state, 0, content, bits, try_route(table, state, 0, content, bits)[0])
