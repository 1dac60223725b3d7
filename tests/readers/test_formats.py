"""The same traffic in every format and packing that is read."""

import bz2
import gzip
import io
import json
import lzma
import random
import struct
import subprocess
import tarfile
import zipfile
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from cacheenv import InputError, Scenario
from cacheenv.files import text
from cacheenv.readers.demand import ranges
from cacheenv.readers.demand.formats.delimited_text import DelimitedText
from cacheenv.readers.demand.formats.json_lines import JsonLines
from conftest import COMMAND, ROOT, SAMPLES, write

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:.*fit on no node",
    "ignore:the last epoch is unfinished",
    "ignore:.*left out carry [12]\\d%",
    "always:--.* is given twice",
)
INPUTS = ROOT / "tests" / "inputs"
TEN = 1772359200
WEB = (26, 5, 18_383_000, 3)
TRACE = (30, 5, 21_397_500, 3)
COMBINED = lzma.decompress((INPUTS / "combined.log.xz").read_bytes())


def read(demand, **options):
    return Scenario(
        topology=SAMPLES / "map.csv", demand=demand, epoch_s=3600, alpha=1e-12, **options
    )


def summary(scenario):
    """Requests, contents, bytes and epochs."""
    each = list(scenario.instances)
    return (
        sum(one.requests.sum() for one in each),
        len({name for one in each for name in one.contents}),
        sum(one.size_bytes @ one.requests.sum(axis=1) for one in each),
        len(each),
    )


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def zipped(*members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(members):
            archive.writestr(f"logs/{number}.log", data)
    return file.getvalue()


PACKINGS = [gzip.compress, lambda data: bz2.compress(data, 1), lzma.compress, zstd, zipped]


@pytest.fixture
def file(tmp_path):
    def make(content, name="log"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return make


@pytest.mark.parametrize(
    "name",
    [
        *(
            "caddy.jsonl",
            "cloudflare-logpush.jsonl",
            "nginx-json.jsonl",
            "nginx-json-request.jsonl",
        ),
        *("cloudfront-standard.log", "cloudfront-fields-tabbed.log", "iis-w3c.log"),
        *("csv-host-is-site-beside-remote_ip.csv", "rotated", "rotated/access.log*"),
        *(f"combined.log.{ending}" for ending in ("zst", "1.bz2", "bz2", "zip")),
    ],
)
def test_a_web_log_gives_the_instances_of_its_traffic_in_apaches_format(name):
    scenario = read(INPUTS / name)
    assert summary(scenario) == WEB
    assert list(scenario.instances) == list(read(INPUTS / "combined.log.xz").instances)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("squid-native.log", WEB),
        ("video-served-as-206.log", WEB),
        ("apache-vhost-combined-two-sites.log", (26, 10, 15_453_500, 3)),
        ("demand.xlsx", (20, 2, 22_510_000_000, 1)),
        *((f"row-id-beside-{key}.csv", TRACE) for key in ("key", "obj_id")),
        *((path.name, TRACE) for path in sorted(INPUTS.glob("time_ms-*"))),
        *((name, TRACE) for name in ("space-separated-with-header.txt", "wikipedia-cdn.tsv")),
    ],
)
def test_known_counts(name, expected):
    assert summary(read(INPUTS / name)) == expected


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("timestamp-relative-ms-above-1e8.csv", "ms"),
        ("lrb-time-id-size.tr", "s"),
        ("libcachesim-no-client.csv", "s"),
    ],
)
def test_a_time_in_doubt_is_warned_of_until_its_unit_is_given(name, unit):
    with pytest.warns(UserWarning, match="may be milliseconds: --time-unit"):
        read(INPUTS / name)
    assert summary(read(INPUTS / name, time_unit=unit)) == TRACE


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("time", TEN * 10**9 + 5),
        ("time", TEN * 10**6),
        ("Timestamp (us)", TEN * 10**6),
        ("ts_ns", TEN * 10**9),
        ("timeMillis", TEN * 1000),
        ("msec", f"{TEN}.123"),
        ("time,ts", f"0.002,{TEN}"),
        ("time_ms,time", f"17,{TEN}"),
        ("time", "2026-03-01T11:00:00.123456789+01:00"),
    ],
)
def test_the_unit_of_a_time_comes_from_its_header_or_its_size(header, value, file):
    assert read(file(f"{header},ip,url,size\n{value},c,/a,5\n")).epochs == [(TEN, TEN + 3600)]


def test_a_time_with_a_comma_is_a_fraction_only_between_semicolons(file):
    assert read(file("time;url;size\n7,200;/a;5\n"), time_unit="s").epochs == [(0, 3600)]
    with pytest.raises(InputError, match="two readings"):
        read(file("time\turl\tsize\n7,200\t/a\t5\n"), time_unit="s")


def test_libcachesims_binary_trace_reads_as_its_text_does(file):
    rows = [
        [*map(int, line.split())]
        for line in (INPUTS / "lrb-time-id-size.tr").read_text().splitlines()
    ]
    data = b"".join(
        struct.pack("<IQIq", *row, n + 2 if n % 3 else -1) for n, row in enumerate(rows)
    )
    scenario = read(file(zstd(data)))
    assert list(scenario.instances) == list(
        read(INPUTS / "lrb-time-id-size.tr", time_unit="s").instances
    )
    assert any("spread evenly over the routers" in note for note in scenario.notes)
    with pytest.raises(InputError, match="middle of a record"):
        read(file(data[:-5]))


@pytest.mark.parametrize(
    ("name", "columns", "contents"),
    [
        ("combined.log.xz", "content=agent", 1),
        ("squid-native.log", "content=3", 7),
        ("iis-w3c.log", "content=c-ip", 7),
        ("caddy.jsonl", "content=request.remote_ip", 7),
        ("nginx-json.jsonl", {"content": 2}, 7),
        ("wikipedia-cdn.tsv", "content=image_type,time=1", 1),
        ("lrb-time-id-size.tr", "content=1,time=2", 30),
    ],
)
def test_columns_works_by_name_or_position_for_every_format(name, columns, contents):
    unit = {"time_unit": "s"} if name.endswith(".tr") else {}
    assert summary(read(INPUTS / name, columns=columns, **unit))[1] == contents
    with pytest.raises(InputError, match=r'no column "99". They count from 1 to \d+'):
        read(INPUTS / name, columns="size=99")


@pytest.mark.parametrize("header", ["Film;Zeit;Umfang\n", ""])
def test_unknown_or_missing_headers_are_given_by_position(header, file):
    path = file(f"{header}a;{TEN};5\nb;{TEN};7\na;{TEN + 1};5\n")
    with pytest.raises(InputError, match="give their positions"):
        read(path)
    assert summary(read(path, columns="content=1,time=2,size=3")) == (3, 2, 17, 1)


@pytest.mark.parametrize(
    "content",
    ["just words\nhere\n", b"\x01\x00\x02" * 99, '{\n"a": 1\n}', "one two three\nfour five six\n"],
)
def test_columns_is_not_advised_where_it_cannot_help(content, file):
    with pytest.raises(InputError) as error:
        read(file(content))
    assert "columns" not in str(error.value).replace(str(file(content)), "")


def rows_of(header, *columns):
    lines = (",".join(str(each(n)) for each in columns) for n in range(40))
    return f"time,size,{header}\n" + "".join(
        f"{TEN},{9 + n % 4},{line}\n" for n, line in enumerate(lines)
    )


def content(n):
    return f"v{n % 4}"


def address(n):
    return f"10.0.0.{n % 9}"


@pytest.mark.parametrize(
    ("header", "columns", "chosen"),
    [
        ("ID,Key", (int, content), "content=Key"),
        ("id,key", (content, int), "content=id"),
        ("id,key", (lambda n: f"u{n % 7}", content), "content=key"),
        ("id,name", (lambda n: n * 7919 % 101, content), "content=name"),
        ("url,host,peer", (content, lambda n: "a.example", address), "client=peer, site=host"),
        ("url,host,ip", (content, lambda n: f"pc{n % 9}.example", address), "client=ip."),
        ("url,host,user", (content, address, lambda n: n % 3), "client=host."),
        ("url,user,remote_ip", (content, lambda n: "-", address), "client=remote_ip."),
        ("url,site,ip", (content, lambda n: f"s{n % 2}.example", address), "site=site."),
    ],
)
def test_the_values_decide_between_columns(header, columns, chosen, file):
    assert chosen in " ".join(read(file(rows_of(header, *columns))).notes)


def test_what_the_values_cannot_decide_is_refused_or_warned_of(file):
    with pytest.raises(InputError, match=r'both "id" and "asset" .* --columns content=asset'):
        read(file(rows_of("id,asset", int, content)))
    with pytest.warns(UserWarning, match="may only number the rows"):
        read(file(rows_of("id", int)))
    with pytest.warns(UserWarning, match='"host" is taken as the site'):
        read(file(rows_of("url,host", content, lambda n: "www.example.org")))


def test_one_site_under_two_ports_keeps_its_plain_names(file):
    line = ' 10.0.0.1 - - [01/Mar/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 5\n'

    def names(*starts):
        return read(file("".join(start + line for start in starts))).instance().contents

    assert names("a.example:80", "A.example:443") == names("10.1.1.1,", "10.2.2.2,") == ("/a",)
    assert names("a.example:80", "b.example:80") == ("a.example/a", "b.example/a")


def test_a_w3c_log_may_change_its_fields_and_keeps_its_queries(file):
    log = "#Fields: date time cs-uri-stem cs-uri-query sc-bytes\n2026-03-01 10:00:00 /a v=1 5\n"
    log += "#Date: x\n#Fields: sc-bytes cs-uri-query cs-uri-stem date time\n"
    log += "7 - /a 2026-03-01 10:00:01\n"
    with pytest.warns(UserWarning, match='skipped: 1. The first is line 6, "oops"'):
        instance = read(file(log + "oops\n")).instance()
    assert (instance.contents, list(instance.size_bytes)) == (("/a", "/a?v=1"), [7, 5])


@pytest.mark.parametrize(
    ("field", "names"), [("cs-host", ("a.test/a", "b.test/a")), ("x", ("w3svc1/a", "w3svc2/a"))]
)
def test_iis_tells_its_sites_apart_by_host_or_else_by_service(field, names, file):
    log = f"#Fields: date time s-sitename {field} cs-uri-stem sc-bytes\n"
    log += "2026-03-01 10:00:00 W3SVC1 a.test /a 5\n2026-03-01 10:00:01 W3SVC2 b.test /a 7\n"
    assert read(file(log)).instance().contents == names


def test_iis_without_sizes_is_told_what_to_log(file):
    log = file("#Fields: date time cs-uri-stem sc-win32-status x\n2026-03-01 10:00:00 /a 0 5\n")
    with pytest.raises(InputError, match=r"log: IIS did not log sc-bytes, .* Select Bytes Sent"):
        read(log)
    assert summary(read(log, columns="size=x")) == (1, 1, 5, 1)


def test_lines_left_out_with_much_of_the_traffic_are_warned_of(file):
    log = f"time,url,size,status\n{TEN},/a,940,200\n{TEN},/b,{{}},404\n"
    read(file(log.format(40)))
    with pytest.warns(UserWarning, match="left out carry 6% of the bytes"):
        read(file(log.format(60)))


def random_log(seed):
    rng = random.Random(seed)
    return [
        {
            "time": TEN + rng.randrange(3 * 3600),
            "ip": f"10.0.0.{rng.randrange(5)}",
            "url": f"/é{rng.randrange(40)}",
            "status": rng.choice([200, 206, 206, 206, 304]),
            "size": rng.randint(1, 1000),
        }
        for _ in range(300)
    ]


def plainly(records):
    """Requests by hour, content and router, and each content's size."""
    whole = {}
    sums = Counter()
    counts = Counter()
    for time, client, url, status, size in map(dict.values, records):
        if status == 200 or (status == 206 and not sums[time // 3600, client, url]):
            counts[time // 3600, url, zlib.crc32(client.encode()) % 4] += 1
        if status == 200:
            whole[url] = max(size, whole.get(url, 0))
        sums[time // 3600, client, url] += size * (status == 206)
    summed = {url: max(n for key, n in sums.items() if key[2] == url) for _, url, _ in counts}
    return counts, summed | whole


@pytest.mark.parametrize("seed", range(12))
def test_partial_responses_add_up_as_in_a_plain_count_by_either_way_of_parsing(
    seed, file, monkeypatch
):
    records = random_log(seed)
    monkeypatch.setattr(text, "_BLOCK", 2000)
    if seed % 4 > 1:
        for kind in (JsonLines, DelimitedText):
            monkeypatch.setattr(kind, "parse_fast", lambda *_: None)
    lines = [",".join(records[0]), *(",".join(map(str, each.values())) for each in records)]
    path = file("\n".join(map(json.dumps, records) if seed % 2 else lines))
    scenario = Scenario(demand=path, epoch_s=3600, alpha=1e-12)
    counts = Counter()
    sizes = {}
    for (start, _), each in zip(scenario.epochs, scenario.instances, strict=True):
        sizes |= zip(each.contents, each.size_bytes, strict=True)
        for (row, router), count in np.ndenumerate(each.requests):
            counts[start // 3600, each.contents[row], router] += count
    assert (+counts, sizes) == plainly(records)
    timeline = Scenario(demand=path, epoch_s=3600, alpha=1e-12, timeline=True).timeline()
    assert (timeline.instance(0).requests == scenario.instance(1).requests).all()


def test_closing_old_epochs_is_exact_in_order_and_is_warned_of_out_of_order(file, monkeypatch):
    records = sorted(random_log(0), key=lambda record: record["time"])
    exact = summary(read(path := file("\n".join(map(json.dumps, records)))))
    monkeypatch.setattr(text, "_BLOCK", 500)
    monkeypatch.setattr(ranges, "_MOST_OPEN", 5)
    assert summary(read(path)) == exact
    with pytest.warns(UserWarning, match="may be counted twice"):
        read(file("\n".join(map(json.dumps, records * 2))))


def test_a_sample_keeps_a_share_of_the_names_whatever_their_requests_and_scales_the_room(file):
    def log(count):
        return "time,url,size\n" + "".join(f"{TEN},/{n % 2000},5\n" for n in range(count))

    whole, tenth = (read(file(log(2000)), sample=share, service_flows=500) for share in (1, 0.1))
    names = tenth.instance().contents
    assert 160 < len(names) < 240
    assert names == read(file(log(2500)), sample=0.1).instance().contents
    assert set(names) < set(read(file(log(2000)), sample=0.2).instance().contents)
    for amount in ("storage_bytes", "capacity_bps", "service_flows"):
        assert (10 * getattr(tenth.network, amount) == getattr(whole.network, amount)).all()
    table = "url,router,requests,size_mb\n" + "".join(f"/{n},Wien,1,1\n" for n in range(2000))
    assert set(read(file(table), sample=0.1).instance().contents) == set(names)
    with pytest.raises(InputError, match="Raise sample"):
        read(file(log(2)), sample=1e-5)


@pytest.mark.parametrize("pack", PACKINGS)
def test_every_packing_is_read_and_limited_and_its_damage_is_named(pack, file):
    half = COMBINED.index(b"\n", 900) + 1
    parts = COMBINED[:half], COMBINED[half:]
    data = (
        zipped(parts[0], gzip.compress(parts[1])) if pack is zipped else b"".join(map(pack, parts))
    )
    assert summary(read(file(data))) == WEB
    with pytest.raises(InputError, match="damaged or cut short"):
        read(file(pack(COMBINED)[:-30]))
    endless = file(pack(b"x" * 3_000_000))
    with pytest.raises(InputError, match="a line is longer"):
        read(endless)
    with pytest.raises(InputError, match="over the limit of 2 MB"):
        text.read_text(endless, 2_000_000)


def test_what_cannot_be_unpacked_says_what_it_is(file):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        archive.add(INPUTS / "iis-w3c.log", "a.log")
    with pytest.raises(InputError, match="a tar archive"):
        read(file(packed.getvalue()))
    with pytest.raises(InputError, match="packed more than 2 times"):
        read(file(gzip.compress(zstd(gzip.compress(COMBINED)))))


def test_a_workbook_is_read_from_its_first_sheet_with_a_header(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Some notes"])
    sheet = book.create_sheet("March")
    for row in (
        ["Demand"],
        [],
        ["Title", "PoP", "Views", "Size (GB)"],
        ["a, b", "Wien", 1200.0, 1.234],
    ):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.warns(UserWarning, match='only "March" is read'):
        assert summary(read(tmp_path / "book.xlsx")) == (1200, 1, 1200 * 1_234_000_000, 1)


def test_several_files_may_differ_in_format_but_not_in_kind(file):
    more = "file;node;hits;size_mb\nclip;Wien;5;0,25\n"
    assert summary(read([INPUTS / "caddy.jsonl", file(""), INPUTS / "iis-w3c.log"]))[:2] == (52, 5)
    assert summary(read([SAMPLES / "demand.csv", file(more)]))[:2] == (1215 + 5, 2)
    with pytest.warns(UserWarning, match="given twice"):
        assert summary(read([INPUTS / "rotated", INPUTS / "rotated" / "access.log"])) == WEB
    with pytest.raises(InputError, match=r"demand.csv: it does not go with the files before it"):
        read([INPUTS / "caddy.jsonl", SAMPLES / "demand.csv"])
    with pytest.raises(InputError, match="no file matches"):
        read(INPUTS / "*.none")


@pytest.mark.parametrize("flags", ["--demand {} --demand={} --demand {}", "--demand {} {} {}"])
def test_no_repeated_flag_drops_a_value_silently(flags, cli):
    files = sorted((INPUTS / "rotated").iterdir())
    done = cli("inspect --epoch-s 1 --epoch-s 3600 --alpha 1e-12", *flags.format(*files).split())
    assert "Requests      26," in done.out
    assert "--epoch-s is given twice. 3600 counts, and 1 does not" in done.err
    assert "given twice" in cli("generate -o a.json --output=b.json").err
    assert not Path("a.json").exists()
    write("log.csv", f"a,b,c\n{TEN},x,5\n")
    cli("inspect --demand log.csv --columns time=a --columns content=b,size=c")


@pytest.mark.parametrize(
    ("name", "pack"), [("-", zipped), ("/dev/stdin", gzip.compress), ("-", bytes)]
)
@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="needs /dev/stdin")
def test_a_pipe_is_read(name, pack):
    command = [*COMMAND, "inspect", "--demand", name]
    done = subprocess.run(command, input=pack(COMBINED), capture_output=True)
    assert b"Requests      26," in done.stdout, done.stderr
