"""Which instances a comparison plays."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cacheenv import InputError, Instance, Scenario, Timeline
from cacheenv.files.patterns import demand_name
from cacheenv.model.clock import iso_time
from cacheenv.model.timeline import cut_timeline
from cacheenv.scenarios.scenario import problem_of
from cacheenv.support.checks import distinct
from cacheenv.support.terminal import say
from cacheenv_train.runs.agent_specs import AgentSpec
from cacheenv_train.runs.statistics import INDEPENDENT, SERIAL

DEFAULT_EPISODES = 20


class Case(NamedTuple):
    """What is played, its name in tables, the agents' seed, who plays it, and its time in a log."""

    label: str
    instance: Instance | Timeline
    seed: int
    contestants: Sequence[AgentSpec]
    start_s: float | None = None

    @property
    def in_time(self) -> bool:
        return isinstance(self.instance, Timeline)

    @property
    def setting(self) -> Instance:
        """An instance with its network, mode and prices."""
        return self.instance.setting if isinstance(self.instance, Timeline) else self.instance

    @property
    def is_mispredicted(self) -> bool:
        return self.setting.actual_requests is not None

    @property
    def given(self) -> Instance | Timeline:
        """What a job gets, which for an instance is its forecast."""
        return self.instance if isinstance(self.instance, Timeline) else self.instance.forecast


def interval_method(cases: Sequence[Case]) -> str:
    """How to take an interval over these cases, once they are in the order of `time_of`."""
    return INDEPENDENT if cases[0].start_s is None else SERIAL


def time_of(case: Case) -> float:
    """The key that sorts a log's epochs by time, and leaves other cases as they are."""
    return case.start_s or 0


def of_files(
    files: Sequence[Path],
    options: dict[str, Any],
    contestants: Sequence[AgentSpec],
    episodes: int | None,
    seed: int,
) -> list[Case]:
    """Each file once. They need not share a network."""
    distinct(map(str, files), "the instance")
    if episodes not in (None, len(files)):
        say("Each instance file is played once, whatever --episodes says.")
    return [
        Case(str(file), Scenario(file, **options).instance(), seed + index, contestants)
        for index, file in enumerate(files)
    ]


def of_scenario(
    scenario: Scenario, contestants: Sequence[AgentSpec], episodes: int | None, seed: int
) -> list[Case]:
    """The instances of ``seed`` and the seeds after it. None is played twice."""
    if "timeline" in scenario.options and scenario.epochs:
        if episodes not in (None, 1):
            say("A log is one timeline, which is played once.")
        timeline = unseen_part(scenario.timeline(), {c.name: c.period for c in contestants})
        return [Case(demand_name(scenario.options["demand"]), timeline, seed, contestants)]
    if scenario.instances is None:
        seeds: Sequence[int] = range(seed, seed + (episodes or DEFAULT_EPISODES))
    else:
        seeds = range(seed, seed + len(scenario.instances))
    epochs = scenario.epochs
    if epochs:
        seeds = _unseen(seeds, epochs, contestants)
    if episodes and episodes > len(seeds):
        say(f"Each instance is played once, so there are {len(seeds)} episodes and not {episodes}.")
    return [
        Case(
            epoch_label(epochs[each % len(epochs)]) if epochs else str(each),
            problem_of(scenario, each),
            each,
            contestants,
            epochs[each % len(epochs)][0] if epochs else None,
        )
        for each in seeds[:episodes]
    ]


def _unseen(
    seeds: Sequence[int], epochs: list[tuple[float, float]], contestants: Sequence[AgentSpec]
) -> Sequence[int]:
    """Leave out the epochs that overlap the time that any policy was trained on."""
    for contestant in contestants:
        if not (period := contestant.period):
            continue
        seen = [start < period[1] and period[0] < stop for start, stop in epochs]
        seeds = [seed for seed in seeds if not seen[seed % len(epochs)]]
        if not seeds:
            raise InputError(
                f"{contestant.name} was trained on the time of every epoch. Use a later log."
            )
        if any(seen):
            say(
                f"{contestant.name} was trained on {sum(seen)} of the {len(epochs)} epochs, "
                "which are left out."
            )
    return seeds


def unseen_part(timeline: Timeline, periods: Mapping[str, Sequence[float] | None]) -> Timeline:
    """A log's timeline, whose history takes in all that any of the policies was trained on."""
    epoch_s = timeline.setting.epoch_s
    end = timeline.history + timeline.epochs
    for name, period in periods.items():
        if timeline.start_s is None or not period:
            continue
        first, last = ((time_s - timeline.start_s) / epoch_s for time_s in period)
        if first < end and (history := math.ceil(last - 1e-6 / epoch_s)) > timeline.history:
            if history >= end:
                raise InputError(f"{name} was trained up to the log's end. Use a later log.")
            say(
                f"{name} was trained on the first epochs, so --history is {history} for all agents."
            )
            timeline = cut_timeline(timeline, history)
    return timeline


def epoch_label(epoch: tuple[float, float]) -> str:
    """When an epoch begins, in ISO 8601."""
    return iso_time(epoch[0])
