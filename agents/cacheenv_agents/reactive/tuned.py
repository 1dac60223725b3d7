"""The best conventional design for a timeline, chosen after the fact."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cacheenv import Network, Schedule, Timeline
from cacheenv.engine import EventSink, request_log
from cacheenv.support.terminal import progress
from cacheenv_agents.reactive.base import Reactive
from cacheenv_agents.reactive.designs import (
    ADMISSIONS,
    Design,
    Hashed,
    Lcd,
    Lce,
    Lru,
    Shield,
    ranked_hubs,
)
from cacheenv_agents.reactive.eviction import RULES

_FINALISTS = 4  # So many of the best are tried with the other eviction rules.


class GridPoint(NamedTuple):
    """A design's class and its options."""

    kind: type[Design]
    options: dict[str, Any]

    @property
    def name(self) -> str:
        """As `make_agent` takes it."""
        options = (f"{key}={value}" for key, value in self.options.items())
        return ":".join((self.kind.__name__, *options)).lower()


class Tuned(Reactive):
    """Plays a grid of the conventional designs, and returns the cheapest as ``chosen``."""

    def react(
        self, timeline: Timeline, rng: np.random.Generator, sink: EventSink | None
    ) -> Schedule:
        log = request_log(timeline)
        grid = list(_grid(timeline.network))
        played: list[tuple[GridPoint, Schedule]] = []
        other_rules = [rule for rule in RULES if rule != Design.eviction]
        with progress(
            "Designs", len(grid) + _FINALISTS * len(other_rules), usually_quick=True
        ) as advance:

            def play_all(points: list[GridPoint]) -> None:
                for point in points:
                    played.append((point, point.kind(**point.options).replay(timeline, log, None)))
                    advance()
                played.sort(key=lambda pair: pair[1].cost_j)

            play_all(grid)
            finalists = [point for point, _ in played[:_FINALISTS]]
            play_all(
                [
                    GridPoint(point.kind, point.options | {"eviction": rule})
                    for point, rule in product(finalists, other_rules)
                ]
            )
        best, schedule = played[0]
        if sink is not None:
            best.kind(**best.options).replay(timeline, log, sink)
        return replace(schedule, chosen=best.name)


def _grid(network: Network) -> Iterator[GridPoint]:
    """Every design with LRU eviction, the simplest first, since that one wins a tie."""
    hubs = len(ranked_hubs(network))
    counts = sorted({1, min(4, hubs), hubs // 2, (hubs + 1) // 2, hubs} - {0})
    designs = [GridPoint(kind, {}) for kind in (Lru, Shield, Lce, Lcd)]
    designs += [
        GridPoint(Hashed, {"hubs": count, "edge": edge})
        for count, edge in product(counts, (True, False))
        if (count, edge) != (1, True)  # That is the shield.
    ]
    for design, admit, ttl in product(designs, ADMISSIONS, (False, True)):
        yield GridPoint(design.kind, design.options | {"admit": admit, "ttl": ttl})
