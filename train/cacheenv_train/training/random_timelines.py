"""Made-up laws of demand over time, so that a forecast learns what holds under any of them."""

from dataclasses import replace

import numpy as np

from cacheenv import Instance, Timeline
from cacheenv.model.timeline import setting_of
from cacheenv_train.training.random_instances import between, random_network


def varied_timeline(like: Instance, rng: np.random.Generator, most_epochs: int) -> Timeline:
    """A timeline in the mode of ``like``, with a random network, random prices and a random law.

    An epoch's requests are sorted by content, which would flatter a cache that reacts to each.
    """
    network = random_network(rng, most_nodes=20)
    routers = len(network.routers)
    epochs = int(between(rng, 10, most_epochs))
    contents = int(between(rng, 20, 600))
    counts = _requests(rng, epochs, contents, routers)
    counts[[0, -1], 0, 0] += 1
    mega = rng.lognormal(3.3, rng.choice([0.5, 1.5]), contents)
    size = np.ceil(mega * 1e6).astype(np.int64)
    flows = like.flows_for(counts).mean(axis=0)
    typical = np.median(flows.sum(axis=1)[flows.any(axis=1)])
    copy_hops = 15 * typical * between(rng, 0.03, 3)
    storage = size[flows.any(axis=1)].sum() * between(rng, 0.02, 0.5)
    capacity = max(size @ flows.sum(axis=1) / routers * between(rng, 0.2, 5), 3 * size.mean())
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
    """``(epochs, contents, routers)``. Each way of changing is there by a chance of its own."""

    def maybe(chance: float, least: float, most: float) -> float:
        return between(rng, least, most) * (rng.random() < chance)

    by_rank = np.arange(1, contents + 1) ** -rng.uniform(0.4, 1.5)
    ranks = rng.permutation(contents)
    drift = maybe(0.55, 0.002, 0.2)
    sway = maybe(0.5, 0.1, 1.2)
    steadiness = np.exp(-1 / between(rng, 0.5, 50))
    mood = rng.normal(size=contents)
    popularity = np.zeros((epochs, contents))
    for row in popularity:
        row[:] = by_rank[ranks] * np.exp(sway * mood)
        mood = steadiness * mood + np.sqrt(1 - steadiness**2) * rng.normal(size=contents)
        for content in np.flatnonzero(rng.random(contents) < drift):
            other = rng.integers(contents)
            ranks[[content, other]] = ranks[[other, content]]
    time = np.arange(epochs)[:, None]
    if life := maybe(0.3, 1, 40):  # Contents come out, and fade.
        age = time - rng.uniform(-2 * life, epochs, contents)
        fading = np.exp(-abs(age) / (life * rng.lognormal(0, 0.7, contents))) * (age >= 0)
        popularity *= np.where(rng.random(contents) < rng.uniform(0.3, 1), 3 * fading, 1)
    day = np.exp(
        maybe(0.4, 0.1, 1) * np.sin(2 * np.pi * time / between(rng, 12, 100) + rng.random() * 7)
    )
    tastes = rng.lognormal(0, maybe(0.35, 0.3, 2), (contents, routers))
    places = tastes * rng.lognormal(0, maybe(0.5, 0.1, 1), routers)
    rates = (popularity * day)[:, :, None] * places / places.sum(axis=1, keepdims=True)
    rates *= np.clip(contents * between(rng, 0.02, 30), 4, 6000) * epochs / rates.sum()
    counts = rng.poisson(rates)
    return counts + rng.poisson(counts * maybe(0.35, 0.05, 2) * rng.exponential(size=counts.shape))
