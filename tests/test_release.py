"""What users build on. The files in ``stored`` were written by each version of each format.

Never rewrite them to make a test pass: see the promises in docs/code.md.
"""

import inspect
import json
import pickle
import re
import shutil
from functools import cached_property
from importlib import import_module
from itertools import takewhile

import gymnasium as gym
import numpy as np
import pytest
import typer

import cacheenv
import cacheenv_agents
import cacheenv_train
from cacheenv import Scenario
from cacheenv.files.instance_file import instance_to_dict
from cacheenv.files.schedule_file import schedule_to_dict
from cacheenv_agents import make_agent, solve
from cacheenv_train.cli import app
from cacheenv_train.runs.store import Store
from conftest import ALL_ADDITIONS, ROOT, SHORT_TIMELINE, STORED, TIMELINE_ID, needs_train
from reacting import case

PINNED = ROOT / "tests" / "surface.txt"
EPISODE = {"mode": "unicast", "requests": 30, "accuracy": 0.8, "storage_mb": 256}


def signature(function):
    parts = inspect.signature(function).parameters.values()
    plain = [part.replace(annotation=inspect.Parameter.empty) for part in parts]
    return str(inspect.Signature(plain))


def members(value):
    ours = [
        each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("cacheenv")
    ]
    return {key: member for each in reversed(ours) for key, member in vars(each).items()}


def is_internal(member):
    """Other modules of cacheenv use it, but its docstring tells users not to."""
    return (member.__doc__ or "").startswith("Internal:")


def surface():
    """A line for each public name, method, agent and flag."""
    for package in (cacheenv, cacheenv_agents):
        for name in package.__all__:
            value = getattr(package, name)
            full = f"{package.__name__}.{name}"
            yield full if name == "InputError" else full + signature(value)
            for key, member in members(value).items():
                if not key.startswith("_") and not is_internal(member):
                    yield f"{full}.{key}" + (
                        signature(member) if inspect.isfunction(member) else ""
                    )
    yield from (f"cacheenv_train.{name}" for name in cacheenv_train.__all__)
    yield from (
        f"agent {name}{signature(type(make_agent(name)))}"
        for name in cacheenv_agents.agent_names(timeline=True)
    )
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"cacheenv {name} {flag}" for part in command.params for flag in part.opts)


def has_docstring(value):
    """The signature that a dataclass or a named tuple gets in place of one does not count."""
    text = value.__doc__ or ""
    return bool(text.strip()) and not text.startswith(f"{getattr(value, '__name__', None)}(")


def undocumented(name, value):
    """Those of a public name and its members that have no docstring.

    A field or a constant cannot have one, so the docstring of its class must name it.
    """
    if not has_docstring(value):
        yield name
    for key, member in members(value).items():
        if key.startswith("_") or is_internal(member):
            continue
        if inspect.isfunction(member) or isinstance(member, property | cached_property):
            is_documented = has_docstring(member)
        else:
            is_documented = re.search(rf"\b{key}\b", value.__doc__ or "")
        if not is_documented:
            yield f"{name}.{key}"


def recorded_episode():
    env = gym.make("EnergyCache-v0", **EPISODE)
    rng = np.random.RandomState(0)
    steps = [[env.reset(seed=0)[0].tolist(), 0.0]]
    terminated = False
    while not terminated:
        observation, reward, terminated, _, _ = env.step(rng.rand(10) < 0.3)
        steps.append([observation.tolist(), reward])
    return [*steps, [env.reset()[0].tolist(), 0.0]]


def recorded_timeline():
    """Thirty steps of a timeline with additions, in both observations, but for the prices."""
    options = {"mode": "unicast", "max_delay_ms": 1, "service_flows": 9, **SHORT_TIMELINE}
    flat, full = (gym.make(TIMELINE_ID, observation=kind, **options) for kind in ("flat", "full"))
    steps = []
    rng = np.random.RandomState(0)
    for env in (flat, full):
        env.reset(seed=0)
    for action in rng.rand(30, 10) < 0.3:
        (observation, reward, *_) = flat.step(action)
        seen = full.step(action)[0]
        seen["nodes"], seen["links"] = seen["nodes"][:, [0, 3, 4, 6]], seen["links"][:, [0, 3]]
        steps.append({"flat": observation, "reward": reward, **seen})
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


def recorded_graphs():
    """Forty picks with all additions, in the graph observation."""
    options = {"mode": "unicast", "observation": "graph", **ALL_ADDITIONS}
    env = cacheenv.NodePicks(gym.make("EnergyCache-v0", **options))
    steps = [env.reset(seed=0)[0] | {"reward": 0.0}]
    rng = np.random.RandomState(0)
    for _ in range(40):
        action = rng.choice(np.flatnonzero(env.action_masks())) if rng.rand() < 0.7 else 10
        observation, reward, *_ = env.step(action)
        steps.append(observation | {"reward": reward})
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


def test_the_public_surface_is_the_pinned_one():
    """After a deliberate addition, ``python tests/test_release.py`` pins it again."""
    assert sorted(surface()) == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    "package", [cacheenv, cacheenv_agents, pytest.param(cacheenv_train, marks=needs_train)]
)
def test_every_public_name_has_a_docstring(package):
    missing = [
        each for name in package.__all__ for each in undocumented(name, getattr(package, name))
    ]
    assert missing == []


def test_every_built_in_agent_has_a_docstring():
    names = cacheenv_agents.agent_names(timeline=True)
    assert [name for name in names if not has_docstring(type(make_agent(name)))] == []


@pytest.mark.parametrize("released", sorted(path.name for path in STORED.glob("surface*.txt")))
def test_the_released_surface_is_kept_and_only_gains_optional_arguments(released):
    now = {name: rest for name, _, rest in (line.partition("(") for line in surface())}
    for line in (STORED / released).read_text(encoding="utf-8").splitlines():
        name, _, old = line.partition("(")
        old, new = (re.findall(r"[^ ,)][^,)]*", text) for text in (old, now[name]))
        assert [part for part in new if part in old] == old, name
        assert all("=" in part or part == "*" for part in new if part not in old), name
        by_position = list(takewhile(lambda part: not part.startswith("*"), old))
        assert new[: len(by_position)] == by_position, name


@pytest.mark.parametrize(
    ("name", "options", "seed"),
    [
        ("instance", {}, 0),
        ("seed-1", {}, 1),
        ("seed-0-table2", {"preset": "table2", "accuracy": 0.7}, 0),
        ("seed-0-additions", ALL_ADDITIONS, 0),
    ],
)
def test_a_seed_keeps_its_instance(name, options, seed):
    assert Scenario(**options).instance(seed) == cacheenv.load_instance(STORED / f"{name}.json")


def test_an_episode_keeps_its_observations_and_rewards():
    pinned = json.loads((STORED / "episode.json").read_bytes())
    for (observation, reward), (old_observation, old_reward) in zip(
        recorded_episode(), pinned, strict=True
    ):
        assert observation == pytest.approx(old_observation, abs=1e-6)
        assert reward == pytest.approx(old_reward)


@pytest.mark.parametrize(
    ("file", "record"),
    [("timeline-episode.npz", recorded_timeline), ("graph-episode.npz", recorded_graphs)],
)
def test_an_episode_keeps_its_arrays_and_rewards(file, record):
    now = record()
    with np.load(STORED / file) as pinned:
        assert list(now) == list(pinned)
        for name, array in now.items():
            np.testing.assert_allclose(array, pinned[name], rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("version", ["", "-2"])
def test_a_stored_instance_and_its_solution_open_whole(version):
    paths = STORED / f"instance{version}.json", STORED / f"solution{version}.json"
    instance = cacheenv.load_instance(paths[0])
    solution = cacheenv.load_solution(paths[1])
    assert [instance_to_dict(instance), solution.to_dict()] == [
        json.loads(path.read_bytes()) for path in paths
    ]
    assert cacheenv.verify(instance, solution) == []


@pytest.mark.parametrize("name", ["value", "perceptron"])
def test_a_policy_of_version_1_plays_additions_and_says_that_it_cannot_see_them(name):
    instance = Scenario(**ALL_ADDITIONS).instance()
    with pytest.warns(UserWarning, match="cannot see fetches and a delay limit and service rates"):
        assert cacheenv.verify(instance, solve(instance, STORED / f"{name}.npz")) == []


@pytest.mark.parametrize(("name", "energy_j"), [("value", 439.2), ("perceptron", 973.6)])
def test_a_stored_policy_plays_as_it_did(name, energy_j):
    assert solve(STORED / "instance.json", STORED / f"{name}.npz").energy_j == pytest.approx(
        energy_j
    )


def test_stored_policies_of_version_2_play_as_they_did():
    policy = STORED / "priced-value.npz"
    assert solve(STORED / "instance.json", policy, repair=False).energy_j == pytest.approx(415.2)
    scored = solve(STORED / "instance.json", STORED / "scorer.npz")
    assert scored.energy_j == pytest.approx(413.2, rel=0.01)
    timeline = Scenario(timeline=True, mode="unicast", **SHORT_TIMELINE).timeline()
    assert timeline.digest.startswith("d71c7d4702f1838c")  # A seed keeps its timeline.
    assert solve(timeline, STORED / "forecast.npz").energy_j == pytest.approx(1357.2, rel=0.03)


def test_a_stored_policy_of_version_3_plays_as_it_did():
    played = solve(STORED / "instance.json", STORED / "graph.npz")
    assert played.energy_j == pytest.approx(415.6, rel=0.01)


@pytest.mark.parametrize("name", ["schedule.json", "schedule-2.json"])
def test_a_stored_schedule_opens_whole(name):
    schedule = cacheenv.load_schedule(STORED / name)
    assert schedule_to_dict(schedule) == json.loads((STORED / name).read_bytes())
    assert (schedule.energy_j, cacheenv.verify(None, schedule)) == (pytest.approx(274), [])


def test_stored_events_are_valid():
    assert cacheenv.verify_events(case("triangle-unicast"), STORED / "events.jsonl") == []


@pytest.mark.parametrize("name", ["sweep", "sweep-2", "sweep-3"])
def test_a_stored_sweep_opens_and_redraws(cli, tmp_path, name):
    shutil.copytree(STORED / name, "sweep")
    assert len(Store(tmp_path / "sweep" / "store.jsonl").results) == 8
    cli("redraw sweep")
    assert "<td>greedy</td>" in (tmp_path / "sweep" / "report.html").read_text(encoding="utf-8")


def test_a_stored_run_that_was_killed_says_so_and_goes_on(cli):
    shutil.copytree(STORED / "killed-run", "p")
    with pytest.warns(UserWarning, match="training has not finished"):
        make_agent("p")
    pytest.importorskip("stable_baselines3")
    assert "Going on from" in cli("train --out p --validation 2 --requests 30 --steps 4000").err
    assert not make_agent("p").unfinished


@pytest.mark.parametrize(
    "path",
    [
        "checks.InputError",
        "engine.past.Past",
        "env.EnergyCacheEnv",
        "episode.Episode",
        "instance.Instance",
        "network.Network",
        "scenario.Scenario",
        "solution.Flow",
        "vector_env.EnergyCacheVectorEnv",
        "verifier.verify",
        "wrappers.CandidateActions",
    ],
)
def test_a_public_name_keeps_its_first_import_path(path):
    module, name = path.rsplit(".", 1)
    assert getattr(import_module(f"cacheenv.{module}"), name) is getattr(cacheenv, name)


@pytest.mark.parametrize(
    ("agent", "path"),
    [
        ("gsac", "gsac.Gsac"),
        ("greedy", "greedy.Greedy"),
        ("learned", "pretrained.Learned"),
        ("lru", "evicting.Lru"),
        ("optimal", "optimal.Optimal"),
        ("planner", "planner.Planner"),
        ("priced", "priced.Priced"),
    ],
)
def test_an_agents_class_keeps_its_first_import_path(agent, path):
    module, name = path.split(".")
    assert getattr(import_module(f"cacheenv_agents.{module}"), name) is type(make_agent(agent))


def test_values_that_were_pickled_open():
    instance, solution, scenario = pickle.loads((STORED / "values.pickle").read_bytes())
    assert instance == scenario.instance(0) == cacheenv.load_instance(STORED / "instance.json")
    assert solution == cacheenv.load_solution(STORED / "solution.json")


def pickled_by_1_1(name):
    """A value that release 1.1 pickled after use, and what that release computed from it."""
    return pickle.loads(pickle.loads((STORED / "values-1.1.pickle").read_bytes())[name])


@pytest.mark.parametrize("name", ["drawn", "given", "table", "log", "timeline", "log-timeline"])
def test_a_scenario_that_release_1_1_pickled_plays_as_it_did(name):
    scenario, problem, rewards = pickled_by_1_1(name)
    is_timeline = isinstance(problem, cacheenv.Timeline)
    assert problem == (scenario.timeline(1) if is_timeline else scenario.instance(1))
    envs = gym.make_vec(TIMELINE_ID if is_timeline else "EnergyCache-v0", 2, scenario=scenario)
    envs.reset(seed=0)
    actions = np.random.RandomState(0).rand(len(rewards), 2, 10) < 0.3
    np.testing.assert_allclose([envs.step(action)[1] for action in actions], rewards)


@pytest.mark.parametrize("agent", ["greedy", "lru", "hindsight"])
def test_a_schedule_that_release_1_1_pickled_opens_whole(agent):
    schedule, timeline, document = pickled_by_1_1(agent)
    assert schedule_to_dict(schedule) == document
    assert cacheenv.verify(timeline, schedule) == []


def test_a_stored_environment_spec_makes_its_environment():
    spec = gym.envs.registration.EnvSpec.from_json((STORED / "spec.json").read_text("utf-8"))
    assert gym.make(spec).action_space == gym.spaces.Discrete(8)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())), encoding="utf-8")
