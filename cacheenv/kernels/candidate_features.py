"""Each episode's candidate placements, with the features that a learner sees of them.

`CandidateActions` describes each feature. A *resource* is a node's storage or a capacity, and
arrays over the resources have the nodes first. In a feature's name, a *price* is a resource's
Lagrange multiplier.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.candidates import Shortlist, search
from cacheenv.kernels.costs import content_j, count_copies, flow_j, placement_j
from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.observation import squash
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.routing import hops_of, take, try_route
from cacheenv.kernels.state import CONTENT_OF_STEP, FLOWS, PATH, State, current, flow_count

FEATURES = (
    "real",
    "extra_energy",
    "copies",
    "missed",
    "local",
    "storage_taken",
    "bandwidth_taken",
    "tightest_link",
)
"""The names of a candidate's features, in order."""

PRICE_FEATURES = (
    "extra_priced",
    "fetch_cost",
    "storage_price",
    "storage_price_rise",
    "storage_fit_lost",
    "storage_stranded",
    "storage_wanted",
    "storage_short",
    "flow_price",
    "flow_price_rise",
    "flow_fit_lost",
    "flow_stranded",
    "flow_wanted",
    "flow_short",
)
"""The names of the features that follow those where there are Lagrange multipliers."""

# The columns of `CandidateBatch.features`.
_COLUMNS = FEATURES + PRICE_FEATURES
REAL = _COLUMNS.index("real")
_EXTRA_ENERGY = _COLUMNS.index("extra_energy")
_COPIES = _COLUMNS.index("copies")
_MISSED = _COLUMNS.index("missed")
_LOCAL = _COLUMNS.index("local")
_STORAGE_TAKEN = _COLUMNS.index("storage_taken")
_BANDWIDTH_TAKEN = _COLUMNS.index("bandwidth_taken")
_TIGHTEST_LINK = _COLUMNS.index("tightest_link")
_EXTRA_PRICED = _COLUMNS.index("extra_priced")
_FETCH_HOPS = _COLUMNS.index("fetch_cost")
_STORAGE_GROUP = _COLUMNS.index("storage_price")
_FLOW_GROUP = _COLUMNS.index("flow_price")

# The columns within each of those two groups.
_PRICE, _PRICE_RISE, _FIT_LOST, _STRANDED, _WANTED, _SHORT = range(6)

_NEXT_CONTENTS = 12  # How many of the next contents are tried for fit.
_MOST_OVERUSE = 1.5  # The cap on a resource's relaxed usage, as a multiple of what is free.
_TINY = 1e-9  # Keeps a divisor above 0.

# The columns of `CandidateBatch.joules`.
COST = 0
FETCH_COST = 1
MULTIPLIER_COST = 2


class CandidateBatch(NamedTuple):
    """The candidates of a batch. All are zeros beforehand, and stay so where an episode has ended.

    Attributes:
        placements: ``(envs, count, nodes)``. Where there are fewer, the rest repeat the first.
        features: ``(envs, count, features)``, each in [0, 1]. REAL is 0 for those repeats.
        joules: ``(envs, count, 3)``: a candidate's COST, the FETCH_COST that is part of it, and its
            MULTIPLIER_COST, which is the sum of what it takes of each resource × its multiplier.
    """

    placements: np.ndarray
    features: np.ndarray
    joules: np.ndarray


@kernel
def list_candidates(
    table: PathTable,
    graph: Adjacency,
    state: State,
    multipliers_j: np.ndarray,
    relaxed_usage: np.ndarray,
    found: Shortlist,
    load: np.ndarray,
    out: CandidateBatch,
    first: int,
    stop: int,
) -> None:
    """Find the candidates for the current step of a range of episodes, and write their features.

    Args:
        table, graph: The candidate paths, and the network's adjacency lists.
        state: The batch.
        multipliers_j: ``(envs, resources)``, the Lagrange multipliers, in joules per byte, bit/s or
            flow. With no columns, candidates go by their cost alone, and have no PRICE_FEATURES.
        relaxed_usage: The same shape: how much of each resource the contents left would take in
            the Lagrangian relaxation.
        found: Working arrays for the search, with a charge for each column of ``multipliers_j``.
        load: ``(capacities,)``, working memory, which is zeros before and after.
        out: Gets the candidates.
        first, stop: The range of environments.
    """
    nodes = state.free_storage.shape[1]
    for env in range(first, stop):
        if state.header[env]["step"] == state.header[env]["steps"]:
            continue
        content = current(state, env)
        for at in range(multipliers_j.shape[1]):
            if at < nodes:
                amount = state.size[env, content]
            elif at - nodes < table.link_count:
                amount = state.bandwidth[env, content]
            else:
                amount = 1
            found.charges_j[at] = multipliers_j[env, at] * amount
        for router in range(len(table.origin_hops)):
            found.start[table.nearest[router, 0]] = state.requests[env, content, router] > 0
        count = search(table, graph, state, env, content, found)
        for slot in range(len(found.copies)):
            for node in range(nodes):
                out.placements[env, slot, node] = found.copies[slot if slot < count else 0, node]
        least_j = np.inf
        hop_j = flow_j(state, env, content, 1.0)
        for slot in range(count):
            _write_features(
                table, state, env, multipliers_j[env], relaxed_usage[env], load, out, slot
            )
            least_j = min(least_j, out.joules[env, slot, COST])
        for slot in range(count):
            row = out.features[env, slot]
            extra_hops = (out.joules[env, slot, COST] - least_j) / hop_j
            row[_EXTRA_ENERGY] = squash(extra_hops, half=5.0)
            if len(row) > _EXTRA_PRICED:
                extra_hops = max(found.cost_j[slot] - found.cost_j[0], 0.0) / hop_j
                row[_EXTRA_PRICED] = squash(extra_hops, half=2.0)


@inlined_kernel
def _write_features(
    table: PathTable,
    state: State,
    env: int,
    multipliers_j: np.ndarray,
    relaxed_usage: np.ndarray,
    load: np.ndarray,
    out: CandidateBatch,
    slot: int,
) -> None:
    """Write one candidate's joules and features, except the two that compare it with the others.

    Args:
        table: The candidate paths.
        state, env: The batch, and the episode's index in it.
        multipliers_j, relaxed_usage: The episode's rows of those arrays of `list_candidates`.
        load: ``(capacities,)``, working memory, which is zeros before and after.
        out, slot: The candidates, and this one's index among the episode's.
    """
    content = current(state, env)
    copies = out.placements[env, slot]
    row = out.features[env, slot]
    size = state.size[env, content]
    bandwidth = state.bandwidth[env, content]
    weight, rows = try_route(table, state, env, content, copies)
    flows = 0
    served = 0
    local = 0
    for router in range(len(table.origin_hops)):
        flows += flow_count(state, env, content, router)
    for at in range(rows):
        path = state.path_flows[env, at, PATH]
        taken = state.path_flows[env, at, FLOWS]
        served += taken
        local += taken * (hops_of(table, path) == 0)
        take(table, path, -taken, bandwidth, load)  # Giving back to zeros adds up the load.

    storage_taken = 0.0
    capacity_taken = 0.0
    tightest = 0.0
    hop_j = flow_j(state, env, content, 1.0)
    nodes = len(copies)
    for at in range(nodes + len(load)):
        is_node = at < nodes
        amount = size * copies[at] if is_node else load[at - nodes]
        if amount == 0:
            continue
        free = state.free_storage[env, at] if is_node else state.free_capacity[env, at - nodes]
        if is_node:
            storage_taken += amount / free
        else:
            capacity_taken += amount / free
            tightest = max(tightest, amount / free)
            load[at - nodes] = 0
        if len(multipliers_j):
            needs = state.size[env] if is_node else state.bandwidth[env]
            fit_before = fit_after = 1.0
            if at - nodes < table.link_count:
                fit_before = _share_that_fits(state, env, needs, free)
                fit_after = _share_that_fits(state, env, needs, free - amount)
            multiplier_hops = multipliers_j[at] / hop_j
            group = row[_STORAGE_GROUP if is_node else _FLOW_GROUP :]
            group[_PRICE] += multiplier_hops * amount
            group[_PRICE_RISE] += multiplier_hops * amount * amount / free
            group[_FIT_LOST] += fit_before - fit_after
            # A resource is stranded by the share of the next contents that do not fit into it.
            stranded = (free - amount) * (1 - fit_after) - free * (1 - fit_before)
            group[_STRANDED] += multiplier_hops * stranded
            # What one copy or one flow takes of this resource.
            unit = size if is_node else bandwidth if at - nodes < table.link_count else 1
            group[_WANTED] += amount / unit * min(relaxed_usage[at] / free, _MOST_OVERUSE) ** 2
            group[_SHORT] += min(max(relaxed_usage[at] + 2 * amount - free, 0.0), 2 * amount) / unit
            out.joules[env, slot, MULTIPLIER_COST] += multipliers_j[at] * amount

    count, fetch_hops = count_copies(state, env, content, copies)
    out.joules[env, slot, COST] = placement_j(state, env, content, copies, weight)
    out.joules[env, slot, FETCH_COST] = content_j(state, env, content, 0.0, fetch_hops)
    row[REAL] = 1.0
    row[_COPIES] = squash(count, half=2.0)
    row[_MISSED] = 1 - served / flows
    row[_LOCAL] = local / flows
    row[_STORAGE_TAKEN] = squash(storage_taken, half=0.5)
    row[_BANDWIDTH_TAKEN] = squash(capacity_taken, half=1.0)
    row[_TIGHTEST_LINK] = tightest
    if len(multipliers_j):
        row[_FETCH_HOPS] = squash(fetch_hops, half=15.0)
        for group in (row[_STORAGE_GROUP:], row[_FLOW_GROUP:]):
            group[_PRICE] = squash(group[_PRICE], half=5.0)
            group[_PRICE_RISE] = squash(group[_PRICE_RISE], half=2.0)
            group[_FIT_LOST] = squash(group[_FIT_LOST], half=0.5)
            # This one may be negative, so it is squashed by a softsign, with 0 at 0.5.
            group[_STRANDED] = 0.5 + 0.5 * group[_STRANDED] / (abs(group[_STRANDED]) + 1)
            group[_WANTED] = squash(group[_WANTED], half=3.0)
            group[_SHORT] = squash(group[_SHORT], half=5.0)


@inner_kernel
def _share_that_fits(state: State, env: int, needs: np.ndarray, free: int) -> float:
    """The share of the next contents that would each fit into ``free``, weighted by their needs.

    ``needs`` has each content's size, or its bandwidth. After the last content, the share is 0.
    """
    header = state.header[env]
    total = _TINY
    fitting = 0.0
    for step in range(
        header["step"] + 1, min(header["step"] + 1 + _NEXT_CONTENTS, header["steps"])
    ):
        need = needs[unsigned(state.order[env, CONTENT_OF_STEP, unsigned(step)])]
        total += need
        fitting += need * (need <= free)
    return fitting / total
