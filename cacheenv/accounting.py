"""From a placement and its routes to a `Solution`, by equations (1) and (2)."""

from collections.abc import Iterable, Mapping

import numpy as np

from cacheenv.instance import Instance
from cacheenv.kernels.routing import route_all
from cacheenv.solution import Flow, Solution


def routes_by_the_rules(instance: Instance, copies: np.ndarray) -> np.ndarray:
    """Rows of (content, path, flows) that rules (6) and (7) give the actual demand."""
    return route_all(
        instance.network._table,
        np.array(copies, dtype=bool, order="C"),
        instance._served_requests.copy(),
        instance.mode == "multicast",
        instance.bandwidth_bps.copy(),
        instance.network.capacity_bps.copy(),
    )


def account(instance: Instance, copies: np.ndarray, routes: np.ndarray | None = None) -> Solution:
    """The solution with ``copies``, a ``(contents, nodes)`` mask, and no agent's name yet.

    ``routes`` are rows of (content, path, flows), by default those of rules (6) and (7).
    Flows that they leave out are misses.
    """
    if routes is None:
        routes = routes_by_the_rules(instance, copies)
    network, table = instance.network, instance.network._table
    requests = instance._served_requests
    wanted = instance._flows(requests)
    content, path, count = routes.T
    router = table.ends[path, 0]
    missed = wanted.copy()
    np.subtract.at(missed, (content, router), count)

    hops = (missed * network.origin_hops).sum(axis=1)
    np.add.at(hops, content, count * (table.first_link[path + 1] - table.first_link[path]))
    size = instance.size_bytes.astype(float)
    caching_j = instance.copy_j_per_byte * float((copies.sum(axis=1) * size).sum())
    transmission_j = instance.hop_j_per_byte * float((hops * size).sum())
    missed_requests = missed * requests if instance.mode == "multicast" else missed

    contents, routers = instance.contents, network.router_names
    flows = [
        Flow(contents[c], routers[r], network._path_names(p), n)
        for c, r, p, n in np.column_stack((content, router, path, count)).tolist()
    ]
    flows += [
        Flow(contents[c], routers[r], None, int(missed[c, r]))
        for c, r in np.argwhere(missed).tolist()
    ]
    placement: dict[str, tuple[str, ...]] = {}
    for c, node in np.argwhere(copies).tolist():
        placement[contents[c]] = (*placement.get(contents[c], ()), network.nodes[node])
    return Solution(
        agent="",
        energy_j=caching_j + transmission_j,
        caching_j=caching_j,
        transmission_j=transmission_j,
        gain=instance._uncached_j(requests) / (caching_j + transmission_j),
        hit_ratio=int((requests - missed_requests).sum()) / int(requests.sum()),
        flow_hit_ratio=int(count.sum()) / int(wanted.sum()),
        status="feasible",
        bound_j=None,
        placement=placement,
        flows=tuple(flows),
    )


def copies_of(instance: Instance, placement: Mapping[str, Iterable[str]]) -> np.ndarray:
    """A placement by names as a ``(contents, nodes)`` mask."""
    nodes = {name: position for position, name in enumerate(instance.network.nodes)}
    copies = np.zeros((len(instance.contents), len(nodes)), bool)
    for content, name in enumerate(instance.contents):
        for node in placement.get(name, ()):
            copies[content, nodes[node]] = True
    return copies


def settle(instance: Instance, placement: Mapping[str, Iterable[str]]) -> Solution:
    """Section IV-E: pay for a placement made on the forecast, and route the actual demand."""
    return account(instance, copies_of(instance, placement))
