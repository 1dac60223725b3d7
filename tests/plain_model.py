"""The model in plain Python, as slow and as literal as can be. It works on an instance's JSON."""

import copy
import random
from itertools import combinations, combinations_with_replacement, pairwise, product


def random_document(seed, most_nodes=7, most_contents=5, most_requests=4, mispredicted=False):
    """A small instance with tight, unequal capacities, on a graph that may be in pieces."""
    rng = random.Random(seed)
    names = [f"n{index}" for index in range(rng.randint(1 + bool(seed % 10), most_nodes))]
    rng.shuffle(names)
    density = rng.choice([0.3, 0.6, 0.9])
    links = [rng.sample(pair, 2) for pair in combinations(names, 2) if rng.random() < density]
    rng.shuffle(links)
    routers = rng.sample(names, rng.randint(1, min(3, len(names))))

    def demand():
        return {router: rng.randint(1, most_requests) for router in routers if rng.random() < 0.7}

    contents = [
        {
            "id": f"c{index}",
            "size_mb": rng.choice([0.1, 0.2, 0.3, 0.123457]),
            "bandwidth_mbps": rng.choice([0.1, 0.2, 0.070001]),
            "requests": demand() or ({} if index else {routers[0]: 1}),
        }
        for index in range(rng.randint(1, most_contents))
    ]
    for content in contents if mispredicted else ():
        content["actual_requests"] = demand() or {routers[-1]: 2}
    return {
        "format": "cacheenv-instance",
        "version": 1,
        "mode": rng.choice(["multicast", "unicast"]),
        "alpha_w_per_bit": rng.choice([2.5e-9, 3e-10, 1.2345e-9]),
        "beta_j_per_bit_hop": 5e-9,
        "epoch_s": 10,
        "k_paths": rng.choice([1, 2, 5, 9]),
        "nodes": [{"id": name, "storage_mb": rng.choice([0, 0, 0.2, 0.3, 0.6])} for name in names],
        "links": [{"ends": ends, "capacity_mbps": rng.choice([0.1, 0.3, 0.6])} for ends in links],
        "routers": [{"node": name, "origin_hops": rng.choice([1, 3, 15, 15])} for name in routers],
        "contents": contents,
    }


def extended(document, seed):
    """The document with each of the additions by a chance of two thirds."""
    rng = random.Random(f"extended {seed}")
    document = copy.deepcopy(document) | {"version": 2}
    names = [node["id"] for node in document["nodes"]]
    if rng.random() < 2 / 3:
        document["fetch_hops"] = rng.choice([0.5, 3, 15, 2.718281828])
        for content in document["contents"]:
            content["held"] = [name for name in names if rng.random() < 0.3]
    if rng.random() < 2 / 3:
        document["max_delay_ms"] = rng.choice([0, 0.3, 2, 20])
        document["late_hops"] = rng.choice([0.25, 4, 40])
        for entry, key in [(k, "delay_ms") for k in document["links"]] + [
            (router, "origin_ms") for router in document["routers"]
        ]:
            if rng.random() < 0.8:
                entry[key] = rng.choice([0, 0.1, 0.2, 0.3, 25])
    for node in document["nodes"] if rng.random() < 2 / 3 else ():
        if rng.random() < 0.7:
            node["service_flows"] = rng.randint(0, 4)
    return document


def units(mega):
    return round(mega * 1e6)


class PlainModel:
    def __init__(self, document):
        self.document = document
        self.nodes = [node["id"] for node in document["nodes"]]
        self.storage = {node["id"]: units(node["storage_mb"]) for node in document["nodes"]}
        self.capacity = {frozenset(k["ends"]): units(k["capacity_mbps"]) for k in document["links"]}
        self.origin = {router["node"]: router["origin_hops"] for router in document["routers"]}
        for node in document["nodes"]:
            self.capacity["serving", node["id"]] = node.get("service_flows", 10**9)
        self.delay = {frozenset(k["ends"]): k.get("delay_ms", 1) for k in document["links"]}
        self.delay |= {r["node"]: r.get("origin_ms", r["origin_hops"]) for r in document["routers"]}
        self.paths = {router: self.all_paths(router) for router in self.origin}

    def all_paths(self, router):
        found = [(router,)]
        for path in found:
            if len(path) <= self.origin[router]:
                found += [
                    (*path, node)
                    for node in self.nodes
                    if node not in path and frozenset((path[-1], node)) in self.capacity
                ]
        found.sort(key=lambda path: (len(path), [self.nodes.index(node) for node in path]))
        return {
            node: [p for p in found if p[-1] == node][: self.document["k_paths"]]
            for node in self.nodes
        }

    def order(self, key="requests"):
        wanted = [c for c in self.document["contents"] if sum(c.get(key, c["requests"]).values())]
        return sorted(
            wanted, key=lambda content: -sum(content.get(key, content["requests"]).values())
        )

    def flows(self, requests, router):
        count = requests.get(router, 0)
        return min(count, 1) if self.document["mode"] == "multicast" else count

    def joules(self, content, copies, hops):
        prices = self.document
        bits = 8 * units(content["size_mb"])
        hops += prices.get("fetch_hops", 0) * len(set(copies) - set(content.get("held", ())))
        return bits * (
            prices["alpha_w_per_bit"] * prices["epoch_s"] * len(copies)
            + prices["beta_j_per_bit_hop"] * hops
        )

    def charged_hops(self, router, path):
        """Of one flow on a path, or of a miss if that is None."""
        parts = [router] if path is None else map(frozenset, pairwise(path))
        microseconds = sum(round(1000 * self.delay[part]) for part in parts)
        late = microseconds > round(1000 * self.document.get("max_delay_ms", 1e9))
        hops = self.origin[router] if path is None else len(path) - 1
        return hops + late * self.document.get("late_hops", 15)

    def route(self, content, requests, copies, free):
        hops = 0
        bandwidth = units(content["bandwidth_mbps"])
        for router in self.origin:
            left = self.flows(requests, router)
            paths = self.paths[router]
            reached = [node for node in self.nodes if node in copies and paths[node]]
            for node in sorted(reached, key=lambda node: len(paths[node][0])):
                for path in paths[node]:
                    links = [frozenset(hop) for hop in pairwise(path)]
                    taken = min(
                        [left, free["serving", node]] + [free[link] // bandwidth for link in links]
                    )
                    for link in links:
                        free[link] -= taken * bandwidth
                    free["serving", node] -= taken
                    left = left - taken
                    hops = hops + taken * self.charged_hops(router, path)
            hops += left * self.charged_hops(router, None)
        return hops

    def play(self, actions):
        """Each step's joules and dropped bits, and the settled total."""
        storage = dict(self.storage)
        free = dict(self.capacity)
        placement = {}
        steps = []
        for content, bits in zip(self.order(), actions, strict=True):
            size = units(content["size_mb"])
            copies = [
                node
                for node, bit in zip(self.nodes, bits, strict=True)
                if bit and storage[node] >= size
            ]
            storage |= {node: storage[node] - size for node in copies}
            placement[content["id"]] = copies
            joules = self.joules(
                content, copies, self.route(content, content["requests"], copies, free)
            )
            steps.append(
                (
                    joules,
                    [
                        bool(bit) and node not in copies
                        for node, bit in zip(self.nodes, bits, strict=True)
                    ],
                )
            )
        total = sum(self.joules(c, placement[c["id"]], 0) for c in self.order())
        free = dict(self.capacity)
        for content in self.order("actual_requests"):
            requests = content.get("actual_requests", content["requests"])
            total += self.joules(
                content, (), self.route(content, requests, placement.get(content["id"], ()), free)
            )
        return steps, total

    def optimum(self):
        """Every way to route every flow, by dynamic programming over what is left."""
        resources = self.storage | self.capacity
        states = {tuple(resources.values()): 0.0}
        for content in self.order():
            ways = self.ways(content, resources)
            following = {}
            for (left, spent), (use, joules) in product(states.items(), ways.items()):
                after = tuple(a - b for a, b in zip(left, use, strict=True))
                if min(after) >= 0:
                    following[after] = min(following.get(after, float("inf")), spent + joules)
            states = following
        return min(states.values())

    def ways(self, content, resources):
        choices = []
        ways = {}
        for router in self.origin:
            paths = [
                (router, p)
                for node in self.nodes
                if self.storage[node]
                for p in self.paths[router][node]
            ]
            choices.append(
                combinations_with_replacement(
                    [(router, None), *paths], self.flows(content["requests"], router)
                )
            )
        for choice in product(*choices):
            flows = [flow for part in choice for flow in part]
            use = dict.fromkeys(resources, 0)
            copies = {path[-1] for _, path in flows if path}
            use |= dict.fromkeys(copies, units(content["size_mb"]))
            for node in (path[-1] for _, path in flows if path):
                use["serving", node] += self.capacity["serving", node] < 10**9
            for hop in (hop for _, path in flows for hop in pairwise(path or ())):
                use[frozenset(hop)] += units(content["bandwidth_mbps"])
            joules = self.joules(content, copies, sum(self.charged_hops(*flow) for flow in flows))
            if all(use[key] <= resources[key] for key in use):
                ways[tuple(use.values())] = min(ways.get(tuple(use.values()), joules), joules)
        return ways


def near_full_document(seed, most_nodes=4, most_contents=3, most_requests=2):
    """A small instance whose amounts come within two units of filling a capacity."""
    rng = random.Random(f"near full {seed}")
    document = random_document(10 * seed + 1, most_nodes, most_contents, most_requests)
    scale = rng.choice([1, 100, 100, 10_000])

    def near(*multiples):
        return scale * rng.choice(multiples) + rng.randint(-2, 2) / 1e6

    for node in document["nodes"]:
        node["storage_mb"] = near(1, 2, 3, 4)
    for link in document["links"]:
        link["capacity_mbps"] = near(0.2, 0.3, 0.5, 0.6)
    for content in document["contents"]:
        content |= {"size_mb": near(1, 2, 3), "bandwidth_mbps": near(0.1, 0.2, 0.3)}
    return document | {"k_paths": 2, "mode": rng.choice(["multicast", "unicast", "unicast"])}
