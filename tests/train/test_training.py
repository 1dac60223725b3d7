import re
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import cacheenv
from cacheenv import CandidateActions, InputError, Scenario
from cacheenv.scenarios.tasks import TASKS
from cacheenv_agents import solve
from cacheenv_agents.learned.policy import Policy, load_policy
from cacheenv_train.scoring.problems import problems_of
from cacheenv_train.training.recipes import RECIPES
from conftest import CASES, ROOT, STORED, needs_train, python, read_csv, write

pytestmark = needs_train
SHORT = "train --out p --validation 2 --requests 30 --steps"


def test_the_default_recipe_soon_beats_gsac_on_unseen_seeds(cli):
    cli("train --out p --mode unicast --steps 30000 --validation 4")
    instances = [Scenario(mode="unicast").instance(seed) for seed in range(20)]
    policy, gsac = (
        sum(solve(each, agent).energy_j for each in instances) for agent in ("p", "gsac")
    )
    assert policy < 0.95 * gsac
    assert Path("p/learning-curve.png").stat().st_size > 5000
    assert any(Path("p/tensorboard").iterdir())


@pytest.mark.parametrize("recipe", [name for name in RECIPES if name not in ("value", "rl")])
def test_an_exported_policy_acts_as_stable_baselines_does_and_never_saw_a_seeded_instance(recipe):
    from cacheenv_train.training.sb3_learner import Sb3Learner
    from cacheenv_train.training.scorer_learner import ScorerLearner

    learner = (ScorerLearner if recipe == "candidates-ppo" else Sb3Learner)(recipe, Scenario(), 0)
    assert min(learner.envs.unwrapped._seeds) >= 2**64
    learner.learn_round(0, 2048)
    model, arrays = learner.export()
    about = {
        "model": model,
        "modes": ["multicast"],
        "network": None,
        "period": None,
        "training": {},
    }
    env = gym.make("EnergyCache-v0")
    if model["candidates"]:
        env = CandidateActions(env, model["candidates"], model.get("prices", False))
    (observation, info) = env.reset(seed=1)
    terminated = False
    while not terminated:
        masks = (
            {"action_masks": env.get_wrapper_attr("action_masks")()}
            if recipe.endswith("-ppo")
            else {}
        )
        action, _ = learner.model.predict(
            learner.envs.normalize_obs(observation), deterministic=True, **masks
        )
        observation, _, terminated, _, info = env.step(action)
    assert solve(Scenario().instance(1), Policy(about, arrays)).energy_j == pytest.approx(
        info["energy_j"]
    )


@pytest.mark.parametrize(
    "recipe", ["value", "rl", "maskable-ppo", "candidates-dqn", "candidates-ppo"]
)
def test_an_interrupted_run_goes_on_from_its_checkpoint(cli, monkeypatch, recipe):
    from cacheenv_train.training.folder import RunFolder

    monkeypatch.setattr("cacheenv_train.training.rl_learner.GROUPS", 4)
    save = RunFolder.save
    states = []

    def interrupting(folder, status, state):
        save(folder, status, state)
        states.append({name: array.copy() for name, array in state.items()})
        if len(states) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(RunFolder, "save", interrupting)
    cli(SHORT, 4000, "--recipe", recipe, code=130)
    shutil.copy("p/policy.npz", "copied.npz")
    compare = "compare --requests 30 --episodes 1 --no-bound --jobs 1 --agents"
    assert "copied.npz: its training has not finished" in cli(compare, "copied.npz").out
    assert "Going on from step" in cli(SHORT, 4000, "--recipe", recipe).err
    assert "finished" not in cli(compare, "p").out
    np.testing.assert_equal(states[2], states[1])
    assert load_policy("p").about["training"]["scenario"] == {"requests": 30}


def test_a_run_that_began_with_the_first_candidates_ppo_goes_on_with_it(cli, monkeypatch):
    from cacheenv_train.training import recipes, run

    def interrupt(*_):
        raise KeyboardInterrupt

    command = "train --out p --validation 2 --requests 30 --recipe candidates-ppo"
    monkeypatch.setitem(recipes.RELEASE_1_0_STEPS, "candidates-ppo", 100)
    with monkeypatch.context() as first:
        first.setattr(run, "ScorerLearner", run.Sb3Learner)
        first.setattr(run, "_learn", interrupt)
        cli(command, "--steps", 100, code=130)
    assert "for 100 steps" in cli(command).err
    assert load_policy("p").about["model"]["kind"] == "perceptron"


def test_another_run_is_overwritten_only_if_asked(cli):
    cli(SHORT, 100)
    before = Path("p/policy.npz").read_bytes()
    assert "finished" in cli(SHORT, 100).err
    assert "differs in seed" in cli(SHORT, 100, "--seed", 1, code=2).err
    assert Path("p/policy.npz").read_bytes() == before
    cli(SHORT, 100, "--seed", 1, "--overwrite")
    assert Path("p/policy.npz").read_bytes() != before


def test_a_finished_run_is_not_reported_when_its_policy_is_gone_or_replaced(cli):
    cli(SHORT, 100)
    shutil.copy(STORED / "value.npz", "p/policy.npz")
    assert "not the policy of this run" in cli(SHORT, 100, code=2).err
    Path("p/policy.npz").unlink()
    assert "but not its policy" in cli(SHORT, 100, code=2).err


@pytest.mark.parametrize("timeline", ["", "--timeline --history 1 --window 1"])
def test_a_run_does_not_go_on_after_the_start_of_its_log_has_changed(cli, timeline):
    def train(first_url, code):
        rows = (
            f"{1_700_000_000 + s},{first_url if s == 15 else '/b'},1000\n" for s in range(5, 200)
        )
        write("log.csv", "time,url,bytes\n1700000000,/a,1000\n" + "".join(rows))
        return cli(f"train --out p --steps 20 --demand log.csv {timeline}", code=code)

    train("/a", 0)
    assert "differs in instances" in train("/b", 2).err


def test_a_policy_refuses_another_network_or_mode_unless_told(cli, triangle):
    cli("train --out p --steps 100", CASES / "triangle-unicast.json")
    assert "trained for another network" in cli("compare --agents p --mode unicast", code=2).err
    with pytest.raises(InputError, match="trained for unicast"):
        solve(CASES / "triangle-multicast.json", "p")
    single = Scenario(requests=1).instance()  # The best is one copy, at the router.
    copy_j = 2.5e-9 * 10 * 8 * single.size_bytes[0]
    assert solve(single, "p:transfer=true").energy_j == pytest.approx(copy_j)
    assert solve(triangle, "p").energy_j == pytest.approx(108)


def test_a_varied_policy_plays_any_network(cli, triangle):
    cli(SHORT, 3000, "--varied", "--mode", "unicast")
    assert solve(triangle, "p").energy_j == pytest.approx(108)


def test_a_policy_trained_on_a_log_is_compared_on_the_later_epochs(cli):
    lines = (
        f"{1767225600 + 3600 * hour},c{n},/f{n * hour % 7},{1000 + n}"
        for hour in range(10)
        for n in range(20)
    )
    write("log.csv", "time,client,url,bytes\n" + "\n".join(lines))
    log = "--demand log.csv --epoch-s 3600 --alpha 6e-12"
    cli(f"train --out p --steps 200 {log}")
    cli(f"compare --agents p,greedy --jobs 1 --csv r.csv {log}")
    assert sorted({row["instance"] for row in read_csv("r.csv")}) == [
        f"2026-01-01T0{h}:00:00Z" for h in (7, 8, 9)
    ]


def test_a_stable_baselines_checkpoint_is_never_loaded(tmp_path, triangle):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", gym.make("EnergyCache-v0")).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="can run code"):
        solve(triangle, tmp_path / "model.zip")


@pytest.mark.parametrize("name", ["ppo", "dqn", "graph_policy"])
def test_the_examples_run(name):
    printed = python(ROOT / "examples" / f"{name}.py", 500)
    energy_j, gain = map(float, re.findall(r"[\d.]+", printed))
    none_j = solve(Scenario().instance(0), "none").energy_j
    assert gain == pytest.approx(none_j / energy_j, abs=0.01)


@pytest.mark.parametrize("recipe", ["value", "ppo"])
@pytest.mark.filterwarnings("error:the policy cannot see")
def test_a_policy_sees_the_additions_that_it_was_trained_with(cli, recipe):
    cli(SHORT, 100, "--recipe", recipe, "--fetch-hops", 2, "--max-delay-ms", 1)
    assert load_policy("p").seen_additions == {"fetches", "a delay limit"}
    for options in ({}, {"fetch_hops": 1, "max_delay_ms": 2}):
        instance = Scenario(**options).instance()
        assert cacheenv.verify(instance, solve(instance, "p")) == []


@pytest.mark.parametrize("task", ["new-maps-v0", "drift-v0"])
def test_a_scorer_that_was_trained_on_a_task_plays_its_test_and_beats_greedy(cli, task):
    cli(f"train --task {task} --recipe candidates-ppo --steps 2000 --validation 1 --out p")
    policy = load_policy("p")
    for problem in problems_of(task, len(TASKS[task].changes)):
        assert solve(problem, policy).cost_j < solve(problem, "greedy").cost_j


def test_recurrent_ppo_needs_the_candidates():
    """The manual says so."""
    from sb3_contrib import RecurrentPPO

    def learn(env):
        RecurrentPPO("MlpLstmPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8)

    learn(CandidateActions(gym.make("EnergyCache-v0")))
    with pytest.raises(RuntimeError):
        learn(gym.make("EnergyCache-v0"))
