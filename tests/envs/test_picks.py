"""The action of picking nodes, and the graph observation."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from cacheenv import InputError, NodePicks, Scenario
from conftest import ID

TIMELINE = "EnergyCacheTimeline-v0"
ADDITIONS = {"fetch_hops": 3, "max_delay_ms": 2, "service_flows": 6, "mobility": 0.2}
SETTINGS = [
    (ID, {"requests": 12, "storage_mb": 120}),
    (ID, {"requests": 12, "mode": "unicast", "link_mbps": 90, **ADDITIONS}),
    (TIMELINE, {"requests": 6, "epochs": 2, "history": 1, "storage_mb": 120}),
]


def column(env, observation, array, name):
    return observation[array][..., env.unwrapped.observation_columns[array].index(name)]


def unscaled(value, half):
    return half * value / (1 - value)


@pytest.mark.parametrize(("name", "options"), SETTINGS)
def test_picks_and_a_stop_are_one_step_of_the_environment(name, options):
    plain = gym.make(name, **options)
    env = NodePicks(gym.make(name, **options))
    rng = np.random.default_rng(0)
    expected, _ = plain.reset(seed=3)
    env.reset(seed=3)
    terminated = False
    while not terminated:
        bits = np.zeros(10, bool)
        for node in rng.permutation(np.flatnonzero(plain.unwrapped.episode.room))[:3]:
            assert env.action_masks()[node]
            bits[node] = True
            observation, *rest = env.step(node)
            assert rest == [0, False, False, {}]
            assert observation.tolist() == [*expected, *bits]
        assert env.action_masks().tolist() == [*(plain.unwrapped.episode.room & ~bits), True]
        expected, *results = plain.step(bits)
        observation, *ours = env.step(10)
        assert data_equivalence(ours, results)
        assert not observation[env.observation_parts["picked"]].any()
        terminated = results[1]


def test_a_masked_pick_stops_and_a_missing_node_is_refused():
    env = NodePicks(gym.make(ID))
    with pytest.raises(InputError, match="reset"):
        env.step(0)
    env.reset(seed=0)
    cost_j = env.unwrapped.episode.cost(np.arange(10) == 4)
    with pytest.raises(InputError, match="from 0 to 10"):
        env.step(11)
    assert [env.step(4)[1], env.step(4)[1]] == pytest.approx([0, -cost_j])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("observation", ["flat", "graph", "full"])
@pytest.mark.parametrize(("name", "options"), SETTINGS)
def test_a_batch_with_picks_plays_what_wrapped_environments_do(name, options, observation, mode):
    options = options | {"observation": observation}
    ours = gym.make_vec(name, 5, picks=True, threads=2, autoreset_mode=mode, **options)
    theirs = SyncVectorEnv([lambda: NodePicks(gym.make(name, **options))] * 5, autoreset_mode=mode)
    assert ours.observation_space == theirs.observation_space
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1))
    rng = np.random.default_rng(0)
    ended = 0
    for _ in range(50):
        assert np.array_equal(ours.action_masks(), theirs.call("action_masks"))
        actions = np.minimum(rng.integers(18, size=5), 10)
        *results, info = ours.step(actions)
        *expected, expected_info = theirs.step(actions)
        assert data_equivalence(results, expected)
        for env in np.flatnonzero(results[2]) if mode is AutoresetMode.SAME_STEP else ():
            assert data_equivalence(info["final_obs"][env], expected_info["final_obs"][env])
        ended += results[2].sum()
    assert ended >= 5


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(("name", "options"), SETTINGS)
def test_the_graph_observation_passes_gymnasiums_check_and_survives_copying(name, options):
    check_env(gym.make(name, observation="graph", **options).unwrapped, skip_render_check=True)
    env = NodePicks(gym.make(name, observation="graph", **options))
    env.reset(seed=0)
    env.step(6)
    twins = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    terminated = False
    while not terminated:
        action = env.action_space.sample(env.action_masks().astype(np.int8))
        first, *others = (twin.step(action) for twin in twins)
        assert all(data_equivalence(first, other) for other in others)
        assert first[0] in env.observation_space
        terminated = first[2]


@pytest.mark.parametrize("mode", ["multicast", "unicast"])
@pytest.mark.parametrize("additions", [{}, {"fetch_hops": 3, "max_delay_ms": 1}])
def test_without_congestion_net_hops_is_what_one_more_copy_saves(mode, additions):
    env = NodePicks(gym.make(ID, observation="graph", mode=mode, link_mbps=10**5, **additions))
    observation, _ = env.reset(seed=2)
    episode = env.unwrapped.episode
    hop_j = episode.size_bytes * episode.instance.hop_j_per_byte
    flows = episode.instance.flows_for(episode.requests)
    unit = flows[flows > 0].mean()
    picked = np.zeros(10, bool)
    for node in (0, 7, 4):
        signed = 2 * column(env, observation, "nodes", "net_hops") - 1
        for other in np.flatnonzero(~picked):
            saved_j = episode.cost(picked) - episode.cost(picked | (np.arange(10) == other))
            hops = 4 * unit * signed[other] / (1 - abs(signed[other]))
            assert hops == pytest.approx(saved_j / hop_j, rel=1e-4, abs=1e-4)
        picked[node] = True
        observation, *_ = env.step(node)


def test_the_graph_observation_shows_what_links_and_service_rates_leave():
    options = {"mode": "unicast", "contents": 1, "requests": 9, "routers": "7", "link_mbps": 0}
    env = gym.make(ID, observation="graph", service_flows=4, **options)
    observation, _ = env.reset(seed=0)
    served = unscaled(column(env, observation, "nodes", "served"), 2 * 9)
    assert served == pytest.approx(4 * (np.arange(10) == 6), abs=1e-5)
    assert unscaled(column(env, observation, "context", "missed"), 9) == pytest.approx(9, rel=1e-5)


def test_flows_that_fill_a_link_leave_a_second_copy_behind_it_nothing_to_rescue():
    instance = Scenario(mode="unicast", contents=1, requests=5, routers="7").instance()
    network = replace(instance.network, capacity_bps=np.full(15, 2 * instance.bandwidth_bps[0]))
    env = NodePicks(gym.make(ID, observation="graph", instance=replace(instance, network=network)))
    env.reset(seed=0)
    observation, *_ = env.step(3)  # Router 7's only neighbour.
    rescued = unscaled(column(env, observation, "nodes", "rescued"), 5)
    assert rescued == pytest.approx(3 * (np.arange(10) == 6), abs=1e-5)


def test_a_routers_overflow_is_the_later_demand_beyond_what_its_storage_takes_first():
    instance = Scenario(mode="unicast", routers="7", storage_mb=15, link_mbps=100).instance()
    instance = replace(
        instance,
        contents=tuple("abcd"),
        size_bytes=np.full(4, 10**7),
        bandwidth_bps=np.full(4, 10**7),
        requests=np.array([[9], [4], [2], [1]]),
        actual_requests=None,
    )
    env = gym.make(ID, observation="graph", instance=instance)
    observation, _ = env.reset(seed=0)
    mbps = [
        unscaled(column(env, observation, "nodes", name)[6], 50)
        for name in ("overflow", "overflow_after")
    ]
    assert mbps == pytest.approx([10 * (2 / 2 + 1), 10 * (4 / 2 + 2 + 1)], rel=1e-5)


def test_the_graph_observation_does_not_depend_on_the_actual_demand():
    instance = Scenario(mobility=0.5).instance(0)
    first, second = (
        gym.make(ID, instance=each, observation="graph").reset()[0]
        for each in (instance, replace(instance, actual_requests=None))
    )
    assert data_equivalence(first, second, exact=True)


def test_picks_refuse_what_they_cannot_wrap():
    with pytest.raises(InputError, match="cacheenv's environments"):
        NodePicks(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="one bit per node"):
        NodePicks(NodePicks(gym.make(ID)))
    with pytest.raises(InputError, match="Put other wrappers above"):
        NodePicks(gym.wrappers.FlattenObservation(gym.make(ID, observation="graph")))
    with pytest.raises(InputError, match="either candidates or picks"):
        gym.make_vec(ID, 2, candidates=4, picks=True)
