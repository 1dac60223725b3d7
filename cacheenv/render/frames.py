"""A solution as a sequence of moments, ready to draw."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cacheenv.engine.accounting import parts_by_content
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network, is_late, path_number
from cacheenv.model.solution import Flow, Solution


class Frame(NamedTuple):
    """The network after some contents.

    Attributes:
        caption: Which moment this is.
        stored, fetched: Bytes per node, and how many of those were not held before.
        carried, served: Bit/s per link, and the flows that each node serves.
        missed, late: Flows per router that went to the origin or were late, of the contents shown.
        copies, paths: The current content's, by the nodes' positions. Empty for a whole solution.
        late_paths: The paths of the late flows, of the contents shown.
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
    """The empty network, then a frame per content in the episode's order, then the whole."""
    flows: dict[str, list[Flow]] = {}
    for flow in solution.flows:
        flows.setdefault(flow.content, []).append(flow)
    names = instance.contents
    parts = parts_by_content(instance, solution)
    order = np.argsort(-instance.requests.sum(axis=1), kind="stable").tolist()
    order = [each for each in order if names[each] in flows or names[each] in solution.placement]
    contents = _Contents(instance)
    whole = contents.empty(dict.fromkeys(parts[0], 0.0))
    yield whole._replace(caption="before the first step")
    for step, content in enumerate(order, 1):
        name = names[content]
        own = contents.frame(content, solution.placement.get(name, ()), flows.get(name, ()))
        sums = ("stored", "fetched", "carried", "served", "missed", "late", "late_paths")
        whole = whole._replace(
            parts_j={part: whole.parts_j[part] + parts[content][part] for part in whole.parts_j},
            **{field: getattr(whole, field) + getattr(own, field) for field in sums},
        )
        name = name if len(name) <= 32 else f"...{name[-29:]}"
        size = f"{instance.size_bytes[content] / 1e6:.3g} MB"
        of_step = ("missed", "late", "copies", "paths", "late_paths")
        yield whole._replace(
            caption=f"step {step} of {len(order)}: {name}, {size}",
            **{field: getattr(own, field) for field in of_step},
        )
    late = f", {solution.late_ratio or 0:.0%} late" * (instance.max_delay_us is not None)
    figures = f"gain {solution.gain:.2f}, hit ratio {solution.hit_ratio:.0%}{late}"
    yield whole._replace(caption=f"all contents: {figures}")


class _Contents:
    """Makes the frame of one content on its own."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        network = instance.network
        self.nodes = {name: position for position, name in enumerate(network.nodes)}
        self.links = {frozenset(ends): link for link, ends in enumerate(network.links.tolist())}
        self.late = is_late(network.path_delays_us, instance.max_delay_us)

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
                miss = network.router_names.index(flow.router) - len(network.routers)
                frame.late[router] += flow.count * self.late[miss]
                continue
            frame.paths.append(path := [self.nodes[node] for node in flow.path])
            frame.served[path[-1]] += flow.count
            for link in (self.links[frozenset(hop)] for hop in pairwise(path)):
                frame.carried[link] += flow.count * instance.bandwidth_bps[content]
            if self.late[path_number(network, flow.path)]:
                frame.late[router] += flow.count
                frame.late_paths.append(path)
        return frame


def shown_parts(frame: Frame) -> dict[str, float]:
    """The parts of the cost, by the words that pictures use. The additions show only if paid."""
    words = {
        "caching_j": "caching",
        "fetching_j": "fetching",
        "transmission_j": "transmission",
        "penalty_j": "lateness",
    }
    return {
        word: frame.parts_j[part]
        for part, word in words.items()
        if frame.parts_j[part] or word in ("caching", "transmission")
    }


def at_service_limit(network: Network, frame: Frame) -> np.ndarray:
    """Whether each node can serve no more flows."""
    if network.service_flows is None:
        return np.zeros(len(network.nodes), bool)
    return frame.served >= network.service_flows


def last_frame(instance: Instance, solution: Solution) -> Frame:
    """The whole solution."""
    return deque(frames(instance, solution), maxlen=1)[0]


def shares(used: np.ndarray, available: np.ndarray) -> np.ndarray:
    """How full each node or link is. One with no capacity counts as empty."""
    return used / np.maximum(available, 1)
