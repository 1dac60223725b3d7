import gzip
import zlib

import gymnasium as gym
import pytest

from cacheenv import InputError, Scenario
from cacheenv.readers.demand.formats.patterns import PatternLog
from cacheenv.readers.demand.times import unix_time
from conftest import SAMPLES, SHARED, needs_shared, write

pytestmark = pytest.mark.filterwarnings("ignore:.*fit on no node")
HOURLY = {"epoch_s": 3600, "alpha": 6.25e-12}
LOG = (SAMPLES / "access.log").read_text(encoding="utf-8")
TEN = 1772359200  # 2026-03-01, 10:00 UTC


def table(path, **options):
    return Scenario(topology=SAMPLES / "map.csv", demand=path, **options).instance()


def totals(names, requests):
    return {
        name: count
        for name, count in zip(names, requests.sum(axis=1).tolist(), strict=True)
        if count
    }


def test_a_table_is_one_instance_whose_routers_it_names():
    instance = table(SAMPLES / "demand.csv")
    assert instance.network.router_names == ("Zürich", "Wien")
    assert instance.contents == ("Amélie", "clip")
    assert instance.requests.tolist() == [[12, 1200], [0, 3]]
    assert instance.size_bytes.tolist() == [1_500_000_000, 250_000]
    assert instance.bandwidth_bps.tolist() == [8_500_000, 2_000_000]


@pytest.mark.parametrize(
    ("text", "encoding", "options"),
    [
        (
            "Demand; March\r\n\r\n TITLE ;Site;Views;Size;Bitrate\r\nAmélie;Zürich;12;1,5 GB;8,5 "
            "Mbps\r\n;;;;\r\nAmélie;Wien;1.200;;\r\nclip;Wien;3;250 kB;2 Mbps\r\n",
            "cp1252",
            {},
        ),
        (
            "File\tNode\tCount\tSize (GB)\tbw_kbps\nAmélie\tZürich\t12\t1.5\t8500\n"
            "Amélie\tWien\t1,000\t1.5\t8500\nclip\tWien\t3.0\t0.00025\t2000\n"
            "Amélie\tWien\t200\t1.5\t8500\n",
            "utf-16",
            {},
        ),
        (
            'Film,Stadt,Abrufe,Umfang in MB,Mbps\n"Amélie",Zürich,12,"1,500.0",8.5\n'
            'Amélie,Wien,"1,200",1500,8.5\nclip,Wien,3,.25,2',
            "utf-8-sig",
            {"columns": "content=Film,router=stadt,requests=Abrufe,size=Umfang in MB"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_tables_as_people_save_them(text, encoding, options, tmp_path):
    assert table(write(tmp_path / "t.csv", text, encoding), **options) == table(
        SAMPLES / "demand.csv"
    )


HEADER = "content,router,requests,size_mb\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "x,Wein,1,1", 'row 2: node "Wein" is not in the topology. Did you mean "Wien"'),
        (HEADER + "x,Wien,-1,1", "row 2: requests must not be negative"),
        (HEADER + "x,Wien,1.5,1", "row 2: requests must be a whole number"),
        (HEADER + "x,Wien,1,0", "row 2: size .* is zero"),
        (HEADER + "x,Wien,1,1\nx,Praha,1,2", 'row 3: "x" has another size'),
        (HEADER + 'x,Wien,1,"1,500"', "row 2: .* two readings"),
        (HEADER + "x,Wien,0,1", "no requests"),
        (HEADER + "x,Wien,12.000,1", "row 2: .* two readings"),
        (HEADER + '"x,Wien,1,1\n"y",Wien,1,1', "row 2: .* quote left open"),
        ("content,router,requests,size\nx,Wien,1,100", "row 2: .* no known unit"),
        ("content,router,size_mb\nx,Wien,1", "no column gives the requests"),
        ("content,router,requests,size_mb,size_gb\n", "both .* could be the size"),
        ("hello\nworld\n", "neither a log in a known format nor a table"),
        (LOG + "junk\n" * 9, r"most lines are unreadable \(9 of 17\). The first is line 9"),
        ("time,client,url,bytes\n01/02/2026 10:00,c,/a,5", "line 2.* day or its month first"),
        (LOG.replace("GET", "HEAD"), "none of its 8 records"),
        (LOG + "x" * 3_000_000, "a line is longer"),
    ],
    ids=range(17),
)
def test_bad_demand_names_the_place_and_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=f"bad: .*{message}"):
        table(write(tmp_path / "bad", text))


def test_a_log_is_cut_into_epochs_in_utc():
    scenario = Scenario(demand=SAMPLES / "access.log", **HOURLY)
    assert [start for start, _ in scenario.epochs] == [TEN, TEN + 3600, TEN + 3 * 3600]
    assert [totals(each.contents, each.requests) for each in scenario.instances] == [
        {"/a": 2},
        {"/a": 1, "/b": 1},
        {"/b": 1},
    ]
    second = scenario.instance(1)
    assert (second.size_bytes.tolist(), second.bandwidth_bps.tolist()) == ([1000, 4501], [3, 11])
    assert second.requests[:, zlib.crc32(b"10.0.0.2") % 4].tolist() == [1, 1]


def test_a_log_reads_alike_reversed_gzipped_or_delimited(tmp_path):
    (tmp_path / "log.gz").write_bytes(
        gzip.compress("\r\n".join(LOG.splitlines()[::-1]).encode("utf-16"))
    )
    first, *others = (
        list(Scenario(demand=path, **HOURLY).instances)
        for path in (SAMPLES / "access.log", SAMPLES / "log.csv", tmp_path / "log.gz")
    )
    assert others == [first, first]


def test_a_column_can_name_the_router(tmp_path):
    path = write(tmp_path / "log", "Date;Time;PoP;URL;Bytes\n2026-03-01;10:00:00;Praha;/a;5\n")
    instance = table(path)
    assert (instance.network.router_names, instance.requests.tolist()) == (("Praha",), [[1]])
    with pytest.raises(InputError, match='line 2: node "Praha" is not one of the routers'):
        table(path, routers="Wien")


@pytest.mark.parametrize(
    "text",
    [
        str(TEN),
        f"{TEN}.0",
        f"{TEN}000",
        "2026-03-01 10:00:00",
        "2026-03-01T05:00:00-05:00",
        "[01/Mar/2026:11:30:00 +0130]",
        "2026/03/01 10:00",
    ],
)
def test_times_in_their_usual_forms(text):
    assert unix_time(text) == TEN


def test_unreadable_lines_are_counted_and_the_first_is_shown(tmp_path):
    with pytest.warns(UserWarning, match='skipped: 2. The first is line 9, "oops"'):
        assert (
            len(
                Scenario(
                    demand=write(tmp_path / "log", LOG + "oops\n\nagain\n"), **HOURLY
                ).instances
            )
            == 3
        )


def test_contents_keeps_the_most_requested_and_says_their_share():
    scenario = Scenario(demand=SAMPLES / "access.log", contents=1, **HOURLY)
    assert [each.contents for each in scenario.instances] == [("/a",), ("/a",)]
    assert "60.0% of the requests and 25.0% of the traffic" in scenario.notes[-1]


def test_the_previous_epoch_is_the_forecast():
    (instance,) = Scenario(demand=SAMPLES / "access.log", forecast="previous", **HOURLY).instances
    assert totals(instance.contents, instance.requests) == {"/a": 2}
    assert totals(instance.contents, instance.actual_requests) == {"/a": 1, "/b": 1}


def test_the_environment_draws_its_episodes_from_the_epochs():
    env = gym.make("EnergyCache-v0", demand=SAMPLES / "access.log", **HOURLY).unwrapped
    env.reset(seed=0)
    assert {(env.reset(), env.episode.instance)[1] for _ in range(40)} == set(
        env.scenario.instances
    )


@needs_shared
@pytest.mark.parametrize(
    ("name", "records", "requests", "contents"),
    [
        ("nasa-1995-08-01.tsv", "30,969", 27_824, 1_731),
        ("apache-combined.log", "10,000", 8_911 + 14, 1_261),
    ],
)
def test_real_logs_have_their_known_counts(name, records, requests, contents):
    scenario = Scenario(demand=SHARED / "data" / "logs" / name, **HOURLY)
    assert f"Read {records} records" in " ".join(scenario.notes)
    assert sum(each.requests.sum() for each in scenario.instances) == requests
    assert len({content for each in scenario.instances for content in each.contents}) == contents


@pytest.mark.parametrize(
    ("text", "requests"),
    [
        ("content;router;requests;size_mb\nx;Wien;12.000;1", 12_000),
        ('content,router,requests,size_mb\nx,Wien,"12,000",1', 12_000),
        ("content,router,requests,size_mb\nx,Wien,12.000,0.5", 12),
        (
            "content\trouter\trequests\tsize_mb\nx\tWien\t12.000\t1\nx\tWien\t1.000.000\t1",
            1_012_000,
        ),
    ],
)
def test_a_count_with_a_mark_is_read_as_its_file_shows(text, requests, tmp_path):
    assert table(write(tmp_path / "t.csv", text)).requests.sum() == requests


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time,client,url,bytes\n20240101,c,/a,5", "read as seconds from 1970"),
        ("time,router,url,bytes,count\n2024-01-01,Wien,/a,5,2", "all its times are added up"),
        (
            "time,ip,url,bytes,method\n2024-01-01,c,/a,5,GET\n2024-01-01,c,/a,5,G3T",
            "not an HTTP method",
        ),
    ],
)
def test_a_doubtful_reading_is_warned_of(text, warning, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        table(write(tmp_path / "t.csv", text))


def test_a_time_of_day_joins_its_date(tmp_path):
    path = write(tmp_path / "log", "date,time,client,url,bytes\n2026-03-01,100000,c,/a,5\n")
    assert Scenario(demand=path).epochs == [(TEN, TEN + 10)]


@pytest.mark.parametrize("start", ["10.0.0.2 - john doe", "example.org:80 10.0.0.2 - -"])
def test_the_client_is_found_after_a_host_and_before_a_user(start):
    line = f'{start} [01/Mar/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5'
    found = PatternLog.detect([line], {})
    cells = dict(zip(found.fields, found.cells(line), strict=True))
    assert [cells[name] for name in ("client", "request", "size")] == [
        "10.0.0.2",
        "GET /a HTTP/1.1",
        "5",
    ]


def test_contents_that_fit_nowhere_are_warned_of():
    with pytest.warns(UserWarning, match="100% of the traffic .* fit on no node.*--storage-mb"):
        table(SAMPLES / "demand.csv")
