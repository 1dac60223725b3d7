"""What the tests of all reacting agents share: their names, odd timelines, and their events."""

import copy
import json
import random
from itertools import product

from benchmarks.real_logs import SETTINGS, real_timeline
from cacheenv import Scenario, verify, verify_events
from cacheenv_agents import agent_names, make_agent, record_events
from cacheenv_agents.reactive.base import Reactive
from conftest import SHARED, TIMELINES
from plain_timeline import PlainTimeline

REACTING = [name for name in agent_names(timeline=True) if isinstance(make_agent(name), Reactive)]
DESIGNS = ["lru", "shield", "hashed", "hashed:hubs=2:edge=false", "lce", "lcd"]
DESIGN_OPTIONS = [
    f"eviction={eviction}:admit={admit}:ttl={ttl}"
    for eviction, admit, ttl in product(
        ("lru", "lfu", "s3fifo"), ("first", "second"), ("false", "true")
    )
]

_LOGS = {
    "triangle.csv": {"topology": TIMELINES / "triangle-map.json", "routers": "a,b"},
    "small.csv": {"routers": "7,8,9,10", "history": 2, "storage_mb": 300, "link_mbps": 200},
    "drift.csv.gz": {"routers": "7,8,9,10", "history": 8, "link_mbps": 2048},
}
_LIMITED = {"service_flows": 6, "max_delay_ms": 2, "link_ms": 1, "origin_ms": 1.5, "late_hops": 4}
REAL_CASES = list(SETTINGS)


def case(name, **more):
    """The timeline of a row in ``cases/timelines``, such as ``small-unicast-limited``."""
    log, mode, *limited = name.split("-")
    file = next(file for file in _LOGS if file.startswith(log))
    options = _LOGS[file] | (_LIMITED if limited else {}) | more
    return Scenario(timeline=True, demand=TIMELINES / file, mode=mode, **options).timeline()


def real_case(name):
    """The timeline of one of REAL_CASES, which needs the outside data."""
    return real_timeline(SHARED / "data", name)


def odd(seed):
    """A `PlainTimeline` with evictions. Some have requests at the very beginning of an epoch."""
    plain = PlainTimeline(seed, epochs=12, most_requests=40, most_contents=9)
    for node in plain.document["nodes"]:
        node["storage_mb"] *= 1 + seed % 3
    if seed % 2:
        plain.log = [(round(time, 1), *request) for time, *request in plain.log]
    return plain


def crowded(seed):
    """A `PlainTimeline` whose caches come to hold over a thousand copies, and still evict."""
    rng = random.Random(f"crowded {seed}")
    plain = PlainTimeline(10 * seed + 1, epochs=5, most_nodes=4)
    document = plain.document
    document["alpha_w_per_bit"] = 3e-10
    for router in document["routers"]:
        router["origin_hops"] = 3
    for node in document["nodes"]:
        node["storage_mb"] = 250
        node.pop("service_flows", None)
    for link in document["links"]:
        link["capacity_mbps"] *= 300
    kinds = document["contents"]
    document["contents"] = [
        rng.choice(kinds) | {"id": f"c{number:04}", "size_mb": rng.choice([0.1, 0.2, 0.3])}
        for number in range(4000)
    ]
    document["contents"][0]["requests"] = {plain.routers[0]: 1}
    plain.contents = {each["id"]: each for each in document["contents"]}
    names = list(plain.contents)
    plain.log = [
        (number / 160, names[int(len(names) * rng.random() ** 2)], rng.choice(plain.routers))
        for number in range(8000)
    ]
    return plain


def read_events(path):
    """Each event's time, kind, content, and path or node."""
    _, *events, _ = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return [
        (each["time_s"], each["event"], each["content"], each.get("node") or tuple(each["path"]))
        for each in events
    ]


def verified_events(timeline, agent, folder):
    """An agent's schedule and its events, both of which must be valid."""
    path = folder / "events.jsonl"
    schedule = record_events(timeline, agent, path)
    assert verify_events(timeline, path) == []
    assert verify(timeline, schedule) == []
    return schedule, read_events(path)


def assert_no_foresight(plain, agent, folder, seed=0):
    """Replace all requests from some scored flow on, and compare the events before that flow."""
    rng = random.Random(f"future {seed}")
    is_unicast = plain.document["mode"] == "unicast"
    seen = set()
    flows = []
    for position, (time, name, router) in enumerate(plain.log):
        if time >= 10 * plain.history and (is_unicast or (time // 10, name, router) not in seen):
            flows.append(position)
        seen.add((time // 10, name, router))
    earlier_flows = rng.randrange(len(flows) // 2, len(flows))
    past = plain.log[: flows[earlier_flows]]
    now = plain.log[len(past)][0]

    # The other future begins with a flow at the same time, so the same copies expire before it.
    other = copy.deepcopy(plain)
    demands = list(product(plain.contents, plain.routers))
    shared = {(name, router) for time, name, router in past if time // 10 == now // 10}
    first = rng.choice([demand for demand in demands if is_unicast or demand not in shared])
    times = sorted(rng.uniform(now, 10 * plain.epochs) for _ in range(len(plain.log) // 2))
    other.log = [*past, (now, *first), *((time, *rng.choice(demands)) for time in times)]
    for name in plain.contents.keys() - {name for _, name, _ in past}:
        other.contents[name]["size_mb"] *= 2

    def events_before(each):
        _, events = verified_events(each.timeline(), agent, folder)
        lines = [line for line, (_, kind, *_) in enumerate(events) if kind in ("hit", "miss")]
        return events[: lines[earlier_flows]]

    assert events_before(plain) == events_before(other)
