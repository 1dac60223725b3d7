"""Simulated annealing over a whole episode's placement (Kirkpatrick, Gelatt and Vecchi, 1983).

Unlike GSAC and the local searches, which place one content at a time, it minimises the total cost.
A move changes one content's copies, and often a later content's to make up for it. All contents
from the first of them on are then routed again by rules (6) and (7). Moves sweep the episode's
steps in order, so the capacity left by the earlier steps is at hand, and is not stored per step.
"""

import math
from typing import NamedTuple

import numpy as np

from cacheenv.kernels.costs import flow_j, miss_weight, path_weight, placement_j
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.rng import below, draw, uniform
from cacheenv.kernels.routing import hops_of, route
from cacheenv.kernels.state import CONTENT_OF_STEP, State, flow_count

_MOVES_PER_VISIT = 8  # The moves tried at one step before the sweep goes on to the next.
_CONTENTS_PER_WORK = 64  # Passing over this many contents takes as long as routing one.
_LESS = 1 - 1e-9  # A new best must fall below this share of the last, to ignore rounding.

# The kinds of move, as cumulative probabilities. Moving a copy is the commonest, since it keeps
# the number of copies, which the starting placement usually has right.
_EXCHANGE = 0.1  # Two contents exchange their placements.
_DROP = 0.25  # A copy is dropped.
_MERGE = 0.35  # One copy takes the place of two.
_MOVE = 0.65  # A copy moves.
_SPLIT = 0.75  # Two copies take the place of one. Beyond this, a copy is added.

_NEARBY = 0.7  # The chance that a moved copy goes to a neighbour, where its flows change least.
_PAIRED = 0.3  # The chance that a later content moves too, even if there is room for both.
_RELOCATED = 0.5  # The chance that a displaced copy goes to a neighbour, and is not just dropped.

# Which number of a move's random stream decides what.
_DRAW_NEXT_KEY = 0
_DRAW_KIND = 1
_DRAW_EXCHANGED = 2
_DRAW_DROPPED = 3
_DRAW_NEARBY = 4
_DRAW_ADDED = 5
_DRAW_PAIRED = 6
_DRAW_PARTNER = 7
_DRAW_RELOCATED = 8
_DRAW_ACCEPTANCE = 9
_DRAW_SECOND_NODE = 10
_DRAW_PARTNER_NODE = 11

# The rows of `AnnealingState.cost_j`. Its `free_capacity` has the first two.
_CURRENT = 0
_TRIAL = 1
_UNCAPACITATED = 2

# The columns of `AnnealingState.flips`.
_CONTENT = 0
_NODE = 1

_PROGRESS = np.dtype([("step", np.int64), ("now_j", np.float64), ("best_j", np.float64)])


class AnnealingState(NamedTuple):
    """The state of the annealing's Markov chain, which lasts from one call of `anneal` to the next.

    Attributes:
        copies, best: ``(contents, nodes)``, the current placement and the best so far.
        counts: ``(contents,)``, each content's number of copies.
        free_storage: ``(nodes,)``, the bytes left by all contents.
        free_capacity: ``(2, capacities)``: before the step being visited, and in a trial.
        cost_j: ``(3, contents)``: current, in a trial, and if capacities were unlimited.
        flips: Rows of (content, node) that the move being tried has changed.
        progress: One record: the step being visited, and the current and the best total cost.
    """

    copies: np.ndarray
    best: np.ndarray
    counts: np.ndarray
    free_storage: np.ndarray
    free_capacity: np.ndarray
    cost_j: np.ndarray
    flips: np.ndarray
    progress: np.ndarray


def new_annealing_state(cost_j: float, played: State, initial: State) -> AnnealingState:
    """A chain that starts from a finished episode's placement.

    Args:
        cost_j: That episode's cost.
        played, initial: Its states after the last step and before the first.
    """
    copies = played.copies[0]
    most_flips = 2 * copies.shape[1] + 8  # An exchange flips two bits a node, other moves a few.
    return AnnealingState(
        copies=copies.copy(),
        best=copies.copy(),
        counts=copies.sum(axis=1, dtype=np.int64),
        free_storage=played.free_storage[0].copy(),
        free_capacity=np.repeat(initial.free_capacity, 2, axis=0),
        cost_j=np.zeros((3, len(copies))),
        flips=np.zeros((most_flips, 2), np.int64),
        progress=np.array([(-1, cost_j, cost_j)], _PROGRESS),
    )


@kernel
def anneal(
    table: PathTable,
    graph: Adjacency,
    initial: State,
    chain: AnnealingState,
    temperature: float,
    work: int,
    key: int,
) -> None:
    """Try moves at one temperature.

    Args:
        table, graph: The network's candidate paths, and its nodes' neighbours.
        initial: The episode's state before its first step.
        chain: The annealing's state, which is changed in place.
        temperature: In hops: multiples of the energy of carrying the visited content over one link.
        work: It stops after routing about this many contents.
        key: Selects the random stream.
    """
    progress = chain.progress[0]
    order = initial.order[0, CONTENT_OF_STEP]
    before = chain.free_capacity[_CURRENT]
    if progress["step"] < 0:  # The first call.
        for content in order:
            chain.cost_j[_CURRENT, content] = _routed_j(table, initial, chain, content, before)
            chain.cost_j[_UNCAPACITATED, content] = _uncapacitated_j(table, initial, chain, content)
        progress["step"] = len(order)
    while work > 0:
        if progress["step"] == len(order):
            progress["step"] = 0
            for link in range(len(before)):
                before[link] = initial.free_capacity[0, link]
        step = progress["step"]
        temperature_j = flow_j(initial, 0, order[step], temperature)
        congestion_j = _congestion_j(chain, order, step)
        for _ in range(_MOVES_PER_VISIT):
            key = draw(key, _DRAW_NEXT_KEY)
            flips = _propose(graph, initial, chain, step, key)
            # The Metropolis rule, as a threshold on the rise in cost.
            allowed_j = -temperature_j * math.log(1 - uniform(key, _DRAW_ACCEPTANCE))
            accepted, routed = _accept_or_reject(
                table, initial, chain, step, flips, allowed_j, congestion_j
            )
            work -= routed + 1
            if accepted:
                congestion_j = _congestion_j(chain, order, step)
            else:
                for row in range(flips):  # Undo the move.
                    _flip(initial, chain, chain.flips[row, _CONTENT], chain.flips[row, _NODE], row)
        _routed_j(table, initial, chain, order[step], before)
        work -= (len(order) - step) // _CONTENTS_PER_WORK
        progress["step"] += 1


@inner_kernel
def _propose(graph: Adjacency, initial: State, chain: AnnealingState, step: int, key: int) -> int:
    """Apply one random move to the chain's copies.

    Args:
        graph, initial, chain: As `anneal` takes them.
        step: The step whose content moves.
        key: Selects the move's random stream.

    Returns:
        How many rows of ``chain.flips`` record the move.
    """
    order = initial.order[0, CONTENT_OF_STEP]
    nodes = chain.copies.shape[1]
    content = order[step]
    later = len(order) - step - 1
    kind = uniform(key, _DRAW_KIND)
    flips = 0
    if kind < _EXCHANGE and later:
        other = order[step + 1 + below(key, _DRAW_EXCHANGED, later)]
        for node in range(nodes):
            if chain.copies[content, node] != chain.copies[other, node]:
                flips = _flip(initial, chain, content, node, flips)
                flips = _flip(initial, chain, other, node, flips)
        return flips

    dropped = -1
    added = -1
    if kind < _SPLIT and chain.counts[content]:
        dropped = _random_copy(chain, content, draw(key, _DRAW_DROPPED))
        flips = _flip(initial, chain, content, dropped, flips)
    if kind > _DROP or dropped < 0:
        added = _random_neighbour(
            graph, dropped if uniform(key, _DRAW_NEARBY) < _NEARBY else -1, draw(key, _DRAW_ADDED)
        )
        if chain.copies[content, added] or added == dropped:
            return flips
        flips = _flip(initial, chain, content, added, flips)
    if added >= 0 and kind < _MERGE and chain.counts[content] > 1:
        second = _random_copy(chain, content, draw(key, _DRAW_SECOND_NODE))
        if second != added:
            flips = _flip(initial, chain, content, second, flips)
    if added >= 0 and dropped >= 0 and _MOVE < kind < _SPLIT:
        second = _random_neighbour(graph, dropped, draw(key, _DRAW_SECOND_NODE))
        if not chain.copies[content, second]:
            flips = _flip(initial, chain, content, second, flips)

    # A later content gives up its copy at the new node, or takes the place that was left.
    is_overfull = added >= 0 and chain.free_storage[added] < 0
    if later and (is_overfull or uniform(key, _DRAW_PAIRED) < _PAIRED):
        first = below(key, _DRAW_PARTNER, later)
        for offset in range(later):
            other = order[step + 1 + (first + offset) % later]
            if added >= 0 and not chain.copies[other, added]:
                continue
            if added >= 0:
                flips = _flip(initial, chain, other, added, flips)
            if dropped < 0 and uniform(key, _DRAW_RELOCATED) < _RELOCATED:
                dropped = _random_neighbour(graph, added, draw(key, _DRAW_PARTNER_NODE))
            if dropped >= 0 and not chain.copies[other, dropped]:
                flips = _flip(initial, chain, other, dropped, flips)
            break
    return flips


@inner_kernel
def _accept_or_reject(
    table: PathTable,
    initial: State,
    chain: AnnealingState,
    step: int,
    flips: int,
    allowed_j: float,
    congestion_j: float,
) -> tuple[bool, int]:
    """Evaluate the proposed move, and update the chain's costs if it is accepted.

    No content costs less than with unlimited capacities. The rise in cost starts from that lower
    bound and grows as each content is routed, so most moves are rejected before any routing.

    Args:
        table, initial, chain: As `anneal` takes them.
        step: The first step whose content has moved.
        flips: How many rows of ``chain.flips`` record the move.
        allowed_j: The largest rise in cost to accept.
        congestion_j: `_congestion_j` before the move.

    Returns:
        Whether the move is accepted, and how many contents were routed.
    """
    order = initial.order[0, CONTENT_OF_STEP]
    now_j = chain.cost_j[_CURRENT]
    trial_j = chain.cost_j[_TRIAL]
    uncapacitated_j = chain.cost_j[_UNCAPACITATED]
    for row in range(flips):
        if chain.free_storage[chain.flips[row, _NODE]] < 0:
            return False, 0
    if flips == 0:
        return False, 0
    first = chain.flips[0, _CONTENT]
    second = chain.flips[flips - 1, _CONTENT]
    first_was_j = uncapacitated_j[first]
    second_was_j = uncapacitated_j[second]
    uncapacitated_j[first] = _uncapacitated_j(table, initial, chain, first)
    rise_j = uncapacitated_j[first] - first_was_j - congestion_j
    if second != first:
        uncapacitated_j[second] = _uncapacitated_j(table, initial, chain, second)
        rise_j += uncapacitated_j[second] - second_was_j

    free = chain.free_capacity[_TRIAL]
    routed = 0
    for link in range(len(free) if rise_j <= allowed_j else 0):
        free[link] = chain.free_capacity[_CURRENT, link]
    for content in order[step:]:
        if rise_j > allowed_j:
            break
        trial_j[content] = uncapacitated_j[content]
        if chain.counts[content]:
            trial_j[content] = _routed_j(table, initial, chain, content, free)
            rise_j += trial_j[content] - uncapacitated_j[content]
            routed += 1
    if rise_j > allowed_j:
        uncapacitated_j[first] = first_was_j
        uncapacitated_j[second] = second_was_j
        return False, routed

    for content in order[step:]:
        now_j[content] = trial_j[content]
    progress = chain.progress[0]
    progress["now_j"] += rise_j
    if progress["now_j"] < progress["best_j"] * _LESS:
        progress["best_j"] = progress["now_j"]
        for content in range(len(order)):
            for node in range(chain.copies.shape[1]):
                chain.best[content, node] = chain.copies[content, node]
    return True, routed


@inner_kernel
def _flip(initial: State, chain: AnnealingState, content: int, node: int, row: int) -> int:
    """Add or remove one copy.

    Args:
        initial, chain: As `anneal` takes them.
        content, node: The copy.
        row: The row of ``chain.flips`` in which to record it.

    Returns:
        The next row.
    """
    change = -1 if chain.copies[content, node] else 1
    chain.copies[content, node] = change > 0
    chain.counts[content] += change
    chain.free_storage[node] -= change * initial.size[0, content]
    chain.flips[row, _CONTENT] = content
    chain.flips[row, _NODE] = node
    return row + 1


@inner_kernel
def _random_copy(chain: AnnealingState, content: int, random_bits: int) -> int:
    """The node of one of a content's copies, chosen uniformly."""
    skip = random_bits % chain.counts[content]
    for node in range(chain.copies.shape[1]):
        skip -= chain.copies[content, node]
        if skip < 0:
            return node
    return -1


@inner_kernel
def _random_neighbour(graph: Adjacency, node: int, random_bits: int) -> int:
    """A random neighbour of ``node``, or any node if it is -1 or has none."""
    if node < 0 or graph.first[node] == graph.first[node + 1]:
        return random_bits % (len(graph.first) - 1)
    return graph.neighbours[
        graph.first[node] + random_bits % (graph.first[node + 1] - graph.first[node])
    ]


@inlined_kernel
def _congestion_j(chain: AnnealingState, order: np.ndarray, step: int) -> float:
    """How much more the contents from ``step`` on cost than with unlimited capacities."""
    congestion_j = 0.0
    for content in order[step:]:
        congestion_j += chain.cost_j[_CURRENT, content] - chain.cost_j[_UNCAPACITATED, content]
    return congestion_j


@inner_kernel
def _routed_j(
    table: PathTable, initial: State, chain: AnnealingState, content: int, free: np.ndarray
) -> float:
    """A content's cost with the chain's copies, under rules (6) and (7).

    Args:
        table, initial, chain: As `anneal` takes them.
        content: The content to route.
        free: ``(capacities,)``, what is left of each. The content's flows are taken from it.
    """
    copies = chain.copies[content]
    weight = route(table, initial, 0, content, initial.requests[0, content], copies, free).weight
    return placement_j(initial, 0, content, copies, weight)


@inner_kernel
def _uncapacitated_j(
    table: PathTable, initial: State, chain: AnnealingState, content: int
) -> float:
    """A lower bound on a content's cost: every flow on its cheapest path to a copy, or missed."""
    weight = 0.0
    for router in range(len(table.origin_hops)):
        flows = flow_count(initial, 0, content, router)
        least = miss_weight(initial, 0, router)
        for rank in range(chain.copies.shape[1] if flows else 0):
            node = table.nearest[router, rank]
            if node >= 0 and chain.copies[content, node]:
                first = table.first_path[router, node]
                for path in range(first, table.first_path[router, node + 1]):
                    least = min(least, path_weight(initial, 0, path))
                if least <= hops_of(table, first):  # No farther copy can be cheaper.
                    break
        weight += flows * least
    return placement_j(initial, 0, content, chain.copies[content], weight)
