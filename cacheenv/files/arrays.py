"""A file of plain arrays with a JSON header: NumPy's ``.npz``, never with a pickle."""

import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from cacheenv.files import documents
from cacheenv.files.atomic import StrPath, replacing
from cacheenv.support.checks import InputError

_MOST_BYTES = 2_000_000_000


def save_arrays(path: StrPath, about: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write named arrays, with ``about`` as their JSON header, atomically."""
    header = np.frombuffer(json.dumps(about).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, about=header, **arrays)  # type: ignore[arg-type]


def load_arrays(
    path: StrPath, name: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A file's header and arrays, if it has the format ``name`` in a version up to ``newest``."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "policy.pth" in archive.namelist():
                raise InputError(
                    "this is a Stable-Baselines3 checkpoint, which can run code when loaded. "
                    "If you trust it, load it in Python, or in a function named as my_module:load."
                )
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"it unpacks to over {_MOST_BYTES:,} bytes.")
            arrays = {}
            for entry in archive.namelist():
                with archive.open(entry) as file:
                    arrays[entry.removesuffix(".npy")] = np.lib.format.read_array(
                        file, allow_pickle=False
                    )
        text = arrays.pop("about").tobytes().decode()
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    except Exception:  # Damage shows as many kinds of error, from zipfile, zlib and NumPy.
        raise InputError(f"this is not a {name} file, or it is damaged.") from None
    about = documents.parse(text)
    documents.require_format(about, name, newest)
    return about, arrays
