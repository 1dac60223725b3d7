"""Domain randomisation for instances: random networks, demand and additions to the model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cacheenv import Instance, Network
from cacheenv.model.instance import DEFAULT_LATE_HOPS
from cacheenv.model.network import DEFAULT_DELAY_US

_MEAN_AMOUNT = 55e6  # Of a content's size in bytes and its bandwidth in bit/s, if they are uniform.


def varied_source(
    like: Instance,
    rng: np.random.Generator,
    network: Network | None = None,
    most_contents: int = 160,
    has_windows: bool = False,
) -> Callable[[], Instance]:
    """Draw a random network and a distribution of demand, and return a sampler of their instances.

    Args:
        like: Gives the mode, β and the epoch's length. If it is small, its topology may be used.
        rng: The source of randomness, now and in the sampler.
        network: The topology to use, with new capacities, in place of a random one.
        most_contents: The most that an instance may have.
        has_windows: Whether some unicast instances are like a timeline's window instances, with the
            requests and the caching energy of several epochs.
    """
    if network is None:
        is_own = len(like.network.nodes) < 30 and rng.random() < 0.2
        network = like.network if is_own else random_network(rng, most_nodes=50)
    is_window = has_windows and like.mode == "unicast" and rng.random() < 0.15
    epochs = log_uniform(rng, 2, 16) if is_window else 1
    routers = len(network.routers)
    contents = int(log_uniform(rng, 8, most_contents))
    requests = int(epochs * contents * routers * log_uniform(rng, 0.3, 4))
    zipf_exponent = rng.choice([0, 0, 0.6, 1.0])
    popularity = np.arange(1, contents + 1) ** -zipf_exponent
    shares = np.outer(popularity, rng.uniform(0.6, 1, routers)).ravel()
    size_sigma = rng.choice([0, 0, 0, 1.2])
    bandwidth_is_size = rng.random() < 0.6
    copy_hops = epochs * log_uniform(rng, 0.4, 10)
    fetch_hops = float(rng.choice([0, 0, 0, log_uniform(rng, 1, 15)]))
    if is_window:
        fetch_hops = log_uniform(rng, 5, 30)
    max_delay_us = int(rng.integers(1, 4)) * 1000 if rng.random() < 0.2 else None
    held_chance = 1 / len(network.nodes) if fetch_hops else 0

    def amounts() -> np.ndarray:
        """Each content's size in bytes, or its bandwidth in bit/s."""
        millions = (
            rng.lognormal(3.3, size_sigma, contents)
            if size_sigma
            else rng.uniform(10, 100, contents)
        )
        return np.ceil(millions * 1e6).astype(np.int64)

    def draw(on: Network) -> Instance:
        size = amounts()
        return replace(
            like,
            network=on,
            alpha_w_per_bit=copy_hops * like.beta_j_per_bit_hop / like.epoch_s,
            contents=tuple(map(str, range(contents))),
            size_bytes=size,
            bandwidth_bps=size if bandwidth_is_size else amounts(),
            requests=rng.multinomial(requests, shares / shares.sum()).reshape(contents, routers),
            actual_requests=None,
            fetch_hops=fetch_hops,
            held=rng.random((contents, len(on.nodes))) < held_chance,
            max_delay_us=max_delay_us,
            late_hops=DEFAULT_LATE_HOPS,
        )

    # Storage and capacities are set against the demand of a first draw.
    flows = like.flows_for(draw(network).requests)
    storage = _MEAN_AMOUNT * (flows > 0).sum() / routers * log_uniform(rng, 0.12, 1.5)
    capacity = _MEAN_AMOUNT * flows.sum() / routers * log_uniform(rng, 0.1, 1.5)
    capacity_sigma = rng.choice([0, 0, 0.5])
    has_cache = rng.random(len(network.nodes)) >= rng.choice([0, 0, 0.25])
    sized = replace(
        network,
        storage_bytes=(
            storage * has_cache * rng.lognormal(0, capacity_sigma, len(has_cache))
        ).astype(np.int64),
        capacity_bps=(capacity * rng.lognormal(0, capacity_sigma, len(network.links))).astype(
            np.int64
        ),
    )
    if rng.random() < 0.2:
        service_flows = 1 + int(flows.sum() / routers * log_uniform(rng, 0.2, 1))
        sized = replace(sized, service_flows=np.full(len(has_cache), service_flows))
    return lambda: draw(sized)


def random_network(rng: np.random.Generator, most_nodes: int) -> Network:
    """A random tree with extra links, and routers mostly at its edge. All capacities are 0."""
    nodes = int(log_uniform(rng, 6, most_nodes))
    links = {(int(rng.integers(node)), node) for node in range(1, nodes)}
    for _ in range(int(nodes * rng.choice([0.1, 0.5, 0.5, 1, 5 if nodes < 13 else 1]))):
        first, second = sorted(rng.choice(nodes, 2, replace=False).tolist())
        links.add((first, second))
    return _with_routers(rng, rng.permutation(nodes)[np.array(sorted(links))], least=2)


def geometric_network(rng: np.random.Generator, most_nodes: int) -> Network:
    """Random points with links between near ones, so that paths are long, as in a real backbone.

    Its links are those of the relative neighbourhood graph, which is connected, and a random share
    of the Gabriel graph's further ones. All capacities are 0.
    """
    points = rng.random((rng.integers(12, most_nodes + 1), 2))
    squares = np.square(points[:, None] - points).sum(2)
    is_neighbour = np.maximum(squares[:, None], squares).min(2) >= squares
    is_gabriel = (squares[:, None] + squares).min(2) >= squares
    is_link = is_neighbour | is_gabriel & (rng.random(squares.shape) < rng.choice([0.3, 1]))
    return _with_routers(rng, np.argwhere(np.triu(is_link, 1)), least=len(points) // 5)


def with_uneven_delays(network: Network, rng: np.random.Generator) -> Network:
    """The network with link delays around 1 ms, so that a late path need not be a long one."""
    delays_us = DEFAULT_DELAY_US * rng.lognormal(0, 0.7, len(network.links))
    return replace(network, delay_us=delays_us.astype(np.int64))


def _with_routers(rng: np.random.Generator, ends: np.ndarray, least: int) -> Network:
    """A network with these ``(links, 2)`` ends, and from ``least`` to 15 routers."""
    nodes = ends.max() + 1
    centrality = np.bincount(ends.ravel()) + rng.normal(0, rng.choice([0.5, 5]), nodes)
    routers = np.argsort(centrality)[: rng.integers(least, min(nodes // 2, 15) + 1)]
    return Network(
        nodes=tuple(map(str, range(nodes))),
        storage_bytes=np.zeros(nodes, int),
        links=ends,
        capacity_bps=np.zeros(len(ends), int),
        routers=routers,
        origin_hops=np.full(len(routers), rng.choice([15, 15, int(rng.integers(6, 31))])),
        k_paths=int(rng.choice([5, 5, 2])),
    )


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """A random number between two others, uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
