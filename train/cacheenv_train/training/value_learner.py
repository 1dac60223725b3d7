"""The default recipe: learn the value of the state after a move, by TD(λ).

The network learns only what the prices miss. Each instance is played several times, with different
exploration, and the loss is on how the errors differ within such a group. The instance's own luck
cancels there, which would otherwise hide the small differences between candidates.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from cacheenv import Episode, Instance, Scenario
from cacheenv.engine import free_resources, state_of
from cacheenv.engine.drawn import reserved_seed
from cacheenv.model.additions import ADDITIONS
from cacheenv.scenarios.scenario import source_of
from cacheenv_agents.learned.value import Scorer
from cacheenv_agents.learned.value.network import (
    PRICED,
    Wiring,
    kind_of,
    node_values,
    random_weights,
    wiring,
)
from cacheenv_train.training.learner import Arrays, Learner, restore_torch, torch_state
from cacheenv_train.training.random_instances import varied_source

GROUP = 4
ROUND_STEPS = 600  # Played between two bouts of learning, all on one network.
MEMORY_ROUNDS = 40
UPDATES = 10  # Per round.
BATCH_GROUPS = 48  # From each of two rounds.
LAMBDA = 0.85
LEARNING_RATE = 8e-3
EXPLORATION_HOPS = 1.5
AVERAGING = 0.03


class Play(NamedTuple):
    """One episode, step by step.

    Attributes:
        best_j: What the step cost, less what exploring lost, so that this biases no target.
        future_j, prices_j, free: The network's estimate, the prices, and the room after the step.
        nodes, links, weights: Its `Afterstates`, but for the last step.
    """

    best_j: list[float]
    future_j: list[float]
    prices_j: list[np.ndarray]
    free: list[np.ndarray]
    nodes: list[np.ndarray]
    links: list[np.ndarray]
    weights: list[np.ndarray]


class Round(NamedTuple):
    """Played states as ``(places, groups, GROUP, ...)``. Energies are in units of their noise."""

    wires: Wiring
    nodes: torch.Tensor
    links: torch.Tensor
    weights: torch.Tensor
    targets: torch.Tensor


class ValueLearner(Learner):
    """Plays rounds of episodes and fits the network to them. It plays by an average of the weights.

    Args:
        scenario: What to train on.
        varied: Spend half of the rounds on made-up networks and demand.
        rng: All of the learner's chance.
    """

    def __init__(self, scenario: Scenario, varied: bool, rng: np.random.Generator) -> None:
        self.scenario = scenario
        self.varied = varied
        self.rng = rng
        self.memory: deque[Round] = deque(maxlen=MEMORY_ROUNDS)
        self._start_from(random_weights(rng))

    def _start_from(self, weights: Arrays) -> None:
        self.average = weights
        self.parameters = torch.nn.ParameterDict({k: _tensor(v) for k, v in weights.items()})
        self.optimiser = torch.optim.Adam(self.parameters.values(), LEARNING_RATE, foreach=True)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        seen = ADDITIONS if self.varied else source_of(self.scenario).additions
        kind = kind_of(self.average)
        model = {"kind": kind, **({"additions": sorted(seen)} if kind == PRICED else {})}
        return model, {name: array.copy() for name, array in self.average.items()}

    def state(self) -> Arrays:
        return self.average | torch_state(self.parameters, self.optimiser)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        # A run that release 1.0.0 began goes on without prices, as its weights were made.
        self._start_from({name: state[name].copy() for name in self.average})
        restore_torch(self.parameters, self.optimiser, state)

    def _own_instance(self) -> Instance:
        seed = reserved_seed("training", int(self.rng.integers(2**63))) + int(
            self.rng.integers(2**63)
        )
        return self.scenario.instance(seed)

    def learn_round(self, progress: float, most_steps: int) -> int:
        source: Callable[[], Instance] = self._own_instance
        if self.varied and self.rng.random() < 0.5:
            source = varied_source(source(), self.rng)
        groups = []
        steps = 0
        while steps < min(ROUND_STEPS, most_steps):
            episode = self.in_environment(Episode, self.in_environment(source))
            steps += GROUP * episode.steps_left
            if episode.steps_left > 1:
                groups.append(self._play_group(episode))
        if groups:
            *parts, targets = zip(*groups, strict=True)
            arrays = [np.concatenate(part, axis=1) for part in parts] + [np.concatenate(targets)]
            wires = Wiring(*map(_tensor, wiring(episode.network)))
            self.memory.append(Round(wires, *map(_tensor, arrays)))
        self.optimiser.param_groups[0]["lr"] = LEARNING_RATE * max(1 - progress, 0.02)
        for _ in range(UPDATES * max(1, steps // ROUND_STEPS) if self.memory else 0):
            self._update()
        return steps

    def _play_group(self, first: Episode) -> tuple[np.ndarray, ...]:
        scorer = Scorer(self.average, first)
        steps = first.steps_left
        plays = [self._play(first.copy(), scorer.copy()) for _ in range(GROUP)]
        best_j, future_j, prices_j, free, *features = (
            np.array(part) for part in zip(*plays, strict=True)
        )
        # What the room that a member has left is worth, beside the group's mean.
        mean_prices_j = (prices_j + prices_j.mean(axis=0)) / 2
        room_j = (mean_prices_j * (free - free.mean(axis=0))).sum(axis=2)
        targets = np.zeros((GROUP, steps))
        for step in range(steps - 1, 0, -1):
            later_j = (1 - LAMBDA) * (future_j - room_j)[:, step] + LAMBDA * targets[:, step]
            targets[:, step - 1] = best_j[:, step] + later_j
        targets = (targets + room_j)[:, :-1].T
        nodes, links, weights = (np.moveaxis(part, (0, 2), (2, 0)) for part in features)
        noise_j = (weights.mean(axis=(0, 2)) / np.sqrt(np.arange(steps - 1, 0, -1)))[:, None]
        centred = targets - targets.mean(axis=1, keepdims=True)
        return nodes, links, weights / noise_j, centred / noise_j

    def _play(self, episode: Episode, scorer: Scorer) -> Play:
        play = Play([], [], [], [], [], [], [])
        heat = EXPLORATION_HOPS * self.rng.exponential()
        while not episode.done:
            scores = scorer.scores(episode)
            total_j = scores.cost_j + scores.future_j
            hop_j = episode.instance.hop_j_per_byte * episode.size_bytes
            choice = np.argmin(total_j - heat * hop_j * self.rng.gumbel(size=len(total_j)))
            paid_j = self.in_environment(episode.step, scores.copies[choice])
            play.best_j.append(paid_j - total_j[choice] + total_j.min())
            play.future_j.append(scores.future_j[choice])
            play.prices_j.append(scorer.outlook.prices_j(episode) * (not episode.done))
            play.free.append(free_resources(state_of(episode)))
            if (after := scores.afterstates) is not None:
                play.nodes.append(after.nodes[:, choice].copy())
                play.links.append(after.links[:, choice].copy())
                play.weights.append(after.weights[:, 0])
        return play

    def _update(self) -> None:
        self.optimiser.zero_grad()
        for index in self.rng.integers(len(self.memory), size=2):
            played = self.memory[index]
            groups = torch.from_numpy(self.rng.integers(len(played.targets), size=BATCH_GROUPS))
            nodes, links, weights = (part[:, groups].flatten(1, 2) for part in played[1:4])
            shares = weights / weights.sum(0)
            values = node_values(
                dict(self.parameters), played.wires, nodes, links, shares, torch.relu
            )
            errors = (values * weights).sum(0).reshape(-1, GROUP) - played.targets[groups]
            _huber(errors - errors.mean(1, keepdim=True)).backward()
        torch.nn.utils.clip_grad_norm_(self.parameters.values(), 1.0, foreach=True)
        self.optimiser.step()
        for name, parameter in self.parameters.items():
            self.average[name] += AVERAGING * (parameter.detach().numpy() - self.average[name])


def _huber(errors: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=3.0)


def _tensor(array: np.ndarray) -> torch.Tensor:
    dense = array.toarray() if hasattr(array, "toarray") else array
    return torch.tensor(dense, dtype=torch.float32)
