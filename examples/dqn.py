"""DQN that chooses among eight candidate placements. Usage: python examples/dqn.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import DQN

from cacheenv import CandidateActions

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = CandidateActions(gym.make("EnergyCache-v0"), candidates=8)
scaled = gym.wrappers.TransformReward(env, lambda joules: float(joules) / 100)
model = DQN("MlpPolicy", scaled, gamma=1.0, buffer_size=50_000, target_update_interval=500)
model.learn(steps)

observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    action, _ = model.predict(observation, deterministic=True)
    observation, reward, terminated, truncated, info = env.step(action)
print(f"{info['energy_j']:.1f} J, a gain of {info['gain']:.2f}")
