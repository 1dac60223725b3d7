"""No command writes over a file that it reads."""

import compileall
import os
import shutil
import sys
from pathlib import Path

import pytest

from cacheenv_train.runs import outputs, workers
from conftest import CASES, STORED, needs_train, read_csv, write

LOG = "time,url,bytes,node\n" + "".join(f"{1_700_000_000 + s},/a,1000000,7\n" for s in range(60))
MAP = "source,target\na,b\nb,c\n"
TIMELINE = "--timeline --demand"
SWEEP = "sweep --storage-mb 1,2 --agents greedy --runs 1 --no-bound --jobs 1 --out out"
AGENT = """
from pathlib import Path
import helper

class Mine:
    def __init__(self):
        Path("early.txt").read_text()

    def act(self, episode, rng):
        try:
            Path("late.txt").read_text()
        except Exception:
            pass
        return episode.room
"""


def files():
    found = (path for path in Path().rglob("*") if "__pycache__" not in path.parts)
    return {path: path.read_bytes() for path in found if path.is_file()}


@pytest.fixture
def refused(cli):
    """Checks that a command is refused, and leaves every file as it was."""

    def check(words, message="reads that file, and would write over it"):
        before = files()
        done = cli(words, code=2)
        assert message in done.err
        assert done.out == ""
        assert files() == before

    return check


@pytest.mark.parametrize(
    "words",
    [
        f"solve {TIMELINE} log.csv --agent greedy --table log.csv",
        f"solve {TIMELINE} log.csv --agent greedy --next --held log.csv --table log.csv",
        f"solve {TIMELINE} l*.csv --agent greedy -o log.csv",
        f"compare {TIMELINE} log.csv --agents lru --no-bound --jobs 1 --csv p/../log.csv",
        "generate --topology map.csv -o map.csv",
        "render --topology map.svg -o map.svg",
        "solve i.json -o i.json",
        "compare i.json --agents greedy --jobs 1 --csv i.json",
        "solve --agent p -o p/policy.npz",
        "solve --agent p -o p/checkpoint.npz",
        "score --agents p/policy.npz --quick --jobs 1 --csv p/policy.npz",
    ],
)
def test_an_output_that_is_an_input_is_refused_before_any_agent_plays(refused, monkeypatch, words):
    write("log.csv", LOG)
    write("map.csv", MAP)
    write("map.svg", MAP)
    shutil.copy(CASES / "triangle-unicast.json", "i.json")
    shutil.copytree(STORED / "killed-run", "p")
    monkeypatch.setattr(workers, "run", None)
    monkeypatch.setattr("cacheenv_agents.solve", None)
    refused(words)


@pytest.mark.skipif(os.name != "posix", reason="makes links")
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_is_the_file_that_it_leads_to(refused, link):
    link(write("log.csv", LOG), "link.csv")
    refused(f"solve {TIMELINE} log.csv --table link.csv")
    refused(f"solve {TIMELINE} link.csv --table log.csv")
    refused("solve -o log.csv --table link.csv", "already writes that file")


def test_two_outputs_may_not_be_one_new_file(refused):
    Path("d").mkdir()
    refused("solve -o new --table d/../new", "already writes that file")


def test_a_log_on_standard_input_is_an_input(refused, monkeypatch):
    with write("log.csv", LOG).open() as log:
        monkeypatch.setattr(sys, "stdin", log)
        refused(f"solve {TIMELINE} - --agent greedy --table log.csv")


@pytest.mark.parametrize(
    ("output", "jobs"),
    [("mine.py", 1), ("helper.py", 1), ("early.txt", 1), ("late.txt", 1), ("late.txt", 2)],
)
def test_an_agents_modules_and_files_are_inputs(refused, output, jobs):
    write("mine.py", AGENT)
    for name in ("helper.py", "early.txt", "late.txt"):
        write(name, "1")
    compileall.compile_dir(Path.cwd(), quiet=1)  # Then an import opens no source.
    refused(f"compare --agents mine:Mine --episodes 1 --no-bound --jobs {jobs} --csv {output}")


@pytest.mark.parametrize(
    "name",
    ["results.csv", "runs.csv", "study.json", "store.jsonl", "report.html", "figure-topology.png"],
)
def test_a_sweep_keeps_an_input_that_lies_in_its_folder(refused, name):
    Path("out").mkdir()
    write(f"out/{name}", LOG)
    refused(f"{SWEEP} --demand out/{name}")


@needs_train
@pytest.mark.parametrize("name", ["policy.npz", "learning-curve.png", "tensorboard/old/log.csv"])
def test_training_keeps_an_input_that_lies_in_its_folder(refused, name):
    Path("out/tensorboard/old").mkdir(parents=True)
    write(f"out/{name}", LOG)
    refused(f"train --out out --overwrite --steps 1 --demand out/{name}")


def test_a_file_with_the_inode_of_a_replaced_output_may_be_read(tmp_path):
    with outputs.guarding():
        outputs.reserve(output := write(tmp_path / "output", "old"))
        other = output.rename(tmp_path / "other")
        write(output, "new")
        assert other.read_text() == "old"


def test_a_sweep_may_run_again_beside_its_input(cli):
    Path("out").mkdir()
    write("out/log.csv", LOG)
    cli(SWEEP, "--demand", "out/log.csv")
    assert "2 of 2" in cli(SWEEP, "--demand", "out/log.csv").err


def test_the_next_plan_may_replace_the_plan_that_is_held(cli):
    write("log.csv", LOG)
    write("plan.csv", "node,content\n7,/old\n")
    cli(f"solve {TIMELINE} log.csv --agent greedy --next --held plan.csv --table plan.csv")
    assert {row["content"]: row["action"] for row in read_csv("plan.csv")} == {
        "/old": "drop",
        "/a": "fetch",
    }
