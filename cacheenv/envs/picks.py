"""An action that picks a content's copies one node at a time, and then stops."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, flatten, flatten_space
from gymnasium.utils import RecordConstructorArgs

from cacheenv.engine.actions import as_choices
from cacheenv.engine.graph_observation import single_graph
from cacheenv.envs.base import NOT_BEGUN, box_with_part
from cacheenv.envs.single import network_and_state, wrapped_environment
from cacheenv.support.checks import InputError


class NodePicks(gymnasium.Wrapper, RecordConstructorArgs):
    """A wrapper whose action is ``Discrete(nodes + 1)``: add a copy at a node, or stop.

    The last action, *stop*, places the current content at the nodes picked so far, and gets the
    environment's reward. A pick gets 0. Unlike independent bits, picks can express "here or there,
    but not both", which makes the problem much easier to learn.

    Picking a node again, or one without room, counts as stop. `action_masks` rules those out, but
    a learner without masks works too.

    A flat observation gains the part ``picked``, with a 1 for each picked node, and the full one
    gains such an array. The graph observation shows the picks itself.

    Args:
        env: One of cacheenv's single environments, with its action of one bit per node.

    Attributes:
        observation_parts: The slice of the part ``"picked"`` in a flat observation, and those of
            the environment's parts unless a wrapper beneath has changed the observation's shape.

    Example:
        >>> import gymnasium
        >>> from cacheenv import NodePicks
        >>> env = NodePicks(gymnasium.make("EnergyCache-v0"))
        >>> observation, info = env.reset(seed=0)
        >>> env.action_space
        Discrete(11)
        >>> [round(env.step(action)[1], 1) for action in (4, 10)]  # A copy at node 4, and stop.
        [0.0, -13.2]
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._base, self._is_reshaped = wrapped_environment(env, "NodePicks")
        self._is_graph = shows_graph(self._base.observation_space)
        if self._is_graph and env.observation_space != self._base.observation_space:
            raise InputError(
                "NodePicks makes the graph observation anew. Put other wrappers above."
            )
        self._picked = np.zeros(len(self._base.scenario.network.nodes), bool)
        self._last: Any = None  # The wrapped observation of the current content.
        wrapped = env.observation_space
        self.observation_space, parts = space_with_picks(
            flatten_space(wrapped) if self._is_reshaped else wrapped, len(self._picked)
        )
        self.action_space = Discrete(len(self._picked) + 1)
        self.observation_parts = ({} if self._is_reshaped else self._base.observation_parts) | parts

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, with nothing picked.

        Args:
            seed, options: Are passed to the wrapped environment's ``reset``.

        Returns:
            The first observation, and the wrapped environment's ``info``.
        """
        self._last, info = self.env.reset(seed=seed, options=options)
        self._picked[:] = False
        return self._observed(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Pick a node, or place the current content at those that were picked.

        Args:
            action: A node's position, or the number of nodes to stop.

        Returns:
            After a stop, what the wrapped environment's ``step`` does. After a pick, a reward of 0
            and an empty ``info``.
        """
        choice = as_choices(action, (), len(self._picked) + 1)
        if choice < len(self._picked) and self.action_masks()[choice]:
            self._picked[choice] = True
            return self._observed(), 0.0, False, False, {}
        self._last, reward, terminated, truncated, info = self.env.step(self._picked.copy())
        self._picked[:] = False
        return self._observed(), reward, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """The action mask for MaskablePPO.

        Returns:
            ``(nodes + 1,)`` booleans: true for a node with room that is not picked, and for stop.
        """
        if self._last is None:
            raise InputError(NOT_BEGUN)
        return pick_masks(self._base.action_masks(), self._picked)

    def _observed(self) -> Any:
        if self._is_graph:
            return single_graph(*network_and_state(self._base), self._picked[None])
        last = flatten(self.env.observation_space, self._last) if self._is_reshaped else self._last
        return with_picks(last, self._picked)


def shows_graph(space: Any) -> bool:
    """Whether a space is that of the graph observation."""
    return isinstance(space, Dict) and "context" in space.spaces


def pick_masks(bit_masks: np.ndarray, picked: np.ndarray) -> np.ndarray:
    """The ``(..., nodes + 1)`` masks, from the masks of the bits and the nodes that are picked."""
    masks = np.ones((*picked.shape[:-1], picked.shape[-1] + 1), bool)
    masks[..., :-1] = bit_masks[..., 1::2] & ~picked
    return masks


def space_with_picks(space: Any, nodes: int) -> tuple[Any, dict[str, slice]]:
    """One episode's observation space with the picks, and for a `Box` the slice of that part."""
    if isinstance(space, Dict):
        return (space if shows_graph(space) else Dict({**space, "picked": Box(0, 1, (nodes,))})), {}
    return box_with_part(space, "picked", np.zeros(nodes, space.dtype))


def with_picks(observation: Any, picked: np.ndarray) -> Any:
    """A flat or a full observation, of one episode or of a batch, with the picks added."""
    if isinstance(observation, dict):
        copies = {name: array.copy() for name, array in observation.items()}
        return copies | {"picked": picked.astype(np.float32)}
    return np.concatenate((observation, picked), axis=-1, dtype=observation.dtype)
