"""The base class of `Network`, `Instance` and `Timeline`: read-only, and equal by value."""

import dataclasses
import hashlib
import json
from functools import cached_property
from typing import Any, Self

import numpy as np

from cacheenv.support.checks import InputError, InputTypeError, distinct, shown


def added(default: Any) -> Any:
    """A dataclass field that the first release lacked.

    At its default it is left out of `Frozen.digest`, so that stored digests stay valid.
    """
    return dataclasses.field(default=default, metadata={"added": True})


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frozen:
    """An immutable value. Subclasses check and convert their fields in ``__post_init__``."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _set_names(self, name: str, what: str) -> None:
        """Store the field ``name`` as a tuple of distinct names. Messages call each a ``what``."""
        names = tuple(getattr(self, name))
        for item in names:
            if not isinstance(item, str) or not item:
                raise InputTypeError(f"a {what}'s name must be text, not {shown(item)}.")
        distinct(names, what)
        self._set(name, names)

    def _set_integers(
        self, name: str, shape: tuple[int, ...], least: int, most: int, dtype: type = np.int64
    ) -> None:
        """Store the field ``name`` as a read-only integer array, checking its shape and range."""
        given = as_array(getattr(self, name), name)
        if given.size == 0 and 0 in shape:
            given = np.zeros(shape, np.int64)
        if given.shape != shape:
            raise InputError(f"{name} must have the shape {shape}, not {given.shape}.")
        if given.dtype.kind not in "iu":
            raise InputTypeError(f"{name} must hold integers, not {given.dtype}.")
        if given.size and (given.min() < least or given.max() > most):
            raise InputError(f"{name} must lie between {least:,} and {most:,}.")
        self._set(name, frozen(given, dtype))

    @property
    def is_extended(self) -> bool:
        """Internal: whether any field beyond the paper's model differs from its default."""
        return any(
            _is_added_and_set(field, getattr(self, field.name))
            for field in dataclasses.fields(self)
        )

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @cached_property
    def digest(self) -> str:
        """The SHA-256 hash of all fields, as hexadecimal text. It is the same on every machine."""
        state = hashlib.sha256()
        for field, value in zip(dataclasses.fields(self), self._values(), strict=True):
            if _is_added_and_set(field, value):
                state.update(field.name.encode())
            elif field.metadata:
                continue
            if isinstance(value, np.ndarray):
                state.update(f"{value.shape}".encode())
                state.update(value.astype(value.dtype.newbyteorder("<"), copy=False).ravel().data)
            else:
                state.update(json.dumps(getattr(value, "digest", value)).encode() + b"\n")
        return state.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def __deepcopy__(self, memo: object) -> Self:
        return self


def frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    """A read-only array that cannot be made writeable again. It is copied only if need be."""
    is_frozen = (
        isinstance(array.base, bytes) and not array.flags.writeable
    )  # Unpickled ones are not.
    if is_frozen and array.dtype == dtype and array.flags.c_contiguous:
        return array
    return np.ndarray(array.shape, dtype, array.astype(dtype, copy=False).tobytes())


def as_array(value: Any, name: str) -> np.ndarray:
    """A user's nested lists as an array."""
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows must be of one length.") from None


def _is_added_and_set(field: dataclasses.Field[Any], value: Any) -> bool:
    """Whether a field was declared with `added`, and differs from its default."""
    return bool(field.metadata) and (isinstance(value, np.ndarray) or value != field.default)
