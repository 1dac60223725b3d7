"""The conventional designs in plain Python, step by step as the manual words them."""

import zlib
from collections import Counter
from itertools import pairwise

from plain_model import PlainModel, units


class PlainCache:
    """One node. ``held`` has its copies in order of last use, each with the time that it came."""

    def __init__(self, storage, size, eviction):
        self.storage = storage
        self.size = size
        self.eviction = eviction
        self.flows = Counter()
        self.held = {}
        self.stored = 0
        self.peak = 0
        self.small = []
        self.main = []
        self.ghosts = []
        self.uses = {}

    def bytes_of(self, names):
        return sum(map(self.size.get, names))

    def use(self, name):
        self.held[name] = self.held.pop(name)
        self.uses[name] = min(self.uses[name] + 1, 3)

    def add(self, name, time):
        self.held[name] = time
        self.stored += self.size[name]
        self.peak = max(self.peak, self.stored)
        self.uses[name] = 0
        if name in self.ghosts:
            self.ghosts.remove(name)
            self.main.append(name)
        else:
            self.small.append(name)

    def remove(self, name):
        (self.small if name in self.small else self.main).remove(name)
        self.stored -= self.size[name]
        return self.held.pop(name)

    def victim(self):
        if self.eviction == "lru":
            return next(iter(self.held))
        if self.eviction == "lfu":
            return min(self.held, key=self.flows.get)
        while True:
            if self.bytes_of(self.small) >= self.storage / 10 or not self.main:
                name = self.small[0]
                if self.uses[name] <= 1:
                    self.ghosts.append(name)
                    while self.bytes_of(self.ghosts) > 0.9 * self.storage:
                        del self.ghosts[0]
                    return name
                self.uses[name] = 0
                self.main.append(self.small.pop(0))
            elif self.uses[self.main[0]]:
                self.uses[self.main[0]] -= 1
                self.main.append(self.main.pop(0))
            else:
                return self.main[0]


class PlainDesign:
    """Plays a `PlainTimeline` when it is made.

    ``events`` has each one's time, kind, content, and path or node.
    """

    def __init__(self, plain, design, eviction="lru", admit="first", ttl=False, hubs=4, edge=True):
        self.plain = plain
        self.model = PlainModel(plain.document)
        self.design = design
        self.admit = admit
        self.ttl = ttl
        self.edge = edge
        self.hubs = self.ranked_hubs()[: hubs if design == "hashed" else 1]
        self.size = {name: units(each["size_mb"]) for name, each in plain.contents.items()}
        self.caches = {
            node: PlainCache(storage, self.size, eviction)
            for node, storage in self.model.storage.items()
        }
        self.alpha = plain.document["alpha_w_per_bit"]
        self.beta = plain.document["beta_j_per_bit_hop"]
        self.idle_s = {}
        self.due_s = {}
        self.events = []
        self.sums = Counter()
        self.play()

    def ranked_hubs(self):
        model = self.model

        def hops(node):
            return sum(
                len(paths[node][0]) - 1 if paths[node] else model.origin[router]
                for router, paths in model.paths.items()
            )

        return sorted((node for node in model.nodes if model.storage[node]), key=hops)

    def chain(self, name, router):
        """The paths that each of the chain's nodes may use, nearest node first."""
        own = {router: [(router,)]}
        hub = self.hubs[zlib.crc32(name.encode()) % len(self.hubs)] if self.hubs else None
        paths = self.model.paths[router].get(hub)
        if self.design == "lru":
            return own
        if self.design in ("lce", "lcd"):
            first = paths[0] if paths else (router,)
            return {node: [first[: place + 1]] for place, node in enumerate(first)}
        return (own if self.edge else {}) | ({hub: paths} if paths else {})

    def play(self):
        epoch = None
        for time, name, router in self.plain.log:
            if time // 10 != epoch:
                epoch = time // 10
                self.free = dict(self.model.capacity)
                outcomes = {}
            is_scored = epoch >= self.plain.history
            if self.plain.document["mode"] == "unicast" or (name, router) not in outcomes:
                chain = self.chain(name, router)
                for node in chain:
                    self.caches[node].flows[name] += 1
                self.expire(time)
                outcomes[name, router] = is_scored and self.flow(time, name, router, chain)
            if is_scored:
                is_hit, delay_us = outcomes[name, router]
                self.sums.update(requests=1, hits=is_hit, delay_us=delay_us)
                self.sums.update(bytes=self.size[name], hit_bytes=is_hit * self.size[name])
                self.sums.update(late=self.is_late(delay_us))
        end = 10 * self.plain.epochs
        self.expire(end)
        for cache in self.caches.values():
            for name, since in cache.held.items():
                self.sums["byte_seconds"] += self.size[name] * (end - since)

    def flow(self, time, name, router, chain):
        """Whether it is a hit, and its delay."""
        path = None
        for node, paths in chain.items():
            if name in self.caches[node].held:
                self.caches[node].use(name)
                self.restart_timer(time, name, node)
                if path := self.with_room(name, paths):
                    break
        is_hit = path is not None
        admitting = [node for node in reversed(chain) if self.admits(name, node)]
        for node in admitting:
            if path is None and node != router:
                path = self.with_room(name, chain[node])
        if path is None:
            path = (router,)
        else:
            for resource, amount in self.needs(name, path):
                self.free[resource] -= amount
        self.events.append((time, "hit" if is_hit else "miss", name, path))
        keeping = [node for node in admitting if node in path]
        for node in keeping[: 1 if self.design == "lcd" else None]:
            self.keep(time, name, node, path)

        parts = [*map(frozenset, pairwise(path)), *(() if is_hit else (router,))]
        delay_us = sum(round(1000 * self.model.delay[part]) for part in parts)
        hops = len(path) - 1 + (0 if is_hit else self.model.origin[router])
        size = self.size[name]
        self.sums.update(flows=1, hit_flows=is_hit, origin_bytes=0 if is_hit else size)
        self.sums.update(byte_hops=size * hops, late_bytes=size * self.is_late(delay_us))
        return is_hit, delay_us

    def is_late(self, delay_us):
        return delay_us > round(1000 * self.plain.document.get("max_delay_ms", 1e9))

    def needs(self, name, path):
        bandwidth = units(self.plain.contents[name]["bandwidth_mbps"])
        return [
            (("serving", path[-1]), 1),
            *((frozenset(hop), bandwidth) for hop in pairwise(path)),
        ]

    def with_room(self, name, paths):
        for path in paths:
            if all(self.free[resource] >= amount for resource, amount in self.needs(name, path)):
                return path
        return None

    def admits(self, name, node):
        cache = self.caches[node]
        is_known = self.admit == "first" or cache.flows[name] > 1
        return name not in cache.held and cache.storage >= self.size[name] and is_known

    def keep(self, time, name, node, path):
        cache = self.caches[node]
        while cache.stored + self.size[name] > cache.storage:
            self.drop(time, cache.victim(), node)
        cache.add(name, time)
        self.events.append((time, "keep", name, node))
        beyond = enumerate(path[path.index(node) + 1 :], 1)
        holders = (hops for hops, other in beyond if name in self.caches[other].held)
        hops = next(holders, self.model.origin[path[0]])
        self.idle_s[name, node] = hops * (self.beta / self.alpha)
        self.restart_timer(time, name, node)

    def drop(self, time, name, node):
        self.sums["byte_seconds"] += self.size[name] * (time - self.caches[node].remove(name))
        self.due_s.pop((name, node), None)
        self.events.append((time, "drop", name, node))

    def restart_timer(self, time, name, node):
        if self.ttl:
            self.due_s[name, node] = time + self.idle_s[name, node]

    def expire(self, time):
        for due_s, copy in sorted((due, copy) for copy, due in self.due_s.items() if due <= time):
            self.drop(due_s, *copy)

    def figures(self):
        sums = self.sums
        late_hops = self.plain.document.get("late_hops", 15)
        return {
            "caching_j": 8 * self.alpha * sums["byte_seconds"],
            "transmission_j": 8 * self.beta * sums["byte_hops"],
            "penalty_j": 8 * self.beta * late_hops * sums["late_bytes"],
            "hit_ratio": sums["hits"] / sums["requests"],
            "flow_hit_ratio": sums["hit_flows"] / sums["flows"],
            "byte_hit_ratio": sums["hit_bytes"] / sums["bytes"],
            "late_ratio": sums["late"] / sums["requests"],
            "mean_delay_ms": sums["delay_us"] / sums["requests"] / 1000,
            "origin_bytes": sums["origin_bytes"],
        }
