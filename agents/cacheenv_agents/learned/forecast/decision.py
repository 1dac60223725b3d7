"""From a forecast of the flows to a placement.

A copy is fetched once and then used for several epochs. So its fetch cost is spread over a
*payback horizon* (`payback_epochs`), which leaves a problem of one epoch. `placement_for` states
that as an ordinary instance, and solves it with the agent ``priced``.

Costs are in hops here: energy per byte of the content, over that of sending a byte over one link.
A ``setting`` is an instance that gives the network, the mode and the energy coefficients.
"""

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
from cacheenv_agents.base import roll_out
from cacheenv_agents.search.priced import Priced
from cacheenv_agents.search.repair import MOST_CONTENTS, Repairing, StepChooser

HORIZONS = (1, 4, 16)  # The numbers of coming epochs over which the mean flows are forecast.
MEDIUM_HORIZON = HORIZONS.index(4)
TUNING_ARRAY = "knobs"  # The name under which policy files store a `Tuning`.
ALWAYS_REMEMBERED = 1_000  # The contents that could save most are never forgotten, up to this many.

_NEARLY_WORTH = 0.25  # Others are remembered if they could save this share of a new copy's cost.
_EFFORT = 0.3  # The share of its default subgradient iterations that `Priced` runs here.
_BREAK_EVEN_FLOWS = 8  # The whole flows per router that a content just worth a copy is scaled to.
_MOST_FLOWS = 1e6  # That scaling stops when a content has about this many flows at a router.


class Tuning(NamedTuple):
    """The decision's four parameters, in their stored order. Training tunes them from 0, by SPSA.

    Attributes:
        payback_scale: The payback horizon is multiplied by exp(payback_scale).
        payback_exponent: It is also multiplied by (8 × smoothing) ** (−payback_exponent / 3). So a
            positive value lengthens it where the forecast averages over more than 8 epochs, and
            shortens it elsewhere.
        flow_scale: The expected flows are multiplied by exp(flow_scale / 3). A positive value
            places more copies.
        link_headroom: A link that fits n typical flows is planned with its capacity times
            exp(−(1 + link_headroom) / √n). That leaves room for the actual load, which strays from
            the expected one by a share of about 1 / √n.
    """

    payback_scale: float
    payback_exponent: float
    flow_scale: float
    link_headroom: float


class ExpectedDemand(NamedTuple):
    """The forecast for all remembered contents.

    Attributes:
        contents: Their names.
        size_bytes, bandwidth_bps: ``(contents,)``, their sizes and bandwidths.
        flows: ``(contents, routers, HORIZONS)``, the expected flows per epoch.
        smoothing: The smoothing factor of the forecast for 4 epochs: the weight of the newest epoch
            in it. It is a mean over contents and routers, weighted by the root of their flows.
    """

    contents: Sequence[str]
    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    flows: np.ndarray
    smoothing: float


def payback_epochs(setting: Instance, expected: ExpectedDemand, tuning: Tuning) -> float:
    """The payback horizon: the epochs within which a new copy must save what its fetch costs.

    A noisy forecast would have copies fetched and dropped in turn. Where a switch has a fixed cost
    K, and its benefit per epoch moves as a random walk with steps of variance σ², it is best to
    wait until the benefit exceeds a threshold in proportion to (K σ²) ** (1/3) (Dixit, 1991). That
    is to ask for payback within K / threshold = (K² / σ²) ** (1/3) epochs.

    Here K is ``fetch_hops``, and σ² is that of a copy that just breaks even. Its flows per epoch
    are Poisson, with mean and variance holding cost / miss cost. Each flow moves the forecast by
    ``smoothing``, and so the benefit by miss cost × ``smoothing``. Hence
    σ² = miss cost × holding cost × smoothing², and a steadier forecast has a longer horizon.

    Returns:
        One horizon for all contents, corrected by ``tuning``. It is 1 or more, and not whole.
    """
    miss_hops = _miss_hops(setting).mean()
    # To hold a copy costs its caching energy, and the savings of the copy that it displaces.
    holding_hops = _copy_hops(setting) + miss_hops * _displaced_flows(setting, expected)
    variance = miss_hops * holding_hops * expected.smoothing**2
    untuned = (setting.fetch_hops**2 / variance) ** (1 / 3)
    correction = math.exp(
        tuning.payback_scale - tuning.payback_exponent / 3 * math.log(8 * expected.smoothing)
    )
    return max(1.0, untuned * correction)


def placement_for(
    setting: Instance,
    expected: ExpectedDemand,
    held: Mapping[str, Sequence[str]],
    payback: float,
    tuning: Tuning,
    repair: bool,
) -> dict[str, tuple[str, ...]]:
    """The placement for the expected flows: the cheaper of ``priced``'s and the one held now.

    Args:
        setting: The network, the mode and the energy coefficients.
        expected: The forecast.
        held: The nodes that hold each content now. Those copies need no fetch.
        payback: The epochs over which the flows are forecast, and a fetch's cost is spread.
        tuning: The tuned parameters.
        repair: Improve both by a short local search first, if the contents are few.

    Returns:
        The nodes that are to hold each content.
    """
    instance = _planning_instance(setting, expected, held, payback, tuning)
    if instance is None:
        return {}
    episodes = (_played(agent, instance) for agent in (Priced(_EFFORT, repair), _KeepHeld(repair)))
    return min(episodes, key=lambda episode: episode.cost_j).placement


def worth_remembering(
    setting: Instance,
    expected: ExpectedDemand,
    placed: Container[str],
    payback: float,
    tuning: Tuning,
) -> np.ndarray:
    """Which contents to go on counting: those that are placed, or near to being worth a copy.

    Most contents of a real log are requested once. Forgetting those keeps the time that an epoch
    takes from growing with the log. One that is requested again starts as a new content.

    Args:
        setting, expected, payback, tuning: As `placement_for` takes them.
        placed: The contents that have a copy in the coming epoch.

    Returns:
        A ``(contents,)`` mask.
    """
    if len(expected.contents) <= ALWAYS_REMEMBERED:
        return np.ones(len(expected.contents), bool)
    saved_hops = _flows_per_epoch(expected, payback, tuning) @ _miss_hops(setting)
    kept = saved_hops > _NEARLY_WORTH * _new_copy_hops(setting, payback)
    kept[np.argsort(-saved_hops, kind="stable")[:ALWAYS_REMEMBERED]] = True
    return kept | [name in placed for name in expected.contents]


def _displaced_flows(setting: Instance, expected: ExpectedDemand) -> float:
    """The flows per epoch of the busiest pair of a content and a router that gets no copy.

    The pairs get a copy each, the busiest first, until all the network's storage is used. If that
    never happens, the result is 0.
    """
    flows = expected.flows[:, :, MEDIUM_HORIZON]
    busiest_first = np.argsort(-flows, axis=None)
    contents = busiest_first // flows.shape[1]
    used_bytes = np.cumsum(expected.size_bytes[contents], dtype=float)
    left_out = busiest_first[used_bytes > setting.network.storage_bytes.sum(dtype=float)]
    return flows.flat[left_out[0]] if len(left_out) else 0


def _flows_per_epoch(expected: ExpectedDemand, payback: float, tuning: Tuning) -> np.ndarray:
    """The ``(contents, routers)`` mean flows of the next ``payback`` epochs, scaled by ``tuning``.

    They are interpolated between the HORIZONS, linearly in the logarithm of the horizon. Beyond the
    longest horizon, they are those of the longest.
    """
    shares = [np.interp(np.log(payback), np.log(HORIZONS), one) for one in np.eye(len(HORIZONS))]
    return expected.flows @ shares * math.exp(tuning.flow_scale / 3)


def _planning_instance(
    setting: Instance,
    expected: ExpectedDemand,
    held: Mapping[str, Sequence[str]],
    payback: float,
    tuning: Tuning,
) -> Instance | None:
    """The expected flows as a unicast instance, or None if no content can be worth a copy.

    An instance has whole numbers of flows. So this one stands for several equal epochs: its flows,
    caching energy, link capacities and share of a fetch are all one epoch's, times that number.
    """
    network = setting.network
    flows = _flows_per_epoch(expected, payback, tuning)
    epochs = _rounding_epochs(setting, flows, payback)
    requests = np.minimum(np.rint(flows * epochs), limits.REQUESTS_PER_ROUTER).astype(np.int64)
    saved_hops = requests @ _miss_hops(setting)  # No copy saves more than all its content's misses.
    included = saved_hops > _copy_hops(setting) * epochs
    # With too many contents for the local search, also leave out those that cannot repay a fetch.
    if included.sum() > MOST_CONTENTS:
        is_held = np.array([name in held for name in expected.contents])
        included &= is_held | (saved_hops > _new_copy_hops(setting, payback) * epochs)
        included &= expected.size_bytes <= network.storage_bytes.max()
    if not included.any():
        return None
    names = list(compress(expected.contents, included))
    size = expected.size_bytes[included]
    bandwidth = expected.bandwidth_bps[included]
    nodes = {name: node for node, name in enumerate(network.nodes)}
    holds = np.zeros((len(names), len(nodes)), bool)
    for row, name in zip(holds, names, strict=True):
        row[[nodes[node] for node in held.get(name, ())]] = True

    longer = window_setting(setting, epochs)
    typical_bps = flows[included].sum(axis=1) @ bandwidth / flows[included].sum()
    relative_noise = np.sqrt(typical_bps / np.maximum(network.capacity_bps, typical_bps))
    capacity = longer.network.capacity_bps * np.exp(-(1 + tuning.link_headroom) * relative_noise)
    capacity = np.minimum(capacity, limits.CAPACITY_UNITS).astype(np.int64)
    longer = replace(
        longer,
        network=replace(longer.network, capacity_bps=capacity),
        fetch_hops=min(setting.fetch_hops * epochs / payback, limits.EXTRA_HOPS),
    )
    # A flow that fits no real link must not fit a link of several epochs' capacity either.
    too_wide = bandwidth > network.capacity_bps.max(initial=0)
    bandwidth = np.where(
        too_wide, min(capacity.max(initial=0) + 1, limits.CONTENT_UNITS), bandwidth
    )
    return with_contents(longer, names, size, bandwidth, requests[included], holds)


def _rounding_epochs(setting: Instance, flows: np.ndarray, payback: float) -> int:
    """How many epochs of ``flows`` to add up, so that rounding to whole flows loses little.

    The smallest rate that matters is the flows per epoch and router at which a content just pays
    for one new copy, or a quarter of the mean of ``flows`` if that is more. The result is the
    epochs in which that rate adds up to _BREAK_EVEN_FLOWS, and at least 4 √routers. It is less if
    a content would then have more than about _MOST_FLOWS at a router.
    """
    miss_hops = _miss_hops(setting)
    break_even = _new_copy_hops(setting, payback) / miss_hops.sum()
    enough = _BREAK_EVEN_FLOWS / max(break_even, flows.mean() / 4)
    epochs = math.ceil(min(enough, _MOST_FLOWS / max(flows.max(), 1)))
    fewest = min(math.ceil(4 * len(miss_hops) ** 0.5), 1 + int(_MOST_FLOWS / flows.max()))
    return max(epochs, fewest)


class _KeepHeld(Repairing):
    """An agent that keeps the copies held. Unless `Priced` finds a cheaper plan, its own is used.

    So no copy moves only because a heuristic search happened to end at another placement.
    """

    def chooser(self, episode: Episode) -> StepChooser:
        return lambda episode: episode.held


def _played(agent: Repairing, instance: Instance) -> Episode:
    rng = np.random.default_rng(0)
    return roll_out(lambda episode: agent.act(episode, rng), Episode(instance))


def _miss_hops(setting: Instance) -> np.ndarray:
    """The ``(routers,)`` cost of a flow that misses, with any penalty for lateness."""
    return misses_of(setting).weights


def _copy_hops(setting: Instance) -> float:
    """The caching energy of a copy for one epoch, α·T / β."""
    return setting.copy_j_per_byte / setting.hop_j_per_byte


def _new_copy_hops(setting: Instance, payback: float) -> float:
    """What a new copy costs in an epoch, with its fetch spread over ``payback`` epochs."""
    return _copy_hops(setting) + setting.fetch_hops / payback
