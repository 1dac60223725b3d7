"""The W3C extended format, as CloudFront and IIS write it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Self

from cacheenv.readers.demand.formats.base import Block
from cacheenv.readers.demand.formats.separated import Separated
from cacheenv.readers.quoting import SPACES
from cacheenv.support.checks import InputError, shown

_FIELDS, _QUERY, _SIZE = "#Fields:", "cs-uri-query", "sc-bytes"
_DIRECTIVES = re.compile(r"^((?:#.*\n)+)", re.MULTILINE)


class W3c(Separated):
    """A ``#Fields`` line names the columns. A later one may change them, as after a restart."""

    name = "the W3C extended format"
    threads = 1  # Its fields may change from one block to the next.
    _first_fields: Sequence[str]

    @classmethod
    def of(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        if (named := next((line for line in head if line.startswith(_FIELDS)), None)) is None:
            return None
        first = next((line for line in head if line.strip() and not line.startswith("#")), "")
        found = cls(named.removeprefix(_FIELDS).split(), "\t" if "\t" in first else SPACES, 0)
        if (
            "sc-win32-status" in found.fields
            and _SIZE not in found.fields
            and "size" not in columns
        ):
            raise InputError(
                f"IIS did not log {_SIZE}, so the contents have no size. Select Bytes Sent among "
                "the site's W3C logging fields, and use the logs from then on."
            )
        found.usual = {"query": _QUERY} if _QUERY in found.fields else {}
        found._first_fields = found.fields
        return found

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        return blocks  # This format allows no line break in a field.

    def cut(self, text: str, places: Sequence[int]) -> Iterator[Block]:
        has_directives = text.startswith("#") or "\n#" in text
        for piece in filter(None, _DIRECTIVES.split(text) if has_directives else [text]):
            if piece.startswith("#"):
                for line in piece.split("\n"):
                    if line.startswith(_FIELDS):
                        self.fields = line.removeprefix(_FIELDS).split()
                yield Block({}, piece.count("\n"), piece)
                continue
            names = [self._first_fields[place] for place in places]
            for name in (name for name in names if name not in self.fields):
                raise InputError(f"a later #Fields line lacks {shown(name)}. Split the file there.")
            for block in super().cut(piece, [self.fields.index(name) for name in names]):
                yield block._replace(columns=dict(zip(places, block.columns.values(), strict=True)))
