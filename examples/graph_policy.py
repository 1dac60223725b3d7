"""A graph network on the full observation. Usage: python examples/graph_policy.py [STEPS]"""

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


class NodeScores(BaseFeaturesExtractor):
    """A number for each node, after two rounds of messages along the links."""

    def __init__(self, space):
        (nodes, per_node) = space["nodes"].shape
        per_link = space["links"].shape[1]
        super().__init__(space, nodes)
        self.read = Sequential(Linear(per_node + 4, WIDTH), Tanh())
        self.rounds = ModuleList(Linear(WIDTH + per_link, WIDTH) for _ in range(2))
        self.score = Sequential(Linear(WIDTH, WIDTH), Tanh(), Linear(WIDTH, 1))

    def forward(self, seen):
        nodes = seen["nodes"].shape[1]
        asked = seen["requests"][:, :1]  # The first content is the one to place now.
        here = asked @ one_hot(seen["router_nodes"].long(), nodes).float()
        near = asked @ (1 - seen["hops"])
        amounts = seen["contents"][:, :1, 2:].expand(-1, nodes, -1)
        hidden = self.read(torch.cat((seen["nodes"], here.mT, near.mT, amounts), 2) * 4 - 1)
        ends = one_hot(seen["link_ends"].long(), nodes).float().unbind(2)
        for message in self.rounds:
            hidden = hidden + sum(
                to.mT @ message(torch.cat((source @ hidden, seen["links"]), 2)).tanh() / 4
                for source, to in (ends, ends[::-1])
            )
        return self.score(hidden)[..., 0] - 1.5  # Most nodes should get no copy.


class GraphPolicy(MultiInputActorCriticPolicy):
    """Each node's score is the logit of its bit. The critic has scores of its own."""

    def __init__(self, *arguments, **settings):
        settings |= {"features_extractor_class": NodeScores, "share_features_extractor": False}
        super().__init__(*arguments, net_arch={"pi": [], "vf": [64]}, ortho_init=False, **settings)
        self.action_net = Identity()


class Trained:
    def act(self, episode, rng):
        seen = episode.full_observation(model.observation_space)
        return model.predict(seen, deterministic=True)[0]


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
envs = VecNormalize(BatchVecEnv(32, observation="full"), norm_obs=False, gamma=1.0)
model = PPO(GraphPolicy, envs, 3e-3, n_steps=32, batch_size=256, gamma=1.0, gae_lambda=0.3)
model.learn(steps)
solution = solve(Scenario().instance(seed=0), Trained())
print(f"{solution.energy_j:.1f} J, a gain of {solution.gain:.2f}")
