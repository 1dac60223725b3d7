"""The candidates of each step of an episode, with the features of what they leave."""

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
    Ahead,
    count_wanted,
    describe,
)

CANDIDATES = 32
PRICED_CANDIDATES = 16
_PRICE_HALVES = np.array([0.5, 4], np.float32)  # The hops at which a price's two features are 0.5.
_MEAN_SIZE, _SINGLE_FLOW = map(list(NODE_FEATURES).index, ("mean_size", "single_flow"))
_WANTED = 6  # How many of a later content's cheapest placements stand for its wishes.

_search = Direct(search)
_count_wanted = Direct(count_wanted)
_describe = Direct(describe)


class Afterstates(NamedTuple):
    """What the value network reads.

    Attributes:
        nodes, links: ``(nodes or links, states, features)``.
        weights: ``(nodes, states or 1)``, in joules.
    """

    nodes: np.ndarray
    links: np.ndarray
    weights: np.ndarray


class AfterstateSource(ABC):
    """Lists the candidates of one episode, and describes what each would leave."""

    def __init__(self, episode: Episode) -> None:
        self._network = network = episode.network
        table = network.path_table
        state = first_state(episode.instance)
        order = state.order[0, CONTENT_OF_STEP]
        size, bandwidth = (
            part[0, order, None].astype(float) for part in (state.size, state.bandwidth)
        )
        flows = flows_of(episode.instance)[order]
        self._routers = _after(np.stack((size * (flows > 0), bandwidth * flows, size * flows), 1))
        self._totals = _after(np.hstack((np.ones_like(size), size, bandwidth)))
        first = table.first_path
        hops = np.append(np.diff(table.first_link), 0)[first[:, :-1]]
        self._closeness = np.where(first[:, 1:] > first[:, :-1], 0.5**hops, 0)
        self._ends = network.links.copy()
        self._free = state_of(episode).free_capacity[0].copy()

    @abstractmethod
    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        """The placements, their joules, and what they leave, which is None at the last step.

        The first two are overwritten by the next call.
        """

    def prices_j(self, episode: Episode) -> np.ndarray:
        """What those joules include for each unit of `free_resources` that a placement takes."""
        return np.zeros(len(free_resources(state_of(episode))))

    def copy(self) -> Self:
        """An outlook for a copy of the episode."""
        return copy.copy(self)

    def _afterstates(
        self, episode: Episode, copies: np.ndarray, storage: np.ndarray, links: np.ndarray
    ) -> Afterstates:
        """``storage`` and ``links`` are what the later contents want of each."""
        network = self._network
        step = episode.steps_done
        own = np.zeros((3, len(network.nodes)))
        own[:, network.routers] = self._routers[step]
        near = self._routers[step, :2] @ self._closeness
        later, size, bandwidth = self._totals[step]
        ahead = Ahead._make((storage, links, *own, *near, later, size / later, bandwidth / later))
        of_nodes = np.empty((len(network.nodes), len(copies)), NODE)
        of_links = np.empty((len(network.links), len(copies)), LINK)
        weights = np.empty(len(network.nodes))
        maps = network.path_table, network.adjacency, self._ends
        _describe.call(
            *maps, state_of(episode), ahead, copies, self._free, of_nodes, of_links, weights
        )
        return Afterstates(_numbers(of_nodes), _numbers(of_links), weights[:, None])


class LagrangianAfterstates(AfterstateSource):
    """The candidates are cheapest with the prices paid, which also say what is wanted where."""

    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        state = state_of(episode)
        self._pricing = LagrangianHeuristic(episode.network, state, effort=1)
        self._found = new_shortlist(
            PRICED_CANDIDATES, len(episode.network.nodes), len(free_resources(state))
        )

    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        state = state_of(episode)
        found = self._found
        pricing = self._pricing
        count = pricing.shortlist(state, found)
        copies = found.copies[:count]
        cost_j = found.cost_j[:count]
        if episode.steps_left == 1:  # What it leaves is worth nothing.
            return copies, np.array([episode.cost(each) for each in copies]), None
        nodes = len(self._network.nodes)
        links = len(self._network.links)
        later_bytes = self._totals[episode.steps_done, 1]
        wanted = pricing.relaxed_usage(state) * (later_bytes / (later_bytes + episode.size_bytes))
        after = self._afterstates(episode, copies, wanted[:nodes], wanted[nodes : nodes + links])
        hops = np.zeros((2 * nodes + links, 1), np.float32)
        hops[: len(pricing.prices_hops), 0] = pricing.prices_hops
        prices = hops / (hops + _PRICE_HALVES)
        of_nodes = np.hstack((prices[:nodes], prices[nodes + links :]))
        # The more contents share a node, the better its price alone says what its room is worth.
        # So it does where flows are more than training has shown.
        trust = np.sqrt(after.nodes[:, :1, _MEAN_SIZE]) * min(
            1, 8 * after.nodes[0, 0, _SINGLE_FLOW]
        )
        weights = after.weights * trust
        return (
            copies,
            cost_j,
            Afterstates(
                _beside(after.nodes, of_nodes),
                _beside(after.links, prices[nodes : nodes + links]),
                weights,
            ),
        )

    def prices_j(self, episode: Episode) -> np.ndarray:
        return self._pricing.prices_j(state_of(episode))

    def copy(self) -> Self:
        other = super().copy()
        other._pricing = self._pricing.copy()  # noqa: SLF001
        return other


class PlainAfterstates(AfterstateSource):
    """That of version 1 policies: contents want what each would use if it were alone."""

    def __init__(self, episode: Episode) -> None:
        super().__init__(episode)
        network = episode.network
        state = first_state(episode.instance)
        table = network.path_table
        order = state.order[0, CONTENT_OF_STEP]
        nodes = len(network.nodes)
        found = new_shortlist(_WANTED, nodes)
        storage = np.zeros((len(order), nodes))
        links = np.zeros((len(order), len(network.links)))
        for step, content in enumerate(order.tolist()):
            count = _search.call(table, network.adjacency, state, 0, content, found)
            placements = found.copies[:count], found.cost_j[:count]
            _count_wanted.call(table, state, content, *placements, storage[step], links[step])
        self._wanted = _after(storage), _after(links)
        self._found = new_shortlist(CANDIDATES, nodes)

    def candidates(self, episode: Episode) -> tuple[np.ndarray, np.ndarray, Afterstates | None]:
        maps = (self._network.path_table, self._network.adjacency)
        found = self._found
        count = _search.call(*maps, state_of(episode), 0, current_content(episode), found)
        copies = found.copies[:count]
        cost_j = found.cost_j[:count]
        if episode.steps_left == 1:
            return copies, cost_j, None
        wanted = (part[episode.steps_done] for part in self._wanted)
        return copies, cost_j, self._afterstates(episode, copies, *wanted)


def _beside(features: np.ndarray, more: np.ndarray) -> np.ndarray:
    """``(places, states, features)``, with more that are the same in every state."""
    joined = np.empty((*features.shape[:2], features.shape[2] + more.shape[1]), np.float32)
    joined[:, :, : features.shape[2]] = features
    joined[:, :, features.shape[2] :] = more[:, None]
    return joined


def _numbers(records: np.ndarray) -> np.ndarray:
    return records.view(np.float32).reshape(*records.shape, records.itemsize // 4)


def _after(amounts: np.ndarray) -> np.ndarray:
    """Row ``i`` is the sum of the rows after ``i``. The last is left out."""
    return np.ascontiguousarray(np.cumsum(amounts[:0:-1], axis=0)[::-1])
