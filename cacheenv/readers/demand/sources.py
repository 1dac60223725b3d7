"""One demand file, opened: its format, the roles of its columns, and its lines."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice

from cacheenv.files.opening import Part
from cacheenv.files.text import lines_of, read_blocks
from cacheenv.readers.delimited import Header
from cacheenv.readers.demand.formats import TEXT_FORMATS
from cacheenv.readers.demand.formats.base import Block, Format
from cacheenv.readers.demand.formats.oracle_general import OracleGeneral
from cacheenv.readers.demand.formats.separated import Separated
from cacheenv.readers.demand.formats.workbook import sheets
from cacheenv.readers.demand.roles import Chooser
from cacheenv.readers.demand.tally import Reading
from cacheenv.support.checks import InputError, shown

SAMPLE_LINES = 2_000  # How many lines' values decide the roles.
_TABLE = ("content", "router", "requests", "size"), ("bandwidth",)
_LOG = ("time", "content", "size"), ("router", "client", "date", "method", "status", "bandwidth")


class Source:
    """A table or a log.

    Attributes:
        columns: Those of the roles that its kind has a use for.
        rows: The cells of its first records.
        warnings: What stays in doubt.
    """

    def __init__(
        self, kind: Format, body: Iterator[str] | Part, head: list[str], reading: Reading
    ) -> None:
        self.format, self._body, self.rows = kind, body, []
        first_lines = [line + "\n" for line in head[kind.skip :]]
        for line in lines_of(kind.one_record_a_line(["".join(first_lines)])):
            with suppress(ValueError):
                if line.strip(' \t,;|"') and not line.startswith("#"):
                    self.rows.append(kind.cells(line))
        chooser = Chooser(kind.fields, self.rows, reading.places.nodes)
        chooser.give(kind.usual, reading.columns)
        if "content" not in kind.usual:
            chooser.guess(may_be_table=type(kind) is Separated)
        found, self.warnings = chooser.columns, chooser.warnings
        self.is_table = type(kind) is Separated and ("requests" in found or "time" not in found)
        needed, optional = _TABLE if self.is_table else (_LOG[0], (*_LOG[1], "site", "query"))
        for role in (role for role in needed if role not in found):
            # Without a count or a time, it may be either kind.
            if self.is_table and not found.keys() & {"requests", "router"}:
                role = "time" if found.keys() >= {"content", "size"} else role
            others = [name for name in kind.fields if name]
            raise InputError(
                f"{f'line {kind.skip}: ' * bool(kind.skip)}no column gives the {role}. The columns "
                f"are {shown(', '.join(others))}. If one of them does, name it or give its "
                f"position, as in --columns {role}=HEADER."
            )
        if self.is_table and "time" in found:
            self.warnings.append(
                "it has a requests column, so it is one table and all its times are added up. "
                "For epochs, give a log with a line per request."
            )
        self.columns = {role: found[role] for role in (*needed, *optional) if role in found}

    @property
    def note(self) -> str:
        """What was understood."""
        fields, used = self.format.fields, {column.place for column in self.columns.values()}
        roles = ", ".join(f"{role}={fields[column.place]}" for role, column in self.columns.items())
        unused = [name for place, name in enumerate(fields) if name and place not in used]
        rest = f" Not used: {', '.join(unused[:12] + ['...'] * (len(unused) > 12))}." * bool(unused)
        if type(self.format) is Separated and self.format.skip:
            return f"Columns: {roles}.{rest}"
        if "content" in self.format.usual and type(self.format) is not Separated:
            return f"Read as {self.format.name}."
        return f"Read as {self.format.name}. Columns: {roles}.{rest}"

    def table(self) -> tuple[Iterator[str], Header]:
        """A table's lines, and its header."""
        assert not isinstance(self._body, Part)
        kind = self.format
        header = Header(kind.skip, kind.delimiter, list(kind.fields), self.columns)
        return islice(lines_of(self._body), kind.skip, None), header

    def blocks(self) -> Iterator[Block]:
        """A log's records."""
        places = sorted({column.place for column in self.columns.values()})
        if isinstance(self._body, Part):
            yield from OracleGeneral().blocks(self._body.file, places)
            return
        # Arrow lets go of Python's lock, so it parses the next blocks while this one is counted.
        waiting: deque[Future[list[Block]]] = deque()
        with ThreadPoolExecutor(self.format.threads) as pool:
            for text in self.format.one_record_a_line(_after_lines(self._body, self.format.skip)):
                waiting.append(pool.submit(list, self.format.cut(text, places)))
                if len(waiting) > self.format.threads:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()


def sources(part: Part, name: str, reading: Reading) -> Iterator[Source]:
    """The file, unless it is empty; or a workbook's first sheet that has a known header."""
    if part.is_workbook:
        yield from _sheet(dict(sheets(part.file)), reading)
    elif OracleGeneral.begins(part.start):
        yield Source(OracleGeneral(), part, [], reading)
    else:
        yield from _of_text(read_blocks(part, name), reading)


def _after_lines(blocks: Iterable[str], count: int) -> Iterator[str]:
    """Blocks of lines, without the first ``count`` lines."""
    for text in blocks:
        if count:
            *skipped, text = text.split("\n", count)
            count -= len(skipped)
        if text:
            yield text


def _of_text(blocks: Iterable[str], reading: Reading) -> Iterator[Source]:
    blocks, first, head = iter(blocks), list[str](), list[str]()
    while len(head) < SAMPLE_LINES and len(first) < 4 and (block := next(blocks, None)):
        first.append(block)
        head += block.split("\n", SAMPLE_LINES)[:-1]
    start = next((line for line in head if line.strip()), None)
    if start is None:
        return
    for kind in TEXT_FORMATS:
        if found := kind.of(head[:SAMPLE_LINES], reading.columns):
            yield Source(found, chain(first, blocks), head[:SAMPLE_LINES], reading)
            return
    if re.match(r"\s*(\{|\[\s*(\{|$))", start):
        raise InputError(
            f"as JSON, it needs one whole object on each line. It begins {shown(start)}."
        )
    if "\0" in start:
        raise InputError("this is binary, and not a trace in libCacheSim's oracleGeneral format.")
    can_name = Separated.of(head[:SAMPLE_LINES], {"content": "1"}) is not None
    advice = (
        "Name its columns or give their positions, as in --columns time=1,content=Film,size=4. "
    )
    raise InputError(
        "this is neither a log in a known format nor a table with a known header. "
        f"{advice * can_name}It begins {shown(start)}."
    )


def _sheet(texts: dict[str, str], reading: Reading) -> Iterator[Source]:
    faults = []
    for name, text in texts.items():
        try:
            source = next(_of_text([text], reading))
        except InputError as error:
            faults.append(f"sheet {shown(name)}: {error}")
            continue
        if len(texts) > 1:
            source.warnings.append(f"of its {len(texts)} sheets, only {shown(name)} is read.")
        yield source
        return
    if faults:
        raise InputError(faults[0])
