import math

import numpy as np
import pytest

from cacheenv import Episode, Scenario
from cacheenv.kernels.rng import draw
from cacheenv_agents import make_agent
from cacheenv_agents.base import random_key


def plain_gsac(episode, key, t0, t_end, gamma, moves, published):
    """Algorithm 1 as the manual words it, on the same random draws as the kernel."""
    nodes = np.flatnonzero(episode.room)
    draws = iter(range(1, 10**9))
    now = np.zeros(len(episode.room), bool)
    now[nodes[int((draw(key, 0) >> 10) * 2.0**-53 * len(nodes))]] = True
    best = now
    temperature = t0
    stalls = 0
    made = 0

    def cost(bits):
        return round(episode.cost(bits), 9)

    while temperature >= t_end and not (published and made == moves):
        chance = draw(key, next(draws))
        trial = now.copy()
        trial[nodes[(chance >> 32) * len(nodes) >> 31]] ^= True
        rise = cost(trial) - cost(now)
        if rise <= 0 or (chance & 0xFFFFFFFF) / 2**32 < math.exp(-rise / temperature):
            now = trial
        if cost(now) < cost(best):
            best = now
            stalls = 0
        elif published and rise < 0 and (stalls := stalls + 1) >= 21:
            temperature *= gamma
            continue
        made += 1
        if not published and made % moves == 0:
            temperature *= gamma
    return best


@pytest.mark.parametrize("topology", ["original", "sndlib/germany50"])
@pytest.mark.parametrize(("name", "moves"), [("gsac", 6), ("gsac-published", 200)])
def test_gsac_makes_the_moves_of_algorithm_1(topology, name, moves):
    episode = Episode(Scenario(topology=topology, mode="unicast").instance(1))
    agent = make_agent(name, moves=moves)
    for seed in range(12):
        key = random_key(np.random.default_rng(seed))
        action = agent.act(episode, np.random.default_rng(seed))
        assert (action == plain_gsac(episode, key, 1e3, 1e-3, 0.8, moves, name != "gsac")).all()
        episode.step(action)
