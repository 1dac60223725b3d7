"""The delays of links and misses, from a scenario's options or from its topology."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cacheenv.model.network import DEFAULT_DELAY_US
from cacheenv.support.checks import US_PER_MS

DELAY_OPTIONS = ("max_delay_ms", "late_hops", "link_ms", "origin_ms")
"""A scenario has delays only if one of these is set."""

_EARTH_RADIUS_KM = 6371.0
_KM_PER_MS = 200.0  # Light in a fibre.


def has_delays(options: Mapping[str, Any]) -> bool:
    """Whether the options ask for delays."""
    return any(name in options for name in DELAY_OPTIONS)


def link_delays(
    stated: Sequence[int | None],
    ends: Sequence[tuple[Any, Any]],
    given: Mapping[str, Any],
    notes: list[str],
) -> np.ndarray:
    """Each link's delay in µs: the option ``link_ms``, or else the first that is known of three.

    Those are the delay that the topology states, the time that light takes over the link's
    great-circle length, and 1 ms.

    Args:
        stated: Each link's delay in µs as the topology states it, or None.
        ends: The longitude and latitude of each link's two nodes, or None where unknown.
        given: The scenario options that the user gave.
        notes: Gets a sentence on the links whose delay was not stated.
    """
    if "link_ms" in given:
        return np.full(len(stated), round(given["link_ms"] * US_PER_MS))
    delays = list(stated)
    by_length = 0
    by_default = 0
    for link, (first, second) in enumerate(ends):
        if delays[link] is None and first and second:
            delays[link] = round(_great_circle_km(first, second) / _KM_PER_MS * US_PER_MS)
            by_length += 1
        elif delays[link] is None:
            delays[link] = DEFAULT_DELAY_US
            by_default += 1
    for count, source in ((by_length, "by their length, at 200 km/ms"), (by_default, "of 1 ms")):
        if count:
            notes.append(f"{count} of {len(delays)} links take a delay {source}.")
    return np.array(delays, np.int64)


def origin_delay(links_us: np.ndarray, origin_hops: int, given: Mapping[str, Any]) -> int:
    """A miss's delay in µs: the option ``origin_ms``, or ``origin_hops`` times the mean link's."""
    if "origin_ms" in given:
        return round(given["origin_ms"] * US_PER_MS)
    return round(origin_hops * (links_us.mean() if len(links_us) else DEFAULT_DELAY_US))


def _great_circle_km(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The distance between two (longitude, latitude) points, by the haversine formula."""
    lon1, lat1, lon2, lat2 = map(math.radians, (*first, *second))
    north_south = math.sin((lat2 - lat1) / 2) ** 2
    east_west = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    haversine = min(max(north_south + east_west, 0), 1)
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(haversine))
