"""The scenario options. This one table serves Python, every command, and sweeps."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from cacheenv.model.instance import MODES
from cacheenv.model.presets import PRESETS
from cacheenv.model.timeline import checked_window
from cacheenv.scenarios.tasks import TASKS
from cacheenv.support import limits
from cacheenv.support.checks import (
    InputError,
    InputTypeError,
    distinct,
    flag,
    from_mega,
    from_ms,
    known_keys,
    number,
    one_of,
    positive,
    shown,
    whole,
)

POPULARITIES = ("head", "80/20", "uniform")
LINK_ROLES = ("source", "target", "capacity", "delay")  # The keys of columns for an edge list.


class Option(NamedTuple):
    """One scenario option.

    Attributes:
        check: Takes a value and the name for messages. Returns the value to use, or raises.
        kind: The placeholder for its value in ``--help``.
        help: Its description there, with the default in brackets.
    """

    check: Callable[[Any, str], Any]
    kind: str
    help: str


def _choice(*valid: str) -> Callable[[Any, str], str]:
    return lambda value, name: one_of(value, valid, name)


def _count(most: int) -> Callable[[Any, str], int]:
    return partial(whole, least=1, most=most)


def _capacity(value: Any, name: str) -> float:
    from_mega(value, name, least=0, most=limits.CAPACITY_UNITS)
    return float(value)


def _size(value: Any, name: str) -> float:
    from_mega(value, name, least=1, most=limits.CONTENT_UNITS)
    return float(value)


def _delay(value: Any, name: str) -> float:
    from_ms(value, name)
    return float(value)


_probability = partial(number, least=0, most=1)
_hops = partial(number, least=0, most=limits.EXTRA_HOPS)


def _path(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputTypeError(f"{name} must be a name or a path, not {shown(value)}.")
    return os.fspath(value)


def _topology(value: Any, name: str) -> Any:
    return value if hasattr(value, "is_multigraph") else _path(value, name)


def _names(value: Any, name: str) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(",")
    try:
        names = tuple(str(item) for item in value)
    except TypeError:
        raise InputTypeError(f"{name} must be a list of node names, not {shown(value)}.") from None
    if not names:
        raise InputError(f"{name} must name at least one node.")
    return names


def _popularity(value: Any, name: str) -> str | float:
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if isinstance(value, str):
        return one_of(value, POPULARITIES, name)
    return number(value, "popularity (a Zipf exponent)", least=0, most=50)


def _paths(value: Any, name: str) -> str | tuple[str, ...]:
    if not isinstance(value, list | tuple):
        return _path(value, name)
    if not value:
        raise InputError(f"{name} must name at least one file.")
    paths = tuple(_path(each, name) for each in value)
    return paths if len(paths) > 1 else paths[0]


def _moment(value: Any, name: str) -> str:
    """A point in time as text. It is parsed with the log, whose time unit it shares."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str):
        return value
    number(value, name, least=0)
    return str(value)


def _columns(value: Any, name: str) -> dict[str, str]:
    if isinstance(value, str):
        pairs = [part.partition("=") for part in value.split(",")]
        distinct((role.strip() for role, *_ in pairs), f"in {name}, the role")
        value = {role.strip(): header.strip() for role, _, header in pairs}
    if isinstance(value, Mapping):
        value = {role: str(v) if type(v) is int else v for role, v in value.items()}
    if not isinstance(value, Mapping) or not all(isinstance(v, str) and v for v in value.values()):
        raise InputTypeError(
            f"{name} must map roles to headers or positions, as in content=URL,size=4."
        )
    return dict(value)


_SETTING = {
    "task": Option(_choice(*TASKS), "NAME", "A named task's training, in place of other options."),
    "preset": Option(_choice(*PRESETS), "NAME", "published (default), table2 or hardware."),
    "mode": Option(_choice(*MODES), "NAME", "multicast (default) or unicast."),
    "alpha": Option(positive, "NUMBER", "Caching power in W/bit (2.5e-9)."),
    "beta": Option(positive, "NUMBER", "Transmission energy in J/bit/hop (5e-9)."),
    "epoch_s": Option(positive, "NUMBER", "The epoch's length in seconds (10)."),
}
_NETWORK = {
    "topology": Option(
        _topology, "NAME|FILE", "original (default), tree, mesh, a topohub name, or a file."
    ),
    "routers": Option(_names, "A,B", "The nodes where requests arrive."),
    "router_count": Option(_count(limits.ROUTERS), "INT", "Pick this many edge nodes as routers."),
    "origin_hops": Option(_count(limits.ORIGIN_HOPS), "INT", "The hops of a miss (15)."),
    "storage_mb": Option(_capacity, "NUMBER", "Every node's storage (512)."),
    "link_mbps": Option(_capacity, "NUMBER", "Every link's capacity (512)."),
    "capacities": Option(_path, "FILE", "A table of some nodes' storage and links' capacities."),
    "k_paths": Option(_count(limits.K_PATHS), "INT", "Candidate paths per router and node (5)."),
}
_DEMAND = {
    "contents": Option(
        _count(limits.CONTENTS), "INT", "Contents to draw from (100), or to keep from a file."
    ),
    "requests": Option(_count(limits.DRAWN_REQUESTS), "INT", "Requests to draw (100)."),
    "popularity": Option(
        _popularity, "NAME|NUMBER", "head (default), 80/20, uniform, or a Zipf exponent."
    ),
    "accuracy": Option(_probability, "NUMBER", "The chance that a forecast request is right (1)."),
    "mobility": Option(_probability, "NUMBER", "The chance that it arrives at another router (0)."),
}
_FILES = {
    "demand": Option(
        _paths, "FILE...", "Tables or logs in place of drawn demand: files, a pattern, or -."
    ),
    "columns": Option(_columns, "ROLE=HEADER,...", "Which column holds what, by name or position."),
    "size_mb": Option(_size, "NUMBER", "Give every content of a demand file this size."),
    "time_unit": Option(
        _choice("s", "ms", "us", "ns"), "NAME", "s, ms, us or ns, for a log's numeric times."
    ),
    "log_end": Option(
        _moment, "TIME", "When the log ended, as a Unix or ISO time (judged by its requests)."
    ),
    "sample": Option(
        partial(positive, most=1),
        "NUMBER",
        "Keep this share of a file's contents, and of all room (1).",
    ),
    "forecast": Option(
        _choice("exact", "previous"), "NAME", "exact (default), or previous: a log's epoch before."
    ),
}
_ADDITIONS = {
    "fetch_hops": Option(_hops, "NUMBER", "The hops that a new copy must come (0)."),
    "max_delay_ms": Option(_delay, "NUMBER", "A flow that takes longer is late (no limit)."),
    "late_hops": Option(_hops, "NUMBER", "The hops that a late flow is charged on top (15)."),
    "link_ms": Option(_delay, "NUMBER", "Every link's delay (the map's, or 1)."),
    "origin_ms": Option(_delay, "NUMBER", "A miss's delay (that of origin_hops mean links)."),
    "service_flows": Option(
        partial(whole, most=limits.CAPACITY_UNITS), "INT", "The flows that a node can serve (all)."
    ),
}
_TIMELINES = {
    "timeline": Option(flag, "FLAG", "Play the epochs in order, knowing only the past."),
    "epochs": Option(_count(limits.EPOCHS), "INT", "A timeline's scored epochs (24, or a log's)."),
    "history": Option(_count(limits.EPOCHS), "INT", "The epochs watched first (8, or 1 of a log)."),
    "window": Option(
        lambda value, _: checked_window(value), "INT", "The last epochs that an agent plans on (8)."
    ),
    "drift": Option(
        _probability, "NUMBER", "The chance per epoch that a content swaps its rank (0.02)."
    ),
}
GROUPS = {
    "Setting and energy": _SETTING,
    "Network": _NETWORK,
    "Drawn demand": _DEMAND,
    "Demand from files": _FILES,
    "Beyond the paper": _ADDITIONS,
    "Caching over time": _TIMELINES,
}
"""The options under their headings in ``--help``."""
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are not None, each checked, and then checked against one another."""
    known_keys(options, OPTIONS, "option")
    given = with_task({k: OPTIONS[k].check(v, k) for k, v in options.items() if v is not None})
    if given.get("timeline"):
        for name in given.keys() & {"accuracy", "mobility", "forecast"}:
            raise InputError(f"a timeline's only forecast is its past, so leave out {name}.")
    else:
        given.pop("timeline", None)
        for name in given.keys() & {"epochs", "history", "window", "drift"}:
            raise InputError(f"{name} describes a timeline. Add --timeline, or timeline=True.")
    if "demand" in given:
        for name in ("requests", "popularity", "accuracy", "mobility", "drift"):
            if name in given:
                raise InputError(
                    f"{name} describes drawn demand. Leave it out, or leave out demand."
                )
    else:
        needs_file = {
            "columns": given.get("columns", {}).keys() - set(LINK_ROLES),
            "forecast": given.get("forecast") == "previous",
            **{name: name in given for name in ("size_mb", "time_unit", "log_end", "sample")},
        }
        for name in filter(needs_file.get, needs_file):
            raise InputError(f"{name} describes a demand file. Give one as demand.")
    return given


def with_task(given: dict[str, Any]) -> dict[str, Any]:
    """Add the options that the option ``task`` stands for, and refuse any that contradict them."""
    if "task" not in given:
        return given
    fixed = {k: OPTIONS[k].check(v, k) for k, v in TASKS[given["task"]].options.items()}
    for name, value in given.items():
        unset = False if name == "timeline" else None
        if name not in ("task", "window") and value != fixed.get(name, unset):
            raise InputError(
                f"the task {given['task']} fixes every option but window, so leave out {name}. "
                "To vary it, give its options yourself: cacheenv tasks lists them."
            )
    return given | fixed


def option_from_text(name: str, text: Any) -> Any:
    """An option's value as typed on a command line, checked."""
    value: Any = text
    if OPTIONS[name].kind in ("INT", "NUMBER"):
        with suppress(ValueError):
            value = float(text)
    return OPTIONS[name].check(value, f"--{name.replace('_', '-')}")
