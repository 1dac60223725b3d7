"""Quoted line breaks and stray quotes, in every reader of delimited text."""

import csv
import io
import random

import pytest

from cacheenv import InputError, Scenario
from cacheenv.files import text
from cacheenv.readers.held import read_held
from cacheenv.readers.quoting import cells, joined_blocks
from conftest import SAMPLES, write

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*fit on no node", "ignore:the last epoch is unfinished"
)
START = 1_700_000_000


def as_text(rows, delimiter=",", **options):
    csv.writer(file := io.StringIO(), delimiter=delimiter, **options).writerows(rows)
    return file.getvalue()


def seconds(log, **options):
    """The second of each request that is read."""
    timeline = Scenario(timeline=True, demand=log, epoch_s=1, **options).timeline()
    return [round(timeline.start_s + time - START) for time in timeline.time_s.tolist()]


@pytest.mark.parametrize("block", [1, 50, 1 << 20])
@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize("column", [0, 1, 3])
def test_a_quoted_line_break_loses_no_request(block, delimiter, column, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block * 4)
    notes = ["two\nlines", "one", '\n\nsaid "a, b"\r\n#\n', "a, b\nc, d, e, f\ng"]
    rows = [["time", "url", "bytes"], *([START + s, "/a", 1000] for s in range(20))]
    for number, row in enumerate(rows):
        row.insert(column, notes[number % 4] if number else "note")
    log = write(tmp_path / "log", as_text(rows, delimiter, lineterminator="\n"))
    assert seconds(log) == [*range(20)]


def test_a_log_without_a_header_may_have_a_line_break_in_every_record(tmp_path):
    rows = [(START + s, "/a", 1000, "a\nb\nc") for s in range(5)]
    assert seconds(write(tmp_path / "log", as_text(rows, lineterminator="\n"))) == [*range(5)]


@pytest.mark.parametrize("block", [40, 1 << 20])
def test_messages_count_the_lines_within_quotes(block, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    log = 'time,"a\nnote",url,bytes,node\n' + "".join(
        f'{START + s},"a\nb\nc",/a,5,7\n' for s in range(3)
    )
    with pytest.warns(UserWarning, match="skipped: 1. The first is line 12, .*size"):
        seconds(write(tmp_path / "log", log + f'{START},"a\nb",/a,big,7\n'))
    with pytest.raises(InputError, match='line 12: node "Wein"'):
        seconds(write(tmp_path / "log", log + f'{START},"a\nb",/a,5,Wein\n'))


@pytest.mark.parametrize("block", [40, 1 << 20])
@pytest.mark.parametrize("later", ["plain", '"quoted"', '""', '5"'])
@pytest.mark.parametrize("line", [4, 15])
def test_a_stray_quote_costs_a_log_only_its_own_line(block, later, line, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    notes = {3: '"stray', line: later}
    lines = [f"{START + s},{notes.get(s, 'x')},/a,1000\n" for s in range(20)]
    log = write(tmp_path / "log", "time,note,url,bytes\n" + "".join(lines))
    with pytest.warns(UserWarning, match="skipped: 1. The first is line 5, .* quote left open"):
        assert seconds(log) == [s for s in range(20) if s != 3]


def test_a_stray_quote_in_unused_last_columns_costs_a_log_nothing(tmp_path):
    notes = {3: '"stray', 9: '5"'}
    lines = [f"{START + s},/a,1000,{notes.get(s, 'x')},y\n" for s in range(20)]
    assert seconds(write(tmp_path / "log", "time,url,bytes,p,q\n" + "".join(lines))) == [*range(20)]


def test_a_stray_quote_does_not_rename_a_content(tmp_path):
    log = f'time,bytes,url,note\n{START},5,/a,x\n{START + 1},5,"/a,x\n{START + 2},5,/a,x\n'
    with pytest.warns(UserWarning, match="line 3, .* quote left open"):
        assert seconds(write(tmp_path / "log", log)) == [0, 2]


def table(path):
    return int(Scenario(topology=SAMPLES / "map.csv", demand=path).instance().requests.sum())


def links(path):
    return len(Scenario(topology=path).network.links)


def copies(path):
    return len(read_held(path, ["Wien"]).placement)


READERS = [
    (table, 'content,router,requests,"size\n(MB)",note', "c{},Wien,1,1,"),
    (links, 'source,target,"capacity\n(Mbps)",note', "hub,n{},10,"),
    (copies, 'node,content,"a\nnote"', "Wien,c{},"),
]


def with_notes(header, row, *notes):
    return "\n".join([header, *(row.format(n) + note for n, note in enumerate(notes))]) + "\n"


@pytest.mark.parametrize(("count", "header", "row"), READERS)
def test_tables_maps_and_held_plans_take_quoted_line_breaks(count, header, row, tmp_path):
    notes = "x", '"a\n\nb, c"', "y", '"d\n"'
    assert count(write(tmp_path / "file", with_notes(header, row, *notes))) == 4


@pytest.mark.parametrize(("count", "header", "row"), READERS)
@pytest.mark.parametrize("later", ["z", '"z"', 'z"'])
def test_tables_maps_and_held_plans_refuse_a_stray_quote(count, header, row, later, tmp_path):
    notes = '"a\nb"', '"stray', "y", later
    with pytest.raises(InputError, match=r"row 5: .* quote left open"):
        count(write(tmp_path / "file", with_notes(header, row, *notes)))


def test_a_name_keeps_its_line_break_in_a_log_and_in_a_held_plan(tmp_path):
    log = write(tmp_path / "log", f'time,url,bytes\n{START},"a\nb",5\n')
    assert Scenario(demand=log).instance().contents == ("a\nb",)
    held = write(tmp_path / "held", 'node,content\n7,"a\nb"\n')
    assert read_held(held, ["7"]).placement == {"a\nb": ["7"]}


@pytest.mark.parametrize("seed", range(5))
def test_joined_records_have_the_cells_and_the_lines_that_were_written(seed):
    rng = random.Random(seed)
    rows = [
        [str(n), *("".join(rng.choices('a,"\n', k=rng.randrange(6))) for _ in range(3))]
        for n in range(200)
    ]
    records = [as_text([row], lineterminator="\n") for row in rows]
    blocks = "".join(records).splitlines(keepends=True)
    lines = "".join(joined_blocks(blocks, ",", 4)).split("\n")
    number = 0
    for row, record in zip(rows, records, strict=True):
        assert cells(lines[number], ",") == row
        number += record.count("\n")
