"""A frame as text, for the ``ansi`` render mode."""

import numpy as np

from cacheenv.model.network import Network
from cacheenv.render.frames import Frame, at_service_limit, shares, shown_parts
from cacheenv.support.checks import printable

_BAR_WIDTH = 20  # Characters.


def as_text(network: Network, frame: Frame) -> str:
    """The energy, a bar for each cache and each link in use, and the current content's flows."""
    names = network.nodes
    parts = shown_parts(frame)
    total = "cost" if "lateness" in parts else "energy"
    terms = " + ".join(f"{word} {joules:.6g} J" for word, joules in parts.items())
    lines = [frame.caption, f"{total} {sum(parts.values()):.6g} J = {terms}"]
    lines += _bars(network, frame)
    for path in frame.paths:
        local = " (local)" if len(path) == 1 else ""
        late = " (late)" if path in frame.late_paths else ""
        lines.append(f"flow {' <- '.join(names[node] for node in path)}{local}{late}")
    for word, counts in (("missed", frame.missed), ("late", frame.late)):
        lines += [f"{word} at {names[node]}: {counts[node]}" for node in np.flatnonzero(counts)]
    for node in np.flatnonzero(at_service_limit(network, frame)):
        lines.append(f"{names[node]} is at its service limit")
    return "".join(printable(line) + "\n" for line in lines)


def _bars(network: Network, frame: Frame) -> list[str]:
    """A line for each cache and each link in use, with a bar that shows how full it is."""
    names = network.nodes
    rows = [
        (f"cache {names[node]}", full, "copy" if node in frame.copies else "")
        for node, full in enumerate(shares(frame.stored, network.storage_bytes))
        if network.storage_bytes[node]
    ]
    loads = zip(network.links, shares(frame.carried, network.capacity_bps), strict=True)
    rows += [(f"link {names[a]}-{names[b]}", load, "") for (a, b), load in loads if load]
    width = max((len(name) for name, *_ in rows), default=0)
    lines = []
    for name, full, mark in rows:
        bar = ("#" * round(_BAR_WIDTH * full)).ljust(_BAR_WIDTH, ".")
        lines.append(f"{name:<{width}} [{bar}] {full:4.0%} {mark}".rstrip())
    return lines
