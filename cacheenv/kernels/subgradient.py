"""Finding prices, by gradient ascent on the bound that they give (Lagrangian relaxation).

Charge for storage and capacities instead of limiting them, and let each demand bid to be served
instead of requiring it. Each possible copy can then be judged alone: it is kept if what it earns
from the bids covers its price. The total is a lower bound for *any* prices, and at best the LP's.
Each round raises the prices whose constraints were overrun, and lowers the others.
"""

import numpy as np

from cacheenv.kernels.costs import copy_j, flow_j, miss_weight
from cacheenv.kernels.dual_state import DualState, ranks_within, toll_factors
from cacheenv.kernels.jit import inlined_kernel, kernel, unsigned
from cacheenv.kernels.paths import END_NODE, PathTable
from cacheenv.kernels.state import CONTENT_OF_STEP, State

SOFTNESS = 3.0  # A copy within this many steps of breaking even counts as partly kept.
_MOMENTUM, _MEMORY = 0.7, 0.9  # Of the running means of the excess and of its square.
_GROWTH = 0.1  # A step grows with its price, so that large prices are reached in few rounds.


@kernel
def subgradient_steps(
    table: PathTable, state: State, market: DualState, rates: np.ndarray
) -> tuple[float, int]:
    """A round for each rate, with steps of about that many hops, for the steps and the room left.

    Returns the best bound on those steps' joules at the prices before a round, and a round's work.
    """
    header = state.header[0]
    best = -np.inf
    work = 1
    for rate in rates:
        work = _add_tolls(table, state, market)
        byte_hops = _charge_for_room(table, state, market)
        softness = SOFTNESS * rate * market.typical[2]
        for step in range(header["step"], header["steps"]):
            earning, looked_at = _collect_bids(table, state, market, step)
            kept, margins = _keep_copies(state, market, step, earning, softness)
            offered = _serve(table, state, market, step, kept)
            byte_hops += state.size[0, state.order[0, CONTENT_OF_STEP, step]] * (offered + margins)
            work += looked_at
        _move_prices(table, state, market, rate)
        best = max(best, byte_hops)
    return best * header["hop_j_per_byte"], work


@kernel
def list_earnings(
    table: PathTable, state: State, market: DualState, rows: np.ndarray, margins: np.ndarray
) -> None:
    """A round's first half, where the caller keeps the copies: take what each earns off its margin.

    ``margins`` is ``(contents, nodes)``, in hops, and ``rows`` says where each step's content is.
    """
    _add_tolls(table, state, market)
    for step in range(len(rows)):
        for index in range(_collect_bids(table, state, market, step)[0]):
            node = market.nodes[index]
            margins[rows[step], node] -= market.earned[node]
            market.earned[node] = 0.0


@kernel
def answer_copies(
    table: PathTable,
    state: State,
    market: DualState,
    rows: np.ndarray,
    shares: np.ndarray,
    stored: np.ndarray,
    rate: float,
) -> float:
    """Its second half, given how far each copy is kept and the bytes that makes at each node.

    Returns the joules of the bound, apart from the copies' margins.
    """
    byte_hops = _charge_for_room(table, state, market)
    for node in range(len(stored)):
        market.excess[node] += stored[node]
    for step in range(len(rows)):
        kept = 0
        for node in range(len(stored)):
            if shares[rows[step], node] > 0:
                market.nodes[kept] = node
                market.share[node] = shares[rows[step], node]
                kept += 1
        size = state.size[0, state.order[0, CONTENT_OF_STEP, step]]
        byte_hops += size * _serve(table, state, market, step, kept)
    _move_prices(table, state, market, rate)
    return byte_hops * state.header[0]["hop_j_per_byte"]


@inlined_kernel
def _charge_for_room(table: PathTable, state: State, market: DualState) -> float:
    """Begin each excess at minus the room that is left, and return minus its worth."""
    nodes = state.free_storage.shape[1]
    byte_hops = 0.0
    for at in range(nodes + state.free_capacity.shape[1]):
        if at < nodes:
            market.excess[at] = -float(state.free_storage[0, at])
        else:
            unit = market.typical[0 if at - nodes < table.link_count else 1]
            market.excess[at] = -unit * state.free_capacity[0, at - nodes]
        byte_hops += market.price[at] * market.excess[at]
    return byte_hops


@inlined_kernel
def _move_prices(table: PathTable, state: State, market: DualState, rate: float) -> None:
    nodes = state.free_storage.shape[1]
    scale = market.typical[2]
    bids = nodes + state.free_capacity.shape[1]
    _spread_loads(table, market, nodes)
    for at in range(bids):
        _step(market, at, rate, scale if at < nodes else 1.0, np.inf)
    for demand in range(market.first[state.header[0]["step"]], len(market.flows)):
        most = market.flows[demand] * miss_weight(state, 0, market.router[demand])
        _step(market, bids + demand, rate, scale, most)


@inlined_kernel
def _add_tolls(table: PathTable, state: State, market: DualState) -> int:
    """Work out the toll and the width of each path that a bid could pay for. Returns the work."""
    ways = market.ways
    nodes = state.free_storage.shape[1]
    free = state.free_capacity[0]
    ways.reach[:] = 0
    for demand in range(market.first[state.header[0]["step"]], len(market.flows)):
        router = market.router[demand]
        bid = market.price[nodes + len(free) + demand]
        while ways.reach[router] < ways.hops.shape[1]:
            if ways.hops[router, ways.reach[router]] >= bid / market.flows[demand]:
                break
            ways.reach[router] += 1
    work = 0
    for router in range(len(ways.reach)):
        for k in range(ways.path.shape[1]):
            for rank in range(ways.reach[router]):
                path = ways.path[router, k, rank]
                toll = 0.0
                width = np.inf
                if path < 0:
                    continue
                start = table.first_link[path]
                stop = table.first_link[path + 1]
                for entry in range(unsigned(start), unsigned(stop)):
                    link = unsigned(table.links[entry])
                    toll = toll + market.price[unsigned(nodes) + link]
                    width = min(width, free[link])
                if (
                    len(free) > table.link_count
                    and not free[table.link_count + table.ends[path, END_NODE]]
                ):
                    width = 0.0
                ways.toll[router, k, rank] = toll
                ways.width[router, k, rank] = width
                work += 2 * (stop - start) + 8
    return work


@inlined_kernel
def _server_price(table: PathTable, state: State, market: DualState, node: int) -> float:
    if state.free_capacity.shape[1] == table.link_count:
        return 0.0
    return market.price[unsigned(state.free_storage.shape[1] + table.link_count + node)]


@inlined_kernel
def _collect_bids(table: PathTable, state: State, market: DualState, step: int) -> tuple[int, int]:
    """Credit each node with what a step's demands bid above the price of their best way to it.

    Returns how many nodes earn anything, which are listed in ``market.nodes``, and the work.
    """
    ways = market.ways
    cheapest = market.cheapest
    content = state.order[0, CONTENT_OF_STEP, step]
    bids = len(market.price) - len(market.flows)
    bandwidth = float(state.bandwidth[0, content])
    per_link, per_server = toll_factors(state, market, content)
    earning = work = 0
    for demand in range(market.first[step], market.first[step + 1]):
        router = unsigned(market.router[demand])
        flows = market.flows[demand]
        bid = market.price[bids + demand] / flows
        ranks = ranks_within(ways, router, bid)
        for rank in range(unsigned(ranks)):
            cheapest[rank] = np.inf
        for k in range(unsigned(ways.path.shape[1])):
            weight = ways.weight[router, k]
            toll = ways.toll[router, k]
            width = ways.width[router, k]
            for rank in range(unsigned(ranks)):
                hops = weight[rank] + per_link * toll[rank]
                fits = (width[rank] >= bandwidth) & (hops < cheapest[rank])
                cheapest[rank] = hops if fits else cheapest[rank]
        for rank in range(unsigned(ranks)):
            if cheapest[rank] < bid:
                node = unsigned(table.nearest[router, rank])
                gain = bid - cheapest[rank] - per_server * _server_price(table, state, market, node)
                if gain > 0:
                    if market.earned[node] == 0:
                        market.nodes[unsigned(earning)] = node
                        earning += 1
                    market.earned[node] += flows * gain
        work += ranks * (ways.path.shape[1] + 4) + 100
    return earning, work


@inlined_kernel
def _keep_copies(
    state: State, market: DualState, step: int, earning: int, softness: float
) -> tuple[int, float]:
    """Narrow the list to the copies that are kept. Returns how many, and their total margin."""
    content = state.order[0, CONTENT_OF_STEP, step]
    kept = 0
    margins = 0.0
    size = state.size[0, content]
    hop_j = flow_j(state, 0, content, 1.0)
    for index in range(unsigned(earning)):
        node = unsigned(market.nodes[index])
        margin = copy_j(state, 0, content, node) / hop_j + market.price[node] - market.earned[node]
        market.earned[node] = 0.0
        if margin < softness and state.free_storage[0, node] >= size:
            margins += min(margin, 0.0)
            market.share[node] = min(1.0, 0.5 - 0.5 * margin / softness)
            market.excess[node] += size * market.share[node]
            market.nodes[kept] = node
            kept += 1
    return kept, margins


@inlined_kernel
def _serve(table: PathTable, state: State, market: DualState, step: int, kept: int) -> float:
    """Send each demand's flows to every kept copy that its bid pays for. Returns the bids' sum."""
    ways = market.ways
    content = state.order[0, CONTENT_OF_STEP, step]
    offered = 0.0
    bids = len(market.price) - len(market.flows)
    bandwidth = float(state.bandwidth[0, content])
    servers = state.free_storage.shape[1] + table.link_count
    per_link, per_server = toll_factors(state, market, content)
    for demand in range(market.first[step], market.first[step + 1]):
        router = unsigned(market.router[demand])
        flows = market.flows[demand]
        served = 0.0
        for index in range(unsigned(kept)):
            node = market.nodes[index]
            rank = unsigned(ways.rank[router, node])
            if rank >= ways.reach[router]:
                continue
            least = np.inf
            best = 0
            for k in range(ways.path.shape[1]):
                hops = ways.weight[router, k, rank] + per_link * ways.toll[router, k, rank]
                if hops < least and ways.width[router, k, rank] >= bandwidth:
                    least = hops
                    best = k
            least += per_server * _server_price(table, state, market, node)
            if least * flows < market.price[bids + demand]:
                served += market.share[node]
                ways.load[router, best, rank] += flows * market.share[node] * bandwidth
                if servers < bids:
                    market.excess[servers + node] += flows * market.share[node] * market.typical[1]
        market.excess[bids + demand] = 1 - served
        offered += market.price[bids + demand]
    return offered


@inlined_kernel
def _spread_loads(table: PathTable, market: DualState, nodes: int) -> None:
    """Move each path's load to the excess of its links."""
    ways = market.ways
    for router in range(len(ways.reach)):
        for k in range(ways.path.shape[1]):
            for rank in range(ways.reach[router]):
                load = ways.load[router, k, rank]
                if load > 0:
                    path = ways.path[router, k, rank]
                    ways.load[router, k, rank] = 0.0
                    for entry in range(table.first_link[path], table.first_link[path + 1]):
                        market.excess[nodes + table.links[entry]] += load * market.typical[0]


@inlined_kernel
def _step(market: DualState, at: int, rate: float, scale: float, most: float) -> None:
    """Move one price as the Adam optimiser would, which makes the excess's unit irrelevant."""
    excess = market.excess[unsigned(at)]
    price = market.price[unsigned(at)]
    mean = _MOMENTUM * market.moments[0, unsigned(at)] + (1 - _MOMENTUM) * excess
    square = _MEMORY * market.moments[1, unsigned(at)] + (1 - _MEMORY) * excess * excess
    market.moments[0, unsigned(at)] = mean
    market.moments[1, unsigned(at)] = square
    price += rate * (scale + _GROWTH * price) * mean / (np.sqrt(square) + 1e-9)
    market.price[unsigned(at)] = min(max(price, 0.0), most)
