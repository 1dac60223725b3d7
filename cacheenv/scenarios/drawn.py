"""Demand drawn at random, as in the paper."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from cacheenv.engine.drawn import draw_instance, instance_key
from cacheenv.engine.packing import pack_drawn
from cacheenv.kernels.drawing import DemandDistribution, demand_distribution
from cacheenv.kernels.starting import InstancePool
from cacheenv.model.instance import Instance
from cacheenv.scenarios.setup import Setup
from cacheenv.scenarios.source import DemandSource
from cacheenv.support import limits
from cacheenv.support.checks import InputError


class Drawn(DemandSource):
    """An instance for every seed.

    Attributes:
        like: What they all have in common.
    """

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        self.network = setup.network()
        shape = len(self.network.nodes), len(self.network.routers)
        limits.require_demand(settings["contents"], *shape)
        self.template = setup.template(self.network)
        self.additions = self.template.additions
        mobility = settings.get("mobility", 0)
        if mobility and len(self.network.routers) < 2:
            raise InputError("mobility needs a second router for users to move to. Add one.")
        self._draws = draws_of(settings)

    def instance(self, seed: int) -> Instance:
        return draw_instance(self.template, self._draws, instance_key(seed))

    @cached_property
    def pool(self) -> InstancePool:
        return pack_drawn(self.template, self._draws)


def draws_of(settings: Mapping[str, Any]) -> DemandDistribution:
    """How to draw the demand that a scenario's settings describe."""
    weights = _popularity(settings["popularity"], settings["contents"])
    if settings["accuracy"] == 1 and "timeline" not in settings:
        weights = np.trim_zeros(weights, "b")  # These never appear, and need no room.
    errors = settings["accuracy"], settings.get("mobility", 0)
    return demand_distribution(
        weights, settings["requests"], *errors, settings.get("preset") != "table2"
    )


def _popularity(popularity: str | float, contents: int) -> np.ndarray:
    """Each content's weight. The head is the first fifth, rounded up."""
    if not isinstance(popularity, str):
        return np.arange(1.0, contents + 1) ** -popularity
    head = -(-contents // 5)
    if popularity == "uniform" or head == contents:
        return np.ones(contents)
    in_head, in_tail = (1, 0) if popularity == "head" else (4 * (contents - head), head)
    return np.where(np.arange(contents) < head, in_head, in_tail)
