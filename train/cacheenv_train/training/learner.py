"""The interface of a recipe's learner, and what the learners share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch

from cacheenv.engine.drawn import reserved_seed

Value = TypeVar("Value")
Arrays = dict[str, np.ndarray]

_LAST_RATE_SHARE = 0.02
_LARGEST_GRADIENT_NORM = 1.0


class Learner(ABC):
    """Trains a policy in rounds. Its state is plain arrays, so that a checkpoint needs no pickle.

    Attributes:
        environment_s: The seconds that it has spent in the environment so far.
    """

    environment_s = 0.0

    @abstractmethod
    def learn_round(self, progress: float, most_steps: int) -> int:
        """Play some steps, and learn from them.

        Args:
            progress: The share of the run's steps that is done, from 0 to 1.
            most_steps: The steps left. An episode or a rollout that has begun is finished anyway.

        Returns:
            The steps played.
        """

    @abstractmethod
    def export(self) -> tuple[dict[str, Any], Arrays]:
        """The current policy, as the ``model`` entry and the arrays of a policy file."""

    @abstractmethod
    def state(self) -> Arrays:
        """The arrays that a checkpoint keeps, from which `restore` resumes."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Resume from the arrays of `state`."""

    def in_environment(self, call: Callable[..., Value], *args: Any, **kwargs: Any) -> Value:
        """Make a call, and count its time as the environment's."""
        began = time.perf_counter()
        result = call(*args, **kwargs)
        self.environment_s += time.perf_counter() - began
        return result


class AveragingLearner(Learner):
    """Fits weights by Adam, and plays and exports their moving average (Polyak averaging).

    Args:
        weights: The policy's arrays to begin with.
        learning_rate: Adam's, at the start.
        averaging: The share of the newest weights in the average, after each update.
        frozen: The names of those arrays that Adam does not fit.

    Attributes:
        average: The averaged weights, with the frozen arrays.
        parameters: The weights that Adam fits.
    """

    def __init__(
        self, weights: Arrays, learning_rate: float, averaging: float, frozen: Container[str] = ()
    ) -> None:
        self._learning_rate = learning_rate
        self._averaging = averaging
        self._frozen = frozen
        self._start_from(weights)

    def state(self) -> Arrays:
        return self.average | torch_state(self.parameters, self._optimiser)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        # The shapes are the checkpoint's: a value network that release 1.0.0 began reads no prices.
        self._start_from({name: state[name].copy() for name in self.average})
        restore_torch(self.parameters, self._optimiser, state)

    def copy_of_average(self) -> Arrays:
        """The averaged weights, as a copy that later updates leave alone."""
        return {name: array.copy() for name, array in self.average.items()}

    def anneal(self, progress: float) -> None:
        """Set the learning rate for a ``progress`` from 0 to 1."""
        self._optimiser.param_groups[0]["lr"] = annealed(self._learning_rate, progress)

    def descend(self, losses: Iterable[torch.Tensor]) -> None:
        """Take one clipped gradient step on the sum of the losses, and update the average."""
        self._optimiser.zero_grad()
        for loss in losses:
            loss.backward()
        torch.nn.utils.clip_grad_norm_(
            self.parameters.values(), _LARGEST_GRADIENT_NORM, foreach=True
        )
        self._optimiser.step()
        for name, parameter in self.parameters.items():
            self.average[name] += self._averaging * (
                parameter.detach().numpy() - self.average[name]
            )

    def _start_from(self, weights: Arrays) -> None:
        self.average = weights
        self.parameters = torch.nn.ParameterDict(
            {
                name: torch.tensor(array, dtype=torch.float32)
                for name, array in weights.items()
                if name not in self._frozen
            }
        )
        self._optimiser = torch.optim.Adam(
            self.parameters.values(), self._learning_rate, foreach=True
        )


def annealed(learning_rate: float, progress: float) -> float:
    """A learning rate that falls linearly as ``progress`` nears 1, but never quite to 0."""
    return learning_rate * max(1 - progress, _LAST_RATE_SHARE)


def training_seed(rng: np.random.Generator) -> int:
    """A random seed of an instance or a timeline, outside the range that users evaluate on."""
    return reserved_seed("training", int(rng.integers(2**63))) + int(rng.integers(2**63))


def torch_state(module: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Arrays:
    """A module's weights and its optimiser's moments, as named arrays."""
    tensors = {f"module/{name}": value for name, value in module.state_dict().items()}
    for index, moments in optimiser.state_dict()["state"].items():
        tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
    return {name: value.detach().cpu().numpy() for name, value in tensors.items()}


def restore_torch(
    module: torch.nn.Module, optimiser: torch.optim.Optimizer, state: Mapping[str, np.ndarray]
) -> None:
    """Load the arrays of `torch_state` into a module and its optimiser."""
    module.load_state_dict(
        {name: torch.tensor(state[f"module/{name}"]) for name in module.state_dict()}
    )
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, value in state.items():
        if key.startswith("optimiser/"):
            _, index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(value)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
