"""``observation="full"`` for an environment: its space, and what it needs from step to step.

`cacheenv.engine.full_observation` builds the arrays, and says what each column means. It needs two
things that the kernels' state does not have, and that are kept here: each episode's Lagrange
multipliers, and a timeline's requests from before its window.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from cacheenv.engine.batch import EpisodeBatch, one_of_many
from cacheenv.engine.full_observation import (
    HISTORY_EPOCHS,
    MULTIPLIER_EFFORT,
    NODE_NUMBER_ARRAYS,
    RequestHistory,
    full_observation,
    full_shapes,
)
from cacheenv.engine.multipliers import BatchMultipliers, Multipliers
from cacheenv.engine.timeline.batch import TimelineBatch
from cacheenv.engine.timeline.past import Past
from cacheenv.model.network import Network
from cacheenv.model.timeline import Timeline
from cacheenv.scenarios.source import DemandSource
from cacheenv.scenarios.timelines import Timelines
from cacheenv.support import limits


class _CachedPast(NamedTuple):
    """The timeline that an environment began with the random key ``key``, and its past so far."""

    key: int
    timeline: Timeline
    past: Past


class _CachedHistory(NamedTuple):
    """An epoch's request history, and the `Past` that it was taken from."""

    past: Past
    history: RequestHistory


class PastTracker:
    """Keeps a `Past` for each timeline of a batch, whose kernels remember only the window."""

    def __init__(self, source: Timelines) -> None:
        self._source = source
        self._cached: dict[int, _CachedPast] = {}

    def past(self, batch: TimelineBatch, env: int) -> Past:
        """The epochs before timeline ``env``'s current one. Once it has ended, all but its last."""
        key, epoch = batch.timelines.progress[["key", "epoch"]][env].tolist()
        epoch = min(epoch, batch.feed.epochs - 1)
        cached = self._cached.get(env)
        if cached is None or cached.key != key or cached.past.epochs > epoch:  # It was reset.
            timeline = self._source.timeline(key)
            cached = _CachedPast(key, timeline, Past(timeline.setting, timeline.window))
            self._cached[env] = cached
        _, timeline, past = cached
        while past.epochs < epoch:
            past.add_epoch(timeline.instance(past.epochs - timeline.history))
        return past


class FullObserver:
    """Gives the full observations of the episodes that an environment plays.

    Args:
        source: The instances or timelines that the environment's scenario gives.

    Attributes:
        contents: The rows of each array of contents: the most contents that an episode can have.
        space: The observation space of one episode. A timeline's ``history`` has an entry for each
            epoch but the last, up to `HISTORY_EPOCHS` or the window, whichever is more.
    """

    def __init__(self, source: DemandSource) -> None:
        self._source = source
        self._multipliers = BatchMultipliers(MULTIPLIER_EFFORT)
        _, self.contents = source.new_batch(envs=1, horizon=0).state.size.shape
        self._history_epochs = 0
        self._histories: dict[int, _CachedHistory] = {}
        if isinstance(source, Timelines):
            self._history_epochs = min(source.feed.epochs - 1, max(source.window, HISTORY_EPOCHS))
            self._pasts = PastTracker(source)
            self.contents = len(source.contents)
        shapes = full_shapes(source.network, self.contents, self._history_epochs)
        size = sum(map(prod, shapes.values()))
        limits.require(
            size, limits.DEMAND_CELLS, "numbers in a full observation", "Reduce contents"
        )
        last_node = len(source.network.nodes) - 1
        self.space = Dict(
            {
                name: Box(0, last_node, shape, np.int64)
                if name in NODE_NUMBER_ARRAYS
                else Box(0, 1, shape, np.float32)
                for name, shape in shapes.items()
            }
        )

    def observe_all(
        self, network: Network, batch: EpisodeBatch, changed: np.ndarray | None = None
    ) -> list[dict[str, np.ndarray]]:
        """Update the multipliers, and observe each episode. Call this after each reset and step.

        Args:
            network: The episodes' network.
            batch: The episodes.
            changed: ``(envs,)``, those that were stepped or reset since the last call. By default,
                all.
        """
        self._multipliers.renew(network, batch.state, changed)
        running = self._multipliers.each
        envs = len(batch.state.header)
        return [self.observe(network, batch, env, running.get(env)) for env in range(envs)]

    def observe(
        self,
        network: Network,
        batch: EpisodeBatch,
        env: int,
        multipliers: Multipliers | None = None,
    ) -> dict[str, np.ndarray]:
        """Observe episode ``env`` of a batch. One that has ended has no ``multipliers``."""
        state = one_of_many(batch.state, env)
        history = self._request_history(batch, env)
        return full_observation(network, state, multipliers, history, self.contents)

    def _request_history(self, batch: EpisodeBatch, env: int) -> RequestHistory | None:
        """A timeline's earlier epochs, which are gathered once an epoch. None for an instance."""
        if not isinstance(batch, TimelineBatch) or not isinstance(self._source, Timelines):
            return None
        past = self._pasts.past(batch, env)
        progress = batch.timelines.progress[env]
        epochs_left = batch.feed.epochs - progress["epoch"]
        cached = self._histories.get(env)
        if cached is None or cached.past is not past or cached.history.epochs_left != epochs_left:
            contents = batch.timelines.content_of_row[env, : progress["rows"]]
            names = [self._source.contents[content] for content in contents]
            history = past.request_history(names, self._history_epochs, epochs_left)
            cached = self._histories[env] = _CachedHistory(past, history)
        return cached.history
