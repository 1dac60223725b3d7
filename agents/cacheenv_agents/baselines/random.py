"""The paper's Random Caching."""

import numpy as np

from cacheenv import Episode
from cacheenv_agents.base import Agent


class Random(Agent):
    """Place one copy, at a node drawn uniformly from those with room."""

    skipped_nodes = 0

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        room = episode.room
        room[: self.skipped_nodes] = False
        action = np.zeros_like(room)
        if len(nodes := np.flatnonzero(room)):
            action[nodes[rng.integers(len(nodes))]] = True
        return action


class PublishedRandom(Random):
    """Random Caching as in the paper's figures: never at the first three nodes, the core."""

    skipped_nodes = 3
