"""The batch environment: many episodes, stepped in compiled code."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Discrete, flatdim
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cacheenv.engine.actions import as_bits, as_choices
from cacheenv.engine.candidates import CandidateGenerator, masks_of
from cacheenv.engine.graph_observation import ended_graph, graph_observations
from cacheenv.engine.multipliers import Multipliers
from cacheenv.engine.packing import pack_beside
from cacheenv.envs.base import ASSIGNED_GENERATOR, NOT_BEGUN, ScenarioMixin
from cacheenv.envs.candidates import CandidateActions, space_with_candidates, with_candidates
from cacheenv.envs.picks import pick_masks, space_with_picks, with_picks
from cacheenv.kernels.batch import Results
from cacheenv.kernels.candidate_features import CandidateBatch
from cacheenv.kernels.observation import DEFAULT_HORIZON
from cacheenv.kernels.settling import OUTCOME
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import State
from cacheenv.model.network import have_same_paths
from cacheenv.scenarios.scenario import Scenario
from cacheenv.support import limits
from cacheenv.support.checks import InputError, flag, one_of, whole

_BYTES_PER_OBSERVED_NUMBER = 16  # An allowance for the space's bounds and the observations.


class EnergyCacheVectorEnv(ScenarioMixin, VectorEnv):
    """A batch of `EnergyCacheEnv` that is stepped, reset and observed in compiled code.

    Given the same seeds and actions, it plays what that many single environments would.

    Args:
        num_envs: The number of environments.
        threads: How many threads share a step. Results do not depend on it.
        autoreset_mode: One of Gymnasium's `AutoresetMode`, or its value.
        candidates: Make each action a choice among that many placements, as `CandidateActions`
            does. By default an action is one bit per node.
        prices: With ``candidates``, rank them with the Lagrange multipliers' charges too. See
            `CandidateActions`.
        picks: Make each action one node's copy or stop, as `NodePicks` does.
        scenario: The `Scenario` whose instances are played. By default, ``options`` make one.
        horizon: How many of the next contents the flat observation shows one by one.
        observation: ``"flat"``, ``"graph"`` or ``"full"``.
        render_mode: Must be None, since a batch does not render.
        **options: The options of a `Scenario`, such as ``mode="unicast"``.

    Attributes:
        observation_parts: The slice of each named part of one episode's flat observation.
        observation_columns: The names of the columns of a ``Dict`` observation's arrays, by key.

    Example:
        >>> import gymnasium
        >>> import numpy as np
        >>> envs = gymnasium.make_vec("cacheenv:EnergyCache-v0", num_envs=3)
        >>> observations, info = envs.reset(seed=0)
        >>> no_copies = np.zeros((3, 10), bool)
        >>> observations, rewards, terminated, truncated, info = envs.step(no_copies)
        >>> observations.shape, rewards.round(1).tolist()
        ((3, 77), [-72.0, -144.0, -48.0])
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        candidates: int | None = None,
        prices: bool | float = False,
        picks: bool = False,
        scenario: Scenario | None = None,
        horizon: int = DEFAULT_HORIZON,
        observation: str = "flat",
        render_mode: None = None,
        **options: Any,
    ) -> None:
        self._executor: ThreadPoolExecutor | None = None
        if render_mode is not None:
            raise InputError(
                'the batch environment does not render. Use vectorization_mode="sync".'
            )
        self._num_envs = whole(num_envs, "num_envs", least=1, most=10**7)
        own_arguments = "threads", "autoreset_mode", "candidates", "prices", "picks"
        self.single_observation_space, self.single_action_space = self._set_up(
            self.num_envs, scenario, horizon, observation, options, *own_arguments
        )
        self._generator = None if candidates is None else CandidateGenerator(candidates, prices)
        if self._generator:
            self.single_observation_space, parts = space_with_candidates(
                self.single_observation_space, self._generator, self.single_action_space.n
            )
            self.observation_parts |= parts
            self.single_action_space = Discrete(self._generator.count)
        elif prices:
            raise InputError("prices are features of the candidates. Give candidates=16 too.")
        self._picked: np.ndarray | None = None
        if flag(picks, "picks"):
            if self._generator:
                raise InputError("give either candidates or picks, not both.")
            nodes = len(self._source.network.nodes)
            self._picked = np.zeros((self.num_envs, nodes), bool)
            self.single_observation_space, parts = space_with_picks(
                self.single_observation_space, nodes
            )
            self.observation_parts |= parts
            self.single_action_space = Discrete(nodes + 1)
        value = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [mode.value for mode in AutoresetMode]
        self._autoreset = AutoresetMode(one_of(value, modes, "autoreset_mode"))
        self.metadata = {"autoreset_mode": self._autoreset, "render_modes": []}
        threads = min(whole(threads, "threads", least=1, most=1024), self.num_envs)
        self._thread_ranges = list(
            pairwise(self.num_envs * part // threads for part in range(threads + 1))
        )
        self._begun = False
        self._allocate()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._last_observations = np.zeros((self.num_envs, self._flat_size), np.float32)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        """The number of episodes that are played side by side. It cannot be changed."""
        return self._num_envs

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's random generator. One that you assign chooses all unseeded episodes."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = ASSIGNED_GENERATOR
        self._seeds.follow(generator)

    def _allocate(self, *extra: InstancePool) -> None:
        """Allocate arrays that fit the scenario's episodes, and those of the pools ``extra``."""
        one = self._source.new_batch(1, self.horizon, *extra)
        observation_bytes = _BYTES_PER_OBSERVED_NUMBER * flatdim(self.single_observation_space)
        needed = self.num_envs * (one.own_bytes + observation_bytes)
        limits.require(needed, limits.BATCH_BYTES, "bytes of state", "Reduce num_envs or contents")
        self._batch = self._source.new_batch(self.num_envs, self.horizon, *extra)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a new episode in every environment, or in some of them.

        Args:
            seed: A seed ``s`` gives environment ``i`` the seed ``s + i``. A list gives each its
                own seed, or None. Without a seed, each plays the next episode of its sequence.
            options: ``"reset_mask"`` is ``(num_envs,)`` booleans that mark the environments to
                reset. ``"instance"`` is an instance, or its file, that every one plays once.

        Returns:
            The observations, with ``num_envs`` as their first axis, and an empty ``info``.
        """
        pool = self._source.pool
        instance = self._instance_option(options, ["reset_mask"])
        seeds = self._each_seed(seed)
        chosen = np.ones(self.num_envs, bool)
        if options and "reset_mask" in options:
            chosen = np.asarray(options["reset_mask"])
            if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
                raise InputError(f"reset_mask must be {self.num_envs} booleans.")
        if not chosen.all() and (instance is not None or not self._begun):
            raise InputError("the first reset, and one with an instance, must reset every episode.")
        if instance is not None:
            if not have_same_paths(instance.network, self._source.network):
                raise InputError("in a batch, an instance must keep k_paths and origin_hops too.")
            pool = pack_beside(pool, instance, self._source.additions)
            self._allocate(pool)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        if self.np_random_seed == ASSIGNED_GENERATOR and chosen.all():
            self._seeds.follow(self.np_random)
        for env in np.flatnonzero(chosen).tolist():
            key, choice = self._seeds.next(env, seeds[env], cast(int, self.np_random_seed))
            self._batch.begin(pool, key, choice, env)
        observations = np.zeros((self.num_envs, self._flat_size), np.float32)
        self._batch.observe(observations)
        if self._picked is not None:
            self._picked[chosen] = False
        self._begun = True
        return self._observed(observations, chosen), {}

    def _observed(self, flat: np.ndarray, changed: np.ndarray | None = None) -> Any:
        """The observations to return: of the chosen kind, with any candidates or picks.

        Args:
            flat: The flat observations that the kernels wrote.
            changed: ``(envs,)``, the episodes that were just stepped or reset. By default, all.
        """
        network = self._source.network
        observations = cast(Any, flat)
        if self._full_observer:
            each = self._full_observer.observe_all(network, self._batch, changed)
            observations = {name: np.array([one[name] for one in each]) for name in each[0]}
        if self._shows_graph:
            observations = graph_observations(network, self._batch.state, self._picked)
        elif self._picked is not None:
            observations = with_picks(observations, self._picked)
        if self._generator:
            self._offered = self._generator.generate(network, self._batch.state, changed)
            observations = with_candidates(
                observations, self._offered, self.single_observation_space
            )
        return observations

    @property
    def placements(self) -> np.ndarray:
        """The current step's candidate placements, as ``(num_envs, candidates, nodes)`` booleans.

        Only a batch that was made with ``candidates`` has them.
        """
        if not self._generator or not self._begun:
            raise AttributeError("placements needs the argument candidates, and a reset().")
        return self._offered.placements

    def _each_seed(self, seed: Any) -> list[int | None]:
        """Turn ``reset``'s argument into a seed, or None, for each environment."""
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            return [whole(seed, "seed") + env for env in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"there are {len(seed)} seeds for {self.num_envs} environments.")
        return [None if item is None else whole(item, "seed") for item in seed]

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Place the current content of every episode, and reset as ``autoreset_mode`` says.

        Args:
            actions: ``(num_envs, nodes)`` bits. With ``candidates`` or ``picks``, they are
                ``(num_envs,)`` choices.

        Returns:
            The five values of `EnergyCacheEnv.step`, with ``num_envs`` as their first axis. Rewards
            are in joules. ``info`` has Gymnasium's vector form, in which ``info["_energy_j"]``
            marks the episodes that have an ``info["energy_j"]``.
        """
        envs = self.num_envs
        state = self._batch.state
        source = self._source
        if not self._begun:
            raise InputError(NOT_BEGUN)
        if (
            self._autoreset is AutoresetMode.DISABLED
            and (state.header["step"] == state.header["steps"]).any()
        ):
            raise InputError("an episode has ended. Reset it with reset_mask before the next step.")
        if self._generator:
            choices = as_choices(actions, (envs,), self._generator.count)
            actions = self.placements[np.arange(envs), choices]
        stops = None
        if self._picked is not None:
            actions, stops = self._pick(self._picked, actions)
        bits = as_bits(actions, state.free_storage.shape)
        results = Results(
            np.zeros((envs, self._flat_size), np.float32),
            np.zeros(envs),
            np.zeros(envs, bool),
            np.zeros(envs, bool),
            np.zeros((envs, len(OUTCOME))),
            self._last_observations,
        )
        # A full observation is built here in Python, so then `_final_observations` does the reset.
        resets_at_once = self._autoreset is AutoresetMode.SAME_STEP and not self._full_observer
        step_range = self._batch.stepper(
            source.network, source.pool, self._seeds.streams, resets_at_once, bits, results
        )
        if stops is not None:
            step_range = partial(_step_some, step_range, stops)
        own_range, *other_ranges = self._thread_ranges
        if other_ranges and self._executor is None:
            self._executor = ThreadPoolExecutor(len(other_ranges))
        futures = [self._executor.submit(step_range, *part) for part in other_ranges]  # type: ignore[union-attr]
        step_range(*own_range)
        for future in futures:
            future.result()
        info = self._info(bits, results)
        if stops is not None and not self._shows_graph:  # The others were not observed.
            results.observations[:] = 0
            self._batch.observe(results.observations)
        observations = self._observed(results.observations, stops)
        return observations, results.rewards, results.terminated, np.zeros(envs, bool), info

    def _pick(self, picked: np.ndarray, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Add the picks, and return the bits and the mask of the episodes that stop instead."""
        envs = np.arange(self.num_envs)
        choices = as_choices(actions, envs.shape, picked.shape[1] + 1)
        is_pick = (choices < picked.shape[1]) & self.action_masks()[envs, choices]
        bits = picked & ~is_pick[:, None]
        picked[~is_pick] = False
        picked[envs[is_pick], choices[is_pick]] = True
        return bits, ~is_pick

    def _info(self, dropped: np.ndarray, results: Results) -> dict[str, Any]:
        """The `info` that Gymnasium's own vector environments would collect."""
        ended = results.terminated
        stepped = results.stepped
        info: dict[str, Any] = {"dropped": dropped, "_dropped": stepped}
        if not ended.any():
            return info
        final = {}
        for name, values in zip(OUTCOME, results.outcomes.T.copy(), strict=True):
            final[name] = values
            final[f"_{name}"] = ended.copy()
        if self._autoreset is not AutoresetMode.SAME_STEP:
            return info | final
        return {
            "dropped": dropped & ~ended[:, None],
            "_dropped": ~ended,
            "final_obs": self._final_observations(results),
            "_final_obs": ended.copy(),
            "final_info": {"dropped": dropped & ended[:, None], "_dropped": ended.copy(), **final},
            "_final_info": ended.copy(),
        }

    def _final_observations(self, results: Results) -> np.ndarray:
        """``info["final_obs"]``: the last observation of each episode that this step ended.

        With the full observation the kernels have not reset those episodes, so this does.
        """
        source = self._source
        last = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(results.terminated).tolist():
            last[env] = results.last_observations[env].copy()
            if self._full_observer:
                last[env] = self._full_observer.observe(source.network, self._batch, env)
                key, choice = self._seeds.next(env, seed=None, fallback=0)
                self._batch.begin(source.pool, key, choice, env)
            if self._shows_graph:
                last[env] = ended_graph(source.network)
            elif self._picked is not None:
                last[env] = with_picks(last[env], self._picked[env])
            if self._generator:
                empty = self._generator.empty(1, len(source.network.nodes))
                last[env] = with_candidates(last[env], empty, self.single_observation_space, env=0)
        return last

    def action_masks(self) -> np.ndarray:
        """The action mask of each environment, in the form that MaskablePPO expects.

        Returns:
            ``(num_envs, 2 × nodes)`` booleans: for each node, whether 0 is allowed, and then
            whether 1 is. With ``candidates``, ``(num_envs, candidates)``: false for padding. With
            ``picks``, ``(num_envs, nodes + 1)``: true for a node that can be picked, and for stop.
        """
        if self._picked is not None:
            return pick_masks(self._batch.masks(), self._picked)
        if not self._generator:
            return self._batch.masks()
        return masks_of(self._offered if self._begun else self._generator.empty(self.num_envs, 0))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[np.ndarray, ...]:
        """Call a method of each environment, as on Gymnasium's own vector environments.

        Args:
            name: The method. Only ``"action_masks"`` can be called.
            *args, **kwargs: Are passed to it.

        Returns:
            A tuple with each environment's result.
        """
        return tuple(getattr(self, one_of(name, ["action_masks"], "method"))(*args, **kwargs))

    def close_extras(self, **kwargs: Any) -> None:
        """Shut down the threads. Gymnasium's ``close`` calls this, and ``kwargs`` are ignored."""
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_executor": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._last_observations = np.array(self._last_observations)  # It may be read-only.
        self._picked = None if self._picked is None else np.array(self._picked)


def _step_some(
    step_range: Callable[[int, int], None], chosen: np.ndarray, first: int, stop: int
) -> None:
    """Call ``step_range`` for each run of ``chosen`` environments within ``first:stop``."""
    edges = first + np.flatnonzero(np.diff(chosen[first:stop], prepend=False, append=False))
    for run in edges.reshape(-1, 2).tolist():
        step_range(*run)


def state_of_batch(envs: EnergyCacheVectorEnv) -> State:
    """The arrays of the running episodes. The next step changes them in place."""
    return envs._batch.state  # noqa: SLF001


def actual_requests_of(envs: EnergyCacheVectorEnv) -> np.ndarray:
    """The ``(envs, contents, routers)`` actual requests. No contents if forecasts are right."""
    return envs._batch.actual.requests  # noqa: SLF001


def picks_of(envs: EnergyCacheVectorEnv) -> np.ndarray:
    """The ``(envs, nodes)`` copies picked so far, of a batch that was made with ``picks``."""
    return cast(np.ndarray, envs._picked)  # noqa: SLF001


def offered_candidates(envs: EnergyCacheVectorEnv) -> CandidateBatch:
    """The current step's candidates, of a batch that was made with ``candidates``."""
    return envs._offered  # noqa: SLF001


def generator_of(env: EnergyCacheVectorEnv | CandidateActions) -> CandidateGenerator | None:
    """What finds an environment's candidates, if it has any."""
    return env._generator  # noqa: SLF001


def multipliers_of(envs: EnergyCacheVectorEnv) -> dict[int, Multipliers]:
    """The Lagrange multipliers of each running episode, by number. Empty without ``prices``."""
    generator = generator_of(envs)
    if generator is None or generator.multipliers is None:
        return {}
    return generator.multipliers.each
