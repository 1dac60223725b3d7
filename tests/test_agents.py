import math
from collections import Counter
from dataclasses import replace

import networkx
import numpy as np
import pytest

import cacheenv
import cacheenv_agents
from cacheenv import Episode, InputError, Network, Scenario
from cacheenv.kernels.rng import draw
from cacheenv_agents import Agent, make_agent, solve
from cacheenv_agents.base import stream
from cacheenv_agents.learned import Scorer
from cacheenv_agents.pretrained import _shipped

MODES = ["multicast", "unicast"]


def plain_gsac(episode, key, t0, t_end, gamma, moves, published):
    """Algorithm 1 as the manual words it, on the same random draws as the kernel."""
    nodes, draws = np.flatnonzero(episode.room), iter(range(1, 10**9))
    now = np.zeros(len(episode.room), bool)
    now[nodes[int((draw(key, 0) >> 10) * 2.0**-53 * len(nodes))]] = True
    best, temperature, stalls, made = now, t0, 0, 0

    def cost(bits):
        return round(episode.cost(bits), 9)

    while temperature >= t_end and not (published and made == moves):
        chance, trial = draw(key, next(draws)), now.copy()
        trial[nodes[(chance >> 32) * len(nodes) >> 31]] ^= True
        rise = cost(trial) - cost(now)
        if rise <= 0 or (chance & 0xFFFFFFFF) / 2**32 < math.exp(-rise / temperature):
            now = trial
        if cost(now) < cost(best):
            best, stalls = now, 0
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
        key = stream(np.random.default_rng(seed))
        action = agent.act(episode, np.random.default_rng(seed))
        assert (action == plain_gsac(episode, key, 1e3, 1e-3, 0.8, moves, name != "gsac")).all()
        episode.step(action)


def test_random_is_uniform_and_its_published_form_avoids_the_core():
    instances = [Scenario(storage_mb=10**4).instance(seed) for seed in range(100)]
    for agent, nodes in (("random", range(1, 11)), ("random-published", range(4, 11))):
        placements = [solve(each, agent, seed).placement for seed, each in enumerate(instances)]
        counts = Counter(copies for each in placements for copies in each.values())
        assert set(counts) == {(str(node),) for node in nodes}
        assert max(counts.values()) < 1.4 * min(counts.values())


@pytest.mark.parametrize("agent", ["random", "gsac", "gsac-published", "planner:effort=0.01"])
def test_a_seed_fixes_an_agents_choices(agent):
    instance = Scenario(mode="unicast").instance()
    assert solve(instance, agent, 1) == solve(instance, agent, 1) != solve(instance, agent, 2)


@pytest.mark.parametrize("agent", cacheenv_agents.agent_names())
@pytest.mark.parametrize(
    "options", [{"storage_mb": 0}, {"link_mbps": 0}, {"requests": 1}, {"origin_hops": 1}]
)
@pytest.mark.filterwarnings("ignore:a copy costs")
def test_every_agent_plays_degenerate_instances(agent, options):
    instance = Scenario(**options).instance()
    solution = solve(instance, agent, **({"effort": 0.01} if agent == "planner" else {}))
    assert cacheenv.verify(instance, solution) == []


@pytest.mark.parametrize(
    ("mode", "learned", "planner"), [("multicast", 0.03, 0.012), ("unicast", 0.06, 0.035)]
)
def test_learned_and_the_planner_come_near_the_optimum_and_beat_gsac(mode, learned, planner):
    instances = [Scenario(mode=mode).instance(seed) for seed in range(500, 516)]
    bounds = np.array([solve(each, "optimal", time_limit=5).bound_j for each in instances])
    gap = {
        agent: np.mean([solve(each, agent).energy_j for each in instances] / bounds) - 1
        for agent in ("learned", "planner", "gsac", "cheapest")
    }
    assert gap["learned"] < min(learned, gap["gsac"], gap["cheapest"])
    assert gap["planner"] < min(planner, gap["learned"])


def test_the_learned_values_do_not_depend_on_the_order_of_nodes():
    # On a line with the router at one end there are no ties for the positions to break.
    line = Scenario(topology=networkx.path_graph(5), routers=[0], mode="unicast", storage_mb=200)
    instance = line.instance()
    old = instance.network
    order = np.array([2, 4, 0, 3, 1])
    place = np.argsort(order)
    network = Network(
        tuple(old.nodes[node] for node in order),
        old.storage_bytes[order],
        place[old.links],
        old.capacity_bps,
        place[old.routers],
        old.origin_hops,
    )
    scores = []
    for each in (instance, replace(instance, network=network)):
        episode = Episode(each)
        scores.append(Scorer(_shipped("unicast").arrays, episode).scores(episode).future_j)
    assert scores[0] == pytest.approx(scores[1], rel=1e-4)
    assert scores[0][0] != pytest.approx(scores[0][1])


@pytest.mark.parametrize("agent", ["greedy", "gsac:moves=5", "learned", "planner:effort=0.01"])
def test_agents_play_hundreds_of_nodes(agent):
    instance = Scenario(topology="gabriel/300/0", router_count=20, mode="unicast").instance()
    solution = solve(instance, agent)
    assert cacheenv.verify(instance, solution) == []
    assert solution.gain > 1.2


class Everywhere:
    def act(self, episode, rng):
        assert episode.instance.actual_requests is None
        return episode.room


class Impatient:
    def act(self, episode, rng):
        episode.step(episode.room)
        return episode.room


class Boastful(Agent):
    def plan(self, instance, rng):
        return replace(solve(instance, "greedy"), energy_j=1.0)


def test_an_object_with_act_is_an_agent_and_sees_only_the_forecast():
    instance = Scenario(accuracy=0.5).instance()
    solution = solve(instance, Everywhere())
    assert solution.agent == "Everywhere"
    assert cacheenv.verify(instance, solution) == []


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        ("gsca", 'Did you mean "gsac"'),
        ("gsac:gama=0.9", 'Did you mean "gamma"'),
        ("gsac:gamma=1", "gamma must be below 1"),
        ("gsac:t_end=1e9", "must not be above t0"),
        ("gsac:moves=1e9", "Reduce moves"),
        ("planner:effort=0", "effort must be above 0"),
        ("optimal:time_limit=nan", "time_limit must be finite"),
        ("greedy:moves=3", 'unknown option "moves"'),
        ("no_such_module:Agent", "cannot import"),
        ("test_agents:Everywere", 'Did you mean "Everywhere"'),
        (Everywhere, r"Pass Everywhere\(\) instead"),
        (42, "needs a method act"),
        (Impatient(), "stepped the episode itself"),
        (Boastful(), "energy_j is stated as 1, but is 108"),
    ],
)
def test_a_bad_agent_is_named(triangle, agent, message):
    with pytest.raises(InputError, match=message):
        solve(triangle, agent)


def test_a_users_plan_cannot_claim_a_proof(triangle):
    class Claiming:
        def plan(self, instance, rng):
            return replace(solve(instance, "none"), status="optimal", bound_j=300.0)

    solution = solve(triangle, Claiming())
    assert (solution.status, solution.bound_j) == ("feasible", None)
