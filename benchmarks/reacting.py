"""The time and memory of reacting agents on long logs, against reading those logs as CSV."""

import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.logs import CHUNK, CLIENTS, DAY_S
from benchmarks.measuring import in_new_process, peak_mb, print_table, seconds
from cacheenv import Scenario, Timeline
from cacheenv_agents import solve

AGENTS = ["lru", "lfu", "shield:ttl=true", "hashed:eviction=s3fifo", "lce", "lcd", "adaptive"]
SETTING = {
    "timeline": True,
    "mode": "unicast",
    "topology": "sndlib/pioro40",
    "router_count": 10,
    "preset": "hardware",
    "alpha": 1e-14,  # So cheap that all caches fill up, which is slowest for `adaptive`.
    "link_mbps": 10**6,
    "epoch_s": 3600,
}
LOGS = [(10**6, 10**5), (10**7, 10**5), (10**7, 10**6)]  # Their requests and contents.


def write_log(path: Path, requests: int, contents: int) -> None:
    """Write a day of Zipf(0.8) requests, in which every content occurs. Sizes average 1 MB."""
    rng = np.random.default_rng(0)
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


def measure(path: Path, requests: int, contents: int) -> tuple[dict[str, float], float]:
    """The seconds of reading and of each agent, and the peak MB. A node holds 0.5% of the bytes."""

    def read() -> Timeline:
        return Scenario(demand=path, storage_mb=contents / 200, **SETTING).timeline()

    for agent in AGENTS:  # Compile first.
        solve(Scenario(timeline=True, epochs=1).timeline(), agent)
    timeline = read()
    calls = {"reading": read} | {agent: partial(solve, timeline, agent) for agent in AGENTS}
    rounds = range(3 if requests < 2e6 else 1)
    times = [{name: seconds(call) for name, call in calls.items()} for _ in rounds]
    return {name: median(each[name] for each in times) for name in calls}, peak_mb()


def measured(requests: int, contents: int) -> tuple[dict[str, float], float]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), requests, contents)
        return in_new_process(measure, path, requests, contents)


def main() -> None:
    times, peaks = zip(*(measured(*log) for log in LOGS), strict=True)
    first, *longer = times
    rows = [
        [
            name,
            f"{first[name]:.2f} s",
            *(f"{each[name]:.1f} s ({each[name] / first[name]:.1f}×)" for each in longer),
            f"{max(each[name] / each['reading'] for each in times):.2f}×",
        ]
        for name in first
    ]
    rows.append(["Peak MB", *(f"{peak:,.0f}" for peak in peaks), ""])
    logs = (f"{requests:,} requests, {contents:,} contents" for requests, contents in LOGS)
    print_table(["What", *logs, "Against reading, at worst"], rows)
