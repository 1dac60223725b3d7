"""A Stable-Baselines3 model gets, as an agent, exactly the energy of its own environment."""

import gymnasium as gym
import numpy as np
import pytest

from cacheenv import CandidateActions, InputError, NodePicks, Scenario
from cacheenv.scenarios.scenario import problem_of
from cacheenv_agents import make_agent, solve
from conftest import ALL_ADDITIONS, EXTENDED, ID, SHORT_TIMELINE, TIMELINE_ID

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cacheenv_train import BatchVecEnv, GraphPolicy

torch.set_num_threads(1)  # Threads only wait for each other on such small networks.

TIGHT = {"mode": "unicast", "requests": 40, "storage_mb": 150, "link_mbps": 200}
TIMELINE = SHORT_TIMELINE | {"timeline": True, "storage_mb": 150}


def single(picks=False, candidates=None, prices=False, **options):
    env = gym.make(TIMELINE_ID if options.get("timeline") else ID, **options)
    if candidates:
        return CandidateActions(env, candidates, prices)
    return NodePicks(env) if picks else env


def erratic(algorithm, env, policy=None):
    """A model with large random weights, so that its actions depend on all that it observes."""
    if policy is None:
        is_dict = isinstance(env.observation_space, gym.spaces.Dict)
        lstm = "Lstm" if algorithm is RecurrentPPO else ""
        policy = f"{'MultiInput' if is_dict else 'Mlp'}{lstm}Policy"
    small = {"buffer_size": 10} if algorithm is DQN else {"n_steps": 4, "batch_size": 4}
    model = algorithm(policy, env, seed=0, **small)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.4)
    return model


def cost_in(env, model, seed):
    observation, _ = env.reset(seed=seed)
    memory = None
    terminated = False
    while not terminated:
        if normalizer := model.get_vec_normalize_env():
            observation = normalizer.normalize_obs(observation)
        masks = {}
        if isinstance(model, MaskablePPO):
            masks["action_masks"] = env.get_wrapper_attr("action_masks")()
        action, memory = model.predict(observation, memory, deterministic=True, **masks)
        observation, _, terminated, _, info = env.step(action)
    assert info["hit_ratio"] > 0
    return info["cost_j"]


def assert_same_cost(env, model, agent=None):
    for seed in (0, 1):
        problem = problem_of(env.unwrapped.scenario, seed)
        cost_j = solve(problem, agent or model).cost_j
        assert cost_j == pytest.approx(cost_in(env, model, seed), rel=1e-12)


@pytest.mark.parametrize("setting", [TIGHT | ALL_ADDITIONS, TIMELINE], ids=["instance", "timeline"])
@pytest.mark.parametrize("observation", ["flat", "graph", "full"])
@pytest.mark.parametrize("action", [{}, {"picks": True}, {"candidates": 4, "prices": 0.5}], ids=str)
def test_a_model_gets_the_cost_of_its_own_environment(setting, observation, action):
    options = setting | action | {"observation": observation, "horizon": 2}
    env = single(**options)
    model = erratic(MaskablePPO, env)
    assert_same_cost(env, model)
    problem = problem_of(env.unwrapped.scenario, 0)
    assert solve(problem, model, env=BatchVecEnv(2, **options)) == solve(problem, model)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, TIGHT),
        (PPO, {"instance": [EXTENDED / f"{name}-unicast.json" for name in ("fetch", "service")]}),
        (PPO, TIGHT | {"picks": True}),
        (DQN, TIGHT | {"candidates": 8}),
        (RecurrentPPO, TIGHT | {"picks": True}),
        (RecurrentPPO, TIMELINE | {"candidates": 4}),
    ],
)
def test_learners_without_masks_do_too(algorithm, options):
    env = single(**options)
    assert_same_cost(env, erratic(algorithm, env))


@pytest.mark.parametrize("options", [{}, {"observation": "graph", "picks": True}])
def test_a_model_keeps_its_normalisation_which_playing_leaves_as_it_is(options):
    keys = ["nodes", "context"] if options else None
    envs = VecNormalize(BatchVecEnv(4, **TIGHT, **options), norm_obs_keys=keys)
    model = erratic(MaskablePPO, envs).learn(32)
    env = single(**TIGHT, **options)
    assert_same_cost(env, model)
    assert_same_cost(env, model, make_agent(model, env=env))
    assert (envs.obs_rms["nodes"] if options else envs.obs_rms).count == pytest.approx(36, abs=1e-3)


def test_wrappers_that_change_rewards_flatten_or_pass_masks_on_are_followed():
    env = gym.wrappers.FlattenObservation(single(picks=True, observation="graph", **TIGHT))
    env = gym.wrappers.NormalizeReward(gym.wrappers.TransformReward(env, lambda joules: joules / 9))
    env = ActionMasker(env, lambda inner: inner.get_wrapper_attr("action_masks")())
    assert_same_cost(env, erratic(MaskablePPO, env))


def test_a_graph_policy_plays_another_network_as_its_weights_do_there():
    options = TIGHT | {"observation": "graph", "picks": True}
    model = erratic(MaskablePPO, BatchVecEnv(2, **options), GraphPolicy)
    env = single(topology="sndlib/polska", fetch_hops=1, **options)
    there = erratic(MaskablePPO, env, GraphPolicy)
    there.policy.load_state_dict(model.policy.state_dict())
    before = torch.get_rng_state()
    assert_same_cost(env, there, model)
    assert torch.equal(torch.get_rng_state(), before)


def test_a_loaded_model_needs_an_environment(tmp_path):
    env = single(**TIGHT)
    erratic(PPO, env).save(tmp_path / "model.zip")
    model = PPO.load(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"no environment.*make_agent\(model, env=\.\.\.\)"):
        make_agent(model)
    with pytest.raises(InputError, match="observation_space is not the model's"):
        make_agent(model, env=single(horizon=1))
    with pytest.raises(InputError, match=r"can run code.*my_module:load"):
        make_agent(tmp_path / "model.zip")
    assert_same_cost(env, model, make_agent(model, env=env))


class Blind(gym.RewardWrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return np.zeros_like(observation), *rest


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.wrappers.NormalizeObservation(single()), "wrapper NormalizeObservation may"),
        (lambda: Blind(single()), "wrapper Blind may"),
        (lambda: ActionMasker(single(), lambda env: np.ones(20, bool)), "wrapper ActionMasker may"),
        (lambda: VecFrameStack(BatchVecEnv(2), 2), "through a VecFrameStack"),
        (lambda: VecNormalize(VecNormalize(BatchVecEnv(2))), "more than one VecNormalize"),
        (lambda: gym.make("CartPole-v1"), "CartPoleEnv is not one of cacheenv's"),
        (
            lambda: DummyVecEnv([lambda p=p: single(candidates=4, prices=p) for p in (1.0, 2.0)]),
            "environments differ",
        ),
    ],
)
def test_a_model_whose_observations_are_unknown_is_refused(make, message):
    with pytest.raises(InputError, match=f"{message}.*Pass make_agent"):
        make_agent(erratic(PPO, make()))


@pytest.mark.parametrize(
    ("trained", "played", "message"),
    [
        ({}, {"topology": "tree"}, "each node and link of another network"),
        ({}, {"service_flows": 9}, "no part for service rates"),
        ({}, TIMELINE, "no part for fetches"),
        (TIMELINE, {}, "observes a timeline's history"),
        (TIMELINE | {"service_flows": 9}, TIMELINE, "shows service rates, unlike this timeline"),
        ({"observation": "full"}, {"popularity": "uniform"}, "room for only 20 contents"),
        ({"observation": "graph"}, {"topology": "sndlib/polska"}, "size of another network"),
    ],
)
def test_a_model_refuses_what_it_cannot_observe(trained, played, message):
    with pytest.raises(InputError, match=message):
        solve(problem_of(Scenario(**played), 0), erratic(PPO, single(**trained)))


def test_a_model_warns_of_another_mode():
    with pytest.warns(UserWarning, match="plays multicast here"):
        solve(Scenario().instance(), erratic(PPO, single(**TIGHT)))


def test_a_model_of_instances_plans_a_timelines_windows_and_adaptives_epochs():
    model = erratic(PPO, single(fetch_hops=1))
    timeline = Scenario(**TIMELINE).timeline()
    assert solve(timeline, model, window=1).cost_j != solve(timeline, model).cost_j
    assert solve(timeline, "adaptive", plan=model).cost_j != solve(timeline, "adaptive").cost_j
