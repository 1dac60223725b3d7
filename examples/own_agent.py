"""An agent of one's own.

cacheenv compare --agents examples/own_agent.py:OneCopy,gsac
"""

import numpy as np

import cacheenv
from cacheenv_agents import solve


class OneCopy:
    """Keep one copy, wherever that is cheapest now."""

    def act(self, episode: cacheenv.Episode, rng: np.random.Generator) -> np.ndarray:
        return min(np.eye(len(episode.network.nodes), dtype=bool), key=episode.cost)


if __name__ == "__main__":
    instance = cacheenv.Scenario(mode="multicast").instance(seed=0)
    for agent in (OneCopy(), "greedy", "gsac"):
        print(solve(instance, agent))
