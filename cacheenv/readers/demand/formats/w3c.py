"""The W3C extended format, as CloudFront and IIS write it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Self

from cacheenv.readers.demand.formats.base import ONE_SIZE, Block
from cacheenv.readers.demand.formats.delimited_text import DelimitedText
from cacheenv.readers.quoting import SPACES
from cacheenv.support.checks import InputError, shown

_FIELDS = "#Fields:"
_QUERY = "cs-uri-query"
_ONLY_IN_IIS = "sc-win32-status"
_IIS_WITHOUT_SIZES = (
    "IIS did not log sc-bytes, so the contents have no size. Select Bytes Sent among the site's "
    f"W3C logging fields, and use the logs from then on. {ONE_SIZE}"
)
_DIRECTIVES = re.compile(r"^((?:#.*\n)+)", re.MULTILINE)


class W3c(DelimitedText):
    """The W3C extended log format, in which a ``#Fields`` line names the columns.

    A later such line may change them, as after a restart. Indices of fields refer to the first.
    """

    name = "the W3C extended format"
    threads = 1  # Its fields may change from one block to the next.
    _first_fields: Sequence[str]

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        directive = next((line for line in head if line.startswith(_FIELDS)), None)
        if directive is None:
            return None
        record = next((line for line in head if line.strip() and not line.startswith("#")), "")
        delimiter = "\t" if "\t" in record else SPACES
        found = cls(directive.removeprefix(_FIELDS).split(), delimiter, header_lines=0)
        if _ONLY_IN_IIS in found.fields:
            found.advice = {"size": _IIS_WITHOUT_SIZES}
        found.default_columns = {"query": _QUERY} if _QUERY in found.fields else {}
        found._first_fields = found.fields
        return found

    def one_record_a_line(self, blocks: Iterable[str]) -> Iterable[str]:
        return blocks  # This format allows no line break in a field.

    def parse(self, text: str, wanted: Sequence[int]) -> Iterator[Block]:
        has_directives = text.startswith("#") or "\n#" in text
        for piece in filter(None, _DIRECTIVES.split(text) if has_directives else [text]):
            if piece.startswith("#"):
                for line in piece.split("\n"):
                    if line.startswith(_FIELDS):
                        self.fields = line.removeprefix(_FIELDS).split()
                yield Block({}, piece.count("\n"), piece)
                continue
            names = [self._first_fields[index] for index in wanted]
            if missing := [name for name in names if name not in self.fields]:
                raise InputError(
                    f"a later #Fields line lacks {shown(missing[0])}. Split the file there."
                )
            for block in super().parse(piece, [self.fields.index(name) for name in names]):
                yield block._replace(columns=dict(zip(wanted, block.columns.values(), strict=True)))
