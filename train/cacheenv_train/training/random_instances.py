"""Made-up networks, demand and additions, so that a policy learns what holds on any of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cacheenv import Instance, Network
from cacheenv.model.instance import DEFAULT_LATE_HOPS


def varied_source(like: Instance, rng: np.random.Generator) -> Callable[[], Instance]:
    """Instances in the mode of ``like``, on one random network with one kind of demand."""
    network = (
        like.network
        if len(like.network.nodes) < 30 and rng.random() < 0.2
        else random_network(rng, 50)
    )
    routers = len(network.routers)
    contents = int(between(rng, 8, 160))
    requests = int(contents * routers * between(rng, 0.3, 4))
    popularity = np.arange(1, contents + 1) ** -rng.choice([0, 0, 0.6, 1.0])
    shares = np.outer(popularity, rng.uniform(0.6, 1, routers)).ravel()
    spread = rng.choice([0, 0, 0, 1.2])
    matched = rng.random() < 0.6
    copy_hops = between(rng, 0.4, 10)
    fetch_hops = rng.choice([0, 0, 0, between(rng, 1, 15)])
    max_delay_us = int(rng.integers(1, 4)) * 1000 if rng.random() < 0.2 else None

    def amounts() -> np.ndarray:
        mega = rng.lognormal(3.3, spread, contents) if spread else rng.uniform(10, 100, contents)
        return np.ceil(mega * 1e6).astype(np.int64)

    def draw(on: Network) -> Instance:
        size = amounts()
        return replace(
            like,
            network=on,
            alpha_w_per_bit=copy_hops * like.beta_j_per_bit_hop / like.epoch_s,
            contents=tuple(map(str, range(contents))),
            size_bytes=size,
            bandwidth_bps=size if matched else amounts(),
            requests=rng.multinomial(requests, shares / shares.sum()).reshape(contents, routers),
            actual_requests=None,
            fetch_hops=fetch_hops,
            held=rng.random((contents, len(on.nodes))) < bool(fetch_hops) / len(on.nodes),
            max_delay_us=max_delay_us,
            late_hops=DEFAULT_LATE_HOPS,
        )

    flows = like.flows_for(draw(network).requests)
    storage = 55e6 * (flows > 0).sum() / routers * between(rng, 0.12, 1.5)
    capacity = 55e6 * flows.sum() / routers * between(rng, 0.1, 1.5)
    unequal = rng.choice([0, 0, 0.5])
    stores = rng.random(len(network.nodes)) >= rng.choice([0, 0, 0.25])
    network = replace(
        network,
        storage_bytes=(storage * stores * rng.lognormal(0, unequal, len(stores))).astype(np.int64),
        capacity_bps=(capacity * rng.lognormal(0, unequal, len(network.links))).astype(np.int64),
    )
    if rng.random() < 0.2:
        rate = 1 + int(flows.sum() / routers * between(rng, 0.2, 1))
        network = replace(network, service_flows=np.full(len(stores), rate))
    return lambda: draw(network)


def random_network(rng: np.random.Generator, most_nodes: int) -> Network:
    """A random tree with extra links, and routers mostly at its edge. Capacities come later."""
    nodes = int(between(rng, 6, most_nodes))
    links = {(int(rng.integers(node)), node) for node in range(1, nodes)}
    for _ in range(int(nodes * rng.choice([0.1, 0.5, 0.5, 1, 5 if nodes < 13 else 1]))):
        first, second = sorted(rng.choice(nodes, 2, replace=False).tolist())
        links.add((first, second))
    ends = rng.permutation(nodes)[np.array(sorted(links))]
    centrality = np.bincount(ends.ravel()) + rng.normal(0, rng.choice([0.5, 5]), nodes)
    routers = np.argsort(centrality)[: rng.integers(2, min(nodes // 2, 15) + 1)]
    return Network(
        nodes=tuple(map(str, range(nodes))),
        storage_bytes=np.zeros(nodes, int),
        links=ends,
        capacity_bps=np.zeros(len(ends), int),
        routers=routers,
        origin_hops=np.full(len(routers), rng.choice([15, 15, int(rng.integers(6, 31))])),
        k_paths=int(rng.choice([5, 5, 2])),
    )


def between(rng: np.random.Generator, least: float, most: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
