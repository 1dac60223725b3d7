"""Timelines in plain Python, on top of the plain model."""

import random
from collections import Counter
from itertools import combinations, product

import numpy as np

from cacheenv import Timeline
from cacheenv.files.instance_file import instance_from_dict
from cacheenv.model.timeline import setting_of
from plain_model import PlainModel, extended, random_document, units


class PlainTimeline:
    """A small random timeline, with empty epochs and equal times."""

    def __init__(self, seed, epochs=7, most_requests=9, **sizes):
        rng = random.Random(f"timeline {seed}")
        self.document = extended(random_document(seed, **sizes), seed)
        self.contents = {each["id"]: each for each in self.document["contents"]}
        self.routers = [each["node"] for each in self.document["routers"]]
        self.history = rng.randint(1, 2)
        self.window = rng.randint(1, 4)
        self.epochs = epochs
        busy = [0, epochs - 2, epochs - 1, *(e for e in range(epochs) if rng.random() < 0.5)]
        self.log = sorted(
            (
                (10 * epoch + rng.randrange(20) / 2 + 0.013, rng.choice([*self.contents]), router)
                for epoch in set(busy)
                for router in rng.choices(self.routers, k=rng.randint(1, most_requests))
            ),
            key=lambda request: request[0],
        )

    def timeline(self):
        instance = instance_from_dict(self.document)
        names = sorted(self.contents)
        time, content, router = zip(*self.log, strict=True)
        return Timeline(
            setting_of(instance),
            names,
            instance.size_bytes,
            instance.bandwidth_bps,
            np.searchsorted(time, 10 * np.arange(self.epochs + 1)),
            time,
            [names.index(each) for each in content],
            [self.routers.index(each) for each in router],
            self.history,
            self.window,
        )

    def asked(self, epoch):
        return Counter(
            (content, router) for time, content, router in self.log if time // 10 == epoch
        )

    def with_demand(self, counts, held, document=None):
        contents = [
            each
            | {"requests": {r: n for (c, r), n in counts.items() if c == name}}
            | {"held": list(held.get(name, ()))}
            for name, each in self.contents.items()
        ]
        return (document or self.document) | {"contents": contents}

    def window_document(self, epoch, held):
        last = range(max(0, epoch - self.window), epoch)
        flows = Counter()
        for counts in map(self.asked, last):
            flows.update(counts.keys() if self.document["mode"] == "multicast" else counts)
        longer = self.document | {"mode": "unicast", "epoch_s": 10 * len(last)}
        for part, key in (("links", "capacity_mbps"), ("nodes", "service_flows")):
            longer[part] = [e | {key: e[key] * len(last)} if key in e else e for e in longer[part]]
        return self.with_demand(flows, held, longer) if flows else None

    def costs(self, epoch, held, placement, order=None):
        """Each content's, when they are routed in ``order``, or else most requested first."""
        model = PlainModel(self.with_demand(self.asked(epoch), held))
        by_name = {c["id"]: c for c in model.document["contents"]}
        free = dict(model.capacity)
        names = order or sorted(by_name, key=lambda name: -sum(by_name[name]["requests"].values()))
        return [
            model.joules(c, copies, model.route(c, c["requests"], copies, free))
            for c, copies in ((by_name[name], placement.get(name, ())) for name in names)
        ]

    def optimum(self):
        """Every placement in every epoch, each with its best routes."""
        model = PlainModel(self.document)
        choices = [
            [
                {(name, node) for name in chosen}
                for count in range(len(self.contents) + 1)
                for chosen in combinations(self.contents, count)
                if sum(units(self.contents[name]["size_mb"]) for name in chosen) <= room
            ]
            for node, room in model.storage.items()
        ]
        placements = [frozenset().union(*each) for each in product(*choices)]
        bits = {name: 8 * units(each["size_mb"]) for name, each in self.contents.items()}
        keep_j = 10 * self.document["alpha_w_per_bit"]
        fetch_j = self.document["beta_j_per_bit_hop"] * self.document.get("fetch_hops", 0)
        best = {frozenset(): 0}
        for epoch in range(self.history, self.epochs):
            best = {
                now: self.best_routes(epoch, now)
                + keep_j * sum(bits[name] for name, _ in now)
                + min(j + fetch_j * sum(bits[n] for n, _ in now - old) for old, j in best.items())
                for now in placements
            }
        return min(best.values())

    def best_routes(self, epoch, copies):
        model = PlainModel(self.with_demand(self.asked(epoch), {}))
        model.joules = lambda content, used, hops: (
            8 * units(content["size_mb"]) * self.document["beta_j_per_bit_hop"] * hops
            if all((content["id"], node) in copies for node in used)
            else np.inf
        )
        return model.optimum()
