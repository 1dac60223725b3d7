"""A schedule's origin traffic and peak storage, and the check of a schedule from a user's class."""

from dataclasses import replace

import pytest

from cacheenv import InputError, verify
from cacheenv_agents import record_events, solve
from cacheenv_agents.exact.hindsight import Hindsight
from cacheenv_agents.reactive.designs import Shield
from cacheenv_agents.solving import solve_with_events
from reacting import case

MB = 10**6


class Scripted:
    """The film is at c in epochs 0 and 1, and the clip at b in 1, and then at c in 3 and 4."""

    def __init__(self):
        film = {"film": ["c"]}
        clip = {"clip": ["c"]}
        self.placements = iter([film, film | {"clip": ["b"]}, {}, clip, clip, {}])

    def plan_epoch(self, past, rng):
        return next(self.placements)


@pytest.mark.parametrize("fetch_hops", [0, 15])
@pytest.mark.parametrize(("mode", "missed_mb"), [("unicast", 400), ("multicast", 250)])
def test_a_plans_origin_traffic_is_its_missed_flows_and_its_fetches(mode, missed_mb, fetch_hops):
    """The requests that miss: the clip's two in epoch 0, and the film's two in 2 and one in 5."""
    timeline = case(f"triangle-{mode}", fetch_hops=fetch_hops)
    schedule = solve(timeline, Scripted())
    assert schedule.origin_bytes == (missed_mb + 100 + 50 + 50) * MB
    assert schedule.peak_storage_bytes == {"a": 0, "b": 50 * MB, "c": 100 * MB}
    assert verify(timeline, schedule) == []


@pytest.mark.parametrize(
    ("origin_bytes", "peaks", "fault"),
    [
        (1, {}, "origin_bytes is stated as 600,000,001, but is 600,000,000"),
        (0, {"b": 1}, 'the peak_storage_bytes of "b" is stated as 1, but is 50,000,000'),
        (0, {"b": None}, 'peak_storage_bytes lacks node "b"'),
        (0, {"z": 0}, 'peak_storage_bytes has node "z", which is not in the network'),
    ],
)
def test_a_plans_wrong_traffic_or_peak_is_found_without_its_timeline(origin_bytes, peaks, fault):
    schedule = solve(case("triangle-unicast"), Scripted())
    assert verify(None, changed(schedule, origin_bytes, peaks)) == [fault]


@pytest.mark.parametrize(
    ("mode", "origin_bytes", "peaks", "fault"),
    [
        ("unicast", MB, {}, "the misses and fetches take at most"),
        ("unicast", -MB, {}, "the misses and fetches take at least"),
        ("multicast", -201 * MB, {}, "take at least 150,000,000"),
        ("multicast", 51 * MB, {}, "take at most 400,000,000"),
        ("unicast", 0, {"a": 1}, 'of "a" is stated as 1, but its storage is 0'),
        ("unicast", 0, {"b": 0, "c": 0}, "too low for the caching_j of an epoch"),
        ("unicast", 0, {"a": None}, 'lacks node "a"'),
    ],
)
def test_without_placements_the_other_figures_limit_traffic_and_peaks(
    mode, origin_bytes, peaks, fault
):
    timeline = case(f"triangle-{mode}")
    (found,) = verify(timeline, changed(solve(timeline, "shield"), origin_bytes, peaks))
    assert fault in found


def changed(schedule, more_origin_bytes, peaks):
    peaks = schedule.peak_storage_bytes | peaks
    return replace(
        schedule,
        origin_bytes=schedule.origin_bytes + more_origin_bytes,
        peak_storage_bytes={node: peak for node, peak in peaks.items() if peak is not None},
    )


def subclass(base, method, change):
    def changing(self, *arguments):
        return change(getattr(base, method)(self, *arguments))

    return type("Mine", (base,), {method: changing})()


OVERRIDES = [(Hindsight, "plan_timeline"), (Shield, "plan_timeline"), (Shield, "react")]


@pytest.mark.parametrize(("base", "method"), OVERRIDES)
def test_a_users_schedule_is_verified_and_loses_its_bound(base, method):
    def played(change):
        return solve(case("triangle-unicast"), subclass(base, method, change))

    claimed = played(lambda each: replace(each, status="optimal", bound_j=each.cost_j))
    assert (claimed.status, claimed.bound_j) == ("feasible", None)
    with pytest.raises(InputError, match="invalid schedule: energy_j is stated as 1,"):
        played(lambda each: replace(each, energy_j=1))
    with pytest.raises(InputError, match="must return a Schedule, not None"):
        played(lambda each: None)


def test_a_users_schedule_is_verified_when_its_events_are_drawn():
    agent = subclass(Shield, "react", lambda each: replace(each, energy_j=1))
    with pytest.raises(InputError, match="invalid schedule"):
        solve_with_events(case("triangle-unicast"), agent, 0, lambda events: None)


def test_an_invalid_schedule_leaves_no_events(tmp_path):
    agent = subclass(Shield, "react", lambda each: replace(each, energy_j=1))
    with pytest.raises(InputError, match="invalid schedule"):
        record_events(case("triangle-unicast"), agent, tmp_path / "e.jsonl")
    assert list(tmp_path.iterdir()) == []


def test_a_subclass_that_leaves_the_oracles_planning_alone_keeps_its_proof():
    assert solve(case("triangle-unicast"), type("Mine", (Hindsight,), {})()).status == "optimal"
