"""What the JSON formats share: strict parsing, a format's name and version, and the layout."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from cacheenv.support.checks import InputError, InputTypeError, distinct, known_keys, shown, whole


def parse(text: str) -> Any:
    """JSON text as Python values. A repeated key is an error, since one value would be lost."""
    if not text.strip():
        raise InputError("the file is empty.")
    try:
        return _decoded(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON ({error.msg}).") from None


def parse_line(text: str) -> Any:
    """`parse` for one line of a file of JSON lines. The caller names the line in an error."""
    try:
        return _decoded(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"this is not valid JSON ({error.msg}: column {error.colno}). Each line must hold one "
            "whole object."
        ) from None


def require_format(document: Any, name: str, newest: int) -> None:
    """Refuse a document unless it has the format ``name``, in a version up to ``newest``."""
    if not isinstance(document, dict):
        raise InputError(f"this is not a {name} file: it must hold one JSON object.")
    if document.get("format") != name:
        found = f"is {shown(document['format'])}" if "format" in document else "is missing"
        raise InputError(f'this is not a {name} file: its "format" {found}.')
    if "version" not in document:
        raise InputError('the key "version" is missing.')
    version = whole(document["version"], "version", least=1)
    if version > newest:
        raise InputError(
            f"version {version} is newer than this release reads ({newest}). Upgrade cacheenv."
        )


def record(value: Any, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """``value``, if it is an object with these keys and no others."""
    known_keys(mapping(value, "this"), [*required, *optional], "key")
    for key in required:
        if key not in value:
            raise InputError(f'the key "{key}" is missing.')
    return value


def mapping(value: Any, name: str) -> dict[str, Any]:
    """``value``, if it is a JSON object."""
    if not isinstance(value, dict):
        raise InputTypeError(f"{name} must be a JSON object, not {shown(value)}.")
    return value


def array(value: Any, name: str, length: int | None = None) -> list[Any]:
    """``value``, if it is a JSON list, and has the ``length`` if one is given."""
    if not isinstance(value, list) or length not in (None, len(value)):
        size = "" if length is None else f" of {length}"
        raise InputTypeError(f"{name} must be a list{size}, not {shown(value)}.")
    return value


def entries(document: dict[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    """Yield ``(place, entry)`` for the list under ``key``. A place reads like ``links[3]``."""
    for index, entry in enumerate(array(document[key], key)):
        yield f"{key}[{index}]", entry


def name(value: Any, what: str) -> str:
    """``value``, if it is non-empty text that can be encoded, as a name must be."""
    if not isinstance(value, str) or not value:
        raise InputTypeError(f"{what} must be text in quotes, not {shown(value)}.")
    if not value.isascii() and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{what} {shown(value)} holds half of a Unicode surrogate pair.")
    return value


def dumps(document: dict[str, Any]) -> str:
    """JSON in ASCII, with one line for each entry of a top-level list or object."""
    lines = []
    for key, value in document.items():
        if isinstance(value, list) and value:
            text = "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        elif isinstance(value, dict) and value:
            items = (f"    {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items())
            text = "{\n" + ",\n".join(items) + "\n  }"
        else:
            text = json.dumps(value)
        lines.append(f"  {json.dumps(key)}: {text}")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _decoded(text: str) -> Any:
    try:
        return _DECODER.decode(text)
    except (InputError, json.JSONDecodeError):
        raise
    except (RecursionError, ValueError):
        raise InputError("the JSON is nested too deeply or has an overlong number.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        distinct((key for key, _ in pairs), "the JSON key")
    return result


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)
