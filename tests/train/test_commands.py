import json
import re
from pathlib import Path

import pytest
import typer

import cacheenv
from cacheenv import Scenario
from cacheenv_agents import lower_bound, solve
from cacheenv_agents.exact import optimal
from cacheenv_train import extras
from cacheenv_train.cli import app
from conftest import CASES, SAMPLES, python, read_csv, write


def test_imports_and_help_load_nothing_heavy():
    code = """if True:
        import contextlib, sys
        from cacheenv_train.cli import main
        for words in (["--help"], ["compare", "--help"], ["--version"]):
            with contextlib.suppress(SystemExit):
                main(words)
        print([m for m in "numba torch pulp highspy matplotlib scipy".split() if m in sys.modules])
    """
    assert python("-c", code).endswith(f"cacheenv {cacheenv.__version__}\n[]\n")


OWN = """
class Mine:
    def __init__(self, fails_at=0):
        self.fails_at, self.calls = fails_at, 0

    def act(self, episode, rng):
        self.calls += 1
        if episode.steps_left == self.fails_at:
            raise KeyError("boom")
        return episode.room & (rng.random(len(episode.room)) < 3 / self.calls)
"""


def test_generate_solve_and_verify(cli):
    cli("generate --seed 3 --mode unicast --storage-mb 256 -o i.json")
    assert cacheenv.load_instance("i.json") == Scenario(mode="unicast", storage_mb=256).instance(3)
    solution = json.loads(cli("solve i.json --agent greedy").out)
    assert solution == solve("i.json", "greedy").to_dict()
    assert "is valid" in cli("verify i.json", write("s.json", json.dumps(solution))).out
    write("s.json", json.dumps(solution | {"energy_j": 1}))
    assert "energy_j is stated as 1" in cli("verify i.json s.json", code=1).out
    assert float(cli("bound i.json").out) == pytest.approx(lower_bound("i.json"))


def test_solve_writes_what_to_store_where(cli):
    cli("solve --agent optimal --table plan.csv -o s.json", CASES / "triangle-unicast.json")
    assert [list(row.values()) for row in read_csv("plan.csv")] == [
        ["b", "clip", "50", "2", "a; b"],
        ["c", "film", "100", "3", "a"],
    ]


def test_compare_plays_each_seed_and_measures_gaps_against_the_optimum(cli):
    out = cli(
        "compare --agents greedy,gsac,optimal --episodes 3 --seed 5 --requests 40 --jobs 1 --csv "
        "r.csv"
    ).out
    rows = read_csv("r.csv")
    assert len(rows) == 9
    for row in rows:
        seed = int(row["instance"])
        instance = Scenario(requests=40).instance(seed)
        energy_j = solve(instance, row["agent"], seed).energy_j
        assert float(row["energy_j"]) == energy_j
        assert float(row["gap"]) == pytest.approx(
            energy_j / solve(instance, "optimal").energy_j - 1, abs=1e-9
        )
    assert {row["instance"] for row in rows} == {"5", "6", "7"}
    assert "proved: 3, left unproved: 0" in out
    assert "energy against gsac" in out
    assert "≤" not in out


def test_unproved_gaps_are_shown_as_upper_limits(cli):
    out = cli(
        "compare --agents greedy,optimal --time-limit 0.2 --jobs 1", CASES / "scarce-unicast.json"
    ).out
    assert "proved: 0, left unproved: 1" in out
    assert out.count("≤") == 3


def test_compare_falls_back_to_the_lp_bound(cli, monkeypatch):
    monkeypatch.setattr(optimal, "MOST_ROUTES", 10)
    result = cli("compare --agents greedy,optimal --episodes 1 --jobs 1 --csv r.csv")
    (row,) = read_csv("r.csv")
    assert "too large for the ILP" in result.err
    assert float(row["bound_j"]) == pytest.approx(lower_bound(Scenario().instance()))
    assert "LP bound" in result.out


def test_a_timelines_bound_is_called_lagrangian(cli):
    result = cli("compare --timeline --contents 9 --epochs 3 --agents greedy --episodes 1 --jobs 1")
    assert "taken over the Lagrangian bound" in " ".join(result.out.split())


def test_mispredicted_demand_has_no_gap_and_the_papers_gain(cli):
    cli("compare --agents greedy --jobs 1 --csv r.csv", path := CASES / "mispredicted-unicast.json")
    (row,) = read_csv("r.csv")
    forecast_j = solve(cacheenv.load_instance(path).forecast, "none").energy_j
    assert row["gap"] == ""
    assert [float(row[name]) for name in ("gain", "published_gain")] == pytest.approx(
        [2964 / 1818.8, forecast_j / 1818.8]
    )


def test_results_do_not_depend_on_the_workers_even_for_an_agent_with_state(cli):
    write("mine.py", OWN)
    for jobs in (1, 2):
        cli(
            f"compare --agents mine:Mine,gsac,learned --episodes 4 --no-bound --jobs {jobs} "
            f"--csv {jobs}.csv"
        )
    one, two = ([row | {"seconds": 0} for row in read_csv(f"{jobs}.csv")] for jobs in (1, 2))
    assert one == two


def test_an_agent_that_raises_is_reported_and_the_rest_go_on(cli):
    write("mine.py", OWN)
    result = cli(
        "compare --agents mine:Mine:fails_at=17,greedy --requests 30 --episodes 8 --jobs 1 --csv "
        "r.csv",
        code=1,
    )
    assert re.search(r"KeyError: 'boom' \(in (act|mine.py), line 9\)", result.err)
    assert "its means cover only" in result.out
    statuses = {(row["agent"][:4], row["status"]) for row in read_csv("r.csv")}
    assert statuses == {("mine", "failed"), ("mine", "feasible"), ("gree", "feasible")}


def test_compare_plays_each_epoch_once(cli):
    result = cli(
        "compare --agents greedy --episodes 50 --epoch-s 3600 --alpha 6e-12 --jobs 1 --csv r.csv "
        "--demand",
        SAMPLES / "access.log",
    )
    assert [row["instance"] for row in read_csv("r.csv")] == [
        f"2026-03-01T{hour}:00:00Z" for hour in (10, 11, 13)
    ]
    assert "3 episodes and not 50" in result.err


def test_inspect_and_topologies(cli):
    out = cli(
        "inspect --epoch-s 3600 --alpha 6.25e-12 --topology",
        SAMPLES / "map.gml",
        "--demand",
        SAMPLES / "access.log",
    ).out
    for fact in (
        "3, of 2.5 to 10,000 Mbps",
        "3 of 3600 s",
        "4.5 hops",
        "Self-loops left out: 1",
        "Read 8 records. 5 are",
    ):
        assert fact in out
    assert cli("topologies germany50").out.split()[3:] == ["sndlib/germany50", "50", "88"]


def test_names_stay_text(cli):
    name = "=[b]$x^$<b>\x1b"
    write("map.csv", f"source,target\n{name},b\n")
    write("demand.csv", f"content,router,requests,size_mb\n{name},{name},9,1\n")
    files = "--topology map.csv --demand demand.csv"
    assert "=[b]$x^$<b>\\x1b" in cli(f"inspect {files}").out
    cli(f"solve {files} --table plan.csv")
    assert read_csv("plan.csv")[0]["node"] == f"'{name}"
    cli(f"render {files} -o p.svg")
    assert "=[b]$x^$&lt;b&gt;" in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare --storge-mb 3", "--storage-mb"),
        ("compare --agents gredy", 'Did you mean "greedy"'),
        ("compare --agents gsac,gsac", "listed twice"),
        ("compare --link-mbps -3", "--link-mbps must be at least 0"),
        ("compare --time-limit 0", "--time-limit must be above 0"),
        ("compare --csv nowhere/r.csv", "does not exist"),
        ("compare missing.json", "missing.json: there is no such file"),
        ("solve -o s --table s", "already writes that file"),
        ("render -o x.bmp", ".png, .svg or .gif"),
        ("reproduce requets", 'Did you mean "requests"'),
        ("sweep --requests 20", "needs a list"),
        ("redraw .", "no finished study"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, words, message):
    result = cli(words, code=2)
    assert message in result.err
    assert result.err.count("Error") == 1
    assert result.out == ""


def test_too_many_paths_are_refused_once_and_not_by_each_job(cli, monkeypatch):
    monkeypatch.setattr("cacheenv.support.limits.PATH_HOPS", 10)
    # No other test has this network, whose paths would then be found already.
    result = cli("compare --agents greedy,none --k-paths 17 --episodes 2 --jobs 1", code=2)
    assert result.err.count("over the limit of 10") == 1


def test_train_without_its_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    assert 'pip install ".[train]"' in cli("train --out p", code=2).err
    assert not Path("p").exists()


def test_two_agents_files_of_one_name_stay_two_agents(cli):
    for folder, bit in (("v1", 0), ("v2", 1)):
        Path(folder).mkdir()
        write(f"{folder}/agent.py", f"class A:\n def act(self, episode, rng): return [{bit}] * 10")
    cli("compare --agents v1/agent.py:A,v2/agent.py:A --episodes 1 --no-bound --csv r.csv")
    assert [float(row["hit_ratio"]) > 0 for row in read_csv("r.csv")] == [False, True]


def test_a_folder_hidden_by_a_built_in_name_is_warned_of(cli):
    Path("greedy").mkdir()
    Path("greedy/policy.npz").touch()
    assert "write ./greedy" in cli("solve --agent greedy").err


DYING = """
import os

class Dying:
    def act(self, episode, rng):
        if episode.instance.requests.sum() == 13:
            os._exit(1)
        return episode.room
"""


def test_a_worker_that_dies_costs_only_its_own_row(cli):
    write("dying.py", DYING)
    for requests in (12, 13, 14):
        cacheenv.save_instance(Scenario(requests=requests).instance(), f"{requests}.json")
    words = "--agents greedy,dying:Dying --no-bound --jobs 2"
    result = cli(f"compare 12.json 13.json 14.json {words} --csv r.csv", code=1)
    assert "dying:Dying failed on instance 13.json: its worker process died" in result.err
    assert [row["status"] == "failed" for row in read_csv("r.csv")] == [0, 0, 0, 1, 0, 0]
    cli(f"sweep --requests 13,14 --runs 1 {words} --out s", code=1)
    assert [row["failed"] for row in read_csv("s/results.csv")] == ["0", "1", "0", "0"]


@pytest.mark.parametrize("name", (COMMANDS := typer.main.get_command(app).commands))
def test_a_commands_help_has_plain_types_and_an_example_that_parses(cli, name):
    text = cli(name, "--help").out
    assert not re.search(r"<=|<\w+|\[\[|\[default", text)
    assert all(flag in text for p in COMMANDS[name].params for flag in p.opts if "-" in flag)
    command, shown_name, *words = text.split("Example:\n")[1].splitlines()[0].split()
    assert (command, shown_name) == ("cacheenv", name)
    COMMANDS[name].make_context(name, words)


def test_help_groups_the_options(cli):
    groups = re.split(r"\n\n(?=\S)", cli("compare --help").out)
    assert max(group.count("\n  -") for group in groups) <= 8
    assert any(group.startswith("Network:") and "--storage-mb" in group for group in groups)


def test_quiet_leaves_out_the_notes_and_keeps_the_warnings(cli):
    words = (
        "compare --agents none --no-bound --jobs 1 --late-hops 3 --topology",
        SAMPLES / "map.gml",
    )
    assert "Self-loops left out" in cli(*words).err
    done = cli(*words, "--quiet")
    assert done.err == "Warning: late_hops has no effect, since no max_delay_ms is set.\n"
    assert "energy (J)" in done.out


def test_a_sweep_prints_its_energies_and_its_report_has_them(cli):
    out = cli("sweep --requests 20,40 --agents greedy --runs 2 --no-bound --jobs 1 --out s").out
    report = Path("s/report.html").read_text(encoding="utf-8")
    for row in read_csv("s/results.csv"):
        energy = f"{float(row['energy_j']):.2f} ± {float(row['energy_j_ci']):.2f}"
        assert re.search(rf"{row['requests']} +greedy +{energy}", out)
        assert f"<td>{energy}</td>" in report
