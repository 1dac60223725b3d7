import numpy as np
import pytest

from cacheenv import Scenario
from cacheenv.kernels.reactive.caches import DROP, EVENT, FETCH, HIT, KEEP
from cacheenv.render.holdings import Holdings, named_contents
from cacheenv.render.schedules import band_shares
from cacheenv_agents import make_agent, solve
from cacheenv_agents.solving import solve_with_events
from conftest import TIMELINES


def test_a_copy_counts_for_the_share_of_each_epoch_in_which_it_is_held():
    timeline = Scenario(
        timeline=True,
        mode="unicast",
        topology=TIMELINES / "triangle-map.json",
        demand=TIMELINES / "triangle.csv",
        history=1,
    ).timeline()  # Its six scored epochs last from 10 s to 70 s.
    film, clip = map(timeline.contents.index, ("film", "clip"))  # Of 100 MB and 50 MB.
    b, c = map(timeline.network.nodes.index, "bc")
    holdings = Holdings(timeline, np.array([film]))
    holdings.add_events(np.array([(12.5, KEEP, film, c), (13, HIT, film, 99)], EVENT))
    holdings.add_events(np.zeros(0, EVENT))
    holdings.add_events(
        np.array([(34, DROP, film, c), (50, FETCH, clip, b), (70, DROP, clip, b)], EVENT)
    )
    expected_mb = np.zeros((6, 3, 2))
    expected_mb[:, c, 0] = 75, 100, 40, 0, 0, 0
    expected_mb[:, b, 1] = 0, 0, 0, 0, 50, 50
    assert holdings.mean_bytes(solve(timeline, "lru")) == pytest.approx(expected_mb * 1e6)


@pytest.mark.parametrize("name", ["lce:ttl=true", "hashed:hubs=3:edge=false", "tuned", "greedy"])
def test_the_holdings_account_for_each_epochs_energy_of_storing(name):
    timeline = Scenario(timeline=True, mode="unicast", requests=2000, epochs=5).timeline()
    holdings = Holdings(timeline, named_contents(timeline))
    if name == "greedy":
        schedule = solve(timeline, name)
    else:
        schedule = solve_with_events(timeline, make_agent(name), 0, holdings.add_events)
    stored_j = holdings.mean_bytes(schedule).sum(axis=(1, 2)) * timeline.setting.copy_j_per_byte
    assert stored_j.min() > 0
    assert stored_j == pytest.approx(schedule.by_epoch["caching_j"])


def test_a_small_holding_shows_and_an_empty_cache_does_not():
    held = np.array([[[6e8, 2e8], [30, 10]], [[3, 1], [0, 0]]])  # By epoch, node and group.
    shares = band_shares(held, most=np.array([8e8, 40]))
    assert shares == pytest.approx(np.array([[[0.75, 0.25]] * 2, [[0.09, 0.03], [0, 0]]]))
