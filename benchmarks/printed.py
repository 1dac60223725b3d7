"""P1 and P2 as the paper prints them: the oracle's baseline, and its check in the tests."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import pulp

from cacheenv import Instance
from cacheenv.model.solution import OPTIMALITY_GAP


def solve_printed(instance: Instance, time_limit: float = 60) -> tuple[float, float]:
    """Solve P1 (multicast) or P2 (unicast) by HiGHS, on one thread and with default settings.

    Sizes are in MB and Mbps. The big M of (4b) is a router's requests, the least valid value.

    Args:
        instance: The problem, without any of the model's extensions.
        time_limit: In seconds.

    Returns:
        The least energy found and the proven lower bound, in joules.
    """
    network = instance.network
    problem = pulp.LpProblem("printed", pulp.LpMinimize)
    cost = []
    stored = defaultdict(list)
    carried = defaultdict(list)
    names = iter(range(10**9))

    def variable(most: int) -> Any:
        return problem.add_variable(f"v{next(names)}", 0, most, cat=pulp.LpInteger)

    for content, requests in enumerate(instance.requests.tolist()):
        size = int(instance.size_bytes[content])
        bandwidth = int(instance.bandwidth_bps[content])
        copies = {node: variable(1) for node in network.nodes}
        for node, copy in copies.items():
            cost.append(instance.copy_j_per_byte * size * copy)
            stored[node].append(size / 1e6 * copy)
        for router, count, origin_hops in zip(
            network.router_names, requests, network.origin_hops.tolist(), strict=True
        ):
            if not count:
                continue
            flows = 1 if instance.mode == "multicast" else count
            missed = variable(flows)
            cost.append(instance.hop_j_per_byte * size * origin_hops * missed)
            served = [missed]
            for node, copy in copies.items():
                for path in network.candidate_paths(router, node):
                    flow = variable(flows)
                    served.append(flow)
                    cost.append(instance.hop_j_per_byte * size * (len(path) - 1) * flow)
                    problem += flow <= flows * copy  # (3d), (4b)
                    for hop in pairwise(path):
                        carried[frozenset(hop)].append(bandwidth / 1e6 * flow)
            problem += pulp.lpSum(served) == flows  # (3f), (4c)
    for node, storage in zip(network.nodes, network.storage_bytes.tolist(), strict=True):
        problem += pulp.lpSum(stored[node]) <= storage / 1e6  # (3b)
    for ends, capacity in zip(network.links, network.capacity_bps.tolist(), strict=True):
        if load := carried[frozenset(network.nodes[end] for end in ends)]:
            problem += pulp.lpSum(load) <= capacity / 1e6  # (3c)
    problem.setObjective(pulp.lpSum(cost))
    problem.solve(pulp.HiGHS(msg=False, gapRel=OPTIMALITY_GAP, threads=1, timeLimit=time_limit))
    info = problem.solverModel.getInfo()
    return info.objective_function_value, info.mip_dual_bound
