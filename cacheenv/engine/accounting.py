"""Accounting: from a placement and its routes to a `Solution`, with its energies and ratios.

Throughout, ``copies`` is a ``(contents, nodes)`` mask of the placement. ``routes`` is an integer
array with a row of (content, path, flows) for each path that carries flows of a content, where a
path is numbered as in the network's `PathTable`. Flows that ``routes`` leaves out are misses.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cacheenv.engine.batch import EpisodeBatch, start_episode
from cacheenv.kernels import settling
from cacheenv.kernels.costs import in_joules
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.paths import END_ROUTER
from cacheenv.kernels.settling import ROUTE_CONTENT, ROUTE_FLOWS, ROUTE_PATH
from cacheenv.kernels.state import TOTALS
from cacheenv.model.instance import Instance
from cacheenv.model.network import is_late, path_names, path_number
from cacheenv.model.solution import Flow, Solution
from cacheenv.support.checks import US_PER_MS

_TOTALS = TOTALS.names or ()
_FOR_RATIOS = (
    "bytes",  # Of all requests.
    "hit_bytes",  # Of the requests that a cache serves.
    "flows",
    "hit_flows",  # The flows that a cache serves.
    "delay_us",  # Added up over the requests.
    "late",  # The requests whose delay is over the limit.
)
SUMS = np.dtype([(name, float) for name in (*_TOTALS, *_FOR_RATIOS, "origin_bytes")])
"""The sums from which a solution's figures follow. Unlike ratios, they add up over epochs."""

_ROUTE_COLUMNS = len((ROUTE_CONTENT, ROUTE_PATH, ROUTE_FLOWS))

_joules = Direct(in_joules)
_total_j = Direct(settling.total_j)
_settle = Direct(settling.settle)
_totals_by_content = Direct(settling.totals_by_content)


def routes_by_the_rules(instance: Instance, copies: np.ndarray) -> np.ndarray:
    """The routes that the paper's rules (6) and (7) give the actual demand, with these copies."""
    return _routes(instance, _placed(instance, copies))


def account(instance: Instance, copies: np.ndarray, routes: np.ndarray | None = None) -> Solution:
    """Work out the solution that a placement gives on an instance's actual demand.

    Args:
        instance: The instance.
        copies: ``(contents, nodes)``, the placement.
        routes: Rows of (content, path, flows). By default, those of rules (6) and (7).

    Returns:
        A solution with the status ``"feasible"``, no bound, and no agent's name yet.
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
    """The record of `SUMS` behind the figures that `account` gives for the same arguments."""
    batch = _placed(instance, copies)
    return _sums(instance, batch, _routes(instance, batch) if routes is None else routes)


def figures_of(setting: Instance, sums: Iterable[np.ndarray]) -> list[dict[str, Any]]:
    """Turn each record of `SUMS` into a solution's energies, in joules, and its ratios.

    Args:
        setting: Any instance with the energy coefficients α, β and T that apply.
        sums: The records.

    Returns:
        For each record, the figures by the names of `Solution`'s fields. The ratios are None where
        there is no request.
    """
    batch = start_episode(setting)
    return [_figures(batch, each) for each in sums]


def settle(instance: Instance, placement: Mapping[str, Iterable[str]]) -> Solution:
    """Pay for a placement made on the forecast, and route the actual demand (Section IV-E)."""
    return account(instance, copies_of(instance, placement))


def parts_by_content(instance: Instance, solution: Solution) -> list[dict[str, float]]:
    """The parts of a valid solution's cost, such as ``caching_j``, for each content."""
    batch = _placed(instance, copies_of(instance, solution.placement))
    by_content = _content_totals(instance, batch, routes_of(instance, solution.flows))
    return [_parts_j(batch, totals) for totals in by_content]


def routes_of(instance: Instance, flows: Iterable[Flow]) -> np.ndarray:
    """A solution's flows as rows of (content, path, flows), without the misses."""
    contents = {name: position for position, name in enumerate(instance.contents)}
    rows = [
        (contents[flow.content], path_number(instance.network, flow.path), flow.count)
        for flow in flows
        if flow.path and flow.count
    ]
    return np.array(rows, np.int64).reshape(-1, _ROUTE_COLUMNS)


def copies_of(instance: Instance, placement: Mapping[str, Iterable[str]]) -> np.ndarray:
    """Turn a placement, which names each content's nodes, into a ``(contents, nodes)`` mask."""
    nodes = {name: position for position, name in enumerate(instance.network.nodes)}
    copies = np.zeros((len(instance.contents), len(nodes)), bool)
    for content, name in enumerate(instance.contents):
        for node in placement.get(name, ()):
            copies[content, nodes[node]] = True
    return copies


def placement_of(instance: Instance, copies: np.ndarray) -> dict[str, tuple[str, ...]]:
    """Turn a ``(contents, nodes)`` mask into the nodes, by name, of each content with a copy."""
    placement: dict[str, tuple[str, ...]] = {}
    for content, node in np.argwhere(copies).tolist():
        name = instance.contents[content]
        placement[name] = (*placement.get(name, ()), instance.network.nodes[node])
    return placement


def _placed(instance: Instance, copies: np.ndarray) -> EpisodeBatch:
    """One episode with these copies and the actual demand, of which nothing is routed yet."""
    batch = start_episode(instance, keeps_actual=True)
    batch.state.copies[0, : len(copies)] = copies
    return batch


def _routes(instance: Instance, batch: EpisodeBatch) -> np.ndarray:
    """Route the actual demand of a `_placed` episode by rules (6) and (7)."""
    whole_capacity = batch.actual.free_capacity.copy()
    rows = 2 * int(np.count_nonzero(batch.actual.requests))  # A guess. The kernel corrects it.
    while True:
        routes = np.empty((rows, _ROUTE_COLUMNS), np.int64)
        batch.actual.free_capacity[:] = whole_capacity
        rows = _settle.call(instance.network.path_table, batch.state, batch.actual, 0, routes)
        if rows <= len(routes):
            return routes[:rows]


def _content_totals(instance: Instance, batch: EpisodeBatch, routes: np.ndarray) -> np.ndarray:
    """A record of `TOTALS` for each content of a `_placed` episode."""
    totals = np.zeros(len(instance.contents), TOTALS)
    content, path, flows = routes[np.argsort(routes[:, ROUTE_CONTENT])].T
    first_row = np.searchsorted(content, np.arange(len(totals) + 1))
    path_flows = np.ascontiguousarray(np.column_stack((path, flows)), np.int64)
    _totals_by_content.call(
        instance.network.path_table, batch.state, batch.actual, first_row, path_flows, totals
    )
    return totals


def _parts_j(batch: EpisodeBatch, totals: Mapping[str, float]) -> dict[str, float]:
    """The four parts of the cost, from totals in stored bytes and in bytes × hops."""
    return {
        "caching_j": _joules.call(batch.state, totals["stored_bytes"], 0.0),
        "fetching_j": _joules.call(batch.state, 0.0, totals["fetched_byte_hops"]),
        "transmission_j": _joules.call(batch.state, 0.0, totals["sent_byte_hops"]),
        "penalty_j": _joules.call(batch.state, 0.0, totals["late_byte_hops"]),
    }


def _sums(instance: Instance, batch: EpisodeBatch, routes: np.ndarray) -> np.ndarray:
    """The record of `SUMS` of a `_placed` episode whose flows take ``routes``."""
    network = instance.network
    table = network.path_table
    requests = instance.served_requests
    sums = np.zeros((), SUMS)
    by_content = _content_totals(instance, batch, routes)
    size = instance.size_bytes.astype(float)
    for name in _TOTALS:
        sums[name] = by_content[name].sum()
    sums["bytes"] = size @ by_content["requests"]
    sums["hit_bytes"] = size @ by_content["hits"]
    content, path, flows = routes.T
    sums["flows"] = instance.flows_for(requests).sum()
    sums["hit_flows"] = flows.sum()
    missed = _missed_flows(instance, routes)
    copies = batch.state.copies[0, : len(size)]
    fetched = copies if instance.held is None else copies & ~instance.held
    sums["origin_bytes"] = size @ (missed.sum(axis=1) + fetched.sum(axis=1))

    # Delays are over requests, and in multicast one flow serves all the requests at its router.
    hit_requests = flows
    missed_requests = missed
    if instance.mode == "multicast":
        hit_requests = requests[content, table.ends[path, END_ROUTER]]
        missed_requests = missed_requests * requests
    misses = len(table.ends) + np.arange(len(network.routers))  # They are numbered after the paths.
    delays_us = network.path_delays_us[np.concatenate((path, misses))]
    request_counts = np.append(hit_requests, missed_requests.sum(axis=0)).astype(float)
    sums["delay_us"] = request_counts @ delays_us
    sums["late"] = request_counts @ is_late(delays_us, instance.max_delay_us)
    return sums


def _figures(batch: EpisodeBatch, record: np.ndarray) -> dict[str, Any]:
    """The energies and ratios of one record of `SUMS`, at the coefficients of ``batch``."""
    sums = dict(zip(SUMS.names or (), record.item(), strict=True))
    totals = np.array([tuple(sums[name] for name in _TOTALS)], TOTALS)[0]
    energy_j, cost_j = _total_j.call(batch.state, 0, totals)
    fractions = {
        "gain": (_joules.call(batch.state, 0.0, sums["uncached_byte_hops"]), energy_j),
        "hit_ratio": (sums["hits"], sums["requests"]),
        "byte_hit_ratio": (sums["hit_bytes"], sums["bytes"]),
        "flow_hit_ratio": (sums["hit_flows"], sums["flows"]),
        "mean_delay_ms": (sums["delay_us"] / US_PER_MS, sums["requests"]),
        "late_ratio": (sums["late"], sums["requests"]),
    }
    ratios = {  # An epoch costs nothing if a copy serves its first moment, and is then dropped.
        name: numerator / denominator if sums["requests"] and denominator else None
        for name, (numerator, denominator) in fractions.items()
    }
    return {"energy_j": energy_j, "cost_j": cost_j, **_parts_j(batch, sums), **ratios}


def _missed_flows(instance: Instance, routes: np.ndarray) -> np.ndarray:
    """The flows that ``routes`` leaves to the origin, as ``(contents, routers)``."""
    missed = instance.flows_for(instance.served_requests).copy()
    content, path, flows = routes.T
    router = instance.network.path_table.ends[path, END_ROUTER]
    np.subtract.at(missed, (content, router), flows)
    return missed


def _named_flows(instance: Instance, routes: np.ndarray) -> tuple[Flow, ...]:
    """The flows as a solution lists them: the hits of ``routes``, and then the misses."""
    missed = _missed_flows(instance, routes)
    network = instance.network
    contents = instance.contents
    router_of_route = network.path_table.ends[routes[:, ROUTE_PATH], END_ROUTER].tolist()
    hits = (
        Flow(contents[content], network.router_names[router], path_names(network, path), flows)
        for (content, path, flows), router in zip(routes.tolist(), router_of_route, strict=True)
    )
    misses = (
        Flow(contents[content], network.router_names[router], None, int(missed[content, router]))
        for content, router in np.argwhere(missed).tolist()
    )
    return (*hits, *misses)
