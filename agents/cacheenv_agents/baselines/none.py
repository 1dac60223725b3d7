"""The agent ``none``: no caching, the baseline that every gain is measured against."""

import numpy as np

from cacheenv import Episode
from cacheenv_agents.base import Agent


class NoCaching(Agent):
    """No copies: every flow goes to the origin."""

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(len(episode.network.nodes), bool)
