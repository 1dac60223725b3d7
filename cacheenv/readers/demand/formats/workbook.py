"""A spreadsheet in ``.xlsx``, as the delimited text that it would be saved as."""

import csv
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from cacheenv.readers.quantities import float_text
from cacheenv.support import limits
from cacheenv.support.checks import InputError

_MOST_BYTES = 256_000_000  # Unpacked.
_MOST_COLUMNS = 200


def sheets(file: IO[bytes]) -> Iterator[tuple[str, str]]:
    """The name and the text of each visible sheet that has any. A formula gives its last value."""
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
        raise InputError(f"it unpacks to over the limit of {_MOST_BYTES // 10**6} MB. Use CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            texts = [(s.title, _text(s)) for s in book.worksheets if s.sheet_state == "visible"]
    except InputError:
        raise
    except Exception:  # Damage shows as many kinds of error, from zipfile, the XML and openpyxl.
        raise InputError("the spreadsheet is damaged. Save it again, or as CSV.") from None
    return ((name, text) for name, text in texts if text.strip(',"\n'))


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows = []
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.require(number, limits.TABLE_ROWS, "rows", "Keep the most requested contents")
        rows.append([_cell(value) for value in row[:_MOST_COLUMNS]])
    width = max(map(len, rows), default=0)  # A row is stored without its last empty cells.
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(row + [""] * (width - len(row)) if any(row) else [] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        text = float_text(_without_rounding_error(value))
        return text + "0" * (text[-4:-3] == ".")  # Three decimals could be taken for thousands.
    return "" if value is None else " ".join(str(value).splitlines())


def _without_rounding_error(value: float) -> float:
    """A formula's result as a spreadsheet shows it, to 15 digits, unless further digits are real.

    So 1.1 * 1e9 is a whole number of bytes, while a Unix time keeps its microseconds.
    """
    displayed = float(f"{value:.15g}")
    return displayed if abs(displayed - value) <= max(2 * math.ulp(value), 1e-9) else value
