"""Domain randomisation for timelines: random networks, costs and processes of demand."""

from dataclasses import replace

import numpy as np

from cacheenv import Instance, Timeline
from cacheenv.model.timeline import setting_of
from cacheenv_train.training.random_instances import log_uniform, random_network


def varied_timeline(like: Instance, rng: np.random.Generator, most_epochs: int) -> Timeline:
    """A timeline with a random network, random costs and a random process of demand.

    An epoch's requests are sorted by content, which would flatter a reactive cache such as LRU.

    Args:
        like: Gives the mode, β and the epoch's length.
        rng: The source of randomness.
        most_epochs: The most epochs that it may have, its history included.
    """
    network = random_network(rng, most_nodes=20)
    routers = len(network.routers)
    epochs = int(log_uniform(rng, 10, most_epochs))
    contents = int(log_uniform(rng, 20, 600))
    counts = _requests(rng, epochs, contents, routers)
    counts[[0, -1], 0, 0] += 1  # So that neither the first nor the last epoch is empty.
    size_mb = rng.lognormal(3.3, rng.choice([0.5, 1.5]), contents)
    size = np.ceil(size_mb * 1e6).astype(np.int64)
    flows = like.flows_for(counts).mean(axis=0)
    median_flows = np.median(flows.sum(axis=1)[flows.any(axis=1)])
    copy_hops = 15 * median_flows * log_uniform(rng, 0.03, 3)
    storage = size[flows.any(axis=1)].sum() * log_uniform(rng, 0.02, 0.5)
    capacity = max(size @ flows.sum(axis=1) / routers * log_uniform(rng, 0.2, 5), 3 * size.mean())
    network = replace(
        network,
        storage_bytes=np.full(len(network.nodes), int(storage)),
        capacity_bps=np.full(len(network.links), int(capacity)),
    )
    setting = replace(
        setting_of(like),
        network=network,
        alpha_w_per_bit=min(copy_hops, 10) * like.beta_j_per_bit_hop / like.epoch_s,
        fetch_hops=network.origin_hops.max() * rng.choice([1, 1, 1, 0.3]),
        max_delay_us=None,
    )
    epoch, content, router = (np.repeat(at, counts[counts > 0]) for at in np.nonzero(counts))
    first = np.searchsorted(epoch, np.arange(epochs + 1))
    names = tuple(f"{number:03}" for number in range(contents))
    history = int(rng.choice([1, min(8, epochs // 2)]))
    times = epoch * like.epoch_s
    return Timeline(setting, names, size, size, first, times, content, router, history, window=8)


def _requests(rng: np.random.Generator, epochs: int, contents: int, routers: int) -> np.ndarray:
    """Random ``(epochs, contents, routers)`` request counts: Poisson, with Zipf popularity.

    Each of the departures from that is present with a probability of its own.
    """

    def strength(probability: float, least: float, most: float) -> float:
        """How strong a departure is, or 0 if it is absent."""
        value = log_uniform(rng, least, most)
        return value if rng.random() < probability else 0.0

    # Contents swap their ranks, and their log popularity fluctuates as an AR(1) process.
    by_rank = np.arange(1, contents + 1) ** -rng.uniform(0.4, 1.5)
    ranks = rng.permutation(contents)
    drift = strength(0.55, 0.002, 0.2)
    noise_sigma = strength(0.5, 0.1, 1.2)
    correlation = np.exp(-1 / log_uniform(rng, 0.5, 50))
    noise = rng.normal(size=contents)
    popularity = np.zeros((epochs, contents))
    for row in popularity:
        row[:] = by_rank[ranks] * np.exp(noise_sigma * noise)
        noise = correlation * noise + np.sqrt(1 - correlation**2) * rng.normal(size=contents)
        for content in np.flatnonzero(rng.random(contents) < drift):
            other = rng.integers(contents)
            ranks[[content, other]] = ranks[[other, content]]

    # Some contents are released at a random time, and their popularity then decays.
    time = np.arange(epochs)[:, None]
    if lifetime := strength(0.3, 1, 40):
        age = time - rng.uniform(-2 * lifetime, epochs, contents)
        decay = np.exp(-abs(age) / (lifetime * rng.lognormal(0, 0.7, contents)))
        since_release = np.where(age >= 0, decay, 0)
        popularity *= np.where(rng.random(contents) < rng.uniform(0.3, 1), 3 * since_release, 1)

    # The volume follows a daily cycle.
    amplitude = strength(0.4, 0.1, 1)
    period = log_uniform(rng, 12, 100)
    phase = rng.random() * 7
    cycle = np.exp(amplitude * np.sin(2 * np.pi * time / period + phase))

    # Routers differ in which contents are popular, and in their volume.
    local_popularity = rng.lognormal(0, strength(0.35, 0.3, 2), (contents, routers))
    by_router = local_popularity * rng.lognormal(0, strength(0.5, 0.1, 1), routers)
    rates = (popularity * cycle)[:, :, None] * by_router / by_router.sum(axis=1, keepdims=True)
    requests_per_epoch = np.clip(contents * log_uniform(rng, 0.02, 30), 4, 6000)
    rates *= requests_per_epoch * epochs / rates.sum()
    counts = rng.poisson(rates)

    # Requests come in bursts.
    burstiness = strength(0.35, 0.05, 2)
    return counts + rng.poisson(counts * burstiness * rng.exponential(size=counts.shape))
