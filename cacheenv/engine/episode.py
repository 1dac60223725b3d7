"""An episode as an agent sees it: the forecast, the placement so far, and what is still free."""

import copy
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from cacheenv.engine.accounting import account, placement_of
from cacheenv.engine.actions import as_bits
from cacheenv.engine.batch import start_episode, writeable
from cacheenv.engine.candidates import DEFAULT_CANDIDATES, CandidateGenerator
from cacheenv.engine.drawn import with_demand
from cacheenv.engine.full_observation import MULTIPLIER_EFFORT, RequestHistory, full_observation
from cacheenv.engine.multipliers import BatchMultipliers
from cacheenv.engine.packing import observation_parts
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.observation import DEFAULT_HORIZON, mask_all, observe_range
from cacheenv.kernels.settling import total_j
from cacheenv.kernels.state import CONTENT_OF_STEP, REQUESTS_OF_CONTENT, State, fork
from cacheenv.kernels.transition import advance, cost
from cacheenv.model.additions import DELAY_LIMIT, FETCHES, SERVICE_RATES, Additions
from cacheenv.model.instance import Instance
from cacheenv.model.network import NO_LIMIT, Network
from cacheenv.model.solution import Solution
from cacheenv.support import limits
from cacheenv.support.checks import InputError, InputTypeError, shown, whole

_NO_OBSERVATION = np.zeros(0, np.float32)
_advance = Direct(advance)
_cost = Direct(cost)
_total_j = Direct(total_j)
_mask_all = Direct(mask_all)
_observe_range = Direct(observe_range)


class Episode:
    """One pass over an instance's requested contents, which places one content in each step.

    Contents come with the most requests first, and ties by position. An episode holds the forecast
    alone, so neither it nor its copies can reveal the actual demand. After the last step, whatever
    needs a current content raises `InputError`.

    Args:
        instance: The instance, or its file.
        horizon: How many of the next contents `observation` shows one by one.

    Example:
        >>> from cacheenv import Episode, Scenario
        >>> episode = Episode(Scenario().instance(seed=0))
        >>> episode.content, episode.size_bytes, episode.steps_left
        ('c15', 30000000, 20)
        >>> at_node_5 = [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
        >>> round(episode.cost(at_node_5), 1)
        13.2
        >>> round(episode.step(at_node_5), 1)
        13.2
        >>> episode.placement
        {'c15': ('5',)}
    """

    # What is carried from step to step once it has been asked for, such as Lagrange multipliers.
    _carried: Mapping[Any, Any] = MappingProxyType({})

    def __init__(self, instance: Instance | StrPath, horizon: int = DEFAULT_HORIZON) -> None:
        self._instance = as_instance(instance).forecast
        self._is_template = False
        self._state = start_episode(self._instance, checked_horizon(horizon)).state

    @property
    def network(self) -> Network:
        """The network, with its storage and capacities as they were before the first step."""
        return self._instance.network

    @property
    def instance(self) -> Instance:
        """The instance that is played, with its forecast and without its actual demand."""
        if self._is_template:
            state = self._state
            forecast = state.requests[0]
            self._instance = with_demand(
                self._instance, state.size[0], state.bandwidth[0], forecast, forecast
            )
            self._is_template = False
        return self._instance

    @property
    def steps_done(self) -> int:
        """The number of contents that are placed."""
        return int(self._state.header["step"][0])

    @property
    def steps_left(self) -> int:
        """The number of contents that are still to place, the current one included."""
        return int(self._state.header["steps"][0]) - self.steps_done

    @property
    def done(self) -> bool:
        """Whether every content is placed."""
        return self.steps_left == 0

    @property
    def content(self) -> str:
        """The name of the current content, which the next step places."""
        return self.instance.contents[self._position()]

    @property
    def size_bytes(self) -> int:
        """The current content's size ``s``, in bytes."""
        return int(self._state.size[0, self._current()])

    @property
    def bandwidth_bps(self) -> int:
        """The bandwidth ``b`` of one flow of the current content, in bit/s."""
        return int(self._state.bandwidth[0, self._current()])

    @property
    def requests(self) -> np.ndarray:
        """The forecast requests for the current content at each access router: ``(routers,)``."""
        return self._state.requests[0, self._current()].copy()

    @property
    def free_storage_bytes(self) -> np.ndarray:
        """The storage that is left at each node, in bytes: ``(nodes,)``."""
        return self._state.free_storage[0].copy()

    @property
    def free_bandwidth_bps(self) -> np.ndarray:
        """The capacity that is left on each link, in bit/s: ``(links,)``."""
        return self._state.free_capacity[0, : len(self.network.links)].copy()

    @property
    def free_service_flows(self) -> np.ndarray:
        """The flows that each node can still serve: ``(nodes,)``, and about 10¹⁸ for no limit."""
        free = self._state.free_capacity[0, len(self.network.links) :]
        return free.copy() if len(free) else np.full(len(self.network.nodes), NO_LIMIT)

    @property
    def held(self) -> np.ndarray:
        """Whether each node holds the current content already, and needs no fetch: ``(nodes,)``."""
        position = self._position()
        held = self.instance.held
        return np.zeros(len(self.network.nodes), bool) if held is None else held[position].copy()

    @property
    def room(self) -> np.ndarray:
        """Whether the current content fits at each node: ``(nodes,)``, all false after the end."""
        _, may_keep_copy = self.action_masks().reshape(-1, 2).T
        return may_keep_copy.copy()

    @property
    def energy_j(self) -> float:
        """The energy of the steps so far, on the forecast, in joules."""
        energy_j, _ = _total_j.call(self._state, 0, self._state.totals[0])
        return energy_j

    @property
    def cost_j(self) -> float:
        """The cost of the steps so far, in joules: `energy_j` plus the charge for late flows."""
        _, cost_j = _total_j.call(self._state, 0, self._state.totals[0])
        return cost_j

    @property
    def placement(self) -> dict[str, tuple[str, ...]]:
        """The names of the nodes with a copy, for each content that has been given any so far."""
        return placement_of(self.instance, self._state.copies[0, self._requested()])

    def cost(self, action: Any) -> float:
        """Work out what ``step(action)`` would cost, and leave the episode as it is.

        Args:
            action: ``(nodes,)``, with 1 for each node that would keep a copy, and 0 for the others.

        Returns:
            The cost, in joules.
        """
        self._current()  # It raises after the last step.
        bits = as_bits(action, (len(self.network.nodes),))
        return _cost.call(self.network.path_table, self._state, bits)

    def step(self, action: Any) -> float:
        """Place the current content, and route its requests by the paper's rules (6) and (7).

        Args:
            action: ``(nodes,)``, with 1 for each node that is to keep a copy, and 0 for the others.
                A 1 on a node without room is ignored.

        Returns:
            The content's cost, in joules: its copies, fetches and flows, and any charge for late
            flows. It is positive, where the environment's reward is negative.
        """
        self._current()  # It raises after the last step.
        bits = as_bits(action, (len(self.network.nodes),))
        cost_j, _ = _advance.call(self.network.path_table, self._state, bits, _NO_OBSERVATION)
        return cost_j

    def solution(self) -> Solution:
        """The placement so far as a solution, with its flows and its energy on the forecast.

        Returns:
            A `Solution` in which the contents that are still to place have no copy, and so miss.
        """
        return account(self.instance, self._state.copies[0, self._requested()])

    def copy(self) -> Self:
        """Copy the episode, to look ahead with.

        Returns:
            An episode at the same step. Stepping either one leaves the other as it is.
        """
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, _state=fork(self._state))
        if self._carried:
            other._carried = copy.deepcopy(self._carried)
        return other

    __copy__ = copy

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields, _state=writeable(fields["_state"]))

    def observation(self) -> np.ndarray:
        """The flat observation that the environment would show now.

        Returns:
            A ``float32`` vector in [0, 1], whose parts docs/environment.md describes.
        """
        state = self._state
        horizon = int(state.header["horizon"][0])
        parts = observation_parts(self.network, horizon, _observed_additions(state))
        out = np.zeros(max(part.stop for part in parts.values()), np.float32)
        _observe_range.call(state, out[None], 0, 1)
        return out

    def full_observation(self, space: Any = None) -> dict[str, np.ndarray]:
        """The observation that an environment with ``observation="full"`` would show now.

        Its Lagrange multipliers are updated from step to step. So call this in every step, to get
        the values that the environment shows.

        Args:
            space: That environment's observation space, which sets the numbers of contents and of
                epochs. By default there is one row for each content, and no padding.

        Returns:
            The arrays by key, as `cacheenv.engine.full_observation` describes them.
        """
        if space is not None and "contents" not in getattr(space, "spaces", ()):
            raise InputTypeError(f"space must be that of a full observation, not {shown(space)}.")
        epochs = space["history"].shape[1] if space and "history" in space.spaces else None
        history = self._request_history(epochs)
        needed = len(history.size_bytes) if history else self.steps_done + self.steps_left
        rows = needed if space is None else space["contents"].shape[0]
        if needed > rows:
            raise InputError(
                f"the episode has {needed:,} contents, and the space room for {rows:,}."
            )
        multipliers = self._carry("multipliers", lambda: BatchMultipliers(MULTIPLIER_EFFORT))
        multipliers.renew(self.network, self._state)
        return full_observation(self.network, self._state, multipliers.each.get(0), history, rows)

    def candidates(
        self, count: int = DEFAULT_CANDIDATES, prices: bool | float = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The candidate placements that `CandidateActions` would offer now, cheapest first.

        Args:
            count: The number of candidates.
            prices: Rank them with the Lagrange multipliers' charges too, as `CandidateActions`
                does. The multipliers are updated from step to step, so call this in every step.

        Returns:
            The placements, as ``(count, nodes)`` booleans, and their ``(count, features)`` features
            in [0, 1]. Where there are fewer, the rest repeat the first, with features of 0.
        """
        new = CandidateGenerator(count, prices)
        generator = self._carry(("candidates", new.count, new.effort), lambda: new)
        candidates = generator.generate(self.network, self._state)
        return candidates.placements[0], candidates.features[0]

    def action_masks(self) -> np.ndarray:
        """The action mask, in the form that MaskablePPO expects.

        Returns:
            ``(2 × nodes,)`` booleans: for each node, whether 0 is allowed, which it always is, and
            then whether 1 is, which is `room`.
        """
        masks = np.empty((1, 2 * len(self.network.nodes)), bool)
        _mask_all.call(self._state, masks)
        return masks[0]

    def _carry(self, key: Any, make: Callable[[], Any]) -> Any:
        """The object that is carried from step to step under ``key``. ``make`` makes it once."""
        if key not in self._carried:
            self._carried = {**self._carried, key: make()}
        return self._carried[key]

    def _request_history(self, epochs: int | None) -> RequestHistory | None:
        """The earlier epochs for the full observation. Only a timeline's episode has any."""
        if epochs:
            raise InputError("the space shows a timeline's history. Play past.episode() for that.")
        return None

    def _current(self) -> int:
        """The current content's row in the state, which may have unrequested contents too."""
        if self.done:
            raise InputError(
                "the episode has ended. Reset the environment, or start a new Episode."
            )
        return int(self._state.order[0, CONTENT_OF_STEP, self.steps_done])

    def _position(self) -> int:
        """The current content's position in `instance`, which has only the requested contents."""
        return int(np.count_nonzero(self._requested()[: self._current()]))

    def _requested(self) -> np.ndarray:
        """A mask of the state's contents that are requested, which are those of `instance`."""
        return self._state.order[0, REQUESTS_OF_CONTENT] > 0


def episode_over(state: State, instance: Instance, is_template: bool) -> Episode:
    """An `Episode` that shares an environment's arrays, and so follows its steps.

    Args:
        state: The environment's episode, as a batch of one.
        instance: The instance that is played, without its actual demand.
        is_template: Whether ``instance`` lacks the demand, which was drawn straight into ``state``.
            The whole instance is then built only if it is asked for, which keeps resets quick.
    """
    episode = Episode.__new__(Episode)
    replace_state(episode, state)
    episode._instance = instance  # noqa: SLF001
    episode._is_template = is_template  # noqa: SLF001
    return episode


def state_of(episode: Episode) -> State:
    """An episode's own arrays, for a kernel to read."""
    return episode._state  # noqa: SLF001


def replace_state(episode: Episode, state: State) -> None:
    """Make an episode use other arrays, which hold the same step of the same instance."""
    episode._state = state  # noqa: SLF001


def current_content(episode: Episode) -> int:
    """The row, in the arrays of `state_of`, of the content that the next step places."""
    return episode._current()  # noqa: SLF001


def observation_for(episode: Episode, additions: Additions) -> np.ndarray:
    """The flat observation as a policy that was trained with exactly these additions expects it.

    The parts of the episode's other additions are left out. The parts of those that it lacks say
    that nothing is held, that nothing is late, and that every service rate is unlimited.
    """
    observation = episode.observation()
    own_additions = _observed_additions(state_of(episode))
    if additions == own_additions:
        return observation
    horizon = int(state_of(episode).header["horizon"][0])
    own_slices = observation_parts(episode.network, horizon, own_additions)
    parts = []
    for name, part in observation_parts(episode.network, horizon, additions).items():
        if name in own_slices:
            parts.append(observation[own_slices[name]])
        else:
            default = 1.0 if name == "free_service" else 0.0
            parts.append(np.full(part.stop - part.start, default, np.float32))
    timeline_parts = observation[max(part.stop for part in own_slices.values()) :]
    return np.concatenate([*parts, timeline_parts])


def _observed_additions(state: State) -> Additions:
    """The additions to the model that a state's flat observation has parts for."""
    header = state.header[0]
    is_observed = {
        FETCHES: header["shows_held"],
        DELAY_LIMIT: state.delays.size > 0,
        SERVICE_RATES: state.free_capacity.size > header["links"],
    }
    return frozenset(addition for addition, observed in is_observed.items() if observed)


def checked_horizon(horizon: Any) -> int:
    """Check a user's ``horizon``, the number of next contents that the flat observation shows."""
    return whole(horizon, "horizon", most=limits.HORIZON)
