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
    """Synthetic demand: a random instance for every seed.

    Attributes:
        template: An instance with all that they share, and a placeholder for the demand.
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
        self._distribution = distribution_of(settings)

    def instance(self, seed: int) -> Instance:
        return draw_instance(self.template, self._distribution, instance_key(seed))

    @cached_property
    def pool(self) -> InstancePool:
        return pack_drawn(self.template, self._distribution)


def distribution_of(settings: Mapping[str, Any]) -> DemandDistribution:
    """The distribution of demand that a scenario's options, with their defaults, describe."""
    weights = _popularity(settings["popularity"], settings["contents"])
    if settings["accuracy"] == 1 and "timeline" not in settings:
        weights = np.trim_zeros(weights, "b")  # These never appear, and need no room.
    is_stepped = settings.get("preset") != "table2"  # Sizes come in steps of 10 MB.
    return demand_distribution(
        weights, settings["requests"], settings["accuracy"], settings.get("mobility", 0), is_stepped
    )


def _popularity(popularity: str | float, contents: int) -> np.ndarray:
    """Each content's relative chance of being requested, most popular first.

    A number is a Zipf exponent. The *head* is the first fifth of the contents, rounded up: it gets
    all requests with ``"head"``, and 80% of them with ``"80/20"``.
    """
    if not isinstance(popularity, str):
        return np.arange(1.0, contents + 1) ** -popularity
    head = -(-contents // 5)
    if popularity == "uniform" or head == contents:
        return np.ones(contents)
    is_in_head = np.arange(contents) < head
    if popularity == "head":
        return np.where(is_in_head, 1, 0)
    return np.where(is_in_head, 4 * (contents - head), head)  # The two sums are as 80 to 20.
