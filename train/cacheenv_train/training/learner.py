"""What a training run needs from a recipe."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch

Value = TypeVar("Value")
Arrays = dict[str, np.ndarray]


class Learner(ABC):
    """Learns in rounds. Its state is plain arrays, so that a checkpoint needs no pickle."""

    environment_s = 0.0

    @abstractmethod
    def learn_round(self, progress: float, most_steps: int) -> int:
        """Play and learn a little. ``progress`` runs from 0 to 1. Returns the steps played."""

    @abstractmethod
    def export(self) -> tuple[dict[str, Any], Arrays]:
        """The policy file's ``model`` and arrays."""

    @abstractmethod
    def state(self) -> Arrays:
        """What `restore` needs to go on."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a checkpoint."""

    def in_environment(self, call: Callable[..., Value], *args: Any, **kwargs: Any) -> Value:
        """Make a call, and count its time as the environment's."""
        began = time.perf_counter()
        result = call(*args, **kwargs)
        self.environment_s += time.perf_counter() - began
        return result


def torch_state(module: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Arrays:
    """A module's weights and its optimiser's moments."""
    tensors = {f"module/{name}": value for name, value in module.state_dict().items()}
    for index, moments in optimiser.state_dict()["state"].items():
        tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
    return {name: value.detach().cpu().numpy() for name, value in tensors.items()}


def restore_torch(
    module: torch.nn.Module, optimiser: torch.optim.Optimizer, state: Mapping[str, np.ndarray]
) -> None:
    """The reverse of `torch_state`."""
    module.load_state_dict(
        {name: torch.tensor(state[f"module/{name}"]) for name in module.state_dict()}
    )
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in state.items():
        if key.startswith("optimiser/"):
            _, index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(value)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
