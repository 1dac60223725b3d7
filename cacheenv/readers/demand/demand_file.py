"""One demand file, opened: its format, the roles of its columns, and its lines."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice

from cacheenv.files.opening import Part
from cacheenv.files.text import decoded, lines_of
from cacheenv.readers.delimited import Header, field_indices, listed
from cacheenv.readers.demand.formats import TEXT_FORMATS
from cacheenv.readers.demand.formats.base import ONE_SIZE, Block, Format, is_blank_or_comment
from cacheenv.readers.demand.formats.delimited_text import DelimitedText
from cacheenv.readers.demand.formats.oracle_general import OracleGeneral
from cacheenv.readers.demand.formats.workbook import sheets
from cacheenv.readers.demand.roles import ColumnChooser
from cacheenv.readers.demand.tally import ReadOptions
from cacheenv.readers.demand.wrappers import JSON_ARRAY, unwrap
from cacheenv.support.checks import InputError, shown

_TABLE_NEEDS = ("content", "router", "requests", "size")
_TABLE_MAY_HAVE = ("bandwidth",)
_LOG_NEEDS = ("time", "content", "size")
_LOG_MAY_HAVE = (
    *("router", "client", "forwarded", "date", "method", "status", "bandwidth", "site", "query"),
    *("count", "sent"),
)
_NUMERIC_ROLES = ("time", "size", "requests")


class DemandFile:
    """An open table or log, whose format and columns are known. It can be read once.

    Args:
        file_format: Its format.
        body: All its text in blocks of whole lines, or else a binary trace.
        head: Its first lines.
        options: How to read it.
        wrappers: What messages call the wrappers that its text was in.

    Attributes:
        format: Its format.
        line_word: What messages call one of its lines.
        is_table: Whether it has a row of counts per content and router, and not a line per request.
        columns: The column of each role that a table, or a log, has a use for.
        first_rows: The cells of its first records.
        warnings: What stays in doubt about its columns.
    """

    def __init__(
        self,
        file_format: Format,
        body: Iterator[str] | Part,
        head: list[str],
        options: ReadOptions,
        wrappers: Sequence[str] = (),
    ) -> None:
        self.format = file_format
        self.line_word = "entry" if JSON_ARRAY in wrappers else "line"
        self._wrappers = wrappers
        self._body = body
        self.first_rows = []
        first_text = "".join(line + "\n" for line in head[file_format.header_lines :])
        for line in lines_of(file_format.one_record_a_line([first_text])):
            with suppress(ValueError):
                if not is_blank_or_comment(line):
                    self.first_rows.append(file_format.cells(line))

        may_be_table = type(file_format) is DelimitedText
        chooser = ColumnChooser(file_format.fields, self.first_rows, options.nodes.indices)
        chooser.assign(file_format.default_columns, options.columns)
        if "content" not in file_format.default_columns:
            chooser.infer(may_be_table)
        found = chooser.columns
        self.warnings = chooser.warnings
        has_times = "time" in found or "time" in file_format.advice
        self.is_table = may_be_table and ("requests" in found or not has_times)
        needed = _TABLE_NEEDS if self.is_table else _LOG_NEEDS
        optional = _TABLE_MAY_HAVE if self.is_table else _LOG_MAY_HAVE
        if "size" in found:
            sizes = "".join(chooser.values(found["size"]))
            # Beside size_mb, a log's sizes still tell which responses have a body.
            is_replaced = options.size_bytes and (self.is_table or not re.search("[1-9]", sizes))
            if is_replaced or (self.first_rows and not sizes and "size" in file_format.advice):
                del found["size"]
        for role in needed:
            if role not in found and not (role == "size" and options.size_bytes):
                raise InputError(file_format.advice.get(role) or self._missing_role(role, chooser))
        if not self.is_table:
            chooser.finish()
        if self.is_table and "time" in found:
            self.warnings.append(
                "it has a requests column, so it is one table and all its times are added up. "
                "For epochs, give a log with a line per request."
            )
        self.columns = {role: found[role] for role in (*needed, *optional) if role in found}

    @property
    def note(self) -> str:
        """A sentence or two that tell the user which format and columns were found."""
        fields = self.format.fields
        roles = (f"{role}={fields[column.field_index]}" for role, column in self.columns.items())
        columns = f"Columns: {', '.join(roles)}."
        used = field_indices(self.columns.values())
        unused = [name for index, name in enumerate(fields) if name and index not in used]
        if unused:
            columns += f" Not used: {', '.join(unused)}."
        is_delimited = type(self.format) is DelimitedText
        read_as = f"Read as {', in '.join([self.format.name, *self._wrappers])}."
        if is_delimited and self.format.header_lines and not self._wrappers:
            return columns
        if not is_delimited and "content" in self.format.default_columns:
            proxy = " The client is X-Forwarded-For, where a line has it."
            return read_as + proxy if "forwarded" in self.columns else read_as
        return f"{read_as} {columns}"

    def table(self) -> tuple[Iterator[str], Header]:
        """The lines under a table's header, and the header."""
        assert not isinstance(self._body, Part)
        line = self.format.header_lines
        header = Header(line, self.format.delimiter, list(self.format.fields), self.columns)
        return islice(lines_of(self._body), line, None), header

    def blocks(self) -> Iterator[Block]:
        """A log's records, block by block, with the fields that have a role."""
        wanted = sorted(field_indices(self.columns.values()))
        if isinstance(self._body, Part):
            yield from OracleGeneral().blocks(self._body.file, wanted)
            return
        texts = self.format.one_record_a_line(_after_lines(self._body, self.format.header_lines))
        # Arrow releases the GIL, so it parses the next blocks while this one is counted.
        waiting: deque[Future[list[Block]]] = deque()
        with ThreadPoolExecutor(self.format.threads) as pool:
            for text in texts:
                waiting.append(pool.submit(list, self.format.parse(text, wanted)))
                if len(waiting) > self.format.threads:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()

    def _missing_role(self, role: str, chooser: ColumnChooser) -> str:
        """The error message for a needed role that no column fills, with advice that can help."""
        found = chooser.columns.keys()
        if self.is_table and not found & {"requests", "router"} and "content" in found:
            role = "time"  # It is more likely a log without a time than a table.
        line = f"line {self.format.header_lines}: " if self.format.header_lines else ""
        sentences = [f"{line}no column gives the {role}.", listed(self.format.fields)]
        fitting = r"\d" if role in _NUMERIC_ROLES else r"\S"
        texts = ("".join(chooser.values(column)) for column in chooser.unused())
        if any(re.search(fitting, text) or not self.first_rows for text in texts):
            sentences.append(
                f"If one of them does, name it or give its position, as in --columns {role}=HEADER."
            )
        if role == "size":
            sentences.append(ONE_SIZE)
        if role == "router" and found >= {"time", "requests"}:
            position = chooser.columns["requests"].field_index + 1
            sentences.append(f"To read it as a log with counts, add --columns count={position}.")
        return " ".join(sentences)


def open_demand_file(part: Part, name: str, options: ReadOptions) -> DemandFile | None:
    """Open a table or a log, telling its format by its content.

    Args:
        part: The file's unpacked bytes. Of a workbook, the first sheet with a known header is read.
        name: What warnings call the file.
        options: How to read it.

    Returns:
        The open file, or None if it is empty.
    """
    if part.is_workbook:
        return _open_sheet(dict(sheets(part.file)), options)
    if OracleGeneral.matches(part.start):
        return DemandFile(OracleGeneral(), part, [], options)
    return _open_text(decoded(part, name), options)


def _open_text(pieces: Iterable[str], options: ReadOptions) -> DemandFile | None:
    head, blocks, wrappers = unwrap(pieces, options.columns)
    first_line = next((line for line in head if line.strip()), None)
    if first_line is None:
        return None
    for format_class in TEXT_FORMATS:
        if file_format := format_class.detect(head, options.columns):
            return DemandFile(file_format, blocks, head, options, wrappers)
    inside = f"inside {' in '.join(wrappers)}, " if wrappers else ""
    raise InputError(inside + _unknown_format(head, first_line))


def _unknown_format(head: list[str], first_line: str) -> str:
    """The error message for text in none of the formats."""
    if re.match(r"\s*(\{|\[\s*(\{|$))", first_line):
        return (
            "as JSON, it must be an array of records, or have a whole record on each line. "
            f"It begins {shown(first_line)}."
        )
    if "\0" in first_line:
        return "this is binary, and not a trace in libCacheSim's oracleGeneral format."
    advice = ""
    found = DelimitedText.detect(head, {"content": "1"})
    has_numbers = re.search(r'(?<![^\s,;|"\[])\d', "\n".join(head))
    if found and len(found.fields) > 2 and has_numbers:
        advice = (
            "Name its columns or give their positions, as in --columns time=1,content=Film,size=4. "
        )
    return (
        "this is neither a log in a known format nor a table with a known header. "
        f"{advice}It begins {shown(first_line)}."
    )


def _open_sheet(texts: dict[str, str], options: ReadOptions) -> DemandFile | None:
    """The first sheet that can be read, of a workbook's sheets as CSV text by name."""
    errors = []
    for name, text in texts.items():
        try:
            file = _open_text([text], options)
        except InputError as error:
            errors.append(f"sheet {shown(name)}: {error}")
            continue
        if file is None:
            continue
        if len(texts) > 1:
            file.warnings.append(f"of its {len(texts)} sheets, only {shown(name)} is read.")
        return file
    if errors:
        raise InputError(errors[0])
    return None


def _after_lines(blocks: Iterable[str], count: int) -> Iterator[str]:
    """Blocks of lines, without the first ``count`` lines."""
    for text in blocks:
        if count:
            *skipped, text = text.split("\n", count)
            count -= len(skipped)
        if text:
            yield text
