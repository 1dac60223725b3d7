"""Writing a reacting agent's events as JSON lines, while it plays."""

import json
from collections.abc import Callable
from functools import cache

import numpy as np

from cacheenv.files.atomic import StrPath, replacing
from cacheenv.files.events_file import FORMAT, VERSION
from cacheenv.kernels.reactive.caches import DROP, FETCH, HIT, KEEP, MISS
from cacheenv.model.network import path_names
from cacheenv.model.schedule import Schedule
from cacheenv.model.timeline import Timeline

_KINDS = {HIT: "hit", MISS: "miss", KEEP: "keep", FETCH: "fetch", DROP: "drop"}
_EVENTS_AT_ONCE = 1 << 14


def write_events(
    path: StrPath,
    timeline: Timeline,
    agent: str,
    play: Callable[[Callable[[np.ndarray], None]], Schedule],
) -> Schedule:
    """Write an events file, in the format of docs/formats.md. It is whole, or not written at all.

    Args:
        path: The file.
        timeline: What is played, for the names of its contents and nodes.
        agent: The name in the file's header.
        play: Plays the timeline, and gives records of EVENT to the function that it is called with.

    Returns:
        The schedule that ``play`` returned.
    """
    lines = _Lines(timeline)
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="") as file:

        def write(events: np.ndarray) -> None:
            for at in range(0, len(events), _EVENTS_AT_ONCE):
                file.write(lines.of(events[at : at + _EVENTS_AT_ONCE]))

        print(json.dumps({"format": FORMAT, "version": VERSION, "agent": agent}), file=file)
        schedule = play(write)
        end = {"event": "end", "energy_j": schedule.energy_j, "cost_j": schedule.cost_j}
        print(json.dumps(end), file=file)
    return schedule


class _Lines:
    """Turns events into lines. For speed, a line is joined from four pieces that lines share."""

    def __init__(self, timeline: Timeline) -> None:
        self._network = timeline.network
        kinds = (f', "event": "{_KINDS[kind]}", "content": ' for kind in range(len(_KINDS)))
        self._kinds = np.fromiter(kinds, object)
        self._contents = np.fromiter(map(json.dumps, timeline.contents), object)
        self._ending = cache(self._new_ending)

    def of(self, events: np.ndarray) -> str:
        """The text of some records of EVENT."""
        times, time_of = np.unique(events["time_s"], return_inverse=True)
        beginnings = np.array([f'{{"time_s": {time_s!r}' for time_s in times.tolist()], object)
        has_path = np.isin(events["kind"], (HIT, MISS))
        numbers = np.where(has_path, events["place"], ~events["place"])
        places, place_of = np.unique(numbers, return_inverse=True)
        endings = np.fromiter(map(self._ending, places.tolist()), object)
        pieces = (
            beginnings[time_of],
            self._kinds[events["kind"]],
            self._contents[events["content"]],
            endings[place_of],
        )
        return "".join(np.column_stack(pieces).ravel().tolist())

    def _new_ending(self, place: int) -> str:
        """The end of a line, for the path ``place``, or if that is negative the node ``~place``."""
        if place < 0:
            return f', "node": {json.dumps(self._network.nodes[~place])}}}\n'
        return f', "path": {json.dumps(path_names(self._network, place))}}}\n'
