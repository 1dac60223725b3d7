"""Reading access logs, against only splitting the same file's lines into words."""

import gzip
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import in_new_process, peak_mb, print_table, seconds
from cacheenv import Scenario


def write_log(path: Path, lines: int) -> None:
    """One day in the combined format: 5,000 contents by Zipf's law, and 60,000 clients."""
    rng, weights = np.random.default_rng(0), 1 / np.arange(1, 5001)
    with gzip.open(path, "wt", compresslevel=1, encoding="ascii") as file:
        for first in range(0, lines, 100_000):
            contents = rng.choice(5000, 100_000, p=weights / weights.sum()).tolist()
            clients = rng.integers(60_000, size=100_000).tolist()
            moments = (np.arange(first, first + 100_000) * 86_400 // lines).tolist()
            file.write(
                "".join(
                    f"10.0.{client // 250}.{client % 250} - - [01/Mar/2026:{at // 3600:02}:"
                    f'{at // 60 % 60:02}:{at % 60:02} +0000] "GET /files/{content}.bin HTTP/1.1" '
                    f'200 {1000 + 37 * content} "-" "Mozilla/5.0"\n'
                    for content, client, at in zip(contents, clients, moments, strict=True)
                )
            )


def split_lines(path: Path) -> None:
    with gzip.open(path, "rt", encoding="ascii") as file:
        for line in file:
            line.split()


def measure(path: Path) -> list[str]:
    read = []
    reading = seconds(lambda: read.append(Scenario(demand=path, epoch_s=3600, alpha=6.25e-12)))
    splitting = seconds(lambda: split_lines(path))
    triples = sum(np.count_nonzero(instance.requests) for instance in read[0].instances or ())
    return [f"{triples:,}", f"{reading:.1f} s", f"{reading / splitting:.1f}×", f"{peak_mb():.0f}"]


def row(lines: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "access.log.gz", lines)
        return [f"{lines:,}", *in_new_process(measure, path)]


def main() -> None:
    header = ["Lines", "Triples", "Time", "Against splitting the lines", "Peak MB"]
    print_table(header, map(row, (1_000_000, 10_000_000)))
