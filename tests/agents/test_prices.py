import math
import pickle

import numpy as np
import pytest

import cacheenv
from cacheenv import Episode, Scenario
from cacheenv.engine import account, free_resources, state_of
from cacheenv.files.instance_file import instance_from_dict
from cacheenv_agents import lower_bound, make_agent, solve
from cacheenv_agents.exact import optimal
from cacheenv_agents.exact.problem import Problem
from cacheenv_agents.exact.reduced_costs import DualSolution
from cacheenv_agents.lagrangian.bound import lagrangian_bound
from cacheenv_agents.lagrangian.heuristic import routes_by_prices
from cacheenv_agents.learned.value.afterstates import LagrangianAfterstates
from plain_model import PlainModel, extended, random_document

MEDIUM_SIZED = {
    "topology": "sndlib/nobel-eu",
    "router_count": 8,
    "popularity": 0.8,
    "requests": 500,
}


@pytest.mark.parametrize("seed", range(60))
def test_the_lagrangian_bound_holds_and_a_second_implementation_finds_the_same(seed):
    document = random_document(seed, most_nodes=4, most_contents=3, most_requests=2)
    document = extended(document | {"k_paths": 2}, seed)
    instance = instance_from_dict(document).forecast
    found = lagrangian_bound(instance, math.inf)
    assert found.bound_j <= PlainModel(document).optimum() * (1 + 1e-9)
    assert DualSolution.from_lagrangian(Problem(instance), found).bound_j >= found.bound_j * (
        1 - 1e-9
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mode": "unicast", "preset": "table2", "link_mbps": 200},
        {"mode": "unicast", "requests": 5000, "link_mbps": 9000},
        {"fetch_hops": 2.5, "max_delay_ms": 1, "service_flows": 6, "late_hops": 100},
    ],
)
def test_the_lagrangian_bound_comes_within_a_hundredth_of_the_lps(options):
    instance = Scenario(**options).instance(700)
    found = lagrangian_bound(instance, math.inf)
    assert found.converged
    assert 0.99 < found.bound_j / lower_bound(instance) < 1 + 1e-4


def test_a_large_instances_bound_says_when_it_stopped_early():
    instance = Scenario(**MEDIUM_SIZED | {"contents": 400, "requests": 1200}).instance()
    with pytest.warns(UserWarning, match="stopped at its time limit"):
        early_j = lower_bound(instance, time_limit=1e-6)
    assert 0 < early_j < 0.9 * lower_bound(instance)


@pytest.mark.parametrize("seed", range(40))
def test_routes_chosen_by_prices_are_valid(seed):
    instance = instance_from_dict(extended(random_document(seed, most_contents=9), seed)).forecast
    solution = Problem(instance).solution(routes_by_prices(instance, 0.2, math.inf))
    assert cacheenv.verify(instance, solution) == []
    assert (
        solution.cost_j <= account(instance, np.zeros_like(Problem(instance).copy_j, bool)).cost_j
    )


@pytest.mark.parametrize("mode", ["multicast", "unicast"])
def test_prices_narrow_gsacs_gap_and_priced_routes_narrow_it_more(mode, monkeypatch):
    instance = Scenario(**MEDIUM_SIZED, mode=mode, storage_mb=500, link_mbps=800).instance(700)
    monkeypatch.setattr(optimal, "FEW_DEMANDS", 0)
    monkeypatch.setattr(optimal.Incumbent, "_solve", lambda *_: False)
    best = solve(instance, "optimal", time_limit=600)
    assert cacheenv.verify(instance, best) == []
    gap = {name: solve(instance, name).cost_j / best.bound_j - 1 for name in ("gsac", "priced")}
    assert 0 < best.cost_j / best.bound_j - 1 < gap["priced"] < gap["gsac"] * 0.75


@pytest.mark.parametrize("name", ["priced", "learned"])
def test_one_agent_plays_many_episodes_and_joins_one_midway(name):
    agent = make_agent(name)
    instance = Scenario(mode="unicast").instance()
    first = solve(instance, agent)
    other = Scenario(topology="mesh").instance()
    assert solve(other, agent).placement == solve(other, name).placement
    assert solve(instance, agent) == solve(instance, pickle.loads(pickle.dumps(agent))) == first
    episode = Episode(instance)
    agent.act(episode, None)
    for _ in range(4):  # Against its plan.
        episode.step(np.ones(10))
    assert (agent.act(episode, None) == make_agent(name).act(episode, None)).all()


@pytest.mark.parametrize("name", ["priced", "learned"])
def test_an_agent_plays_in_the_environment_as_it_solves(name):
    env = cacheenv.EnergyCacheEnv(preset="table2")
    agent = make_agent(name)
    env.reset(seed=3)
    while not env.episode.done:
        *_, info = env.step(agent.act(env.episode, None))
    assert info["cost_j"] == pytest.approx(solve(env.scenario.instance(3), name).cost_j)


@pytest.mark.parametrize("contents", [90, 140, 400])
def test_learned_is_no_worse_than_priced_on_a_crowded_map(contents):
    demand = {"contents": contents, "requests": 6 * contents, "popularity": 0.8}
    room = {"storage_mb": 5 * contents, "link_mbps": 10 * contents}
    scenario = Scenario(mode="unicast", topology="sndlib/geant", router_count=6, **demand, **room)
    learned, priced = (
        sum(solve(scenario.instance(seed), name).cost_j for seed in range(3))
        for name in ("learned", "priced")
    )
    assert learned < 1.002 * priced


@pytest.mark.parametrize("seed", range(30))
def test_a_repair_never_costs_more(seed):
    instance = instance_from_dict(extended(random_document(seed, most_contents=9), seed))
    assert solve(instance, "priced").cost_j <= solve(instance, "priced:repair=false").cost_j + 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_a_priced_candidate_costs_its_joules_plus_the_prices_of_the_resources_it_takes(seed):
    episode = Episode(instance_from_dict(extended(random_document(seed, most_contents=9), seed)))
    source = LagrangianAfterstates(episode)
    copies, cost_j, after = source.candidates(episode)
    for placement, priced_j in zip(copies, cost_j, strict=True):
        played = episode.copy()
        own_j = played.step(placement)
        taken = free_resources(state_of(episode)) - free_resources(state_of(played))
        assert priced_j == pytest.approx(own_j + bool(after) * taken @ source.prices_j(episode))
