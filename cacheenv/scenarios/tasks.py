"""The named tasks. A task never changes: another setting gets another version."""

from typing import Any, NamedTuple


class Task(NamedTuple):
    """A benchmark task: a scenario to train on, and the test episodes that are scored.

    Attributes:
        summary: One line that describes it.
        options: The scenario options for training.
        episodes: How many test episodes a full score plays.
        changes: Options by which the test differs from the training. Test episodes cycle
            through these.
    """

    summary: str
    options: dict[str, Any]
    episodes: int
    changes: tuple[dict[str, Any], ...] = ({},)


_UNICAST = {"mode": "unicast"}
_ZIPF = _UNICAST | {"contents": 30, "popularity": 0.8, "requests": 120}
_GERMANY = {"topology": "sndlib/germany50", "router_count": 15, "contents": 500, "requests": 3000}

TASKS = {
    "multicast-v0": Task("The paper's default setting", {}, 100),
    "unicast-v0": Task("The same in unicast", _UNICAST, 100),
    "scarce-v0": Task(
        "Little storage and thin links", _UNICAST | {"storage_mb": 200, "link_mbps": 150}, 100
    ),
    "service-v0": Task(
        "Fetches, and nodes that serve few flows",
        _UNICAST | {"fetch_hops": 3, "service_flows": 15},
        100,
    ),
    "delay-v0": Task(
        "A delay limit on a real map",
        {"topology": "topozoo/Abilene", "router_count": 5, "storage_mb": 300, "max_delay_ms": 6},
        100,
    ),
    "mobility-v0": Task("Users who move", _UNICAST | {"mobility": 0.3}, 100),
    "large-v0": Task(
        "50 nodes and 500 contents",
        _UNICAST | _GERMANY | {"popularity": 0.8, "storage_mb": 1000, "link_mbps": 1500},
        20,
    ),
    "drift-v0": Task("A timeline whose popularity drifts", _UNICAST | {"timeline": True}, 20),
    "new-laws-v0": Task(
        "Tested on other demand distributions",
        _ZIPF,
        100,
        (
            {"popularity": "uniform"},
            {"popularity": 1.4, "requests": 200},
            {"popularity": "80/20", "requests": 60},
            {"popularity": 0.4, "preset": "table2", "beta": 5e-9},
        ),
    ),
    "new-maps-v0": Task(
        "Tested on other maps",
        _ZIPF | {"topology": "topozoo/Abilene", "router_count": 4},
        100,
        (
            {"topology": "sndlib/polska", "router_count": 5},
            {"topology": "sndlib/nobel-us", "router_count": 4},
            {"topology": "sndlib/geant", "router_count": 6, "storage_mb": 300},
            {"topology": "tree"},
        ),
    ),
}


def task_names() -> tuple[str, ...]:
    """The names of the benchmark tasks.

    Returns:
        The values that the scenario option ``task`` takes, as in ``Scenario(task="unicast-v0")``.

    Example:
        >>> task_names()[:2]
        ('multicast-v0', 'unicast-v0')
    """
    return tuple(TASKS)
