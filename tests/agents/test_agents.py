from collections import Counter
from dataclasses import replace

import networkx
import numpy as np
import pytest

import cacheenv
import cacheenv_agents
from cacheenv import Episode, Network, Scenario
from cacheenv.files.instance_file import instance_from_dict
from cacheenv_agents import lower_bound, solve
from cacheenv_agents.learned.pretrained import _shipped
from cacheenv_agents.learned.value import Lookahead
from plain_model import extended, random_document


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
    if options == {"storage_mb": 0}:  # Every flow then goes 15 hops, at 4e-8 J a byte.
        missed_bytes = instance.size_bytes @ (instance.requests > 0).sum(axis=1)
        assert solution.energy_j == pytest.approx(missed_bytes * 15 * 4e-8)


@pytest.mark.parametrize(
    ("mode", "learned", "planner"), [("multicast", 0.015, 0.012), ("unicast", 0.04, 0.035)]
)
def test_learned_and_the_planner_come_near_the_optimum_and_beat_gsac(mode, learned, planner):
    instances = [Scenario(mode=mode).instance(seed) for seed in range(500, 516)]
    bounds = np.array([solve(each, "optimal", time_limit=5).bound_j for each in instances])
    gap = {
        agent: np.mean([solve(each, agent).energy_j for each in instances] / bounds) - 1
        for agent in ("learned", "planner", "gsac", "cheapest")
    }
    assert gap["learned"] < min(learned, gap["gsac"], gap["cheapest"])
    unrepaired = (
        np.mean([solve(each, agent, repair=False).energy_j for each in instances] / bounds)
        for agent in ("learned", "priced")
    )
    assert 1 + gap["learned"] < next(unrepaired) < next(unrepaired)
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
        scores.append(Lookahead(_shipped("unicast").arrays, episode).evaluate(episode).future_j)
    assert scores[0] == pytest.approx(scores[1], rel=1e-4)
    assert scores[0][0] != pytest.approx(scores[0][1])


@pytest.mark.parametrize("agent", ["greedy", "gsac", "priced", "learned", "planner:effort=0.01"])
def test_agents_play_hundreds_of_nodes(agent):
    options = {"router_count": 20, "mode": "unicast", "storage_mb": 2000}
    instance = Scenario(topology="gabriel/300/0", **options).instance()
    solution = solve(instance, agent)
    assert cacheenv.verify(instance, solution) == []
    # There is room for a copy at each requesting router, at 2e-7 J a byte. GSAC's walk is random.
    local_j = 2e-7 * instance.size_bytes @ (instance.requests > 0).sum(axis=1)
    most_j = local_j * (1.25 if agent == "gsac" else 1 + 1e-9)
    assert lower_bound(instance) <= solution.energy_j <= most_j


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("error:the policy cannot see")
def test_with_additions_every_agent_is_valid_and_none_beats_the_bound(seed):
    instance = instance_from_dict(extended(random_document(seed, most_contents=8), seed))
    names = "optimal", "planner:effort=0.01", "gsac:moves=20", "cheapest", "learned", "priced"
    best, planner, *others = (solve(instance, name) for name in names)
    for solution in (best, planner, *others):
        assert cacheenv.verify(instance, solution) == []
        assert solution.cost_j >= best.bound_j * (1 - 1e-9)
    assert planner.cost_j <= solve(instance, "none").cost_j * (1 + 1e-9)
