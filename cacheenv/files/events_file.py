"""Reading an events file line by line, and checking it. `events_writer` writes one."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from cacheenv.files import documents
from cacheenv.files.atomic import StrPath
from cacheenv.files.opening import Part, only_part
from cacheenv.files.text import lines_of, read_blocks
from cacheenv.model.events_verifier import EventsVerifier
from cacheenv.model.timeline import Timeline
from cacheenv.support.checks import InputError, InputTypeError, located, number, one_of, shown
from cacheenv.support.terminal import progress

FORMAT = "cacheenv-events"
VERSION = 1

_FLOW_KEYS = dict.fromkeys(("time_s", "event", "content", "path"))
_COPY_KEYS = dict.fromkeys(("time_s", "event", "content", "node"))
_KEYS = {
    "hit": _FLOW_KEYS,
    "miss": _FLOW_KEYS,
    "keep": _COPY_KEYS,
    "fetch": _COPY_KEYS,
    "drop": _COPY_KEYS,
    "end": dict.fromkeys(("event", "energy_j", "cost_j")),
}
_LINES_PER_STEP = 1 << 14  # Of the progress bar.


def verify_events(timeline: Timeline, path: StrPath) -> list[str]:
    """Check a reacting agent's events against every rule, and recompute their energy and cost.

    Args:
        timeline: The timeline that was played.
        path: An events file, in the format of docs/formats.md. It may be compressed, and of any
            size.

    Returns:
        A sentence for each fault, which names its line. Of many faults of one kind, only the first
        few are named and the rest counted. Empty if there is none.

    Raises:
        InputError: If the file is missing or malformed. The message names the line.
    """
    if not isinstance(timeline, Timeline):
        raise InputTypeError(f"timeline must be a Timeline, not {shown(timeline)}.")
    with located(path), only_part(path) as part:
        return followed(timeline, part, path).faults


def holds_events(part: Part) -> bool:
    """Whether a file begins as an events file does, or as one that lacks its header."""
    start = part.start.decode(json.detect_encoding(part.start), "ignore")
    return bool(re.match(rf'[^}}]*("format"\s*:\s*"{FORMAT}"|"event"\s*:\s*")', start))


def followed(timeline: Timeline, part: Part, name: StrPath) -> EventsVerifier:
    """A verifier that has been given all events of the open file ``part``, called ``name``."""
    verifier = EventsVerifier(timeline)
    numbered = enumerate(lines_of(read_blocks(part, name)), 1)
    lines = ((line, text) for line, text in numbered if text.strip())
    _read_header(lines, verifier)
    with progress("Epochs", timeline.epochs, usually_quick=True) as advance:
        epochs_shown = 0
        for verifier.line, text in lines:
            try:
                is_end = _give(documents.parse_line(text), verifier)
            except InputError as error:
                raise type(error)(f"line {verifier.line}: {error}") from None
            if is_end or verifier.is_lost:
                break
            if verifier.line % _LINES_PER_STEP == 0:
                advance(verifier.epoch - epochs_shown)
                epochs_shown = verifier.epoch
        else:
            verifier.fault("the end", 'the file stops here, without its "end" line')
    if not verifier.is_lost:
        for verifier.line, _ in islice(lines, 1):
            verifier.fault("the end", 'nothing may follow the "end" line')
    return verifier


def _read_header(lines: Iterator[tuple[int, str]], verifier: EventsVerifier) -> None:
    verifier.line, text = next(lines, (0, ""))
    if not text:
        raise InputError("the file is empty.")
    with located(f"line {verifier.line}"):
        header = documents.parse_line(text)
        documents.require_format(header, FORMAT, VERSION)
        documents.record(header, ("format", "version", "agent"))
        _text(header["agent"], "agent")


def _give(fields: Any, verifier: EventsVerifier) -> bool:
    """Give one line's event to the verifier, and return whether it is the end."""
    if "event" not in documents.mapping(fields, "a line"):
        raise InputError('the key "event" is missing.')
    kind = one_of(fields["event"], _KEYS, "event")
    if fields.keys() != _KEYS[kind].keys():
        documents.record(fields, list(_KEYS[kind]))
    if kind == "end":
        verifier.end(number(fields["energy_j"], "energy_j"), number(fields["cost_j"], "cost_j"))
        return True
    time_s = number(fields["time_s"], "time_s")
    content = _text(fields["content"], "content")
    if "path" in fields:
        path = tuple([_text(node, "a node") for node in documents.array(fields["path"], "path")])
        verifier.serve(time_s, content, path, is_hit=kind == "hit")
    else:
        getattr(verifier, kind)(time_s, content, _text(fields["node"], "node"))
    return False


def _text(value: Any, what: str) -> str:
    """``value``, if it is text. Whether the timeline has that name is for the verifier to say."""
    if not isinstance(value, str):
        raise InputTypeError(f"{what} must be text in quotes, not {shown(value)}.")
    return value
