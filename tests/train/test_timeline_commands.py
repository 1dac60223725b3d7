from pathlib import Path

import numpy as np
import pytest

from cacheenv import Scenario
from cacheenv.model.timeline import cut_timeline
from cacheenv_agents import solve
from conftest import SHORT_TIMELINE, TIMELINE_ID, TIMELINES, needs_train, read_csv, write

SHORT = "--timeline " + " ".join(f"--{name} {value}" for name, value in SHORT_TIMELINE.items())
TRIANGLE = "--timeline", "--mode", "unicast", "--topology", TIMELINES / "triangle-map.json"
TRIANGLE += "--demand", TIMELINES / "triangle.csv"


def test_compare_takes_gaps_over_hindsight_and_gives_none_to_lru(cli):
    agents = "greedy:window=1,greedy:window=4,optimal,lru,hindsight"
    out = cli(f"compare --jobs 1 --csv r.csv --agents {agents}", *TRIANGLE).out
    assert "1 unicast timeline of 6 scored epochs" in out
    one, four, optimal, lru, _ = read_csv("r.csv")
    assert [float(row["gap"]) for row in (one, four)] == pytest.approx(
        [496 / 274 - 1, 298 / 274 - 1]
    )
    assert (float(lru["cost_j"]), lru["gap"], lru["bound_j"]) == (pytest.approx(446), "", "")
    assert (float(optimal["bound_j"]), optimal["unproved"]) == (pytest.approx(274), "False")


def test_compare_uses_a_quick_bound_or_says_why_there_is_none(cli):
    cli(f"compare {SHORT} --episodes 2 --jobs 2 --csv r.csv")
    rows = read_csv("r.csv")
    assert [row["agent"] for row in rows] == ["adaptive", "learned", "priced", "tuned", "lru"] * 2
    assert [float(row["gap"] or 0) > 0 for row in rows] == [False, True, True, False, False] * 2
    out = cli(
        "compare --timeline --epochs 900 --requests 1 --episodes 1 --agents lru,hindsight"
    ).out
    assert "hindsight: left out" in out
    assert "There are no gaps" in out


def test_a_sweep_over_the_window_is_stored_and_redrawn(cli):
    sweep = (
        "sweep --timeline --contents 9 --epochs 3 --window 1,4 --runs 2 --jobs 1 --out s --agents"
    )
    cli(sweep, "greedy,greedy:window=4")
    energy = {(row["window"], row["agent"]): row["energy_j"] for row in read_csv("s/results.csv")}
    assert energy["1", "greedy"] != energy["4", "greedy"] == energy["1", "greedy:window=4"]
    assert "already stored" in cli(sweep, "greedy").err
    assert "report.html" in cli("redraw s").out


def test_solve_writes_a_schedule_that_verifies_and_a_table_of_changes(cli):
    cli("solve --agent greedy:window=1 -o s.json --table t.csv", *TRIANGLE)
    assert "is valid: 496 J" in cli("verify s.json").out
    assert "is valid" in cli("verify s.json", *TRIANGLE).out
    assert "not the timeline's" in cli("verify s.json --fetch-hops 1", *TRIANGLE, code=1).out
    film = [(r["epoch"], r["action"]) for r in read_csv("t.csv") if r["content"] == "film"]
    assert film == [("0", "fetch"), ("1", "keep"), ("2", "drop"), ("3", "fetch"), ("4", "drop")]
    assert read_csv("t.csv")[0]["start"] == "2023-11-14T22:13:30Z"
    cli("solve --agent lru -o lru.json", *TRIANGLE)
    assert "no placements to check" in cli("verify lru.json").out
    assert "no table" in cli("solve --agent lru --table t.csv", *TRIANGLE, code=2).err


def test_a_baseline_gives_a_difference_on_a_single_log(cli):
    command = "compare --jobs 1 --agents hindsight,lru"
    out = cli(f"{command} --baseline lru", *TRIANGLE).out
    assert "energy against lru (%)" in out
    assert ["hindsight", "-38.57"] in map(str.split, out.splitlines())  # 274 J against 446 J.
    assert "against" not in cli(command, *TRIANGLE).out


def test_the_next_plan_starts_from_what_is_held(cli):
    def changes(*more):
        lines = cli("solve --next --agent greedy:window=1", *TRIANGLE, *more).out.splitlines()
        return [line.split(",", 2)[2] for line in lines[1:]]

    assert changes() == ["drop,b,clip,50", "fetch,c,film,100"]
    write("held.csv", "Node;Content\nc;film\nb;'=old\n")
    assert changes("--held", "held.csv") == ["drop,b,'=old,", "keep,c,film,100"]
    cli("solve --agent greedy:window=1 --table t.csv", *TRIANGLE)
    assert changes("--held", "t.csv") == changes()
    write("held.csv", "node,content\nc,film\nd,clip\n")
    error = cli("solve --next --held held.csv", *TRIANGLE, code=2).err
    assert 'held.csv: row 3: unknown node "d"' in error
    assert "cannot plan the next" in cli("solve --next --agent lru", *TRIANGLE, code=2).err
    assert "needs --timeline" in cli("solve --next", code=2).err


def test_a_plan_from_empty_caches_fetches_all_and_says_what_it_expects(cli):
    command = "solve --next --agent greedy:window=1"
    done = cli(command, "--empty", *TRIANGLE)
    assert [line.split(",", 2)[2] for line in done.out.splitlines()[1:]] == ["fetch,c,film,100"]
    assert "fetch 1 copy (100 MB), keep 0 copies (0 MB)" in done.err
    # The copy costs 20 J, its fetch 60 J and the one request's hop 4 J. A miss would cost 60 J.
    assert "takes 84 J, of which 60 J are for its fetches, against 60 J without" in done.err
    assert "at a hit ratio of 1.000" in done.err
    write("held.csv", "node,content\nc,film\n")
    assert "takes 24 J, of which 0 J" in cli(command, "--held", "held.csv", *TRIANGLE).err
    assert "in place of" in cli(command, "--empty", "--held", "held.csv", *TRIANGLE, code=2).err


def test_a_drop_has_the_held_size_of_a_content_that_the_log_lacks(cli):
    write("held.csv", "node,content,size_mb\nb,old,2.5\nb,older,\nb,clip,1\n")
    done = cli("solve --next --agent greedy:window=1 --held held.csv", *TRIANGLE)
    assert "drop,b,old,2.5" in done.out
    assert "drop 3 copies (52.5 MB, and 1 of unknown size)" in done.err


def test_bound_inspect_and_render_take_timelines(cli):
    assert 270 < float(cli("bound", *TRIANGLE).out) <= 274
    assert "2 empty epochs" in cli("inspect", *TRIANGLE).out
    cli("render -o t.svg --agent hindsight,lru", *TRIANGLE)
    picture = Path("t.svg").read_text(encoding="utf-8")
    assert all(
        text in picture for text in ("hindsight: 274.0 J", "lru: 446.0 J", "fetching", "film")
    )
    assert all(text in picture for text in (">caching<", ">transmission<", "UTC", ">22:14<"))
    assert ".png or .svg" in cli("render -o t.gif --timeline", code=2).err
    assert "no file of its own" in cli("generate --timeline", code=2).err


@needs_train
def test_a_policy_trained_on_a_log_and_its_rivals_are_scored_on_the_later_epochs(cli):
    lines = (
        f"{1767225600 + 3600 * hour},c{n},/f{n * hour % 7},{1000 + n}"
        for hour in range(11)
        for n in range(20)
    )
    write("log.csv", "time,client,url,bytes\n" + "\n".join(lines))
    log = "--timeline --demand log.csv --epoch-s 3600 --alpha 6e-12"
    cli(f"train --out p --steps 7000 {log}")
    done = cli(f"compare --agents p,lru --jobs 1 --csv r.csv {log}")
    assert "--history is 8" in done.err
    later = Scenario(
        timeline=True, demand="log.csv", epoch_s=3600, alpha=6e-12, history=8
    ).timeline()
    assert [float(row["cost_j"]) for row in read_csv("r.csv")] == pytest.approx(
        [solve(later, agent).cost_j for agent in ("p", "lru")]
    )
    with pytest.warns(UserWarning, match="trained on some of the scored epochs"):
        solve(cut_timeline(later, 7), "p")
    assert "trained on timelines" in cli("solve --agent p:transfer=true", code=2).err


@needs_train
@pytest.mark.parametrize("mode", ["multicast", "unicast"])
def test_a_little_training_improves_the_forecast_of_unseen_timelines(mode):
    from cacheenv_agents.learned.forecast.features import POOLED_ESTIMATE_12, ForecastInputs
    from cacheenv_agents.learned.forecast.network import forecast
    from cacheenv_train.training.forecast_learner import ForecastLearner, _examples

    scenario = Scenario(timeline=True, mode=mode)
    rng = np.random.default_rng(0)
    learner = ForecastLearner(scenario, True, rng)
    examples = zip(*_examples(scenario.timeline(), 1, rng), strict=True)
    features, estimates, came, _ = map(np.concatenate, examples)

    def error():
        seen = ForecastInputs(features, estimates, estimates)
        flows = forecast(learner.average, seen, mode == "multicast", np).flows
        return np.mean((flows - came)[:, 1] ** 2 / (1 + estimates[:, POOLED_ESTIMATE_12]))

    before = error()
    for number in range(12):
        learner.learn_round(number / 24, 3000)
    assert error() < 0.95 * before


@needs_train
def test_with_users_who_move_the_default_recipe_hedges_and_beats_the_oracle(cli):
    cli("train --out p --mobility 0.3 --mode unicast --steps 15000 --validation 1")
    instances = [Scenario(mobility=0.3, mode="unicast").instance(seed) for seed in range(30)]
    policy, trusting = (
        sum(solve(each, agent).cost_j for each in instances)
        for agent in ("p", "planner:effort=0.05")
    )
    assert policy < 0.93 * trusting


@needs_train
@pytest.mark.parametrize("recipe", ["ppo", "candidates-ppo"])
def test_a_policy_plays_through_solve_as_in_the_environment_and_at_its_own_window(recipe):
    import gymnasium as gym

    from cacheenv import CandidateActions
    from cacheenv_agents.learned.policy import Policy
    from cacheenv_train.training.sb3_learner import Sb3Learner

    scenario = Scenario(timeline=True, **SHORT_TIMELINE)
    learner = Sb3Learner(recipe, scenario, 0)
    learner.learn_round(0, 1)
    model, arrays = learner.export()
    about = {
        "model": model,
        "modes": ["multicast"],
        "network": None,
        "period": None,
        "training": {},
    }
    env = gym.make(TIMELINE_ID, scenario=scenario)
    env = CandidateActions(env) if learner.candidates else env
    (observation, info) = env.reset(seed=1)
    ended = False
    while not ended:
        masks = {"action_masks": env.action_masks()} if learner.candidates else {}
        seen = learner.envs.normalize_obs(observation)
        observation, _, ended, _, info = env.step(
            learner.model.predict(seen, deterministic=True, **masks)[0]
        )
    other_window = Scenario(timeline=True, **SHORT_TIMELINE | {"window": 1}).timeline(1)
    assert solve(other_window, Policy(about, arrays)).cost_j == pytest.approx(info["cost_j"])
