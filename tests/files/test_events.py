"""The events file: what is written, what is accepted, and what is found out."""

import gzip
import json
import os
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cacheenv import InputError, Instance, Network, Timeline, verify_events
from cacheenv_agents import make_agent, record_events, solve
from cacheenv_agents.reactive.designs import Shield
from conftest import STORED, TIMELINES, write
from reacting import case, crowded, read_events, verified_events

TRIANGLE = "--timeline", "--mode", "unicast", "--topology", TIMELINES / "triangle-map.json"
TRIANGLE += "--routers", "a,b", "--demand", TIMELINES / "triangle.csv"
HEADER = {"format": "cacheenv-events", "version": 1, "agent": "mine"}

# Written by hand for `by_hand()`, from line 2 on. With 8·α = 1 and 8·β = 1:
#   holding: film at c 100 × 13 s, clip at b 50 × 18 s, clip at c 50 × 5 s    2,450
#   flows: film 100 × (6 + 1 + 1), clip 50 × (5 + 0)                          1,050
#   the fetch: 50 × 3                                                           150
#   the penalty: the miss through c, of 6 ms, 100 × 7                           700
EVENTS = {
    2: (11, "miss", "film", ["a", "c"]),
    3: (11, "keep", "film", "c"),
    4: (12, "miss", "clip", ["b"]),
    5: (12, "keep", "clip", "b"),
    6: (13, "hit", "film", ["a", "c"]),
    7: (20, "hit", "film", ["a", "c"]),
    8: (24, "drop", "film", "c"),
    9: (25, "fetch", "clip", "c"),
    10: (26, "hit", "clip", ["b"]),
    11: {"event": "end", "energy_j": 3650, "cost_j": 4350},
}


def by_hand(mode="unicast", capacity=80, rate=2, epoch_s=10, names=("clip", "film")):
    """A triangle whose link a-c carries two films in an epoch, and where 5 ms is just in time."""
    network = Network(
        nodes=("a", "b", "c"),
        storage_bytes=[0, 50, 100],
        links=[(0, 1), (0, 2), (1, 2)],
        capacity_bps=[80, capacity, 80],
        routers=[0, 1],
        origin_hops=[5, 5],
        k_paths=1,
        service_flows=[9, 1, rate],
    )
    additions = {"fetch_hops": 3, "max_delay_us": 5000, "late_hops": 7, "is_idle": True}
    setting = Instance(network, mode, 1 / 8, 1 / 8, epoch_s, (), [], [], [], **additions)
    times = np.array([1, 11, 12, 13, 20, 26]) / (10 / epoch_s)
    requests = [1, 1, 0, 1, 1, 0], [0, 0, 1, 0, 0, 1]
    return Timeline(setting, names, [50, 100], [20, 40], [0, 1, 4, 6], times, *requests, 1, 1)


def objects(changes=()):
    """EVENTS with other lines. None removes one, and a line such as 4.5 comes between two."""
    found = [HEADER]
    for _, event in sorted((EVENTS | dict(changes)).items()):
        if isinstance(event, tuple):
            last = "path" if event[1] in ("hit", "miss") else "node"
            event = dict(zip(("time_s", "event", "content", last), event, strict=True))
        if event is not None:
            found.append(event)
    return found


def text(changes=()):
    return "".join(json.dumps(each) + "\n" for each in objects(changes))


def end(energy_j, penalty_j=700):
    return {11: {"event": "end", "energy_j": energy_j, "cost_j": energy_j + penalty_j}}


@pytest.fixture
def faults(tmp_path):
    def check(changes=(), **options):
        return verify_events(by_hand(**options), write(tmp_path / "e.jsonl", text(changes)))

    return check


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {1.5: (10, "fetch", "clip", "b"), 5: None} | end(3650 + 150 + 2 * 50),
        {10.5: (30, "drop", "clip", "b")},
        {10.5: (30, "drop", "clip", "b"), 10.6: (30, "fetch", "clip", "b")} | end(3650 + 150),
        {2.5: (11, "fetch", "clip", "c"), 2.6: (11, "drop", "clip", "c")} | end(3650 + 150),
        {6.5: (13, "drop", "film", "c"), 6.6: (13, "keep", "film", "c")},
        {10: (26, "miss", "clip", ["b"])} | end(3650 + 5 * 50),
        {10: (26, "miss", "clip", ["b", "a"])} | end(3650 + 6 * 50, 700 + 7 * 50),
        {10: (26, "hit", "clip", ["b", "c"])} | end(3650 + 50),
        end(3650.001),
    ],
)
def test_all_that_the_rules_allow_is_valid(faults, changes):
    assert faults(changes) == []


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {6: None},
            'line 6: the time is 20.0 s, but the next flow is "film" at router "a" at 13.0',
        ),
        ({4: None, 5: None}, 'line 4: this is a flow of "film" from "a", but the next flow is "cl'),
        ({10: None}, "line 10: 1 of the timeline's flows had no hit or miss"),
        ({10.5: EVENTS[10]}, 'line 11: this is a flow of "clip" from "b", but the timeline has no'),
        ({1.5: (1, "miss", "film", ["a"])}, "line 2: the time is 1.0 s"),
        ({6: (13 + 1e-14, "hit", "film", ["a", "c"])}, "line 6: the time is 13.00000000000001 s"),
        ({6: (13, "hit", "film", ["c"])}, 'line 6: this is a flow of "film" from "c"'),
        ({6: (13, "hit", "film", [])}, 'line 6: this is a flow of "film" with an empty path'),
        ({6: (13, "hit", "film", ["a", "b", "c"])}, 'line 6: "a-b-c" is no candidate path'),
        ({6: (13, "miss", "film", ["a", "z"])}, 'line 6: "a-z" is no candidate path'),
        ({6: (13, "hit", "film", ["a", "b"])}, 'line 6: the hit ends at "b", which has no copy'),
        ({6.5: (14, "drop", "film", "c"), 8: None}, 'line 8: the hit ends at "c", which has no'),
        ({8: None}, 'line 8: node "c" stores 150 bytes, over its storage of 100'),
        ({8: (24, "fetch", "clip", "c"), 9: EVENTS[8]}, 'line 8: node "c" stores 150 bytes'),
        ({3.5: (11, "keep", "film", "a")}, 'line 4: node "a" stores 100 bytes, over its storage'),
        ({1.5: (11, "keep", "clip", "b"), 5: None}, "line 2: this keep follows no flow"),
        ({3.5: (11, "keep", "clip", "b"), 5: None}, 'line 4: "clip" is kept from a flow of "film"'),
        ({9: None, 10.5: (26, "keep", "clip", "c")}, 'line 10: "c" is not on the last flow\'s'),
        ({5: (12.5, "keep", "clip", "b")}, "line 5: this keep is at 12.5 s, but its flow at 12.0"),
        ({3.5: EVENTS[3]}, 'line 4: node "c" has a copy of "film" already'),
        ({9: (25, "fetch", "clip", "b")}, 'line 9: node "b" has a copy of "clip" already'),
        ({8.5: EVENTS[8]}, 'line 9: node "c" has no copy of "film" to drop'),
        (
            {1.5: (9.999, "fetch", "clip", "b"), 5: None},
            "line 2: this fetch is at 9.999 s, outside",
        ),
        ({10.5: (30.001, "drop", "clip", "b")}, "line 11: this drop is at 30.001 s, outside"),
        ({8: (19, "drop", "film", "c")}, "line 8: the time falls from 20.0 s to 19.0 s"),
        ({9: (27, "fetch", "clip", "c")}, "line 10: the time falls from 27.0 s to 26.0 s"),
        ({9: (25, "fetch", "song", "c")}, 'line 9: content "song" is not in the timeline'),
        ({9: (25, "drop", "clip", "z")}, 'line 9: node "z" is not in the timeline'),
        (end(3649, 701), "line 11: energy_j is stated as 3649, but is 3650"),
        (end(3650, 0), "line 11: cost_j is stated as 3650, but is 4350"),
        ({11: None}, 'line 10: the file stops here, without its "end" line'),
        (dict.fromkeys(EVENTS), 'line 1: the file stops here, without its "end" line'),
        ({12: (30, "drop", "clip", "b")}, 'line 12: nothing may follow the "end" line'),
        ({12: HEADER}, 'line 12: nothing may follow the "end" line'),
    ],
)
def test_each_broken_rule_is_found_at_its_line(faults, changes, fault):
    assert faults(changes)[0].startswith(fault)


def test_a_miss_through_a_node_takes_links_and_service_until_its_epoch_ends(faults):
    assert faults(capacity=79) == [
        'line 6: link "a-c" carries 80 bit/s in epoch 0, over its capacity of 79'
    ]
    assert faults(rate=1) == ['line 6: node "c" serves 2 flows in epoch 0, over its rate of 1']


def test_a_local_hit_takes_a_service_flow_and_a_plain_miss_none(faults):
    through_b = {7: (20, "miss", "film", ["a", "b"])}
    assert faults(through_b) == ['line 10: node "b" serves 2 flows in epoch 1, over its rate of 1']
    plain = {10: (26, "miss", "clip", ["b"])} | end(3650 + 5 * 100 + 5 * 50, 2 * 700)
    assert faults(through_b | plain) == []


def test_in_multicast_only_an_epochs_first_request_at_a_router_has_a_line(faults):
    assert faults({6: None} | end(3650 - 100), mode="multicast") == []
    assert faults(mode="multicast")[0].startswith("line 6: the time is 13.0 s, but the next flow")


def test_a_fetch_may_be_at_an_epochs_beginning_however_that_is_rounded(tmp_path):
    timeline = replace(by_hand(epoch_s=0.1), history=3, first_request=[0, 1, 4, 5, 6])
    timeline = replace(timeline, time_s=[0.01, 0.11, 0.12, 0.13, 0.2, 0.35])
    changes = {2: (0.3, "fetch", "clip", "b"), 3: (0.35, "hit", "clip", ["b"])} | end(155, 0)
    path = write(tmp_path / "e.jsonl", text(dict.fromkeys(EVENTS) | changes))
    assert verify_events(timeline, path) == []


def test_a_request_whose_time_is_outside_its_epoch_has_valid_events(tmp_path):
    timeline = replace(by_hand(), time_s=[1, 9, 12, 21, 22, 31])
    _, events = verified_events(timeline, "shield", tmp_path)
    assert [time for time, kind, *_ in events if kind in ("hit", "miss")] == [10, 12, 20, 22, 30]


def test_of_thousands_of_faults_a_few_of_each_kind_are_named(faults):
    drops = {8 + number / 4000: EVENTS[8] for number in range(3001)}
    found = faults(drops | {10.5: (31, "drop", "clip", "b")})
    assert [fault.split(":")[0] for fault in found[:-1]] == [
        f"line {line}" for line in (9, 10, 11, 12, 13, 3011)
    ]
    assert found[-1] == "faults that concern drops: 2,995 more"


@pytest.mark.parametrize(
    "spell",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: ("\n" + text.replace("\n", " \n\t\n")).encode(),
        lambda text: text.replace(" ", "").encode(),
        lambda text: text.replace(": 11.0,", ": 1.1E+1,").replace(".0,", ",").encode(),
        lambda text: "".join(
            json.dumps(json.loads(line), sort_keys=True) + "\n" for line in text.splitlines()
        ).encode(),
    ],
)
def test_events_may_be_spelled_and_saved_in_any_way(cli, spell):
    Path("e").write_bytes(spell((STORED / "events.jsonl").read_text(encoding="utf-8")))
    assert "e is valid: " in cli("verify e", *TRIANGLE).out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (text(), "", "the file is empty"),
        (text().splitlines()[0], "", 'line 2: this is not a cacheenv-events file: its "format" is'),
        ('"version": 1', '"version": 2', "line 1: version 2 is newer"),
        (', "agent": "mine"', "", 'line 1: the key "agent" is missing'),
        ('"cost_j": 4350}\n', '"cos', "line 11: this is not valid JSON"),
        ("}\n", "} ", "line 1: this is not valid JSON"),
        ('"fetch"', '"fech"', 'line 9: unknown event "fech". Did you mean "fetch"'),
        ('"fetch"', '["fetch"]', "line 9: unknown event"),
        ('"event": "drop", ', "", 'line 8: the key "event" is missing'),
        ('"node": "b"', '"path": ["b"]', 'line 5: unknown key "path"'),
        ('"node": "b"', '"node": "b", "node": "c"', 'line 5: the JSON key "node" is listed twice'),
        ('"node": "b"', '"node": 7', "line 5: node must be text in quotes, not 7"),
        ('["b"]', '"b"', "line 4: path must be a list"),
        ('["b"]', '[["b"]]', "line 4: a node must be text"),
        ('"time_s": 13', '"time_s": NaN', "line 6: time_s must be finite"),
        ('"time_s": 13', '"time_s": "13"', "line 6: time_s must be a number"),
        ('"cost_j": 4350', '"cost_j": null', "line 11: cost_j must be a number"),
        (text().splitlines()[2], "[]", "line 3: a line must be a JSON object"),
    ],
    ids=lambda value: value[:30],
)
def test_a_malformed_line_is_bad_input(tmp_path, old, new, message):
    path = write(tmp_path / "e.jsonl", text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"e.jsonl: {message}"):
        verify_events(by_hand(), path)


def test_any_name_survives_whether_it_is_escaped_or_not(tmp_path):
    names = sorted(['"é\\\n\u2028', "映画🎬"])
    timeline = by_hand(names=names)
    network = replace(timeline.network, nodes=("Zürich", "東京", "c d"))
    timeline = replace(timeline, setting=replace(timeline.setting, network=network))
    _, events = verified_events(timeline, "shield", tmp_path)
    assert events[0][2] == "映画🎬"
    assert events[0][3][0] == "Zürich"
    lines = map(json.loads, (tmp_path / "events.jsonl").read_bytes().splitlines())
    raw = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)
    assert verify_events(timeline, write(tmp_path / "raw.jsonl", raw)) == []
    verified_events(by_hand(names=("a", "b\udce9")), "shield", tmp_path)


def test_the_file_is_left_as_it_was_if_the_agent_fails(tmp_path):
    class Failing(Shield):
        def react(self, timeline, rng, sink):
            super().react(timeline, rng, sink)
            raise KeyboardInterrupt

    path = write(tmp_path / "e.jsonl", "old")
    with pytest.raises(KeyboardInterrupt):
        record_events(crowded(0).timeline(), Failing(), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_record_events_takes_options_and_objects_and_refuses_what_has_no_events(tmp_path, triangle):
    class Own(Shield):
        def plan_timeline(self, timeline, rng):
            return solve(timeline, "lru")

    timeline = case("small-unicast")
    path = tmp_path / "e.jsonl"
    for problem, agent, message in [
        (timeline, "greedy", "greedy: it does not react"),
        (timeline, "hindsight", "hindsight: it does not react"),
        (timeline, Own(), "Own: it has a plan_timeline of its own"),
        (triangle, "lru", "must be a Timeline"),
    ]:
        with pytest.raises(InputError, match=message):
            record_events(problem, agent, path)
    assert not path.exists()
    assert record_events(timeline, "lcd", path, ttl=True) == solve(timeline, "lcd", ttl=True)
    events = read_events(path)
    assert record_events(timeline, make_agent("lcd:ttl=true"), path).agent == "Lcd"
    assert read_events(path) == events


def test_solve_writes_the_same_schedule_with_events_and_verify_checks_them(cli):
    plain = cli("solve --agent tuned", *TRIANGLE)
    assert cli("solve --agent tuned --events e.jsonl", *TRIANGLE).out == plain.out
    schedule = json.loads(plain.out)
    assert f"tuned chose {schedule['chosen']}." in plain.err
    assert f"origin traffic {schedule['origin_bytes'] // 10**6} MB" in plain.err
    header = Path("e.jsonl").read_text(encoding="utf-8").splitlines()[0]
    assert header == '{"format": "cacheenv-events", "version": 1, "agent": "tuned"}'
    assert f"is valid: {schedule['energy_j']:.7g} J." in cli("verify e.jsonl", *TRIANGLE).out
    assert "Add --timeline" in cli("verify e.jsonl", code=2).err
    assert "energy_j is stated as" in cli("verify e.jsonl --alpha 1e-9", *TRIANGLE, code=1).out
    write("e.jsonl", header + "\n{")
    assert "e.jsonl: line 2: " in cli("verify e.jsonl", *TRIANGLE, code=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--timeline --agent greedy --events e", "greedy: it does not react"),
        ("--agent lru --events e", "--events needs --timeline"),
        ("--agent lru --events e --timeline instance.json", "--events needs --timeline"),
        ("--timeline --agent lru --events e --next", "--events is for agents that react"),
        ("--timeline --agent lru --events e --table t", "--events is for agents that react"),
        ("--timeline --agent lru --events e -o e", "already writes that file"),
        ("--timeline --agent lru --events no/e", "does not exist"),
        ("--timeline --agent lru --events log.csv", "would write over it"),
    ],
)
def test_solve_refuses_events_before_any_work(cli, tmp_path, words, message):
    log = write("log.csv", "This is no log.")
    assert message in cli(f"solve --demand log.csv {words}", code=2).err
    assert [each.name for each in tmp_path.iterdir()] == [log.name]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("name", ["events.jsonl", "schedule-2.json"])
def test_verify_reads_a_pipe(cli, name):
    os.mkfifo("pipe")
    data = (STORED / name).read_bytes()
    threading.Thread(target=Path("pipe").write_bytes, args=[data], daemon=True).start()
    assert "pipe is valid" in cli("verify pipe", *TRIANGLE).out


@pytest.mark.parametrize(
    "words",
    [
        "--demand a.csv b.json e.jsonl",
        "--demand a.csv b.json e.jsonl --history 1",
        "--demand a.csv e.jsonl --demand b.json",
        "--demand a.csv b.json -- e.jsonl",
        "e.jsonl --demand a.csv b.json",
    ],
)
def test_verify_tells_its_file_from_the_logs_by_place_and_not_by_name(cli, words):
    header, *rows = (TIMELINES / "triangle.csv").read_text(encoding="utf-8").splitlines(True)
    write("a.csv", "".join([header, *rows[:4]]))
    write("b.json", "".join([header, *rows[4:]]))
    Path("e.jsonl").write_bytes((STORED / "events.jsonl").read_bytes())
    assert "e.jsonl is valid" in cli("verify", *TRIANGLE[:-2], *words.split()).out
