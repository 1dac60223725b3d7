"""The candidates of each step of an episode, with the features of their afterstates."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from cacheenv import Episode
from cacheenv.engine import (
    current_content,
    first_state,
    flows_of,
    free_resources,
    state_of,
)
from cacheenv.kernels.candidates import new_shortlist, search
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import CONTENT_OF_STEP
from cacheenv_agents.lagrangian.heuristic import LagrangianHeuristic
from cacheenv_agents.learned.value.features import (
    LINK,
    NODE,
    NODE_FEATURES,
    LaterDemand,
    count_wanted,
    describe,
)

_PRICED_CANDIDATES = 16
_PLAIN_CANDIDATES = 32
_PLACEMENTS_WANTED = 6  # How many of a later content's cheapest placements say what it wants.
_PRICE_MIDPOINTS = np.array([0.5, 4], np.float32)  # In hops: where a price's two features are 0.5.
_TRUSTED_FLOWS = 8  # Where the mean flows are more, the network's values are scaled down.
_MEAN_SIZE = list(NODE_FEATURES).index("mean_size")
_SINGLE_FLOW = list(NODE_FEATURES).index("single_flow")

_search = Direct(search)
_count_wanted = Direct(count_wanted)
_describe = Direct(describe)


class Afterstates(NamedTuple):
    """The value network's inputs for some afterstates.

    Attributes:
        nodes, links: ``(nodes or links, states, features)``, as `features` lists them.
        scales_j: ``(nodes, 1)``, the joules that one unit of each node's value stands for.
    """

    nodes: np.ndarray
    links: np.ndarray
    scales_j: np.ndarray


class AfterstateSource(ABC):
    """Lists the candidates at each step of one episode, and describes their afterstates."""

    def __init__(self, episode: Episode) -> None:
        self._network = network = episode.network
        table = network.path_table
        state = first_state(episode.instance)
        order = state.order[0, CONTENT_OF_STEP]
        size = state.size[0, order, None].astype(float)
        bandwidth = state.bandwidth[0, order, None].astype(float)
        flows = flows_of(episode.instance)[order]
        # For each step: the rows own_bytes, own_bps and own_flow_bytes of `LaterDemand`, by router.
        self._later_requests = _later_sums(
            np.stack((size * (flows > 0), bandwidth * flows, size * flows), 1)
        )
        # For each step: the later contents' number, bytes and bit/s.
        self._later_totals = _later_sums(np.hstack((np.ones_like(size), size, bandwidth)))
        first = table.first_path
        hops = np.append(np.diff(table.first_link), 0)[first[:, :-1]]
        has_path = first[:, 1:] > first[:, :-1]
        self._closeness = np.where(has_path, 0.5**hops, 0)  # (routers, nodes).
        self._ends = network.links.copy()
        self._scratch = state_of(episode).free_capacity[0].copy()

    @abstractmethod
    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        """The current step's candidates.

        Returns:
            The ``(candidates, nodes)`` placements; the cost of each in joules, with any prices; and
            their afterstates, or None at the last step. The next call overwrites the first two.
        """

    def prices_j(self, episode: Episode) -> np.ndarray:
        """The price in a candidate's cost of each unit of `free_resources` that it takes."""
        return np.zeros(len(free_resources(state_of(episode))))

    def copy(self) -> Self:
        """A source for a copy of the episode."""
        return copy.copy(self)

    def _afterstates(
        self, episode: Episode, copies: np.ndarray, wanted_bytes: np.ndarray, wanted_bps: np.ndarray
    ) -> Afterstates:
        """The afterstates of ``copies``, given what is wanted of each node and of each link."""
        network = self._network
        requests = self._later_requests[episode.steps_done]
        own = np.zeros((len(requests), len(network.nodes)))
        own[:, network.routers] = requests
        own_bytes, own_bps, own_flow_bytes = own
        near_bytes, near_bps = requests[:2] @ self._closeness
        contents, total_bytes, total_bps = self._later_totals[episode.steps_done]
        later = LaterDemand(
            wanted_bytes,
            wanted_bps,
            own_bytes,
            own_bps,
            own_flow_bytes,
            near_bytes,
            near_bps,
            contents,
            size=total_bytes / contents,
            bandwidth=total_bps / contents,
        )
        nodes = np.empty((len(network.nodes), len(copies)), NODE)
        links = np.empty((len(network.links), len(copies)), LINK)
        scales_j = np.empty(len(network.nodes))
        _describe.call(
            network.path_table,
            network.adjacency,
            self._ends,
            state_of(episode),
            later,
            copies,
            self._scratch,
            nodes,
            links,
            scales_j,
        )
        return Afterstates(_as_floats(nodes), _as_floats(links), scales_j[:, None])


class LagrangianAfterstates(AfterstateSource):
    """The source for a PRICED network, whose candidates have the least cost plus prices.

    The later contents want what they use in the Lagrangian relaxation. The prices are features too.
    """

    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        state = state_of(episode)
        self.heuristic = LagrangianHeuristic(episode.network, state, effort=1)
        self._found = new_shortlist(
            _PRICED_CANDIDATES, len(episode.network.nodes), len(free_resources(state))
        )

    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        state = state_of(episode)
        found = self._found
        heuristic = self.heuristic
        count = heuristic.shortlist(state, found)
        copies = found.copies[:count]
        cost_j = found.cost_j[:count]
        if episode.steps_left == 1:  # No content follows, so no price is due.
            return copies, np.array([episode.cost(each) for each in copies]), None
        nodes = len(self._network.nodes)
        links = len(self._network.links)
        storage_rows = slice(nodes)
        link_rows = slice(nodes, nodes + links)
        service_rows = slice(nodes + links, None)

        # The relaxation still includes the current content, so take its share of the bytes out.
        _, later_bytes, _ = self._later_totals[episode.steps_done]
        wanted = heuristic.relaxed_usage(state) * (later_bytes / (later_bytes + episode.size_bytes))
        after = self._afterstates(episode, copies, wanted[storage_rows], wanted[link_rows])

        hops = np.zeros((2 * nodes + links, 1), np.float32)  # Without service rates, theirs stay 0.
        hops[: len(heuristic.prices_hops), 0] = heuristic.prices_hops
        prices = hops / (hops + _PRICE_MIDPOINTS)
        # The more contents share a node, the better its price alone says what its storage is worth,
        # so the less its value counts. All values count less where flows are more than in training.
        trust = np.sqrt(after.nodes[:, :1, _MEAN_SIZE]) * min(
            1, _TRUSTED_FLOWS * after.nodes[0, 0, _SINGLE_FLOW]
        )
        with_prices = Afterstates(
            _appended(after.nodes, np.hstack((prices[storage_rows], prices[service_rows]))),
            _appended(after.links, prices[link_rows]),
            after.scales_j * trust,
        )
        return copies, cost_j, with_prices

    def prices_j(self, episode: Episode) -> np.ndarray:
        return self.heuristic.prices_j(state_of(episode))

    def copy(self) -> Self:
        other = super().copy()
        other.heuristic = self.heuristic.copy()
        return other


class PlainAfterstates(AfterstateSource):
    """The source for an UNPRICED network, whose candidates have the least cost.

    Each later content wants what its cheapest placements would use in the empty network.
    """

    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        network = episode.network
        state = first_state(episode.instance)
        table = network.path_table
        order = state.order[0, CONTENT_OF_STEP]
        nodes = len(network.nodes)
        found = new_shortlist(_PLACEMENTS_WANTED, nodes)
        storage = np.zeros((len(order), nodes))
        links = np.zeros((len(order), len(network.links)))
        for step, content in enumerate(order.tolist()):
            count = _search.call(table, network.adjacency, state, 0, content, found)
            copies = found.copies[:count]
            cost_j = found.cost_j[:count]
            _count_wanted.call(table, state, content, copies, cost_j, storage[step], links[step])
        self._wanted_bytes = _later_sums(storage)
        self._wanted_bps = _later_sums(links)
        self._found = new_shortlist(_PLAIN_CANDIDATES, nodes)

    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        network = self._network
        found = self._found
        count = _search.call(
            network.path_table,
            network.adjacency,
            state_of(episode),
            0,
            current_content(episode),
            found,
        )
        copies = found.copies[:count]
        cost_j = found.cost_j[:count]
        if episode.steps_left == 1:
            return copies, cost_j, None
        step = episode.steps_done
        after = self._afterstates(episode, copies, self._wanted_bytes[step], self._wanted_bps[step])
        return copies, cost_j, after


def _appended(features: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Each node's or link's ``features``, followed by ``more`` that all its states share."""
    joined = np.empty((*features.shape[:2], features.shape[2] + more.shape[1]), np.float32)
    joined[:, :, : features.shape[2]] = features
    joined[:, :, features.shape[2] :] = more[:, None]
    return joined


def _as_floats(records: np.ndarray) -> np.ndarray:
    """A view of records of 4-byte floats, with their fields as a last axis."""
    return records.view(np.float32).reshape(*records.shape, records.itemsize // 4)


def _later_sums(amounts: np.ndarray) -> np.ndarray:
    """For each row of ``amounts`` but the last, the sum of the rows after it."""
    return np.ascontiguousarray(np.cumsum(amounts[:0:-1], axis=0)[::-1])
