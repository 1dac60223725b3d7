"""The full observation of an environment's episodes, and a timeline's past that it needs."""

from math import prod

import numpy as np
from gymnasium.spaces import Box, Dict

from cacheenv.engine.batch import EpisodeBatch, one_of_many
from cacheenv.engine.full_observation import HISTORY, RequestHistory, describe, shapes_of
from cacheenv.engine.multipliers import BatchMultipliers, Multipliers
from cacheenv.engine.timeline.batch import TimelineBatch
from cacheenv.engine.timeline.past import Past
from cacheenv.model.network import Network
from cacheenv.model.timeline import Timeline
from cacheenv.scenarios.source import DemandSource
from cacheenv.scenarios.timelines import Timelines
from cacheenv.support import limits


class Pasts:
    """The `Past` of each timeline of a batch."""

    def __init__(self, source: Timelines) -> None:
        self._source = source
        self._each = dict[int, tuple[int, Timeline, Past]]()

    def of(self, batch: TimelineBatch, env: int) -> Past:
        """Up to the epoch that is being played, or the last one."""
        key, epoch = batch.run.progress[["key", "epoch"]][env].tolist()
        epoch = min(epoch, batch.feed.epochs - 1)
        kept = self._each.get(env)
        if kept is None or kept[0] != key or kept[2].epochs > epoch:
            timeline = self._source.timeline(key)
            kept = self._each[env] = key, timeline, Past(timeline.setting, timeline.window)
        _, timeline, past = kept
        while past.epochs < epoch:
            past._add(timeline.instance(past.epochs - timeline.history))
        return past


class FullObserver:
    """Observes the episodes of a source.

    Attributes:
        contents: The most that an episode can have.
    """

    def __init__(self, source: DemandSource) -> None:
        self._source = source
        self._prices = BatchMultipliers(1.0)
        self.contents = source.new_batch(1, 0).state.size.shape[1]
        self._epochs = 0
        self._earlier: dict[int, tuple[Past, int, RequestHistory]] = {}
        if isinstance(source, Timelines):
            self._epochs = min(source.feed.epochs - 1, max(source.window, HISTORY))
            self._pasts = Pasts(source)
            self.contents = len(source.contents)
        shapes = shapes_of(source.network, self.contents, self._epochs)
        size = sum(map(prod, shapes.values()))
        limits.require(
            size, limits.DEMAND_CELLS, "numbers in a full observation", "Reduce contents"
        )
        last = len(source.network.nodes) - 1
        self.space = Dict(
            {
                name: Box(0, last, shape, np.int64)
                if name in ("link_ends", "router_nodes")
                else Box(0, 1, shape, np.float32)
                for name, shape in shapes.items()
            }
        )

    def of(
        self, network: Network, batch: EpisodeBatch, moved: np.ndarray | None = None
    ) -> list[dict[str, np.ndarray]]:
        """Each episode's observation. ``moved`` marks those that changed, by default all."""
        self._prices.renew(network, batch.state, moved)
        prices = self._prices.each
        return [
            self.one(network, batch, env, prices.get(env)) for env in range(len(batch.state.header))
        ]

    def one(
        self, network: Network, batch: EpisodeBatch, env: int, prices: Multipliers | None = None
    ) -> dict[str, np.ndarray]:
        """That of one episode, which needs no prices once it has ended."""
        state = one_of_many(batch.state, env)
        return describe(network, state, prices, self._before(batch, env), self.contents)

    def _before(self, batch: EpisodeBatch, env: int) -> RequestHistory | None:
        if not isinstance(batch, TimelineBatch) or not isinstance(self._source, Timelines):
            return None
        past = self._pasts.of(batch, env)
        left = batch.feed.epochs - batch.run.progress["epoch"][env]
        if self._earlier.get(env, ())[:2] != (past, left):
            numbers = batch.run.content_of_row[env, : batch.run.progress["rows"][env]]
            names = [self._source.contents[number] for number in numbers]
            self._earlier[env] = past, left, past._earlier(names, self._epochs, left)
        return self._earlier[env][2]
