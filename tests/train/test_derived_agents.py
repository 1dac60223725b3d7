"""An agent is treated by what it is and what it is given, whatever its name."""

import re
import shutil
from pathlib import Path

import pytest

from cacheenv_agents.learned.policy import load_policy
from conftest import STORED, read_csv, write

MINE = """
from dataclasses import replace
from cacheenv_agents.reactive.designs import Lfu
from cacheenv_agents.exact.hindsight import Hindsight
from cacheenv_agents.exact.optimal import Optimal
from cacheenv_agents.learned.policy import Policy, load_policy

class Counting(Lfu): pass
class Seeing(Hindsight): pass
class Exact(Optimal): pass

def quick():
    return Optimal(time_limit=3)

class Claiming(Hindsight):
    def plan_timeline(self, timeline, rng):
        schedule = super().plan_timeline(timeline, rng)
        return replace(schedule, bound_j=2 * schedule.cost_j)

class Trained(Policy):
    def __init__(self):
        policy = load_policy("p.npz")
        super().__init__(policy.about, policy.arrays, transfer=True)

class Periodic:
    period = 5

    def act(self, episode, rng):
        return episode.room
"""
SWEEP = "sweep --requests 5,6 --runs 1 --jobs 1 --time-limit 7 --out s --agents"
TIMELINE = "--timeline --epochs 2 --contents 4"
START = 1_700_000_000


@pytest.fixture(autouse=True)
def _agents(cli):
    write("mine.py", MINE)


@pytest.mark.parametrize("agent", ["Counting", "Seeing", "Lfu"])
def test_an_agent_that_sees_the_requests_gets_no_score(cli, agent):
    done = cli(f"score --agents mine:{agent} --tasks drift-v0 --quick --jobs 1", code=2)
    assert "sees an epoch's requests" in done.err


@pytest.mark.parametrize(
    ("words", "limit_s"),
    [
        ("mine:Exact", 7),
        ("mine:Optimal", 7),
        ("mine:quick", 3),
        ("optimal:time_limit=60", 60),
        (f"mine:Seeing {TIMELINE}", 7),
        (f"hindsight {TIMELINE}", 7),
    ],
)
def test_an_oracle_under_any_name_proves_optima_within_the_limit_that_is_reported(
    cli, words, limit_s
):
    assert "Optima left unproved: 0 of 2" in cli(f"{SWEEP} {words}").out
    assert {row["gap_is_exact"] for row in read_csv("s/results.csv")} == {"True"}
    assert f"HiGHS, at most {limit_s} s" in Path("s/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("agent", ["optimal", "mine:Claiming"])
def test_an_agent_that_proves_nothing_about_a_timeline_is_not_its_oracle(cli, agent):
    assert "Optima" not in cli(f"{SWEEP} {agent} {TIMELINE}").out
    for row in read_csv("s/results.csv"):
        assert (row["oracle"], row["gap_is_exact"]) == ("False", "False")
        assert float(row["gap"]) >= 0
    assert "Oracle: none" in Path("s/report.html").read_text(encoding="utf-8")


def test_an_oracle_with_a_wrong_option_is_not_left_out_as_too_large(cli):
    done = cli("compare --agents greedy,optimal:window=2 --episodes 1 --jobs 1", code=2)
    assert "window is an option for timelines" in done.err


def test_only_a_policy_has_a_period_of_training_which_is_never_scored(cli):
    write("log.csv", "time,url,bytes\n" + "".join(f"{START + s},/a,1000\n" for s in range(60)))
    policy = load_policy(STORED / "value.npz")
    policy.about["period"] = [START, START + 40]
    policy.save("p.npz")
    cli("compare --demand log.csv --agents mine:Trained --no-bound --jobs 1 --csv r.csv")
    assert len(read_csv("r.csv")) == 2
    cli("solve --timeline --demand log.csv --agent mine:Periodic")


def test_a_policy_that_cannot_play_a_task_has_no_figure_whatever_its_name(cli):
    shutil.copy(STORED / "perceptron.npz", "bound_j")
    out = cli("score --quick --jobs 1 --tasks multicast-v0,delay-v0 --agents bound_j").out
    assert re.search(r"delay-v0( ≤)? +- ", out)
