"""PPO whose action is a bit per node: whether to store the current content there.

Usage: python examples/ppo.py [STEPS]
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cacheenv_train import BatchVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
envs = VecNormalize(BatchVecEnv(64), norm_obs=False, gamma=1.0)  # Rewards are tens of joules.
model = PPO("MlpPolicy", envs, n_steps=32, batch_size=256, gamma=1.0).learn(steps)

env = gym.make("cacheenv:EnergyCache-v0")
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    action, _ = model.predict(observation, deterministic=True)
    observation, reward, terminated, truncated, info = env.step(action)
print(f"{info['energy_j']:.1f} J, a gain of {info['gain']:.2f}")
