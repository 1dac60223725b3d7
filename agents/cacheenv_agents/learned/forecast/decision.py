"""From expected flows to a placement: an ordinary instance of many epochs, played by prices."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from cacheenv import Episode, Instance
from cacheenv.engine import misses_of
from cacheenv.model.timeline import window_setting, with_contents
from cacheenv.support import limits
from cacheenv_agents.search.priced import Priced
from cacheenv_agents.search.repair import MOST_CONTENTS, Repairing, StepChooser

HORIZONS = (1, 4, 16)  # The epochs over which flows are forecast.
KNOBS = {
    "payback": "ln of the epochs that a fetch has to pay back in, beside their rule of thumb",
    "patience": "how much faster than that rule they grow as the forecast gets steadier",
    "eagerness": "ln of what the expected flows are multiplied by, times 3",
    "margin": "how much of a link is kept free for chance, where few flows fill it",
}
"""Learned numbers, for which 0 is a fair start."""

ALWAYS_REMEMBERED = 1_000  # So many of the most promising contents are never forgotten.

_NEARLY_WORTH = 0.25  # The share of a fetched copy's cost that any other content must save.
_EFFORT = 0.3
_RESOLUTION = 8  # The flows at a router of a content that is barely worth a copy.


class Expected(NamedTuple):
    """``amounts`` are bytes and bit/s, and ``flows`` is ``(contents, routers, HORIZONS)``."""

    contents: Sequence[str]
    amounts: np.ndarray
    flows: np.ndarray


def payback_epochs(setting: Instance, expected: Expected, gain: float, knobs: np.ndarray) -> float:
    """How many epochs of use a fetch is set against.

    A switch with a fixed cost is best made once the expected benefit has left a band, whose width
    grows with the cube root of the cost times the variance by which that benefit moves (Dixit,
    1991). Here that is the variance of a count that is barely worth a copy, times ``gain``².
    """
    miss_hops = misses_of(setting).weights.mean()
    rates = expected.flows[:, :, 1]
    order = np.argsort(-rates, axis=None)
    sizes = np.cumsum(expected.amounts[order // rates.shape[1], 0], dtype=float)
    unstored = order[sizes > setting.network.storage_bytes.sum(dtype=float)]
    rent_hops = _copy_hops(setting) + (miss_hops * rates.flat[unstored[0]] if len(unstored) else 0)
    rule = (setting.fetch_hops**2 / (miss_hops * rent_hops * gain**2)) ** (1 / 3)
    return max(1.0, rule * math.exp(knobs[0] - knobs[1] / 3 * math.log(8 * gain)))


def placement_for(
    setting: Instance,
    expected: Expected,
    held: Mapping[str, Sequence[str]],
    payback: float,
    knobs: np.ndarray,
    repair: bool,
) -> dict[str, tuple[str, ...]]:
    """What `Priced` makes of the flows expected in the next ``payback`` epochs."""
    network = setting.network
    misses = misses_of(setting).weights
    flows = _flows_per_epoch(expected, payback, knobs)
    # Flows are whole numbers, so the instance stands for as many epochs as make them so.
    barely = _fetched_copy_hops(setting, payback) / misses.sum()
    epochs = math.ceil(min(_RESOLUTION / max(barely, flows.mean() / 4), 1e6 / max(flows.max(), 1)))
    epochs = max(epochs, min(math.ceil(4 * len(misses) ** 0.5), 1 + int(1e6 / flows.max())))
    counts = np.minimum(np.rint(flows * epochs), limits.REQUESTS_PER_ROUTER).astype(np.int64)
    saved_hops = counts @ misses  # No copy can save more than all of its content's misses.
    worth = saved_hops > _copy_hops(setting) * epochs
    if worth.sum() > MOST_CONTENTS:  # Too many to repair, so leave out what no fetch would repay.
        is_held = np.array([name in held for name in expected.contents])
        worth &= is_held | (saved_hops > _fetched_copy_hops(setting, payback) * epochs)
        worth &= expected.amounts[:, 0] <= network.storage_bytes.max()
    if not worth.any():
        return {}
    names = list(compress(expected.contents, worth))
    (size, bandwidth) = expected.amounts[worth].T
    nodes = {name: node for node, name in enumerate(network.nodes)}
    holds = np.zeros((len(names), len(nodes)), bool)
    for row, name in zip(holds, names, strict=True):
        row[[nodes[node] for node in held.get(name, ())]] = True

    longer = window_setting(setting, epochs)
    typical = flows[worth].sum(axis=1) @ bandwidth / flows[worth].sum()
    coarseness = np.sqrt(typical / np.maximum(network.capacity_bps, typical))
    capacity = longer.network.capacity_bps * np.exp(-(1 + knobs[3]) * coarseness)
    capacity = np.minimum(capacity, limits.CAPACITY_UNITS).astype(np.int64)
    longer = replace(
        longer,
        network=replace(longer.network, capacity_bps=capacity),
        fetch_hops=min(setting.fetch_hops * epochs / payback, limits.EXTRA_HOPS),
    )
    too_wide = bandwidth > network.capacity_bps.max(initial=0)
    bandwidth = np.where(
        too_wide, min(capacity.max(initial=0) + 1, limits.CONTENT_UNITS), bandwidth
    )
    instance = with_contents(longer, names, size, bandwidth, counts[worth], holds)
    agents = Priced(_EFFORT, repair), _Keeping(repair)
    return min((_played(each, instance) for each in agents), key=lambda e: e.cost_j).placement


def worth_remembering(
    setting: Instance,
    expected: Expected,
    placed: Container[str],
    payback: float,
    knobs: np.ndarray,
) -> np.ndarray:
    """``(contents,)``: whether each is placed, or near enough to being worth a copy.

    Most contents of a real log are requested once. Forgetting those keeps the cost of an epoch
    from growing with the log. One that is requested again starts as a new content.
    """
    if len(expected.contents) <= ALWAYS_REMEMBERED:
        return np.ones(len(expected.contents), bool)
    saved_hops = _flows_per_epoch(expected, payback, knobs) @ misses_of(setting).weights
    kept = saved_hops > _NEARLY_WORTH * _fetched_copy_hops(setting, payback)
    kept[np.argsort(-saved_hops, kind="stable")[:ALWAYS_REMEMBERED]] = True
    return kept | [name in placed for name in expected.contents]


def _flows_per_epoch(expected: Expected, payback: float, knobs: np.ndarray) -> np.ndarray:
    """``(contents, routers)``: the forecast for the next ``payback`` epochs, interpolated."""
    nearness = [np.interp(np.log(payback), np.log(HORIZONS), one) for one in np.eye(len(HORIZONS))]
    return expected.flows @ nearness * math.exp(knobs[2] / 3)


class _Keeping(Repairing):
    """Starts from what is held, so that no copy moves only because a search ended elsewhere."""

    def chooser(self, episode: Episode) -> StepChooser:
        return lambda episode: episode.held


def _played(agent: Repairing, instance: Instance) -> Episode:
    episode = Episode(instance)
    rng = np.random.default_rng(0)
    while not episode.done:
        episode.step(agent.act(episode, rng))
    return episode


def _copy_hops(setting: Instance) -> float:
    return setting.copy_j_per_byte / setting.hop_j_per_byte


def _fetched_copy_hops(setting: Instance, payback: float) -> float:
    """What a new copy costs in an epoch, with its fetch spread over ``payback`` epochs."""
    return _copy_hops(setting) + setting.fetch_hops / payback
