"""The shipped agent ``rl``."""

import numpy as np
import pytest

from cacheenv import InputError, Scenario
from cacheenv_agents import solve
from cacheenv_agents.learned.policy import Policy, load_policy
from conftest import STORED, python


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mode": "unicast"},
        {"mode": "unicast", "fetch_hops": 2, "max_delay_ms": 2, "service_flows": 20},
        {"mode": "unicast", "topology": "sndlib/janos-us", "router_count": 6, "storage_mb": 300},
    ],
)
def test_rl_beats_gsac(options):
    instances = [Scenario(**options).instance(seed) for seed in range(500, 512)]
    rl, gsac = (sum(solve(each, name).cost_j for each in instances) for name in ("rl", "gsac"))
    assert rl < gsac


@pytest.mark.parametrize("mode", ["multicast", "unicast"])
def test_rl_places_no_flood_of_copies_where_many_routers_share_long_full_paths(mode):
    network = {"topology": "gabriel/55/4", "router_count": 16, "storage_mb": 400, "link_mbps": 400}
    instance = Scenario(mode=mode, contents=300, requests=600, **network).instance(500)
    assert solve(instance, "rl").cost_j < 1.05 * solve(instance, "gsac").cost_j


def test_rl_plays_without_pytorch_multipliers_or_a_search():
    code = """
import sys
from cacheenv import Scenario
from cacheenv.kernels import candidates, subgradient
from cacheenv_agents import solve
from cacheenv_agents.search import annealing
solve(Scenario().instance(), "rl")
kernels = candidates.search, subgradient.subgradient_steps, annealing.anneal
print("torch" in sys.modules, [each.signatures for each in kernels])
"""
    assert python("-c", code).strip() == "False [[], [], []]"


def test_a_graph_policy_with_other_arrays_is_refused():
    policy = load_policy(STORED / "graph.npz")
    with pytest.raises(InputError, match="not those of a graph policy"):
        Policy(policy.about, policy.arrays | {"pick.weight": np.zeros((1, 3))})
