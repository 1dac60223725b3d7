"""`compare`, `score`, `train` and `draw`, as they are called from Python."""

import gc
import multiprocessing
import re
import signal
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import pytest
from joblib.externals import loky

import cacheenv
from cacheenv import InputError, Scenario
from cacheenv.support.terminal import progress, say
from cacheenv_agents import Agent, solve
from cacheenv_train import compare, score, train
from cacheenv_train.runs.compiling import compile_ahead
from cacheenv_train.runs.jobs import run as run_job
from conftest import CASES, ID, SHORT_TIMELINE, needs_train, read_csv

QUICK = {"bound": False, "jobs": 1}
COPIES = 1


class Spread:
    def act(self, episode, rng):
        return [node < COPIES for node in range(len(episode.network.nodes))]


class Locked(Spread):
    def __init__(self):
        self.lock = threading.Lock()
        self.steps = 0

    def act(self, episode, rng):
        self.steps += 1
        return super().act(episode, rng)


def energies(results):
    return [row["energy_j"] for row in results.rows]


def without_times(text):
    return [line.split() for line in re.sub(r"[\d.]+ m?s\b|─", "", text).strip().splitlines()]


def test_compare_gives_the_commands_tables_and_rows(cli):
    out = cli(
        "compare --agents greedy,gsac --episodes 3 --seed 4 --requests 30 --jobs 1 --csv a"
    ).out
    results = compare(["greedy", "gsac"], episodes=3, seed=4, requests=30, jobs=1)
    assert without_times(str(results)) == without_times(out)
    results.to_csv("b")
    first, second = ([row | {"seconds": 0} for row in read_csv(name)] for name in "ab")
    assert first == second
    assert [list(row) for row in results.rows] == [list(row) for row in first]


def test_compare_takes_options_a_scenario_instances_files_and_timelines():
    scenario = Scenario(requests=30)
    instances = [scenario.instance(seed) for seed in (0, 1)]
    expected = [solve(each, "random", seed).energy_j for seed, each in enumerate(instances)]
    for arguments in (
        {"requests": 30, "episodes": 2},
        {"scenario": scenario, "episodes": 2},
        {"instances": scenario, "episodes": 2},
        {"instances": iter(instances)},
        {"instance": instances},
    ):
        assert energies(compare("random", **arguments, **QUICK)) == expected
    file = CASES / "triangle-unicast.json"
    assert compare("none", file, **QUICK).rows[0]["instance"] == str(file)
    timeline = Scenario(timeline=True, **SHORT_TIMELINE).timeline()
    assert energies(compare(["lru"], timeline, **QUICK)) == [solve(timeline, "lru").energy_j]


def test_a_dict_names_the_agents_and_those_names_stay_text():
    results = compare({"<b>$": Spread(), "gsac": "none"}, episodes=2, baseline="<b>$", **QUICK)
    assert [row["agent"] for row in results.rows] == ["<b>$", "gsac"] * 2
    assert results.rows[1]["gain"] == 1
    assert "<td>&lt;b&gt;$</td>" in results._repr_html_()
    assert "energy against <b>$" in repr(results)
    assert results.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_plot_has_the_means_of_the_rows():
    results = compare(["greedy"], episodes=3, requests=30, jobs=1)
    lengths = [axes.patches[0].get_width() for axes in results.plot().axes]
    gaps = [100 * row["gap"] for row in results.rows]
    assert lengths == pytest.approx([sum(energies(results)) / 3, sum(gaps) / 3])


def test_pandas_is_optional(monkeypatch):
    results = compare("none", episodes=2, **QUICK)
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "pandas", None)
        with pytest.raises(ImportError, match="pip install pandas"):
            results.to_pandas()
    pytest.importorskip("pandas")
    assert results.to_pandas()["energy_j"].tolist() == energies(results)


def test_an_agents_class_goes_on_seeing_its_globals(monkeypatch):
    agent = Spread()
    instance = Scenario().instance()
    found = []
    for copies in (1, 2):
        monkeypatch.setitem(globals(), "COPIES", copies)
        found += energies(compare(agent, instance, **QUICK))
        assert found[-1] == solve(instance, agent).energy_j
    assert found[0] != found[1]


def test_an_object_that_cannot_be_pickled_plays_here_with_a_note(capsys):
    agent = Locked()
    results = compare([agent], episodes=2, bound=False, jobs=2)
    assert "Locked cannot be pickled, so it plays in this process" in capsys.readouterr().err
    assert agent.steps == sum(len(Scenario().instance(seed).contents) for seed in (0, 1))
    assert energies(results) == energies(compare(Spread(), episodes=2, **QUICK))


def test_quiet_leaves_out_notes_but_no_failure(capsys):
    class Failing:
        def act(self, episode, rng):
            raise KeyError("boom")

    results = compare([Locked(), Failing()], episodes=1, quiet=True, **QUICK)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: Failing failed on instance 0: KeyError")
    assert [row["status"] for row in results.rows] == ["feasible", "failed"]
    results.plot()._repr_png_()
    say("again")
    assert capsys.readouterr().err == "again\n"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare([]), "there is no agent"),
        (lambda: compare([Spread(), Spread()]), "listed twice.*A dict gives"),
        (lambda: compare({1: "gsac"}), "name must be text"),
        (lambda: compare({"mine": Spread}), r"mine: Spread is a class"),
        (lambda: compare("gsac", episode=3), 'Did you mean "episodes"'),
        (lambda: compare("gsac", episodes=0), "episodes must be at least 1"),
        (lambda: compare("gsac", seed=2**64), "seed must be at most"),
        (lambda: compare("gsac", jobs=-1), "jobs must be at least 1"),
        (lambda: compare("gsac", baseline="greedy"), "unknown baseline"),
        (lambda: compare("gsac", []), "list of instances is empty"),
        (lambda: compare("gsac", Scenario(), mode="unicast"), "either scenario or mode"),
        (lambda: compare("gsac", Scenario().instance(), mode="unicast"), "fixes every"),
        (lambda: compare("gsac", 20), "instance"),
        (lambda: score({"learned": Spread()}), "column learned is the built-in"),
        (lambda: score(tasks=["unicast"]), 'Did you mean "unicast-v0"'),
        (lambda: score(tasks=3), "tasks must be a list"),
        (lambda: score(tasks=[]), "list of tasks is empty"),
        (lambda: train("p", step=5), 'Did you mean "steps"'),
        (lambda: train(Scenario()), "out must be a folder's path"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_score_leaves_out_the_tasks_that_an_agents_check_refuses():
    class Picky(Spread, Agent):
        def check(self, instance):
            if instance.mode == "unicast":
                raise InputError("multicast only.")

    results = score({"mine": Picky()}, ["multicast-v0", "unicast-v0"], quick=True, jobs=1)
    assert {row["task"] for row in results.rows} == {"multicast-v0"}
    assert "mine on unicast-v0: multicast only." in str(results)
    assert len(results.plot().axes[0].patches) == 6 + 5


@needs_train
@pytest.mark.filterwarnings("error:the PPO model plays")
def test_a_flat_model_is_told_which_tasks_fit_and_plays_those_in_a_worker(capsys):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make(ID), seed=0)
    tasks = ["unicast-v0", "service-v0", "delay-v0", "drift-v0"]
    results = score({"mine": model}, tasks, quick=True, jobs=1)
    for text in (capsys.readouterr().err, str(results)):
        assert "on service-v0: its flat observation has no part for fetches and service" in text
        assert "on delay-v0: its flat observation has an entry for each node and link of" in text
        assert "on drift-v0: its flat observation has no part for fetches." in text
    assert {(row["task"], row["error"]) for row in results.rows} == {("unicast-v0", "")}
    in_worker = compare([model], episodes=1, bound=False, jobs=2)
    assert "pickled" not in capsys.readouterr().err
    assert energies(in_worker) == [solve(Scenario().instance(), model).energy_j]


@needs_train
def test_a_training_run_is_an_agent_and_is_the_commands_run(cli):
    run = train("p", recipe="ppo", steps=10, validation=2, requests=20, quiet=True)
    done = cli("train --out p --recipe ppo --steps 10 --validation 2 --requests 20")
    assert "already holds this run" in done.err
    assert done.out.startswith(str(run))
    assert run.folder == Path("p")
    results = compare({"run": run, "folder": "p"}, episodes=1, **QUICK)
    assert energies(results) == [solve(Scenario().instance(), run).energy_j] * 2


def test_draw_gives_the_commands_picture(cli):
    instance = Scenario().instance()
    cli("render --agent greedy,none -o command.png")
    figure = cacheenv.draw(instance, solve(instance, "greedy"), solve(instance, "none"))
    assert figure._repr_png_() == Path("command.png").read_bytes()
    assert cacheenv.draw(instance).axes[0].get_title().startswith("no copies")
    with pytest.raises(InputError, match='"greedy" does not fit this instance'):
        cacheenv.draw(Scenario().instance(1), solve(instance, "greedy"))
    with pytest.raises(InputError, match="needs a Solution from solve"):
        cacheenv.draw(instance, "greedy")


def test_draw_shows_no_empty_caches_for_a_schedule_without_placements():
    timeline = Scenario(timeline=True, **SHORT_TIMELINE).timeline()
    *_, planned, reacted = cacheenv.draw(
        timeline, *(solve(timeline, a) for a in ("greedy", "lru"))
    ).axes
    assert planned.patches
    assert not reacted.patches
    assert "no placements" in reacted.texts[0].get_text()


def test_a_notebook_gets_one_bar_which_is_emptied_at_the_end(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data))
    kernel = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=True))
    monkeypatch.setitem(sys.modules, "IPython", kernel)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle)
    )
    monkeypatch.setenv("FORCE_COLOR", "1")  # As a kernel sets it.
    with progress("Solving", 1000) as advance:
        for _ in range(1000):
            advance()
    assert '<progress value="0" max="1000">' in shown[0]["text/html"]
    assert shown[-1] == {"text/plain": ""}
    assert capsys.readouterr() == ("", "")


def test_a_comparison_that_is_refused_leaves_no_worker_and_the_collector_on(monkeypatch):
    before = set(multiprocessing.active_children())
    started = set()

    def refuse(*_):
        started.update(set(multiprocessing.active_children()) - before)
        compile_ahead(["greedy"], on_timelines=False)
        raise InputError("too large")

    monkeypatch.setattr("cacheenv_train.runs.comparing.evaluate", refuse)
    with pytest.raises(InputError, match="too large"):
        compare(["greedy"], episodes=2, jobs=2)
    assert len(started) == 1
    assert not started & set(multiprocessing.active_children())
    assert gc.isenabled()


def test_ctrl_c_is_not_ignored_while_a_job_is_handed_out(monkeypatch):
    submit = loky.ProcessPoolExecutor.submit

    def interrupted(pool, function, *arguments):
        if function is run_job:
            signal.raise_signal(signal.SIGINT)
        return submit(pool, function, *arguments)

    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compare(["greedy"], episodes=2, jobs=2, bound=False)
    finally:
        signal.signal(signal.SIGINT, handler)
