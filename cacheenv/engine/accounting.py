"""From a placement and its routes to a `Solution`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cacheenv.engine.batch import EpisodeBatch, start_episode
from cacheenv.kernels import settling
from cacheenv.kernels.costs import in_joules
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.paths import END_ROUTER
from cacheenv.kernels.state import TOTALS
from cacheenv.model.instance import Instance
from cacheenv.model.network import is_late, path_names, path_number
from cacheenv.model.solution import Flow, Solution
from cacheenv.support.checks import US_PER_MS

_TOTALS = TOTALS.names or ()
_FOR_RATIOS = ("bytes", "hit_bytes", "flows", "hit_flows", "delay_us", "late")  # Of the requests.
SUMS = np.dtype([(name, float) for name in (*_TOTALS, *_FOR_RATIOS)])

_joules = Direct(in_joules)
_total_j = Direct(settling.total_j)
_settle = Direct(settling.settle)
_totals_by_content = Direct(settling.totals_by_content)


def routes_by_the_rules(instance: Instance, copies: np.ndarray) -> np.ndarray:
    """Rows of (content, path, flows) that rules (6) and (7) give the actual demand."""
    return _routes(instance, _placed(instance, copies))


def account(instance: Instance, copies: np.ndarray, routes: np.ndarray | None = None) -> Solution:
    """The solution with ``copies``, a ``(contents, nodes)`` mask, and no agent's name yet.

    ``routes`` are rows of (content, path, flows), by default those of rules (6) and (7).
    Flows that they leave out are misses.
    """
    batch = _placed(instance, copies)
    routes = _routes(instance, batch) if routes is None else routes
    figures = _figures(batch, _sums(instance, batch, routes))
    if not instance.is_extended:
        figures |= {"mean_delay_ms": None, "late_ratio": None}
    return Solution(
        agent="",
        **figures,
        status="feasible",
        bound_j=None,
        placement=placement_of(instance, copies),
        flows=_named_flows(instance, routes),
    )


def sums_of(instance: Instance, copies: np.ndarray, routes: np.ndarray | None = None) -> np.ndarray:
    """The record of SUMS behind the figures of `account`. Such records add up over epochs."""
    batch = _placed(instance, copies)
    return _sums(instance, batch, _routes(instance, batch) if routes is None else routes)


def figures_of(setting: Instance, sums: Iterable[np.ndarray]) -> list[dict[str, Any]]:
    """A solution's figures for each record of SUMS, at the prices of ``setting``."""
    batch = start_episode(setting)
    return [_figures(batch, each) for each in sums]


def settle(instance: Instance, placement: Mapping[str, Iterable[str]]) -> Solution:
    """Section IV-E: pay for a placement made on the forecast, and route the actual demand."""
    return account(instance, copies_of(instance, placement))


def parts_by_content(instance: Instance, solution: Solution) -> list[dict[str, float]]:
    """The parts of a valid solution's cost, such as ``caching_j``, for each content."""
    batch = _placed(instance, copies_of(instance, solution.placement))
    by_content = _booked(instance, batch, routes_of(instance, solution.flows))
    return [_parts_j(batch, totals) for totals in by_content]


def routes_of(instance: Instance, flows: Iterable[Flow]) -> np.ndarray:
    """The flows that do not miss, as rows of (content, path, flows)."""
    contents = {name: position for position, name in enumerate(instance.contents)}
    rows = [
        (contents[flow.content], path_number(instance.network, flow.path), flow.count)
        for flow in flows
        if flow.path and flow.count
    ]
    return np.array(rows, np.int64).reshape(-1, 3)


def copies_of(instance: Instance, placement: Mapping[str, Iterable[str]]) -> np.ndarray:
    """A placement by names as a ``(contents, nodes)`` mask."""
    nodes = {name: position for position, name in enumerate(instance.network.nodes)}
    copies = np.zeros((len(instance.contents), len(nodes)), bool)
    for content, name in enumerate(instance.contents):
        for node in placement.get(name, ()):
            copies[content, nodes[node]] = True
    return copies


def placement_of(instance: Instance, copies: np.ndarray) -> dict[str, tuple[str, ...]]:
    """The reverse of `copies_of`."""
    placement: dict[str, tuple[str, ...]] = {}
    for content, node in np.argwhere(copies).tolist():
        name = instance.contents[content]
        placement[name] = (*placement.get(name, ()), instance.network.nodes[node])
    return placement


def _placed(instance: Instance, copies: np.ndarray) -> EpisodeBatch:
    batch = start_episode(instance, settled=True)
    batch.state.copies[0, : len(copies)] = copies
    return batch


def _routes(instance: Instance, batch: EpisodeBatch) -> np.ndarray:
    empty = batch.truth.free_capacity.copy()
    rows = 2 * int(np.count_nonzero(batch.truth.requests))
    while True:
        routes = np.empty((rows, 3), np.int64)
        batch.truth.free_capacity[:] = empty
        rows = _settle.call(instance.network.path_table, batch.state, batch.truth, 0, routes)
        if rows <= len(routes):
            return routes[:rows]


def _booked(instance: Instance, batch: EpisodeBatch, routes: np.ndarray) -> np.ndarray:
    """``(contents,)`` records of TOTALS."""
    totals = np.zeros(len(instance.contents), TOTALS)
    routes = routes[np.argsort(routes[:, 0])]
    first = np.searchsorted(routes[:, 0], np.arange(len(totals) + 1))
    path_flows = np.array(routes[:, 1:], np.int64, order="C")
    _totals_by_content.call(
        instance.network.path_table, batch.state, batch.truth, first, path_flows, totals
    )
    return totals


def _parts_j(batch: EpisodeBatch, totals: Mapping[str, float]) -> dict[str, float]:
    return {
        "caching_j": _joules.call(batch.state, totals["stored_bytes"], 0.0),
        "fetching_j": _joules.call(batch.state, 0.0, totals["fetched_byte_hops"]),
        "transmission_j": _joules.call(batch.state, 0.0, totals["sent_byte_hops"]),
        "penalty_j": _joules.call(batch.state, 0.0, totals["late_byte_hops"]),
    }


def _sums(instance: Instance, batch: EpisodeBatch, routes: np.ndarray) -> np.ndarray:
    network = instance.network
    requests = instance.served_requests
    sums = np.zeros((), SUMS)
    by_content = _booked(instance, batch, routes)
    size = instance.size_bytes.astype(float)
    for name in _TOTALS:
        sums[name] = by_content[name].sum()
    sums["bytes"] = size @ by_content["requests"]
    sums["hit_bytes"] = size @ by_content["hits"]
    content, path, count = routes.T
    sums["flows"] = instance.flows_for(requests).sum()
    sums["hit_flows"] = count.sum()
    missed = _missed(instance, routes)
    if instance.mode == "multicast":
        count = requests[content, network.path_table.ends[path, END_ROUTER]]
        missed = missed * requests
    ways = np.concatenate((path, len(network.path_table.ends) + np.arange(len(network.routers))))
    delays = network.path_delays_us[ways]
    shares = np.append(count, missed.sum(axis=0)).astype(float)
    sums["delay_us"] = shares @ delays
    sums["late"] = shares @ is_late(delays, instance.max_delay_us)
    return sums


def _figures(batch: EpisodeBatch, sums: np.ndarray) -> dict[str, Any]:
    of = dict(zip(SUMS.names or (), sums.item(), strict=True))
    totals = np.array([tuple(of[name] for name in _TOTALS)], TOTALS)[0]
    energy_j, cost_j = _total_j.call(batch.state, 0, totals)
    ratios = {
        "gain": (_joules.call(batch.state, 0.0, of["uncached_byte_hops"]), energy_j),
        "hit_ratio": (of["hits"], of["requests"]),
        "byte_hit_ratio": (of["hit_bytes"], of["bytes"]),
        "flow_hit_ratio": (of["hit_flows"], of["flows"]),
        "mean_delay_ms": (of["delay_us"] / US_PER_MS, of["requests"]),
        "late_ratio": (of["late"], of["requests"]),
    }
    figures = {name: part / all if of["requests"] else None for name, (part, all) in ratios.items()}
    return {"energy_j": energy_j, "cost_j": cost_j, **_parts_j(batch, of), **figures}


def _missed(instance: Instance, routes: np.ndarray) -> np.ndarray:
    """``(contents, routers)``: the flows that ``routes`` leave out."""
    missed = instance.flows_for(instance.served_requests).copy()
    routers = instance.network.path_table.ends
    np.subtract.at(missed, (routes[:, 0], routers[routes[:, 1], END_ROUTER]), routes[:, 2])
    return missed


def _named_flows(instance: Instance, routes: np.ndarray) -> tuple[Flow, ...]:
    missed = _missed(instance, routes)
    network = instance.network
    contents = instance.contents
    content, path, count = routes.T
    router = network.path_table.ends[path, END_ROUTER]
    hits = (
        Flow(contents[c], network.router_names[r], path_names(network, p), n)
        for c, r, p, n in np.column_stack((content, router, path, count)).tolist()
    )
    misses = (
        Flow(contents[c], network.router_names[r], None, int(missed[c, r]))
        for c, r in np.argwhere(missed).tolist()
    )
    return (*hits, *misses)
