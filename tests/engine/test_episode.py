"""The kernels against the plain model, and against energies worked out elsewhere."""

import gymnasium as gym
import numpy as np
import pytest

import cacheenv
from cacheenv import Episode, Flow
from cacheenv.files.instance_file import instance_from_dict
from cacheenv.kernels.settling import OUTCOME
from cacheenv_agents import solve
from plain_model import PlainModel, extended, random_document


@pytest.mark.parametrize("seed", range(300))
def test_an_episode_costs_what_the_plain_model_and_the_verifier_say(seed):
    document = random_document(
        seed, most_contents=90 if seed % 15 == 0 else 6, mispredicted=seed % 3 == 0
    )
    document = extended(document, seed) if seed >= 150 else document
    instance = instance_from_dict(document)
    plain = PlainModel(document)
    actions = np.random.default_rng(seed).random((len(plain.order()), len(plain.nodes))) < 0.4
    steps, total = plain.play(actions)
    env = gym.make("EnergyCache-v0", instance=instance)
    env.reset()
    rewards = []
    for action, content, (joules, dropped) in zip(actions, plain.order(), steps, strict=True):
        episode = env.unwrapped.episode
        assert episode.content == content["id"]
        assert episode.held.tolist() == [node in content.get("held", ()) for node in plain.nodes]
        assert episode.cost(action) == pytest.approx(joules)
        observation, reward, terminated, _, info = env.step(action)
        assert observation in env.observation_space
        assert info["dropped"].tolist() == dropped
        assert terminated or reward == pytest.approx(-joules)
        rewards.append(reward)
    solution = env.unwrapped.solution()
    assert terminated
    assert cacheenv.verify(instance, solution) == []
    assert [-sum(rewards), info["cost_j"], solution.cost_j] == pytest.approx([total] * 3)
    assert [info[name] for name in OUTCOME] == [getattr(solution, name) for name in OUTCOME]
    assert solution.byte_hit_ratio == pytest.approx(byte_hit_ratio(document, solution.flows))


def byte_hit_ratio(document, flows):
    asked = hit = 0
    for content in document["contents"]:
        for router, count in content.get("actual_requests", content["requests"]).items():
            own = (f for f in flows if f.path and (f.content, f.router) == (content["id"], router))
            served = sum(flow.count for flow in own)
            asked += content["size_mb"] * count
            hit += content["size_mb"] * served * (count if document["mode"] == "multicast" else 1)
    return hit / asked


def test_unicast_splits_over_paths_and_overflows_to_the_origin(triangle):
    episode = Episode(triangle)
    assert episode.step([0, 0, 1]) == pytest.approx(96)
    assert [flow for flow in episode.solution().flows if flow.content == "film"] == [
        Flow("film", "a", ("a", "c"), 2),
        Flow("film", "a", ("a", "b", "c"), 1),
        Flow("film", "a", None, 1),
    ]


def test_three_flows_of_a_tenth_fit_a_link_of_three_tenths():
    document = random_document(1) | {
        "mode": "unicast",
        "nodes": [{"id": "a", "storage_mb": 0}, {"id": "b", "storage_mb": 1}],
        "links": [{"ends": ["a", "b"], "capacity_mbps": 0.3}],
        "routers": [{"node": "a", "origin_hops": 15}],
        "contents": [{"id": "x", "size_mb": 1, "bandwidth_mbps": 0.1, "requests": {"a": 4}}],
    }
    assert solve(instance_from_dict(document), "greedy").hit_ratio == 0.75


def test_an_episode_shows_the_storage_and_the_bandwidth_that_are_left(triangle):
    """The film is at c: two flows of 40 Mbps take a-c, and one takes a-b-c."""
    episode = Episode(triangle)
    storage = episode.free_storage_bytes
    bandwidth = episode.free_bandwidth_bps
    episode.step([0, 0, 1])
    assert (storage - episode.free_storage_bytes).tolist() == [0, 0, 100_000_000]
    assert episode.free_bandwidth_bps.tolist() == [20_000_000, 20_000_000, 10_000_000]
    assert storage.tolist() == triangle.network.storage_bytes.tolist()
    assert bandwidth.tolist() == [60_000_000, 100_000_000, 50_000_000]
