"""The Gymnasium environment ``EnergyCache-v0``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from cacheenv.engine.accounting import settle
from cacheenv.engine.actions import as_bits
from cacheenv.engine.batch import EpisodeBatch, start_episode
from cacheenv.engine.drawn import draw_instance
from cacheenv.engine.episode import Episode, episode_over, replace_state
from cacheenv.engine.graph_observation import single_graph
from cacheenv.envs.base import ASSIGNED_GENERATOR, NOT_BEGUN, ScenarioMixin
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.jit.interpreter import run_uncompiled
from cacheenv.kernels.observation import DEFAULT_HORIZON
from cacheenv.kernels.state import State
from cacheenv.kernels.transition import advance
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.solution import Solution
from cacheenv.scenarios.drawn import Drawn
from cacheenv.scenarios.scenario import Scenario
from cacheenv.support.checks import InputError, InputTypeError, one_of, shown, whole

_advance = Direct(advance)


class EnergyCacheEnv(ScenarioMixin, gymnasium.Env[Any, np.ndarray]):
    """Place contents in a network's caches, one per step, for the least energy.

    ## Description
    The model of Wang and Friderikos, "Energy-Efficient Proactive Caching with Multipath Routing".
    The agent chooses where to keep copies of the current content, and the environment routes its
    requests by the paper's rules (6) and (7).

    ## Action space
    ``MultiBinary(nodes)``: keep a copy here. A bit on a node without room is dropped, and
    ``info["dropped"]`` marks it.

    ## Observation space
    A flat ``float32`` ``Box`` in [0, 1]. ``observation_parts`` names its slices. With
    ``observation="full"`` it is a ``Dict`` of arrays, which hides nothing that an agent may know.
    ``observation="graph"`` is a much quicker ``Dict``, of features for each node and link.

    ## Rewards
    Minus the content's cost in joules: its energy, plus any charge for late flows. Where the
    forecast was wrong, the last reward also carries the difference, so that the return is minus
    the true cost.

    ## Starting state
    Empty caches and links. ``reset(seed=s)`` plays the scenario's instance of seed ``s``, and
    ``reset(options={"instance": ...})`` any instance on the same network.

    ## Episode end
    Termination after the last requested content, with ``energy_j``, ``cost_j``, ``gain`` and
    ``hit_ratio`` in ``info``. There is no truncation.

    Args:
        scenario: The `Scenario` whose instances are played. By default, ``options`` make one.
        horizon: How many of the next contents the flat observation shows one by one.
        observation: ``"flat"``, ``"graph"`` or ``"full"``.
        render_mode: ``"rgb_array"``, ``"human"``, ``"ansi"`` or None.
        **options: The options of a `Scenario`, such as ``mode="unicast"`` or ``instance=...``.

    Attributes:
        observation_parts: The slice of each named part of the flat observation.
        observation_columns: The names of the columns of a ``Dict`` observation's arrays, by key.
        metadata: Gymnasium's: the render modes, and the frames per second.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("cacheenv:EnergyCache-v0", mode="unicast")
        >>> observation, info = env.reset(seed=0)
        >>> terminated = False
        >>> while not terminated:  # Keep a copy at each access router, while there is room.
        ...     action = [0, 0, 0, 0, 0, 0, 1, 1, 1, 1]
        ...     observation, reward, terminated, truncated, info = env.step(action)
        >>> round(info["energy_j"], 1), round(info["hit_ratio"], 2)
        (1668.0, 0.5)
    """

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        *,
        scenario: Scenario | None = None,
        horizon: int = DEFAULT_HORIZON,
        observation: str = "flat",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.observation_space, self.action_space = self._set_up(
            1, scenario, horizon, observation, options
        )
        if render_mode is not None:
            one_of(render_mode, self.metadata["render_modes"], "render_mode")
        self.render_mode = render_mode
        self._episode: Episode | None = None
        self._begun = False
        self._is_drawn = (
            False  # If so, ``_instance`` is a template, and the demand is in the batch.
        )
        self._batch: EpisodeBatch
        self._instance: Instance
        self._viewer: Any = None
        self._may_interpret = observation == "flat" and render_mode != "human"

    def _uncompiled(self, method: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        """Call one of this class's methods without waiting for its kernels to compile."""
        self._may_interpret = False
        result, self._may_interpret = run_uncompiled(method, self, *arguments, **named)
        return result

    @property
    def episode(self) -> Episode:
        """The running `Episode`: ask it what a placement would cost, or copy it to look ahead."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        if self._episode is None:
            self._episode = episode_over(self._batch.state, self._instance.forecast, self._is_drawn)
        return self._episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, with empty caches and links.

        Args:
            seed: Play the scenario's instance of this seed. Without one, play the next of a
                sequence of instances that the last seed fixes.
            options: ``{"instance": x}`` plays that instance, or its file, once. It must have the
                environment's nodes, links and routers.

        Returns:
            The first observation, and an empty ``info``.
        """
        if self._may_interpret:
            return self._uncompiled(EnergyCacheEnv.reset, seed=seed, options=options)
        instance = self._instance_option(options)
        choice = self._choose_episode(seed)
        source = self._source
        if instance is None and isinstance(source, Drawn):
            # Reuse the last episode's arrays, unless an `Episode` that was handed out has them.
            if self._episode is not None or not self._is_drawn:
                self._batch = EpisodeBatch(1, self._horizon, source.pool)
            self._instance = source.template
            self._is_drawn = True
            self._batch.begin(source.pool, self._key)
        else:
            self._instance = instance or self._checked_instance(self.scenario.instance(choice))
            self._batch = start_episode(self._instance, self._horizon, source.additions)
            self._is_drawn = False
        self._episode = None
        self._begun = True
        if self.render_mode == "human":
            self.render()
        observation = np.zeros(self._flat_size, np.float32)
        self._batch.observe(observation[None])
        return self._observed(observation), {}

    def _observed(self, flat: np.ndarray) -> Any:
        """The observation to return: the flat one that the kernels wrote, or another."""
        if self._shows_graph:
            return single_graph(self._instance.network, self._batch.state)
        if self._full_observer is None:
            return flat
        return self._full_observer.observe_all(self._instance.network, self._batch)[0]

    def _choose_episode(self, seed: int | None) -> int:
        """Seed the environment, and set the random key that draws the next episode's demand.

        Returns:
            The number that picks the instance, where the scenario is a list of instances.
        """
        if seed is not None:
            seed = whole(seed, "seed")
        super().reset(seed=seed)
        fallback = self.np_random_seed
        if fallback == ASSIGNED_GENERATOR:
            self._seeds.follow(self.np_random)
        self._key, choice = self._seeds.next(0, seed, fallback)
        return choice

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Place the current content, and route its requests.

        Args:
            action: ``(nodes,)``, with 1 for each node that is to keep a copy, and 0 for the others.

        Returns:
            The observation; the reward, which is minus the content's cost in joules; whether that
            was the last content; False, as nothing truncates; and ``info``. Its ``dropped`` marks
            the nodes that had no room. After the last step it also has the episode's ``energy_j``,
            ``cost_j``, ``gain`` and ``hit_ratio``.
        """
        if not self._begun:
            raise InputError(NOT_BEGUN)
        if self._may_interpret:
            return self._uncompiled(EnergyCacheEnv.step, action)
        state = self._batch.state
        network = self._instance.network
        bits = as_bits(action, (len(network.nodes),))
        observation = np.zeros(self._flat_size, np.float32)
        cost_j, steps_left = _advance.call(network.path_table, state, bits, observation)
        info: dict[str, Any] = {"dropped": bits}  # The kernel has cleared the other bits.
        if steps_left < 0:
            raise InputError("the episode has ended. Call reset() before the next step.")
        if steps_left == 0:
            added_j, outcome = self._batch.finish(network)
            cost_j = cost_j + added_j
            info = info | outcome
        if self.render_mode == "human":
            self.render()
        return self._observed(observation), -cost_j, steps_left == 0, False, info

    def action_masks(self) -> np.ndarray:
        """The action mask, in the form that MaskablePPO expects.

        Returns:
            ``(2 × nodes,)`` booleans: for each node, whether 0 is allowed, and then whether 1 is.
        """
        if self._may_interpret:
            return self._uncompiled(EnergyCacheEnv.action_masks)
        return self.episode.action_masks()

    def solution(self) -> Solution:
        """The result of the episode that has just ended.

        Returns:
            A `Solution` with its placement, and its flows and energies on the actual demand.
        """
        if not self.episode.done:
            raise InputError("the episode has not ended, so it has no solution yet.")
        return replace(settle(self._actual_instance(), self.episode.placement), agent="environment")

    def _actual_instance(self) -> Instance:
        """The episode's instance, with its actual demand."""
        if self._is_drawn:
            return draw_instance(self._instance, self._source.pool.distribution, self._key)
        return self._instance

    def render(self) -> Any:
        """Draw the episode so far.

        Returns:
            A ``(height, width, 3)`` image for the ``render_mode`` ``"rgb_array"``, and text for
            ``"ansi"``. Otherwise None: ``"human"`` shows a window, or prints if there is no screen.
        """
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from cacheenv.render.viewer import Viewer

            self._viewer = Viewer(
                self.render_mode, self.metadata["render_fps"], self._source.additions
            )
        return self._viewer.show(self.episode, self._final_result())

    def _final_result(self) -> tuple[Instance, Solution] | None:
        """The instance and the solution that the last picture shows, or None before the end."""
        return (self._actual_instance(), self.solution()) if self.episode.done else None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        if self._episode is not None:
            # Unpickling may have given the episode and the batch separate copies of the arrays.
            replace_state(self._episode, self._episode_state())

    def _episode_state(self) -> State:
        """The arrays through which `episode` follows the steps."""
        return self._batch.state


def network_and_state(env: EnergyCacheEnv) -> tuple[Network, State]:
    """The network and the arrays of an environment's running episode, for a kernel to read."""
    return env._instance.network, env._batch.state  # noqa: SLF001


def wrapped_environment(env: gymnasium.Env, wrapper: str) -> tuple[EnergyCacheEnv, bool]:
    """Check what the named wrapper of the action is put around.

    Returns:
        The environment at the bottom, and whether a wrapper between has reshaped its observation.
    """
    base = env.unwrapped
    if not isinstance(base, EnergyCacheEnv):
        raise InputTypeError(f"{wrapper} wraps cacheenv's environments, not {shown(env)}.")
    if env.action_space != base.action_space:
        raise InputError(
            f"{wrapper} needs one bit per node, but the wrapper beneath it takes "
            f"{env.action_space}. Put that wrapper above it."
        )
    space = env.observation_space
    if not space.is_np_flattenable:
        raise InputError(f"{wrapper} cannot flatten {shown(space)}.")
    own = base.observation_space
    return base, type(space) is not type(own) or space.shape != own.shape
