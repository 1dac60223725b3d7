"""A discrete choice among a few good placements, for DQN and other learners that need one."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, flatten, flatten_space
from gymnasium.utils import RecordConstructorArgs

from cacheenv.engine.actions import as_choices
from cacheenv.engine.candidates import DEFAULT_CANDIDATES, CandidateGenerator, masks_of
from cacheenv.envs.base import box_with_part
from cacheenv.envs.single import network_and_state, wrapped_environment
from cacheenv.kernels.candidate_features import FEATURES, CandidateBatch


class CandidateActions(gymnasium.Wrapper, RecordConstructorArgs):
    """A wrapper whose action is ``Discrete(candidates)``: which of a few cheap placements to take.

    At each step a local search finds the candidates for the current content, and sorts them by
    cost. The observation is the wrapped one, flattened, followed by the features of each candidate.
    A full observation gains the arrays ``candidates`` and ``placements`` instead.

    Where there are fewer candidates, the other choices are padding, which `action_masks` rules out.
    Such a choice takes the first candidate, so a learner without masks works too.

    The search is best-first, so the candidates are cheap but not provably the cheapest. No copy in
    them is idle, and the empty placement is always among them. Each has these features. A cost *in
    hops* is divided by the energy of sending this content one hop.

    - ``real``: 1, or 0 along with all the others for padding.
    - ``extra_energy``: Its cost over the cheapest, in hops, as ``x / (x + 5)``.
    - ``copies``: Their number, as ``x / (x + 2)``.
    - ``missed``, ``local``: The shares of flows that miss, and that their own router serves.
    - ``storage_taken``: The sum over its nodes of the share of the free storage that it takes, as
      ``x / (x + 0.5)``.
    - ``bandwidth_taken``: The same over links and service rates, as ``x / (x + 1)``.
    - ``tightest_link``: The largest such share on one of them.

    ``prices`` adds 14 more. Each ``…`` is there twice: as ``storage``, summed over the candidate's
    nodes, and as ``flow``, over its links and service rates.

    - ``extra_priced``: Its cost with the multipliers' charges, over that of the first candidate, in
      hops, as ``x / (x + 2)``.
    - ``fetch_cost``: The hops of its fetches, as ``x / (x + 15)``.
    - ``…_price``: The multipliers' charges, in hops, as ``x / (x + 5)``.
    - ``…_price_rise``: Those charges, weighted by the share of the free room that it takes, as
      ``x / (x + 2)``.
    - ``…_fit_lost``: The share of the next 12 contents, by size, that it stops from fitting, as
      ``x / (x + 0.5)``.
    - ``…_stranded``: The charge for the room that it leaves too small for those. No change is 0.5.
    - ``…_wanted``: The later contents' demand for that room, as ``x / (x + 3)``.
    - ``…_short``: How many of their copies or flows it would crowd out, as ``x / (x + 5)``.

    Args:
        env: One of cacheenv's single environments, with its action of one bit per node.
        candidates: The number of choices, from 2 to 1024.
        prices: Add to each candidate's cost what the Lagrange multipliers of the agent ``priced``
            charge for the storage and capacity that it takes, and add features of those charges.
            A number in place of True is that agent's ``effort``.

    Attributes:
        feature_names: The names of each candidate's features, in order. All are in [0, 1].
        placements: ``(candidates, nodes)`` booleans, the current step's candidates.
        observation_parts: The slice of the part ``"candidates"`` in a flat observation, and those
            of the environment's parts unless a wrapper beneath has changed the observation's shape.

    Example:
        >>> import gymnasium
        >>> from cacheenv import CandidateActions
        >>> env = CandidateActions(gymnasium.make("EnergyCache-v0"), candidates=8)
        >>> observation, info = env.reset(seed=0)
        >>> env.action_space, env.placements.shape
        (Discrete(8), (8, 10))
        >>> observation, reward, terminated, truncated, info = env.step(0)  # The cheapest.
        >>> round(reward, 1)
        -13.2
    """

    feature_names: tuple[str, ...] = FEATURES

    def __init__(
        self, env: gymnasium.Env, candidates: int = DEFAULT_CANDIDATES, prices: bool | float = False
    ) -> None:
        RecordConstructorArgs.__init__(self, candidates=candidates, prices=prices)
        super().__init__(env)
        base, self._is_reshaped = wrapped_environment(env, "CandidateActions")
        self._base = base
        self._generator = CandidateGenerator(candidates, prices)
        self.feature_names = self._generator.feature_names
        nodes = len(base.scenario.network.nodes)
        wrapped = env.observation_space
        self.observation_space, parts = space_with_candidates(
            flatten_space(wrapped) if self._is_reshaped else wrapped, self._generator, nodes
        )
        self.action_space = Discrete(self._generator.count)
        self.observation_parts = ({} if self._is_reshaped else base.observation_parts) | parts
        self._offered = self._generator.empty(1, nodes)
        self.placements = self._offered.placements[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, and find the candidates for its first content.

        Args:
            seed, options: Are passed to the wrapped environment's ``reset``.

        Returns:
            The observation with the candidates, and the wrapped environment's ``info``.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return self._with_new_candidates(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Place the current content as one of the candidates says, and find the next ones.

        Args:
            action: The candidate's number, from 0.

        Returns:
            What the wrapped environment's ``step`` does, with the candidates in the observation.
        """
        bits = self.placements[as_choices(action, (), self._generator.count)]
        observation, reward, terminated, truncated, info = self.env.step(bits)
        return self._with_new_candidates(observation), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """The action mask for MaskablePPO.

        Returns:
            ``(candidates,)`` booleans: true for a candidate, and false for padding. The first is
            always true.
        """
        return masks_of(self._offered)[0]

    def _with_new_candidates(self, observation: Any) -> Any:
        """Find the current content's candidates, and add them to the wrapped observation."""
        if self._is_reshaped:
            observation = flatten(self.env.observation_space, observation)
        self._offered = self._generator.generate(*network_and_state(self._base))
        self.placements = self._offered.placements[0]
        return with_candidates(observation, self._offered, self.observation_space, env=0)


def space_with_candidates(
    space: Any, generator: CandidateGenerator, nodes: int
) -> tuple[Any, dict[str, slice]]:
    """Extend one episode's observation space by the candidates.

    Args:
        space: A `Dict`, or a flat `Box`.
        generator: What will find the candidates.
        nodes: The number of nodes.

    Returns:
        The new space, and for a `Box` the slice of its new part, by name.
    """
    empty = generator.empty(1, nodes)
    if isinstance(space, Dict):
        added = with_candidates({}, empty, space, env=0)
        return Dict({**space, **{name: Box(0, 1, part.shape) for name, part in added.items()}}), {}
    return box_with_part(space, "candidates", empty.features.ravel())


def with_candidates(
    observation: Any, candidates: CandidateBatch, space: Any, env: Any = ...
) -> Any:
    """Add the candidates to an observation.

    Args:
        observation: That of one episode, or of a whole batch.
        candidates: Those of the batch.
        space: One episode's observation space, from `space_with_candidates`.
        env: The episode's number, if the observation is of one.
    """
    features = candidates.features[env]
    placements = candidates.placements[env]
    if isinstance(space, Dict):
        return {**observation, "candidates": features, "placements": placements.astype(np.float32)}
    flat = features.reshape(*features.shape[:-2], -1)
    return np.concatenate((observation, flat), axis=-1, dtype=space.dtype)
