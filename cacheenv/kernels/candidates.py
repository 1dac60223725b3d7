"""Finding the cheapest placements of one content, without listing all subsets of the nodes.

The search is best-first. It takes the cheapest placement not yet expanded, and tries each node
flipped and each copy moved over one link. A copy that serves no flow is removed, which leaves the
routing as it is, so no two results differ only by waste.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.costs import missed_j, placement_j
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import END_NODE, Adjacency, PathTable
from cacheenv.kernels.rng import draw
from cacheenv.kernels.routing import sum_over, try_route
from cacheenv.kernels.state import FLOWS, PATH, State

_SEEN = 2048  # Slots for the hashes of tried placements. A collision only costs a second try.
_TRIES = 10
_LESS = 1 - 1e-12  # Equal energies keep their order, whatever the rounding.


class Shortlist(NamedTuple):
    """The placements found, cheapest first.

    Attributes:
        copies: ``(count, nodes)``.
        cost_j: ``(count,)``, infinite where fewer were found.
        rows: ``(count,)``, where each is in the next three arrays, which are never reordered.
        unsorted, names, expanded: Its copies, its hash, and whether its neighbours were tried.
        seen: The hashes of placements tried.
        work: ``(2, nodes)``: the placement being expanded, and the copies that a trial used.
        useful: ``(nodes,)``, whether a copy fits there and can reach a request.
        charges_j: Empty, or what to add to a cost for a copy at each node, and then for a flow on
            each capacity. A node that charges infinity is left out.
        start: ``(nodes,)``, where a search with charges begins.
    """

    copies: np.ndarray
    cost_j: np.ndarray
    rows: np.ndarray
    unsorted: np.ndarray
    names: np.ndarray
    expanded: np.ndarray
    seen: np.ndarray
    work: np.ndarray
    useful: np.ndarray
    charges_j: np.ndarray
    start: np.ndarray


def new_shortlist(count: int, nodes: int, charges: int = 0) -> Shortlist:
    """Room for a search for ``count`` placements."""
    return Shortlist(
        np.zeros((count, nodes), bool),
        np.zeros(count),
        np.arange(count, dtype=np.uint64),
        np.zeros((count, nodes), bool),
        np.zeros(count, np.int64),
        np.zeros(count, bool),
        np.zeros(_SEEN, np.int64),
        np.zeros((2, nodes), bool),
        np.zeros(nodes, bool),
        np.zeros(charges),
        np.zeros(nodes, bool),
    )


@kernel
def search(
    table: PathTable, graph: Adjacency, state: State, env: int, content: int, found: Shortlist
) -> int:
    """Fill ``found`` for one content, and return how many placements it holds.

    The cheapest always ends as a local optimum. Beyond that, the search stops after ten tries for
    each placement wanted. Of two or more placements, one is the empty one.
    """
    bits = found.work[0]
    wanted = len(found.cost_j)
    is_charged = len(found.charges_j) > 0
    for slot in range(_SEEN):
        found.seen[slot] = -1
    for slot in range(wanted):
        found.cost_j[slot] = np.inf
        found.names[slot] = -1
        found.expanded[slot] = True
    for node in range(len(bits)):
        bits[node] = found.useful[node] = False
        if state.free_storage[env, node] < state.size[env, content]:
            continue
        if is_charged and found.charges_j[node] == np.inf:
            continue
        for router in range(len(table.origin_hops)):
            reaches = table.first_path[router, node] < table.first_path[router, node + 1]
            if reaches and state.requests[env, content, router] > 0:
                found.useful[node] = True
                break

    empty_j = missed_j(state, env, content)
    _insert(found, empty_j, 0)
    for router in range(len(table.origin_hops)):  # A second start: a copy at each router.
        node = table.nearest[router, 0]
        bits[node] = found.useful[node] and state.requests[env, content, router] > 0
    for node in range(len(bits) * is_charged):
        bits[node] = found.useful[node] and found.start[node]
    _consider(table, state, env, content, found)

    tries = rank = 0
    while rank < wanted and (rank == 0 or tries < _TRIES * wanted):
        row = found.rows[rank]
        rank += 1
        if not found.expanded[row]:
            found.expanded[row] = True
            for node in range(len(bits)):
                bits[node] = found.unsorted[row, node]
            tries += _expand(table, graph, state, env, content, found, found.names[row])
            rank = 0

    count = 0
    has_empty = wanted == 1
    while count < wanted and found.cost_j[count] < np.inf:
        has_empty |= found.names[found.rows[count]] == 0
        for node in range(len(bits)):
            found.copies[count, node] = found.unsorted[found.rows[count], node]
        count += 1
    if not has_empty:
        found.cost_j[-1] = empty_j
        for node in range(len(bits)):
            found.copies[-1, node] = False
    return count


@inner_kernel
def _expand(
    table: PathTable,
    graph: Adjacency,
    state: State,
    env: int,
    content: int,
    found: Shortlist,
    name: int,
) -> int:
    """Try the neighbours of the placement in ``found.work[0]``. Returns how many were new."""
    bits = found.work[0]
    tries = 0
    for node in range(unsigned(len(bits))):
        if not found.useful[node]:
            continue
        bits[node] = not bits[node]
        flipped = name ^ draw(0, node)
        first = graph.first[node]
        # The flip alone, and then, if it removed a copy, with one at each neighbour instead.
        for entry in range(first - 1, first if bits[node] else graph.first[node + unsigned(1)]):
            other = graph.neighbours[entry] if entry >= first else -1
            trial = flipped
            if other >= 0:
                if bits[other] or not found.useful[other]:
                    continue
                bits[other] = True
                trial ^= draw(0, other)
            if found.seen[trial & (_SEEN - 1)] != trial:
                found.seen[trial & (_SEEN - 1)] = trial
                _consider(table, state, env, content, found)
                tries += 1
            if other >= 0:
                bits[other] = False
        bits[node] = not bits[node]
    return tries


@inlined_kernel
def _consider(table: PathTable, state: State, env: int, content: int, found: Shortlist) -> float:
    """Route ``found.work[0]``, keep it if it is cheap enough, and return its cost."""
    weight, rows = try_route(table, state, env, content, found.work[0])
    used = found.work[1]
    path_flows = state.path_flows[env]
    name = 0
    charged_j = 0.0
    for row in range(unsigned(rows)):
        path = unsigned(path_flows[row, PATH])
        node = unsigned(table.ends[path, END_NODE])
        name ^= 0 if used[node] else draw(0, node)
        if len(found.charges_j):
            charged_j += 0.0 if used[node] else found.charges_j[node]
            charged_j += path_flows[row, FLOWS] * sum_over(
                table, path, found.charges_j[len(used) :]
            )
        used[node] = True
    cost_j = placement_j(state, env, content, used, weight) + charged_j
    if cost_j < found.cost_j[-1] * _LESS:
        _insert(found, cost_j, name)
    for row in range(unsigned(rows)):
        used[unsigned(table.ends[unsigned(path_flows[row, PATH]), END_NODE])] = False
    return cost_j


@inlined_kernel
def _insert(found: Shortlist, cost_j: float, name: int) -> None:
    """Put ``found.work[1]`` in its place, in the row of the dearest, unless it is there already."""
    known = False
    for other in range(unsigned(len(found.names))):
        known |= found.names[other] == name
    if known:
        return
    rank = unsigned(len(found.names) - 1)
    row = found.rows[rank]
    while rank and cost_j < found.cost_j[rank - unsigned(1)] * _LESS:
        above = rank - unsigned(1)
        found.cost_j[rank] = found.cost_j[above]
        found.rows[rank] = found.rows[above]
        rank = above
    found.cost_j[rank] = cost_j
    found.rows[rank] = row
    found.names[row] = name
    found.expanded[row] = False
    for node in range(unsigned(found.work.shape[1])):
        found.unsorted[row, node] = found.work[1, node]
