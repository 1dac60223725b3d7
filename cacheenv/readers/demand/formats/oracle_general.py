"""libCacheSim's binary traces."""

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa

from cacheenv.readers.demand.formats.base import Block, Format
from cacheenv.support.checks import InputError

_RECORD = np.dtype([("time", "<u4"), ("obj_id", "<u8"), ("size", "<u4"), ("next_access", "<i8")])
_BLOCK_RECORDS = 1 << 17
# A next access is a request's number, or else -1, -2 or the largest integer, for none.
_LEAST_NEXT_ACCESS = -2
_MOST_REQUESTS = 2**40
_NEVER = 2**63 - 1


class OracleGeneral(Format):
    """libCacheSim's binary format oracleGeneral, with a record of 24 bytes for each request.

    The field ``next_access`` tells the future, so it is used only to recognise the format.
    """

    name = "libCacheSim's oracleGeneral"
    fields = _RECORD.names or ()
    default_columns = {"time": "time", "content": "obj_id", "size": "size"}  # noqa: RUF012
    in_seconds = True

    @staticmethod
    def matches(start: bytes) -> bool:
        """Whether a file's first bytes are such records. Text would give huge next accesses."""
        next_access = np.frombuffer(start, _RECORD, len(start) // _RECORD.itemsize)["next_access"]
        is_in_range = (next_access >= _LEAST_NEXT_ACCESS) & (next_access < _MOST_REQUESTS)
        return bool(next_access.any() and (is_in_range | (next_access == _NEVER)).all())

    def blocks(self, file: IO[bytes], wanted: Sequence[int]) -> Iterator[Block]:
        """A file's records in blocks, with the fields whose indices are ``wanted``."""
        while data := file.read(_BLOCK_RECORDS * _RECORD.itemsize):
            if len(data) % _RECORD.itemsize:
                raise InputError("it ends in the middle of a record. Is it cut short?")
            records = np.frombuffer(data, _RECORD)
            columns = {index: pa.array(records[self.fields[index]].copy()) for index in wanted}
            yield Block(columns, len(records))
