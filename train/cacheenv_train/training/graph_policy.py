"""A graph neural network for MaskablePPO, whose weights fit any network of caches."""

from collections.abc import Callable
from typing import Any

import torch
from gymnasium.spaces import Discrete
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from cacheenv import InputError
from cacheenv.envs.picks import shows_graph
from cacheenv.kernels.graph_observation import CONTEXT_COLUMNS, LINK_COLUMNS, NODE_COLUMNS
from cacheenv.support.checks import whole

_FREE = LINK_COLUMNS.index("free")
_NET_HOPS = NODE_COLUMNS.index("net_hops")
_SIZE = CONTEXT_COLUMNS.index("size")
_STEPS_LEFT = CONTEXT_COLUMNS.index("steps_left")

_LOGIT_GAIN = 4.0  # Lets a few small steps of Adam make a choice nearly certain.
_GREEDY_PRIOR = 6.0  # The weight of "net_hops" in a pick's logit, before any learning.


class GraphPolicy(MaskableMultiInputActorCriticPolicy):
    """A policy for sb3-contrib's ``MaskablePPO``, on the graph observation with node picks.

    All nodes share one small network. It reads a node's features and the context, and then takes
    one round of messages: from its neighbours, weighted by the links' free capacity, and from a
    summary of all nodes. That gives the logit of picking the node. The summary gives the logit of
    stop, and the value. So a ``state_dict`` that was trained on one map loads on any other.

    Untrained, it leans toward the copies that save more hops than they cost.

    Args:
        observation_space, action_space, lr_schedule: As Stable-Baselines3 passes them, from an
            environment with ``observation="graph"``, and `NodePicks` or ``picks=True``.
        width: The hidden units of a node. Give it in ``policy_kwargs``.
        **settings: Those of ``MaskableMultiInputActorCriticPolicy``, such as the optimiser's.

    Example:
        >>> from sb3_contrib import MaskablePPO
        >>> from cacheenv_train import BatchVecEnv, GraphPolicy
        >>> small, large = (
        ...     MaskablePPO(GraphPolicy, BatchVecEnv(2, observation="graph", picks=True, **options))
        ...     for options in ({}, {"topology": "sndlib/geant"})
        ... )
        >>> large.policy.load_state_dict(small.policy.state_dict())
        <All keys matched successfully>
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Callable[[float], float],
        width: int = 48,
        **settings: Any,
    ) -> None:
        if not shows_graph(observation_space) or action_space != Discrete(
            observation_space["nodes"].shape[0] + 1
        ):
            raise InputError(
                'GraphPolicy needs an environment with observation="graph", and either the wrapper '
                "NodePicks or a batch with picks=True."
            )
        network: dict[str, Any] = {
            "features_extractor_class": GraphNetwork,
            "features_extractor_kwargs": {"width": whole(width, "width", least=1)},
        }
        super().__init__(observation_space, action_space, lr_schedule, **network | settings)

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        """The features extractor gives the logits and the value itself, so no layers follow."""
        self.mlp_extractor = _LogitsAndValue()  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)


class GraphNetwork(BaseFeaturesExtractor):
    """From a batch of graph observations to ``(batch, nodes + 2)``: the logits, then the value."""

    def __init__(self, space: Any, width: int) -> None:
        super().__init__(space, space["nodes"].shape[0] + 2)
        self.from_node = nn.Linear(len(NODE_COLUMNS), width)
        self.from_context = nn.Linear(len(CONTEXT_COLUMNS), width)
        self.summary = nn.Linear(2 * width + len(CONTEXT_COLUMNS), 2 * width)
        self.from_self = nn.Linear(width, width)
        self.from_neighbours = nn.Linear(width, width, bias=False)
        self.from_summary = nn.Linear(2 * width, width, bias=False)
        self.pick = nn.Linear(width, 1)
        self.stop = nn.Linear(2 * width, 1)
        self.critic = nn.Linear(3 * width, 2 * width)
        self.value = nn.Linear(2 * width, 3)
        for head in (self.pick, self.stop, self.value):
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        nodes = observation["nodes"]
        context = observation["context"]
        spread = 4 * context - 2  # Inputs in [0, 1] are spread around 0.
        first = (self.from_node(4 * nodes - 1.5) + self.from_context(spread)[:, None]).relu()
        summary = self.summary(torch.cat((first.mean(1), first.max(1).values, spread), 1)).relu()
        second = (
            self.from_self(first)
            + self.from_neighbours(_neighbour_weights(observation) @ first)
            + self.from_summary(summary)[:, None]
        ).relu()
        prior = _GREEDY_PRIOR * (nodes[..., _NET_HOPS] - 0.5)
        picks = _LOGIT_GAIN * self.pick(second)[..., 0] + prior

        # The cost to come grows with the content's size and with the steps left, so it is a sum of
        # a constant and of terms in proportion to those two, with their scaling undone.
        size, steps_left = (
            context[:, at] / (1.001 - context[:, at]) for at in (_SIZE, _STEPS_LEFT)
        )
        terms = self.value(self.critic(torch.cat((summary, second.mean(1)), 1)).relu())
        value = terms[:, 0] + terms[:, 1] * size + terms[:, 2] * 4 * steps_left
        return torch.cat((picks, _LOGIT_GAIN * self.stop(summary), value[:, None]), 1)


class _LogitsAndValue(nn.Module):
    """Splits the outputs of `GraphNetwork`, in the place of Stable-Baselines3's hidden layers."""

    def forward(self, outputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(outputs), self.forward_critic(outputs)

    def forward_actor(self, outputs: Tensor) -> Tensor:
        return outputs[:, :-1]

    def forward_critic(self, outputs: Tensor) -> Tensor:
        return outputs[:, -1:]


def _neighbour_weights(observation: dict[str, Tensor]) -> Tensor:
    """The ``(batch, nodes, nodes)`` adjacency, weighted by free capacity. Rows sum to under 1."""
    batch, nodes, _ = observation["nodes"].shape
    source, target = observation["link_ends"].long().unbind(2)
    free = observation["links"][..., _FREE]
    one_way = free.new_zeros(batch, nodes * nodes).scatter_add_(1, source * nodes + target, free)
    weights = one_way.view(batch, nodes, nodes) + one_way.view(batch, nodes, nodes).mT
    return weights / (1 + weights.sum(2, keepdim=True))
