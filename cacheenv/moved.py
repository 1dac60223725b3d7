"""Keeps the modules importable that defined public names in earlier releases.

Entry points, stored environment specs and pickles name those modules.
"""

from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "cacheenv.checks": "cacheenv.support.checks",
    "cacheenv.engine.past": "cacheenv.engine.timeline.past",
    "cacheenv.engine.schedules": "cacheenv.engine.timeline.schedules",
    "cacheenv.env": "cacheenv.envs.single",
    "cacheenv.episode": "cacheenv.engine.episode",
    "cacheenv.instance": "cacheenv.model.instance",
    "cacheenv.network": "cacheenv.model.network",
    "cacheenv.scenario": "cacheenv.scenarios.scenario",
    "cacheenv.solution": "cacheenv.model.solution",
    "cacheenv.vector_env": "cacheenv.envs.batch",
    "cacheenv.verifier": "cacheenv.model.verifier",
    "cacheenv.wrappers": "cacheenv.envs.candidates",
    "cacheenv_agents.cheapest": "cacheenv_agents.baselines.cheapest",
    "cacheenv_agents.evicting": "cacheenv_agents.reactive.designs",
    "cacheenv_agents.greedy": "cacheenv_agents.baselines.greedy",
    "cacheenv_agents.gsac": "cacheenv_agents.baselines.gsac",
    "cacheenv_agents.hindsight": "cacheenv_agents.exact.hindsight",
    "cacheenv_agents.none": "cacheenv_agents.baselines.none",
    "cacheenv_agents.optimal": "cacheenv_agents.exact.optimal",
    "cacheenv_agents.planner": "cacheenv_agents.search.planner",
    "cacheenv_agents.policy": "cacheenv_agents.learned.policy",
    "cacheenv_agents.pretrained": "cacheenv_agents.learned.pretrained",
    "cacheenv_agents.priced": "cacheenv_agents.search.priced",
    "cacheenv_agents.random": "cacheenv_agents.baselines.random",
}

# The internal classes that a Schedule's pickle of release 1.1 names, and their names today.
_PICKLED = {"cacheenv.engine.schedules": {"Ledger": "ScheduleBuilder", "_PerEpoch": "_PerEpoch"}}


class MovedModules(MetaPathFinder, Loader):
    """Imports an old module as one with the public names of its successor."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MOVED[module.__name__]))
        vars(module).update({key: names[key] for key in names if not key.startswith("_")})
        for old, new in _PICKLED.get(module.__name__, {}).items():
            vars(module)[old] = names[new]
