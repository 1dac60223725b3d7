"""The recipe ``rl``: its rewards, its shared baseline, its optimiser, and the policy it exports."""

import networkx as nx
import numpy as np
import pytest

from cacheenv import EnergyCacheVectorEnv, Episode, Scenario, verify
from cacheenv.engine import single_graph, state_of
from cacheenv_agents import solve
from cacheenv_agents.learned.graph import PickingPolicy
from cacheenv_agents.learned.policy import load_policy

pytest.importorskip("sb3_contrib")

import torch

from cacheenv_train.training import groups, rl_learner
from cacheenv_train.training.muon import Muon, orthogonalised
from cacheenv_train.training.random_instances import geometric_network, with_uneven_delays

ADDITIONS = {"fetch_hops": 3, "max_delay_ms": 2, "service_flows": 9}


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(rl_learner, "GROUPS", 4)
    monkeypatch.setattr(rl_learner, "ROLLOUT_STEPS", 16)


@pytest.mark.parametrize("options", [{}, ADDITIONS, {"mobility": 0.5}])
@pytest.mark.parametrize("mode", ["multicast", "unicast"])
def test_an_episodes_rewards_sum_to_its_true_cost_in_units_of_its_demand(mode, options):
    scenario = Scenario(mode=mode, requests=30, storage_mb=150, link_mbps=150, **options)
    ours = groups.Groups(scenario, [5])
    plain = EnergyCacheVectorEnv(groups.GROUP, scenario=scenario, picks=True)
    ours.reset()
    plain.reset(seed=[5] * groups.GROUP)
    rng = np.random.default_rng(0)
    sums = np.zeros((2, groups.GROUP))
    running = np.ones(groups.GROUP, bool)
    while running.any():
        masks = ours.action_masks()
        actions = (rng.random(masks.shape) * masks * [*[1] * 10, 1.5]).argmax(1)
        _, rewards, ends, _ = ours.step(actions)
        _, joules, terminated, _, _ = plain.step(actions)
        assert np.array_equal(ends[running], terminated[running])
        sums += running * np.array([rewards, joules])
        running &= ~terminated
    forecast = scenario.instance(5).forecast
    unit_j = 0.4 * solve(forecast, "none").energy_j / Episode(forecast).steps_left
    assert len(set(sums[1])) > 1
    assert sums[0] * unit_j == pytest.approx(sums[1], rel=1e-5)


def test_each_epoch_of_a_timeline_is_an_episode_whose_cost_is_that_of_its_window():
    ours = groups.Groups(Scenario(timeline=True, contents=5, requests=30, epochs=3, history=1), [5])
    ours.reset()
    rewards, ends = [], []
    while not ours.finished.all():
        _, reward, end, _ = ours.step(np.full(groups.GROUP, 10))
        rewards.append(reward[0])
        ends.append(end[0])
    *epochs, _ = np.split(rewards, np.flatnonzero(ends) + 1)
    assert [each.mean() for each in epochs] == pytest.approx([-1 / 0.4] * 3)  # All flows miss.


def test_a_baseline_is_what_the_others_got_from_their_first_step_for_the_same_content():
    stops = np.array([[0, 1, 1], [1, 1, 0], [1, 1, 0]], bool)
    turns = np.array([[0, 0, 0], [0, 1, 1], [1, 2, 1]])
    advantages = np.array([[1.0, 2, 4], [8, 16, 32], [64, 128, 256]])
    others = [[2 + 4, 1 + 4, 1 + 2], [2 + 4, 64 + 32, 64 + 16], [16 + 32, 0, 64 + 16]]
    assert groups.baselines(advantages, stops, turns) == pytest.approx(np.divide(others, 2.5))


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_muon_keeps_a_matrixs_singular_vectors_and_levels_its_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0)) * 50
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    inner = (left.T @ orthogonalised(matrix) @ right.T).numpy()
    assert np.diag(inner) == pytest.approx(0.93, abs=0.27)
    assert inner - np.diag(np.diag(inner)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("shape", [(8, 8), (8,)])
def test_muon_decays_weights_that_have_no_gradient_once_a_step(shape):
    weights = torch.nn.Parameter(torch.ones(shape))
    weights.grad = torch.zeros(shape)
    Muon([weights], lr=0.5, decay=0.2).step()
    assert weights.detach().numpy() == pytest.approx(0.9)


@pytest.mark.parametrize("seed", range(10))
def test_a_geometric_network_is_connected_and_planar(seed):
    network = geometric_network(np.random.default_rng(seed), most_nodes=50)
    graph = nx.Graph(network.links.tolist())
    assert len(graph) == len(network.nodes)
    assert nx.is_connected(graph)
    assert nx.is_planar(graph)
    assert len(graph) // 5 <= len(network.routers) <= 15


def test_with_uneven_delays_one_link_is_slower_than_two_others_together():
    network = with_uneven_delays(Scenario().network, np.random.default_rng(0))
    fastest, next_fastest, *_, slowest = np.sort(network.link_delays_us)
    assert fastest + next_fastest < slowest
    assert network.miss_delays_us.tolist() == [15_000] * 4


@pytest.mark.usefixtures("short_rounds")
def test_the_exported_policy_has_the_logits_of_the_trained_one_on_another_map():
    learner = rl_learner.RlLearner(Scenario(requests=9), varied=True, seed=0)
    for _ in range(4):
        learner.learn_round(0, 1)
    episode = Episode(Scenario(topology="sndlib/geant", mode="unicast", **ADDITIONS).instance())
    graph = single_graph(episode.network, state_of(episode), np.arange(22)[None] == 3)
    outputs = learner.network({name: torch.tensor(array[None]) for name, array in graph.items()})
    picks, stop = PickingPolicy(learner.export()[1]).logits(graph["nodes"], graph["context"])
    assert picks.std() > 1e-3
    assert [*picks, stop] == pytest.approx(outputs[0, :-1].tolist(), abs=1e-4)


def test_the_recipe_soon_beats_gsac_on_unseen_seeds(cli):
    cli("train --out p --recipe rl --mode unicast --steps 130000 --validation 4")
    instances = [Scenario(mode="unicast").instance(seed) for seed in range(20)]
    policy, gsac = (sum(solve(each, name).energy_j for each in instances) for name in ("p", "gsac"))
    assert policy < 0.98 * gsac


@pytest.mark.usefixtures("short_rounds")
@pytest.mark.parametrize("varied", ["", "--varied"])
def test_a_policy_that_was_trained_on_timelines_plays_them(cli, varied):
    options = {"timeline": True, "contents": 9, "requests": 20, "epochs": 3, "history": 1}
    flags = " ".join(f"--{name} {value}" for name, value in options.items() if name != "timeline")
    cli(f"train --out p --recipe rl --steps 2000 --validation 1 --timeline {flags} {varied}")
    timeline = Scenario(**options).timeline()
    assert verify(timeline, solve(timeline, "p")) == []
    assert (load_policy("p").about["network"] is None) == bool(varied)
