"""A scenario's options with their defaults, and the network and the instances that they make."""

import warnings
from typing import Any

import numpy as np

from cacheenv.model.delays import has_delays
from cacheenv.model.instance import DEFAULT_LATE_HOPS, Instance
from cacheenv.model.network import AMOUNTS, NO_LIMIT, Network, scaled_network
from cacheenv.model.presets import PAPER_TOPOLOGIES, defaults_for, paper_topology
from cacheenv.model.topology import build_network
from cacheenv.scenarios.options import LINK_ROLES
from cacheenv.support.checks import from_ms

_MUCH_ROUNDING = 0.1  # As a share of the exact value.


class Setup:
    """Everything about a scenario except its demand.

    Attributes:
        options: The options that the user gave.
        settings: Those options, and the preset's defaults for the others.
        topology: The topology as it was read.
        notes: Sentences on what was defaulted, merged or skipped so far.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        self._defaults = defaults_for(options)
        self.settings = self._defaults | options
        source = self.settings["topology"]
        columns = {k: v for k, v in options.get("columns", {}).items() if k in LINK_ROLES}
        if isinstance(source, str) and source in PAPER_TOPOLOGIES and not columns:
            self.topology = paper_topology(source)
        else:
            from cacheenv.readers.networks import read_topology

            self.topology = read_topology(source, has_delays(options), columns)
        self._capacities = None
        if "capacities" in options:
            from cacheenv.readers.networks.capacities import read_capacities

            self._capacities = read_capacities(options["capacities"], self.topology)
        self.notes: list[str] = []

    def network(self, **chosen: Any) -> Network:
        """Build the network, with the options ``chosen`` added. This resets ``notes``."""
        self.notes = list(self.topology.notes)
        network = build_network(self.topology, self.options | chosen, self._defaults, self.notes)
        if self._capacities:
            network = self._capacities.laid_over(network)
            self.notes += self._capacities.notes
        if (share := self.options.get("sample", 1)) == 1:
            return network
        self.notes.append(sample_note(share))
        if not chosen:  # Choosing the routers later changes none of the amounts.
            warn_of_rounding(network, share)
        return scaled_network(network, share)

    def template(self, network: Network) -> Instance:
        """An instance with all the settings, and one request as a placeholder for the demand."""
        settings = self.settings
        one = np.ones(1, int)
        limit = settings.get("max_delay_ms")
        return Instance(
            network=network,
            mode=settings["mode"],
            alpha_w_per_bit=settings["alpha"],
            beta_j_per_bit_hop=settings["beta"],
            epoch_s=settings["epoch_s"],
            contents=("any",),
            size_bytes=one,
            bandwidth_bps=one,
            requests=np.eye(1, len(network.routers), dtype=int),
            fetch_hops=settings.get("fetch_hops", 0),
            max_delay_us=None if limit is None else from_ms(limit, "max_delay_ms"),
            late_hops=settings.get("late_hops", DEFAULT_LATE_HOPS),
        )


def sample_note(share: float) -> str:
    """The note of a scenario that is a sample."""
    return (
        f"The sample has {100 * share:g}% of the contents, and of all storage, link capacities "
        "and service rates. Divide its energies by that share to estimate the whole's."
    )


def warn_of_rounding(network: Network, share: float) -> None:
    """Warn of each kind of a network's amounts that a sample of this ``share`` would distort."""
    sampled = scaled_network(network, share)
    for name, what in AMOUNTS.items():
        if getattr(sampled, name) is not None:
            _warn_if_off(what, getattr(network, name), getattr(sampled, name), share)


def _warn_if_off(what: str, unscaled: np.ndarray, rounded: np.ndarray, share: float) -> None:
    """Warn if amounts that were scaled by a sample's ``share`` are far off once rounded."""
    exact = unscaled * share
    is_off = (unscaled != NO_LIMIT) & (np.abs(rounded - exact) > _MUCH_ROUNDING * exact)
    if is_off.any():
        example = np.flatnonzero(is_off)[np.argmin(rounded[is_off])]
        warnings.warn(
            f"sample={share:g} scales the {what}, and rounding changes {is_off.sum():,} of "
            f"{len(unscaled):,} by over {_MUCH_ROUNDING:.0%}: {unscaled[example]:,} becomes "
            f"{rounded[example]:,} in place of {exact[example]:g}. So the sample does not stand "
            "for the whole. Raise sample.",
            stacklevel=2,
        )
