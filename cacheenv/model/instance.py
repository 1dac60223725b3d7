"""An instance: one network, one epoch's demand, and the energy coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cacheenv.model.additions import DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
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
    """One caching and routing problem, P1 or P2 of the paper, with the inputs of its Table I.

    It is immutable: `dataclasses.replace` makes a variant. Arrays refer to a content by its
    position in ``contents``, and to a router by its position in ``network.routers``.

    Args:
        network: The nodes, links and access routers.
        mode: ``"multicast"`` (P1), where a router's requests for a content share one flow, or
            ``"unicast"`` (P2), where each request is a flow.
        alpha_w_per_bit: α of equation (1), the power of storing one bit.
        beta_j_per_bit_hop: β of equation (2), the energy of carrying one bit over one hop.
        epoch_s: T, the seconds for which a copy is kept.
        contents: The contents' names.
        size_bytes: ``(contents,)`` integers, s_n.
        bandwidth_bps: ``(contents,)`` integers, b_n: the bit/s of one flow.
        requests: ``(contents, routers)`` integers, λ_na: the forecast demand, which agents see.
        actual_requests: ``(contents, routers)`` integers, the demand on which a placement is
            evaluated (Section IV-E). None if it equals the forecast.
        fetch_hops: The hops over which a copy is fetched, at β per bit, unless it is ``held``.
        held: ``(contents, nodes)`` booleans, the copies that are cached when the epoch begins.
            None if there are none.
        max_delay_us: The delay limit in µs. A flow that takes longer is late. None for no limit.
        late_hops: The penalty of a late flow, as hops charged on top of its own.
        is_idle: Allows an instance without requests, as a timeline's epoch may be. The attribute
            then tells whether it really has none.

    Example:
        >>> from dataclasses import replace
        >>> from cacheenv import Scenario
        >>> instance = Scenario(requests=50).instance(seed=0)
        >>> int(instance.requests.sum())
        50
        >>> replace(instance, mode="unicast").mode
        'unicast'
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
        demands = ["requests"] if self.actual_requests is None else ["requests", "actual_requests"]
        for name in demands:
            self._set_integers(name, (contents, routers), 0, limits.REQUESTS_PER_ROUTER)
            may_be_empty = self.is_idle and not self.requests.any()
            if not getattr(self, name).any() and not may_be_empty:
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
        """The caching energy of one byte for the epoch, in joules: 8·α·T, from equation (1)."""
        return self.alpha_w_per_bit * self.epoch_s * BITS_PER_BYTE

    @property
    def hop_j_per_byte(self) -> float:
        """The transmission energy of one byte over one hop, in joules: 8·β, from equation (2)."""
        return self.beta_j_per_bit_hop * BITS_PER_BYTE

    @cached_property
    def forecast(self) -> "Instance":
        """The instance as agents see it: without ``actual_requests`` or unrequested contents.

        Raises:
            InputError: If the instance has no requests.
        """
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
        is_used = {
            FETCHES: self.fetch_hops > 0,
            DELAY_LIMIT: self.max_delay_us is not None,
            SERVICE_RATES: self.network.service_flows is not None,
        }
        return frozenset(name for name in is_used if is_used[name])

    @property
    def served_requests(self) -> np.ndarray:
        """Internal: ``(contents, routers)``, the actual demand, which solutions describe."""
        return self.requests if self.actual_requests is None else self.actual_requests

    def flows_for(self, requests: np.ndarray) -> np.ndarray:
        """Internal: request counts as flow counts. In multicast, any requests make one flow."""
        return np.minimum(requests, 1) if self.mode == "multicast" else requests
