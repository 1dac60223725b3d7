"""The candidates of each step of an episode, with the features of what they leave."""

from typing import NamedTuple

import numpy as np

from cacheenv import Episode
from cacheenv.kernels.candidates import new_shortlist, search
from cacheenv.kernels.jit import Direct
from cacheenv.packing import first_state
from cacheenv_agents.learned.features import (
    LINK_FEATURES,
    NODE_FEATURES,
    Ahead,
    count_wanted,
    describe,
)

CANDIDATES = 32
_WANTED = 6  # How many of a later content's cheapest placements stand for its wishes.

_search, _count_wanted, _describe = Direct(search), Direct(count_wanted), Direct(describe)


class Afterstates(NamedTuple):
    """What the value network reads.

    Attributes:
        nodes, links: ``(nodes or links, states, features)``.
        weights: ``(nodes, states or 1)``, in joules.
    """

    nodes: np.ndarray
    links: np.ndarray
    weights: np.ndarray


class Outlook:
    """What an instance's contents would each use with the network to themselves.

    Attributes:
        alone_j: ``(steps,)``, what each would then cost.
    """

    def __init__(self, episode: Episode) -> None:
        self.network = network = episode.network
        table, state = network._table, first_state(episode.instance, 0)
        order, nodes = state.order[0, 0], len(network.nodes)
        found = new_shortlist(_WANTED, nodes)
        storage, links = np.zeros((len(order), nodes)), np.zeros((len(order), len(network.links)))
        self.alone_j = np.zeros(len(order))
        for step, content in enumerate(order.tolist()):
            count = _search.call(table, network._adjacency, state, 0, content, found)
            placements = found.copies[:count], found.energy_j[:count]
            _count_wanted.call(table, state, content, *placements, storage[step], links[step])
            self.alone_j[step] = found.energy_j[0]

        size, bandwidth = (
            part[0, order, None].astype(float) for part in (state.size, state.bandwidth)
        )
        flows = episode.instance._flows(state.requests[0, order])
        self._storage, self._links = _after(storage), _after(links)
        self._routers = _after(np.stack((size * (flows > 0), bandwidth * flows, size * flows), 1))
        self._totals = _after(np.hstack((np.ones_like(size), size, bandwidth)))
        first = table.first_path
        hops = np.append(np.diff(table.first_link), 0)[first[:, :-1]]
        self._closeness = np.where(first[:, 1:] > first[:, :-1], 0.5**hops, 0)
        self._found = new_shortlist(CANDIDATES, nodes)
        self._ends, self._free = network.links.copy(), np.zeros(len(network.links), np.int64)

    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        """The placements, their joules, and what they leave, which is None at the last step.

        The first two are overwritten by the next call.
        """
        network, state, found, step = self.network, episode._state, self._found, episode.steps_done
        maps = network._table, network._adjacency
        count = _search.call(*maps, state, 0, int(state.order[0, 0, step]), found)
        copies, energy_j = found.copies[:count], found.energy_j[:count]
        if step + 1 == len(self.alone_j):
            return copies, energy_j, None
        nodes = np.zeros((6, len(network.nodes)))
        nodes[0] = self._storage[step]
        nodes[1:4, network.routers] = self._routers[step]
        nodes[4:] = self._routers[step, :2] @ self._closeness
        ahead = Ahead(nodes, self._links[step], self._totals[step])
        out = (
            np.empty((len(network.nodes), count, NODE_FEATURES), np.float32),
            np.empty((len(network.links), count, LINK_FEATURES), np.float32),
            np.empty(len(network.nodes)),
        )
        _describe.call(*maps, self._ends, state, ahead, copies, self._free, *out)
        return copies, energy_j, Afterstates(out[0], out[1], out[2][:, None])


def _after(amounts: np.ndarray) -> np.ndarray:
    """Row ``i`` is the sum of the rows after ``i``. The last is left out."""
    return np.ascontiguousarray(np.cumsum(amounts[:0:-1], axis=0)[::-1])
