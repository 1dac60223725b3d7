"""Each episode's candidate placements, with what a learner sees of them."""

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
LATER = 12  # How many of the next contents are tried for fit.

_PRICED = len(FEATURES)

REAL = FEATURES.index("real")

# The columns of `CandidateBatch.joules`.
COST = 0
FETCH_COST = 1
MULTIPLIER_COST = 2


class CandidateBatch(NamedTuple):
    """The candidates of a batch. All are zeros beforehand, and stay so where an episode has ended.

    Attributes:
        placements: ``(envs, count, nodes)``. Where there are fewer, the rest repeat the first.
        features: ``(envs, count, features)``, each in [0, 1].
        joules: ``(envs, count, 3)``: its cost, the part of that for fetches, and the prices due.
    """

    placements: np.ndarray
    features: np.ndarray
    joules: np.ndarray


@kernel
def list_candidates(
    table: PathTable,
    graph: Adjacency,
    state: State,
    prices_j: np.ndarray,
    wanted: np.ndarray,
    found: Shortlist,
    load: np.ndarray,
    out: CandidateBatch,
    first: int,
    stop: int,
) -> None:
    """List the episodes ``first:stop``. ``prices_j`` has a row for each, which may be empty.

    ``found`` and ``load``, a zero for each capacity, are scratch.
    """
    nodes = state.free_storage.shape[1]
    for env in range(first, stop):
        if state.header[env]["step"] == state.header[env]["steps"]:
            continue
        content = current(state, env)
        for at in range(prices_j.shape[1]):
            each = state.bandwidth[env, content] if at - nodes < table.link_count else 1
            found.charges_j[at] = prices_j[env, at] * (
                state.size[env, content] if at < nodes else each
            )
        for router in range(len(table.origin_hops)):
            found.start[table.nearest[router, 0]] = state.requests[env, content, router] > 0
        real = search(table, graph, state, env, content, found)
        for slot in range(len(found.copies)):
            for node in range(nodes):
                out.placements[env, slot, node] = found.copies[slot if slot < real else 0, node]
        least_j = np.inf
        hop_j = flow_j(state, env, content, 1.0)
        for slot in range(real):
            _describe(table, state, env, prices_j[env], wanted[env], load, out, slot)
            least_j = min(least_j, out.joules[env, slot, 0])
        for slot in range(real):
            row = out.features[env, slot]
            row[1] = squash((out.joules[env, slot, 0] - least_j) / hop_j, 5.0)
            if len(row) > _PRICED:
                row[_PRICED] = squash(max(found.cost_j[slot] - found.cost_j[0], 0.0) / hop_j, 2.0)


@inlined_kernel
def _describe(
    table: PathTable,
    state: State,
    env: int,
    prices_j: np.ndarray,
    wanted: np.ndarray,
    load: np.ndarray,
    out: CandidateBatch,
    slot: int,
) -> None:
    """All of one candidate but what it costs beyond the others."""
    content = current(state, env)
    copies = out.placements[env, slot]
    row = out.features[env, slot]
    size = state.size[env, content]
    bandwidth = state.bandwidth[env, content]
    weight, rows = try_route(table, state, env, content, copies)
    flows = served = local = 0
    for router in range(len(table.origin_hops)):
        flows += flow_count(state, env, content, router)
    for at in range(rows):
        path = state.path_flows[env, at, PATH]
        taken = state.path_flows[env, at, FLOWS]
        served += taken
        local += taken * (hops_of(table, path) == 0)
        take(table, path, -taken, bandwidth, load)

    storage = carried = tightest = 0.0
    hop_j = flow_j(state, env, content, 1.0)
    nodes = len(copies)
    for at in range(nodes + len(load)):
        is_node = at < nodes
        amount = size * copies[at] if is_node else load[at - nodes]
        if amount == 0:
            continue
        free = state.free_storage[env, at] if is_node else state.free_capacity[env, at - nodes]
        if is_node:
            storage += amount / free
        else:
            carried = carried + amount / free
            tightest = max(tightest, amount / free)
            load[at - nodes] = 0
        if len(prices_j):
            needs = state.size[env] if is_node else state.bandwidth[env]
            before = after = 1.0
            if at - nodes < table.link_count:
                before = _fit(state, env, needs, free)
                after = _fit(state, env, needs, free - amount)
            hops = prices_j[at] / hop_j
            sums = row[_PRICED + (2 if is_node else 8) :]
            sums[0] += hops * amount
            sums[1] += hops * amount * amount / free
            sums[2] += before - after
            sums[3] += hops * ((free - amount) * (1 - after) - free * (1 - before))
            each = size if is_node else bandwidth if at - nodes < table.link_count else 1
            sums[4] += amount / each * min(wanted[at] / free, 1.5) ** 2
            sums[5] += min(max(wanted[at] + 2 * amount - free, 0.0), 2 * amount) / each
            out.joules[env, slot, 2] += prices_j[at] * amount

    count, fetch_hops = count_copies(state, env, content, copies)
    out.joules[env, slot, 0] = placement_j(state, env, content, copies, weight)
    out.joules[env, slot, 1] = content_j(state, env, content, 0.0, fetch_hops)
    row[0] = 1.0
    row[2] = squash(count, 2.0)
    row[3] = 1 - served / flows
    row[4] = local / flows
    row[5] = squash(storage, 0.5)
    row[6] = squash(carried, 1.0)
    row[7] = tightest
    if len(prices_j):
        row[_PRICED + 1] = squash(fetch_hops, 15.0)
        for sums in (row[_PRICED + 2 :], row[_PRICED + 8 :]):
            sums[0], sums[1] = squash(sums[0], 5.0), squash(sums[1], 2.0)
            sums[2], sums[3] = squash(sums[2], 0.5), 0.5 + 0.5 * sums[3] / (abs(sums[3]) + 1)
            sums[4], sums[5] = squash(sums[4], 3.0), squash(sums[5], 5.0)


@inner_kernel
def _fit(state: State, env: int, needs: np.ndarray, free: int) -> float:
    """The share of what the next contents need that would each fit. After the last, 0."""
    header = state.header[env]
    total = 1e-9
    fitting = 0.0
    for step in range(header["step"] + 1, min(header["step"] + 1 + LATER, header["steps"])):
        need = needs[unsigned(state.order[env, CONTENT_OF_STEP, unsigned(step)])]
        total = total + need
        fitting = fitting + need * (need <= free)
    return fitting / total
