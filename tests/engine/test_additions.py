"""The additions on the triangle, where a hop of the film costs 4 J and one of the clip 2 J."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import cacheenv
from cacheenv import InputError, Scenario
from cacheenv_agents import solve
from conftest import ALL_ADDITIONS, EXTENDED, ID, read_csv


def test_a_solution_has_every_figure_as_worked_out_on_paper(extended_triangle):
    # The film takes a-c twice, a-b-c late, and a late miss. The held clip takes 0 hops and 1.
    solution = solve(extended_triangle, "greedy")
    expected = {
        "caching_j": 30,
        "fetching_j": 10,
        "transmission_j": 78,
        "energy_j": 118,
        "penalty_j": 84,
        "cost_j": 202,
        "gain": 300 / 118,
        "late_ratio": 2 / 6,
        "mean_delay_ms": (1 + 1 + 2 + 15 + 0 + 1) / 6,
        "byte_hit_ratio": 400 / 500,
    }
    assert {name: getattr(solution, name) for name in expected} == pytest.approx(expected)


def test_multicast_weighs_delays_and_bytes_by_requests(extended_triangle):
    network = replace(extended_triangle.network, service_flows=[0, 2, 0])
    solution = solve(replace(extended_triangle, mode="multicast", network=network), "greedy")
    figures = (
        solution.penalty_j,
        solution.late_ratio,
        solution.mean_delay_ms,
        solution.byte_hit_ratio,
    )
    assert figures == pytest.approx((42, 4 / 6, 61 / 6, 100 / 500))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"fetching_j": 15.0}, "fetching_j is stated as 15, but is 10"),
        ({"penalty_j": 0.0}, "penalty_j is stated as 0, but is 84"),
        ({"cost_j": 118.0}, "cost_j is stated as 118, but is 202"),
        ({"late_ratio": 0.5}, "late_ratio is stated as 0.5"),
        ({"mean_delay_ms": 1.0}, "mean_delay_ms is stated as 1,"),
        ({"bound_j": 203.0}, "above the cost of 202"),
    ],
)
def test_the_verifier_checks_the_added_figures(extended_triangle, change, fault):
    (found,) = cacheenv.verify(
        extended_triangle, replace(solve(extended_triangle, "greedy"), **change)
    )
    assert fault in found


def test_the_verifier_counts_local_hits_against_a_service_rate(extended_triangle):
    slower = replace(extended_triangle.network, service_flows=[0, 1, 3])
    faults = cacheenv.verify(
        replace(extended_triangle, network=slower), solve(extended_triangle, "greedy")
    )
    assert faults == ['node "b" serves 2 flows, over its rate of 1']


def test_the_observation_gains_a_part_for_each_addition(triangle, extended_triangle):
    env, plain = (gym.make(ID, instance=each).unwrapped for each in (extended_triangle, triangle))
    for each in (env, plain):
        each.reset()
    seen = env.step([0, 0, 1])[0]
    parts = env.observation_parts
    assert (seen[: parts["held"].start] == plain.step([0, 0, 1])[0]).all()
    assert seen[parts["held"]].tolist() == [0, 1, 0]
    assert seen[parts["fetch"]] == pytest.approx(2.5 / 17.5)
    assert seen[parts["delays"]] == pytest.approx([0.5] * 3 + [15 / 16] * 2 + [10.5 / 25.5], 1e-3)
    assert seen[parts["free_service"]].tolist() == [1, 1, 0]
    assert (seen == env.episode.observation()).all()
    assert env.episode.free_service_flows[2] == 0
    assert (env.episode.energy_j, env.episode.cost_j) == pytest.approx((106, 190))
    assert list(gym.make(ID, service_flows=5).unwrapped.observation_parts)[-2:] == [
        "setting",
        "free_service",
    ]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_instance_with_other_additions_is_refused(make):
    with pytest.raises(InputError, match="has a delay limit, which this environment"):
        make(ID, fetch_hops=1).reset(options={"instance": Scenario(max_delay_ms=1).instance()})


@pytest.mark.parametrize("listed", [True, False])
def test_a_batch_plays_instances_of_unlike_additions_as_single_environments_do(listed):
    scenarios = {"max_delay_ms": 2, "link_ms": 1.5}, {"fetch_hops": 4}, {}, ALL_ADDITIONS
    instances = [Scenario(requests=12, **options).instance() for options in scenarios]
    instances[1] = replace(instances[1], held=np.eye(len(instances[1].contents), 10, 3, bool))
    options = {"instance": instances} if listed else ALL_ADDITIONS
    both = gym.make_vec(ID, 4, **options), gym.make_vec(ID, 4, "sync", **options)
    for given in (None, *instances[:2]):
        assert data_equivalence(*(e.reset(seed=0, options={"instance": given}) for e in both))
        for _ in range(30):
            assert data_equivalence(*(envs.step(np.eye(4, 10, 3))[:4] for envs in both))


def test_the_commands_go_by_the_cost(cli, extended_triangle):
    cacheenv.save_instance(extended_triangle, "i.json")
    assert (
        "118 J + 84 J for late flows = a cost of 202 J"
        in cli("solve i.json --agent greedy --table t.csv").err
    )
    assert [(row["content"], row["copy"]) for row in read_csv("t.csv")] == [
        ("clip", "held"),
        ("film", "fetched"),
    ]
    for fact in ("2.5 hops, and 1 copies are held", "1 ms, then 10.5 hops", "3 flows, at 1 of 3"):
        assert fact in cli("inspect i.json").out
    words = "compare --agents greedy,optimal --jobs 1 --csv r.csv"
    assert "late (%)" in cli(words, EXTENDED / "delay-unicast.json").out
    row = read_csv("r.csv")[0]
    assert [float(row["cost_j"]), float(row["gap"])] == pytest.approx([1378.4, 1378.4 / 746.8 - 1])
    cli("sweep --max-delay-ms 14,15 --agents none --runs 2 --no-bound --jobs 1 --out s")
    assert [float(row["late_ratio"]) for row in read_csv("s/results.csv")] == [1, 0]
