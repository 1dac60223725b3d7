"""The common and the combined format of Apache and nginx, with or without a virtual host first."""

import re
from collections.abc import Mapping, Sequence
from typing import Self

from cacheenv.readers.demand.formats.base import Format

_LINE = re.compile(
    r"\s*+(?:(?P<site>\S++) )??(\S++) (\S++|-) (\S++|(?<=- )[^\[]{1,80}?) "
    r'\[([^\]]{20,40})\] "(.*?)" (\d{3}) (\d{1,15}|-)(?!\S)(?: "([^"]*+)" "([^"]*+)")?',
    re.ASCII,
)
_HOST = re.compile(r"(?=.*[a-zA-Z])[\w.-]+(:\d+)?")  # And not a proxy's list of addresses.


class CommonLog(Format):
    """The Common Log Format, ``%h %l %u %t "%r" %>s %b``, perhaps with referer and user agent."""

    name = "Apache's or nginx's format"
    fields = "client identity user time request status size referer agent site".split()  # noqa: SIM905
    default_columns = {role: role for role in ("client", "time", "status", "size", "site")} | {
        "content": "request",
        "method": "request",
    }

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        return cls() if any(map(_LINE.match, head)) else None

    def cells(self, line: str) -> Sequence[str]:
        if (match := _LINE.match(line)) is None:
            raise ValueError("it is not in the common or combined log format.")
        site, *fields = match.groups("")
        return (*fields, site if site and _HOST.fullmatch(site) else "")
