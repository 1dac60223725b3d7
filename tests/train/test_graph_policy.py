"""Stable-Baselines3 on node picks, and the graph policy."""

import gymnasium as gym
import numpy as np
import pytest

from cacheenv import InputError, NodePicks
from conftest import ID

sb3_contrib = pytest.importorskip("sb3_contrib")

import torch  # noqa: E402
from stable_baselines3 import DQN  # noqa: E402

from cacheenv_train import BatchVecEnv, GraphPolicy  # noqa: E402

SHORT = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def trained(**options):
    envs = BatchVecEnv(2, observation="graph", picks=True, **options)
    return sb3_contrib.MaskablePPO(GraphPolicy, envs, 0.01, **SHORT).learn(128)


@pytest.mark.parametrize("name", [ID, "EnergyCacheTimeline-v0"])
def test_stock_learners_train_on_picks(name):
    for model in (
        sb3_contrib.MaskablePPO("MlpPolicy", NodePicks(gym.make(name)), **SHORT),
        DQN("MlpPolicy", NodePicks(gym.make(name)), learning_starts=8, buffer_size=100),
    ):
        before = [weights.clone() for weights in model.policy.parameters()]
        model.learn(32)
        assert not all(map(torch.equal, before, model.policy.parameters()))


def test_the_graph_policy_does_not_depend_on_the_order_of_the_nodes():
    model = trained(fetch_hops=2, service_flows=9, max_delay_ms=2)
    observation = model.env.reset()
    order = np.random.default_rng(0).permutation(10)
    shuffled = observation | {"nodes": observation["nodes"][:, order]}
    first, second = (
        model.policy.extract_features(model.policy.obs_to_tensor(each)[0]).detach().numpy()
        for each in (observation, shuffled)
    )
    assert np.all(first[:, -2:] != 0)
    assert second == pytest.approx(first[:, [*order, 10, 11]], abs=1e-4)


def test_a_saved_graph_policy_acts_as_before(tmp_path):
    model = trained(timeline=True, epochs=2)
    model.save(tmp_path / "model.zip")
    loaded = sb3_contrib.MaskablePPO.load(tmp_path / "model.zip")
    observation, _ = model.policy.obs_to_tensor(model.env.reset())
    assert torch.equal(*(each.policy.extract_features(observation) for each in (model, loaded)))


@pytest.mark.parametrize("options", [{"picks": True}, {"observation": "graph"}])
def test_the_graph_policy_says_which_environment_it_needs(options):
    with pytest.raises(InputError, match='needs an environment with observation="graph"'):
        sb3_contrib.MaskablePPO(GraphPolicy, BatchVecEnv(2, **options))
