"""An episode as an agent sees it: the forecast, the placement so far, and what is still free."""

import copy
from collections.abc import Callable, Mapping
from itertools import compress
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from cacheenv.engine.accounting import account, placement_of
from cacheenv.engine.actions import as_bits
from cacheenv.engine.batch import start_episode, writeable
from cacheenv.engine.candidates import DEFAULT_CANDIDATES, Candidates
from cacheenv.engine.drawn import with_demand
from cacheenv.engine.full_observation import RequestHistory, describe
from cacheenv.engine.multipliers import BatchMultipliers
from cacheenv.engine.packing import observation_parts
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.observation import DEFAULT_HORIZON, mask_all, observe_range
from cacheenv.kernels.settling import total_j
from cacheenv.kernels.state import CONTENT_OF_STEP, REQUESTS_OF_CONTENT, State, fork
from cacheenv.kernels.transition import advance, cost
from cacheenv.model.additions import ADDITIONS, Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import NO_LIMIT, Network
from cacheenv.model.solution import Solution
from cacheenv.support import limits
from cacheenv.support.checks import InputError, InputTypeError, shown, whole

_UNOBSERVED = np.zeros(0, np.float32)
_advance = Direct(advance)
_cost = Direct(cost)
_total_j = Direct(total_j)
_mask_all = Direct(mask_all)
_observe_range = Direct(observe_range)


class Episode:
    """One pass over an instance's requested contents, most requests first.

    An episode holds the forecast alone, so neither it nor its copies can reveal the actual demand.

    Args:
        instance: The instance, or its file.
        horizon: How many of the next contents `observation` shows one by one.
    """

    _following: Mapping[Any, Any] = MappingProxyType({})

    def __init__(self, instance: Instance | StrPath, horizon: int = DEFAULT_HORIZON) -> None:
        self._instance = as_instance(instance).forecast
        self._is_template = False
        self._state = start_episode(self._instance, checked_horizon(horizon)).state

    @classmethod
    def _over(cls, state: State, forecast: Instance, is_template: bool) -> Self:
        """An environment's episode. A template gets the state's drawn demand only if asked for."""
        episode = cls.__new__(cls)
        episode._state = state
        episode._instance = forecast
        episode._is_template = is_template
        return episode

    @property
    def network(self) -> Network:
        """The network, with its whole capacities."""
        return self._instance.network

    @property
    def instance(self) -> Instance:
        """The instance with its forecast only."""
        if self._is_template:
            state = self._state
            demand = state.size[0], state.bandwidth[0], state.requests[0], state.requests[0]
            self._instance = with_demand(self._instance, *demand)
            self._is_template = False
        return self._instance

    @property
    def steps_done(self) -> int:
        """How many contents are placed."""
        return int(self._state.header["step"][0])

    @property
    def steps_left(self) -> int:
        """How many contents are still to place, the current one included."""
        return int(self._state.header["steps"][0]) - self.steps_done

    @property
    def done(self) -> bool:
        """Whether every content is placed."""
        return self.steps_left == 0

    @property
    def content(self) -> str:
        """The current content's name."""
        return self.instance.contents[self._position()]

    @property
    def size_bytes(self) -> int:
        """The current content's size."""
        return int(self._state.size[0, self._current()])

    @property
    def bandwidth_bps(self) -> int:
        """The bandwidth of one flow of the current content."""
        return int(self._state.bandwidth[0, self._current()])

    @property
    def requests(self) -> np.ndarray:
        """``(routers,)``: the forecast for the current content."""
        return self._state.requests[0, self._current()].copy()

    @property
    def free_storage_bytes(self) -> np.ndarray:
        """``(nodes,)``: the storage that is left."""
        return self._state.free_storage[0].copy()

    @property
    def free_bandwidth_bps(self) -> np.ndarray:
        """``(links,)``: the capacity that is left."""
        return self._state.free_capacity[0, : len(self.network.links)].copy()

    @property
    def free_service_flows(self) -> np.ndarray:
        """``(nodes,)``: the flows that each can still serve, which is about 10^18 for no limit."""
        free = self._state.free_capacity[0, len(self.network.links) :]
        return free.copy() if len(free) else np.full(len(self.network.nodes), NO_LIMIT)

    @property
    def held(self) -> np.ndarray:
        """``(nodes,)``: where the current content needs no fetch."""
        position = self._position()
        held = self.instance.held
        return np.zeros(len(self.network.nodes), bool) if held is None else held[position].copy()

    @property
    def room(self) -> np.ndarray:
        """``(nodes,)``: whether the current content fits. All false after the end."""
        return self.action_masks()[1::2].copy()

    @property
    def energy_j(self) -> float:
        """The energy of the steps so far, on the forecast."""
        return _total_j.call(self._state, 0, self._state.totals[0])[0]

    @property
    def cost_j(self) -> float:
        """The same, with the charge for late flows. It is the sum of the steps' joules."""
        return _total_j.call(self._state, 0, self._state.totals[0])[1]

    @property
    def placement(self) -> dict[str, tuple[str, ...]]:
        """The nodes that hold each content placed so far."""
        return placement_of(self.instance, self._state.copies[0, self._requested()])

    def cost(self, action: Any) -> float:
        """The joules that ``step(action)`` would cost. The episode stays as it is."""
        self._current()
        return _cost.call(
            self.network.path_table, self._state, as_bits(action, (len(self.network.nodes),))
        )

    def step(self, action: Any) -> float:
        """Place the current content, and return its joules. Bits without room are dropped."""
        self._current()
        bits = as_bits(action, (len(self.network.nodes),))
        return _advance.call(self.network.path_table, self._state, bits, _UNOBSERVED)[0]

    def solution(self) -> Solution:
        """The placement so far with its flows and energy, on the forecast. The rest all miss."""
        return account(self.instance, self._state.copies[0, self._requested()])

    def copy(self) -> Self:
        """An episode at the same point, to look ahead with."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, _state=fork(self._state))
        if self._following:
            other._following = copy.deepcopy(self._following)
        return other

    __copy__ = copy

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields, _state=writeable(fields["_state"]))

    def observation(self) -> np.ndarray:
        """What the environment would show now."""
        state = self._state
        parts = observation_parts(self.network, int(state.header["horizon"][0]), _shown(state))
        out = np.zeros(max(part.stop for part in parts.values()), np.float32)
        _observe_range.call(state, out[None], 0, 1)
        return out

    def full_observation(self, space: Any = None) -> dict[str, np.ndarray]:
        """What an environment with ``observation="full"`` would show now.

        Args:
            space: That environment's observation space, for its numbers of contents and epochs.
        """
        if space is not None and "contents" not in getattr(space, "spaces", ()):
            raise InputTypeError(f"space must be that of a full observation, not {shown(space)}.")
        epochs = space["history"].shape[1] if space and "history" in space.spaces else None
        earlier = self._earlier(epochs)
        needed = len(earlier.amounts) if earlier else self.steps_done + self.steps_left
        rows = needed if space is None else space["contents"].shape[0]
        if needed > rows:
            raise InputError(
                f"the episode has {needed:,} contents, and the space room for {rows:,}."
            )
        pricing = self._kept(None, lambda: BatchMultipliers(1.0))
        pricing.renew(self.network, self._state)
        return describe(self.network, self._state, pricing.each.get(0), earlier, rows)

    def candidates(
        self, count: int = DEFAULT_CANDIDATES, prices: bool | float = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The placements and the features that `CandidateActions` would offer now.

        Prices are renewed as an episode goes, so call this in every step.
        """
        new = Candidates(count, prices)
        listed = self._kept((new.count, new.effort), lambda: new).of(self.network, self._state)
        return listed.placements[0], listed.features[0]

    def _kept(self, key: Any, make: Callable[[], Any]) -> Any:
        """Something that follows the episode from step to step."""
        if key not in self._following:
            self._following = {**self._following, key: make()}
        return self._following[key]

    def _earlier(self, epochs: int | None) -> RequestHistory | None:
        if epochs:
            raise InputError("the space shows a timeline's history. Play past.episode() for that.")
        return None

    def action_masks(self) -> np.ndarray:
        """`room` in the form that MaskablePPO expects."""
        masks = np.empty((1, 2 * len(self.network.nodes)), bool)
        _mask_all.call(self._state, masks)
        return masks[0]

    def _current(self) -> int:
        if self.done:
            raise InputError(
                "the episode has ended. Reset the environment, or start a new Episode."
            )
        return int(self._state.order[0, CONTENT_OF_STEP, self.steps_done])

    def _position(self) -> int:
        """The current content's, in `instance`."""
        return int(np.count_nonzero(self._requested()[: self._current()]))

    def _requested(self) -> np.ndarray:
        """Which of the state's contents are those of `instance`."""
        return self._state.order[0, REQUESTS_OF_CONTENT] > 0


def state_of(episode: Episode) -> State:
    """An episode's own arrays, for a kernel to read."""
    return episode._state


def current_content(episode: Episode) -> int:
    """The row of those arrays that the next step places."""
    return episode._current()


def observation_for(episode: Episode, additions: Additions) -> np.ndarray:
    """The observation with the parts of exactly these additions, whichever the episode has."""
    seen = episode.observation()
    own = _shown(episode._state)
    if additions == own:
        return seen
    network = episode.network
    horizon = int(episode._state.header["horizon"][0])
    shown_parts = observation_parts(network, horizon, own)
    parts = {name: seen[at] for name, at in shown_parts.items()}
    wanted = observation_parts(network, horizon, additions)
    for name, at in wanted.items():  # Nothing is held or late, and all service is free.
        parts.setdefault(name, np.full(at.stop - at.start, name == "free_service", np.float32))
    in_time = seen[sum(len(parts[name]) for name in shown_parts) :]
    return np.concatenate([*(parts[name] for name in wanted), in_time])


def _shown(state: State) -> Additions:
    """The additions whose parts a state's observation has."""
    header = state.header[0]
    has = header["shows_held"], state.delays.size, state.free_capacity.size > header["links"]
    return frozenset(compress(ADDITIONS, has))


def checked_horizon(horizon: Any) -> int:
    """How many of the next contents an observation shows."""
    return whole(horizon, "horizon", most=limits.HORIZON)
