"""Logs whose lines a regular expression describes: Apache, nginx, Squid, HAProxy and Amazon."""

import re
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from cacheenv.readers.demand.clients import AROUND, HAS_PORT, IP_ADDRESS, UNKNOWN, first_address
from cacheenv.readers.demand.formats.base import ONE_SIZE, Block, Format, LineError, counts_words


class _Layout(NamedTuple):
    """One vendor's lines.

    Attributes:
        name: What messages call it.
        fields: The names of the pattern's groups. One that is named like a role has that role.
        line: The pattern. Its comments mark the `_PLACES`.
        advice: As in `Format`.
        is_words: Whether a user may as well read it as words between spaces, by their positions.
    """

    name: str
    fields: str
    line: str
    advice: Mapping[str, str] = {}
    is_words: bool = False


_LIST = r"\S++(?:(?<=,) \S++)*+"  # A word, or a list such as "a, b".
_WORD = r'(?:"[^"\\]*+(?:\\.[^"\\]*+)*+"|[^\s"]++|(?<=,) )++'  # The same, or text in quotes.
_CLIENT_AND_PORT = r"(?P<client>\S+):\d++"
_LAYOUTS = (
    _Layout(
        "Apache's or nginx's format",
        "client identity user time request status size referer agent site",
        rf"(?#start)(?:(?:(?P<site>(?=\S*?[a-zA-Z])(?u:[\w.-])++(?::\d++)?)|{_LIST}) "
        rf'(?:(?=[-"(\d:]|\w{{1,4}}:){_LIST} )??)??(?P<client>{_LIST}) (?P<identity>{_LIST}) '
        r"(?P<user>\S++|(?<=- )(?![\d.:a-f]++ - )[^\[]{1,80}?) \[(?P<time>[^\]]{20,40})\] "
        r'"(?P<request>[^"]*+(?:"[^"]*+)*?)" (?P<status>\d{3}) (?P<size>\d{1,15}|-)(?!\S)'
        r'(?#end)(?: "(?P<referer>[^"]*+)" "(?P<agent>[^"]*+)")?',
    ),
    _Layout(
        "Squid's native format",
        "time duration client result status size method url user hierarchy type",
        r"(?P<time>\d++\.\d++)\s++(?P<duration>-?\d++)\s++(?P<client>\S++)\s++"
        r"(?P<result>[A-Z_]++)/(?P<status>\d{3})\s++(?P<size>\d++)\s++(?P<method>\S++)\s++"
        r"(?P<url>\S++)\s*+(?P<user>\S*+)\s*+(?P<hierarchy>\S*+)\s*+(?P<type>\S*+)",
    ),
    _Layout(  # With HTTP/2 it logs whole URLs, and otherwise only paths.
        "HAProxy's HTTP format",
        "client time frontend backend status size method site url",
        rf"{_CLIENT_AND_PORT} \[(?P<time>[^\]]{{20,40}})\] (?P<frontend>\S++) (?P<backend>\S++) "
        r"[-+\d/]++ (?P<status>-?\d++) (?:(?P<size>\d++)|\+\d++) (?:\S++ ){5}(?#captures)"
        r'(?:\{[^}]*+\} )*+"(?P<method>[^ "]*+) ?(?:https?://(?P<site>[^/ "]*+))?'
        r'(?P<url>[^ "]*+)[^"]*+"(?#end)',
        {"size": f"HAProxy logged before it knew the sizes. Turn off option logasap. {ONE_SIZE}"},
        is_words=True,
    ),
    _Layout(  # A Classic Load Balancer leaves out the type.
        "Amazon's load balancer format",
        "type time balancer client target status size request",
        rf"(?:(?P<type>[a-z]\w*+) )?(?P<time>\d{{4}}-\S++) (?P<balancer>\S++) {_CLIENT_AND_PORT} "
        r"(?P<target>\S++) (?:[-\d.]++ ){3}(?P<status>\d++|-) \S++ \d++ (?P<size>\d++) "
        r'"(?P<request>[^"]*+)"',
        is_words=True,
    ),
)
_ROLES = ("time", "client", "forwarded", "status", "size", "method", "site")
_ROLES_AND_FIELDS = [("content", "request"), ("method", "request"), ("content", "url")]
_ROLES_AND_FIELDS += [(role, role) for role in _ROLES]
# Where X-Forwarded-For may be: by a mark in a pattern, what to pass over N times, and the value.
_PLACES = {
    "(?#start)": rf"(?:{_LIST} ){{N}}(?P<forwarded>{_LIST}) ",
    "(?#end)": rf"(?: {_WORD}){{N}} (?:[\w-]++=)?(?P<forwarded>{_WORD})",
    "(?#captures)": r"\{(?:[^|}]*+\|){N}(?P<forwarded>[^|}]*+)",
}
_FORWARDED = "(?P<forwarded>"
_LIKE_AN_ADDRESS = r'(?=["(\[]*+(?:unknown|\d+\.\d+\.\d|[\da-fA-F]*:[\da-fA-F]*:))'
_MOST_PASSED = {"(?#start)": 2, "(?#end)": 30, "(?#captures)": 10}
_NGINX_MAIN = ("(?#end)", 2)  # After the referer and the user agent.
_SAMPLE_LINES = 200
_FEW_SERVERS = 8


class PatternLog(Format):
    """A log in one of the layouts above.

    Args:
        layout: The layout.
        line: Its pattern, perhaps with one more group, ``forwarded``.
    """

    def __init__(self, layout: _Layout, line: str) -> None:
        self.name = layout.name
        self.advice = layout.advice
        self._pattern = re.compile(rf"\s*+{line}", re.ASCII)
        self.fields = layout.fields.split() + ["forwarded"] * (line != layout.line)
        self.default_columns = {
            role: name for role, name in _ROLES_AND_FIELDS if name in self.fields
        }

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        for layout in _LAYOUTS:
            if layout.is_words and counts_words(columns):
                continue
            plain = cls(layout, layout.line)
            if lines := list(filter(plain._pattern.match, head)):
                sample = lines[:: -(-len(lines) // _SAMPLE_LINES)]
                return cls._with_forwarded(layout, sample) or plain
        return None

    @classmethod
    def _with_forwarded(cls, layout: _Layout, lines: list[str]) -> Self | None:
        """The format with the field that is most like ``X-Forwarded-For``, if any is like it."""
        best = None
        most = -1
        for mark in filter(layout.line.__contains__, _PLACES):
            for passed in range(_MOST_PASSED[mark] + 1):
                place = _PLACES[mark].replace("{N}", f"{{{passed}}}")
                line = layout.line.replace(mark, f"(?={place})?")
                trial = cls(layout, line)
                matches = filter(None, map(trial._pattern.match, lines))
                pairs = [(match["client"], match["forwarded"] or "") for match in matches]
                if mark == "(?#end)" and not any(value for _, value in pairs):
                    break
                count = _forwarded_clients(pairs, (mark, passed) == _NGINX_MAIN)
                if count is not None and count > most:
                    best = cls(layout, line.replace(_FORWARDED, _LIKE_AN_ADDRESS + _FORWARDED))
                    most = count
        return best

    def cells(self, line: str) -> Sequence[str]:
        if (match := self._pattern.match(line)) is None:
            raise ValueError(self.why_short(line))
        return [cell or "" for cell in match.group(*self.fields)]

    def why_short(self, line: str) -> str:
        return f"it is not in {self.name}."

    def parse(self, text: str, wanted: Sequence[int]) -> Iterator[Block]:
        lines = text[:-1].split("\n")
        matches = list(map(self._pattern.match, lines))
        is_record = np.fromiter(map(bool, matches), bool, len(lines))
        columns = {}
        for index in wanted:
            cell = itemgetter(self._pattern.groupindex[self.fields[index]])
            cells = list(map(cell, filter(None, matches)))
            columns[index] = pa.array(cells, pa.string()).fill_null("")
        others = np.flatnonzero(~is_record).tolist()
        errors = [LineError(index, self.why_short(lines[index])) for index in others]
        yield Block(columns, len(lines), text, np.flatnonzero(is_record), errors)


def _forwarded_clients(pairs: list[tuple[str, str]], is_usual_place: bool) -> int | None:
    """How many clients a field names, or None if it is not ``X-Forwarded-For``.

    It is if it holds addresses, and more of them than the peers that sent those lines. Servers'
    addresses are told apart by ports that recur, or by being few and on every line.

    Args:
        pairs: For some lines, the peer and the field.
        is_usual_place: Whether the field is where nginx puts the header, so that no more is needed.
    """
    filled = [(peer, text) for peer, each in pairs if (text := each.strip(AROUND)) not in UNKNOWN]
    texts = {text for _, text in filled}
    addresses = set(map(first_address, texts))
    if 2 * sum(not IP_ADDRESS.fullmatch(each) for each in addresses) > len(addresses):
        return None
    peers = {first_address(peer) for peer, _ in filled}
    if texts and all(re.search(HAS_PORT, text) for text in texts):
        is_forwarded = len(addresses) > len(peers) and 2 * len(texts) > len(filled)
    else:
        are_servers = len(filled) == len(pairs) and len(texts) <= min(_FEW_SERVERS, len(peers) / 2)
        is_forwarded = len(addresses) > len(peers) or (is_usual_place and not are_servers)
    return len(addresses) if is_forwarded else None
