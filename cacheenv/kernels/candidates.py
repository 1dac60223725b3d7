"""Finding the cheapest placements of one content, without listing all subsets of the nodes.

The search is best-first. It takes the cheapest placement not yet expanded, and tries each node
flipped and each copy moved over one link. A copy that serves no flow is removed, which leaves the
routing as it is, so no two results differ only by waste.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inner_kernel, kernel
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.rng import draw
from cacheenv.kernels.state import State, energy, try_route

_SEEN = 2048  # Slots for the hashes of tried placements. A collision only costs a second try.


class Shortlist(NamedTuple):
    """The placements found, cheapest first.

    Attributes:
        copies: ``(count, nodes)``.
        energy_j: ``(count,)``, with any surcharge. Infinite where fewer were found.
        names: ``(count,)``, each placement's hash.
        expanded: ``(count,)``.
        seen: The hashes of placements tried.
        work: ``(2, nodes)``: the placement being expanded, and the copies that a trial used.
        useful: ``(nodes,)``, whether a copy fits there and can reach a request.
        surcharge: ``(2,)``: joules on top of the model's, per byte stored and per bit/s and link.
    """

    copies: np.ndarray
    energy_j: np.ndarray
    names: np.ndarray
    expanded: np.ndarray
    seen: np.ndarray
    work: np.ndarray
    useful: np.ndarray
    surcharge: np.ndarray


def new_shortlist(count: int, nodes: int) -> Shortlist:
    """Room for a search for ``count`` placements."""
    return Shortlist(
        np.zeros((count, nodes), bool),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.zeros(count, bool),
        np.zeros(_SEEN, np.int64),
        np.zeros((2, nodes), bool),
        np.zeros(nodes, bool),
        np.zeros(2),
    )


@kernel
def search(
    table: PathTable, graph: Adjacency, state: State, env: int, content: int, found: Shortlist
) -> int:
    """Fill ``found`` for one content, and return how many placements it holds.

    The cheapest always ends as a local optimum. Beyond that, the search stops after 16 tries for
    each placement wanted. Of two or more placements, one is the empty one.
    """
    bits, wanted = found.work[0], len(found.energy_j)
    for slot in range(_SEEN):
        found.seen[slot] = -1
    for slot in range(wanted):
        found.energy_j[slot], found.names[slot], found.expanded[slot] = np.inf, -1, True
    for node in range(len(bits)):
        bits[node] = found.useful[node] = False
        for router in range(len(table.origin_hops)):
            reaches = table.first_path[router, node] < table.first_path[router, node + 1]
            found.useful[node] |= reaches and state.requests[env, content, router] > 0
        found.useful[node] &= state.free_storage[env, node] >= state.size[env, content]

    empty_j = _consider(table, state, env, content, found, np.int64(0))
    name = 0
    for router in range(len(table.origin_hops)):  # A second start: a copy at each router.
        node = table.nearest[router, 0]
        if found.useful[node] and state.requests[env, content, router] > 0:
            bits[node] = True
            name ^= draw(0, node)
    _consider(table, state, env, content, found, name)

    tries = slot = 0
    while slot < wanted and (tries < 16 * wanted or not found.expanded[0]):
        if found.expanded[slot]:
            slot += 1
            continue
        found.expanded[slot] = True
        for node in range(len(bits)):
            bits[node] = found.copies[slot, node]
        tries += _expand(table, graph, state, env, content, found, found.names[slot])
        slot = 0

    count, has_empty = 0, wanted == 1
    for slot in range(wanted):
        count += found.energy_j[slot] < np.inf
        has_empty |= found.names[slot] == 0
    if not has_empty:
        found.energy_j[-1] = empty_j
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
    bits, tries = found.work[0], 0
    for node in range(len(bits)):
        if not found.useful[node]:
            continue
        bits[node] = not bits[node]
        flipped = name ^ draw(0, node)
        tries += _consider(table, state, env, content, found, flipped) >= 0
        if not bits[node]:
            for entry in range(graph.first[node], graph.first[node + 1]):
                other = graph.neighbours[entry]
                if found.useful[other] and not bits[other]:
                    bits[other] = True
                    moved = flipped ^ draw(0, other)
                    tries += _consider(table, state, env, content, found, moved) >= 0
                    bits[other] = False
        bits[node] = not bits[node]
    return tries


@inner_kernel
def _consider(
    table: PathTable, state: State, env: int, content: int, found: Shortlist, name: int
) -> float:
    """Route ``found.work[0]``, keep it if it is cheap enough, and return its cost or -1."""
    if found.seen[name % _SEEN] == name:
        return -1.0
    found.seen[name % _SEEN] = name
    hops, rows = try_route(table, state, env, content, found.work[0])
    used, trace = found.work[1], state.trace[env]
    name = copies = carried = 0
    for row in range(rows):
        path = trace[row, 0]
        node = table.ends[path, 1]
        carried += trace[row, 1] * (table.first_link[path + 1] - table.first_link[path])
        if not used[node]:
            used[node] = True
            name ^= draw(0, node)
            copies += 1
    energy_j = energy(state, env, content, copies, hops)
    energy_j += found.surcharge[0] * copies * state.size[env, content]
    energy_j += found.surcharge[1] * carried * state.bandwidth[env, content]

    slot = len(found.energy_j) - 1
    keep = energy_j < found.energy_j[slot] * (1 - 1e-12)
    for other in range(slot + 1 if keep else 0):
        keep &= found.names[other] != name
    if keep:
        while slot > 0 and energy_j < found.energy_j[slot - 1] * (1 - 1e-12):
            found.energy_j[slot], found.names[slot] = (
                found.energy_j[slot - 1],
                found.names[slot - 1],
            )
            found.expanded[slot] = found.expanded[slot - 1]
            for node in range(len(used)):
                found.copies[slot, node] = found.copies[slot - 1, node]
            slot -= 1
        found.energy_j[slot], found.names[slot], found.expanded[slot] = energy_j, name, False
        for node in range(len(used)):
            found.copies[slot, node] = used[node]
    for row in range(rows):
        used[table.ends[trace[row, 0], 1]] = False
    return energy_j
