"""Simulated annealing over a whole episode's placement.

A move changes one content's copies, and often a later content's in return. Everything from the
first of them on is routed again. Moves sweep the steps in order, so the bandwidth left by the
earlier steps is always at hand, and no copy of it is kept per step.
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

_MOVES_PER_VISIT = 8

# The kinds of move, as stretches of one uniform draw. Moving a copy is the commonest, since it
# keeps the number of copies, which a start usually has right.
_EXCHANGE = 0.1  # Up to here, two contents exchange their placements.
_DROP = 0.25  # Up to here, a copy is dropped.
_MERGE = 0.35  # One copy takes the place of two.
_MOVE = 0.65  # A copy moves.
_SPLIT = 0.75  # Two copies take the place of one. Beyond this, a copy is added.

_NEARBY = 0.7  # The chance that a moved copy goes to a neighbour, where its flows change least.
_IN_RETURN = 0.3  # The chance that a later content moves too, even if there is room for both.
_REHOMED = 0.5  # The chance that a content which makes way gets a neighbour, and not nothing.

_PROGRESS = np.dtype([("step", np.int64), ("now_j", np.float64), ("best_j", np.float64)])


class Walk(NamedTuple):
    """Where the search stands.

    Attributes:
        copies, best: ``(contents, nodes)``, the placement now and the best so far.
        counts: ``(contents,)``, the copies of each.
        free_storage: ``(nodes,)``, after all contents.
        free_capacity: ``(2, links)``: before the step being visited, and in a trial.
        cost_j: ``(3, contents)``: now, in a trial, and on links without a limit.
        flips: Rows of (content, node) that the move being tried has changed.
        progress: One record: the step being visited, and the total energy now and at best.
    """

    copies: np.ndarray
    best: np.ndarray
    counts: np.ndarray
    free_storage: np.ndarray
    free_capacity: np.ndarray
    cost_j: np.ndarray
    flips: np.ndarray
    progress: np.ndarray


def new_annealing_state(cost_j: float, played: State, empty: State) -> Walk:
    """A walk that starts from a finished episode."""
    copies = played.copies[0]
    return Walk(
        copies.copy(),
        copies.copy(),
        copies.sum(axis=1, dtype=np.int64),
        played.free_storage[0].copy(),
        np.repeat(empty.free_capacity, 2, axis=0),
        np.zeros((3, len(copies))),
        np.zeros((2 * copies.shape[1] + 8, 2), np.int64),
        np.array([(-1, cost_j, cost_j)], _PROGRESS),
    )


@kernel
def anneal(
    table: PathTable,
    graph: Adjacency,
    empty: State,
    walk: Walk,
    temperature: float,
    work: int,
    key: int,
) -> None:
    """Try moves at one temperature, until about ``work`` contents have been routed."""
    at = walk.progress[0]
    order = empty.order[0, CONTENT_OF_STEP]
    before = walk.free_capacity[0]
    if at["step"] < 0:
        for content in order:
            walk.cost_j[0, content] = _routed_j(table, empty, walk, content, before)
            walk.cost_j[2, content] = _unlimited_j(table, empty, walk, content)
        at["step"] = len(order)
    while work > 0:
        if at["step"] == len(order):
            at["step"] = 0
            for link in range(len(before)):
                before[link] = empty.free_capacity[0, link]
        step = at["step"]
        heat_j = flow_j(empty, 0, order[step], temperature)
        excess_j = _excess_j(walk, order, step)
        for _ in range(_MOVES_PER_VISIT):
            key = draw(key, 0)
            flips = _propose(graph, empty, walk, step, key)
            allowed_j = -heat_j * math.log(1 - uniform(key, 9))
            accepted, routed = _judge(table, empty, walk, step, flips, allowed_j, excess_j)
            work -= routed + 1
            if accepted:
                excess_j = _excess_j(walk, order, step)
            else:
                for row in range(flips):
                    _flip(empty, walk, walk.flips[row, 0], walk.flips[row, 1], row)
        _routed_j(table, empty, walk, order[step], before)
        work -= (len(order) - step) // 64
        at["step"] += 1


@inner_kernel
def _propose(graph: Adjacency, empty: State, walk: Walk, step: int, key: int) -> int:
    """Change the walk's copies by one random move, and return how many bits that flipped."""
    order = empty.order[0, CONTENT_OF_STEP]
    nodes = walk.copies.shape[1]
    content = order[step]
    later = len(order) - step - 1
    kind = uniform(key, 1)
    flips = 0
    if kind < _EXCHANGE and later:
        other = order[step + 1 + below(key, 2, later)]
        for node in range(nodes):
            if walk.copies[content, node] != walk.copies[other, node]:
                flips = _flip(empty, walk, content, node, flips)
                flips = _flip(empty, walk, other, node, flips)
        return flips

    dropped = added = -1
    if kind < _SPLIT and walk.counts[content]:
        dropped = _some_copy(walk, content, draw(key, 3))
        flips = _flip(empty, walk, content, dropped, flips)
    if kind > _DROP or dropped < 0:
        added = _near(graph, dropped if uniform(key, 4) < _NEARBY else -1, draw(key, 5))
        if walk.copies[content, added] or added == dropped:
            return flips
        flips = _flip(empty, walk, content, added, flips)
    if added >= 0 and kind < _MERGE and walk.counts[content] > 1:
        second = _some_copy(walk, content, draw(key, 10))
        if second != added:
            flips = _flip(empty, walk, content, second, flips)
    if added >= 0 and dropped >= 0 and _MOVE < kind < _SPLIT:
        second = _near(graph, dropped, draw(key, 10))
        if not walk.copies[content, second]:
            flips = _flip(empty, walk, content, second, flips)

    # A later content makes way at the new node, or takes the place that was left.
    crowded = added >= 0 and walk.free_storage[added] < 0
    if later and (crowded or uniform(key, 6) < _IN_RETURN):
        first = below(key, 7, later)
        for offset in range(later):
            other = order[step + 1 + (first + offset) % later]
            if added >= 0 and not walk.copies[other, added]:
                continue
            if added >= 0:
                flips = _flip(empty, walk, other, added, flips)
            if dropped < 0 and uniform(key, 8) < _REHOMED:
                dropped = _near(graph, added, draw(key, 11))
            if dropped >= 0 and not walk.copies[other, dropped]:
                flips = _flip(empty, walk, other, dropped, flips)
            break
    return flips


@inner_kernel
def _judge(
    table: PathTable,
    empty: State,
    walk: Walk,
    step: int,
    flips: int,
    allowed_j: float,
    excess_j: float,
) -> tuple[bool, int]:
    """Keep the move if it costs at most ``allowed_j`` more. Returns that, and the work done.

    No content can cost less than on unlimited links, so most moves fail before any routing.
    ``excess_j`` is what the steps from here on now cost above that.
    """
    order = empty.order[0, CONTENT_OF_STEP]
    now_j = walk.cost_j[0]
    trial_j = walk.cost_j[1]
    for row in range(flips):
        if walk.free_storage[walk.flips[row, 1]] < 0:
            return False, 0
    if flips == 0:
        return False, 0
    first = walk.flips[0, 0]
    second = walk.flips[flips - 1, 0]
    kept = walk.cost_j[2, first], walk.cost_j[2, second]
    walk.cost_j[2, first] = _unlimited_j(table, empty, walk, first)
    rise_j = walk.cost_j[2, first] - kept[0] - excess_j
    if second != first:
        walk.cost_j[2, second] = _unlimited_j(table, empty, walk, second)
        rise_j += walk.cost_j[2, second] - kept[1]

    free = walk.free_capacity[1]
    routed = 0
    for link in range(len(free) if rise_j <= allowed_j else 0):
        free[link] = walk.free_capacity[0, link]
    for content in order[step:]:
        if rise_j > allowed_j:
            break
        trial_j[content] = walk.cost_j[2, content]
        if walk.counts[content]:
            trial_j[content] = _routed_j(table, empty, walk, content, free)
            rise_j += trial_j[content] - walk.cost_j[2, content]
            routed += 1
    if rise_j > allowed_j:
        walk.cost_j[2, first], walk.cost_j[2, second] = kept
        return False, routed

    for content in order[step:]:
        now_j[content] = trial_j[content]
    at = walk.progress[0]
    at["now_j"] += rise_j
    if at["now_j"] < at["best_j"] * (1 - 1e-9):
        at["best_j"] = at["now_j"]
        for content in range(len(order)):
            for node in range(walk.copies.shape[1]):
                walk.best[content, node] = walk.copies[content, node]
    return True, routed


@inner_kernel
def _flip(empty: State, walk: Walk, content: int, node: int, row: int) -> int:
    """Add or remove a copy, note that in ``row`` of the flips, and return the next row."""
    change = -1 if walk.copies[content, node] else 1
    walk.copies[content, node] = change > 0
    walk.counts[content] += change
    walk.free_storage[node] -= change * empty.size[0, content]
    walk.flips[row, 0] = content
    walk.flips[row, 1] = node
    return row + 1


@inner_kernel
def _some_copy(walk: Walk, content: int, chance: int) -> int:
    skip = chance % walk.counts[content]
    for node in range(walk.copies.shape[1]):
        skip -= walk.copies[content, node]
        if skip < 0:
            return node
    return -1


@inner_kernel
def _near(graph: Adjacency, node: int, chance: int) -> int:
    """A random neighbour of ``node``, or any node if it is -1 or has none."""
    if node < 0 or graph.first[node] == graph.first[node + 1]:
        return chance % (len(graph.first) - 1)
    return graph.neighbours[
        graph.first[node] + chance % (graph.first[node + 1] - graph.first[node])
    ]


@inlined_kernel
def _excess_j(walk: Walk, order: np.ndarray, step: int) -> float:
    excess_j = 0.0
    for content in order[step:]:
        excess_j += walk.cost_j[0, content] - walk.cost_j[2, content]
    return excess_j


@inner_kernel
def _routed_j(table: PathTable, empty: State, walk: Walk, content: int, free: np.ndarray) -> float:
    copies = walk.copies[content]
    weight = route(table, empty, 0, content, empty.requests[0, content], copies, free)[0]
    return placement_j(empty, 0, content, copies, weight)


@inner_kernel
def _unlimited_j(table: PathTable, empty: State, walk: Walk, content: int) -> float:
    """A floor under a content's energy: every flow on the lightest way that its copies offer."""
    weight = 0.0
    for router in range(len(table.origin_hops)):
        flows = flow_count(empty, 0, content, router)
        least = miss_weight(empty, 0, router)
        for rank in range(walk.copies.shape[1] if flows else 0):
            node = table.nearest[router, rank]
            if node >= 0 and walk.copies[content, node]:
                first = table.first_path[router, node]
                for path in range(first, table.first_path[router, node + 1]):
                    least = min(least, path_weight(empty, 0, path))
                if least <= hops_of(table, first):  # No farther copy can be lighter.
                    break
        weight += flows * least
    return placement_j(empty, 0, content, walk.copies[content], weight)
