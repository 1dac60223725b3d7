"""The instance file. MB, Mbps and ms become whole bytes, bit/s and µs here."""

import os
from typing import Any

import numpy as np

from cacheenv.files import documents
from cacheenv.files.atomic import StrPath, write_text
from cacheenv.files.documents import array, entries, mapping, name, record
from cacheenv.files.text import read_text
from cacheenv.model.instance import DEFAULT_LATE_HOPS, Instance
from cacheenv.model.network import DEFAULT_DELAY_US, NO_LIMIT, Network
from cacheenv.support import limits
from cacheenv.support.checks import (
    InputError,
    InputTypeError,
    distinct,
    from_mega,
    from_ms,
    located,
    number,
    one_of,
    shown,
    to_mega,
    to_ms,
    whole,
)

FORMAT = "cacheenv-instance"
VERSION = 2
_SETTINGS = ("mode", "alpha_w_per_bit", "beta_j_per_bit_hop", "epoch_s")
_KEYS = ("format", "version", *_SETTINGS, "k_paths", "nodes", "links", "routers", "contents")
_TOP_LEVEL = ""
_SINCE_VERSION_2 = {
    _TOP_LEVEL: ("fetch_hops", "max_delay_ms", "late_hops"),
    "nodes": ("service_flows",),
    "links": ("delay_ms",),
    "routers": ("origin_ms",),
    "contents": ("held",),
}


def load_instance(path: StrPath) -> Instance:
    """Read an instance from a JSON file, in the format of docs/formats.md.

    Args:
        path: The file, which may be compressed.

    Returns:
        The instance, with the file's MB, Mbps and ms as whole bytes, bit/s and µs.

    Raises:
        InputError: If the file is missing or malformed. The message names the place.
    """
    with located(path):
        return instance_from_dict(documents.parse(read_text(path)))


def save_instance(instance: Instance, path: StrPath) -> None:
    """Write an instance as a JSON file, in the format of docs/formats.md.

    Args:
        instance: The instance to write.
        path: The file, which is replaced atomically. Its folder must exist.

    Example:
        >>> import tempfile
        >>> from cacheenv import Scenario
        >>> instance = Scenario().instance(seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_instance(instance, f"{folder}/instance.json")
        ...     load_instance(f"{folder}/instance.json") == instance
        True
    """
    write_text(path, documents.dumps(instance_to_dict(instance)))


def as_instance(source: Instance | StrPath) -> Instance:
    """An instance, given either itself or its file."""
    if isinstance(source, str | os.PathLike):
        return load_instance(source)
    if not isinstance(source, Instance):
        raise InputTypeError(f"instance must be an Instance or a path, not {shown(source)}.")
    return source


def instance_from_dict(document: Any) -> Instance:
    """The instance that a file's JSON object describes."""
    documents.require_format(document, FORMAT, VERSION)
    record(document, _KEYS, _added_keys(document, document, _TOP_LEVEL))
    network = _network(document)
    routers = {router: index for index, router in enumerate(network.router_names)}
    count = len(array(document["contents"], "contents"))
    limits.require_demand(count, len(network.nodes), len(routers))
    contents = []
    size = np.zeros(count, np.int64)
    bandwidth = np.zeros(count, np.int64)
    requests = np.zeros((count, len(routers)), np.int64)
    actual = np.zeros_like(requests)
    nodes = {node: position for position, node in enumerate(network.nodes)}
    held = np.zeros((count, len(nodes)), bool)
    for index, (place, entry) in enumerate(entries(document, "contents")):
        with located(place):
            optional = "actual_requests", *_added_keys(document, entry, "contents")
            record(entry, ("id", "size_mb", "bandwidth_mbps", "requests"), optional)
            contents.append(name(entry["id"], "id"))
            for key, amounts in (("size_mb", size), ("bandwidth_mbps", bandwidth)):
                amounts[index] = from_mega(entry[key], key, least=1, most=limits.CONTENT_UNITS)
            for key, target in (("requests", requests), ("actual_requests", actual)):
                for router, value in mapping(entry.get(key, entry["requests"]), key).items():
                    target[index, routers[one_of(router, routers, "router")]] = whole(
                        value, f"{key} at {shown(router)}", most=limits.REQUESTS_PER_ROUTER
                    )
            if "held" in entry:
                holders = [name(node, "a node in held") for node in array(entry["held"], "held")]
                with located("held"):
                    distinct(holders, "node")
                    held[index, [nodes[one_of(node, nodes, "node")] for node in holders]] = True
    limit = document.get("max_delay_ms")
    return Instance(
        network=network,
        **{key: document[key] for key in _SETTINGS},
        contents=tuple(contents),
        size_bytes=size,
        bandwidth_bps=bandwidth,
        requests=requests,
        actual_requests=actual,
        fetch_hops=document.get("fetch_hops", 0),
        held=held,
        max_delay_us=None if limit is None else from_ms(limit, "max_delay_ms"),
        late_hops=document.get("late_hops", DEFAULT_LATE_HOPS),
        is_idle=document["version"] > 1,
    )


def _added_keys(document: dict[str, Any], entry: Any, part: str) -> tuple[str, ...]:
    """The keys beyond version 1 that an entry of the list ``part`` may have, in this document."""
    if document["version"] > 1:
        return _SINCE_VERSION_2[part]
    for key in _SINCE_VERSION_2[part]:
        if key in mapping(entry, "this"):
            raise InputError(f'the key "{key}" needs "version": 2 at the top of the file.')
    return ()


def _network(document: dict[str, Any]) -> Network:
    node_count, link_count, router_count = (
        len(array(document[key], key)) for key in ("nodes", "links", "routers")
    )
    limits.require_network(node_count, link_count, router_count, k_paths=1)
    names = []
    storage = []
    coordinates = []
    rates = []
    for place, entry in entries(document, "nodes"):
        with located(place):
            record(
                entry, ("id", "storage_mb"), ("position", *_added_keys(document, entry, "nodes"))
            )
            names.append(name(entry["id"], "id"))
            storage.append(_capacity(entry, "storage_mb"))
            rate = entry.get("service_flows")
            rates.append(NO_LIMIT if rate is None else whole(rate, "service_flows", most=NO_LIMIT))
            point = entry.get("position")
            if point is not None:
                point = tuple(number(value, "position") for value in array(point, "position", 2))
            coordinates.append(point)
    distinct(names, "node")
    nodes = {node: position for position, node in enumerate(names)}
    links = []
    capacity = []
    delays = []
    for place, entry in entries(document, "links"):
        with located(place):
            record(entry, ("ends", "capacity_mbps"), _added_keys(document, entry, "links"))
            ends = (name(end, "an end") for end in array(entry["ends"], "ends", 2))
            links.append([nodes[one_of(end, nodes, "node")] for end in ends])
            capacity.append(_capacity(entry, "capacity_mbps"))
            delays.append(_delay(entry, "delay_ms", hops=1))
    routers = []
    hops = []
    miss_delays = []
    for place, entry in entries(document, "routers"):
        with located(place):
            record(entry, ("node", "origin_hops"), _added_keys(document, entry, "routers"))
            routers.append(nodes[one_of(name(entry["node"], "node"), nodes, "node")])
            hops.append(
                whole(entry["origin_hops"], "origin_hops", least=1, most=limits.ORIGIN_HOPS)
            )
            miss_delays.append(_delay(entry, "origin_ms", hops[-1]))
    parts = ("links", "delay_ms"), ("routers", "origin_ms")
    has_delays = any(key in entry for part, key in parts for entry in document[part])
    return Network(
        nodes=tuple(names),
        storage_bytes=np.array(storage),
        links=np.array(links),
        capacity_bps=np.array(capacity),
        routers=np.array(routers),
        origin_hops=np.array(hops),
        k_paths=document["k_paths"],
        coordinates=tuple(coordinates),
        service_flows=np.array(rates),
        delay_us=np.array(delays) if has_delays else None,
        origin_us=np.array(miss_delays) if has_delays else None,
    )


def _delay(entry: dict[str, Any], key: str, hops: int) -> int:
    """The delay under ``key`` in µs, or else the default for that many hops."""
    return from_ms(entry[key], key) if key in entry else hops * DEFAULT_DELAY_US


def _capacity(entry: dict[str, Any], key: str) -> int:
    return from_mega(entry[key], key, least=0, most=limits.CAPACITY_UNITS)


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    """The instance file's JSON object."""
    network = instance.network

    def counts(row: np.ndarray) -> dict[str, int]:
        return {network.router_names[router]: int(row[router]) for router in np.flatnonzero(row)}

    contents = []
    for index, content in enumerate(instance.contents):
        entry = {
            "id": content,
            "size_mb": to_mega(instance.size_bytes[index]),
            "bandwidth_mbps": to_mega(instance.bandwidth_bps[index]),
            "requests": counts(instance.requests[index]),
        }
        if instance.actual_requests is not None:
            entry["actual_requests"] = counts(instance.actual_requests[index])
        contents.append(entry)
    nodes = zip(network.nodes, network.storage_bytes, network.coordinates, strict=True)
    document = {
        "format": FORMAT,
        "version": 2 if instance.is_extended else 1,
        **{key: getattr(instance, key) for key in _SETTINGS},
        "k_paths": network.k_paths,
        "nodes": [
            {"id": node, "storage_mb": to_mega(size), **({"position": list(at)} if at else {})}
            for node, size, at in nodes
        ],
        "links": [
            {"ends": [network.nodes[end] for end in ends], "capacity_mbps": to_mega(capacity)}
            for ends, capacity in zip(network.links, network.capacity_bps, strict=True)
        ],
        "routers": [
            {"node": node, "origin_hops": int(hops)}
            for node, hops in zip(network.router_names, network.origin_hops, strict=True)
        ],
        "contents": contents,
    }
    _add_version_2(instance, document)
    return document


def _add_version_2(instance: Instance, document: dict[str, Any]) -> None:
    """Write the keys that are not at their defaults."""
    network = instance.network
    if instance.fetch_hops:
        document["fetch_hops"] = instance.fetch_hops
    if instance.max_delay_us is not None:
        document["max_delay_ms"] = to_ms(instance.max_delay_us)
    if instance.max_delay_us is not None or instance.late_hops != DEFAULT_LATE_HOPS:
        document["late_hops"] = instance.late_hops
    for part, key, values in (
        ("links", "delay_ms", network.delay_us),
        ("routers", "origin_ms", network.origin_us),
    ):
        for index, value in enumerate(() if values is None else values):
            document[part][index][key] = to_ms(value)
    for node, rate in enumerate(() if network.service_flows is None else network.service_flows):
        if rate != NO_LIMIT:
            document["nodes"][node]["service_flows"] = int(rate)
    for content, node in () if instance.held is None else np.argwhere(instance.held).tolist():
        document["contents"][content].setdefault("held", []).append(network.nodes[node])
