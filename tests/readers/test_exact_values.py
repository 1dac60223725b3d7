"""No request and no digit is lost in reading, and what must be approximated is warned of."""

import json

import openpyxl
import pytest

from cacheenv import Scenario
from conftest import write

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.*fit on no node",
    "ignore:the last epoch is unfinished",
    "ignore:.*left out carry",
)
START = 1_700_000_000


def timeline(log, **options):
    return Scenario(timeline=True, demand=log, **options).timeline()


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def json_log(path, records, last_line):
    """A blank last line makes the reader parse line by line, in place of all at once."""
    return write(path, "".join(json.dumps(record) + "\n" for record in records) + last_line)


def test_a_workbook_row_whose_last_cells_are_empty_is_a_request(tmp_path):
    rows = [(START + s, "/a", 1000, 8 if s % 4 else None, None) for s in range(20)]
    log = workbook(tmp_path / "log.xlsx", ("time", "url", "bytes", "bandwidth_mbps", "ip"), *rows)
    with pytest.warns(UserWarning, match="gets 100% of the requests"):
        assert len(timeline(log).time_s) == 20


def test_a_time_in_a_workbook_keeps_its_microseconds(tmp_path):
    log = workbook(tmp_path / "log.xlsx", ("time", "url", "bytes"), (START + 9.999999, "/a", 5))
    assert Scenario(demand=log).epochs == [(START, START + 10)]


def test_a_time_in_nanoseconds_is_read_from_a_workbook(tmp_path):
    log = workbook(tmp_path / "log.xlsx", ("time", "url", "bytes"), (START * 1e9, "/a", 5))
    assert Scenario(demand=log).epochs == [(START, START + 10)]


def test_the_rounding_error_of_a_formula_leaves_a_size_whole(tmp_path):
    log = workbook(tmp_path / "log.xlsx", ("time", "url", "bytes"), (START, "/a", 1100 + 1e-12))
    assert Scenario(demand=log).instance().size_bytes.tolist() == [1100]


@pytest.mark.parametrize("last_line", ["", "\n"])
@pytest.mark.parametrize(
    ("size_gb", "size"), [(0.0000123, 12_300), (1e-7, 100), (0.001234567, 1_234_567)]
)
def test_a_size_in_json_keeps_all_its_decimals(last_line, size_gb, size, tmp_path):
    records = [{"time": START, "url": "/a", "size_gb": size_gb, "bandwidth_gbps": size_gb}]
    instance = Scenario(demand=json_log(tmp_path / "log", records, last_line)).instance()
    assert instance.size_bytes.tolist() == [size]
    assert instance.bandwidth_bps.tolist() == [size]


@pytest.mark.parametrize("last_line", ["", "\n"])
def test_a_time_in_json_keeps_all_its_decimals_beside_an_unreadable_one(last_line, tmp_path):
    records = [{"time": time, "url": "/a", "bytes": 5} for time in (1e-7, 19.9999999, -1.0)]
    log = json_log(tmp_path / "log", records, last_line)
    with pytest.warns(UserWarning, match="skipped: 1. The first is line 3"):
        assert Scenario(demand=log, time_unit="s").epochs == [(0, 10), (10, 20)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"service_flows": 4}, "service rates, .* 4 becomes 0 in place of 0.4"),
        ({"service_flows": 16}, "service rates, .* 16 becomes 2 in place of 1.6"),
        ({"storage_mb": 4e-6}, "storage sizes, .* 4 becomes 0"),
        ({"link_mbps": 4e-6}, "link capacities, .* 4 becomes 0"),
    ],
)
def test_a_sample_warns_once_of_amounts_that_rounding_distorts(options, message, tmp_path):
    lines = "".join(f"{START},/{n},5,1\n" for n in range(100))
    log = write(tmp_path / "log", "time,url,bytes,node\n" + lines)
    with pytest.warns(UserWarning, match=message) as caught:
        Scenario(demand=log, sample=0.1, **options)
    assert sum("rounding" in str(each.message) for each in caught) == 1
    Scenario(demand=log, sample=0.1, **dict.fromkeys(options, 104))


def partial_log(path, header, *ends):
    lines = "".join(f"{START},/a,100,206{end}\n" for end in ends)
    return write(path, f"time,url,bytes,status{header}\n{lines}")


@pytest.mark.parametrize(
    ("header", "ends"), [(",node", (",7", ",7", ",8")), (",node,ip", (",7,-", ",7,", ",8,-"))]
)
def test_partial_responses_merged_by_router_are_warned_of(header, ends, tmp_path):
    with pytest.warns(UserWarning, match="without a client, .* earlier one: 1. .*client=HEADER"):
        instance = Scenario(demand=partial_log(tmp_path / "log", header, *ends)).instance()
    assert instance.requests.sum() == 2
    assert instance.size_bytes.tolist() == [200]


def test_partial_responses_without_client_or_router_each_count_with_a_warning(tmp_path):
    logs = [partial_log(tmp_path / name, "", "", "") for name in "ab"]
    with pytest.warns(UserWarning, match="request of its own: 4 in all"):
        assert Scenario(demand=logs).instance().requests.sum() == 4


def test_partial_responses_with_clients_need_no_warning(tmp_path):
    log = partial_log(tmp_path / "log", ",node,ip", ",7,a", ",7,a", ",7,b")
    assert Scenario(demand=log).instance().requests.sum() == 2
