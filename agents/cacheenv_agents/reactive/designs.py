"""The conventional designs of a cache network. Each is only a rule for a flow's chain."""

import zlib

import numpy as np

from cacheenv import Network, Schedule, Timeline
from cacheenv.engine import STEPS_PER_CALL, EventSink, Replay, grown, request_log
from cacheenv.kernels.reactive.requests import RequestLog
from cacheenv.support import checks
from cacheenv_agents.reactive.base import Reactive
from cacheenv_agents.reactive.chains import END, Chains, play
from cacheenv_agents.reactive.eviction import RULES
from cacheenv_agents.reactive.eviction.state import new_eviction_state, with_slots

ADMISSIONS = ("first", "second")


class Design(Reactive):
    """A conventional design.

    Args:
        eviction: ``"lru"``, ``"lfu"`` or ``"s3fifo"``.
        admit: Whether a node keeps a content from its ``"first"`` flow there, or its ``"second"``.
        ttl: Whether a copy also goes once its idle time has cost as much as it would save.
    """

    # A user's subclass may have a constructor that sets none of the options.
    eviction = "lru"
    admit = "first"
    ttl = False

    hubs = 1  # How many of the best hubs share the contents.
    first_path_only = False
    farthest_only = False

    def __init__(self, eviction: str = "lru", admit: str = "first", ttl: bool = False) -> None:
        self.eviction = checks.one_of(eviction, RULES, "eviction")
        self.admit = checks.one_of(admit, ADMISSIONS, "admit")
        self.ttl = checks.flag(ttl, "ttl")

    def chain(self, network: Network, router: int, hub: int | None) -> list[int]:
        """The nodes that may cache a flow, nearest first.

        Args:
            network: The map.
            router: The flow's, by router order.
            hub: The node of the content's hub, or None if the router cannot reach it.
        """
        raise NotImplementedError

    def react(
        self, timeline: Timeline, rng: np.random.Generator, sink: EventSink | None
    ) -> Schedule:
        return self.replay(timeline, request_log(timeline), sink)

    def replay(self, timeline: Timeline, log: RequestLog, sink: EventSink | None) -> Schedule:
        """`react`, for a caller that has the timeline's `request_log` already."""
        replay = Replay(timeline, log, sink)
        chains = self._chains(timeline)
        order = new_eviction_state(RULES.index(self.eviction), len(timeline.network.nodes))
        for caches in replay.calls():
            slots = len(caches.slots.records)
            chains = chains._replace(idle_s=grown(chains.idle_s, slots))
            order = with_slots(order, slots)
            play(caches, chains, order, STEPS_PER_CALL)
        return replay.schedule()

    def _chains(self, timeline: Timeline) -> Chains:
        network = timeline.network
        setting = timeline.setting
        hubs = ranked_hubs(network)[: self.hubs]
        reaches = np.diff(network.path_table.first_path) > 0
        lists = [
            [self.chain(network, router, hub if reach[hub] else None) for hub in hubs]
            or [self.chain(network, router, None)]
            for router, reach in enumerate(reaches)
        ]
        longest = max(len(chain) for chains in lists for chain in chains)
        nodes = [[chain + [END] * (longest + 1 - len(chain)) for chain in row] for row in lists]
        hub = np.zeros(len(timeline.contents), np.int16)
        if len(hubs) > 1:
            names = (name.encode(errors="surrogatepass") for name in timeline.contents)
            hub[:] = np.fromiter(map(zlib.crc32, names), np.int64, len(hub)) % len(hubs)
        seconds_per_hop = setting.beta_j_per_bit_hop / setting.alpha_w_per_bit
        return Chains(
            nodes=np.array(nodes, np.int16),
            hub=hub,
            first_path_only=self.first_path_only,
            farthest_only=self.farthest_only,
            least_flows=1 + ADMISSIONS.index(self.admit),
            seconds_per_hop=seconds_per_hop if self.ttl else 0.0,
            idle_s=np.zeros(0),
            path=np.zeros(len(network.nodes), np.int64),
        )


class Lru(Design):
    """Each router caches for itself, and by default evicts the least recently used."""

    def chain(self, network: Network, router: int, hub: int | None) -> list[int]:
        return [network.routers[router]]


class Lfu(Lru):
    """``lru:eviction=lfu``."""

    eviction = "lfu"

    def __init__(self, eviction: str = "lfu", admit: str = "first", ttl: bool = False) -> None:
        super().__init__(eviction, admit, ttl)


class Ttl(Lru):
    """``lru:ttl=true``."""

    ttl = True

    def __init__(self, eviction: str = "lru", admit: str = "first", ttl: bool = True) -> None:
        super().__init__(eviction, admit, ttl)


class Shield(Design):
    """An origin shield: behind the routers' own caches stands one that they all share."""

    edge = True

    def chain(self, network: Network, router: int, hub: int | None) -> list[int]:
        node = network.routers[router]
        if hub == node:
            return [node]
        own = [node] if self.edge else []
        return own if hub is None else [*own, hub]


class Hashed(Shield):
    """Hash-routing (Ross, 1997): a hash of its name gives each content one of several hubs.

    Args:
        hubs: How many of the best hubs to use, or all if there are fewer.
        edge: Whether the routers cache too.
        eviction, admit, ttl: As for every design.
    """

    def __init__(
        self,
        hubs: int = 4,
        edge: bool = True,
        eviction: str = "lru",
        admit: str = "first",
        ttl: bool = False,
    ) -> None:
        super().__init__(eviction, admit, ttl)
        self.hubs = checks.whole(hubs, "hubs", least=1)
        self.edge = checks.flag(edge, "edge")


class Lce(Design):
    """Leave a copy everywhere, on the first path from the router to the first hub."""

    first_path_only = True

    def chain(self, network: Network, router: int, hub: int | None) -> list[int]:
        if hub is None:
            return [network.routers[router]]
        first, *_ = network.candidate_paths(network.router_names[router], network.nodes[hub])
        return [network.nodes.index(name) for name in first]


class Lcd(Lce):
    """Leave a copy down (Laoutaris et al., 2006): on that path, a copy moves one node a flow."""

    farthest_only = True


def ranked_hubs(network: Network) -> list[int]:
    """The nodes with storage, by their hops from all routers together, and then by position."""
    table = network.path_table
    reaches = np.diff(table.first_path) > 0
    hops = np.where(reaches, table.hops[table.first_path[:, :-1]], network.origin_hops[:, None])
    ranked = np.argsort(hops.sum(axis=0), kind="stable")
    return ranked[network.storage_bytes[ranked] > 0].tolist()
