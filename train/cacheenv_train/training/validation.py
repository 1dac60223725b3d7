"""The instances that choose the best policy, and what GSAC and the oracle make of them."""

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

_ORACLE_S = 40.0  # Shared by all instances.
_EPISODES_PER_TIMELINE = 8  # A timeline has many epochs, so fewer are needed.


class Split(NamedTuple):
    """``period`` is the span of a log that training and validation use, in Unix time."""

    training: Scenario
    validation: Sequence[Instance | Timeline]
    period: list[float] | None


def split(scenario: Scenario, count: int) -> Split:
    """What to learn from, and up to ``count`` instances to validate on.

    Of a log's epochs the first 70% are used, and the last fifth of those validate. Given
    instances, and a demand table, serve for both.
    """
    if "timeline" in scenario.options:
        return _split_in_time(scenario, -(-count // _EPISODES_PER_TIMELINE))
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
    held = min(count, max(1, used // 5))
    period = [scenario.epochs[0][0], scenario.epochs[used - 1][1]]
    return Split(
        sliced_scenario(scenario, 0, max(1, used - held)),
        list(scenario.instances[used - held : used]),
        period,
    )


def _split_in_time(scenario: Scenario, count: int) -> Split:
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
    return Split(
        with_timeline(scenario, training),
        [validation],
        [whole.start_s or 0, scenario.epochs[used - 1][1]],
    )


def references_j(instances: Sequence[Instance | Timeline]) -> list[float]:
    """Each instance's lower bound, or the oracle's own cost where demand is mispredicted."""
    limit = min(10.0, _ORACLE_S / len(instances))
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
    """An agent's mean cost over the references, less 1."""
    costs = [solve(instance, agent, seed).cost_j for seed, instance in enumerate(instances)]
    return float(np.mean(np.divide(costs, references)) - 1)
