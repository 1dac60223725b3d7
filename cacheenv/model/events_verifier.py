"""Checks a reacting agent's events against a timeline, by the rules of docs/reacting.md.

Like the other verifiers, this is written apart from the engine on purpose, in plain Python. It
shares only the list of candidate paths. It takes one event at a time, and remembers only the copies
that are held and the current epoch's flows.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from cacheenv.model.instance import BITS_PER_BYTE
from cacheenv.model.solution import TOLERANCE
from cacheenv.model.timeline import Timeline
from cacheenv.support.checks import US_PER_MS, shown

_MOST_NAMED = 5  # Faults of one kind. Any more are only counted.
_ROUNDING = 1e-12  # The relative error allowed in an epoch's boundary, such as 3 × 0.1 s.
_REQUESTS_AT_ONCE = 1 << 14

NodeNames = tuple[str, ...]


class _ScoredFlow(NamedTuple):
    """A flow of the timeline. Epoch 0 is the first scored one."""

    epoch: int
    time_s: float
    content: str
    router: str

    def __str__(self) -> str:
        return f"{shown(self.content)} at router {shown(self.router)} at {self.time_s!r} s"


class _Route(NamedTuple):
    """A candidate path's links, by their positions, and its delay."""

    links: tuple[int, ...]
    delay_us: int


class EventsVerifier:
    """Follows the events of one file, given in the order of its lines.

    Attributes:
        line: The number of the line in hand, which the caller sets. Faults name it.
        epoch: That of the last flow. Epoch 0 is the first scored one.
        is_lost: Whether the events no longer follow the timeline's flows. Every later line would
            then be a fault, so the caller stops.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.line = 0
        self.epoch = 0
        self.is_lost = False
        network = timeline.network
        self._setting = timeline.setting
        self._network = network
        self._start_s = timeline.history * timeline.setting.epoch_s
        self._end_s = (timeline.history + timeline.epochs) * timeline.setting.epoch_s
        self._history = timeline.history
        self._contents = {name: position for position, name in enumerate(timeline.contents)}
        self._size = timeline.size_bytes.tolist()
        self._bandwidth = timeline.bandwidth_bps.tolist()
        self._storage = dict(zip(network.nodes, network.storage_bytes.tolist(), strict=True))
        self._capacity = network.capacity_bps.tolist()
        self._rates = {}
        if network.service_flows is not None:
            self._rates = dict(zip(network.nodes, network.service_flows.tolist(), strict=True))
        self._ends = [[network.nodes[end] for end in link] for link in network.links.tolist()]
        self._links = {frozenset(ends): link for link, ends in enumerate(self._ends)}
        routers = network.router_names
        origin_us = network.origin_us
        if origin_us is None:
            origin_us = US_PER_MS * network.origin_hops
        self._origin_hops = dict(zip(routers, network.origin_hops.tolist(), strict=True))
        self._origin_us = dict(zip(routers, origin_us.tolist(), strict=True))
        self._routes: dict[NodeNames, _Route] = {}

        self._flows = _scored_flows(timeline)
        self._now_s = -math.inf
        self._last_flow: tuple[float, str, NodeNames] | None = None  # Its time, content and path.
        self._carried: defaultdict[int, int] = defaultdict(int)  # By link, in this epoch.
        self._served: defaultdict[str, int] = defaultdict(int)  # By node, in this epoch.
        self._stored = dict.fromkeys(network.nodes, 0)
        self._held_since: dict[tuple[str, str], float] = {}  # By content and node.

        self._byte_seconds = 0.0
        self._byte_hops = 0
        self._fetched_bytes = 0
        self._late_bytes = 0
        self._faults: list[str] = []
        self._counts = Counter[str]()

    @property
    def faults(self) -> list[str]:
        """A sentence for each of the first faults of a kind, and then the number of the others."""
        others = (
            f"faults that concern {kind}: {count - _MOST_NAMED:,} more"
            for kind, count in self._counts.items()
            if count > _MOST_NAMED
        )
        return [*self._faults, *others]

    @property
    def energy_j(self) -> float:
        """The energy of the events, once they have ended."""
        setting = self._setting
        byte_hops = self._byte_hops + setting.fetch_hops * self._fetched_bytes
        return BITS_PER_BYTE * (
            setting.alpha_w_per_bit * self._byte_seconds + setting.beta_j_per_bit_hop * byte_hops
        )

    @property
    def penalty_j(self) -> float:
        """The penalty of the late flows."""
        setting = self._setting
        return BITS_PER_BYTE * setting.beta_j_per_bit_hop * setting.late_hops * self._late_bytes

    @property
    def cost_j(self) -> float:
        """The energy and the penalty."""
        return self.energy_j + self.penalty_j

    def serve(self, time_s: float, content: str, path: NodeNames, is_hit: bool) -> None:
        """A hit or a miss, which must be that of the timeline's next flow."""
        flow = next(self._flows, None)
        if flow is None or content != flow.content or not path or path[0] != flow.router:
            self._lose_track(flow, content, path)
            return
        self._pass_time(time_s)
        if time_s != flow.time_s and time_s != self._within_epoch(flow):
            self.fault("the flows' times", f"the time is {time_s!r} s, but the next flow is {flow}")
        self._last_flow = time_s, content, path
        if flow.epoch != self.epoch:
            self.epoch = flow.epoch
            self._carried.clear()
            self._served.clear()
        if (route := self._routes.get(path) or self._new_route(path)) is None:
            return
        if is_hit and (content, path[-1]) not in self._held_since:
            self.fault(
                "hits", f"the hit ends at {shown(path[-1])}, which has no copy of {shown(content)}"
            )
        position = self._contents[content]
        if is_hit or route.links:
            self._take(route, path[-1], self._bandwidth[position])
        hops = len(route.links)
        delay_us = route.delay_us
        if not is_hit:
            hops += self._origin_hops[flow.router]
            delay_us += self._origin_us[flow.router]
        self._byte_hops += self._size[position] * hops
        if self._setting.max_delay_us is not None and delay_us > self._setting.max_delay_us:
            self._late_bytes += self._size[position]

    def keep(self, time_s: float, content: str, node: str) -> None:
        """A copy that is kept from the last flow."""
        self._pass_time(time_s)
        if not self._knows(content, node):
            return
        if self._last_flow is None:
            self.fault("keeps", "this keep follows no flow")
        else:
            flow_s, flow_content, path = self._last_flow
            if content != flow_content:
                self.fault(
                    "keeps", f"{shown(content)} is kept from a flow of {shown(flow_content)}"
                )
            elif node not in path:
                self.fault("keeps", f"{shown(node)} is not on the last flow's path, {_shown(path)}")
            elif time_s != flow_s:
                self.fault("keeps", f"this keep is at {time_s!r} s, but its flow at {flow_s!r} s")
        self._store(time_s, content, node)

    def fetch(self, time_s: float, content: str, node: str) -> None:
        """A copy that is brought from the origin."""
        self._pass_time(time_s)
        self._require_scored(time_s, "fetch")
        if self._knows(content, node):
            self._fetched_bytes += self._size[self._contents[content]]
            self._store(time_s, content, node)

    def drop(self, time_s: float, content: str, node: str) -> None:
        """A copy that is given up."""
        self._pass_time(time_s)
        self._require_scored(time_s, "drop")
        if (content, node) in self._held_since:
            self._release(time_s, content, node)
        elif self._knows(content, node):
            self.fault("drops", f"node {shown(node)} has no copy of {shown(content)} to drop")

    def end(self, energy_j: float, cost_j: float) -> None:
        """The last line. Its figures are compared only if all else is valid, and so has a cost."""
        if (flow := next(self._flows, None)) is not None:
            count = 1 + sum(1 for _ in self._flows)
            self.fault(
                "the end",
                f"{count:,} of the timeline's flows had no hit or miss. The first is {flow}",
            )
        for content, node in list(self._held_since):
            self._release(self._end_s, content, node)
        if self._faults:
            return
        for name, stated in (("energy_j", energy_j), ("cost_j", cost_j)):
            if not math.isclose(stated, value := getattr(self, name), rel_tol=TOLERANCE):
                self.fault("the end", f"{name} is stated as {stated:.10g}, but is {value:.10g}")

    def fault(self, kind: str, sentence: str) -> None:
        """Note a fault of the line in hand. ``kind`` says what such faults concern."""
        self._counts[kind] += 1
        if self._counts[kind] <= _MOST_NAMED:
            self._faults.append(f"line {self.line}: {sentence}")

    def _lose_track(self, flow: _ScoredFlow | None, content: str, path: NodeNames) -> None:
        self.is_lost = True
        stated = f"from {shown(path[0])}" if path else "with an empty path"
        actual = "the timeline has no more flows" if flow is None else f"the next flow is {flow}"
        self.fault(
            "the flows",
            f"this is a flow of {shown(content)} {stated}, but {actual}. No later line was checked",
        )

    def _pass_time(self, time_s: float) -> None:
        if time_s < self._now_s:
            self.fault("the order", f"the time falls from {self._now_s!r} s to {time_s!r} s")
        self._now_s = time_s

    def _within_epoch(self, flow: _ScoredFlow) -> float:
        """A flow's time, moved into its epoch if rounding or a hand-made timeline left it out."""
        epoch_s = self._setting.epoch_s
        before = self._history + flow.epoch
        return min(max(flow.time_s, before * epoch_s), (before + 1) * epoch_s)

    def _require_scored(self, time_s: float, event: str) -> None:
        if self._start_s * (1 - _ROUNDING) <= time_s <= self._end_s * (1 + _ROUNDING):
            return
        if self._last_flow is not None:  # Rounding can leave a flow just outside its epoch.
            flow_s, _, _ = self._last_flow
            if time_s == flow_s:
                return
        self.fault(
            "the scored epochs",
            f"this {event} is at {time_s!r} s, outside the scored epochs, which last from "
            f"{self._start_s:.12g} s to {self._end_s:.12g} s",
        )

    def _knows(self, content: str, node: str) -> bool:
        """Whether the timeline has both names. If not, that is a fault."""
        if content not in self._contents:
            self.fault("unknown names", f"content {shown(content)} is not in the timeline")
        elif node not in self._storage:
            self.fault("unknown names", f"node {shown(node)} is not in the timeline")
        else:
            return True
        return False

    def _new_route(self, path: NodeNames) -> _Route | None:
        """The route of a path from a router, or None with a fault if it is no candidate."""
        network = self._network
        if path[-1] not in self._storage or path not in network.candidate_paths(path[0], path[-1]):
            self.fault("paths", f"{_shown(path)} is no candidate path")
            return None
        links = tuple(self._links[frozenset(hop)] for hop in pairwise(path))
        delays_us = network.delay_us
        delay_us = sum(US_PER_MS if delays_us is None else int(delays_us[link]) for link in links)
        self._routes[path] = _Route(links, delay_us)
        return self._routes[path]

    def _take(self, route: _Route, node: str, bandwidth: int) -> None:
        """Use up a flow's bandwidth on each link, and one service flow at the last node."""
        for link in route.links:
            self._carried[link] += bandwidth
            if self._carried[link] > self._capacity[link]:
                self.fault(
                    "links",
                    f"link {shown('-'.join(self._ends[link]))} carries {self._carried[link]:,} "
                    f"bit/s in epoch {self.epoch}, over its capacity of "
                    f"{self._capacity[link]:,}",
                )
        if self._rates:
            self._served[node] += 1
            if self._served[node] > self._rates[node]:
                self.fault(
                    "service rates",
                    f"node {shown(node)} serves {self._served[node]:,} flows in epoch "
                    f"{self.epoch}, over its rate of {self._rates[node]:,}",
                )

    def _store(self, time_s: float, content: str, node: str) -> None:
        if (content, node) in self._held_since:
            self.fault("copies held", f"node {shown(node)} has a copy of {shown(content)} already")
            return
        self._held_since[content, node] = time_s
        self._stored[node] += self._size[self._contents[content]]
        if self._stored[node] > self._storage[node]:
            self.fault(
                "storage",
                f"node {shown(node)} stores {self._stored[node]:,} bytes, over its storage of "
                f"{self._storage[node]:,}",
            )

    def _release(self, time_s: float, content: str, node: str) -> None:
        """Free a copy's storage, and pay for the time that it was held."""
        size = self._size[self._contents[content]]
        self._stored[node] -= size
        since_s = self._held_since.pop((content, node))
        self._byte_seconds += size * max(min(time_s, self._end_s) - since_s, 0)


def _scored_flows(timeline: Timeline) -> Iterator[_ScoredFlow]:
    """The flows of the scored epochs. In multicast, a repeated request in an epoch is none."""
    routers = timeline.network.router_names
    is_multicast = timeline.mode == "multicast"
    bounds = pairwise(timeline.first_request[timeline.history :].tolist())
    for epoch, (first, stop) in enumerate(bounds):
        seen = set()
        for at in range(first, stop, _REQUESTS_AT_ONCE):
            part = slice(at, min(at + _REQUESTS_AT_ONCE, stop))
            columns = timeline.time_s[part], timeline.content[part], timeline.router[part]
            for time_s, content, router in zip(*(each.tolist() for each in columns), strict=True):
                if is_multicast:
                    if (content, router) in seen:
                        continue
                    seen.add((content, router))
                yield _ScoredFlow(epoch, time_s, timeline.contents[content], routers[router])


def _shown(path: NodeNames) -> str:
    return shown("-".join(path))
