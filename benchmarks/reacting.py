"""The time and memory of reacting agents on long logs, against reading those logs as CSV."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.logs import CHUNK, CLIENTS, DAY_S
from benchmarks.measuring import in_new_process, peak_mb, print_table, seconds
from cacheenv import Scenario, Timeline
from cacheenv_agents import solve

AGENTS = ["lru", "lfu", "shield:ttl=true", "hashed:eviction=s3fifo", "lce", "lcd", "adaptive"]
REQUESTS_PER_CONTENT = 10
SETTING = {
    "timeline": True,
    "mode": "unicast",
    "topology": "sndlib/pioro40",
    "router_count": 10,
    "preset": "hardware",
    "link_mbps": 10**6,
    "epoch_s": 3600,
}
# With the first, the energy of storing decides what is kept. With the second, room does.
STORAGE = {"SSD": {}, "cold": {"alpha": 1e-14}}


def write_log(path: Path, requests: int) -> None:
    """Write a day of Zipf(0.8) requests, in which every content occurs. Sizes average 1 MB."""
    rng = np.random.default_rng(0)
    contents = requests // REQUESTS_PER_CONTENT
    weights = np.arange(1, contents + 1) ** -0.8
    drawn = rng.choice(contents, requests - contents, p=weights / weights.sum())
    order = rng.permutation(np.concatenate((drawn, np.arange(contents))))
    sizes = np.ceil(rng.lognormal(np.log(1e6) - 0.5, 1, contents)).astype(int)
    with path.open("w", encoding="ascii") as file:
        file.write("time,client,content,bytes\n")
        for first in range(0, requests, CHUNK):
            chunk = order[first : first + CHUNK]
            times = 20_000 * DAY_S + np.arange(first, first + len(chunk)) * DAY_S // requests
            columns = times, rng.integers(CLIENTS, size=len(chunk)), chunk, sizes[chunk]
            rows = zip(*(column.tolist() for column in columns), strict=True)
            file.writelines("{},u{},/files/{}.bin,{}\n".format(*row) for row in rows)


def measure(path: Path, requests: int, options: dict[str, Any]) -> tuple[dict[str, float], float]:
    """The seconds of reading and of each agent, and the peak MB. A node holds 0.5% of the bytes."""

    def read() -> Timeline:
        storage_mb = requests / REQUESTS_PER_CONTENT / 200
        return Scenario(demand=path, storage_mb=storage_mb, **SETTING, **options).timeline()

    for agent in AGENTS:  # Compile first.
        solve(Scenario(timeline=True, epochs=1).timeline(), agent)
    timeline = read()
    calls = {"reading": read} | {agent: partial(solve, timeline, agent) for agent in AGENTS}
    rounds = range(3 if requests < 2e6 else 1)
    times = [{name: seconds(call) for name, call in calls.items()} for _ in rounds]
    return {name: median(each[name] for each in times) for name in calls}, peak_mb()


def rows(short: int) -> Iterator[list[str]]:
    """A row for each kind of storage and agent, on ``short`` requests and ten times as many."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {requests: Path(folder, f"{requests}.csv") for requests in (short, 10 * short)}
        for requests, path in paths.items():
            write_log(path, requests)
        for storage, options in STORAGE.items():
            (first, _), (second, peak) = (
                in_new_process(measure, path, requests, options) for requests, path in paths.items()
            )
            for name in first:
                cells = [
                    f"{t[name]:.2f} s ({t[name] / t['reading']:.1f}×)" for t in (first, second)
                ]
                yield [storage, name, *cells, f"{second[name] / first[name]:.1f}×"]
            yield [storage, "peak MB", "", f"{peak:,.0f}", ""]


def main() -> None:
    print_table(["Storage", "What", "1 million requests", "10 million", "Growth"], rows(1_000_000))
