"""The policy of the recipe ``rl``: a graph network that picks a content's copies one at a time.

This is the actor of ``cacheenv_train.GraphPolicy`` in NumPy, which plays without PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from cacheenv import Episode, InputError
from cacheenv.engine import single_graph, state_of
from cacheenv.kernels.graph_columns import CONTEXT_COLUMNS, NODE_COLUMNS
from cacheenv_agents.base import Agent
from cacheenv_agents.learned.threads import one_thread

GRAPH = "graph"  # The kind of model, as policy files name it.
LATER_SHARE = NODE_COLUMNS.index("later_share")
# The last two columns grow with an episode's length, which would not carry over to longer ones.
CONTEXT_INPUTS = CONTEXT_COLUMNS.index("demand")
LOGIT_GAIN = 4.0  # Lets a few small steps of the optimiser make a choice nearly certain.


def shapes_for(width: int) -> dict[str, tuple[int, ...]]:
    """The shapes of the actor's arrays, which are named as in PyTorch's ``state_dict``."""
    return {
        "from_node.weight": (width, len(NODE_COLUMNS)),
        "from_context.weight": (width, CONTEXT_INPUTS),
        "from_context.bias": (width,),
        "summary.weight": (2 * width, 3 * width + CONTEXT_INPUTS),
        "summary.bias": (2 * width,),
        "from_self.weight": (width, width),
        "from_summary.weight": (width, 2 * width),
        "from_summary.bias": (width,),
        "pick.weight": (1, width),
        "stop.weight": (1, 2 * width),
        "stop.bias": (1,),
    }


class PickingPolicy(Agent):
    """Takes the likeliest pick again and again, until that is stop.

    Args:
        arrays: The weights.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        width = np.size(arrays.get("from_context.bias", ()))
        if not width or {name: array.shape for name, array in arrays.items()} != shapes_for(width):
            raise InputError("its arrays are not those of a graph policy.")
        self.weights = {
            name: np.ascontiguousarray(array.T, np.float32) for name, array in arrays.items()
        }

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        network = episode.network
        picked = np.zeros((1, len(network.nodes)), bool)
        allowed = episode.room.copy()
        with one_thread():
            while allowed.any():
                graph = single_graph(network, state_of(episode), picked)
                picks, stop = self.logits(graph["nodes"], graph["context"])
                node = np.where(allowed, picks, -np.inf).argmax()
                if picks[node] < stop:
                    break
                picked[0, node] = True
                allowed[node] = False
        return picked[0]

    def logits(self, nodes: np.ndarray, context: np.ndarray) -> tuple[np.ndarray, float]:
        """The ``(nodes,)`` logits of the picks, and that of stop, from a graph observation."""
        weights = self.weights
        context = 4 * context[:CONTEXT_INPUTS] - 2
        first = (4 * nodes - 1.5) @ weights["from_node.weight"]
        first += context @ weights["from_context.weight"] + weights["from_context.bias"]
        np.maximum(first, 0, out=first)
        means = first.sum(0) / len(first), nodes[:, LATER_SHARE] @ first
        pooled = np.concatenate((*means, first.max(0), context))
        summary = np.maximum(pooled @ weights["summary.weight"] + weights["summary.bias"], 0)
        second = first @ weights["from_self.weight"]
        second += summary @ weights["from_summary.weight"] + weights["from_summary.bias"]
        picks = np.maximum(second, 0, out=second) @ weights["pick.weight"][:, 0]
        stop = summary @ weights["stop.weight"][:, 0] + weights["stop.bias"][0]
        return LOGIT_GAIN * picks, LOGIT_GAIN * stop
