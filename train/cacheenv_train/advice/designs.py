"""A conventional design in plain words."""

from cacheenv import Instance, Network
from cacheenv_agents import make_agent
from cacheenv_agents.reactive.designs import Lce, Lru, ranked_hubs
from cacheenv_train.advice.units import duration

_EVICTIONS = {
    "lru": "the least recently used",
    "lfu": "the least frequently used",
    "s3fifo": "by S3-FIFO",
}


def described(name: str, network: Network, setting: Instance) -> str:
    """Where a design caches, what it admits and evicts, and when its copies expire.

    Args:
        name: The design with its options, as ``tuned`` names it.
        network: The map, whose hubs it uses.
        setting: Gives α and β, from which the expiry follows.
    """
    design = make_agent(name)
    hubs = ", ".join(network.nodes[hub] for hub in ranked_hubs(network)[: design.hubs])
    is_alone = isinstance(design, Lru) or not hubs
    if is_alone:
        where = "Let each router cache for itself."
    elif isinstance(design, Lce):
        copies = "one node nearer with each request" if design.farthest_only else "at each of them"
        where = f"Cache along the shortest path from each router to {hubs}, with a copy {copies}."
    else:
        shared = f"one cache at {hubs}"
        if design.hubs > 1:
            shared = f"caches at {hubs}, each content at one of them by a hash of its name"
        edge = (
            "Behind the routers' own caches," if design.edge else "With no caches at the routers,"
        )
        where = f"{edge} share {shared}."
    admission = (
        f"Admit a content on its {design.admit} request, and evict {_EVICTIONS[design.eviction]}."
    )
    if not design.ttl:
        return f"{where} {admission} Copies never expire."
    hop_s = setting.beta_j_per_bit_hop / setting.alpha_w_per_bit
    extremes = network.origin_hops.min(), network.origin_hops.max()
    idle = " to ".join(dict.fromkeys(duration(hop_s * hops) for hops in extremes))
    expiry = f"Expire a copy from the origin after {idle} without a request"
    if not is_alone and getattr(design, "edge", True):
        expiry += f", and one from another cache after {duration(hop_s)} for each hop between them"
    return f"{where} {admission} {expiry}."
