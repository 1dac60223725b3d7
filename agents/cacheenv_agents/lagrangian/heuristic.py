"""The Lagrangian heuristic: place each content in turn where its cost plus prices is least."""

import numpy as np

from cacheenv import Instance
from cacheenv.engine import Multipliers, first_state
from cacheenv.kernels.candidates import Shortlist, search
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.state import CONTENT_OF_STEP, State
from cacheenv_agents.lagrangian.local_search import choose_copies
from cacheenv_agents.lagrangian.routing import commit_with_priced_routes

_choose_copies = Direct(choose_copies)
_commit_with_priced_routes = Direct(commit_with_priced_routes)
_search = Direct(search)


class LagrangianHeuristic(Multipliers):
    """Chooses each step's copies by an episode's multipliers.

    Call one of the three methods once in each step. Each renews the multipliers if that is due.
    """

    def copies(self, state: State) -> np.ndarray:
        """The ``(nodes,)`` mask of the current content's copies, under rules (6) and (7)."""
        copies, _ = self._choose(state, by_rules=True)
        return copies

    def shortlist(self, state: State, found: Shortlist) -> int:
        """Fill ``found`` with the placements whose cost plus prices is least, and count them.

        The search for candidates starts from the result of `copies`, and keeps to the nodes that
        the local search considered.
        """
        found.start[:], listed = self._choose(state, by_rules=True)
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        network = self.network
        nodes = len(found.start)
        found.charges_j[:] = self.prices_j(state)
        found.charges_j[:nodes] *= state.size[0, content]
        found.charges_j[nodes : nodes + len(network.links)] *= state.bandwidth[0, content]
        unlisted = np.ones(nodes, bool)
        unlisted[self.dual.node_list[:listed]] = False
        found.charges_j[:nodes][unlisted] = np.inf
        return _search.call(network.path_table, network.adjacency, state, 0, int(content), found)

    def step_with_priced_routes(self, state: State) -> np.ndarray:
        """Place the current content, route it by the prices, and advance ``state`` by a step.

        Returns:
            Rows of (content, path, flows).
        """
        content = state.order[0, CONTENT_OF_STEP, state.header["step"][0]]
        copies, listed = self._choose(state, by_rules=False)
        table = self.network.path_table
        rows = _commit_with_priced_routes.call(table, state, self.dual, copies, listed)
        return np.column_stack((np.full(rows, content), state.path_flows[0, :rows]))

    def _choose(self, state: State, by_rules: bool) -> tuple[np.ndarray, int]:
        """The local search's copies, and how many nodes it left in ``dual.node_list``."""
        self.renew(state)
        copies = np.zeros(state.free_storage.shape[1], bool)
        listed = _choose_copies.call(self.network.path_table, state, self.dual, by_rules, copies)
        return copies, listed


def routes_by_prices(instance: Instance, effort: float, deadline: float) -> np.ndarray:
    """A feasible solution of the ILP, in which the prices choose both the copies and the routes.

    Args:
        instance: The problem to solve.
        effort: Scales the iterations of the subgradient method.
        deadline: After this time on `clock.now`, the multipliers stay as they are.

    Returns:
        Rows of (content, path, flows). Each path ends at a copy.
    """
    state = first_state(instance)
    heuristic = LagrangianHeuristic(instance.network, state, effort, deadline)
    steps = range(state.header["steps"][0])
    return np.concatenate([heuristic.step_with_priced_routes(state) for _ in steps])
