"""A figure that is less than it looks says so."""

from pathlib import Path

import pytest

from cacheenv import Scenario
from cacheenv_agents import lower_bound
from conftest import CASES, read_csv


def test_a_bound_that_stopped_at_its_time_limit_says_so(cli):
    with pytest.warns(UserWarning, match="stopped at its time limit"):
        lower_bound(Scenario().instance(), 1e-6)
    assert "stopped" not in cli("bound").err
    assert "stopped at its time limit" in cli("bound --time-limit 1e-6").err
    words = "compare --agents greedy --episodes 2 --jobs 1 --csv r.csv"
    assert "stopped" not in cli(words).out
    assert "2 of the LP bounds stopped" in cli(words, "--time-limit", 1e-6).out
    assert {row["bound_stopped"] for row in read_csv("r.csv")} == {"True"}
    words = "sweep --agents greedy --requests 20,30 --runs 2 --jobs 1 --time-limit 1e-6 --out s"
    assert "Some bounds stopped" in cli(words).out
    assert {row["bounds_stopped"] for row in read_csv("s/results.csv")} == {"2"}


def test_a_gap_from_fewer_runs_comes_with_its_own_count(cli):
    mispredicted = Scenario(requests=30, accuracy=0.95)
    right = sum(mispredicted.instance(seed).actual_requests is None for seed in range(20))
    words = "--agents greedy --requests 30 --episodes 20 --jobs 1 --accuracy"
    assert f"The gaps cover only {right} of 20" in cli(f"compare {words} 0.95").out
    cli(f"sweep {words} 0.95,1 --out s")
    counts = [(row["runs"], row["gap_runs"]) for row in read_csv("s/results.csv")]
    assert counts == [("20", str(right)), ("20", "20")]
    assert f"(of {right} runs)" in Path("s/report.html").read_text(encoding="utf-8")


def test_an_agent_without_a_gap_has_no_exact_gap_and_no_upper_limit(cli):
    words = "sweep --timeline --epochs 2 --requests 5,6 --contents 4 --runs 2 --jobs 1 --out s"
    cli(words, "--agents", "lru,hindsight")
    for table in ("s/results.csv", "s/runs.csv"):
        exact = {(row["agent"], row["gap_is_exact"]) for row in read_csv(table)}
        assert exact == {("lru", ""), ("hindsight", "True")}
    report = Path("s/report.html").read_text(encoding="utf-8")
    assert report.count("<td>-</td><td>2</td><td>-</td>") == 2  # The gap, runs and unproved.


def test_late_requests_from_fewer_instances_come_with_their_count(cli):
    files = CASES / "extended" / "delay-unicast.json", CASES / "triangle-unicast.json"
    out = cli("compare --agents none --no-bound --jobs 1", *files).out
    assert "Late requests and delays cover only 1 of 2" in out
