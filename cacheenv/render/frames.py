"""A solution as a sequence of frames, one for each step of its episode, ready to draw."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cacheenv.engine.accounting import parts_by_content
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network, is_late, path_number
from cacheenv.model.solution import Flow, Solution
from cacheenv.render.style import PART_WORDS
from cacheenv.support.checks import MEGA


class Frame(NamedTuple):
    """The state of the network after some contents were placed and routed.

    Attributes:
        caption: Which step this is.
        stored: ``(nodes,)``, the bytes in each cache.
        fetched: ``(nodes,)``, those of the bytes that were not held when the epoch began.
        carried: ``(links,)``, the bit/s on each link.
        served: ``(nodes,)``, the flows that each cache serves.
        missed, late: ``(nodes,)``, the flows of each router that went to the origin, and that were
            late. They count the step's content, or all contents in the last frame.
        copies: The nodes that have the step's content. Empty in the last frame.
        paths: The paths of that content's flows, as positions of nodes. Empty in the last frame.
        late_paths: The paths of the flows in ``late``, except misses.
        parts_j: ``caching_j`` and the other parts of the cost so far.
    """

    caption: str
    stored: np.ndarray
    fetched: np.ndarray
    carried: np.ndarray
    served: np.ndarray
    missed: np.ndarray
    late: np.ndarray
    copies: list[int]
    paths: list[list[int]]
    late_paths: list[list[int]]
    parts_j: dict[str, float]


def frames(instance: Instance, solution: Solution) -> Iterator[Frame]:
    """Yield the empty network, a frame per content in the episode's order, and the total."""
    flows: dict[str, list[Flow]] = {}
    for flow in solution.flows:
        flows.setdefault(flow.content, []).append(flow)
    names = instance.contents
    parts = parts_by_content(instance, solution)
    order = np.argsort(-instance.requests.sum(axis=1), kind="stable").tolist()
    order = [each for each in order if names[each] in flows or names[each] in solution.placement]
    builder = _FrameBuilder(instance)
    whole = builder.empty(dict.fromkeys(parts[0], 0.0))
    yield whole._replace(caption="before the first step")
    for step, content in enumerate(order, 1):
        name = names[content]
        own = builder.frame(content, solution.placement.get(name, ()), flows.get(name, ()))
        sums = ("stored", "fetched", "carried", "served", "missed", "late", "late_paths")
        whole = whole._replace(
            parts_j={part: whole.parts_j[part] + parts[content][part] for part in whole.parts_j},
            **{field: getattr(whole, field) + getattr(own, field) for field in sums},
        )
        name = name if len(name) <= 32 else f"...{name[-29:]}"
        size = f"{instance.size_bytes[content] / MEGA:.3g} MB"
        of_step = ("missed", "late", "copies", "paths", "late_paths")
        yield whole._replace(
            caption=f"step {step} of {len(order)}: {name}, {size}",
            **{field: getattr(own, field) for field in of_step},
        )
    figures = f"gain {solution.gain:.2f}, hit ratio {solution.hit_ratio:.0%}"
    if instance.max_delay_us is not None:
        figures += f", {solution.late_ratio or 0:.0%} late"
    yield whole._replace(caption=f"all contents: {figures}")


class _FrameBuilder:
    """Makes the frame of one content on its own."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        network = instance.network
        self.nodes = {name: position for position, name in enumerate(network.nodes)}
        self.links = {frozenset(ends): link for link, ends in enumerate(network.links.tolist())}
        self.is_late_path = is_late(network.path_delays_us, instance.max_delay_us)
        self.is_late_miss = is_late(network.miss_delays_us, instance.max_delay_us)

    def empty(self, parts_j: dict[str, float]) -> Frame:
        stored, fetched, served, missed, late = np.zeros((5, len(self.nodes)), np.int64)
        carried = np.zeros(len(self.links), np.int64)
        return Frame("", stored, fetched, carried, served, missed, late, [], [], [], parts_j)

    def frame(self, content: int, copies: Iterable[str], flows: Iterable[Flow]) -> Frame:
        instance = self.instance
        network = self.instance.network
        frame = self.empty({})
        frame.copies.extend(self.nodes[node] for node in copies)
        frame.stored[frame.copies] = frame.fetched[frame.copies] = instance.size_bytes[content]
        if instance.held is not None:
            frame.fetched[instance.held[content]] = 0
        for flow in flows:
            router = self.nodes[flow.router]
            if flow.path is None:
                frame.missed[router] += flow.count
                if self.is_late_miss[network.router_names.index(flow.router)]:
                    frame.late[router] += flow.count
                continue
            path = [self.nodes[node] for node in flow.path]
            frame.paths.append(path)
            frame.served[path[-1]] += flow.count
            for link in (self.links[frozenset(hop)] for hop in pairwise(path)):
                frame.carried[link] += flow.count * instance.bandwidth_bps[content]
            if self.is_late_path[path_number(network, flow.path)]:
                frame.late[router] += flow.count
                frame.late_paths.append(path)
        return frame


def shown_parts(frame: Frame) -> dict[str, float]:
    """The parts of the cost, by the words that pictures use. The additions show only if paid."""
    return {
        word: frame.parts_j[part]
        for part, word in PART_WORDS.items()
        if frame.parts_j[part] or word in ("caching", "transmission")
    }


def at_service_limit(network: Network, frame: Frame) -> np.ndarray:
    """Whether each node can serve no more flows."""
    if network.service_flows is None:
        return np.zeros(len(network.nodes), bool)
    return frame.served >= network.service_flows


def last_frame(instance: Instance, solution: Solution) -> Frame:
    """The frame that shows all contents of a solution together."""
    return deque(frames(instance, solution), maxlen=1)[0]


def shares(used: np.ndarray, available: np.ndarray) -> np.ndarray:
    """How full each node or link is. One with no capacity counts as empty."""
    return used / np.maximum(available, 1)
