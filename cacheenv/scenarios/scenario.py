"""A scenario: the family of instances that an environment or a command plays."""

import copy
from collections.abc import Sequence
from typing import Any

from cacheenv.engine.drawn import instance_key
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.presets import PAPER_TOPOLOGIES
from cacheenv.model.timeline import Timeline
from cacheenv.scenarios.drawn import Drawn
from cacheenv.scenarios.options import OPTIONS, checked_options
from cacheenv.scenarios.sanity_checks import run_sanity_checks
from cacheenv.scenarios.setup import Setup
from cacheenv.scenarios.source import DemandSource, Given, InstanceSource
from cacheenv.scenarios.timelines import DrawnTimelines, GivenTimeline, Timelines
from cacheenv.support.checks import InputError, known_keys, whole


class Scenario:
    """A family of instances or timelines on one network, from which a seed picks one.

    Demand is drawn at random as in the paper, read from a table or an access log, or given as
    instances. Environments are built to fit their scenario, so it cannot be changed.

    Args:
        instance: An instance, its file, or a list of them, in place of all other options.
        **options: The scenario options, such as ``mode``, ``topology``, ``storage_mb``, ``demand``
            and ``timeline``. ``cacheenv compare --help`` lists them with their units. The defaults
            are the setting of the paper's results.

    Attributes:
        options: The options that were given, after checking.
        notes: Sentences on what was defaulted, merged or skipped in building the scenario.

    Raises:
        InputError: If an option is unknown or invalid, or a file cannot be read.

    Example:
        >>> scenario = Scenario(mode="unicast", storage_mb=256)
        >>> scenario.network
        Network(10 nodes, 15 links, 4 routers)
        >>> scenario.instance(seed=1) == scenario.instance(seed=1)
        True
    """

    def __init__(self, instance: InstanceSource | None = None, **options: Any) -> None:
        known_keys(options, [*OPTIONS, "instance"], "option")
        self.options: dict[str, Any] = checked_options(options)
        self.notes: list[str] = []
        self._source: DemandSource
        if instance is None:
            setup = Setup(self.options)
            self._source = _new_source(setup)
            self.notes = setup.notes
            run_sanity_checks(self._source, setup)
        elif "timeline" in self.options:
            raise InputError(
                "an instance is one epoch, so it makes no timeline. Give a log as demand."
            )
        elif self.options:
            raise InputError(
                f"an instance fixes every scenario option, so {next(iter(self.options))} "
                "would have no effect. Leave out one or the other."
            )
        else:
            self._source = Given(instance)

    @property
    def network(self) -> Network:
        """The network of every instance or timeline. For a list of instances, the first one's."""
        return self._source.network

    @property
    def instances(self) -> Sequence[Instance] | None:
        """All instances of a table, a log or a list. None for drawn demand and for timelines."""
        return self._source.instances

    @property
    def epochs(self) -> list[tuple[float, float]] | None:
        """For a log, each instance's or scored epoch's ``(start, end)`` in Unix time. Else None."""
        return self._source.epochs

    def instance(self, seed: int = 0) -> Instance:
        """The instance that a seed stands for.

        Args:
            seed: Any integer from 0. Where the instances are a list, it is an index into them,
                modulo their number.

        Returns:
            The same instance for the same seed and options, on every machine.

        Raises:
            InputError: If the scenario has timelines.
        """
        return self._source.instance(whole(seed, "seed"))

    def timeline(self, seed: int = 0) -> Timeline:
        """The timeline that a seed stands for.

        Args:
            seed: Any integer from 0. A log has the same timeline for every seed.

        Returns:
            The same timeline for the same seed and options, on every machine.

        Raises:
            InputError: If the scenario was made without ``timeline=True``.
        """
        if not isinstance(self._source, Timelines):
            raise InputError("this scenario has no timelines. Make it with timeline=True.")
        return self._source.timeline(instance_key(whole(seed, "seed")))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "_source" in fields:
            vars(self).update(fields)
        else:  # Release 1.0.0 pickled it.
            Scenario.__init__(self, fields["instances"], **fields["options"])


def source_of(scenario: Scenario) -> DemandSource:
    """The object that supplies a scenario's demand."""
    return scenario._source  # noqa: SLF001


def problem_of(scenario: Scenario, seed: int) -> Instance | Timeline:
    """A seed's timeline if the scenario has timelines, and otherwise its instance."""
    return scenario.timeline(seed) if source_of(scenario).window else scenario.instance(seed)


def has_user_input(scenario: Scenario) -> bool:
    """Whether a user's network or demand was read, so that the notes are worth showing."""
    topology = scenario.options.get("topology", PAPER_TOPOLOGIES[0])
    return (
        bool(scenario.options.keys() & {"demand", "capacities"}) or topology not in PAPER_TOPOLOGIES
    )


def sliced_scenario(scenario: Scenario, start: int, stop: int | None) -> Scenario:
    """A copy of a scenario that has only ``scenario.instances[start:stop]``."""
    return _with_source(scenario, source_of(scenario).sliced(start, stop))


def with_timeline(scenario: Scenario, timeline: Timeline) -> Scenario:
    """A copy of a scenario that plays ``timeline``, such as a part of its own, for every seed."""
    return _with_source(scenario, GivenTimeline(timeline))


def _with_source(scenario: Scenario, source: DemandSource) -> Scenario:
    result = copy.copy(scenario)
    result._source = source  # noqa: SLF001
    return result


def _new_source(setup: Setup) -> DemandSource:
    if "demand" not in setup.options:
        return DrawnTimelines(setup) if "timeline" in setup.options else Drawn(setup)
    from cacheenv.scenarios.counted import from_file

    return from_file(setup)
