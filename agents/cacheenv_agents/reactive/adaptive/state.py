"""All that the adaptive agent's kernels work on."""

from typing import NamedTuple

import numpy as np

from cacheenv import Timeline
from cacheenv.kernels.reactive.caches import Caches
from cacheenv_agents.reactive.adaptive.congestion import Congestion, new_congestion
from cacheenv_agents.reactive.adaptive.horizon import Horizon, new_horizon
from cacheenv_agents.reactive.adaptive.intensity import SCALES, Intensity, new_intensity
from cacheenv_agents.reactive.adaptive.storage import Storage, new_storage

PROGRESS = np.dtype(
    [
        ("next_fit", np.int64),  # The request after which the model is fitted again.
        ("next_fit_s", np.float64),  # Or the age of the log at which it is.
        ("next_fetch", np.int64),  # The position in to_fetch.
    ]
)
NODE_OPTION = np.dtype(
    [
        ("slot", np.int64),  # Of the content's copy there, or 0.
        ("setup", np.float64),  # The extra hops of getting a copy there, or infinity.
        ("path", np.int64),  # The flow's path for that, or NO_FLOW for a fetch.
        ("is_hit", np.bool_),
        ("loss", np.float64),  # The hops that the horizon's flows would lose without its copy.
        ("swap_loss", np.float64),  # The same, given a new copy elsewhere.
        ("advantage", np.float64),  # The least that moving its copy to another node would cost.
    ],
    align=True,
)
ROUTER_CHOICE = np.dtype(
    [
        ("node", np.int64),  # Of the nearest copy, or -1 if a miss is better.
        ("hops", np.float64),  # To that.
        ("second_hops", np.float64),  # Without it.
    ]
)


class AdaptiveState(NamedTuple):
    """The agent during one timeline.

    Attributes:
        model, congestion, storage: What it has learned, and what it holds.
        to_fetch: The contents for which a fetch is considered at the beginning of this epoch.
        progress: ``(1,)`` of PROGRESS.
        horizon, nodes, routers: For the content in hand: its horizon, and records of NODE_OPTION
            and of ROUTER_CHOICE.
        distances, path, terms: Room, of ``(routers,)``, ``(nodes,)`` and ``(SCALES,)``.
    """

    model: Intensity
    congestion: Congestion
    storage: Storage
    to_fetch: np.ndarray
    progress: np.ndarray
    horizon: Horizon
    nodes: np.ndarray
    routers: np.ndarray
    distances: np.ndarray
    path: np.ndarray
    terms: np.ndarray


def new_state(timeline: Timeline, caches: Caches) -> AdaptiveState:
    """The state before the first request."""
    setting = timeline.setting
    nodes = len(timeline.network.nodes)
    routers = len(timeline.network.routers)
    model = new_intensity(caches.log, routers)
    copy_rate = setting.alpha_w_per_bit / setting.beta_j_per_bit_hop
    return AdaptiveState(
        model=model,
        congestion=new_congestion(caches),
        storage=new_storage(len(timeline.contents), nodes, copy_rate),
        to_fetch=np.zeros(0, np.int32),
        progress=np.zeros(1, PROGRESS),
        horizon=new_horizon(model),
        nodes=np.zeros(nodes, NODE_OPTION),
        routers=np.zeros(routers, ROUTER_CHOICE),
        distances=np.zeros(routers),
        path=np.zeros(nodes, np.int64),
        terms=np.zeros(SCALES),
    )
