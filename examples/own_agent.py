"""An agent of your own, which needs only the method `act`. Run this file, or:

cacheenv compare --agents examples/own_agent.py:OneCopy,gsac
"""

import numpy as np

import cacheenv
from cacheenv_agents import solve


class OneCopy:
    """Keep one copy, wherever that is cheapest now."""

    def act(self, episode: cacheenv.Episode, rng: np.random.Generator) -> np.ndarray:
        single_copies = np.eye(len(episode.network.nodes), dtype=bool)  # A placement in each row.
        return min(single_copies, key=episode.cost)


if __name__ == "__main__":
    instance = cacheenv.Scenario(mode="multicast").instance(seed=0)
    for agent in (OneCopy(), "greedy", "gsac"):
        print(solve(instance, agent))
