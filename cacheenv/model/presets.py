"""The presets, which are the default values of the scenario options, and the paper's topologies."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from cacheenv.model.topology import Link, Node, Topology

_SHARED = {
    "mode": "multicast",
    "topology": "original",
    "origin_hops": 15,
    "k_paths": 5,
    "contents": 100,
    "requests": 100,
    "accuracy": 1.0,
    "forecast": "exact",
    "alpha": 2.5e-9,
    "epoch_s": 10.0,
}

# The authors' program charges Table II's β per byte, which is 5e-9 per bit.
PRESETS: dict[str, dict[str, Any]] = {
    "published": _SHARED
    | {"beta": 5e-9, "popularity": "head", "storage_mb": 512, "link_mbps": 512},
    "table2": _SHARED | {"beta": 4e-8, "popularity": "80/20", "storage_mb": 500, "link_mbps": 500},
}
# An SSD's 1.2 W a TB, and a router's average energy, idle power included. See docs/model.md.
PRESETS["hardware"] = PRESETS["published"] | {"alpha": 1.5e-13, "beta": 7e-11}

_TIMELINE = {"history": 1, "window": 8}
_DRAWN_TIMELINE = {"history": 8, "epochs": 24, "drift": 0.02}
_DRAWN_TIMELINE |= {"requests": 400, "popularity": 1.0, "link_mbps": 2048}


def defaults_for(options: Mapping[str, Any]) -> dict[str, Any]:
    """The default of each scenario option: its preset's, adjusted for timelines."""
    defaults = PRESETS[options.get("preset", "published")]
    if "timeline" not in options:
        return defaults
    defaults = defaults | _TIMELINE | ({} if "demand" in options else _DRAWN_TIMELINE)
    return defaults | {"fetch_hops": options.get("origin_hops", defaults["origin_hops"])}


def _pairs(text: str) -> list[tuple[int, ...]]:
    return [tuple(map(int, pair.split("-"))) for pair in text.split()]


_LINKS: dict[str, list[tuple[int, ...]]] = {
    "original": _pairs("1-2 1-3 2-3 2-4 2-5 3-5 3-6 4-5 5-6 4-7 4-8 5-8 5-9 6-9 6-10"),
    "tree": _pairs("1-2 1-3 2-4 2-5 3-6 4-7 4-8 5-9 6-9 6-10"),
    "mesh": list(combinations(range(1, 11), 2)),
}
# Where pictures draw the nodes 1 to 10: in tiers, from the core down to the access routers.
_COORDINATES = [(0, 3), (-1, 2), (1, 2), (-2, 1), (0, 1), (2, 1), (-3, 0), (-1, 0), (1, 0), (3, 0)]

PAPER_TOPOLOGIES = tuple(_LINKS)


def paper_topology(name: str) -> Topology:
    """One of `PAPER_TOPOLOGIES`: ten nodes that all cache, the last four being access routers."""
    return Topology(
        nodes=[
            Node(str(number), None, None if name == "mesh" else point)
            for number, point in enumerate(_COORDINATES, 1)
        ],
        links=[Link(first - 1, second - 1, None) for first, second in _LINKS[name]],
        routers=["7", "8", "9", "10"],
    )
