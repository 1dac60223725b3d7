import errno
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cacheenv import Scenario
from cacheenv_agents import solve
from cacheenv_train.runs import workers
from conftest import COMMAND, STORED, read_csv, wait_for, write

SWEEP = "sweep --requests 20,40 --agents greedy,gsac --runs 3 --jobs 1 --no-bound --out s"
SLOW = """
import time

class Slow:
    def act(self, episode, rng):
        time.sleep(0.01)
        return rng.random(len(episode.room)) < 0.2
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals to process groups")


def energies(folder):
    return [
        (row["agent"], row["instance"], row["energy_j"]) for row in read_csv(f"{folder}/runs.csv")
    ]


def stored(folder):
    path = Path(folder, "store.jsonl")
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


def test_a_sweep_gives_means_figures_and_a_report_that_stands_alone(cli):
    cli(SWEEP, "--mode", "multicast,unicast")
    rows = read_csv("s/results.csv")
    assert len(rows) == 8
    for row in rows:
        scenario = Scenario(mode=row["mode"], requests=int(row["requests"]))
        gains = [solve(scenario.instance(seed), row["agent"], seed).gain for seed in range(3)]
        assert float(row["gain"]) == pytest.approx(np.mean(gains))
    report = Path("s/report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{10})', report) == ["data:image"]


def test_reproduce_sets_our_results_beside_the_papers_and_solves_each_forecast_once(cli):
    out = cli(
        "reproduce topology accuracy --runs 1 --time-limit 0.3 --agents learned --jobs 1 --out p"
    ).out
    rows = {
        (r["experiment"], r["mode"], r["topology"], r["accuracy"], r["agent"]): r
        for r in read_csv("p/results.csv")
    }
    assert (len(rows), stored("p")) == ((6 + 22) * 6, 6 * 6)
    assert rows["topology", "unicast", "mesh", "1.0", "gsac-published"]["paper_gain"] == "9.13"
    assert rows["topology", "unicast", "mesh", "1.0", "gsac"]["paper_gain"] == ""
    row = rows["accuracy", "unicast", "original", "0.5", "greedy"]
    instance = Scenario(mode="unicast", accuracy=0.5).instance(0)
    published_gain = solve(instance.forecast, "none").energy_j / solve(instance, "greedy").energy_j
    assert float(row["published_gain"]) == pytest.approx(published_gain)
    assert "of 24 points" in out
    assert "differ from the paper" in Path("p/report.html").read_text(encoding="utf-8")


def test_every_published_point_is_in_an_experiment(cli):
    cli("reproduce --runs 1 --optimal-runs 0 --jobs 1 --out p")
    assert sum(bool(row["paper_gain"]) for row in read_csv("p/results.csv")) == 304 * 3 // 4
    assert len(list(Path("p").glob("figure-*.png"))) == 5


def test_a_second_run_and_a_redraw_solve_nothing(cli, monkeypatch):
    cli(SWEEP)
    before = Path("s/results.csv").read_bytes()
    monkeypatch.setattr(workers, "run", None)
    assert "12 of 12 results are already stored" in cli(SWEEP).err
    assert Path("s/results.csv").read_bytes() == before
    Path("s/figure-sweep.png").unlink()
    cli("redraw s")
    assert Path("s/figure-sweep.png").exists()


def test_a_full_disk_loses_nothing(cli, monkeypatch):
    cli(SWEEP.replace("--out s", "--out whole"))
    opened = Path.open

    def filling(path, mode="r", *arguments, **settings):
        if mode == "ab" and stored("s") == 5:
            with opened(path, mode) as file:
                file.write(b'{"key": "cut sh')
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *arguments, **settings)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", filling)
        assert "No space left on device. Make room" in cli(SWEEP, code=1).err
    assert "5 of 12 results are already stored" in cli(SWEEP).err
    assert "12 of 12" in cli(SWEEP).err
    assert energies("s") == energies("whole")


def start(words):
    """A command in its own process group, which hears Ctrl-C even if this process does not."""
    return subprocess.Popen(
        [*COMMAND, *words.split()],
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


@posix_only
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_an_interrupted_sweep_leaves_no_worker_and_goes_on_to_the_same_energies(cli, stop):
    write("slow.py", SLOW)
    words = "sweep --requests 20,40 --agents slow:Slow,gsac --runs 8 --no-bound --jobs 2 --out"
    process = start(f"{words} s")
    wait_for(lambda: stored("s") >= 4)
    os.killpg(process.pid, signal.SIGINT) if stop == "ctrl-c" else process.kill()
    # The workers share this pipe, so it closes only when the last of them has gone.
    _, errors = process.communicate(timeout=60)
    assert process.returncode == (130 if stop == "ctrl-c" else -signal.SIGKILL)
    assert "Traceback" not in errors
    assert stored("s") < 16
    assert "already stored" in cli(words, "s", "--jobs", 1).err
    cli(words, "whole", "--jobs", 1)
    assert energies("s") == energies("whole")


@posix_only
def test_ctrl_c_ends_a_solve(cli):
    write("stuck.py", STUCK)
    process = start("solve --agent stuck:Stuck -o s.json")
    wait_for(Path("solving").exists)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert not Path("s.json").exists()


STUCK = """
import pathlib, highspy
from cacheenv import Scenario
from cacheenv_agents import solve

class Stuck:
    def plan(self, instance, rng):
        run = highspy.Highs.run
        def announce(model):
            if model.getLp().integrality_:
                pathlib.Path("solving").touch()
            return run(model)
        highspy.Highs.run = announce
        hard = Scenario(preset="table2", mode="unicast", requests=600, link_mbps=300)
        return solve(hard.instance(), "optimal", time_limit=3000)
"""


@posix_only
def test_a_cluster_that_loses_a_worker_gives_the_energies_of_a_local_run(cli, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    write("slow.py", SLOW)
    shutil.copy(STORED / "value.npz", "p.npz")
    words = "sweep --requests 20,40 --agents slow:Slow,p.npz,optimal --runs 8 --out"
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=0,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **loopback,
    ) as cluster:
        address = cluster.scheduler_address
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        # In folders of their own, the workers can see neither the agent's file nor the policy.
        processes = [
            subprocess.Popen(
                worker, cwd=tmp_path_factory.mktemp("worker"), stderr=subprocess.DEVNULL
            )
            for _ in range(2)
        ]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            processes.append(client := start(f"{words} cluster --scheduler {address}"))
            wait_for(lambda: stored("cluster") >= 6 or client.poll() is not None)
            processes[0].kill()
            assert stored("cluster") < 32
            _, errors = client.communicate(timeout=300)
            assert client.returncode == 0, errors
        finally:
            for process in processes:
                process.kill()
                process.wait()
    cli(words, "local", "--jobs", 1)
    assert energies("cluster") == energies("local")
