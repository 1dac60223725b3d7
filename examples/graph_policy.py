"""MaskablePPO with the graph policy, which picks a content's copies one node at a time.

Usage: python examples/graph_policy.py [STEPS]
"""

import sys

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from cacheenv import NodePicks
from cacheenv_train import BatchVecEnv, GraphPolicy

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
envs = VecNormalize(BatchVecEnv(256, observation="graph", picks=True), norm_obs=False, gamma=1.0)
model = MaskablePPO(
    GraphPolicy,
    envs,
    learning_rate=lambda share_left: 3e-3 * max(share_left, 0),
    n_steps=16,
    batch_size=512,
    n_epochs=2,
    gamma=1.0,
    gae_lambda=0.85,
    ent_coef=0.005,
)
model.learn(steps)

env = NodePicks(gymnasium.make("EnergyCache-v0", observation="graph"))
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    action, _ = model.predict(observation, action_masks=env.action_masks(), deterministic=True)
    observation, reward, terminated, truncated, info = env.step(action)
print(f"{info['energy_j']:.1f} J, a gain of {info['gain']:.2f}")
