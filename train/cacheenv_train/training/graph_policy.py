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
from cacheenv.kernels.graph_columns import CONTEXT_COLUMNS, NODE_COLUMNS
from cacheenv.support.checks import whole
from cacheenv_agents.learned.graph import CONTEXT_INPUTS, LATER_SHARE, LOGIT_GAIN

WIDTH = 64

_DEMAND = CONTEXT_COLUMNS.index("demand")
_LATER_DEMAND = CONTEXT_COLUMNS.index("later_demand")


class GraphPolicy(MaskableMultiInputActorCriticPolicy):
    """A policy for sb3-contrib's ``MaskablePPO``, on the graph observation with node picks.

    All nodes share one small network. It reads a node's features and the context, and then a
    summary that is pooled over all nodes. That gives the logit of picking the node. The summary
    gives the logit of stop, and the value. So a ``state_dict`` that was trained on one map loads on
    any other. The links enter through the nodes' features, which sum over the paths from the
    routers. Messages between neighbours, on top of those, made learning slower and no better.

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
        width: int = WIDTH,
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
        self.from_node = nn.Linear(len(NODE_COLUMNS), width, bias=False)
        self.from_context = nn.Linear(CONTEXT_INPUTS, width)
        self.summary = nn.Linear(3 * width + CONTEXT_INPUTS, 2 * width)
        self.from_self = nn.Linear(width, width, bias=False)
        self.from_summary = nn.Linear(2 * width, width)
        self.pick = nn.Linear(width, 1, bias=False)
        self.stop = nn.Linear(2 * width, 1)
        self.critic = nn.Linear(4 * width, 2 * width)
        self.value = nn.Linear(2 * width, 3)
        for head in (self.pick, self.stop, self.value):
            for weights in head.parameters():
                nn.init.zeros_(weights)

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        nodes = observation["nodes"]
        context = observation["context"]
        spread = 4 * context[:, :CONTEXT_INPUTS] - 2  # Inputs in [0, 1] are spread around 0.
        first = self.from_node(4 * nodes - 1.5).add_(self.from_context(spread)[:, None]).relu_()
        shares = nodes[..., LATER_SHARE]
        pooling = torch.stack((torch.full_like(shares, 1 / nodes.shape[1]), shares), 1)
        pooled = torch.cat(((pooling @ first).flatten(1), first.max(1).values, spread), 1)
        summary = self.summary(pooled).relu()
        second = self.from_self(first).add_(self.from_summary(summary)[:, None]).relu_()
        picks = LOGIT_GAIN * self.pick(second)[..., 0]

        # The cost to come grows with this content's demand and with the later ones', so it is a sum
        # of a constant and of terms in proportion to those two, with their scaling undone.
        now, later = (context[:, at] / (1.001 - context[:, at]) for at in (_DEMAND, _LATER_DEMAND))
        pooled = torch.cat((summary, (pooling @ second).flatten(1)), 1)
        terms = self.value(self.critic(pooled).relu())
        value = terms[:, 0] + terms[:, 1] * now + terms[:, 2] * 4 * later
        return torch.cat((picks, LOGIT_GAIN * self.stop(summary), value[:, None]), 1)


class _LogitsAndValue(nn.Module):
    """Splits the outputs of `GraphNetwork`, in the place of Stable-Baselines3's hidden layers."""

    def forward(self, outputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(outputs), self.forward_critic(outputs)

    def forward_actor(self, outputs: Tensor) -> Tensor:
        return outputs[:, :-1]

    def forward_critic(self, outputs: Tensor) -> Tensor:
        return outputs[:, -1:]
