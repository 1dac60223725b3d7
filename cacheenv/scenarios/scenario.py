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
    """Instances or timelines on one network: drawn at random, cut from a demand file, or given.

    Environments are built to fit their scenario, so it cannot be changed.

    Args:
        instance: An instance, its file, or a list of them, in place of all other options.
        **options: The scenario options, such as ``mode`` and ``storage_mb``.

    Attributes:
        options: The options that were given.
        notes: What was defaulted, merged or skipped on the way.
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
        """The network of every instance."""
        return self._source.network

    @property
    def instances(self) -> Sequence[Instance] | None:
        """All the instances, or None where demand is drawn and they are endless."""
        return self._source.instances

    @property
    def epochs(self) -> list[tuple[float, float]] | None:
        """For a log, when each instance's or scored epoch begins and ends, in Unix time."""
        return self._source.epochs

    def instance(self, seed: int = 0) -> Instance:
        """The instance of a seed. Where instances are listed, seeds go round the list."""
        return self._source.instance(whole(seed, "seed"))

    def timeline(self, seed: int = 0) -> Timeline:
        """With ``timeline=True``, the timeline of a seed. A log has the same for every seed."""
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
    return scenario._source


def problem_of(scenario: Scenario, seed: int) -> Instance | Timeline:
    """A seed's timeline if the scenario has timelines, and otherwise its instance."""
    return scenario.timeline(seed) if scenario._source.window else scenario.instance(seed)


def has_user_input(scenario: Scenario) -> bool:
    """Whether a user's network or demand was read, so that the notes are worth showing."""
    topology = scenario.options.get("topology", PAPER_TOPOLOGIES[0])
    return "demand" in scenario.options or topology not in PAPER_TOPOLOGIES


def sliced_scenario(scenario: Scenario, start: int, stop: int | None) -> Scenario:
    """A copy of a scenario that has only ``scenario.instances[start:stop]``."""
    result = copy.copy(scenario)
    result._source = scenario._source.sliced(start, stop)
    return result


def with_timeline(scenario: Scenario, timeline: Timeline) -> Scenario:
    """A copy of a scenario that plays ``timeline``, such as a part of its own, for every seed."""
    result = copy.copy(scenario)
    result._source = GivenTimeline(timeline)
    return result


def _new_source(setup: Setup) -> DemandSource:
    if "demand" not in setup.options:
        return DrawnTimelines(setup) if "timeline" in setup.options else Drawn(setup)
    from cacheenv.scenarios.counted import from_file

    return from_file(setup)
