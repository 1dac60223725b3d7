import warnings
from dataclasses import replace

import numpy as np
import pulp
import pytest

import cacheenv
from benchmarks.printed import solve_printed
from cacheenv import InputError, Scenario
from cacheenv.files.instance_file import instance_from_dict
from cacheenv_agents import lower_bound, solve
from cacheenv_agents.exact import milp, optimal, relaxation
from conftest import CASES, EXTENDED, SHARED, needs_shared, read_csv
from plain_model import PlainModel, extended, near_full_document, random_document

with warnings.catch_warnings(action="ignore"):
    SOLVERS = ["HiGHS", *{"PULP_CBC_CMD"}.intersection(pulp.listSolvers(onlyAvailable=True))]


def proved(instance, **options):
    solution = solve(instance, "optimal", **options)
    assert cacheenv.verify(instance, solution) == []
    assert solution.status == "optimal"
    return solution.cost_j


@pytest.fixture
def no_warm_start(monkeypatch):
    """The planner alone would solve most small instances, and leave the ILP untested."""

    def no_copies(planner, instance, *_):
        return np.zeros((len(instance.contents), len(instance.network.nodes)), bool)

    monkeypatch.setattr(optimal.Planner, "copies", no_copies)


@pytest.mark.parametrize("seed", range(180))
def test_the_oracle_agrees_with_brute_force(seed, no_warm_start):
    document = random_document(seed, most_nodes=4, most_contents=3, most_requests=2) | {
        "k_paths": 2
    }
    document = extended(document, seed) if seed >= 80 else document
    instance = instance_from_dict(document)
    best_j = PlainModel(document).optimum()
    assert proved(instance) == pytest.approx(best_j, rel=1e-6)
    assert lower_bound(instance) <= best_j * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(100, 140))
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_oracle_agrees_with_the_printed_formulation_and_no_agent_beats_it(seed):
    instance = instance_from_dict(random_document(seed, most_nodes=8, most_contents=10)).forecast
    best_j = proved(instance)
    # The printed model gets larger energies, since HiGHS's absolute gap would stop it early.
    scaled = replace(instance, epoch_s=instance.epoch_s * 1e3, beta_j_per_bit_hop=5e-6)
    assert best_j * 1e3 == pytest.approx(solve_printed(scaled)[0], rel=2e-6)
    for agent in ("random", "greedy", "gsac", "learned", "planner:effort=0.02"):
        assert solve(instance, agent, seed).energy_j >= best_j * (1 - 1e-6)


@pytest.mark.parametrize(
    "row",
    [row for row in read_csv(CASES / "expected.csv") if row["optimal_j"]],
    ids=lambda row: row["case"],
)
def test_known_optima(row):
    instance = cacheenv.load_instance(CASES / f"{row['case']}.json")
    known_j = float(row["optimal_j"])
    if row["case"] == "scarce-unicast":  # Its proof takes too long for a test.
        solution = solve(instance, "optimal", time_limit=3)
        assert solution.bound_j <= known_j * (1 + 1e-9) <= solution.energy_j * (1 + 2e-9)
    else:
        assert proved(instance, time_limit=300) == pytest.approx(known_j, rel=1e-6)


@needs_shared
def test_flows_of_a_few_bits_per_second():
    instance = cacheenv.load_instance(SHARED / "cases" / "geant-nasa-multicast.json")
    assert proved(instance, time_limit=300) == pytest.approx(1.08354218, rel=1e-6)


@pytest.mark.parametrize("mode", ["multicast", "unicast"])
@pytest.mark.parametrize("tight", ["size_mb", "bandwidth_mbps"])
def test_an_overload_of_one_unit_in_a_trillion_is_not_hidden(mode, tight, no_warm_start):
    loose = {"size_mb": 1, "bandwidth_mbps": 1, "requests": {"a": 1}}
    document = random_document(1) | {
        "mode": mode,
        "nodes": [{"id": "a", "storage_mb": 0}, {"id": "b", "storage_mb": 1e6}],
        "links": [{"ends": ["a", "b"], "capacity_mbps": 1e6}],
        "routers": [{"node": "a", "origin_hops": 15}],
        "contents": [loose | {"id": "x", tight: 5e5}, loose | {"id": "y", tight: 5e5 + 1e-6}],
    }
    assert proved(instance_from_dict(document)) == pytest.approx(
        PlainModel(document).optimum(), rel=1e-6
    )


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_optimum_does_not_depend_on_the_size_of_a_joule(factor):
    instance = cacheenv.load_instance(CASES / "original-unicast.json")
    scaled = replace(instance, alpha_w_per_bit=2.5e-9 * factor, beta_j_per_bit_hop=5e-9 * factor)
    assert proved(scaled) / factor == pytest.approx(637.6, rel=1e-6)


@pytest.mark.parametrize("time_limit", [1e-6, 0.05, 0.5])
def test_a_stop_at_the_time_limit_is_feasible_with_a_true_bound(time_limit):
    instance = cacheenv.load_instance(CASES / "scarce-unicast.json")
    solution = solve(instance, "optimal", time_limit=time_limit)
    assert cacheenv.verify(instance, solution) == []
    assert solution.status == "feasible"
    assert 0 < solution.bound_j < 2311.6 <= solution.energy_j + 1e-9


def test_a_mispredicted_optimum_is_settled_and_claims_nothing():
    instance = cacheenv.load_instance(CASES / "mispredicted-multicast.json")
    solution = solve(instance, "optimal")
    assert (solution.status, solution.bound_j) == ("feasible", None)
    assert solution.placement == solve(instance.forecast, "optimal").placement
    with pytest.raises(InputError, match="no bound"):
        lower_bound(instance)


@pytest.mark.parametrize("mode", ["multicast", "unicast"])
def test_column_generation_reaches_the_whole_lp(mode, monkeypatch):
    instance = Scenario(mode=mode, storage_mb=300, link_mbps=300).instance(1000)
    whole_j = lower_bound(instance)
    monkeypatch.setattr(relaxation, "MOST_ROUTES_AT_ONCE", 0)
    assert lower_bound(instance) == pytest.approx(whole_j, rel=1e-4)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_agrees_with_brute_force_where_capacities_nearly_fill(
    solver, seed, no_warm_start
):
    document = near_full_document(seed)
    best_j = PlainModel(document).optimum()
    assert proved(instance_from_dict(document), solver=solver) == pytest.approx(best_j, rel=1e-6)


@pytest.mark.parametrize("seed", [41, 59, 62, 105, 120, 189, 208, 211, 299, 1610])
def test_the_solvers_agree_where_rows_of_whole_bytes_mislead_cbc(seed, no_warm_start):
    instance = instance_from_dict(near_full_document(seed, 7, 7, 4))
    energies = [proved(instance, solver=solver) for solver in SOLVERS]
    assert max(energies) == pytest.approx(min(energies), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_billion_flows_are_counted_to_the_last(solver, no_warm_start):
    document = random_document(1) | {
        "mode": "unicast",
        "alpha_w_per_bit": 2.5e-9,
        "nodes": [{"id": "a", "storage_mb": 0}, {"id": "b", "storage_mb": 1}],
        "links": [{"ends": ["a", "b"], "capacity_mbps": 700.000001}],
        "routers": [{"node": "a", "origin_hops": 15}],
        "contents": [
            {"id": "x", "size_mb": 0.6, "bandwidth_mbps": 1e-6, "requests": {"a": 10**9}},
            {"id": "y", "size_mb": 0.7, "bandwidth_mbps": 2e-6, "requests": {"a": 10**9}},
        ],
    }
    # Only one fits. x takes the link with 700,000,001 flows, and a MB costs 0.04 J a hop.
    hops = 0.6 * (5 + 700_000_001 + 15 * 299_999_999) + 0.7 * 15e9
    assert proved(instance_from_dict(document), solver=solver) == pytest.approx(0.04 * hops, 1e-6)


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize(
    ("case", "known_j"),
    [
        (r["case"], r["optimal_j"])
        for r in read_csv(CASES / "expected.csv")
        if r["case"].startswith(("tri", "tree", "orig"))
    ],
)
def test_cbc_proves_the_known_optima(solver, case, known_j):
    instance = cacheenv.load_instance(CASES / f"{case}.json")
    assert proved(instance, solver=solver, time_limit=300) == pytest.approx(float(known_j), 1e-6)


@pytest.mark.parametrize("row", read_csv(EXTENDED / "expected.csv"), ids=lambda row: row["case"])
def test_known_optima_with_additions(row):
    instance = cacheenv.load_instance(EXTENDED / f"{row['case']}.json")
    assert proved(instance, time_limit=300) == pytest.approx(float(row["optimal_j"]), rel=1e-6)


def test_a_solvers_bound_above_a_known_solution_is_not_believed(monkeypatch):
    monkeypatch.setattr(milp, "solve", lambda *_: milp.MilpResult(None, 1e9))
    solution = solve(CASES / "scarce-unicast.json", "optimal")
    assert solution.status == "feasible"
    assert solution.bound_j < 2311.6


def test_a_missing_solver_and_an_oversized_model_are_refused(triangle):
    with pytest.raises(InputError, match='Did you mean "HiGHS"'):
        solve(triangle, "optimal", solver="highs")
    large = Scenario(topology="gabriel/100/0", router_count=30, contents=5000, requests=9000)
    with pytest.raises(InputError, match=r"over the limit of 1,000,000\. Reduce contents"):
        solve(large.instance(), "optimal")
