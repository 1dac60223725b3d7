"""A JSON object on each line, as nginx, Caddy, Traefik, Cloudflare and Google Cloud write it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute
import pyarrow.json

from cacheenv.readers.demand.formats.base import Format
from cacheenv.readers.quantities import float_text

KeyPath = tuple[str, ...]  # The keys that lead to a value in nested objects.
_LIST_KEY = "x-forwarded-for"  # The only list that is read. Caddy logs each header as one.
_MOST_FIELDS = 500
_DEEPEST_NESTING = 8
_LEAST_JSON_SHARE = 0.25  # A file is JSON if more of its first lines than this are objects.


class JsonLines(Format):
    """JSON Lines. The fields are those of the first records, a nested one as in ``request.uri``.

    Args:
        types: For each field, the Python types of its values in those records.
    """

    name = "JSON lines"
    threads = 3

    def __init__(self, types: Mapping[KeyPath, set[type]]) -> None:
        self._paths = sorted(types, key=lambda path: list in types[path])[:_MOST_FIELDS]
        self._arrow_types = [_arrow_type(types[path]) for path in self._paths]
        self.fields = [".".join(path) for path in self._paths]

    @classmethod
    def detect(cls, head: Sequence[str], columns: Mapping[str, str]) -> Self | None:
        types: dict[KeyPath, set[type]] = {}
        objects = 0
        for line in (line for line in head if line.lstrip().startswith("{")):
            with suppress(ValueError, RecursionError):
                for path, value in _leaves(_parsed(line), ()):
                    types.setdefault(path, set()).add(type(value))
                objects += 1
        filled_lines = sum(bool(line.strip()) for line in head)
        return cls(types) if types and objects > _LEAST_JSON_SHARE * filled_lines else None

    def cells(self, line: str) -> Sequence[str]:
        try:
            record = _parsed(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError("it is not a JSON object.")
        values = dict(_leaves(record, ()))
        return [_text(values.get(path, "")) for path in self._paths]

    def parse_fast(self, data: bytes, wanted: Sequence[int]) -> list[pa.Array] | None:
        tree: dict[str, Any] = {}
        try:
            for index in wanted:
                *outer, last = self._paths[index]
                branch = tree
                for key in outer:
                    branch = branch.setdefault(key, {})
                branch[last] = self._arrow_types[index]
            table = pyarrow.json.read_json(
                pa.py_buffer(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(_struct(tree)), unexpected_field_behavior="ignore"
                ),
            )
        except (pa.ArrowException, TypeError, AttributeError, UnicodeError):  # Types that clash.
            return None
        columns = []
        for outermost, *inner in (self._paths[index] for index in wanted):
            column = table[outermost].combine_chunks()
            for key in inner:
                column = pyarrow.compute.struct_field(column, [key])
            is_list = pa.types.is_list(column.type)
            columns.append(pyarrow.compute.binary_join(column, ",") if is_list else column)
        if any(each.null_count and each.type != pa.string() for each in columns):
            return None
        return [each.fill_null("") if each.null_count else each for each in columns]


def _arrow_type(types: set[type]) -> pa.DataType:
    if types == {list}:
        return pa.list_(pa.string())
    if types == {int}:
        return pa.int64()
    return pa.float64() if types <= {int, float} else pa.string()


def _parsed(line: str) -> Any:
    return json.loads(line.rstrip().removesuffix(","))


def _leaves(record: Mapping[str, Any], outer: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    """The texts and numbers in a JSON object, at any depth, each after its path."""
    for key, value in record.items():
        if isinstance(value, dict) and len(outer) < _DEEPEST_NESTING:
            yield from _leaves(value, (*outer, key))
        elif isinstance(value, str | int | float) or (value and key.lower() == _LIST_KEY):
            yield (*outer, key), value


def _text(value: Any) -> str:
    """A JSON value as a cell. Half of a surrogate pair, which Arrow refuses, becomes ``?``."""
    if isinstance(value, list):
        value = ",".join(map(str, value))
    text = float_text(value) if isinstance(value, float) else str(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _struct(tree: Mapping[str, Any]) -> pa.StructType:
    """The Arrow type of nested dictionaries whose leaves are Arrow types."""
    return pa.struct(
        {key: _struct(value) if isinstance(value, dict) else value for key, value in tree.items()}
    )
