"""The agent ``adaptive``: its plans, its honesty, and that it beats its rivals."""

from dataclasses import replace

import numpy as np
import pytest

from cacheenv import InputError, Scenario
from cacheenv.engine.accounting import SUMS
from cacheenv.engine.timeline.schedules import schedule_of
from cacheenv_agents import make_agent, solve
from cacheenv_agents.reactive.adaptive.planning import plannable_epochs
from conftest import needs_shared, read_csv, write
from reacting import REAL_CASES, assert_no_foresight, case, odd, real_case, verified_events

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {"timeline": True, "epochs": 10}


class Fixed:
    """Plans the same copies in every epoch."""

    def __init__(self, placement):
        self.placement = placement

    def plan_epoch(self, past, rng):
        return self.placement


def one_content(folder, times, **options):
    """A timeline of requests for "film" at router 7. Its history is the first 10 s."""
    lines = "".join(f"{1_700_000_000 + time},film,7,10000000\n" for time in times)
    (folder / "log.csv").write_text("time,content,router,bytes\n" + lines)
    options |= {"timeline": True, "mode": "unicast", "log_end": 1_700_000_040}
    return Scenario(demand=folder / "log.csv", **options).timeline()


def test_a_planned_copy_is_filled_by_the_first_flow_that_wants_it_and_then_pinned(tmp_path):
    timeline = one_content(tmp_path, [0, 15, 38], alpha=1e-6)  # Nothing is worth its storage.
    agent = make_agent("adaptive", plan=Fixed({"film": ["7"]}))
    assert verified_events(timeline, agent, tmp_path)[1] == [
        (15, "miss", "film", ("7",)),
        (15, "keep", "film", "7"),
        (38, "hit", "film", ("7",)),
    ]
    _, unplanned = verified_events(timeline, "adaptive:plan=none", tmp_path)
    assert [kind for _, kind, *_ in unplanned] == ["miss", "miss"]


def test_a_planned_copy_is_fetched_ahead_where_that_costs_less_than_a_miss(tmp_path):
    timeline = one_content(tmp_path, [0, 15, 38], alpha=1e-6, fetch_hops=3)
    _, events = verified_events(
        timeline, make_agent("adaptive", plan=Fixed({"film": ["7"]})), tmp_path
    )
    assert events[:2] == [(10, "fetch", "film", "7"), (15, "hit", "film", ("7",))]


def test_a_copy_is_dropped_once_its_requests_have_stopped(tmp_path):
    timeline = one_content(tmp_path, [*np.arange(0, 15, 0.125), 39], alpha=1e-7)
    _, events = verified_events(timeline, "adaptive:plan=none", tmp_path)
    assert [kind for _, kind, *_ in events[:4]] == ["miss", "keep", "hit", "hit"]
    assert 14.875 < next(time for time, kind, *_ in events if kind == "drop") < 39


@pytest.mark.parametrize("plan", ["none", "learned", "greedy:window=2"])
def test_no_decision_depends_on_a_later_request_whatever_the_plan(plan, tmp_path):
    for seed in range(12, 20):
        assert_no_foresight(odd(seed), f"adaptive:plan={plan}", tmp_path, seed)


def test_leaving_out_harmful_plans_depends_on_earlier_epochs_alone(tmp_path):
    timeline = Scenario(**SMALL, mode="unicast", drift=0.3, contents=30).timeline(5)
    assert plannable_epochs(timeline) == timeline.epochs
    assert (
        solve(timeline, "adaptive").cost_j < 0.97 * solve(timeline, "adaptive:plan=learned").cost_j
    )
    cut = timeline.first_request[-5]
    other = replace(timeline, content=np.append(timeline.content[:cut], timeline.content[cut:] * 0))
    until_s = timeline.time_s[cut - 1]
    ours, theirs = (
        [event for event in verified_events(each, "adaptive", tmp_path)[1] if event[0] <= until_s]
        for each in (timeline, other)
    )
    assert len(ours) > 1000
    assert ours == theirs


def test_nothing_is_planned_for_a_large_or_an_open_catalogue():
    assert plannable_epochs(Scenario(**SMALL).timeline()) == 10
    assert plannable_epochs(Scenario(**SMALL, contents=400, requests=30).timeline()) == 0
    assert plannable_epochs(Scenario(**SMALL, contents=600, requests=9000).timeline()) == 0


@pytest.mark.parametrize("name", ["small-unicast-limited", "small-multicast-limited"])
def test_its_events_are_valid_under_a_delay_limit_and_service_rates(name, tmp_path):
    for agent in ("adaptive:plan=none", "adaptive:plan=priced"):
        schedule, _ = verified_events(case(name, fetch_hops=2), agent, tmp_path)
        assert schedule.fetching_j > 0


@pytest.mark.parametrize("mode", ["unicast", "multicast"])
@pytest.mark.parametrize(
    "additions", [{}, {"fetch_hops": 5, "service_flows": 25, "max_delay_ms": 3}]
)
def test_it_is_no_worse_than_learned_on_drawn_timelines(mode, additions):
    scenario = Scenario(**SMALL, mode=mode, **additions)
    timelines = [scenario.timeline(seed) for seed in range(500, 502)]
    ours, theirs = (
        sum(solve(t, name).cost_j for t in timelines) for name in ("adaptive", "learned")
    )
    assert ours <= theirs


@needs_shared
@pytest.mark.parametrize("name", REAL_CASES)
def test_it_beats_tuned_and_no_cache_on_a_real_log(name, tmp_path):
    timeline = real_case(name)
    schedule, _ = verified_events(timeline, "adaptive", tmp_path)
    assert schedule.gain > max(solve(timeline, "tuned").gain, 1)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("hindsight", "places once an epoch"),
        ("lru", "places once an epoch"),
        ("pricd", 'plan: unknown agent "pricd"'),
        (3, "needs a method"),
    ],
)
def test_a_plan_that_is_no_planner_is_refused(plan, message):
    with pytest.raises(InputError, match=message):
        make_agent("adaptive", plan=plan)


def test_a_sweep_plays_a_users_plan_again_and_tells_built_in_plans_apart(cli):
    plans = ["mine.py:Mine", "greedy:window=1", "greedy:window=4"]
    agents = ",".join(f"adaptive:plan={plan}" for plan in plans)

    def costs(placement):
        write("mine.py", f"class Mine:\n    def plan_epoch(self, past, rng): return {placement}\n")
        cli("sweep --timeline --epochs 3,4 --runs 1 --jobs 1 --no-bound --out s --agents", agents)
        return [row["energy_j"] for row in read_csv("s/results.csv")]

    first = costs("{}")
    second = costs("{past.epoch(0).contents[0]: ['1', '2', '3']}")
    assert len(set(first)) == 6
    assert [a == b for a, b in zip(first, second, strict=True)] == [False, True, True] * 2


def test_a_pause_after_the_first_request_does_not_teach_that_requests_never_repeat(tmp_path):
    timeline = one_content(tmp_path, [0, 9, 12, 21, 30, 39], alpha=1e-9)
    assert solve(timeline, "adaptive:plan=none").hit_ratio == 3 / 4


@pytest.mark.parametrize("seed", [54, 108])
def test_the_evictions_for_a_flow_follow_that_flow(seed, tmp_path):
    assert_no_foresight(odd(seed), "adaptive:plan=none", tmp_path, seed)


def test_an_epoch_with_a_request_may_cost_nothing(tmp_path):
    timeline = one_content(tmp_path, [0, 20], fetch_hops=0)
    sums = np.zeros(timeline.epochs, SUMS)
    sums[["requests", "flows", "bytes", "uncached_byte_hops"]] = 1, 1, 10**7, 15 * 10**7
    sums["sent_byte_hops"][1:] = 15 * 10**7
    schedule = schedule_of(timeline, sums, np.zeros(10, int))
    assert schedule.by_epoch["transmission_j"][0] == 0
    assert schedule.gain == pytest.approx(timeline.epochs / (timeline.epochs - 1))
