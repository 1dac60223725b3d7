"""An instance: one network, one epoch's demand, and the prices of energy."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from cacheenv.model.additions import ADDITIONS, Additions
from cacheenv.model.frozen import Frozen, added, as_array, frozen
from cacheenv.model.network import Network
from cacheenv.support import limits
from cacheenv.support.checks import (
    InputError,
    InputTypeError,
    number,
    one_of,
    positive,
    shown,
    whole,
)

MODES = ("multicast", "unicast")
BITS_PER_BYTE = 8
DEFAULT_LATE_HOPS = 15.0


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Frozen):
    """An immutable problem. Arrays name a content by its position in ``contents``.

    Attributes:
        network: The nodes, links and routers.
        mode: ``"multicast"`` (P1) or ``"unicast"`` (P2).
        alpha_w_per_bit: α, the power of storing a bit.
        beta_j_per_bit_hop: β, the energy of carrying a bit one hop.
        epoch_s: T, how long a copy is kept.
        contents: The contents' names.
        size_bytes: ``(contents,)``, s_n.
        bandwidth_bps: ``(contents,)``, b_n, the bandwidth of one flow.
        requests: ``(contents, routers)``, λ_na, the forecast.
        actual_requests: The same shape, or None where the forecast is right.
        fetch_hops: The hops that a copy must come, unless it is held.
        held: ``(contents, nodes)`` booleans, the copies there at the start, or None for none.
        max_delay_us: A flow that takes longer is late. None for no limit.
        late_hops: The hops that a late flow is charged on top of its own.
        is_idle: Marks an epoch of a timeline that has no requests. Otherwise that is an error.
    """

    network: Network
    mode: str
    alpha_w_per_bit: float
    beta_j_per_bit_hop: float
    epoch_s: float
    contents: tuple[str, ...]
    size_bytes: np.ndarray
    bandwidth_bps: np.ndarray
    requests: np.ndarray
    actual_requests: np.ndarray | None = None
    fetch_hops: float = added(0.0)
    held: np.ndarray | None = added(None)
    max_delay_us: int | None = added(None)
    late_hops: float = added(DEFAULT_LATE_HOPS)
    is_idle: bool = added(False)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputTypeError(f"network must be a Network, not {shown(self.network)}.")
        one_of(self.mode, MODES, "mode")
        for name in ("alpha_w_per_bit", "beta_j_per_bit_hop", "epoch_s"):
            self._set(name, positive(getattr(self, name), name))
        self._set_names("contents", "content")
        contents = len(self.contents)
        routers = len(self.network.routers)
        limits.require_demand(contents, len(self.network.nodes), routers)
        self._set_integers("size_bytes", (contents,), 1, limits.CONTENT_UNITS)
        self._set_integers("bandwidth_bps", (contents,), 1, limits.CONTENT_UNITS)
        for name in ["requests"] + ["actual_requests"] * (self.actual_requests is not None):
            self._set_integers(name, (contents, routers), 0, limits.REQUESTS_PER_ROUTER)
            if not getattr(self, name).any() and not (self.is_idle and not self.requests.any()):
                what = name.replace("_", " ")
                raise InputError(f"the instance has no {what}. Give a content at least one.")
        self._set("is_idle", not self.requests.any())
        if self.actual_requests is not None and (self.actual_requests == self.requests).all():
            self._set("actual_requests", None)
        for name in ("fetch_hops", "late_hops"):
            self._set(name, number(getattr(self, name), name, least=0, most=limits.EXTRA_HOPS))
        if self.max_delay_us is not None:
            self._set(
                "max_delay_us", whole(self.max_delay_us, "max_delay_us", most=limits.DELAY_US)
            )
        if self.held is not None:
            held = as_array(self.held, "held")
            shape = (contents, len(self.network.nodes))
            if held.shape != shape or held.dtype != bool:
                raise InputError(f"held must be booleans of the shape {shape}, one per copy.")
            self._set("held", frozen(held, bool) if held.any() else None)

    def __repr__(self) -> str:
        return f"Instance({self.mode}, {len(self.contents)} contents, {self.network})"

    @property
    def copy_j_per_byte(self) -> float:
        """α·T: the energy of keeping one byte for the epoch."""
        return self.alpha_w_per_bit * self.epoch_s * BITS_PER_BYTE

    @property
    def hop_j_per_byte(self) -> float:
        """β: the energy of carrying one byte over one hop."""
        return self.beta_j_per_bit_hop * BITS_PER_BYTE

    @cached_property
    def forecast(self) -> "Instance":
        """What an agent may see: the requested contents, without the actual demand."""
        if self.is_idle:
            raise InputError("the instance has no requests, so there is nothing to plan.")
        kept = np.flatnonzero(self.requests.any(axis=1))
        if self.actual_requests is None and len(kept) == len(self.contents):
            return self
        return replace(
            self,
            contents=tuple(self.contents[content] for content in kept),
            size_bytes=self.size_bytes[kept],
            bandwidth_bps=self.bandwidth_bps[kept],
            requests=self.requests[kept],
            actual_requests=None,
            held=None if self.held is None else self.held[kept],
        )

    @property
    def is_extended(self) -> bool:
        """Internal: whether it or its network has any field beyond the paper's model set.

        Unlike `additions`, this counts a field that cannot change a cost, such as ``held`` without
        ``fetch_hops``.
        """
        return super().is_extended or self.network.is_extended

    @property
    def additions(self) -> Additions:
        """Internal: the additions to the paper's model that can change this instance's costs."""
        service_flows = self.network.service_flows
        used = self.fetch_hops > 0, self.max_delay_us is not None, service_flows is not None
        return frozenset(compress(ADDITIONS, used))

    @property
    def served_requests(self) -> np.ndarray:
        """Internal: ``(contents, routers)``, the actual demand, which solutions describe."""
        return self.requests if self.actual_requests is None else self.actual_requests

    def flows_for(self, requests: np.ndarray) -> np.ndarray:
        """Internal: the flows that some counts of requests make, in this instance's mode."""
        return np.minimum(requests, 1) if self.mode == "multicast" else requests
