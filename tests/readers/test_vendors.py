"""Logs from behind proxies and inside wrappers, and the traces that papers use."""

import csv
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from cacheenv import InputError, Scenario
from cacheenv.files import text
from conftest import ROOT, SAMPLES, write

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:the last epoch is unfinished", "ignore:.*left out carry"
)
INPUTS = ROOT / "tests" / "inputs" / "vendors"
with (INPUTS / "index.tsv").open() as index:
    CASES = [row for row in csv.DictReader(index, delimiter="\t") if "requests" in row["right"]]
START = 1767225600


@pytest.fixture
def read(tmp_path):
    def scenario(source, **options):
        if not isinstance(source, Path):
            source = write(
                tmp_path / "log", source if isinstance(source, str) else "\n".join(source)
            )
        return Scenario(demand=source, epoch_s=3600, alpha=1e-12, **options)

    return scenario


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_vendors_file_has_its_known_counts(case, read):
    words = case["options"].split()
    options = {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}
    if "size_mb" in options:
        options["size_mb"] = float(options["size_mb"])
    timeline = read(INPUTS / case["file"], timeline=True, **options).timeline()
    found = {
        f"requests={len(timeline.content)}",
        f"contents={len(timeline.contents)}",
        f"bytes={timeline.size_bytes[timeline.content].sum()}",
        f"epochs={timeline.history + timeline.epochs}",
        f"routers={'/'.join(map(str, np.bincount(timeline.router)))}",
    }
    assert set(case["right"].split()) <= found
    instances = read(INPUTS / case["file"], **options).instances
    assert sum(each.requests.sum() for each in instances) == len(timeline.content)


CLIENTS = [f"192.0.2.{n}" if n % 3 else f"2001:db8::{n}:{n + 1}" for n in range(1, 25)]
REQUEST = '[01/Jan/2026:00:00:00 +0000] "GET /{n} HTTP/1.1" 200 5'
COMBINED = f'{REQUEST} "-" "An \\"agent\\", 1.0"'
HAPROXY = "[01/Jan/2026:00:00:00.120] in~ pool/s1 0/0/1/4/5 200 5 - - ---- 2/2/0/0/0 0/0"
AMAZON = '2026-01-01T00:00:00.1Z lb {ip}:28{n:02} - -1 -1 -1 200 - 9 5 "GET /{n} HTTP/1.1" "a  b" -'
JSON = '{{"ts":1767225600,"uri":"/{n}","size":5,'


def lines(template):
    """A line for each client, who asks for a content of its own."""
    return [
        template.format(n=n, ip=ip, port=f"[{ip}]:{n}443" if ":" in ip else f"{ip}:{n}443")
        for n, ip in enumerate(CLIENTS)
    ]


def routers(scenario):
    instance = scenario.instance()
    return dict(zip(instance.contents, instance.requests.argmax(axis=1), strict=True))


BY_CLIENT = {f"/{n}": zlib.crc32(ip.encode()) % 4 for n, ip in enumerate(CLIENTS)}


@pytest.mark.parametrize(
    "template",
    [
        f'10.0.0.1 - - {COMBINED} "{{ip}}"',
        f'10.0.0.{{n}} - - {COMBINED} "unknown, {{port}}, 10.0.0.2" 0.003',
        f'10.0.0.1 - - {COMBINED} "a.test" up=10.1.0.1:80 xff="{{ip}},10.0.0.2"',
        f"10.0.0.1 - - {COMBINED} {{ip}}, 10.0.0.2 17",
        f'10.0.0.1 - - {REQUEST} "{{ip}}"',
        f"{{ip}}, 10.0.0.3, 10.0.0.2 - john doe {COMBINED}",
        f"a.test:443 {{ip}}, 10.0.0.2 - - {COMBINED}",
        f"a.test {{ip}} 10.0.0.1 - - {COMBINED}",
        f"10.0.0.1 ({{ip}}, 10.0.0.2) - - {COMBINED}",
        f"10.0.0.1 {{ip}} - {COMBINED}",
        f"{{port}} - - {COMBINED}",
        f'{{ip}} - - {COMBINED} "-"',
        f'{{ip}} - - {COMBINED} "10.1.0.1:8080"',  # The upstream's address.
        f'{{ip}} - - {COMBINED} "10.1.0.1"',  # The server's.
        f'{{ip}}:28{{n:02}} {HAPROXY} "GET /{{n}} HTTP/1.1"',
        f'10.0.0.1:1 {HAPROXY} {{{{a.test|{{ip}}}}}} {{{{}}}} "GET https://a.test/{{n}} HTTP/2.0"',
        AMAZON,
        f"https {AMAZON}",
        JSON + '"ip":"{ip}:28{n:02}"}}',
        JSON + '"ip":"{ip}","x_forwarded_for":"-"}}',
        JSON + '"http_x_forwarded_for":"{port}, 10.0.0.1"}}',
        JSON
        + '"request":{{"ip":"10.0.0.1","headers":{{"X-Forwarded-For":["{ip}","10.0.0.2"]}}}}}}',
        JSON + '"ip":"10.0.0.{n}","req_header_xff":"{ip}, ::1"}}',
        JSON + '"ClientHost":"10.0.0.1","request_X-Forwarded-For":"{ip}"}}',
        "#Fields: time cs-uri-stem sc-bytes c-ip X-Forwarded-For\n1767225600 /{n} 5 ::1 {ip},+::1",
    ],
)
def test_the_client_is_the_first_forwarded_address_without_its_port(template, read):
    scenario = read(lines(template))
    assert routers(scenario) == BY_CLIENT
    assert "Different clients: 24." in scenario.notes


def test_a_line_that_came_through_no_proxy_keeps_its_peer(read):
    direct = lines(f'{{ip}} - - {COMBINED} "-"')
    proxied = lines(f'10.0.0.1 - - {COMBINED} "{{ip}}"')
    assert routers(read(direct[:23] + proxied[23:])) == BY_CLIENT
    other = lines(f'{{ip}} - - {COMBINED} "bytes=0-"')
    assert routers(read(direct[:12] * 200 + other[12:18] + proxied[18:])) == BY_CLIENT


def test_names_of_users_stay_whole(read):
    names = ["Smith, Ann", "Smith, Bob", "user:12345", "user:12346"]
    log = ["time;user;url;size", *(f"{START};{name};/a;5" for name in names)]
    assert "Different clients: 4." in read(log).notes


def test_one_router_with_nearly_all_requests_is_warned_of(read):
    with pytest.warns(UserWarning, match="gets 100% of the requests, .* clients: 1. Behind a"):
        read(INPUTS / "xff.jsonl", columns="client=remote_addr")
    log = lines(f"10.0.0.1 - - {COMBINED}")
    with pytest.warns(UserWarning, match=r"gets 9\d% of the requests"):
        read(log * 9 + lines(f"{{ip}} - - {COMBINED}"))
    assert read(log, router_count=1).instance().requests.sum() == 24


def docker(line):
    return json.dumps({"log": f"{line}\n", "stream": "stdout", "time": "2026-01-01T00:00:00Z"})


WRAPPERS = [
    *(
        lambda log, prefix=prefix: [prefix + line for line in log]
        for prefix in (
            "Jan  1 00:00:00 lb1 nginx: ",
            "<134>Jan 11 00:00:00 haproxy[7]: ",
            "2026-01-01T00:00:00+0100 lb1.example docker/web[7]: ",
            '<134>1 2026-01-01T00:00:00Z lb1 nginx 7 - [meta id="1"] ',
            "\x1b[36mweb_1  |\x1b[0m ",
            "web-1  | 2026-01-01T00:00:00.000000000Z ",
            "2026-01-01T00:00:00.5Z stdout F ",
        )
    ),
    lambda log: [*map(docker, log)],
    lambda log: json.dumps(log),
    lambda log: json.dumps([json.loads(docker(line)) for line in log], indent=1),
]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_every_format_reads_alike_in_every_wrapper(wrap, read):
    names = "nginx-json.jsonl", "squid-native.log", "iis-w3c.log", "time_ms-epoch.csv"
    for path in (INPUTS / "xff-last.log", INPUTS / "alb.log", *(INPUTS.parent / n for n in names)):
        wrapped = read(wrap(path.read_text().splitlines()))
        assert list(wrapped.instances) == list(read(path).instances), path


@pytest.mark.parametrize("indent", [None, 1])
def test_a_json_array_may_be_cut_anywhere_into_blocks(indent, read, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 37)
    monkeypatch.setattr(text, "LONGEST_LINE", 200)
    records = [{"ts": START, "url": f"/{'é€' * 20}{n}", "size": 5} for n in range(30)]
    array = json.dumps(records, indent=indent, ensure_ascii=False)
    assert set(read(array).instance().contents) == {record["url"] for record in records}
    with pytest.raises(InputError, match="entry 30 of the JSON array is damaged or cut short"):
        read(array[:-9])
    with pytest.warns(UserWarning, match='The first is entry 31, "7"'):
        read(array[:-1] + ",7]")


def test_what_only_looks_like_a_prefix_stays(read):
    log = ["user | time | url | size", *(f"ann | {START} | /a | 5" for _ in "abc")]
    assert "client=user" in " ".join(read(log).notes)
    log = ["title,time,size", *(f"Part | {n},{START},5" for n in "abc")]
    assert read(log).instance().contents == ("Part | a", "Part | b", "Part | c")
    columns = "time=1,client=4,content=9,status=10,size=11"
    assert read(INPUTS / "syslog-prefix.log", columns=columns).instance().requests.sum() == 14


def table(header, *rows):
    return [f"time,size,{header}", *(f"{START},5,{row}" for row in rows)]


@pytest.mark.parametrize(
    ("log", "contents"),
    [
        (table("uri,args", "/a,x=1", "/a,?x=2", "/a,-"), ("/a", "/a?x=1", "/a?x=2")),
        (table("uri,args", "/a,x=1", "/b?,"), ("/a?x=1", "/b?")),
        (table("uri,request_uri", "/a,/a?x=1", "/a,/a"), ("/a", "/a?x=1")),
        (table("url,query", "/a?x=1,x=1", "/b,"), ("/a?x=1", "/b")),
        (table("key,op", "a,gets", "b,GET_LEASE", "c,set", "d,delete", "e,Read"), ("a", "b", "e")),
        (table("key,http_status_code", "a,200", "b,404", "c,-"), ("a",)),
    ],
)
def test_queries_operations_and_statuses_have_other_names(log, contents, read):
    assert read(log).instance().contents == contents


@pytest.mark.parametrize(
    ("role", "values", "contents"),
    [
        ("status", ("200", "404"), ("/a",)),
        ("method", ("get", "set"), ("/a",)),
        ("query", ("x=1", "x=2"), ("/a?x=1", "/b?x=2")),
    ],
)
def test_an_unused_column_that_looks_like_a_role_is_warned_of(role, values, contents, read):
    log = table("url,other", f"/a,{values[0]}", f"/b,{values[1]}")
    with pytest.warns(UserWarning, match=f'"other" looks like the {role} .* {role}=other'):
        read(log)
    assert read(log, columns=f"{role}=other").instance().contents == contents


def test_unknown_codes_of_operations_are_warned_of(read):
    with pytest.warns(UserWarning, match='"op" has several operations with unknown codes'):
        read(table("key,op", "a,28", "b,2a"))


@pytest.mark.parametrize(
    ("rows", "role"),
    [
        ((INPUTS / "ratings-no-header.tsv").read_text(), "time"),
        ([f"{n // 9}::{n % 4}::{1 + n % 5}::{START + n}" for n in range(30)], "time"),
        ([f"{n // 9} {n % 4} {START + n}" for n in range(30)], "time"),
        ([f"{n * 7 % 11} {n % 4} 5000" for n in range(30)], "time"),
        ([f"{START + n} {n % 4} {1 + n % 5}" for n in range(30)], "size"),
        ([f"{START + n},k{n % 4},20,5000" for n in range(30)], "size"),
        ([f"{START + n},k{n},{len(str(n)) + 1}" for n in range(30)], "size"),
    ],
)
def test_a_trace_whose_columns_are_in_doubt_is_refused(rows, role, read):
    with pytest.raises(InputError, match=f"may not be the {role}: .* --columns time=N"):
        read(rows)


@pytest.mark.parametrize("row", ["{t} {k} 1", "{t} {k} 1{k} 0", "{t} {k} 9{t}00 7", "{t},{k},1,77"])
def test_a_plain_trace_is_not_in_doubt(row, read):
    log = [row.format(t=t, k=t % 4) for t in range(30)]
    assert read(log, time_unit="s").instance().requests.sum() == 30


def test_a_count_of_operations_may_have_any_name(read):
    log = table("key,count", "a,3", "b,0", "a,2")
    with pytest.raises(InputError, match="log with counts, add --columns count=4"):
        read(log)
    assert read(log, columns="count=4").instance().requests.sum(axis=1).tolist() == [5]
    with pytest.raises(InputError, match="requests are over the limit"):
        read(table("key,op_count", "a,999999999"), timeline=True)


@pytest.mark.parametrize("timeline", [False, True])
def test_a_size_of_minus_one_is_that_of_the_contents_other_rows(timeline, read):
    rows = [
        (0, "a", -1),
        (0, "b", -1),
        (0, "c", 9),
        (3600, "a", -1),
        (3601, "c", -1),
        (3602, "b", 7),
    ]
    log = ["time,key,size", *(f"{START + at},{key},{size}" for at, key, size in rows)]
    with pytest.warns(UserWarning, match="size is always -1: 2. --size-mb"):
        scenario = read(log, timeline=timeline)
    last = scenario.timeline().instance(0) if timeline else scenario.instance(1)
    assert (last.contents, last.size_bytes.tolist()) == (("b", "c"), [7, 9])
    assert last.requests.sum(axis=1).tolist() == [1, 1]
    assert read(log, size_mb=1).instance().contents == ("a", "b", "c")
    with pytest.raises(InputError, match="every size in it is -1"):
        read(log[:3])


def test_size_mb_gives_every_content_that_size_and_changes_no_request(read):
    plain, sized = (read(SAMPLES / "access.log", **each) for each in ({}, {"size_mb": 0.5}))
    for before, after in zip(plain.instances, sized.instances, strict=True):
        assert (before.requests == after.requests).all()
        assert set(after.size_bytes) == {500_000}
    for demand in ("content,router,requests\na,7,3", f"{START} a\n{START} a", table("key", "a")):
        assert read(demand, size_mb=2).instance().size_bytes.tolist() == [2_000_000]
    log = [f"{n}::{n % 4}::3.5::{START}" for n in range(30)]
    assert len(read(log, size_mb=2, columns="client=1,content=2,time=4").instance().contents) == 4
    with pytest.raises(InputError, match="size_mb describes a demand file"):
        Scenario(size_mb=2)


def test_messages_list_every_column_and_advise_only_what_can_help(read):
    names = [f"a_long_name_{n}" for n in range(40)]
    log = [f"time,url,{','.join(names)}", f"{START},/a,{','.join('x' * 40)}"]
    with pytest.raises(InputError, match=rf"{', '.join(names)}\. --size-mb"):
        read(log)
    with pytest.raises(InputError, match=", ".join(names)):
        read(log, columns="size=zzz")
    assert ", ".join(names) in " ".join(read(log, size_mb=1).notes)
    with pytest.raises(InputError, match="Turn off option logasap"):
        read(f'1.2.3.4:5 {HAPROXY.replace(" 200 5", " 200 +5")} "GET /a HTTP/1.1"')
    with pytest.raises(InputError, match=r"inside Docker's JSON, this is neither .*\"Started\""):
        read(docker("Started"))


def test_inspect_shows_the_routers_requests_the_clients_and_the_cost_of_the_largest_size(cli):
    assert (
        "Per router    11 at 7; 10 at 8; 8 at 9; 11 at 10"
        in cli(
            "inspect --timeline --epoch-s 3600 --alpha 1e-12 --demand", INPUTS / "xff-last.log"
        ).out
    )
    write("log", f"time,ip,url,size\n{START},a,/a,60\n{START},b,/a,100\n{START},a,/b,40\n")
    out = cli("inspect --demand log").out
    assert "Different clients: 2." in out
    assert "largest size raises the bytes by 20.0%." in out
