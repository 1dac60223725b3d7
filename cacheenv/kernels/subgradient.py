"""Lagrangian relaxation of the ILPs P1 and P2, and a projected subgradient method for its dual.

The relaxation (Geoffrion, 1974; Fisher, 1981). As in the paper, n is a content, a a router, e a
node, l a link and p a path. Here λ_na counts flows, so in multicast it is at most 1. These
constraints move into the objective:

    (3b)         the copies fit the free storage w_e                       multiplier μ_e ≥ 0
    (3c)         the flows fit the free bandwidth c_l                      multiplier ν_l ≥ 0
    (3f), (4c)   each of a demand's λ_na flows is served, or misses        multiplier u_na
    (added)      with service rates, node e serves at most M_e flows       multiplier σ_e ≥ 0

What stays is x_ne ∈ {0, 1}, and (3d) and (4b) in the tighter form Σ_p y_naep ≤ λ_na·x_ne. Each
possible copy is then a problem of its own, and the Lagrangian dual function is

    L = Σ_na λ_na·u_na − Σ_e μ_e·w_e − Σ_l ν_l·c_l − Σ_e σ_e·M_e + Σ_ne min(0, r_ne)

    r_ne  = α·s_n·T + μ_e·s_n − Σ_a λ_na·max(0, u_na − d_nae)     the copy's *reduced cost*
    d_nae = min_p (β·s_n·N_aep + b_n·Σ_{l in p} ν_l) + σ_e        a flow's least cost to the copy

The sum over a is the copy's *savings*. A copy that is not held adds the energy of its fetch to
α·s_n·T, and a path over the delay limit adds ``late_hops`` to N_aep. Misses have no term, because
u_na is kept between 0 and the cost of a miss. Copies that do not fit their node, and paths without
room for one flow, are left out. For any multipliers, L is a lower bound on the cost of the contents
not yet placed. Its maximum is the bound of the LP relaxation with the tighter (3d) and (4b).

The relaxed solution, which attains L, makes each copy with r_ne < 0, and sends all of a demand's
flows to every such copy with d_nae < u_na. So it may serve a demand several times, or not at all.
Its violations of the relaxed constraints are a subgradient of L.

Smoothing. That subgradient jumps whenever an r_ne changes sign, which makes the iterates
oscillate. So the direction is taken from fractional copies,

    x_ne = clip(1/2 − r_ne / (2·width), 0, 1)

whose flows count by the same fraction. The width shrinks with the step size. A copy without
savings stays at 0. L itself is never smoothed, so every iteration's value is a valid bound.

The update. Each multiplier m takes a step like Adam's (Kingma and Ba, 2015), and is then projected
onto its range. With g its subgradient, and the means exponential moving averages,

    m += step size × (scale + m/10) × mean(g) / √mean(g²)

`_update_multipliers` gives the scale, and `engine/multipliers.py` chooses the step sizes.

Units. The code holds multipliers and costs in hops of the content concerned, and L in byte-hops,
which β per byte turns into joules. `dual_state.py` gives the conversions, and defines *demand*,
*resource* and *rank*. In every kernel, ``table`` is the candidate paths, ``state`` a batch of one
episode, and ``dual`` its `DualState`. A ``step`` is a step of the episode, which places one
content, and not a step of the method.
"""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, miss_weight
from cacheenv.kernels.dual_state import (
    BYTES_PER_BPS,
    FIRST_MOMENT,
    MEAN_SIZE,
    SECOND_MOMENT,
    STEP_SCALE,
    DualState,
    price_factors,
    ranks_within,
)
from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import CONTENT_OF_STEP, State

SMOOTHING = 3.0  # The width of the smoothing is this × the step size × `STEP_SCALE`.

_FIRST_DECAY = 0.7  # Adam's β1.
_SECOND_DECAY = 0.9  # Adam's β2.
_EPSILON = 1e-9  # Adam's ε.
_STEP_GROWTH = 0.1  # A step grows with its multiplier, so large values take few iterations.

# "Work" estimates running time, in passes of an innermost loop. Callers budget iterations by it,
# since a clock would make their results differ from run to run.
_WORK_PER_LINK = 2
_WORK_PER_PATH = 8
_WORK_PER_RANK = 4
_WORK_PER_DEMAND = 100


@kernel
def subgradient_steps(
    table: PathTable, state: State, dual: DualState, step_sizes: np.ndarray
) -> tuple[float, int]:
    """Run the subgradient method for the contents not yet placed, and the resources still free.

    An iteration evaluates L and a smoothed subgradient, and then updates ``dual.multipliers``.

    Args:
        table, state, dual: The candidate paths, one episode, and its multipliers.
        step_sizes: ``(iterations,)``, in hops.

    Returns:
        The highest L of these iterations in joules, and the work of the last iteration. The
        multipliers are left as the last update made them, and not at those of the highest L.
    """
    header = state.header[0]
    best = -np.inf
    work = 1
    for step_size in step_sizes:
        work = _price_paths(table, state, dual)
        byte_hops = _resource_terms(table, state, dual)
        width = SMOOTHING * step_size * dual.scales[STEP_SCALE]
        for step in range(header["step"], header["steps"]):
            saving_nodes, content_work = _add_savings(table, state, dual, step)
            copies, copy_terms = _choose_copies(state, dual, step, saving_nodes, width)
            demand_terms = _assign_flows(table, state, dual, step, copies)
            size = state.size[0, state.order[0, CONTENT_OF_STEP, step]]
            byte_hops += size * (demand_terms + copy_terms)
            work += content_work
        _update_multipliers(table, state, dual, step_size)
        best = max(best, byte_hops)
    return best * header["hop_j_per_byte"], work


@kernel
def subtract_savings(
    table: PathTable, state: State, dual: DualState, rows: np.ndarray, reduced_costs: np.ndarray
) -> None:
    """Subtract every copy's savings from its cost, which leaves its reduced cost.

    This and `step_given_copies` are one iteration of `subgradient_steps`, split so that the caller
    can choose the copies in between. A timeline's bound does, since fetches link its epochs.

    Args:
        table, state, dual: The candidate paths, one episode before its first step, and its
            multipliers.
        rows: ``(steps,)``, the row of ``reduced_costs`` for each step's content.
        reduced_costs: ``(contents, nodes)``, in hops. On entry, each copy's cost plus μ.
    """
    _price_paths(table, state, dual)
    for step in range(len(rows)):
        saving_nodes, _ = _add_savings(table, state, dual, step)
        for index in range(saving_nodes):
            node = dual.node_list[index]
            reduced_costs[rows[step], node] -= dual.savings[node]
            dual.savings[node] = 0.0


@kernel
def step_given_copies(
    table: PathTable,
    state: State,
    dual: DualState,
    rows: np.ndarray,
    copy_fractions: np.ndarray,
    stored_bytes: np.ndarray,
    step_size: float,
) -> float:
    """Finish the iteration that `subtract_savings` began, with the copies that the caller chose.

    Args:
        table, state, dual, rows: The same as were passed to `subtract_savings`.
        copy_fractions: ``(contents, nodes)``, the smoothed x, from 0 to 1.
        stored_bytes: ``(nodes,)``, the storage that those fractions use.
        step_size: In hops.

    Returns:
        L before the update, in joules, without the copies' terms Σ min(0, r).
    """
    byte_hops = _resource_terms(table, state, dual)
    for node in range(len(stored_bytes)):
        dual.subgradient[node] += stored_bytes[node]
    for step in range(len(rows)):
        copies = 0
        for node in range(len(stored_bytes)):
            if copy_fractions[rows[step], node] > 0:
                dual.node_list[copies] = node
                dual.copy_fraction[node] = copy_fractions[rows[step], node]
                copies += 1
        size = state.size[0, state.order[0, CONTENT_OF_STEP, step]]
        byte_hops += size * _assign_flows(table, state, dual, step, copies)
    _update_multipliers(table, state, dual, step_size)
    return byte_hops * state.header[0]["hop_j_per_byte"]


@inlined_kernel
def _price_paths(table: PathTable, state: State, dual: DualState) -> int:
    """Set ``active_ranks``, and those paths' ``link_price`` and ``bottleneck_bps``.

    A node that is u hops or more from a router saves that demand nothing. So only the ranks nearer
    than the router's largest u are active.

    Returns:
        The work done, as the constants ``_WORK_PER_…`` count it.
    """
    paths = dual.paths
    nodes = state.free_storage.shape[1]
    free = state.free_capacity[0]
    paths.active_ranks[:] = 0
    for demand in range(dual.first_demand[state.header[0]["step"]], len(dual.flows)):
        router = dual.router[demand]
        multiplier = dual.multipliers[nodes + len(free) + demand]
        while paths.active_ranks[router] < paths.hops.shape[1]:
            if paths.hops[router, paths.active_ranks[router]] >= multiplier / dual.flows[demand]:
                break
            paths.active_ranks[router] += 1
    work = 0
    for router in range(len(paths.active_ranks)):
        for k in range(paths.path.shape[1]):
            for rank in range(paths.active_ranks[router]):
                path = paths.path[router, k, rank]
                link_price = 0.0
                bottleneck_bps = np.inf
                if path < 0:
                    continue
                start = table.first_link[path]
                stop = table.first_link[path + 1]
                for entry in range(unsigned(start), unsigned(stop)):
                    link = unsigned(table.links[entry])
                    link_price += dual.multipliers[unsigned(nodes) + link]
                    bottleneck_bps = min(bottleneck_bps, free[link])
                has_service_rates = len(free) > table.link_count
                if has_service_rates and not free[table.link_count + table.ends[path, END_NODE]]:
                    bottleneck_bps = 0.0
                paths.link_price[router, k, rank] = link_price
                paths.bottleneck_bps[router, k, rank] = bottleneck_bps
                work += _WORK_PER_LINK * (stop - start) + _WORK_PER_PATH
    return work


@inlined_kernel
def _resource_terms(table: PathTable, state: State, dual: DualState) -> float:
    """L's terms −Σ μ·w − Σ ν·c − Σ σ·M, in byte-hops.

    It also starts each resource's subgradient at minus the amount that is free, in bytes. The
    relaxed solution's usage is added to that afterwards.
    """
    nodes = state.free_storage.shape[1]
    byte_hops = 0.0
    for resource in range(nodes + state.free_capacity.shape[1]):
        if resource < nodes:
            dual.subgradient[resource] = -float(state.free_storage[0, resource])
        else:
            is_link = resource - nodes < table.link_count
            to_bytes = dual.scales[BYTES_PER_BPS if is_link else MEAN_SIZE]
            dual.subgradient[resource] = -to_bytes * state.free_capacity[0, resource - nodes]
        byte_hops += dual.multipliers[resource] * dual.subgradient[resource]
    return byte_hops


@inlined_kernel
def _add_savings(table: PathTable, state: State, dual: DualState, step: int) -> tuple[int, int]:
    """Set ``dual.savings`` to Σ_a λ·max(0, u − d) at each node, for one step's content.

    Returns:
        How many nodes have savings, which it lists in ``dual.node_list``, and the work.
    """
    paths = dual.paths
    least_hops = dual.least_hops
    content = state.order[0, CONTENT_OF_STEP, step]
    resources = len(dual.multipliers) - len(dual.flows)
    bandwidth = float(state.bandwidth[0, content])
    per_link, per_service = price_factors(state, dual, content)
    saving_nodes = 0
    work = 0
    for demand in range(dual.first_demand[step], dual.first_demand[step + 1]):
        router = unsigned(dual.router[demand])
        flows = dual.flows[demand]
        flow_value = dual.multipliers[resources + demand] / flows  # u, in hops.
        ranks = ranks_within(paths, router, flow_value)
        for rank in range(unsigned(ranks)):
            least_hops[rank] = np.inf
        for k in range(unsigned(paths.path.shape[1])):
            weight = paths.weight[router, k]
            link_price = paths.link_price[router, k]
            bottleneck_bps = paths.bottleneck_bps[router, k]
            for rank in range(unsigned(ranks)):
                hops = weight[rank] + per_link * link_price[rank]
                is_better = (bottleneck_bps[rank] >= bandwidth) & (hops < least_hops[rank])
                least_hops[rank] = hops if is_better else least_hops[rank]
        for rank in range(unsigned(ranks)):
            if least_hops[rank] < flow_value:
                node = unsigned(table.nearest[router, rank])
                service_hops = per_service * _service_price(table, state, dual, node)
                saving = flow_value - least_hops[rank] - service_hops
                if saving > 0:
                    if dual.savings[node] == 0:
                        dual.node_list[unsigned(saving_nodes)] = node
                        saving_nodes += 1
                    dual.savings[node] += flows * saving
        work += ranks * (paths.path.shape[1] + _WORK_PER_RANK) + _WORK_PER_DEMAND
    return saving_nodes, work


@inlined_kernel
def _choose_copies(
    state: State, dual: DualState, step: int, saving_nodes: int, width: float
) -> tuple[int, float]:
    """Set one content's smoothed x from its reduced costs, and add its storage to the subgradient.

    Args:
        state, dual: One episode, and its multipliers.
        step: The step that places the content.
        saving_nodes: How many nodes `_add_savings` listed. Their savings are reset to 0.
        width: In hops. x falls from 1 to 0 as the reduced cost goes from −width to +width.

    Returns:
        How many nodes have x > 0, to which it narrows ``dual.node_list``, and the content's terms
        Σ_e min(0, r) of L, in hops.
    """
    content = state.order[0, CONTENT_OF_STEP, step]
    copies = 0
    copy_terms = 0.0
    size = state.size[0, content]
    hop_j = flow_j(state, 0, content, 1.0)
    for index in range(unsigned(saving_nodes)):
        node = unsigned(dual.node_list[index])
        copy_hops = copy_j(state, 0, content, node) / hop_j
        reduced_cost = copy_hops + dual.multipliers[node] - dual.savings[node]
        dual.savings[node] = 0.0
        if reduced_cost < width and state.free_storage[0, node] >= size:
            copy_terms += min(reduced_cost, 0.0)
            dual.copy_fraction[node] = min(1.0, 0.5 - 0.5 * reduced_cost / width)
            dual.subgradient[node] += size * dual.copy_fraction[node]
            dual.node_list[copies] = node
            copies += 1
    return copies, copy_terms


@inlined_kernel
def _assign_flows(table: PathTable, state: State, dual: DualState, step: int, copies: int) -> float:
    """Set one content's y: each demand uses every copy with d < u, in that copy's fraction.

    That gives the demands' subgradients, and adds to the paths' loads and to the subgradients of
    the service rates.

    Args:
        table, state, dual: The candidate paths, one episode, and its multipliers.
        step: The step that places the content.
        copies: How many nodes of ``dual.node_list`` have a fraction of a copy.

    Returns:
        The content's terms Σ_a λ·u of L, in hops.
    """
    paths = dual.paths
    content = state.order[0, CONTENT_OF_STEP, step]
    demand_terms = 0.0
    resources = len(dual.multipliers) - len(dual.flows)
    bandwidth = float(state.bandwidth[0, content])
    first_service_rate = state.free_storage.shape[1] + table.link_count
    per_link, per_service = price_factors(state, dual, content)
    for demand in range(dual.first_demand[step], dual.first_demand[step + 1]):
        router = unsigned(dual.router[demand])
        flows = dual.flows[demand]
        served = 0.0
        for index in range(unsigned(copies)):
            node = dual.node_list[index]
            rank = unsigned(paths.rank[router, node])
            if rank >= paths.active_ranks[router]:
                continue
            least_hops = np.inf
            best_k = 0
            for k in range(paths.path.shape[1]):
                hops = paths.weight[router, k, rank] + per_link * paths.link_price[router, k, rank]
                if hops < least_hops and paths.bottleneck_bps[router, k, rank] >= bandwidth:
                    least_hops = hops
                    best_k = k
            least_hops += per_service * _service_price(table, state, dual, node)
            if least_hops * flows < dual.multipliers[resources + demand]:
                fraction = dual.copy_fraction[node]
                served += fraction
                paths.load_bps[router, best_k, rank] += flows * fraction * bandwidth
                if first_service_rate < resources:  # There are service rates.
                    used_bytes = flows * fraction * dual.scales[MEAN_SIZE]
                    dual.subgradient[first_service_rate + node] += used_bytes
        dual.subgradient[resources + demand] = 1 - served
        demand_terms += dual.multipliers[resources + demand]
    return demand_terms


@inlined_kernel
def _service_price(table: PathTable, state: State, dual: DualState, node: int) -> float:
    """The multiplier of a node's service rate, or 0 if the instance has no service rates."""
    if state.free_capacity.shape[1] == table.link_count:
        return 0.0
    return dual.multipliers[unsigned(state.free_storage.shape[1] + table.link_count + node)]


@inlined_kernel
def _update_multipliers(table: PathTable, state: State, dual: DualState, step_size: float) -> None:
    """Complete the links' subgradients, and step each resource's and remaining demand's multiplier.

    Storage and demand multipliers grow with a copy's cost and with a demand's flows, so their
    steps are scaled. A capacity's multiplier is paid by each flow, and stays at a few hops.
    """
    nodes = state.free_storage.shape[1]
    scale = dual.scales[STEP_SCALE]
    resources = nodes + state.free_capacity.shape[1]
    _add_link_loads(table, dual, nodes)
    for resource in range(resources):
        _adam_step(dual, resource, step_size, scale if resource < nodes else 1.0, np.inf)
    for demand in range(dual.first_demand[state.header[0]["step"]], len(dual.flows)):
        miss_hops = dual.flows[demand] * miss_weight(state, 0, dual.router[demand])
        _adam_step(dual, resources + demand, step_size, scale, miss_hops)


@inlined_kernel
def _add_link_loads(table: PathTable, dual: DualState, nodes: int) -> None:
    """Add each path's load to the subgradients of its links, and reset the load to 0."""
    paths = dual.paths
    for router in range(len(paths.active_ranks)):
        for k in range(paths.path.shape[1]):
            for rank in range(paths.active_ranks[router]):
                load_bps = paths.load_bps[router, k, rank]
                if load_bps > 0:
                    path = paths.path[router, k, rank]
                    paths.load_bps[router, k, rank] = 0.0
                    for entry in range(table.first_link[path], table.first_link[path + 1]):
                        link = table.links[entry]
                        dual.subgradient[nodes + link] += load_bps * dual.scales[BYTES_PER_BPS]


@inlined_kernel
def _adam_step(dual: DualState, index: int, step_size: float, scale: float, upper: float) -> None:
    """Move one multiplier up its subgradient, and project it onto [0, upper].

    As in Adam, the direction is the moving average of the subgradient over the root of that of its
    square. That is about 1 in size at most, whatever the subgradient's unit. Unlike Adam, there is
    no bias correction, and the step grows with the multiplier.

    Args:
        dual, index: The multipliers, and which of them to move.
        step_size, scale: Their product is the step from 0, in hops, for a direction of 1.
        upper: The multiplier's largest value, in hops.
    """
    at = unsigned(index)
    subgradient = dual.subgradient[at]
    multiplier = dual.multipliers[at]
    mean = _FIRST_DECAY * dual.moments[FIRST_MOMENT, at] + (1 - _FIRST_DECAY) * subgradient
    square = (
        _SECOND_DECAY * dual.moments[SECOND_MOMENT, at]
        + (1 - _SECOND_DECAY) * subgradient * subgradient
    )
    dual.moments[FIRST_MOMENT, at] = mean
    dual.moments[SECOND_MOMENT, at] = square
    length = step_size * (scale + _STEP_GROWTH * multiplier)
    multiplier += length * mean / (np.sqrt(square) + _EPSILON)
    dual.multipliers[at] = min(max(multiplier, 0.0), upper)
