"""Energy-efficient caching with multipath routing, as a Gymnasium environment.

Importing this package registers ``EnergyCache-v0`` and ``EnergyCacheTimeline-v0``. Names that
need numba load on first use.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from cacheenv.files.instance_file import load_instance, save_instance
from cacheenv.files.schedule_file import load_schedule, save_schedule
from cacheenv.files.solution_file import load_solution, save_solution
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.schedule import Schedule
from cacheenv.model.solution import Flow, Solution
from cacheenv.model.timeline import Timeline
from cacheenv.model.verifier import verify
from cacheenv.moved import MOVED, MovedModules
from cacheenv.support.checks import InputError

if TYPE_CHECKING:
    from cacheenv.engine.episode import Episode
    from cacheenv.engine.timeline.past import Past
    from cacheenv.envs.batch import EnergyCacheVectorEnv
    from cacheenv.envs.candidates import CandidateActions
    from cacheenv.envs.picks import NodePicks
    from cacheenv.envs.single import EnergyCacheEnv
    from cacheenv.files.events_file import verify_events
    from cacheenv.render.drawing import draw
    from cacheenv.scenarios.scenario import Scenario
    from cacheenv.scenarios.tasks import task_names

__version__ = "1.2.0"

__all__ = [
    "CandidateActions",
    "EnergyCacheEnv",
    "EnergyCacheVectorEnv",
    "Episode",
    "Flow",
    "InputError",
    "Instance",
    "Network",
    "NodePicks",
    "Past",
    "Scenario",
    "Schedule",
    "Solution",
    "Timeline",
    "draw",
    "load_instance",
    "load_schedule",
    "load_solution",
    "save_instance",
    "save_schedule",
    "save_solution",
    "task_names",
    "verify",
    "verify_events",
]

_LAZY = {  # The module that defines each name that is loaded on first use.
    "CandidateActions": "envs.candidates",
    "EnergyCacheEnv": "envs.single",
    "EnergyCacheVectorEnv": "envs.batch",
    "Episode": "engine.episode",
    "NodePicks": "envs.picks",
    "Past": "engine.timeline.past",
    "Scenario": "scenarios.scenario",
    "draw": "render.drawing",
    "task_names": "scenarios.tasks",
    "verify_events": "files.events_file",
}


def __dir__() -> list[str]:
    """List the names that load on first use too, for a notebook's completion."""
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    """Import a name that needs numba, or a module of an earlier release, when it is first used."""
    if f"{__name__}.{name}" in MOVED:
        return import_module(f"{__name__}.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


sys.meta_path.append(MovedModules())
gymnasium.register(
    "EnergyCache-v0",
    entry_point="cacheenv.envs.single:EnergyCacheEnv",
    vector_entry_point="cacheenv.envs.batch:EnergyCacheVectorEnv",
)
gymnasium.register(
    "EnergyCacheTimeline-v0",
    entry_point="cacheenv.envs.timeline:EnergyCacheTimelineEnv",
    vector_entry_point="cacheenv.envs.timeline:EnergyCacheTimelineVectorEnv",
)
