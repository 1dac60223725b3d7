"""Placing each content by the prices."""

import numpy as np

from cacheenv import Instance
from cacheenv.engine import Multipliers, first_state
from cacheenv.kernels.candidates import Shortlist, search
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv_agents.lagrangian.local_search import choose
from cacheenv_agents.lagrangian.routing import commit

_choose = Direct(choose)
_commit = Direct(commit)
_search = Direct(search)


class LagrangianHeuristic(Multipliers):
    """Prices that choose each step's copies, and renew themselves on the way."""

    def copies(self, state: State) -> np.ndarray:
        """The current content's, for flows that go by the rules."""
        return self._chosen(state, True)[0]

    def shortlist(self, state: State, found: Shortlist) -> int:
        """Fill ``found`` with the placements whose cost plus prices is least. Returns how many."""
        found.start[:], count = self._chosen(state, True)
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        nodes = len(found.start)
        found.charges_j[:] = self.prices_j(state)
        found.charges_j[:nodes] *= state.size[0, content]
        found.charges_j[nodes : nodes + len(self.network.links)] *= state.bandwidth[0, content]
        unlisted = np.ones(nodes, bool)
        unlisted[self.market.nodes[:count]] = False
        found.charges_j[:nodes][unlisted] = np.inf
        maps = self.network.path_table, self.network.adjacency
        return _search.call(*maps, state, 0, int(content), found)

    def place_with_own_routes(self, state: State) -> np.ndarray:
        """Place and route the current content. Returns rows of (content, path, flows)."""
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        chosen = self._chosen(state, False)
        rows = _commit.call(self.network.path_table, state, self.market, *chosen)
        return np.column_stack((np.full(rows, content), state.path_flows[0, :rows]))

    def _chosen(self, state: State, by_rules: bool) -> tuple[np.ndarray, int]:
        self.renew(state)
        bits = np.zeros(state.free_storage.shape[1], bool)
        return bits, _choose.call(self.network.path_table, state, self.market, by_rules, bits)


def routes_by_prices(instance: Instance, effort: float, deadline: float) -> np.ndarray:
    """A whole solution with routes of its own, as rows of (content, path, flows)."""
    state = first_state(instance)
    pricing = LagrangianHeuristic(instance.network, state, effort, deadline)
    steps = range(state.header["steps"][0])
    return np.concatenate([pricing.place_with_own_routes(state) for _ in steps])
