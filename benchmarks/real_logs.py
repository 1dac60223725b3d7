"""The manual's table of gains on real logs: ``python -m benchmarks.real_logs FOLDER``.

The folder has ``logs/`` and ``topologies/``, with the files that are named below.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measuring import print_table
from cacheenv import Scenario, Timeline
from cacheenv_agents import solve

_GEANT = {"topology": "Geant2012.graphml", "epoch_s": 3600}
_NASA = _GEANT | {"demand": "nasa-1995-08-01.tsv"}
_APACHE = _GEANT | {"demand": "apache-combined.log"}
_SSD = {"preset": "hardware"}
_COLD = _SSD | {"alpha": 1e-14}
_FAST = _SSD | {"link_mbps": 10000, "time_unit": "s"}
_CDN = _FAST | {"demand": "cdn.csv.gz", "topology": "topozoo/Abilene"}
_LLM = _FAST | {"demand": "llm-cache.csv.gz", "sample": 0.1}
SETTINGS: dict[str, dict[str, Any]] = {
    "nasa-top-60": _NASA | {"alpha": 6.25e-12, "contents": 60, "storage_mb": 1},
    "nasa-ssd": _NASA | _SSD | {"storage_mb": 20},
    "nasa-cold": _NASA | _COLD | {"storage_mb": 5},
    "apache-ssd": _APACHE | _SSD | {"storage_mb": 100},
    "apache-cold": _APACHE | _COLD | {"storage_mb": 100},
    "cdn": _CDN | {"epoch_s": 1800, "storage_mb": 200},
    "llm-cache": _LLM | {"epoch_s": 300, "storage_mb": 2000},
}
RIVALS = ["tuned", "learned", "none"]
SHOWN = ["lru", "tuned", "learned", "adaptive:plan=learned", "adaptive:plan=none", "adaptive"]


def real_timeline(folder: Path, name: str, mode: str = "unicast") -> Timeline:
    """The timeline of one of the SETTINGS."""
    options = SETTINGS[name] | {"demand": folder / "logs" / SETTINGS[name]["demand"]}
    if options.get("topology") == _GEANT["topology"]:
        options["topology"] = folder / "topologies" / options["topology"]
    return Scenario(timeline=True, mode=mode, **options).timeline()


def rows(folder: Path) -> Iterator[list[str]]:
    for name in SETTINGS:
        timeline = real_timeline(folder, name)
        played = {agent: solve(timeline, agent) for agent in {*SHOWN, *RIVALS}}
        multicast = real_timeline(folder, name, "multicast")
        saved = []
        for each in (played, {agent: solve(multicast, agent) for agent in ("adaptive", *RIVALS)}):
            best_j = min(each[rival].energy_j for rival in RIVALS)
            saved.append(f"{1 - each['adaptive'].energy_j / best_j:.1%}")
        origin = (played["adaptive"].origin_bytes or 0) / (played["tuned"].origin_bytes or 1)
        gains = (f"{played[agent].gain:.2f}" for agent in SHOWN)
        yield [f"`{name}`", *gains, " / ".join(saved), f"{origin:.2f}"]


if __name__ == "__main__":
    columns = (f"`{agent}`" for agent in SHOWN)
    print_table(["Setting", *columns, "Energy saved", "Origin traffic"], rows(Path(sys.argv[1])))
