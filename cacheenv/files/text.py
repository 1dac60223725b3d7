"""Reading a user's file as text."""

import json
from pathlib import Path

from cacheenv.checks import InputError
from cacheenv.files.atomic import StrPath


def read_text(path: StrPath) -> str:
    """The text of a file. Errors leave the file's name to the caller's `located`."""
    try:
        data = Path(path).read_bytes()
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not valid text. Save it as UTF-8.") from None
