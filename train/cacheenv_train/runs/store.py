"""Results on disk, appended as they finish: one JSON object per line, after a header line."""

import json
import os
import zlib
from pathlib import Path

from cacheenv.files import documents
from cacheenv.files.atomic import write_text
from cacheenv.support.checks import InputError, located
from cacheenv.support.terminal import say
from cacheenv_train.runs.jobs import Result

FORMAT = "cacheenv-results"
VERSION = 1
_SYNC_ABOVE_S = 1  # A result that took longer is worth the wait for the disk.


class Store:
    """A file of results, by their job's key.

    A line cut short by a kill or a full disk fails its checksum, and its job is run again.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.results: dict[str, Result] = {}
        if not path.exists():
            write_text(path, json.dumps({"format": FORMAT, "version": VERSION}) + "\n")
        with located(path):
            try:
                header, *lines = path.read_bytes().split(b"\n")
            except OSError as error:
                raise InputError(f"cannot read it: {error.strerror}.") from None
            documents.require_format(
                documents.parse(header.decode(errors="replace")), FORMAT, VERSION
            )
        damaged = sum(not self._load_line(line) for line in lines if line.strip())
        if damaged:
            say(f"{path}: passed over {damaged} incomplete or damaged lines.")
        self._ends_in_newline = bool(lines) and not lines[-1]

    def _load_line(self, line: bytes) -> bool:
        """Add a stored line to the results. Returns False if it is damaged."""
        try:
            entry = json.loads(line)
            if entry["check"] != _checksum(entry["key"], entry["result"]):
                return False
        except (ValueError, TypeError, KeyError, RecursionError):
            return False
        self.results[entry["key"]] = entry["result"]
        return True

    def add(self, key: str, result: Result) -> None:
        """Keep a result, in memory and on disk."""
        line = json.dumps({"key": key, "result": result, "check": _checksum(key, result)}) + "\n"
        start = "" if self._ends_in_newline else "\n"
        self._ends_in_newline = False
        try:
            with self.path.open("ab") as file:
                file.write((start + line).encode())
                if result["seconds"] > _SYNC_ABOVE_S:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            advice = "Make room, and run the same command to go on"
            raise OSError(error.errno, f"{error.strerror}. {advice}", str(self.path)) from None
        self._ends_in_newline = True
        self.results[key] = result


def _checksum(key: str, result: Result) -> int:
    return zlib.crc32(json.dumps([key, result]).encode())
