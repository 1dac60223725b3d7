"""Squid's native log."""

import re
from collections.abc import Mapping, Sequence
from typing import Self

from cacheenv.readers.demand.formats.base import Format

_LINE = re.compile(
    r"\s*+(\d++\.\d++)\s++(-?\d++)\s++(\S++)\s++([A-Z_]++)/(\d{3})\s++(\d++)\s++(\S++)\s++(\S++)"
    r"\s*+(\S*+)\s*+(\S*+)\s*+(\S*+)",
    re.ASCII,
)


class Squid(Format):
    """Squid's native format. A result such as ``TCP_HIT/200`` is two fields: result and status."""

    name = "Squid's native format"
    fields = "time duration client result status size method url user hierarchy type".split()  # noqa: SIM905
    default_columns = {role: role for role in ("time", "client", "status", "size", "method")} | {
        "content": "url"
    }

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        return cls() if any(map(_LINE.match, head)) else None

    def cells(self, line: str) -> Sequence[str]:
        if (match := _LINE.match(line)) is None:
            raise ValueError("it is not in Squid's native format.")
        return match.groups()
