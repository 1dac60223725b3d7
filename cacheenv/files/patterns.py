"""The files that the option ``demand`` stands for."""

import glob
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from cacheenv.files.atomic import require_valid_path
from cacheenv.files.opening import STANDARD_INPUT
from cacheenv.support.checks import InputError, located

_WILDCARDS = str.maketrans("*?", "__")  # Windows allows neither in a name.


def demand_files(demand: str | Sequence[str]) -> list[str]:
    """List each file once. A folder stands for its files, and a pattern for its matches."""
    files: dict[str, str] = {}
    for given in [demand] if isinstance(demand, str) else demand:
        with located(given):
            require_valid_path(given.translate(_WILDCARDS))
        found = [given]
        is_folder = os.path.isdir(given)  # noqa: PTH112, which raises for an overlong name
        if is_folder or (not os.path.lexists(given) and glob.escape(given) != given):
            pattern = str(Path(glob.escape(given), "*")) if is_folder else given
            found = sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))  # noqa: PTH207
            with located(given):
                if not found:
                    raise InputError(
                        "the folder has no files." if is_folder else "no file matches it."
                    )
        for file in found:
            key = file if file == STANDARD_INPUT else os.path.realpath(file)
            if key in files:
                warnings.warn(f"{file} is given twice, and is read once.", stacklevel=2)
            files.setdefault(key, file)
    return list(files.values())


def demand_name(demand: str | Sequence[str]) -> str:
    """The name by which a message refers to all the files of the option ``demand``."""
    return demand if isinstance(demand, str) else f"{demand[0]} and {len(demand) - 1} more"
