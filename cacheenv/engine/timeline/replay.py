"""Playing a timeline request by request, for an agent whose kernel reacts to each."""

from collections.abc import Callable, Iterator

import numpy as np

from cacheenv.engine.accounting import SUMS
from cacheenv.engine.packing import capacities_of
from cacheenv.engine.timeline.schedules import schedule_of
from cacheenv.kernels.reactive.caches import CLOCK, DEMAND, EVENT, NODE, Caches, FlowCosts
from cacheenv.kernels.reactive.heap import HEAP_ITEM
from cacheenv.kernels.reactive.requests import CONTENT, RequestLog, number_demands
from cacheenv.kernels.reactive.slots import SLOT, USAGE, Slots, rehash
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import Timeline
from cacheenv.support.terminal import progress

EventSink = Callable[[np.ndarray], None]
"""Takes the next records of EVENT. The array is used again, so it must not be kept."""

STEPS_PER_CALL = 100_000  # A kernel returns this often, for the progress bar and for Ctrl-C.

_FIRST_SLOTS = 1 << 10
_EVENTS_PER_SLOT = 4


def request_log(timeline: Timeline) -> RequestLog:
    """A timeline's requests for `Replay`. One serves any number of replays."""
    contents = np.zeros(len(timeline.contents), CONTENT)
    contents["size"] = timeline.size_bytes
    contents["bandwidth"] = timeline.bandwidth_bps
    log = RequestLog(
        first_request=timeline.first_request,
        time_s=timeline.time_s,
        content=timeline.content,
        router=timeline.router,
        demand=np.zeros(len(timeline.time_s), np.int32),
        contents=contents,
        epoch_s=timeline.setting.epoch_s,
        history=timeline.history,
        multicast=timeline.mode == "multicast",
    )
    number_demands(log, np.empty_like(log.demand), np.full(len(timeline.network.routers), -1))
    return log


class Replay:
    """One pass over a timeline. It owns the kernels' arrays, and lets them grow with the copies.

    Args:
        timeline: What to play.
        log: Its `request_log`.
        sink: Gets every event, in order.

    Attributes:
        caches: The state. It is replaced whenever its arrays grow.
    """

    def __init__(self, timeline: Timeline, log: RequestLog, sink: EventSink | None) -> None:
        self._timeline = timeline
        self._sink = sink
        setting = timeline.setting
        network = timeline.network
        nodes = np.zeros(len(network.nodes), NODE)
        nodes["storage"] = network.storage_bytes
        clock = np.zeros(1, CLOCK)
        clock["request"] = timeline.first_request[0] - 1
        capacity = np.array(capacities_of(network, setting.additions))
        path_us, miss_us = np.split(network.path_delays_us.copy(), [len(network.path_table.ends)])
        limit_us = np.inf if setting.max_delay_us is None else float(setting.max_delay_us)
        self.caches = Caches(
            table=network.path_table,
            log=log,
            costs=FlowCosts(path_us, miss_us, limit_us, setting.late_hops, setting.fetch_hops),
            router_nodes=network.routers,
            link_sums=network.links.sum(axis=1),
            capacity=capacity,
            free_capacity=capacity.copy(),
            clock=clock,
            nodes=nodes,
            demands=np.zeros(log.contents["stop_demand"][-1], DEMAND),
            slots=Slots(np.zeros(0, SLOT), np.zeros(0, np.int32), np.zeros(1, USAGE)),
            timers=np.zeros(0, HEAP_ITEM),
            sums=np.zeros(timeline.epochs, SUMS),
            events=np.zeros(0, EVENT),
        )

    def calls(self, before_epoch: Callable[[int], None] | None = None) -> Iterator[Caches]:
        """Yield the state whenever the agent is to call its kernel, until the timeline ends.

        Before each call the agent brings its own arrays up to the number of slots, by `grown`.

        Args:
            before_epoch: Called with each scored epoch's number, before that epoch's first request.
        """
        timeline = self._timeline
        clock = self.caches.clock[0]
        end = timeline.history + timeline.epochs
        with progress("Requests", len(timeline.time_s), usually_quick=True) as advance:
            for stop in range(timeline.history if before_epoch else end, end + 1):
                clock["stop_epoch"] = stop
                while clock["epoch"] < stop:
                    seen = int(clock["request"])
                    self._make_room()
                    yield self.caches
                    if self._sink is not None:
                        self._sink(self.caches.events[: clock["events"]])
                        clock["events"] = 0
                    advance(int(clock["request"]) - seen)
                if before_epoch and stop < end:
                    before_epoch(stop - timeline.history)

    def schedule(self) -> Schedule:
        """What the finished pass cost."""
        return schedule_of(self._timeline, self.caches.sums, self.caches.nodes["peak"])

    def _make_room(self) -> None:
        caches = self.caches
        old = caches.slots
        needed = int(old.usage["used"][0]) + 2 * len(caches.nodes) + _FIRST_SLOTS // 2
        if needed <= len(old.records):
            return
        count = 1 << needed.bit_length()
        slots = Slots(grown(old.records, count), np.zeros(2 * count, np.int32), old.usage)
        rehash(slots, old.buckets)
        events = np.zeros(0 if self._sink is None else _EVENTS_PER_SLOT * count, EVENT)
        self.caches = caches._replace(
            slots=slots, timers=grown(caches.timers, count), events=events
        )


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """``array``, with zeros added up to ``length`` rows."""
    if len(array) == length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
