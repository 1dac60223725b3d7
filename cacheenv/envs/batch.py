"""The batch environment: many episodes, stepped in compiled code."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Discrete, flatdim
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cacheenv.engine.actions import as_bits, as_choices
from cacheenv.engine.candidates import Candidates, masks_of
from cacheenv.engine.multipliers import Multipliers
from cacheenv.engine.packing import pack_beside
from cacheenv.envs.base import PlaysScenario
from cacheenv.envs.candidates import observation_with, space_with
from cacheenv.kernels.batch import Results
from cacheenv.kernels.candidate_features import CandidateBatch
from cacheenv.kernels.observation import DEFAULT_HORIZON
from cacheenv.kernels.settling import OUTCOME
from cacheenv.kernels.starting import InstancePool
from cacheenv.kernels.state import State
from cacheenv.model.network import have_same_paths
from cacheenv.scenarios.scenario import Scenario
from cacheenv.support import limits
from cacheenv.support.checks import InputError, one_of, whole


class EnergyCacheVectorEnv(PlaysScenario, VectorEnv):
    """``num_envs`` copies of `EnergyCacheEnv`, which play the same episodes given the same seeds.

    Args:
        num_envs: How many. ``reset(seed=s)`` gives environment ``i`` the seed ``s + i``.
        threads: How many threads share a step. Results do not depend on it.
        autoreset_mode: One of Gymnasium's `AutoresetMode`, or its value.
        candidates, prices: Make each action a choice among that many, as `CandidateActions` does.
        scenario, horizon, observation, **options: As for the single environment.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        candidates: int | None = None,
        prices: bool | float = False,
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
        own = "threads", "autoreset_mode", "candidates", "prices"
        self.single_observation_space, self.single_action_space = self._set_up(
            self.num_envs, scenario, horizon, observation, options, *own
        )
        self._candidates = None if candidates is None else Candidates(candidates, prices)
        if self._candidates:
            self.single_observation_space, parts = space_with(
                self.single_observation_space, self._candidates, self.single_action_space.n
            )
            self.observation_parts |= parts
            self.single_action_space = Discrete(self._candidates.count)
        elif prices:
            raise InputError("prices are features of the candidates. Give candidates=16 too.")
        value = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [mode.value for mode in AutoresetMode]
        self._autoreset = AutoresetMode(one_of(value, modes, "autoreset_mode"))
        self.metadata = {"autoreset_mode": self._autoreset, "render_modes": []}
        threads = min(whole(threads, "threads", least=1, most=1024), self.num_envs)
        self._ranges = list(
            pairwise(self.num_envs * part // threads for part in range(threads + 1))
        )
        self._begun = False
        self._allocate()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._last_observations = np.zeros((self.num_envs, self._size), np.float32)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        """How many episodes are played side by side. It cannot be replaced either."""
        return self._num_envs

    @property
    def np_random(self) -> np.random.Generator:
        """Assign a generator to have it choose all episodes that begin without a seed."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1
        self._seeds.follow(generator)

    def _allocate(self, *extra: InstancePool) -> None:
        """Make room for the scenario's episodes and for those of ``extra``."""
        one = self._source.new_batch(1, self.horizon, *extra)
        needed = self.num_envs * (one.own_bytes + 16 * flatdim(self.single_observation_space))
        limits.require(needed, limits.BATCH_BYTES, "bytes of state", "Reduce num_envs or contents")
        self._batch = self._source.new_batch(self.num_envs, self.horizon, *extra)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Begin every episode, or those that ``options["reset_mask"]`` marks.

        ``options["instance"]`` is played once by every environment.
        """
        pool = self._source.pool
        instance = self._requested(options, ["reset_mask"])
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
        if self.np_random_seed == -1 and chosen.all():
            self._seeds.follow(self.np_random)
        for env in np.flatnonzero(chosen).tolist():
            self._batch.begin(pool, *self._seeds.next(env, seeds[env], self.np_random_seed), env)  # type: ignore[arg-type]
        observations = np.zeros((self.num_envs, self._size), np.float32)
        self._batch.observe(observations)
        self._begun = True
        return self._shown(observations, chosen), {}

    def _shown(self, flat: np.ndarray, moved: np.ndarray | None = None) -> Any:
        """What the observations are with the options. ``moved`` marks those that changed."""
        network = self._source.network
        shown = cast(Any, flat)
        if self._full:
            each = self._full.of(network, self._batch, moved)
            shown = {name: np.array([one[name] for one in each]) for name in each[0]}
        if self._candidates:
            self._listed = self._candidates.of(network, self._batch.state, moved)
            shown = observation_with(shown, self._listed, self.single_observation_space)
        return shown

    @property
    def placements(self) -> np.ndarray:
        """With ``candidates``, the ``(num_envs, candidates, nodes)`` of the current step."""
        if not self._candidates or not self._begun:
            raise AttributeError("placements needs the argument candidates, and a reset().")
        return self._listed.placements

    def _each_seed(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            return [whole(seed, "seed") + env for env in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"there are {len(seed)} seeds for {self.num_envs} environments.")
        return [None if item is None else whole(item, "seed") for item in seed]

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Place the current content of every episode."""
        envs = self.num_envs
        state = self._batch.state
        source = self._source
        if not self._begun:
            raise InputError("no episode has begun. Call reset() first.")
        if (
            self._autoreset is AutoresetMode.DISABLED
            and (state.header["step"] == state.header["steps"]).any()
        ):
            raise InputError("an episode has ended. Reset it with reset_mask before the next step.")
        if self._candidates:
            choices = as_choices(actions, (envs,), self._candidates.count)
            actions = self.placements[np.arange(envs), choices]
        bits = as_bits(actions, state.free_storage.shape)
        results = Results(
            np.zeros((envs, self._size), np.float32),
            np.zeros(envs),
            np.zeros(envs, bool),
            np.zeros(envs, bool),
            np.zeros((envs, len(OUTCOME))),
            self._last_observations,
        )
        at_once = self._autoreset is AutoresetMode.SAME_STEP and not self._full
        run = self._batch.stepper(
            source.network, source.pool, self._seeds.streams, at_once, bits, results
        )
        if len(self._ranges) > 1 and self._executor is None:
            self._executor = ThreadPoolExecutor(len(self._ranges) - 1)
        others = [self._executor.submit(run, *part) for part in self._ranges[1:]]  # type: ignore[union-attr]
        run(*self._ranges[0])
        for other in others:
            other.result()
        info = self._info(bits, results)
        observations = self._shown(results.observations)
        return observations, results.rewards, results.terminated, np.zeros(envs, bool), info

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
            "final_obs": self._last_shown(results),
            "_final_obs": ended.copy(),
            "final_info": {"dropped": dropped & ended[:, None], "_dropped": ended.copy(), **final},
            "_final_info": ended.copy(),
        }

    def _last_shown(self, results: Results) -> np.ndarray:
        """The observations that a same-step reset hides. Full ones are taken before that reset."""
        source = self._source
        last = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(results.terminated).tolist():
            last[env] = results.last_observations[env].copy()
            if self._full:
                last[env] = self._full.one(source.network, self._batch, env)
                self._batch.begin(source.pool, *self._seeds.next(env, None, 0), env)
            if self._candidates:
                none = self._candidates.none(1, len(source.network.nodes))
                last[env] = observation_with(last[env], none, self.single_observation_space, 0)
        return last

    def action_masks(self) -> np.ndarray:
        """Each environment's mask in MaskablePPO's form: a pair per node, or one per candidate."""
        if not self._candidates:
            return self._batch.masks()
        return masks_of(self._listed if self._begun else self._candidates.none(self.num_envs, 0))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[np.ndarray, ...]:
        """``call("action_masks")``, as on Gymnasium's own vector environments."""
        return tuple(getattr(self, one_of(name, ["action_masks"], "method"))(*args, **kwargs))

    def close_extras(self, **kwargs: Any) -> None:
        """End the threads."""
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_executor": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._last_observations = np.array(self._last_observations)  # It may be read-only.


def state_of_batch(envs: EnergyCacheVectorEnv) -> State:
    """The arrays of the running episodes. The next step changes them in place."""
    return envs._batch.state


def offered_candidates(envs: EnergyCacheVectorEnv) -> CandidateBatch:
    """The current step's candidates, of a batch that was made with ``candidates``."""
    return envs._listed


def multipliers_of(envs: EnergyCacheVectorEnv) -> dict[int, Multipliers]:
    """The Lagrange multipliers of each running episode, by number. Empty without ``prices``."""
    if envs._candidates is None or envs._candidates.multipliers is None:
        return {}
    return envs._candidates.multipliers.each
