"""The myopic choice among the candidates, which shows what learning adds to them."""

import numpy as np

from cacheenv import Episode
from cacheenv.kernels.candidates import new_shortlist, search
from cacheenv_agents.base import Agent
from cacheenv_agents.learned.outlook import CANDIDATES


class Cheapest(Agent):
    """The cheapest of the placements that ``learned`` chooses from."""

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        network = episode.network
        found = new_shortlist(CANDIDATES, len(network.nodes))
        search(network._table, network._adjacency, episode._state, 0, episode._current(), found)
        return found.copies[0]
