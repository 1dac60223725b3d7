"""The columns of the graph observation, and the arrays in which kernels work them out.

The features mean the same on every network. They follow from the state and the map by sums and
maxima alone, without multipliers or trial placements. An amount ``x`` is scaled into [0, 1] as
``x / (x + h)``, and a signed one so that 0 becomes 0.5. Flows, and hops summed over flows, are
divided by the current content's mean flows at the routers that request it, so that ten times the
demand on ten times the capacity looks the same.

*Later* stands for the contents after the current one, of which an evenly spaced sample is read. A
router's *overflow* is the later demand there that is left if it stores its most requested contents.
A content *wants* the node whose copy its routers gain most from sharing, and for the other routers
the nearest node with room.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel

SAMPLE = 96  # The most later contents that are read.
LEVELS = 32  # The bins of a router's histogram of later contents, by their flows.
HALF_LATER_DEMAND = 20.0  # The "later_demand" that is shown as 0.5.

NODE_COLUMNS = (
    "picked",  # 1 if it has been picked for the current content.
    "room",  # 1 if that content fits.
    "is_router",
    "flows",  # The content's flows at this router,
    "missed",  # those that the picked copies leave to miss,
    "flow_hops",  # and the mean hops of all.
    "distance",  # The mean hops of the content's flows to this node, over all routers.
    "copy_hops",  # What a copy here costs, with any fetch.
    "net_hops",  # What it would save less that, given the picked copies and free capacities.
    "behind_hops",  # How much less that is than at the best node.
    "shared_hops",  # What it would save beyond the best copy for each router alone, less its cost.
    "served",  # The flows that it would serve.
    "rescued",  # Those of them that miss so far.
    "load_added",  # The share of the free capacities that they would take, summed over these.
    # Those flows, each weighted by how full they and the later demand would make the fullest link
    # of its path, less that sum on the paths that they would leave.
    "demand_met",
    "overflow_met",  # The same, with the routers' overflow in place of all later demand.
    "storage_taken",  # The share of the free storage that the copy would take.
    "free_storage",  # In later contents of mean size.
    "fit_before",  # The share of the later contents that fit here,
    "fit_after",  # and that would still fit beside the copy.
    "later_share",  # This router's share of the later contents' size × flows.
    "later_bytes",  # What later contents are requested at this router, over its free storage.
    "rival_bytes",  # The same, for those with more flows here than the current one. Ties: half.
    "later_held",  # The same, for those that are held here.
    "inflow_bytes",  # The same, for this node's share of the nearby routers' overflow.
    "overflow_flows",  # The flows here of the most requested content in this router's overflow.
    "overflow",  # The bit/s of all of that, over those that are free on the node's links,
    "overflow_after",  # and the same with a copy here.
    "spare_bandwidth",  # What the overflow and the picked copies' flows leave of those, signed.
    "later_bandwidth",  # The bit/s of all later flows at this router, over the free ones.
    "later_distance",  # The mean hops of all later flows to this node.
    "free_bandwidth",  # On the node's links, in flows of the current content.
    "service_taken",  # The share of its free service rate that the served flows would take.
    "service_demand",  # The later flows that it would serve, over that rate.
    "shared_lead",  # Its "shared_hops", less the greatest at another node, or less 0.
    "wanted_bytes",  # The later contents that want this node, over its free storage,
    "wanted_spare",  # what they and the copy would leave of that, in contents of mean size,
    "wanted_lead",  # and their mean "shared_lead" here, which they lose if there is no room.
    "useful_bytes",  # The later contents with positive "shared_hops" here, over its free storage.
    "wanted_met",  # As "demand_met", with the later flows to the nodes that they want.
)
LINK_COLUMNS = (
    "free",  # In flows of the current content.
    "demand",  # The bit/s of later flows if they spread over nearby free storage, over the free.
    "overflow",  # The same for the routers' overflow.
    "wanted",  # The same, if they go to the nodes that they want.
)
CONTEXT_COLUMNS = (
    "copy_hops",  # The caching energy of a copy.
    "fetch_hops",
    "miss_hops",  # The mean of the current content's flows.
    "flows",  # The mean flows at a router that requests it, by which the others are divided.
    "routers",  # The number of those routers.
    "missed",  # The flows that the picked copies leave to miss.
    "picked",  # The number of those copies.
    "flow_hops",  # The hops of the other flows.
    "overflow_met",  # Their weights, as in the nodes' column of this name.
    "best_hops",  # The greatest "net_hops" of a node that can be picked.
    "size",  # The current content's, over the mean of it and the later ones.
    "bandwidth",  # Its bit/s per byte, over that of it and the later ones.
    "later_flows",  # The mean flows of a later content.
    "later_bytes",  # The bytes of the later contents, over all free storage.
    "later_local_bytes",  # The same, for a copy at each router that requests them.
    "later_bandwidth",  # The bit/s of their flows, over all that are free.
    "later_service",  # The number of their flows, over all free service rates.
    # The last two give a critic the scale of the cost to come.
    "demand",  # The current content's cost without any copy, over the episode's mean.
    "later_demand",  # The same for the later contents together.
)
NODE, LINK, CONTEXT = (
    np.dtype([(name, np.float32) for name in columns])
    for columns in (NODE_COLUMNS, LINK_COLUMNS, CONTEXT_COLUMNS)
)

DEMAND_SUMS = np.dtype([(name, np.float64) for name in ("bytes", "flow_bytes", "flows", "bps")])
"""The record of some contents' demand at a router. ``flow_bytes`` sums size × flows."""

ROUTER_SUMS = np.dtype(
    [
        ("flows", np.int64),  # The current content's.
        ("served", np.int64),  # Those that the picked copies serve,
        ("hops", np.float64),  # with their hops,
        ("demand_met", np.float64),  # and the sums of those names.
        ("overflow_met", np.float64),
        ("wanted_met", np.float64),
        ("alone_hops", np.float64),  # What a later content costs it with a copy of its own,
        ("alone_node", np.int64),  # and where that is, or -1.
        ("best_hops", np.float64),  # The most that one more copy would save it, less its cost.
    ]
)
NODE_SUMS = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("free_bps", "spare_bps", "copy_hops", "net_hops", "shared_hops"),
            *("inflow_bytes", "wanted_bytes", "useful_bytes", "lead_byte_hops"),
        )
    ]
)
CAPACITY_SUMS = np.dtype([(name, np.float64) for name in ("load", "demand", "overflow", "wanted")])
"""The shares of a free capacity that one flow would take, and the flows of the links' columns."""


class Graphs(NamedTuple):
    """The graph observations of a batch, and room to work out one episode's at a time.

    Attributes:
        nodes, links, context: ``(envs, nodes)``, ``(envs, links)`` and ``(envs,)`` records of NODE,
            LINK and CONTEXT, which are zeros beforehand.
        link_ends: ``(links, 2)``, the nodes of each link.
        sample: ``(SAMPLE,)``, the later contents that are read.
        sizes: ``(SAMPLE,)``, their bytes.
        levels: ``(LEVELS,)`` of DEMAND_SUMS, one router's histogram.
        later, overflow: ``(routers,)`` of DEMAND_SUMS.
        routers: ``(routers,)`` of ROUTER_SUMS.
        node_sums: ``(nodes,)`` of NODE_SUMS.
        capacities: ``(capacities,)`` of CAPACITY_SUMS.
        free: ``(capacities,)``, what the picked copies' flows leave.
        saved_hops: ``(nodes, routers)``, what a copy at the node would save the router.
        hops: ``(routers, nodes)``, what a flow is charged on the first path, or on a miss if less.
        gains: ``(nodes,)``, one later content's "shared_hops".
    """

    nodes: np.ndarray
    links: np.ndarray
    context: np.ndarray
    link_ends: np.ndarray
    sample: np.ndarray
    sizes: np.ndarray
    levels: np.ndarray
    later: np.ndarray
    overflow: np.ndarray
    routers: np.ndarray
    node_sums: np.ndarray
    capacities: np.ndarray
    free: np.ndarray
    saved_hops: np.ndarray
    hops: np.ndarray
    gains: np.ndarray


@inlined_kernel
def scaled(amount: float, half: float) -> float:
    """``amount / (amount + half)``, and 0 for no amount."""
    return amount / (amount + half) if amount > 0 else 0.0


@inlined_kernel
def signed(amount: float, half: float) -> float:
    """`scaled` for an amount of either sign: 0 becomes 0.5, and ``half`` becomes 0.75."""
    return 0.5 + 0.5 * amount / (abs(amount) + half)
