"""PPO with a graph neural network on the full observation.

Usage: python examples/graph_policy.py [STEPS]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecNormalize
from torch.nn import Identity, Linear, ModuleList, Sequential, Tanh
from torch.nn.functional import one_hot

from cacheenv import Scenario
from cacheenv_agents import solve
from cacheenv_train import BatchVecEnv

WIDTH = 32
CURRENT = slice(0, 1)  # The row of the content to place now.
SIZE_AND_BANDWIDTH = slice(2, 4)  # Columns of observation["contents"].
ADDED_FEATURES = 4  # Of a node: requests at it and near it, and the content's size and bandwidth.


class NodeScores(BaseFeaturesExtractor):
    """A score for each node, after two rounds of message passing along the links."""

    def __init__(self, space):
        nodes, per_node = space["nodes"].shape
        _, per_link = space["links"].shape
        super().__init__(space, nodes)
        self.read = Sequential(Linear(per_node + ADDED_FEATURES, WIDTH), Tanh())
        self.rounds = ModuleList(Linear(WIDTH + per_link, WIDTH) for _ in range(2))
        self.score = Sequential(Linear(WIDTH, WIDTH), Tanh(), Linear(WIDTH, 1))

    def forward(self, observation):
        _, nodes, _ = observation["nodes"].shape  # The first axis is the batch.
        requests = observation["requests"][:, CURRENT]
        at_node = requests @ one_hot(observation["router_nodes"].long(), nodes).float()
        nearby = requests @ (1 - observation["hops"])
        amounts = observation["contents"][:, CURRENT, SIZE_AND_BANDWIDTH].expand(-1, nodes, -1)
        features = torch.cat((observation["nodes"], at_node.mT, nearby.mT, amounts), 2)
        hidden = self.read(features * 4 - 1)  # Spread [0, 1] over [-1, 3].
        links = observation["links"]
        ends = one_hot(observation["link_ends"].long(), nodes).float().unbind(2)
        for message in self.rounds:
            hidden = hidden + sum(
                target.mT @ message(torch.cat((source @ hidden, links), 2)).tanh() / 4
                for source, target in (ends, ends[::-1])  # Each link carries both directions.
            )
        return self.score(hidden)[..., 0] - 1.5  # Most nodes should get no copy.


class GraphPolicy(MultiInputActorCriticPolicy):
    """Each node's score is the logit of its bit. The critic has scores of its own."""

    def __init__(self, *arguments, **settings):
        settings |= {"features_extractor_class": NodeScores, "share_features_extractor": False}
        super().__init__(*arguments, net_arch={"pi": [], "vf": [64]}, ortho_init=False, **settings)
        self.action_net = Identity()


class TrainedAgent:
    """The trained model as an agent, which `solve` can play."""

    def act(self, episode, rng):
        observation = episode.full_observation(model.observation_space)
        action, _ = model.predict(observation, deterministic=True)
        return action


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
envs = VecNormalize(BatchVecEnv(32, observation="full"), norm_obs=False, gamma=1.0)
model = PPO(GraphPolicy, envs, 3e-3, n_steps=32, batch_size=256, gamma=1.0, gae_lambda=0.3)
model.learn(steps)
solution = solve(Scenario().instance(seed=0), TrainedAgent())
print(f"{solution.energy_j:.1f} J, a gain of {solution.gain:.2f}")
