import copy
import pickle
import re
from dataclasses import replace
from importlib import import_module

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cacheenv import CandidateActions, Episode, InputError, Scenario
from cacheenv.engine import state_of
from cacheenv.scenarios.scenario import problem_of, with_timeline
from cacheenv_agents import solve
from cacheenv_agents.lagrangian.heuristic import LagrangianHeuristic
from conftest import ALL_ADDITIONS, ID, SHORT_TIMELINE, TIMELINE_ID, needs_train

SETTINGS = [
    (ID, {}),
    (ID, ALL_ADDITIONS | {"mode": "unicast", "link_mbps": 200}),
    (ID, {"preset": "table2", "accuracy": 0.7, "contents": 30}),
    (TIMELINE_ID, SHORT_TIMELINE | {"mode": "unicast", "requests": 9}),
]
settings = pytest.mark.parametrize(("name", "options"), SETTINGS)


def unsquashed(shown, half):
    return shown.astype(float) * half / (1 - shown.astype(float))


@settings
def test_the_full_observation_passes_the_checker_and_changes_no_reward(name, options):
    env = gym.make(name, observation="full", **options)
    plain = gym.make(name, **options)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=3), plain.reset(seed=3), env.action_space.seed(0)
    terminated = False
    while not terminated:
        observation, reward, terminated, *_ = env.step(action := env.action_space.sample())
        assert observation in env.observation_space
        assert reward == plain.step(action)[1]
    assert not observation["contents"][:, 0].any()


def test_the_triangle_shows_what_was_worked_out_by_hand(extended_triangle):
    env = gym.make(ID, instance=extended_triangle, observation="full")
    env.reset()
    seen = env.step([0, 0, 1])[0]
    network = extended_triangle.network
    # The film is placed at c. The clip, of 50 MB and held at b, is next.
    assert seen["contents"][:, :2].tolist() == [[1, 0], [0, 1]]
    half = network.storage_bytes.max() / 8
    assert unsquashed(seen["contents"][:, 2], half) == pytest.approx([50e6, 100e6], rel=1e-5)
    assert seen["copies"].tolist() == [[0, 1, 0], [0, 0, 1]]
    assert unsquashed(seen["requests"], 2) == pytest.approx(
        extended_triangle.requests[::-1], abs=1e-5
    )
    assert (seen["link_ends"] == network.links).all()
    assert unsquashed(seen["hops"][0], 5) == pytest.approx([0, 1, 1])
    assert unsquashed(seen["routers"][0], 15) == pytest.approx([15, 25.5])  # A miss is late.
    assert seen["nodes"][2, 4] == 0  # The film's flows took all of c's service.
    assert unsquashed(seen["setting"][2:4], 15) == pytest.approx([2.5, 10.5])


def test_the_manual_lists_the_columns_in_their_order():
    manual = import_module("cacheenv.engine.full_observation").__doc__
    listed = {
        key: re.findall(r"^- ``(\w+)``", items, re.MULTILINE)
        for key, items in re.findall(r"The columns of ``(\w+)``:\n\n(.*?)\n\n", manual, re.DOTALL)
    }
    shown = gym.make(ID).unwrapped.observation_columns
    assert listed == {key: list(columns) for key, columns in shown.items()}


def test_rows_are_the_contents_to_place_and_then_the_placed_ones_in_order():
    episode = Episode(instance := Scenario(preset="table2", requests=12).instance())
    by_step = np.argsort(-instance.requests.sum(axis=1), kind="stable")
    for _ in range(3):
        episode.step(episode.room)
    half = instance.network.storage_bytes.max() / 8
    assert unsquashed(episode.full_observation()["contents"][:, 2], half) == pytest.approx(
        instance.size_bytes[[*by_step[3:], *by_step[:3]]], rel=1e-5
    )


def test_it_shows_the_last_content_and_the_prices_of_priced():
    env = gym.make(ID, mode="unicast", observation="full")
    seen, _ = env.reset(seed=0)
    episode = Episode(instance := env.unwrapped.episode.instance)
    pricing = LagrangianHeuristic(instance.network, state_of(episode), 1.0)
    order = np.argsort(-instance.requests.sum(axis=1), kind="stable")
    assert unsquashed(seen["requests"][: len(order)], 2) == pytest.approx(
        instance.requests[order], abs=1e-4
    )
    for _ in range(6):
        action = pricing.copies(state_of(episode))
        shown = np.append(seen["nodes"][:, 1], seen["links"][:, 1])
        assert unsquashed(shown, 2) == pytest.approx(pricing.prices_hops, rel=1e-4, abs=1e-6)
        episode.step(action)
        seen = env.step(action)[0]
    assert pricing.prices_hops.max() > 1


@settings
def test_an_agent_gets_from_its_episode_what_the_environment_shows(name, options):
    env = CandidateActions(gym.make(name, observation="full", **options), 4, prices=0.2)
    space = env.observation_space
    shown = [env.reset(seed=2)[0]]

    class Follower:
        def act(self, episode, rng):
            episode.copy().step(episode.room)
            placements, features = episode.candidates(4, prices=0.2)
            own = episode.full_observation(space) | {
                "candidates": features,
                "placements": placements,
            }
            np.testing.assert_equal(own, shown[-1])
            shown.append(env.step(1)[0])
            return placements[1]

        def plan_epoch(self, past, rng):
            episode = past.episode()
            while not episode.done:
                episode.step(self.act(episode, rng))
            return episode.placement

    played = solve(problem_of(env.unwrapped.scenario, 2), Follower())
    assert played.cost_j == pytest.approx(env.unwrapped.solution().cost_j)
    assert len(shown) > 10


def test_a_timeline_shows_every_earlier_epoch_and_nothing_of_a_later_one():
    options = SHORT_TIMELINE | {"contents": 40, "requests": 8, "history": 5, "window": 1}
    timeline = (scenario := Scenario(timeline=True, **options)).timeline(0)
    start = timeline.first_request[5]
    content = np.concatenate((timeline.content[:start], 39 - timeline.content[start:]))
    known = np.isin(np.arange(40), content[:start])
    other = replace(timeline, content=content, size_bytes=np.where(known, timeline.size_bytes, 7))
    seen, changed = (
        gym.make(TIMELINE_ID, scenario=with_timeline(scenario, each), observation="full").reset(
            seed=0
        )[0]
        for each in (timeline, other)
    )
    np.testing.assert_equal(seen, changed)
    assert unsquashed(seen["history"], 2).sum(axis=(0, 2)) == pytest.approx([8] * 5 + [0] * 3)
    assert np.count_nonzero(seen["contents"][:, 2]) == known.sum() > seen["contents"][:, 0].sum()


@settings
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("observation", "listed"),
    [("full", {}), ("full", {"candidates": 3}), ("flat", {"candidates": 5, "prices": 0.1})],
)
def test_a_batch_plays_what_single_environments_do(name, options, mode, observation, listed):
    options = options | {"observation": observation, "requests": 6}
    ours = gym.make_vec(name, 3, autoreset_mode=mode, **listed, **options)
    wrap = (lambda env: CandidateActions(env, **listed)) if listed else (lambda env: env)
    theirs = gym.vector.SyncVectorEnv(
        [lambda: wrap(gym.make(name, **options))] * 3, autoreset_mode=mode
    )
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    np.testing.assert_equal(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    ends = 0
    for step in range(60):
        if step == 3:
            ours = pickle.loads(pickle.dumps(copy.deepcopy(ours)))
        if step == 5:
            both = (
                each.reset(options={"reset_mask": np.array([False, True, False])})
                for each in (ours, theirs)
            )
            np.testing.assert_equal(*both)
        np.testing.assert_equal(ours.action_masks(), theirs.call("action_masks"))
        actions = ours.action_space.sample()
        (*got, info) = ours.step(actions)
        (*expected, their_info) = theirs.step(actions)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(
            list(info.get("final_obs", ())), list(their_info.get("final_obs", ()))
        )
        ends += got[2].sum()
    assert ends >= 3


def test_what_does_not_fit_the_observation_is_refused():
    env = gym.make(ID, observation="full")
    larger = Scenario(popularity="uniform").instance()
    with pytest.raises(InputError, match="and the observation room for 20"):
        env.reset(options={"instance": larger})
    with pytest.raises(InputError, match="and the space room for 20"):
        Episode(larger).full_observation(env.observation_space)
    with pytest.raises(InputError, match="that of a full observation"):
        Episode(larger).full_observation(gym.make(ID).observation_space)
    with pytest.raises(InputError, match=r"past\.episode"):
        Episode(larger).full_observation(
            gym.make(TIMELINE_ID, observation="full").observation_space
        )
    with pytest.raises(InputError, match='Did you mean "full"'):
        gym.make(ID, observation="ful")


@needs_train
@pytest.mark.parametrize("timeline", [{}, {"timeline": True, **SHORT_TIMELINE}])
def test_multi_input_policy_takes_it(timeline):
    from stable_baselines3 import PPO

    from cacheenv_train import BatchVecEnv

    envs = BatchVecEnv(2, observation="full", **timeline)
    model = PPO("MultiInputPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(128)
    assert len(model.ep_info_buffer) >= 2
    assert model.predict(envs.reset())[0].shape == (2, 10)
