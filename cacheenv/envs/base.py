"""What the single and the batch environment have in common: arguments, spaces and seeding."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, MultiBinary

from cacheenv.engine.drawn import EpisodeSeeds
from cacheenv.engine.episode import checked_horizon
from cacheenv.engine.full_observation import COLUMNS
from cacheenv.engine.graph_observation import GRAPH_COLUMNS, ended_graph
from cacheenv.engine.packing import observation_parts
from cacheenv.envs.full import FullObserver
from cacheenv.files.instance_file import as_instance
from cacheenv.model.additions import in_words
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.scenarios.options import OPTIONS
from cacheenv.scenarios.scenario import Scenario, source_of
from cacheenv.support.checks import InputError, InputTypeError, known_keys, one_of, shown

NOT_BEGUN = "no episode has begun. Call reset() first."
ASSIGNED_GENERATOR = -1  # Gymnasium's ``np_random_seed`` once a user has assigned ``np_random``.


class ScenarioMixin:
    """Sets up an environment from its scenario: the arguments, the spaces and the seeding.

    The scenario and the horizon fix the sizes of the arrays, so neither can be replaced later.
    """

    observation_columns: Mapping[str, Any] = COLUMNS
    _shows_graph = False
    _plays_timelines = False
    _full_observer: FullObserver | None = None

    def _set_up(
        self,
        envs: int,
        scenario: Scenario | None,
        horizon: int,
        observation: str,
        options: dict[str, Any],
        *own_arguments: str,
    ) -> tuple[Any, Any]:
        """Check the constructor's arguments, and make the scenario.

        Args:
            envs: The number of episodes that are played side by side.
            scenario, horizon, observation: The constructor's arguments of these names.
            options: Its other keyword arguments, which must be a scenario's options.
            own_arguments: The names of the subclass's own arguments, to suggest for a misspelling.

        Returns:
            The observation space and the action space of one episode.
        """
        shared = "instance", "scenario", "horizon", "observation", "render_mode"
        known_keys(options, [*OPTIONS, *shared, *own_arguments], "option")
        if scenario is None:
            if options.get("task") is None:
                options = {"timeline": self._plays_timelines} | options
            scenario = Scenario(**options)
        elif not isinstance(scenario, Scenario):
            raise InputTypeError(f"scenario must be a Scenario, not {shown(scenario)}.")
        elif options:
            raise InputError(f"give either scenario or {next(iter(options))}, not both.")
        self._scenario = scenario
        self._source = source_of(scenario)
        if bool(self._source.window) != self._plays_timelines:
            raise InputError(
                "EnergyCacheTimeline-v0 plays the tasks and scenarios with timeline=True, and "
                "EnergyCache-v0 the others."
            )
        self._horizon = checked_horizon(horizon)
        self._seeds = EpisodeSeeds(envs)
        network = self._source.network
        self.observation_parts = observation_parts(
            network, self._horizon, self._source.additions, self._source.window
        )
        self._flat_size = max(part.stop for part in self.observation_parts.values())
        space: Any = Box(0, 1, (self._flat_size,), np.float32)
        if one_of(observation, ("flat", "graph", "full"), "observation") != "flat":
            self.observation_parts = {}
        if observation == "full":
            self._full_observer = FullObserver(self._source)
            space = self._full_observer.space
        if observation == "graph":
            self._shows_graph = True
            self.observation_columns = GRAPH_COLUMNS
            space = graph_space(network)
        return space, MultiBinary(len(network.nodes))

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` whose instances or timelines the episodes play."""
        return self._scenario

    @property
    def horizon(self) -> int:
        """The number of next contents that the flat observation shows one by one."""
        return self._horizon

    def _instance_option(self, options: Any, others: Sequence[str] = ()) -> Instance | None:
        """Check ``reset``'s options, in which ``others`` are allowed too, and get the instance."""
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise InputTypeError(f"options must be a dict, not {shown(options)}.")
        known_keys(options, ["instance", *others], "reset option")
        if (given := options.get("instance")) is not None and self._plays_timelines:
            raise InputError("an instance is one epoch, so it is no episode of a timeline.")
        return None if given is None else self._checked_instance(as_instance(given))

    def _checked_instance(self, instance: Instance) -> Instance:
        """Return ``instance`` if it fits the environment's spaces, or raise `InputError`."""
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
        observer = self._full_observer
        if observer and len(instance.contents) > observer.contents:
            raise InputError(
                f"the instance has {len(instance.contents):,} contents, and the observation room "
                f"for {observer.contents:,}. Make an environment for it with instance=..."
            )
        return instance


def box_with_part(space: Box, name: str, zeros: np.ndarray) -> tuple[Box, dict[str, slice]]:
    """A flat space with an entry in [0, 1] for each of ``zeros``, and their slice by ``name``."""
    low = np.concatenate((space.low, zeros))
    high = np.concatenate((space.high, zeros + 1))
    return Box(low, high, dtype=low.dtype.type), {name: slice(len(space.low), len(low))}


def graph_space(network: Network) -> Dict:
    """The space of one episode's graph observation."""
    arrays = ended_graph(network)
    ends = Box(0, len(network.nodes) - 1, arrays.pop("link_ends").shape, np.int64)
    return Dict(
        {name: Box(0, 1, array.shape) for name, array in arrays.items()} | {"link_ends": ends}
    )
