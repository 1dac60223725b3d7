"""Warnings about valid settings that would make caching look useless."""

import warnings
from collections.abc import Callable

import numpy as np

from cacheenv.model.instance import Instance
from cacheenv.scenarios.setup import Setup
from cacheenv.scenarios.source import DemandSource
from cacheenv.support.checks import MEGA

# Shares of the energy without caching, beyond which there is a warning.
_LEAST_WORTH_CACHING = 0.1
_MOST_TOO_LARGE = 0.25


def run_sanity_checks(source: DemandSource, setup: Setup) -> None:
    """Warn if copies almost never pay, or if much of a user's demand fits in no cache."""
    settings = setup.settings
    largest = source.network.storage_bytes.max()
    # On a timeline, many epochs can share the cost of one fetch.
    fetch_hops = 0 if source.window else settings.get("fetch_hops", 0)
    copy_hops = settings["alpha"] * settings["epoch_s"] / settings["beta"] + fetch_hops
    origin_hops = settings["origin_hops"]
    lowered = "--fetch-hops, --alpha or --epoch-s" if fetch_hops else "--alpha or --epoch-s"
    if "late_hops" in settings and "max_delay_ms" not in settings:
        warnings.warn("late_hops has no effect, since no max_delay_ms is set.", stacklevel=3)
    if (
        "max_delay_ms" not in settings
        and copy_hops >= origin_hops
        and _share(source, lambda _, hops: hops > copy_hops) < _LEAST_WORTH_CACHING
    ):
        warnings.warn(
            f"a copy costs as much as {copy_hops:,.0f} hops and a miss only {origin_hops}, so "
            f"almost nothing is worth caching. To change that, lower {lowered}, or "
            "raise --beta or --origin-hops.",
            stacklevel=3,
        )
    if "demand" in settings:
        share = _share(source, lambda instance, _: instance.size_bytes > largest)
        if share > _MOST_TOO_LARGE:
            warnings.warn(
                f"about {share:.0%} of the traffic is for contents that fit on no node, since the "
                f"largest cache has {largest / MEGA:g} MB. --storage-mb changes that.",
                stacklevel=3,
            )


def _share(source: DemandSource, selects: Callable[[Instance, np.ndarray], np.ndarray]) -> float:
    """Some contents' share of the energy without caching, estimated on a sample of instances.

    ``selects(instance, hops)`` says which contents count, given each one's total hops if all its
    flows miss.
    """
    selected = 0.0
    total = 0.0
    for instance in source.samples():
        hops = instance.flows_for(instance.requests) @ instance.network.origin_hops
        traffic = instance.size_bytes.astype(float) * hops
        selected += traffic @ selects(instance, hops)
        total += traffic.sum()
    return selected / total
