"""The cases of a comparison: the instances or timelines that it plays, with their seeds."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cacheenv import InputError, Instance, Scenario, Timeline
from cacheenv.files.patterns import demand_name
from cacheenv.model.clock import iso_time
from cacheenv.model.timeline import cut_timeline
from cacheenv.scenarios.scenario import has_user_input, problem_of
from cacheenv.support.checks import InputTypeError, distinct, shown
from cacheenv.support.terminal import say
from cacheenv_train.runs.agent_specs import AgentSpec
from cacheenv_train.runs.statistics import BATCH_MEANS, STUDENT_T

DEFAULT_EPISODES = 20
_ROUNDING_S = 1e-6  # Training that ends this near an epoch's start did not see that epoch.

Given = dict[str, Instance | Timeline]
"""Instances or timelines that a user lists, by their labels: a file's name, or a position."""


class Case(NamedTuple):
    """One instance or timeline, and the agents that play it.

    Attributes:
        label: Its name in tables: a seed, a file, or an epoch's time.
        problem: The instance or the timeline.
        seed: The seed of the agents' random numbers.
        specs: The agents.
        start_s: For an epoch of a log, its start in Unix time.
    """

    label: str
    problem: Instance | Timeline
    seed: int
    specs: Sequence[AgentSpec]
    start_s: float | None = None

    @property
    def is_timeline(self) -> bool:
        return isinstance(self.problem, Timeline)

    @property
    def setting(self) -> Instance:
        """An instance with the problem's network, mode and energy coefficients."""
        return self.problem.setting if isinstance(self.problem, Timeline) else self.problem

    @property
    def is_mispredicted(self) -> bool:
        return self.setting.actual_requests is not None

    @property
    def agent_input(self) -> Instance | Timeline:
        """What an agent is given: an instance without its actual demand, or the timeline."""
        return self.problem if isinstance(self.problem, Timeline) else self.problem.forecast


def interval_method(cases: Sequence[Case]) -> str:
    """The method for confidence intervals over these cases, once sorted by `time_order`."""
    return STUDENT_T if cases[0].start_s is None else BATCH_MEANS


def time_order(case: Case) -> float:
    """The key that sorts a log's epochs by time, and leaves other cases as they are."""
    return case.start_s or 0


def scenario_from(instances: Any, scenario: Any, options: dict[str, Any]) -> Scenario:
    """The scenario that a user asks for by any one of these three arguments."""
    if isinstance(instances, Scenario) and scenario is None:
        return scenario_from(None, instances, options)
    if scenario is None:
        if instances is not None and "instance" in options:
            raise InputError("give either instances or instance, not both.")
        others = {name: value for name, value in options.items() if name != "instance"}
        return noted_scenario(options.get("instance", instances), others)
    if not isinstance(scenario, Scenario):
        raise InputTypeError(f"scenario must be a Scenario, not {shown(scenario)}.")
    if instances is not None or options:
        raise InputError(f"give either scenario or {next(iter(options), 'instances')}, not both.")
    return scenario


def source_from(instances: Any, scenario: Any, options: dict[str, Any]) -> Scenario | Given:
    """`scenario_from`, except that listed instances or timelines stay apart."""
    if isinstance(instances, Scenario | None) or scenario is not None or "instance" in options:
        return scenario_from(instances, scenario, options)
    listed = (
        list(instances)
        if isinstance(instances, Iterable) and not _is_path(instances)
        else [instances]
    )
    labels = [os.fspath(each) if _is_path(each) else str(at) for at, each in enumerate(listed)]
    distinct(labels, "the instance")
    if not listed:
        raise InputError("the list of instances is empty.")
    if not all(isinstance(each, Timeline) for each in listed):
        if any(isinstance(each, Timeline) for each in listed):
            raise InputError("give either instances or timelines, not both.")
        listed = [Scenario(each, **options).instance() for each in listed]
    elif options:
        raise InputError(f"a timeline fixes every scenario option, so leave out {min(options)}.")
    return dict(zip(labels, listed, strict=True))


def _is_path(value: Any) -> bool:
    """Whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def noted_scenario(instances: Any, options: dict[str, Any]) -> Scenario:
    """Make a scenario. For a user's own files, say how they were understood."""
    scenario = Scenario(instances, **options)
    if has_user_input(scenario):
        for note in scenario.notes:
            say(note)
    return scenario


def has_timelines(source: Scenario | Given) -> bool:
    """Whether timelines are played, and not instances."""
    if isinstance(source, Scenario):
        return "timeline" in source.options
    return any(isinstance(each, Timeline) for each in source.values())


def of_given(
    given: Given, specs: Sequence[AgentSpec], episodes: int | None, seed: int
) -> list[Case]:
    """A case for each given instance or timeline. They need not share a network.

    Args:
        given: The instances or timelines.
        specs: The agents that play. Epochs of a log that one was trained on become history.
        episodes: The number that was asked for, which is only remarked on if it differs.
        seed: The first case's seed. The others follow.
    """
    if episodes not in (None, len(given)):
        say(f"Each instance is played once, so there are {len(given)} episodes and not {episodes}.")
    periods = {spec.name: spec.period for spec in specs}
    return [
        Case(label, unseen_part(each, periods) if isinstance(each, Timeline) else each, at, specs)
        for at, (label, each) in enumerate(given.items(), seed)
    ]


def of_scenario(
    scenario: Scenario, specs: Sequence[AgentSpec], episodes: int | None, seed: int
) -> list[Case]:
    """A case for each of a scenario's seeds, from ``seed`` on. No problem is played twice.

    Args:
        scenario: The source of the instances or timelines.
        specs: The agents that play. Epochs of a log that one was trained on are left out.
        episodes: The most cases. None means all that are given, or `DEFAULT_EPISODES` drawn ones.
        seed: The first seed.
    """
    if "timeline" in scenario.options and scenario.epochs:
        if episodes not in (None, 1):
            say("A log is one timeline, which is played once.")
        timeline = unseen_part(scenario.timeline(), {spec.name: spec.period for spec in specs})
        return [Case(demand_name(scenario.options["demand"]), timeline, seed, specs)]
    if scenario.instances is None:
        seeds: Sequence[int] = range(seed, seed + (episodes or DEFAULT_EPISODES))
    else:
        seeds = range(seed, seed + len(scenario.instances))
    epochs = scenario.epochs
    if epochs:
        seeds = _unseen(seeds, epochs, specs)
    if episodes and episodes > len(seeds):
        say(f"Each instance is played once, so there are {len(seeds)} episodes and not {episodes}.")
    return [_case(scenario, each, epochs, specs) for each in seeds[:episodes]]


def _case(
    scenario: Scenario,
    seed: int,
    epochs: list[tuple[float, float]] | None,
    specs: Sequence[AgentSpec],
) -> Case:
    problem = problem_of(scenario, seed)
    if not epochs:
        return Case(str(seed), problem, seed, specs)
    start_s, _ = epochs[seed % len(epochs)]
    return Case(iso_time(start_s), problem, seed, specs, start_s)


def _unseen(
    seeds: Sequence[int], epochs: list[tuple[float, float]], specs: Sequence[AgentSpec]
) -> Sequence[int]:
    """Leave out the epochs that overlap the time that any policy was trained on."""
    for spec in specs:
        if not spec.period:
            continue
        trained_from, trained_to = spec.period
        seen = [start < trained_to and trained_from < stop for start, stop in epochs]
        seeds = [seed for seed in seeds if not seen[seed % len(epochs)]]
        if not seeds:
            raise InputError(
                f"{spec.name} was trained on the time of every epoch. Use a later log."
            )
        if any(seen):
            say(
                f"{spec.name} was trained on {sum(seen)} of the {len(epochs)} epochs, "
                "which are left out."
            )
    return seeds


def unseen_part(timeline: Timeline, periods: Mapping[str, Sequence[float] | None]) -> Timeline:
    """The timeline with a history long enough that no policy is scored on its training data.

    Args:
        timeline: Any timeline. Only a log's can change.
        periods: Each agent's `trained_period`, by its name.
    """
    epoch_s = timeline.setting.epoch_s
    end = timeline.history + timeline.epochs
    for name, period in periods.items():
        if timeline.start_s is None or not period:
            continue
        first, last = ((time_s - timeline.start_s) / epoch_s for time_s in period)
        if first < end and (history := math.ceil(last - _ROUNDING_S / epoch_s)) > timeline.history:
            if history >= end:
                raise InputError(f"{name} was trained up to the log's end. Use a later log.")
            say(
                f"{name} was trained on the first epochs, so --history is {history} for all agents."
            )
            timeline = cut_timeline(timeline, history)
    return timeline


def epoch_label(epoch: tuple[float, float]) -> str:
    """When an epoch begins, in ISO 8601."""
    start_s, _ = epoch
    return iso_time(start_s)
