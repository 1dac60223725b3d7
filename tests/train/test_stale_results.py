"""A stored result is reused only while all that made it is unchanged."""

import shutil
from pathlib import Path

import pytest

import cacheenv_agents
from cacheenv_agents.learned.policy import load_policy
from cacheenv_train.runs import jobs, provenance, workers
from conftest import STORED, python, read_csv, write

SWEEP = "sweep --mode multicast,unicast --runs 3 --jobs 1 --no-bound --out s --agents"
MINE = """
import os
from pathlib import Path
from cacheenv_agents.baselines.greedy import Greedy

class FromAFile:
    def __init__(self):
        least = int(Path("least.txt").read_text())
        self.wants = lambda requests: requests >= least

    def act(self, episode, rng):
        action = episode.room & False
        action[episode.network.routers] = self.wants(episode.requests)
        return action

class FromTheEnvironment(FromAFile):
    def __init__(self):
        self.wants = lambda requests: requests >= int(os.environ["LEAST"])

def altered_built_in():
    agent = Greedy()
    agent.act = FromAFile().act
    return agent
"""


@pytest.mark.parametrize("agent", ["FromAFile", "FromTheEnvironment", "altered_built_in"])
def test_a_sweep_solves_a_users_agent_again_and_reuses_the_built_in_ones(cli, monkeypatch, agent):
    write("mine.py", MINE)

    def sweep(least):
        write("least.txt", least)
        monkeypatch.setenv("LEAST", least)
        said = cli(SWEEP, f"mine:{agent},none").err
        return said, max(float(row["gain"]) for row in read_csv("s/results.csv"))

    assert sweep("1")[1] > 1.1
    said, gain = sweep("1000")  # No content has so many requests, so the agent keeps nothing.
    assert gain == pytest.approx(1)
    assert "6 of 12" in said
    assert "Agents of your own play again" in said


def test_results_are_not_reused_after_a_library_is_upgraded(cli, monkeypatch):
    assert "highspy" in provenance.libraries()
    cli(SWEEP, "greedy")
    monkeypatch.setattr(provenance, "libraries", lambda: "numpy 99")
    assert "already stored" not in cli(SWEEP, "greedy").err


def test_results_of_other_settings_or_a_retrained_policy_are_not_reused(cli):
    shutil.copy(STORED / "value.npz", "p.npz")
    cli(SWEEP, name := "p.npz:transfer=true")
    assert "already stored" not in cli(SWEEP, name, "--storage-mb", 100).err
    policy = load_policy("p.npz")
    policy.arrays["out"] *= -1
    policy.save("p.npz")
    assert "already stored" not in cli(SWEEP, name).err


def test_an_edit_to_a_built_in_agent_makes_another_release(tmp_path):
    copy = tmp_path / "cacheenv_agents"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cacheenv_agents.__file__).parent, copy, ignore=ignored)
    code = "from cacheenv_train.runs.provenance import release; print(release(), end='')"
    assert python("-c", code, cwd=tmp_path) == provenance.release()
    greedy = copy / "baselines" / "greedy.py"
    write(greedy, greedy.read_text(encoding="utf-8") + "EDITED = 1")
    assert python("-c", code, cwd=tmp_path) != provenance.release()


def test_neither_agents_nor_bounds_are_reused_across_releases(cli, monkeypatch):
    words = SWEEP.replace("--no-bound", "")
    cli(words, "greedy")
    assert "12 of 12" in cli(words, "greedy").err
    for module in (provenance, workers):
        monkeypatch.setattr(module, "release", lambda: "9.9.9")
    assert "already stored" not in cli(words, "greedy").err


@pytest.mark.parametrize("stamp", [{}, {"release": "0.0.1"}])
def test_a_worker_of_another_release_adds_nothing_to_the_store(cli, monkeypatch, stamp):
    def cluster(given, address):
        for key, job in given.items():
            yield key, {k: v for k, v in jobs.run(job).items() if k != "release"} | stamp

    monkeypatch.setattr(workers, "on_cluster", cluster)
    assert "its worker runs" in cli(SWEEP, "greedy", "--scheduler", "mock", code=1).err
    assert "already stored" not in cli(SWEEP, "greedy").err
