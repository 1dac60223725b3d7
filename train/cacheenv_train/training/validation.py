"""Validation: the split of a scenario's data, and an agent's gap to the oracle on it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cacheenv import InputError, Instance, Scenario, Timeline
from cacheenv.engine.drawn import reserved_seed
from cacheenv.model.timeline import cut_timeline
from cacheenv.scenarios.scenario import sliced_scenario, with_timeline
from cacheenv.support.checks import located
from cacheenv.support.terminal import progress
from cacheenv_agents import lower_bound, solve

_ORACLE_S = 40.0  # The oracle's time limit for all validation instances together.
_ORACLE_EACH_S = 10.0  # The most for one of them.
_INSTANCES_PER_TIMELINE = 8  # A timeline has many epochs, so fewer are needed.


class Split(NamedTuple):
    """A scenario's data, split for training and for validation.

    Attributes:
        training: The scenario to learn from.
        validation: The instances or timelines on which the best policy is chosen.
        period: For a log, the start and the end of the part that both use, in Unix time.
    """

    training: Scenario
    validation: Sequence[Instance | Timeline]
    period: list[float] | None


def split(scenario: Scenario, count: int) -> Split:
    """Split a scenario into training data and up to ``count`` validation instances.

    Drawn demand validates on reserved seeds. Of a log's epochs the first 70% are used, and the last
    fifth of those validate. Instance files and a demand table serve for both.
    """
    if "timeline" in scenario.options:
        return _split_timelines(scenario, math.ceil(count / _INSTANCES_PER_TIMELINE))
    if scenario.instances is None:
        instances = [
            scenario.instance(reserved_seed("validation", index)) for index in range(count)
        ]
        return Split(scenario, instances, None)
    if scenario.epochs is None:
        return Split(scenario, list(scenario.instances[:count]), None)
    if len(scenario.epochs) < 2:
        raise InputError("the log has one epoch, which leaves none to compare on. Reduce epoch_s.")
    used = max(1, len(scenario.epochs) * 7 // 10)
    held_out = min(count, max(1, used // 5))
    start_s, _ = scenario.epochs[0]
    _, end_s = scenario.epochs[used - 1]
    return Split(
        sliced_scenario(scenario, 0, max(1, used - held_out)),
        list(scenario.instances[used - held_out : used]),
        [start_s, end_s],
    )


def _split_timelines(scenario: Scenario, count: int) -> Split:
    if scenario.epochs is None:
        timelines = [
            scenario.timeline(reserved_seed("validation", index)) for index in range(count)
        ]
        return Split(scenario, timelines, None)
    whole = scenario.timeline()
    if (used := whole.epochs * 7 // 10) < 2:
        raise InputError("training needs a log with three scored epochs or more. Reduce epoch_s.")
    stop = whole.history + used
    middle = stop - max(1, used // 5)
    with located("the part of the log that training may use"):
        training = cut_timeline(whole, whole.history, middle)
        validation = cut_timeline(whole, middle, stop)
    _, end_s = scenario.epochs[used - 1]
    return Split(with_timeline(scenario, training), [validation], [whole.start_s or 0, end_s])


def references_j(instances: Sequence[Instance | Timeline]) -> list[float]:
    """The costs that gaps are taken over: lower bounds, or the oracle's cost if mispredicted."""
    limit = min(_ORACLE_EACH_S, _ORACLE_S / len(instances))
    found = []
    with progress("Solving the validation instances", len(instances)) as advance:
        for instance in instances:
            found.append(_reference_j(instance, limit))
            advance()
    return found


def _reference_j(instance: Instance | Timeline, limit_s: float) -> float:
    if isinstance(instance, Timeline):
        return lower_bound(instance, limit_s)
    try:
        best = solve(instance, "optimal", time_limit=limit_s)
    except InputError:  # Too large for the ILP.
        return lower_bound(instance.forecast, limit_s)
    return best.bound_j or best.cost_j


def mean_gap(agent: object, instances: Sequence[Any], references: list[float]) -> float:
    """The mean over the instances of an agent's cost / the reference cost − 1."""
    costs = [solve(instance, agent, seed).cost_j for seed, instance in enumerate(instances)]
    return float(np.mean(np.divide(costs, references)) - 1)
