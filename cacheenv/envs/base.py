"""What the single and the batch environment have in common: arguments, spaces and seeding."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiBinary

from cacheenv.engine.drawn import Seeds
from cacheenv.engine.episode import checked_horizon
from cacheenv.engine.full_observation import COLUMNS
from cacheenv.engine.packing import observation_parts
from cacheenv.envs.full import FullObserver
from cacheenv.files.instance_file import as_instance
from cacheenv.model.additions import in_words
from cacheenv.model.instance import Instance
from cacheenv.scenarios.options import OPTIONS
from cacheenv.scenarios.scenario import Scenario, source_of
from cacheenv.support.checks import InputError, InputTypeError, known_keys, one_of, shown


class PlaysScenario:
    """An environment's scenario and horizon. They fix its arrays, so neither can be replaced."""

    observation_columns = COLUMNS
    _in_time = False
    _full: FullObserver | None = None

    def _set_up(
        self,
        envs: int,
        scenario: Scenario | None,
        horizon: int,
        observation: str,
        options: dict[str, Any],
        *own: str,
    ) -> tuple[Any, Any]:
        """Check the arguments, of which ``own`` are known too. Returns one environment's spaces."""
        shared = "instance", "scenario", "horizon", "observation", "render_mode"
        known_keys(options, [*OPTIONS, *shared, *own], "option")
        if scenario is None:
            if options.get("task") is None:
                options = {"timeline": self._in_time} | options
            scenario = Scenario(**options)
        elif not isinstance(scenario, Scenario):
            raise InputTypeError(f"scenario must be a Scenario, not {shown(scenario)}.")
        elif options:
            raise InputError(f"give either scenario or {next(iter(options))}, not both.")
        self._scenario = scenario
        self._source = source_of(scenario)
        if bool(self._source.window) != self._in_time:
            raise InputError(
                "EnergyCacheTimeline-v0 plays the tasks and scenarios with timeline=True, and "
                "EnergyCache-v0 the others."
            )
        self._horizon = checked_horizon(horizon)
        self._seeds = Seeds(envs)
        network = self._source.network
        self.observation_parts = observation_parts(
            network, self._horizon, self._source.additions, self._source.window
        )
        self._size = max(part.stop for part in self.observation_parts.values())
        if one_of(observation, ("flat", "full"), "observation") == "full":
            self._full = FullObserver(self._source)
            self.observation_parts = {}
        space = self._full.space if self._full else Box(0, 1, (self._size,), np.float32)
        return space, MultiBinary(len(network.nodes))

    @property
    def scenario(self) -> Scenario:
        """Where the episodes come from."""
        return self._scenario

    @property
    def horizon(self) -> int:
        """How many of the next contents the observation shows one by one."""
        return self._horizon

    def _requested(self, options: Any, others: Sequence[str] = ()) -> Instance | None:
        """The instance in ``reset``'s options, if there is one."""
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise InputTypeError(f"options must be a dict, not {shown(options)}.")
        known_keys(options, ["instance", *others], "reset option")
        if (given := options.get("instance")) is not None and self._in_time:
            raise InputError("an instance is one epoch, so it is no episode of a timeline.")
        return None if given is None else self._fitting(as_instance(given))

    def _fitting(self, instance: Instance) -> Instance:
        """``instance``, if the spaces fit it."""
        if instance.network.layout != self._source.network.layout:
            raise InputError(
                "the instance is on another network: its nodes, links or routers are not the "
                "environment's. Make an environment for it with instance=..."
            )
        if unseen := instance.additions - self._source.additions:
            raise InputError(
                f"the instance has {in_words(unseen)}, which this environment's observation has no "
                "part for. Make an environment for it with instance=..."
            )
        if self._full and len(instance.contents) > self._full.contents:
            raise InputError(
                f"the instance has {len(instance.contents):,} contents, and the observation room "
                f"for {self._full.contents:,}. Make an environment for it with instance=..."
            )
        return instance
