"""Planning from a log that is still being written, and refusing one that is too large."""

import tracemalloc
import warnings
from datetime import UTC, datetime

import pytest

from cacheenv import InputError, Scenario
from cacheenv.support import limits
from cacheenv_agents import plan_next, solve
from cacheenv_agents.exact import optimal
from conftest import write

HOUR = 1_699_999_200  # 2023-11-14T22:00:00Z
HOURLY = {"epoch_s": 3600, "preset": "hardware"}
UNFINISHED = "the last epoch is unfinished"


def log_of(path, rows):
    return write(path, "time,url,bytes,node\n" + "".join(f"{t},{c},{s},7\n" for t, c, s in rows))


def timeline_of(log, **options):
    return Scenario(timeline=True, mode="unicast", demand=log, **options).timeline()


def steady_log(path, extra):
    """Four hours with a request every 3 s, for 40 contents in turn, and ``extra`` more requests."""
    return log_of(path, [(HOUR + 3 * n, f"/c{n % 40}", 10**6) for n in range(4800 + extra)])


@pytest.mark.parametrize("agent", ["priced:window=1", "learned"])
def test_a_log_that_ends_just_after_an_epoch_began_keeps_the_steady_contents(tmp_path, agent):
    with pytest.warns(UserWarning, match=f"{UNFINISHED}.* 2023-11-15T02:00:12Z, 0% into"):
        live = timeline_of(steady_log(tmp_path / "log.csv", 5), **HOURLY)
    assert (live.epochs, live.end_s) == (4, 4 * 3600 + 12)
    assert len(plan_next(live, agent)[1]) == 40


def test_the_next_plan_learns_from_whole_epochs_that_end_with_the_log(tmp_path):
    class Watcher:
        def plan_epoch(self, past, rng):
            self.requests = [past.epoch(n).requests.sum() for n in range(past.epochs)]
            return {}

    with pytest.warns(UserWarning, match=UNFINISHED):
        plan_next(timeline_of(steady_log(tmp_path / "log.csv", 300), **HOURLY), agent := Watcher())
    assert agent.requests == [1200] * 4


@pytest.mark.parametrize(
    "end", ["2023-11-15T03:00:00Z", HOUR + 5 * 3600, datetime(2023, 11, 15, 3, tzinfo=UTC)]
)
def test_a_last_epoch_that_is_stated_to_be_whole_counts_as_quiet(tmp_path, end):
    with warnings.catch_warnings(action="error"):
        quiet = timeline_of(steady_log(tmp_path / "log.csv", 5), log_end=end, **HOURLY)
    assert (quiet.epochs, quiet.end_s) == (4, None)
    assert len(plan_next(quiet, "priced:window=1")[1]) == 5


def test_a_stated_end_adds_the_quiet_epochs_before_it(tmp_path):
    log = steady_log(tmp_path / "log.csv", 0)
    with pytest.warns(UserWarning, match="50% into"):
        timeline = timeline_of(log, log_end="2023-11-15T04:30:00Z", **HOURLY)
    assert (timeline.epochs, timeline.end_s) == (6, 6.5 * 3600)
    with pytest.raises(InputError, match="but the log has a request at 2023-11-15T01:59:57Z"):
        timeline_of(log, log_end="2023-11-15T01:00:00Z", **HOURLY)
    with pytest.raises(InputError, match='log_end: the time "soon"'):
        timeline_of(log, log_end="soon", **HOURLY)


def test_an_unfinished_epoch_is_warned_of_only_where_it_is_played(tmp_path):
    live = steady_log(tmp_path / "live.csv", 300)
    with pytest.warns(UserWarning, match=UNFINISHED):
        Scenario(demand=live, **HOURLY)
    with warnings.catch_warnings(action="error"):
        assert timeline_of(live, epochs=3, **HOURLY).end_s is None
        assert timeline_of(steady_log(tmp_path / "whole.csv", 0), **HOURLY).end_s is None


def test_the_command_names_the_epoch_that_it_plans_for(cli, tmp_path):
    steady_log(tmp_path / "log.csv", 5)
    log = "--timeline --demand log.csv --epoch-s 3600 --preset hardware --agent greedy"
    said = cli(f"solve {log} --next").err
    assert "for the epoch from 2023-11-15T03:00:00Z to 2023-11-15T04:00:00Z" in said
    assert "counted back from the log's end, at 2023-11-15T02:00:12Z" in said
    assert "Warning" not in said
    assert UNFINISHED in cli(f"solve {log}").err


def test_a_held_copy_that_no_longer_fits_is_dropped_least_requested_first(tmp_path):
    class Keeper:
        def plan_epoch(self, past, rng):
            return past.held

    rows = [(HOUR + s / 2, *[("/a", 501_000), ("/b", 500_000)][s % 3 > 0]) for s in range(80)]
    timeline = timeline_of(log_of(tmp_path / "log.csv", rows), storage_mb=1)
    held = {"/a": ("7", "8"), "/b": ("7",)}
    with pytest.warns(UserWarning, match="no longer fit.* least requested 1 of them"):
        assert plan_next(timeline, Keeper(), held=held) == (held, {"/a": ("8",), "/b": ("7",)})


class NeverAsked:
    def act(self, episode, rng):
        pytest.fail("the agent was set to work on a timeline that is refused later")


def growing_log(path):
    """One content, then two epochs with 30 others each, and then one more."""
    rows = [(HOUR + 10 + 10 * (n % 2), f"x{n}", 100) for n in range(60)]
    return log_of(path, [(HOUR, "first", 100), *rows, (HOUR + 39, "last", 100)])


def test_a_window_over_the_limit_is_refused_before_any_epoch_is_played(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DEMAND_CELLS", 60 * 4)
    timeline = timeline_of(growing_log(tmp_path / "log.csv"))
    for play in (solve, plan_next):
        with pytest.raises(InputError, match=r"largest window of 8 epochs: 24[48] request counts"):
            play(timeline, NeverAsked())
    assert solve(timeline, "none", window=2).gain == pytest.approx(1)  # 60 are within the limit.


def test_a_window_with_too_many_routes_is_refused_before_any_is_solved(tmp_path, monkeypatch):
    timeline = timeline_of(growing_log(tmp_path / "log.csv"), k_paths=1)
    monkeypatch.setattr(optimal, "MOST_ROUTES", 600)
    monkeypatch.setattr(optimal.Optimal, "plan", NeverAsked.act)
    with pytest.raises(InputError, match="largest window of 8 epochs: 610 ILP routes"):
        solve(timeline, "optimal")


def test_an_epoch_over_the_limit_is_refused_before_its_memory_is_taken(tmp_path):
    star = write(
        tmp_path / "star.csv", "source,target\n" + "".join(f"0,{n + 1}\n" for n in range(1000))
    )
    rows = [(HOUR, "first", 100), *((HOUR + 19.99, f"x{n}", 100) for n in range(50_001))]
    log = log_of(tmp_path / "log.csv", rows)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over the limit"):
            timeline_of(log, topology=star, router_count=1000, k_paths=1).instance(0)
        assert tracemalloc.get_traced_memory()[1] < 100e6  # The counts would take 400 MB.
    finally:
        tracemalloc.stop()
