"""Measuring time and memory, and printing tables in Markdown."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any


def seconds(call: Callable[[], Any]) -> float:
    """How long one call takes."""
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def median_seconds(calls: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Each call's median time over some rounds, after one round to warm up.

    The calls take turns, so that a slow spell of the machine hits all alike.
    """
    for call in calls.values():
        call()
    times = [{name: seconds(call) for name, call in calls.items()} for _ in range(rounds)]
    return {name: median(each[name] for each in times) for name in calls}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    """One call's result, and its seconds."""
    began = time.perf_counter()
    result = call()
    return result, time.perf_counter() - began


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_mb() -> float:
    """This process's peak resident memory. Only Linux tells; elsewhere it is NaN."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    _, _, after = status.read_text(encoding="ascii").partition("VmHWM:")
    kibibytes, *_ = after.split()
    return int(kibibytes) * 1024 / 1e6


def print_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Print rows as they come."""
    header = list(header)
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
