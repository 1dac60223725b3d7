"""Damaged files and odd options give a valid result or an `InputError`, and nothing else."""

import gzip
import json
import random
import re
import shutil
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

import cacheenv
from cacheenv import InputError, Scenario
from cacheenv.scenarios.options import OPTIONS
from cacheenv_agents import make_agent, solve
from cacheenv_agents.learned.policy import Policy, load_policy
from cacheenv_train.runs.store import Store
from cacheenv_train.studies.record import load_record
from conftest import CASES, SAMPLES, STORED, write
from reacting import case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PIECES = [b"", b"\xff\xfe", b"1e999", b"NaN", b"9" * 5000, b"\xc2\xb2", b"&#0;"]
PIECES += [bytes([byte]) for byte in b'\0"-,;\n\r[](<{ .0']
VALUES = [None, True, -1, 0, 1, 2.5, 1e-320, 1e300, 10**400, float("nan"), float("inf")]
VALUES += ["", "x", "1", "\0", "\ud800", "x" * 5000]
VALUES += [[], [[]], [1, 2], ["a", "b"], {}, {"a": None}]


def damaged_bytes(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 1, 1, 4, 30, len(data)])
        data = (
            data[:start]
            + rng.choice([*PIECES, data[start:stop] * 2, rng.randbytes(2)])
            + data[stop:]
        )
    return data


def damaged_json(value, rng):
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice(VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = damaged_json(value[key], rng)
    return value


def survives(read, *arguments):
    """Whether the input was accepted."""
    try:
        read(*arguments)
    except InputError as error:
        assert 10 < len(str(error)) < 12_000
        return False
    return True


def play(instance):
    assert cacheenv.verify(instance, solve(instance, "greedy")) == []


def read_solution(path):
    cacheenv.verify(cacheenv.load_instance(STORED / "instance.json"), cacheenv.load_solution(path))


def read_demand(path):
    play(Scenario(topology=SAMPLES / "map.csv", demand=path).instance())


triangle_timeline = cache(lambda: case("triangle-unicast"))

READERS = {
    STORED / "events.jsonl": lambda path: cacheenv.verify_events(triangle_timeline(), path),
    STORED / "schedule-2.json": lambda path: cacheenv.verify(None, cacheenv.load_schedule(path)),
    CASES / "triangle-unicast.json": lambda path: play(cacheenv.load_instance(path)),
    STORED / "instance-2.json": lambda path: play(cacheenv.load_instance(path)),
    STORED / "solution-2.json": read_solution,
    STORED / "solution.json": read_solution,
    STORED / "value.npz": lambda path: solve(Scenario().instance(), path),
    STORED / "sweep" / "store.jsonl": Store,
    STORED / "sweep" / "study.json": lambda path: load_record(path.parent),
    **dict.fromkeys(
        sorted(SAMPLES.glob("map.*")), lambda path: play(Scenario(topology=path).instance())
    ),
    **dict.fromkeys(
        (SAMPLES / name for name in ("demand.csv", "access.log", "log.csv")), read_demand
    ),
}


@pytest.mark.parametrize("source", READERS, ids=lambda path: path.name)
def test_damaged_files(source, tmp_path):
    rng = random.Random(source.name)
    data = source.read_bytes()
    path = tmp_path / source.name
    assert survives(READERS[source], shutil.copy(source, path))
    outcomes = []
    for number in range(300):
        if source.suffix == ".json" and number % 2:
            write(path, json.dumps(damaged_json(json.loads(data), rng)))
        else:
            path.write_bytes(
                damaged_bytes(data if number % 10 else gzip.compress(data, mtime=0), rng)
            )
        outcomes.append(survives(READERS[source], path))
    assert not all(outcomes)


@pytest.mark.parametrize("name", ["value.npz", "perceptron.npz"])
def test_damaged_policies(name):
    rng = random.Random(name)
    policy = load_policy(STORED / name)
    instance = Scenario(requests=5).instance()

    def use(about, arrays):
        assert cacheenv.verify(instance, solve(instance, Policy(about, arrays))) == []

    assert survives(use, policy.about, policy.arrays)
    for _ in range(100):
        survives(use, policy.about | dict([damaged_entry(policy.about, rng)]), policy.arrays)
    for key, array in policy.arrays.items():
        for wrong in (array[..., :-1], array[None], array * np.nan):
            assert key == "reward_scale_j" or not survives(
                use, policy.about, policy.arrays | {key: wrong}
            )


def damaged_entry(document, rng):
    key = rng.choice(list(document))
    return key, damaged_json(document[key], rng)


@pytest.mark.parametrize("name", [*OPTIONS, "instance", "horizon", "scenario"])
def test_odd_options(name):
    def make(value):
        env = gym.make("EnergyCache-v0", **{name: value})
        env.reset(seed=0)
        observation, reward, *_ = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert np.isfinite(reward)

    outcomes = [survives(make, value) for value in [*VALUES, np.arange(2), b"x", object()]]
    assert not all(outcomes)


@pytest.mark.parametrize(
    "option",
    [
        "gsac:t0",
        "gsac:t_end",
        "gsac:gamma",
        "gsac:moves",
        "planner:effort",
        "priced:effort",
        "optimal:time_limit",
        "optimal:solver",
    ],
)
def test_odd_agent_options(option):
    agent, name = option.split(":")
    outcomes = [
        survives(lambda value: make_agent(agent, **{name: value}), value) for value in VALUES
    ]
    assert not all(outcomes)


@pytest.mark.parametrize(
    "command",
    [
        "compare --agents greedy --episodes 1 --jobs 1 --no-bound",
        "solve --agent greedy",
        "sweep --agents greedy --runs 1 --jobs 1 --no-bound --mode unicast,x",
        "train --recipe x",
        "reproduce x",
        "render -o x.bmp",
    ],
)
def test_odd_flags(cli, command):
    flags = set(
        re.findall(
            r"^  (?:-\w, )?(--[\w-]+) [A-Z<]", cli(f"{command.split()[0]} --help").out, re.MULTILINE
        )
    )
    assert "--seed" in flags
    for flag in sorted(flags - {"--scheduler"}):
        for value in ("", "-1", "0", "nan", "1e999", "é,,[/x]", "9" * 300, "."):
            result = cli(command, f"{flag}={value}", code=None)
            assert result.code == 0 or (result.code == 2 and "Error" in result.err), (
                flag,
                value,
                result,
            )
