"""A frame as text."""

from cacheenv.model.network import Network
from cacheenv.render.frames import Frame, at_service_limit, shares, shown_parts
from cacheenv.support.checks import printable


def as_text(network: Network, frame: Frame) -> str:
    """The energy, a bar for each cache and each link in use, and the current content's flows."""
    names = network.nodes
    parts = shown_parts(frame)
    rows = [
        (f"cache {names[node]}", full, "copy" * (node in frame.copies))
        for node, full in enumerate(shares(frame.stored, network.storage_bytes))
        if network.storage_bytes[node]
    ]
    loads = zip(network.links, shares(frame.carried, network.capacity_bps), strict=True)
    rows += [(f"link {names[a]}-{names[b]}", load, "") for (a, b), load in loads if load]
    width = max((len(name) for name, *_ in rows), default=0)
    lines = [
        frame.caption,
        f"{'cost' if 'lateness' in parts else 'energy'} {sum(parts.values()):.6g} J = "
        + " + ".join(f"{word} {joules:.6g} J" for word, joules in parts.items()),
        *(
            f"{name:<{width}} [{'#' * round(20 * full):.<20}] {full:4.0%} {mark}".rstrip()
            for name, full, mark in rows
        ),
        *(
            f"flow {' <- '.join(names[node] for node in path)}{' (local)' * (len(path) == 1)}"
            + " (late)" * (path in frame.late_paths)
            for path in frame.paths
        ),
        *(f"missed at {names[node]}: {count}" for node, count in enumerate(frame.missed) if count),
        *(f"late at {names[node]}: {count}" for node, count in enumerate(frame.late) if count),
        *(
            f"{names[node]} is at its service limit"
            for node in at_service_limit(network, frame).nonzero()[0]
        ),
    ]
    return "".join(printable(line) + "\n" for line in lines)
