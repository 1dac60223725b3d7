"""What a policy observes in an environment and what its actions mean, to play it outside of one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, flatten

from cacheenv.engine.batch import start_episode
from cacheenv.engine.candidates import masks_of
from cacheenv.engine.episode import Episode, episode_over, state_of
from cacheenv.engine.graph_observation import single_graph
from cacheenv.envs.base import graph_space
from cacheenv.envs.batch import EnergyCacheVectorEnv, generator_of
from cacheenv.envs.candidates import CandidateActions, with_candidates
from cacheenv.envs.picks import NodePicks, pick_masks, shows_graph, with_picks
from cacheenv.envs.single import EnergyCacheEnv
from cacheenv.kernels.candidate_features import CandidateBatch
from cacheenv.model.additions import FETCHES, Additions, in_words
from cacheenv.model.instance import Instance
from cacheenv.model.network import Network
from cacheenv.model.timeline import Timeline
from cacheenv.scenarios.scenario import source_of
from cacheenv.support.checks import InputError

Predict = Callable[[Any, np.ndarray], Any]
"""A policy: from an observation and its action mask to an action."""

# These change neither what a policy observes nor what its action does.
_TRANSPARENT = (
    wrappers.Autoreset,
    wrappers.ClipReward,
    wrappers.HumanRendering,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.TimeLimit,
)
_STEPPING = ("reset", "step", "action_masks")


class PolicyInterface(NamedTuple):
    """An environment as its policy meets it. `interface_of` finds it.

    Attributes:
        observation: ``"flat"``, ``"graph"`` or ``"full"``.
        space: One episode's observation space, before any flattening.
        layout: The network's nodes, links and routers.
        additions: The additions to the paper's model that the flat observation has parts for.
        horizon: How many of the next contents the flat observation shows one by one.
        window: For timelines, how many past epochs an epoch's steps cover. Otherwise 0.
        modes: Those of the scenario's instances or timelines.
        picks: Whether an action picks one node, as under `NodePicks`.
        candidates: The arguments of `CandidateActions`, if an action chooses a candidate.
        flattens: Whether a ``Dict`` observation is flattened at the end.
    """

    observation: str
    space: Any
    layout: Any
    additions: Additions
    horizon: int
    window: int
    modes: frozenset[str]
    picks: bool = False
    candidates: tuple[int, float] | None = None
    flattens: bool = False

    @property
    def is_bound_to_its_network(self) -> bool:
        """Whether an entry of the observation means something only on this network."""
        return self.observation != "graph" or self.flattens

    def check(self, problem: Instance | Timeline) -> None:
        """Raise `InputError` if the observation cannot show this problem."""
        if self.is_bound_to_its_network and problem.network.layout != self.layout:
            raise InputError(
                f"its {self.observation} observation has an entry for each node and link of "
                'another network. A GraphPolicy on observation="graph" fits any.'
            )
        if self.observation == "graph":
            return
        if self.window and isinstance(problem, Instance):
            raise InputError("it observes a timeline's history, and an instance has none.")
        if self.observation == "full":
            rows = self.space["contents"].shape[0]
            shown = problem if isinstance(problem, Timeline) else problem.forecast
            if len(shown.contents) > rows:
                raise InputError(f"its full observation has room for only {rows:,} contents.")
            return
        needed = (problem.setting if isinstance(problem, Timeline) else problem).additions
        if unseen := needed - self.additions:
            raise InputError(f"its flat observation has no part for {in_words(unseen)}.")
        if self.window and (absent := self.additions - needed - {FETCHES}):
            raise InputError(
                f"its flat observation shows {in_words(absent)}, unlike this timeline."
            )

    def spaces_on(self, network: Network) -> tuple[Dict, gymnasium.Space]:
        """The observation space and the action space of a graph observation on another network."""
        nodes = len(network.nodes)
        spaces = self.space.spaces | graph_space(network).spaces
        if self.candidates is None:
            return Dict(spaces), Discrete(nodes + 1) if self.picks else MultiBinary(nodes)
        count, _ = self.candidates
        return Dict(spaces | {"placements": Box(0, 1, (count, nodes))}), Discrete(count)

    def episode(self, instance: Instance) -> Episode:
        """An episode of a forecast, begun as the environment would begin it."""
        state = start_episode(instance, self.horizon, self.additions).state
        return episode_over(state, instance, is_template=False)

    def choose(self, episode: Episode, predict: Predict) -> np.ndarray:
        """The ``(nodes,)`` copies that a policy gives the current content. Call it in each step."""
        if self.candidates:
            placements, features = episode.candidates(*self.candidates)
            offered = CandidateBatch(placements[None], features[None], np.zeros(0))
            observation = with_candidates(self._observe(episode), offered, self.space, env=0)
            return placements[predict(self._finished(observation), masks_of(offered)[0])]
        if self.picks:
            return self._pick(episode, predict)
        return predict(self._finished(self._observe(episode)), episode.action_masks())

    def _pick(self, episode: Episode, predict: Predict) -> np.ndarray:
        picked = np.zeros(len(episode.network.nodes), bool)
        bit_masks = episode.action_masks()
        unpicked = None if self.observation == "graph" else self._observe(episode)
        while True:
            if unpicked is None:
                observation = single_graph(episode.network, state_of(episode), picked[None])
            else:
                observation = with_picks(unpicked, picked)
            masks = pick_masks(bit_masks, picked)
            choice = int(predict(self._finished(observation), masks))
            if choice == len(picked) or not masks[choice]:
                return picked
            picked[choice] = True

    def _observe(self, episode: Episode) -> Any:
        if self.observation == "graph":
            return single_graph(episode.network, state_of(episode))
        if self.observation == "full":
            return episode.full_observation(self.space)
        return episode.observation()

    def _finished(self, observation: Any) -> Any:
        return flatten(self.space, observation) if self.flattens else observation


def interface_of(env: Any, is_transparent: Callable[[Any], bool]) -> PolicyInterface:
    """Read the interface off a single or a batch environment, and the wrappers around it.

    Args:
        env: The environment.
        is_transparent: Whether a wrapper of another library changes no observation, mask or action.

    Raises:
        InputError: If a wrapper or a subclass may change observations or actions in its own way.
    """
    kind = type(env)
    if not isinstance(env, gymnasium.Wrapper):
        return _own_interface(env)
    inner = interface_of(env.env, is_transparent)
    if kind in _TRANSPARENT or is_transparent(env) or _steps_as(kind, gymnasium.RewardWrapper):
        return inner
    if kind is wrappers.FlattenObservation:
        return inner._replace(flattens=isinstance(inner.space, Dict))
    if kind is NodePicks and not inner.flattens:
        return inner._replace(space=env.observation_space, picks=True)
    if type(env) is CandidateActions and not inner.flattens:
        return inner._replace(space=env.observation_space, candidates=_candidates_of(env))
    if inner.flattens and kind in (NodePicks, CandidateActions):
        raise InputError(f"FlattenObservation must be above {kind.__name__}, and not beneath it.")
    raise InputError(f"the wrapper {kind.__name__} may change its observations or actions.")


def _own_interface(env: Any) -> PolicyInterface:
    ours = next((k for k in type(env).__mro__ if k.__module__.startswith("cacheenv.")), None)
    if ours is None or not isinstance(env, EnergyCacheEnv | EnergyCacheVectorEnv):
        raise InputError(f"{type(env).__name__} is not one of cacheenv's environments.")
    if not _steps_as(type(env), ours):
        raise InputError(f"{type(env).__name__} may change its observations or actions.")
    picks = False
    candidates = None
    space = env.observation_space
    if isinstance(env, EnergyCacheVectorEnv):
        space = env.single_observation_space
        candidates = _candidates_of(env)
        picks = candidates is None and isinstance(env.single_action_space, Discrete)
    source = source_of(env.scenario)
    return PolicyInterface(
        observation="graph"
        if shows_graph(space)
        else "full"
        if isinstance(space, Dict)
        else "flat",
        space=space,
        layout=source.network.layout,
        additions=source.additions,
        horizon=env.horizon,
        window=source.window,
        modes=source.modes,
        picks=picks,
        candidates=candidates,
    )


def _candidates_of(env: EnergyCacheVectorEnv | CandidateActions) -> tuple[int, float] | None:
    generator = generator_of(env)
    return None if generator is None else (generator.count, generator.effort or False)


def _steps_as(kind: type, base: type) -> bool:
    """Whether a class resets, steps and masks by the very methods of ``base``."""
    return all(getattr(kind, name, None) is getattr(base, name, None) for name in _STEPPING)
