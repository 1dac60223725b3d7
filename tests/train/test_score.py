import math
import re

import gymnasium as gym
import numpy as np
import pytest

from cacheenv import InputError, Scenario, task_names
from cacheenv.scenarios.scenario import problem_of
from cacheenv.scenarios.tasks import TASKS
from cacheenv_agents import lower_bound, solve
from cacheenv_train.runs.statistics import Estimate
from cacheenv_train.runs.workers import Workers
from cacheenv_train.scoring.problems import problems_of, short_digest
from cacheenv_train.scoring.references import BUILT_IN, derive, shipped
from cacheenv_train.scoring.table import overall
from conftest import ID, ROOT, STORED, TIMELINE_ID, read_csv, write

QUICK = "score --quick --jobs 1"


@pytest.mark.parametrize("task", task_names())
def test_a_sample_of_the_shipped_references_is_derived_again(task):
    """After a change to an agent: ``python -m cacheenv_train.scoring.references``."""
    stored = shipped()[task]
    problems = problems_of(task)
    assert [short_digest(each) for each in problems] == stored["mark"]
    assert all(np.all(np.divide(stored[name], stored["bound_j"]) > 1 - 1e-9) for name in BUILT_IN)
    count = 2 if all(stored["proved"][:2]) else 1
    again = derive(problems[:count], Workers(1))
    for name in BUILT_IN:  # Another processor may round a network's outputs, and tip a choice.
        assert again[name] == pytest.approx(
            stored[name][:count], rel=0.03 if name in ("learned", "rl") else 1e-6
        )
    exact = all(again["proved"]) and all(stored["proved"][:count])  # Else the clock has a say.
    assert again["bound_j"] == pytest.approx(stored["bound_j"][:count], rel=1e-6 if exact else 0.03)


def test_a_task_keeps_its_tests():
    for line in (STORED / "tasks.txt").read_text(encoding="utf-8").splitlines():
        task, count, first, last = line.split()
        marks = shipped()[task]["mark"]
        assert (len(marks), marks[0], marks[-1]) == (int(count), first, last)


def test_the_bound_for_users_who_move_is_that_of_their_actual_requests():
    (problem,) = problems_of("mobility-v0", 1)
    stored = shipped()["mobility-v0"]
    assert solve(problem, "optimal").cost_j > 1.1 * stored["bound_j"][0]
    assert stored["bound_j"][0] != pytest.approx(lower_bound(problem.forecast), rel=0.005)


@pytest.mark.parametrize("task", task_names())
def test_a_task_makes_its_environment_whose_seeds_are_not_the_tests(task):
    env = gym.make(TIMELINE_ID if TASKS[task].options.get("timeline") else ID, task=task)
    assert env.reset(seed=0)[0] in env.observation_space
    scenario = env.unwrapped.scenario
    plain = Scenario(**TASKS[task].options)
    assert (
        problem_of(scenario, 0)
        == problem_of(plain, 0)
        == problem_of(Scenario(**scenario.options), 0)
    )
    assert not {short_digest(problem_of(scenario, seed)) for seed in range(20)} & {
        *shipped()[task]["mark"]
    }


def test_a_task_refuses_other_options_and_the_wrong_environment(cli):
    with pytest.raises(InputError, match="leave out storage_mb"):
        gym.make(ID, task="unicast-v0", storage_mb=100)
    with pytest.raises(InputError, match='Did you mean "unicast-v0"'):
        gym.make(ID, task="unicast")
    for name, task in ((ID, "drift-v0"), (TIMELINE_ID, "unicast-v0")):
        with pytest.raises(InputError, match="plays the tasks and scenarios with timeline=True"):
            gym.make(name, task=task)
    assert "takes one task" in cli("sweep --task unicast-v0,scarce-v0", code=2).err


def test_the_flag_task_stands_for_its_options(cli):
    assert (
        cli("generate --task scarce-v0").out
        == cli("generate --mode unicast --storage-mb 200 --link-mbps 150").out
    )
    assert "--mode unicast --storage-mb 200 --link-mbps 150" in cli("tasks").out
    out = cli("compare --task drift-v0 --agents lru --episodes 1 --no-bound --jobs 1").out
    assert "1 unicast timeline" in out
    cli("sweep --task drift-v0 --window 1,2 --agents lru --runs 1 --no-bound --jobs 1 --out s")
    assert {row["mode"] for row in read_csv("s/results.csv")} == {"unicast"}


def test_the_score_is_a_geometric_mean():
    score = overall({"a": Estimate(0.0, 0.03), "b": Estimate(3.0, 0.16)})
    assert score == pytest.approx((1.0, 2 * math.hypot(0.03, 0.04) / 2))


def test_a_users_agent_that_plays_as_greedy_gets_its_shipped_score(cli):
    write(
        "mine.py",
        "from cacheenv_agents.baselines.greedy import Greedy\nclass Agent(Greedy): pass\n",
    )
    lines = cli(QUICK, "--agents", "mine:Agent", "--csv", "rows.csv").out.splitlines()
    rows = [re.findall(r"[\d.]+ ± [\d.]+", line) for line in lines if line.count("±") == 6]
    assert len(rows) == len(task_names()) + 1
    assert all(row[0] == row[-1] != row[1] for row in rows)
    assert (
        sum(line.startswith("mine:Agent") and line.rstrip().endswith("worse") for line in lines)
        == 2
    )
    row = next(row for row in read_csv("rows.csv") if row["task"] == "mobility-v0")
    stored = shipped()["mobility-v0"]
    assert float(row["gap"]) == pytest.approx(stored["greedy"][0] / stored["bound_j"][0] - 1)


def test_an_agent_that_fails_or_cannot_play_a_task_gets_no_score(cli):
    write(
        "mine.py",
        "class Agent:\n"
        "    def __init__(self, task): self.task = task\n"
        "    def act(self, episode, rng):\n"
        "        return episode.room / (self.task == 'multicast-v0' or None)\n",
    )
    agents = f"mine:Agent:task={{task}},{STORED / 'perceptron.npz'}"
    done = cli(
        QUICK, "--tasks", "multicast-v0,delay-v0", "--agents", agents, "--csv", "r.csv", code=1
    )
    assert {row["gap_is_exact"] for row in read_csv("r.csv") if row["error"]} == {""}
    assert re.search(r"these 2 +- +- +[\d.]+ ±", done.out)
    assert re.search(r"multicast-v0( ≤)?( +[\d.]+ ± [\d.]+){6}", done.out)
    assert "on delay-v0: it failed" in done.out
    assert "on delay-v0: the policy was trained for another network" in done.out
    assert "sees an epoch's requests" in cli(QUICK, "--agents", "hindsight", code=2).err


def test_instances_that_differ_from_the_references_are_refused(cli, monkeypatch):
    monkeypatch.setitem(
        TASKS, "multicast-v0", TASKS["multicast-v0"]._replace(options={"requests": 99})
    )
    assert "not those that its bounds were made for" in cli(QUICK, code=2).err


def test_the_manual_has_the_shipped_table(cli):
    manual = (ROOT / "docs" / "tasks.md").read_text(encoding="utf-8").replace("**", "")
    rows = [re.findall(r"[\d.]+ ± [\d.]+", line) for line in cli("score").out.splitlines()]
    assert sum(" | ".join(row) in manual for row in rows if row) == len(task_names()) + 1
