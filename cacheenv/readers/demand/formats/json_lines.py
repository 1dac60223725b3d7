"""A JSON object on each line, as nginx, Caddy and Cloudflare write them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute
import pyarrow.json

from cacheenv.readers.demand.formats.base import Format
from cacheenv.readers.quantities import float_text

Keys = tuple[str, ...]
_MOST_FIELDS, _DEEPEST = 500, 8


class JsonLines(Format):
    """The fields are those of the first records. A nested one is named like ``request.uri``."""

    name, threads = "JSON lines", 3

    def __init__(self, kinds: Mapping[Keys, set[type]]) -> None:
        self._keys = list(kinds)[:_MOST_FIELDS]
        self.fields = [".".join(keys) for keys in self._keys]
        self._types = [
            pa.int64() if found == {int} else pa.float64() if found <= {int, float} else pa.string()
            for found in map(kinds.__getitem__, self._keys)
        ]

    @classmethod
    def of(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        kinds: dict[Keys, set[type]] = {}
        count = 0
        for line in (line for line in head if line.lstrip().startswith("{")):
            with suppress(ValueError, RecursionError):
                for keys, value in _leaves(_parsed(line), ()):
                    kinds.setdefault(keys, set()).add(type(value))
                count += 1
        is_most = count > sum(bool(line.strip()) for line in head) / 4
        return cls(kinds) if kinds and is_most else None

    def cells(self, line: str) -> Sequence[str]:
        try:
            record = _parsed(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError("it is not a JSON object.")
        values = dict(_leaves(record, ()))
        return [_text(values.get(keys, "")) for keys in self._keys]

    def at_once(self, data: bytes, places: Sequence[int]) -> list[pa.Array] | None:
        tree: dict[str, Any] = {}
        try:
            for place in places:
                *outer, last = self._keys[place]
                branch = tree
                for key in outer:
                    branch = branch.setdefault(key, {})
                branch[last] = self._types[place]
            table = pyarrow.json.read_json(
                pa.py_buffer(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(pa.schema(_struct(tree)), False, "ignore"),
            )
        except (pa.ArrowException, TypeError, AttributeError, UnicodeError):  # Kinds that clash.
            return None
        columns = []
        for first, *inner in (self._keys[place] for place in places):
            columns.append(table[first].combine_chunks())
            for key in inner:
                columns[-1] = pyarrow.compute.struct_field(columns[-1], [key])
        if any(each.null_count and each.type != pa.string() for each in columns):
            return None
        return [each.fill_null("") if each.null_count else each for each in columns]


def _parsed(line: str) -> Any:
    return json.loads(line.rstrip().removesuffix(","))


def _leaves(record: Mapping[str, Any], outer: Keys) -> Iterator[tuple[Keys, Any]]:
    for key, value in record.items():
        if isinstance(value, dict) and len(outer) < _DEEPEST:
            yield from _leaves(value, (*outer, key))
        elif isinstance(value, str | int | float):
            yield (*outer, key), value


def _text(value: Any) -> str:
    text = float_text(value) if isinstance(value, float) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _struct(tree: Mapping[str, Any]) -> pa.StructType:
    return pa.struct({k: _struct(v) if isinstance(v, dict) else v for k, v in tree.items()})
