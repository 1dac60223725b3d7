"""Finding the cheapest placements of one content, without listing all subsets of the nodes.

This is a best-first local search. It takes the cheapest placement not yet expanded, and tries each
node flipped and each copy moved over one link. A copy that serves no flow is removed, which leaves
the routing as it is, so no two results differ only by an idle copy.

The agents' own local searches each return one solution. This one keeps the several best placements
that it meets, for a learner to choose among, and always routes by rules (6) and (7).
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.costs import missed_j, placement_j
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.paths import END_NODE, Adjacency, PathTable
from cacheenv.kernels.rng import draw
from cacheenv.kernels.routing import sum_over, try_route
from cacheenv.kernels.state import FLOWS, PATH, State

_SEEN_SLOTS = 2048  # For the hashes of tried placements. A collision only costs a second try.
_TRIES_PER_PLACEMENT = 10
_CLEARLY_LESS = 1 - 1e-12  # A factor by which equal costs keep their order, whatever the rounding.

# A placement's hash is the XOR of a random number for each of its nodes (Zobrist, 1970).
_HASH_KEY = 0  # Of the stream of those numbers.
_EMPTY_HASH = 0
_NO_HASH = -1

# The rows of `Shortlist.work`.
_TRIAL = 0
_USED = 1


class Shortlist(NamedTuple):
    """The placements that `search` finds, cheapest first, with its inputs and working arrays.

    Attributes:
        copies: ``(count, nodes)``, the result: true where each placement has a copy.
        cost_j: ``(count,)``, the result: each one's cost with any charges, or infinity where fewer
            were found.
        rows: ``(count,)``, each one's row in the next three arrays, which are never reordered.
        unsorted: ``(count, nodes)``, a placement's copies.
        hashes: ``(count,)``, its hash.
        expanded: ``(count,)``, whether its neighbours have been tried.
        seen: A hash table of the placements that have been tried.
        work: ``(2, nodes)``: the _TRIAL placement, and those of its copies that flows _USED.
        useful: ``(nodes,)``, whether a copy fits at the node and has a path to a request.
        charges_j: An input: the Lagrangian terms to add to a cost, for a copy at each node and then
            for a flow on each capacity. A node that charges infinity is left out. It may be empty.
        start: ``(nodes,)``, an input: the placement from which a search with charges begins.
    """

    copies: np.ndarray
    cost_j: np.ndarray
    rows: np.ndarray
    unsorted: np.ndarray
    hashes: np.ndarray
    expanded: np.ndarray
    seen: np.ndarray
    work: np.ndarray
    useful: np.ndarray
    charges_j: np.ndarray
    start: np.ndarray


def new_shortlist(count: int, nodes: int, charges: int = 0) -> Shortlist:
    """Allocate a search for ``count`` placements. ``charges`` is 0, or nodes + capacities."""
    return Shortlist(
        copies=np.zeros((count, nodes), bool),
        cost_j=np.zeros(count),
        rows=np.arange(count, dtype=np.uint64),
        unsorted=np.zeros((count, nodes), bool),
        hashes=np.zeros(count, np.int64),
        expanded=np.zeros(count, bool),
        seen=np.zeros(_SEEN_SLOTS, np.int64),
        work=np.zeros((2, nodes), bool),
        useful=np.zeros(nodes, bool),
        charges_j=np.zeros(charges),
        start=np.zeros(nodes, bool),
    )


@kernel
def search(
    table: PathTable, graph: Adjacency, state: State, env: int, content: int, found: Shortlist
) -> int:
    """Find the cheapest placements of one content, within the free storage and capacities.

    The cheapest always ends as a local optimum. Beyond that, the search stops after ten tries for
    each placement wanted. Of two or more placements, one is the empty one.

    Args:
        table, graph: The candidate paths, and the network's adjacency lists.
        state, env: The batch, and the episode's index in it. Nothing is placed.
        content: The content's index.
        found: Gets the placements. Its length is the number wanted.

    Returns:
        How many placements were found.
    """
    bits = found.work[_TRIAL]
    wanted = len(found.cost_j)
    is_charged = len(found.charges_j) > 0
    for slot in range(_SEEN_SLOTS):
        found.seen[slot] = _NO_HASH
    for slot in range(wanted):
        found.cost_j[slot] = np.inf
        found.hashes[slot] = _NO_HASH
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
    _insert(found, empty_j, _EMPTY_HASH)
    for router in range(len(table.origin_hops)):  # A second start: a copy at each router.
        node = table.nearest[router, 0]
        bits[node] = found.useful[node] and state.requests[env, content, router] > 0
    if is_charged:
        for node in range(len(bits)):
            bits[node] = found.useful[node] and found.start[node]
    _evaluate(table, state, env, content, found)

    tries = 0
    rank = 0
    while rank < wanted and (rank == 0 or tries < _TRIES_PER_PLACEMENT * wanted):
        row = found.rows[rank]
        rank += 1
        if not found.expanded[row]:
            found.expanded[row] = True
            for node in range(len(bits)):
                bits[node] = found.unsorted[row, node]
            tries += _expand(table, graph, state, env, content, found, found.hashes[row])
            rank = 0

    count = 0
    has_empty = wanted == 1
    while count < wanted and found.cost_j[count] < np.inf:
        has_empty |= found.hashes[found.rows[count]] == _EMPTY_HASH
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
    placement_hash: int,
) -> int:
    """Evaluate the neighbours of the placement ``found.work[_TRIAL]`` that have not been tried.

    Args:
        table, graph: The candidate paths, and the network's adjacency lists.
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        found: The search's arrays.
        placement_hash: The hash of that placement.

    Returns:
        How many neighbours were evaluated.
    """
    bits = found.work[_TRIAL]
    tries = 0
    for node in range(unsigned(len(bits))):
        if not found.useful[node]:
            continue
        bits[node] = not bits[node]
        flipped = placement_hash ^ draw(_HASH_KEY, node)
        first = graph.first[node]
        # The flip alone, and then, if it removed a copy, with one at each neighbour instead.
        for entry in range(first - 1, first if bits[node] else graph.first[node + unsigned(1)]):
            other = graph.neighbours[entry] if entry >= first else -1
            trial = flipped
            if other >= 0:
                if bits[other] or not found.useful[other]:
                    continue
                bits[other] = True
                trial ^= draw(_HASH_KEY, other)
            if found.seen[trial & (_SEEN_SLOTS - 1)] != trial:
                found.seen[trial & (_SEEN_SLOTS - 1)] = trial
                _evaluate(table, state, env, content, found)
                tries += 1
            if other >= 0:
                bits[other] = False
        bits[node] = not bits[node]
    return tries


@inlined_kernel
def _evaluate(table: PathTable, state: State, env: int, content: int, found: Shortlist) -> None:
    """Route the placement ``found.work[_TRIAL]``, and keep its used copies if cheap enough.

    Args:
        table: The candidate paths.
        state, env: The batch, and the episode's index in it.
        content: The content's index.
        found: The search's arrays.
    """
    weight, rows = try_route(table, state, env, content, found.work[_TRIAL])
    used = found.work[_USED]
    path_flows = state.path_flows[env]
    placement_hash = _EMPTY_HASH
    charged_j = 0.0
    for row in range(unsigned(rows)):
        path = unsigned(path_flows[row, PATH])
        node = unsigned(table.ends[path, END_NODE])
        placement_hash ^= 0 if used[node] else draw(_HASH_KEY, node)
        if len(found.charges_j):
            charged_j += 0.0 if used[node] else found.charges_j[node]
            charged_j += path_flows[row, FLOWS] * sum_over(
                table, path, found.charges_j[len(used) :]
            )
        used[node] = True
    cost_j = placement_j(state, env, content, used, weight) + charged_j
    if cost_j < found.cost_j[-1] * _CLEARLY_LESS:
        _insert(found, cost_j, placement_hash)
    for row in range(unsigned(rows)):
        used[unsigned(table.ends[unsigned(path_flows[row, PATH]), END_NODE])] = False


@inlined_kernel
def _insert(found: Shortlist, cost_j: float, placement_hash: int) -> None:
    """Insert the placement ``found.work[_USED]`` by its cost, if new, and drop the costliest."""
    known = False
    for other in range(unsigned(len(found.hashes))):
        known |= found.hashes[other] == placement_hash
    if known:
        return
    rank = unsigned(len(found.hashes) - 1)
    row = found.rows[rank]
    while rank and cost_j < found.cost_j[rank - unsigned(1)] * _CLEARLY_LESS:
        above = rank - unsigned(1)
        found.cost_j[rank] = found.cost_j[above]
        found.rows[rank] = found.rows[above]
        rank = above
    found.cost_j[rank] = cost_j
    found.rows[rank] = row
    found.hashes[row] = placement_hash
    found.expanded[row] = False
    for node in range(unsigned(found.work.shape[1])):
        found.unsorted[row, node] = found.work[_USED, node]
