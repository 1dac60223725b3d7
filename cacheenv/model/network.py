"""The network: nodes with storage, links with capacity, and access routers."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from cacheenv.model.frozen import Frozen, added
from cacheenv.support import limits
from cacheenv.support.checks import InputError, distinct, number, shown, whole

if TYPE_CHECKING:
    from cacheenv.kernels.paths import Adjacency, PathTable

NO_LIMIT = limits.CAPACITY_UNITS  # A capacity or a service rate that stands for an infinite one.
DEFAULT_DELAY_US = 1_000  # Of one hop.
AMOUNTS = {
    "storage_bytes": "storage sizes",
    "capacity_bps": "link capacities",
    "service_flows": "service rates",
}
"""The fields of a network that a sample scales, and what messages call them."""


@dataclass(frozen=True, eq=False, repr=False)
class Network(Frozen):
    """An undirected network of caches, with the access routers at which requests arrive.

    It is immutable: `dataclasses.replace` makes a variant. Arrays hold integers, and refer to a
    node by its position in ``nodes``. The origin server is no node: it holds every content, and
    is reached without using any link.

    Args:
        nodes: The nodes' names.
        storage_bytes: ``(nodes,)``, the paper's w_e. It is 0 for a node that only forwards.
        links: ``(links, 2)``, the two end nodes of each link.
        capacity_bps: ``(links,)``, the paper's c_l in bit/s, shared by both directions.
        routers: ``(routers,)``, the nodes that are access routers.
        origin_hops: ``(routers,)``, the hops to the origin server, which a cache miss costs.
        k_paths: k, the most candidate paths between a router and a node.
        coordinates: ``(x, y)`` or None for each node. Only pictures use them.
        service_flows: ``(nodes,)``, each node's service rate: the flows that it can serve in an
            epoch. 10^18 stands for no limit, and None for no limit anywhere.
        delay_us: ``(links,)``, each link's delay in µs. None stands for 1 ms each.
        origin_us: ``(routers,)``, the delay of a miss in µs. None stands for 1 ms a hop.

    Example:
        >>> network = Network(
        ...     nodes=("a", "b", "c"),
        ...     storage_bytes=[0, 0, 500_000_000],
        ...     links=[(0, 1), (1, 2), (0, 2)],
        ...     capacity_bps=[100_000_000] * 3,
        ...     routers=[0],
        ...     origin_hops=[15],
        ... )
        >>> network.candidate_paths("a", "c")
        [('a', 'c'), ('a', 'b', 'c')]
    """

    nodes: tuple[str, ...]
    storage_bytes: np.ndarray
    links: np.ndarray
    capacity_bps: np.ndarray
    routers: np.ndarray
    origin_hops: np.ndarray
    k_paths: int = 5
    coordinates: tuple[tuple[float, float] | None, ...] = ()
    service_flows: np.ndarray | None = added(None)
    delay_us: np.ndarray | None = added(None)
    origin_us: np.ndarray | None = added(None)

    def __post_init__(self) -> None:
        self._set_names("nodes", "node")
        nodes = len(self.nodes)
        links = len(self.links)
        routers = len(self.routers)
        if not nodes or not routers:
            raise InputError("a network needs at least one node and one router.")
        self._set("k_paths", whole(self.k_paths, "k_paths", least=1, most=limits.K_PATHS))
        limits.require_network(nodes, links, routers, self.k_paths)
        self._set_integers("storage_bytes", (nodes,), 0, limits.CAPACITY_UNITS)
        self._set_integers("links", (links, 2), 0, nodes - 1)
        self._set_integers("capacity_bps", (links,), 0, limits.CAPACITY_UNITS)
        self._set_integers("routers", (routers,), 0, nodes - 1)
        self._set_integers("origin_hops", (routers,), 1, limits.ORIGIN_HOPS)
        if self.service_flows is not None:
            self._set_integers("service_flows", (nodes,), 0, NO_LIMIT)
            if (self.service_flows == NO_LIMIT).all():
                self._set("service_flows", None)
        if self.delay_us is not None or self.origin_us is not None:
            self._set("delay_us", self.link_delays_us)
            self._set("origin_us", self.miss_delays_us)
            self._set_integers("delay_us", (links,), 0, limits.DELAY_US)
            self._set_integers("origin_us", (routers,), 0, limits.DELAY_US)
        distinct(self.router_names, "router")
        pairs = map(sorted, self.links.tolist())
        distinct(((self.nodes[first], self.nodes[second]) for first, second in pairs), "link")
        for first, second in self.links.tolist():
            if first == second:
                raise InputError(f"a link joins {shown(self.nodes[first])} to itself. Remove it.")
        points = self.coordinates or (None,) * nodes
        if len(points) != nodes:
            raise InputError(f"coordinates has {len(points)} entries for {nodes} nodes.")
        checked = (p and (number(p[0], "x"), number(p[1], "y")) for p in points)
        self._set("coordinates", tuple(checked))

    def __repr__(self) -> str:
        return (
            f"Network({len(self.nodes)} nodes, {len(self.links)} links, "
            f"{len(self.routers)} routers)"
        )

    @cached_property
    def router_names(self) -> tuple[str, ...]:
        """The access routers' names, in the order of ``routers``."""
        return tuple(self.nodes[node] for node in self.routers)

    def candidate_paths(self, router: str, node: str) -> list[tuple[str, ...]]:
        """The paths that a flow may take between a router and a copy, the paper's P_ae.

        Args:
            router: An access router's name.
            node: Any node's name.

        Returns:
            The ``k_paths`` shortest loop-free paths, each as node names from ``router`` to
            ``node``. They are ordered by hops, then by their nodes' positions. Paths longer than
            the router's ``origin_hops`` are left out, since a miss is cheaper.
        """
        if router not in self.router_names or node not in self.nodes:
            raise InputError(f"{shown(router)} must be a router and {shown(node)} a node.")
        first = self.path_table.first_path[self.router_names.index(router)]
        position = self.nodes.index(node)
        return [path_names(self, path) for path in range(first[position], first[position + 1])]

    @cached_property
    def layout(self) -> tuple[tuple[str, ...], tuple[tuple[int, ...], ...], tuple[str, ...]]:
        """Internal: the nodes, links and routers, which fix what actions and observations mean."""
        links = tuple(tuple(sorted(ends)) for ends in self.links.tolist())
        return self.nodes, links, self.router_names

    @cached_property
    def adjacency(self) -> "Adjacency":
        """Internal: each node's neighbours and links, for kernels."""
        from cacheenv.kernels.paths import adjacency

        return adjacency(len(self.nodes), self.links)

    @cached_property
    def path_table(self) -> "PathTable":
        """Internal: all candidate paths, for kernels. They are found on first use."""
        arrays = self.links, self.routers, self.origin_hops
        return _shared_table(len(self.nodes), self.k_paths, *(a.tobytes() for a in arrays))

    @property
    def link_delays_us(self) -> np.ndarray:
        """Internal: ``(links,)``, each link's delay in µs, which is ``delay_us`` or its default."""
        if self.delay_us is None:
            return np.full(len(self.links), DEFAULT_DELAY_US)
        return self.delay_us

    @property
    def miss_delays_us(self) -> np.ndarray:
        """Internal: ``(routers,)``, a miss's delay in µs, which is ``origin_us`` or its default."""
        return self.origin_hops * DEFAULT_DELAY_US if self.origin_us is None else self.origin_us

    @cached_property
    def path_delays_us(self) -> np.ndarray:
        """Internal: ``(paths + routers,)``, the µs of each candidate path, then of each miss."""
        table = self.path_table
        paths = np.zeros(len(table.ends), np.int64)
        has_links = np.diff(table.first_link) > 0
        starts = table.first_link[:-1][has_links]
        paths[has_links] = np.add.reduceat(self.link_delays_us[table.links], starts)
        return np.concatenate((paths, self.miss_delays_us))

    @cached_property
    def _named_paths(self) -> dict[int, tuple[str, ...]]:
        """The results of `path_names` so far."""
        return {}


def scaled_network(network: Network, factor: float) -> Network:
    """The network with all storage, link capacities and service rates multiplied, and rounded."""
    if factor == 1:
        return network

    def scaled(amounts: np.ndarray) -> np.ndarray:
        product = np.rint(np.minimum(amounts * factor, NO_LIMIT)).astype(np.int64)
        return np.where(amounts == NO_LIMIT, amounts, product)

    fields = {name: getattr(network, name) for name in AMOUNTS}
    changes: dict[str, Any] = {k: scaled(v) for k, v in fields.items() if v is not None}
    return replace(network, **changes)


def have_same_paths(first: Network, second: Network) -> bool:
    """Whether two networks agree in everything that determines their candidate paths."""
    return (
        first.k_paths == second.k_paths
        and np.array_equal(first.origin_hops, second.origin_hops)
        and first.layout == second.layout
    )


def path_number(network: Network, names: tuple[str, ...]) -> int:
    """A candidate path's number in the path table, from its nodes' names, router first."""
    router = network.router_names.index(names[0])
    node = network.nodes.index(names[-1])
    rank = network.candidate_paths(names[0], names[-1]).index(tuple(names))
    return int(network.path_table.first_path[router, node]) + rank


def path_names(network: Network, path: int) -> tuple[str, ...]:
    """The names of a candidate path's nodes, router first, from its number in the path table."""
    known = network._named_paths  # noqa: SLF001
    if path not in known:
        table = network.path_table
        router, _ = table.ends[path]
        walk = [network.routers[router]]
        for link in table.links[table.first_link[path] : table.first_link[path + 1]]:
            walk.append(network.links[link].sum() - walk[-1])  # The link's other end.
        known[path] = tuple(network.nodes[node] for node in walk)
    return known[path]


def is_late(delays_us: np.ndarray, limit_us: int | None) -> np.ndarray:
    """Whether each delay is above the limit. None stands for no limit."""
    return delays_us > (np.inf if limit_us is None else limit_us)


@lru_cache(maxsize=16)
def _shared_table(nodes: int, k_paths: int, *arrays: bytes) -> "PathTable":
    """The path table, cached so that networks that differ only in capacities share it.

    ``arrays`` are the links, the routers and the origin hops, as bytes so that they can be hashed.
    """
    from cacheenv.model.paths import path_table

    links, routers, origin_hops = (np.frombuffer(data, np.int64).copy() for data in arrays)
    return path_table(nodes, links.reshape(-1, 2), routers, origin_hops, k_paths)
