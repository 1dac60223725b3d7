"""The agent ``cheapest``: a myopic baseline, which shows what learning adds to the candidates."""

import numpy as np

from cacheenv import Episode
from cacheenv.engine import current_content, state_of
from cacheenv.kernels.candidates import new_shortlist, search
from cacheenv_agents.base import Agent

_CANDIDATES = 32  # The search tries more placements the more it is asked for.


class Cheapest(Agent):
    """Give each content the cheapest placement that the search for candidates finds."""

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        network = episode.network
        found = new_shortlist(_CANDIDATES, len(network.nodes))
        content = current_content(episode)
        search(network.path_table, network.adjacency, state_of(episode), 0, content, found)
        return found.copies[0]
