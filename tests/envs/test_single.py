import copy
import pickle
import warnings

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from cacheenv import CandidateActions, InputError, Scenario
from conftest import ID, needs_train, variants


def finish(env):
    env.action_space.seed(1)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return steps


@variants
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes(options):
    check_env(gym.make(ID, **options).unwrapped)


@needs_train
@variants
def test_stable_baselines_checker_passes(options):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(ID, **options))
        check_env(CandidateActions(gym.make(ID, **options)))


@variants
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_plays_on_alike(options, clone):
    env = gym.make(ID, **options)
    env.reset(seed=4)
    env.step(env.action_space.sample())
    other = clone(env)
    assert data_equivalence(finish(other), finish(env), exact=True)
    assert data_equivalence(other.reset(), env.reset(), exact=True)


@variants
def test_a_seed_plays_its_instance(options):
    env = gym.make(ID, **options)
    instance = env.unwrapped.scenario.instance(7)
    seeded = env.reset(seed=7), finish(env)
    assert env.unwrapped.episode.instance == instance.forecast
    assert data_equivalence(seeded, (env.reset(options={"instance": instance}), finish(env)))


def test_unseeded_resets_stay_apart_from_seeded_instances():
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    played = {(env.reset(), env.episode.instance)[1] for _ in range(100)}
    assert len(played) == 100
    assert not played & set(map(env.scenario.instance, range(200)))


def test_the_observation_shows_what_the_manual_says(triangle):
    env = gym.make(ID, instance=triangle, horizon=0).unwrapped
    first, _ = env.reset()
    second = env.step([1, 0, 1])[0]
    parts = env.observation_parts
    assert first[parts["content"]] == pytest.approx([100 / 112.5, 40 / 52.5, 4 / 5, 0])
    assert first[parts["beyond"]] == pytest.approx([1 / 3, 1 / 6, 1 / 3, 1 / 6, 1 / 3, 1 / 11])
    assert first[parts["room"]].tolist() == [0, 0, 1]
    assert first[parts["setting"]].tolist() == [0.5, 0]
    assert second[parts["free_storage"]].tolist() == [0, 0.5, 0]
    assert second[parts["free_bandwidth"]] == pytest.approx([0.2, 0.2, 0.1])
    assert env.action_masks().tolist() == [True, False, True, True, True, False]


def test_looking_ahead_disturbs_nothing_and_reveals_only_the_forecast():
    env = gym.make(ID, accuracy=0.3)
    exact = gym.make(ID)
    observation, _ = env.reset(seed=2)
    assert (observation == exact.reset(seed=2)[0]).all()
    episode = env.unwrapped.episode
    ahead = episode.copy()
    while not ahead.done:
        ahead.step(np.ones(10))
    episode.cost(np.ones(10))
    assert (episode.observation() == observation).all()
    assert ahead.instance.actual_requests is None
    assert ahead.energy_j == pytest.approx(
        -sum(exact.step(np.ones(10))[1] for _ in range(ahead.steps_done))
    )


@pytest.mark.parametrize(
    "action",
    [
        [1, 0],
        np.ones((1, 10)),
        1,
        None,
        [2] * 10,
        [0.5] * 10,
        [256] * 10,
        np.full(10, -1, np.int8),
        ["1"] * 10,
        [np.nan] * 10,
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="the action must"):
        env.step(action)
    assert env.episode.steps_done == 0


def test_a_step_after_the_end_is_refused():
    env = gym.make(ID)
    env.reset(seed=0)
    finish(env)
    with pytest.raises(ValueError, match="has ended"):
        env.step(env.action_space.sample())


def test_reset_takes_other_capacities_but_not_another_network(triangle):
    env = gym.make(ID)
    env.reset(options={"instance": Scenario(storage_mb=0).instance()})
    assert not env.unwrapped.episode.room.any()
    with pytest.raises(InputError, match="another network"):
        env.reset(options={"instance": triangle})
    with pytest.raises(TypeError, match='Did you mean "instance"'):
        env.reset(options={"instanse": triangle})
    with pytest.raises(TypeError, match='Did you mean "horizon"'):
        gym.make(ID, horizen=3)


def test_environments_loaded_read_only_play_on(tmp_path):
    for env in (gym.make(ID), gym.make_vec(ID, 2)):
        env.reset(seed=0)
        action = env.action_space.sample()
        joblib.dump(env, path := tmp_path / type(env).__name__)
        assert data_equivalence(env.step(action), joblib.load(path, mmap_mode="r").step(action))


@pytest.mark.parametrize("make", [lambda: gym.make(ID).unwrapped, lambda: gym.make_vec(ID, 2)])
def test_a_generator_set_by_hand_chooses_the_episodes(make):
    def first(env, seed):
        env.np_random = np.random.default_rng(seed)
        return env.reset()[0].tolist()

    used = make()
    used.reset(seed=0)
    assert first(make(), 1) == first(used, 1) == first(used, 1) != first(used, 2)


def test_an_episode_that_was_handed_out_outlives_a_reset():
    env = gym.make(ID).unwrapped
    first, _ = env.reset(seed=1)
    episode = env.episode
    env.reset(seed=2)
    env.step(np.ones(10))
    assert (episode.observation() == first).all()
