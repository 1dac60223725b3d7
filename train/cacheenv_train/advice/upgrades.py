"""Which single nodes and links to double. Their Lagrange multipliers propose, and playing ranks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cacheenv import Instance, Network, Timeline
from cacheenv.engine import Multipliers, first_state
from cacheenv.model.network import NO_LIMIT, scaled_network
from cacheenv.model.timeline import epoch_counts, instance_of, window_setting
from cacheenv_train.advice.trials import NOTICEABLE, Change, Trials

_TRIED = 6  # So many nodes and so many links are played,
_SHOWN = 3  # and so many of each are advised at most.
_EFFORT = 4.0  # Of the subgradient method.
_MOST_CONTENTS = 5_000  # The multipliers are those for a timeline's most requested contents.


class Upgrade(NamedTuple):
    """Doubling a node's storage or a link's capacity.

    Attributes:
        ends: The node, or the link's two ends, by position.
        amount: What it has before, in bytes or bit/s.
        change: The network after.
    """

    ends: tuple[int, ...]
    amount: int
    change: Change


def doubled(amounts: np.ndarray, only: int | None = None) -> tuple[int, ...]:
    """All of the amounts doubled, or ``only`` the one at that position."""
    added = amounts if only is None else amounts * (np.arange(len(amounts)) == only)
    return tuple(np.minimum(amounts + added, NO_LIMIT).tolist())


def best_upgrades(trials: Trials, agent: str) -> list[Upgrade]:
    """The few nodes and links whose doubling saves an agent the most, best first."""
    network = trials.network
    storage = network.storage_bytes
    capacity = network.capacity_bps
    storage_j, capacity_j = _values_j(trials)
    # A cache that reacts can fill a node that no plan would, so the fullest ones are tried too.
    fullness = trials.play(agent).peak_storage_bytes / np.maximum(storage, 1)
    nodes = dict.fromkeys(_highest(storage_j, _TRIED) + _highest(fullness, _SHOWN))
    kinds = (
        [Upgrade((at,), int(storage[at]), Change(doubled(storage, at))) for at in nodes],
        [
            Upgrade(
                tuple(network.links[at].tolist()),
                int(capacity[at]),
                Change(None, doubled(capacity, at)),
            )
            for at in _highest(capacity_j, _TRIED)
        ],
    )

    def saving(upgrade: Upgrade) -> float:
        return trials.saving(agent, upgrade.change)

    best = [each for kind in kinds for each in sorted(kind, key=saving, reverse=True)[:_SHOWN]]
    return sorted((each for each in best if saving(each) > NOTICEABLE), key=saving, reverse=True)


def _highest(values: np.ndarray, count: int) -> list[int]:
    """The positions of the highest values above 0."""
    return [at for at in np.argsort(-values, kind="stable")[:count].tolist() if values[at] > 0]


def _values_j(trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """What doubling each node and each link would save in an epoch, at its multiplier."""
    problem = trials.problem
    network = scaled_network(trials.network, trials.share)
    if isinstance(problem, Timeline):
        # The mean demand shows where storage is scarce, but hides the peaks that fill the links.
        values = _window_values_j(problem, network, range(problem.epochs))
        busiest = int(np.diff(problem.first_request[problem.history :]).argmax())
        values += _window_values_j(problem, network, range(busiest, busiest + 1))
    else:
        values = _instance_values_j(replace(problem, network=network))
    return values[: len(network.nodes)], values[len(network.nodes) :]


def _window_values_j(timeline: Timeline, network: Network, epochs: range) -> np.ndarray:
    """`_instance_values_j` for the flows of these epochs together, per epoch."""
    setting = replace(timeline.setting, network=network)
    flows = np.zeros((len(timeline.contents), len(network.routers)), np.int64)
    for epoch in epochs:
        contents, requests = epoch_counts(timeline, epoch)
        flows[contents] += setting.flows_for(requests)
    kept = np.sort(_highest(flows.sum(axis=1), _MOST_CONTENTS))
    # All scored epochs share the cost of a fetch.
    setting = replace(setting, fetch_hops=setting.fetch_hops * len(epochs) / timeline.epochs)
    window = replace(timeline, setting=window_setting(setting, len(epochs)))
    return _instance_values_j(instance_of(window, kept, flows[kept])) / len(epochs)


def _instance_values_j(instance: Instance) -> np.ndarray:
    """Each node's and then each link's multiplier, times its storage or capacity."""
    network = instance.network
    state = first_state(instance)
    amounts = np.concatenate((network.storage_bytes, network.capacity_bps))
    return Multipliers(network, state, _EFFORT).prices_j(state)[: len(amounts)] * amounts
