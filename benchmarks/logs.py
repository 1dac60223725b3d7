"""The speed and memory of reading logs, against only splitting the same lines into words."""

import gzip
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import in_new_process, median_seconds, peak_mb, print_table
from cacheenv import Scenario

CONTENTS = 5000
CLIENTS = 60_000
DAY_S = 86_400
CHUNK = 100_000  # Lines that are drawn at once.
# Each format's header, and the template of its lines.
FORMATS = {
    "combined": (
        "",
        '{client} - - [01/Mar/2026:{clock} +0000] "GET {url} HTTP/1.1" 200 {size} '
        '"-" "Mozilla/5.0"',
    ),
    "CSV": (
        "time,client,method,url,status,size,agent\n",
        "2026-03-01T{clock}Z,{client},GET,{url},200,{size},Mozilla/5.0",
    ),
    "JSON lines": (
        "",
        '{{"time_iso8601":"2026-03-01T{clock}Z","remote_addr":"{client}","request_method":"GET",'
        '"request_uri":"{url}","status":200,"body_bytes_sent":{size},"agent":"Mozilla/5.0"}}',
    ),
}


def write_log(path: Path, lines: int, kind: str = "combined") -> None:
    """Write a gzipped log of one day, with 5,000 contents by Zipf's law and 60,000 clients.

    ``lines`` is a multiple of `CHUNK`, and ``kind`` a key of `FORMATS`.
    """
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(1, CONTENTS + 1)
    header, line = FORMATS[kind]
    clocks = [time.strftime("%H:%M:%S", time.gmtime(second)) for second in range(DAY_S)]
    with gzip.open(path, "wt", compresslevel=1, encoding="ascii") as file:
        file.write(header)
        for first in range(0, lines, CHUNK):
            contents = rng.choice(CONTENTS, CHUNK, p=weights / weights.sum()).tolist()
            clients = rng.integers(CLIENTS, size=CHUNK).tolist()
            moments = (np.arange(first, first + CHUNK) * DAY_S // lines).tolist()
            rows = (
                line.format(
                    client=f"10.0.{client // 250}.{client % 250}",
                    clock=clocks[second],
                    url=f"/files/{content}.bin",
                    size=1000 + 37 * content,
                )
                for content, client, second in zip(contents, clients, moments, strict=True)
            )
            file.write("\n".join(rows) + "\n")


def split_lines(path: Path) -> None:
    with gzip.open(path, "rt", encoding="ascii") as file:
        for line in file:
            line.split()


def measure(path: Path, rounds: int) -> list[str]:
    calls = {
        "read": lambda: Scenario(demand=path, epoch_s=3600, alpha=6.25e-12),
        "split": lambda: split_lines(path),
    }
    times = median_seconds(calls, rounds)
    return [f"{times['read']:.1f} s", f"{times['read'] / times['split']:.1f}×", f"{peak_mb():.0f}"]


def row(kind: str, lines: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "access.log.gz", lines, kind)
        return [kind, f"{lines:,}", *in_new_process(measure, path, 3 if lines < 2e6 else 1)]


def main() -> None:
    settings = [*((kind, 1_000_000) for kind in FORMATS), ("CSV", 10_000_000)]
    header = ["Format", "Lines", "Time", "Against splitting the lines", "Peak MB"]
    print_table(header, (row(*each) for each in settings))
