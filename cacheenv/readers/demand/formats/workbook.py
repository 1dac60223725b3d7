"""Excel workbooks (``.xlsx``), whose sheets are converted to CSV text."""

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
    """The name and the CSV text of each visible, filled sheet. A formula gives its saved value."""
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
        raise InputError(f"it unpacks to over the limit of {_MOST_BYTES // 10**6} MB. Use CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            texts = [(sheet.title, _csv_text(sheet)) for sheet in visible]
    except InputError:
        raise
    except Exception:  # Damage shows as many kinds of error, from zipfile, the XML and openpyxl.
        raise InputError("the spreadsheet is damaged. Save it again, or as CSV.") from None
    return ((name, text) for name, text in texts if text.strip(',"\n'))


def _csv_text(sheet: Any) -> str:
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
        _, _, decimals = text.partition(".")
        return f"{text}0" if len(decimals) == 3 else text  # 1.234 could be taken for 1234.
    return "" if value is None else " ".join(str(value).splitlines())


def _without_rounding_error(value: float) -> float:
    """A formula's result as a spreadsheet shows it, to 15 digits, unless further digits are real.

    So 1.1 * 1e9 is a whole number of bytes, while a Unix time keeps its microseconds.
    """
    displayed = float(f"{value:.15g}")
    return displayed if abs(displayed - value) <= max(2 * math.ulp(value), 1e-9) else value
