"""What the caches held in each epoch of a timeline, summed by the colours of its picture."""

import numpy as np

from cacheenv.kernels.reactive.caches import DROP, FETCH, KEEP
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import Timeline

NAMED_CONTENTS = 9


def named_contents(timeline: Timeline) -> np.ndarray:
    """The contents with the most scored traffic, busiest first, among those that fit a cache."""
    scored = timeline.content[timeline.first_request[timeline.history] :]
    requests = np.bincount(scored, minlength=len(timeline.contents))
    traffic = requests * timeline.size_bytes.astype(float)
    traffic[timeline.size_bytes > timeline.network.storage_bytes.max()] = 0
    return np.argsort(-traffic, kind="stable")[: min(NAMED_CONTENTS, np.count_nonzero(traffic))]


class Holdings:
    """The bytes that one agent held in each scored epoch, by node and by group of contents.

    Args:
        timeline: The timeline that the agent plays.
        named: The contents that each form a group of their own. All others form one more.
    """

    def __init__(self, timeline: Timeline, named: np.ndarray) -> None:
        self._timeline = timeline
        self._group = np.full(len(timeline.contents), len(named), np.int8)
        self._group[named] = range(len(named))
        shape = timeline.epochs, len(timeline.network.nodes), len(named) + 1
        self._change = np.zeros(shape, np.int64)  # From an epoch's start to its end.
        self._mean_change = np.zeros(shape)  # From an epoch's start to its mean.

    def add_events(self, events: np.ndarray) -> None:
        """Take in the next records of EVENT. This is the `EventSink` for an agent that reacts."""
        timeline = self._timeline
        changes = events[np.isin(events["kind"], (KEEP, FETCH, DROP))]
        size = timeline.size_bytes[changes["content"]]
        added = np.where(changes["kind"] == DROP, -size, size)
        epochs_passed = changes["time_s"] / timeline.setting.epoch_s - timeline.history
        epoch = np.clip(epochs_passed.astype(np.int64), 0, timeline.epochs - 1)
        where = epoch, changes["place"], self._group[changes["content"]]
        np.add.at(self._change, where, added)
        np.add.at(self._mean_change, where, added * (epoch + 1 - epochs_passed))

    def mean_bytes(self, schedule: Schedule) -> np.ndarray:
        """``(epochs, nodes, groups)``: from the schedule's placements, or else from the events."""
        if schedule.solutions is None:
            at_start = np.cumsum(self._change, axis=0) - self._change
            return np.maximum(at_start + self._mean_change, 0)
        timeline = self._timeline
        contents = {name: number for number, name in enumerate(timeline.contents)}
        nodes = {name: number for number, name in enumerate(timeline.network.nodes)}
        held = np.zeros(self._change.shape)
        for now, solution in zip(held, schedule.solutions, strict=True):
            for name, holders in solution.placement.items():
                content = contents[name]
                places = [nodes[node] for node in holders]
                now[places, self._group[content]] += timeline.size_bytes[content]
        return held
