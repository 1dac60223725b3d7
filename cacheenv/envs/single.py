"""The Gymnasium environment ``EnergyCache-v0``."""

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from cacheenv.engine.accounting import settle
from cacheenv.engine.actions import as_bits
from cacheenv.engine.batch import EpisodeBatch, start_episode
from cacheenv.engine.drawn import draw_instance
from cacheenv.engine.episode import Episode
from cacheenv.envs.base import PlaysScenario
from cacheenv.kernels.jit import Direct
from cacheenv.kernels.observation import DEFAULT_HORIZON
from cacheenv.kernels.state import State
from cacheenv.kernels.transition import advance
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.solution import Solution
from cacheenv.scenarios.drawn import Drawn
from cacheenv.scenarios.scenario import Scenario
from cacheenv.support.checks import InputError, one_of, whole

_advance = Direct(advance)
NOT_BEGUN = "no episode has begun. Call reset() first."


class EnergyCacheEnv(PlaysScenario, gymnasium.Env[Any, np.ndarray]):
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

    ## Arguments
    ``horizon`` is the number of next contents shown one by one. ``scenario`` takes a `Scenario`;
    or else the other arguments make one.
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
        self._begun = self._is_drawn = False
        self._batch: EpisodeBatch
        self._instance: Instance
        self._viewer: Any = None

    @property
    def episode(self) -> Episode:
        """The running episode: ask it what a placement would cost, or copy it to look ahead."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        if self._episode is None:
            self._episode = Episode._over(
                self._batch.state, self._instance.forecast, self._is_drawn
            )
        return self._episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the episode of ``seed``, of ``options["instance"]``, or the next unseeded one."""
        instance = self._requested(options)
        choice = self._choose(seed)
        source = self._source
        if instance is None and isinstance(source, Drawn):
            if self._episode is not None or not self._is_drawn:  # Or else nobody holds the arrays.
                self._batch = EpisodeBatch(1, self._horizon, source.pool)
            self._instance = source.template
            self._is_drawn = True
            self._batch.begin(source.pool, self._key)
        else:
            self._instance = instance or self._fitting(self.scenario.instance(choice))
            self._batch = start_episode(self._instance, self._horizon, source.additions)
            self._is_drawn = False
        self._episode = None
        self._begun = True
        if self.render_mode == "human":
            self.render()
        observation = np.zeros(self._size, np.float32)
        self._batch.observe(observation[None])
        return self._shown(observation), {}

    def _shown(self, flat: np.ndarray) -> Any:
        return flat if self._full is None else self._full.of(self._network, self._batch)[0]

    @property
    def _network(self) -> Network:
        return self._instance.network

    def _choose(self, seed: int | None) -> int:
        """Set the key that draws the next episode. Returns the number that picks a listed one."""
        super().reset(seed=seed if seed is None else (seed := whole(seed, "seed")))
        if (fallback := self.np_random_seed) == -1:
            self._seeds.follow(self.np_random)
        self._key, choice = self._seeds.next(0, seed, fallback)
        return choice

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Place the current content."""
        if not self._begun:
            raise InputError(NOT_BEGUN)
        state = self._batch.state
        network = self._instance.network
        bits = as_bits(action, (len(network.nodes),))
        observation = np.zeros(self._size, np.float32)
        cost_j, left = _advance.call(network.path_table, state, bits, observation)
        info: dict[str, Any] = {"dropped": bits}
        if left < 0:
            raise InputError("the episode has ended. Call reset() before the next step.")
        if left == 0:
            added_j, outcome = self._batch.finish(network)
            cost_j = cost_j + added_j
            info = info | outcome
        if self.render_mode == "human":
            self.render()
        return self._shown(observation), -cost_j, left == 0, False, info

    def action_masks(self) -> np.ndarray:
        """For MaskablePPO: a pair per node, whether 0 is allowed and whether 1 is."""
        return self.episode.action_masks()

    def solution(self) -> Solution:
        """The finished episode's placement and flows, on the actual demand."""
        if not self.episode.done:
            raise InputError("the episode has not ended, so it has no solution yet.")
        return replace(settle(self._true_instance(), self.episode.placement), agent="environment")

    def _true_instance(self) -> Instance:
        if self._is_drawn:
            return draw_instance(self._instance, self._source.pool.distribution, self._key)
        return self._instance

    def render(self) -> Any:
        """The episode so far: an image, a window, or text, by ``render_mode``."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from cacheenv.render.viewer import Viewer

            self._viewer = Viewer(
                self.render_mode, self.metadata["render_fps"], self._source.additions
            )
        return self._viewer.show(self.episode, self._settled())

    def _settled(self) -> tuple[Instance, Solution] | None:
        """What a picture shows once the episode has ended."""
        return (self._true_instance(), self.solution()) if self.episode.done else None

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
            self._episode._state = self._episode_state()  # Each may have got arrays of its own.

    def _episode_state(self) -> State:
        """The arrays through which `episode` follows the steps."""
        return self._batch.state
