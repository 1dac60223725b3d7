"""Lagrange multipliers of the links and the service rates, and the costs of paths with them.

Each is in hops of a typical flow. It takes one subgradient step an epoch, on the load that the
epoch's flows put on its capacity or were refused by it.
"""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.paths import END_NODE
from cacheenv.kernels.reactive.caches import Caches, flow_weight, local_path
from cacheenv.kernels.routing import link_entries

_TARGET_LOAD = 0.9  # Of a capacity, since the flows that come cannot be foreseen.
_STEP_SIZE = 0.06  # In misses, for a load that is a whole capacity above its target.
_EARLY_EPOCHS = 6  # The steps of about so many first epochs are larger.
_MOST_MISSES = 4  # No multiplier grows beyond the cost of so many.
_MOST_SCARCITY = 3.0

TRAFFIC = np.dtype(
    [
        ("flows", np.float64),  # So far, with their bytes and their bit/s together.
        ("bytes", np.float64),
        ("bandwidth", np.float64),
        ("is_congested", np.bool_),  # Whether any multiplier is above 0.
    ],
    align=True,
)


class Congestion(NamedTuple):
    """The multipliers, and what they make of the distances.

    Attributes:
        multipliers, load: For each capacity: its multiplier, and its load in this epoch.
        traffic: ``(1,)`` of TRAFFIC, which says what a typical flow is.
        hops, penalty, width: ``(nodes, routers)``, of the best path for a typical flow: its weight,
            the sum of its links' multipliers, and their least capacity. Without a path the weight
            is infinite.
        miss_hops: ``(routers,)``, the weight of a plain miss.
    """

    multipliers: np.ndarray
    load: np.ndarray
    traffic: np.ndarray
    hops: np.ndarray
    penalty: np.ndarray
    width: np.ndarray
    miss_hops: np.ndarray


def new_congestion(caches: Caches) -> Congestion:
    """No congestion. `update_distances` must be called before it is used."""
    shape = len(caches.nodes), len(caches.router_nodes)
    return Congestion(
        multipliers=np.zeros(len(caches.capacity)),
        load=np.zeros(len(caches.capacity)),
        traffic=np.zeros(1, TRAFFIC),
        hops=np.zeros(shape),
        penalty=np.zeros(shape),
        width=np.zeros(shape),
        miss_hops=np.zeros(len(caches.router_nodes)),
    )


@inlined_kernel
def count_flow(congestion: Congestion, content: Any) -> None:
    """Let a flow of a content, given its record in the log, count toward the typical one."""
    traffic = congestion.traffic[0]
    traffic["flows"] += 1
    traffic["bytes"] += content["size"]
    traffic["bandwidth"] += content["bandwidth"]


@inlined_kernel
def scale_factors(congestion: Congestion, content: Any) -> tuple[float, float]:
    """How many times a link's multiplier, and a service rate's, a flow of a content is charged."""
    traffic = congestion.traffic[0]
    size = traffic["bytes"] / content["size"]
    return size * content["bandwidth"] / traffic["bandwidth"], size / traffic["flows"]


@inlined_kernel
def service_multiplier(congestion: Congestion, caches: Caches, node: int) -> float:
    """That of a node's service rate, or 0 if there are none."""
    links = caches.table.link_count
    return congestion.multipliers[links + node] if len(caches.capacity) > links else 0.0


@inlined_kernel
def path_penalty(congestion: Congestion, caches: Caches, path: int, content: Any) -> float:
    """The hops that a flow of a content is charged now for the capacities on a path."""
    traffic = congestion.traffic[0]
    if not traffic["is_congested"]:
        return 0.0
    per_link, per_server = scale_factors(congestion, content)
    penalty = 0.0
    start, stop = link_entries(caches.table, path)
    for entry in range(start, stop):
        link = unsigned(caches.table.links[entry])
        if congestion.multipliers[link]:
            scarcity = _scarcity(caches, link, traffic["bandwidth"] / traffic["flows"])
            penalty += per_link * congestion.multipliers[link] * scarcity
    server = caches.table.link_count + caches.table.ends[path, END_NODE]
    if server < len(caches.capacity) and congestion.multipliers[server]:
        penalty += per_server * congestion.multipliers[server] * _scarcity(caches, server, 1.0)
    return penalty


@inlined_kernel
def _scarcity(caches: Caches, at: int, per_flow: float) -> float:
    """A factor for a capacity's multiplier: 1 if it is used just as fast as the epoch passes.

    It rises by a half for each standard deviation of the load to come by which the use is ahead of
    that, and falls likewise. A typical flow takes ``per_flow`` of the capacity.
    """
    clock = caches.clock[0]
    due = max(clock["epoch"] + 1 - clock["now_s"] / caches.log.epoch_s, 0.0) * caches.capacity[at]
    deviations = (due - caches.free_capacity[at]) / np.sqrt(due * per_flow + 1e-9)
    return min(max(1 + deviations / 2, 0.0), _MOST_SCARCITY)


@inlined_kernel
def add_load(
    congestion: Congestion, caches: Caches, path: int, bandwidth: int, refused: bool
) -> None:
    """Add a flow to the load on its path, or if it was ``refused``, on the capacities at fault.

    Args:
        congestion, caches: The state.
        path, bandwidth: The flow's.
        refused: Whether the flow would have taken this path, but found no room.
    """
    start, stop = link_entries(caches.table, path)
    for entry in range(start, stop):
        link = unsigned(caches.table.links[entry])
        if not refused or caches.free_capacity[link] < bandwidth <= caches.capacity[link]:
            congestion.load[link] += bandwidth
    server = caches.table.link_count + caches.table.ends[path, END_NODE]
    if server < len(caches.capacity) and not (refused and caches.free_capacity[server]):
        congestion.load[server] += 1


@inner_kernel
def step_multipliers(congestion: Congestion, caches: Caches, epochs: int) -> bool:
    """End the last of so many scored ``epochs``. Returns whether any multiplier has changed."""
    rate = _STEP_SIZE * (1 + _EARLY_EPOCHS / epochs)
    changed = is_congested = False
    most = 0.0
    for hops in congestion.miss_hops:
        most = max(most, hops)
    for at in range(len(congestion.load)):
        excess = min(congestion.load[at] / max(caches.capacity[at], 1) - _TARGET_LOAD, 1.0)
        old = congestion.multipliers[at]
        new = min(max(old + rate * most * excess, 0.0), _MOST_MISSES * most)
        congestion.multipliers[at] = new
        congestion.load[at] = 0.0
        changed |= new != old
        is_congested |= new > 0
    congestion.traffic[0]["is_congested"] = is_congested
    return changed


@inner_kernel
def update_distances(congestion: Congestion, caches: Caches) -> None:
    """Find each router's best path to each node, for a typical flow at the present multipliers."""
    table = caches.table
    for router in range(len(congestion.miss_hops)):
        congestion.miss_hops[router] = flow_weight(caches, local_path(caches, router), False)
        for node in range(len(caches.nodes)):
            least = congestion.hops[node, router] = np.inf
            server = table.link_count + node
            if server < len(caches.capacity) and not caches.capacity[server]:
                continue
            for path in range(table.first_path[router, node], table.first_path[router, node + 1]):
                hops = flow_weight(caches, path, True)
                penalty = 0.0
                width = np.inf
                start, stop = link_entries(table, path)
                for entry in range(start, stop):
                    penalty += congestion.multipliers[table.links[entry]]
                    width = min(width, caches.capacity[table.links[entry]])
                if hops + penalty < least and width:
                    least = hops + penalty
                    congestion.hops[node, router] = hops
                    congestion.penalty[node, router] = penalty
                    congestion.width[node, router] = width


@inlined_kernel
def distances_to(
    congestion: Congestion, caches: Caches, content: Any, node: int, out: np.ndarray
) -> None:
    """What a flow of a content is charged from each router to a copy at a node.

    Args:
        congestion, caches: The state.
        content: The content's record in the log.
        node: Where the copy is.
        out: ``(routers,)``, for the hops with the multipliers. Infinity where no flow can pass.
    """
    per_link, per_server = scale_factors(congestion, content)
    service = per_server * service_multiplier(congestion, caches, node)
    bandwidth = float(content["bandwidth"])
    at = unsigned(node)
    for router in range(unsigned(len(out))):
        hops = congestion.hops[at, router] + per_link * congestion.penalty[at, router] + service
        out[router] = hops if bandwidth <= congestion.width[at, router] else np.inf
