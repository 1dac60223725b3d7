"""What a learner sees of each candidate placement."""

import numpy as np

from cacheenv.kernels.jit import kernel
from cacheenv.kernels.observation import squash
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.state import State, current, flow_count, try_route

FEATURES = (
    "real",
    "extra_energy",
    "copies",
    "missed",
    "local",
    "storage_taken",
    "bandwidth_taken",
    "tightest_link",
)


@kernel
def describe(
    table: PathTable,
    state: State,
    copies: np.ndarray,
    energy_j: np.ndarray,
    load: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write a row of FEATURES, each in [0, 1], for each row of ``copies``. ``load`` is scratch."""
    content, head = current(state, 0), state.head[0]
    size, bandwidth = state.size[0, content], state.bandwidth[0, content]
    flows = 0
    for router in range(len(table.origin_hops)):
        flows += flow_count(state, 0, content, router)
    for slot in range(len(copies)):
        served = local = count = 0
        storage = carried = tightest = 0.0
        for row in range(try_route(table, state, 0, content, copies[slot])[1]):
            path, taken = state.trace[0, row, 0], state.trace[0, row, 1]
            served += taken
            local += taken * (table.first_link[path] == table.first_link[path + 1])
            for entry in range(table.first_link[path], table.first_link[path + 1]):
                load[table.links[entry]] += taken * bandwidth
        for link in range(len(load)):
            if load[link]:
                share = load[link] / state.free_bandwidth[0, link]
                carried, tightest, load[link] = carried + share, max(tightest, share), 0
        for node in range(copies.shape[1]):
            if copies[slot, node]:
                count, storage = count + 1, storage + size / state.free_storage[0, node]
        extra_hops = max(energy_j[slot] - energy_j[0], 0.0) / (size * head["hop_j_per_byte"])
        out[slot, 0], out[slot, 1], out[slot, 2] = 1.0, squash(extra_hops, 5.0), squash(count, 2.0)
        out[slot, 3], out[slot, 4] = 1 - served / flows, local / flows
        out[slot, 5], out[slot, 6], out[slot, 7] = (
            squash(storage, 0.5),
            squash(carried, 1.0),
            tightest,
        )
