"""The paper's Greedy Caching."""

import numpy as np

from cacheenv import Episode
from cacheenv_agents.base import Agent


class Greedy(Agent):
    """For each requesting router, place a copy at the nearest node that has room."""

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        room = episode.room
        nearest = episode.network.path_table.nearest[episode.requests > 0]
        fits = room[nearest] & (nearest >= 0)
        chosen = nearest[np.arange(len(nearest)), fits.argmax(axis=1)]
        action = np.zeros_like(room)
        action[chosen[fits.any(axis=1)]] = True
        return action
