"""The recipe ``value`` where demand is known: it trains `cacheenv_agents.learned.value` by TD(λ).

The network is fitted to the λ-returns of afterstates (Sutton, 1988), less what the prices already
account for. Each instance is played several times with different exploration, as a *group*, and the
loss is on how the errors at one step differ within the group. That cancels the variance between
instances, which would otherwise hide the small differences between candidates.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from cacheenv import Episode, Instance, Scenario
from cacheenv.engine import free_resources, state_of
from cacheenv.model.additions import ADDITIONS
from cacheenv.scenarios.scenario import source_of
from cacheenv_agents.learned.value import Lookahead
from cacheenv_agents.learned.value.network import (
    PRICED,
    Incidence,
    incidence_of,
    kind_of,
    node_values,
    random_weights,
)
from cacheenv_train.training.learner import Arrays, AveragingLearner, training_seed
from cacheenv_train.training.random_instances import varied_source

GROUP = 4  # Episodes of each instance.
ROUND_STEPS = 600  # A round plays them all on one network.
REPLAY_ROUNDS = 40  # The size of the replay buffer.
UPDATES = 10  # For each ROUND_STEPS steps that a round took.
BATCH_ROUNDS = 2
BATCH_EXAMPLES = 48  # From each of those rounds.
LAMBDA = 0.85
LEARNING_RATE = 8e-3
AVERAGING = 0.03
MEAN_TEMPERATURE_HOPS = 1.5  # Of the Boltzmann exploration. Each episode draws its own.
RANDOM_SHARE = 0.5  # Of the rounds, with ``varied``.
HUBER_DELTA = 3.0


class Trajectory(NamedTuple):
    """One episode, with an entry for each step.

    Attributes:
        greedy_cost_j: The step's cost, less what exploring is estimated to have lost. So the
            returns are those of the greedy policy.
        future_j: The network's value of the afterstate.
        prices_j, free: The price of a unit of each resource, and what is free of it afterwards.
        nodes, links, scales_j: The fields of `Afterstates`. The last step has none.
    """

    greedy_cost_j: list[float]
    future_j: list[float]
    prices_j: list[np.ndarray]
    free: list[np.ndarray]
    nodes: list[np.ndarray]
    links: list[np.ndarray]
    scales_j: list[np.ndarray]


class Round(NamedTuple):
    """A round's training examples. An example is the afterstates of one group at one step.

    Attributes:
        incidence: The incidence matrices of the round's network.
        nodes, links: ``(nodes or links, examples, GROUP, features)``.
        scales: ``(nodes, examples, GROUP)``, `Afterstates.scales_j` over the example's noise.
        targets: ``(examples, GROUP)``, the target values less their mean, over that noise.
    """

    incidence: Incidence
    nodes: torch.Tensor
    links: torch.Tensor
    scales: torch.Tensor
    targets: torch.Tensor


class ValueLearner(AveragingLearner):
    """Trains a value network: it plays rounds of episodes, and fits the network to the recent ones.

    Args:
        scenario: What to train on.
        varied: Spend half of the rounds on random networks and demand (domain randomisation).
        rng: The source of all of the learner's randomness.
    """

    def __init__(self, scenario: Scenario, varied: bool, rng: np.random.Generator) -> None:
        super().__init__(random_weights(rng), LEARNING_RATE, AVERAGING)
        self.scenario = scenario
        self.varied = varied
        self.rng = rng
        self.replay: deque[Round] = deque(maxlen=REPLAY_ROUNDS)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        model: dict[str, Any] = {"kind": kind_of(self.average)}
        if model["kind"] == PRICED:
            seen = ADDITIONS if self.varied else source_of(self.scenario).additions
            model["additions"] = sorted(seen)
        return model, self.copy_of_average()

    def learn_round(self, progress: float, most_steps: int) -> int:
        source: Callable[[], Instance] = self._own_instance
        if self.varied and self.rng.random() < RANDOM_SHARE:
            source = varied_source(source(), self.rng)
        groups = []
        steps = 0
        while steps < min(ROUND_STEPS, most_steps):
            episode = self.in_environment(Episode, self.in_environment(source))
            steps += GROUP * episode.steps_left
            if episode.steps_left > 1:
                groups.append(self._play_group(episode))
        if groups:
            nodes, links, scales, targets = zip(*groups, strict=True)
            played = Round(
                Incidence(*map(_tensor, incidence_of(episode.network))),
                nodes=_tensor(np.concatenate(nodes, axis=1)),
                links=_tensor(np.concatenate(links, axis=1)),
                scales=_tensor(np.concatenate(scales, axis=1)),
                targets=_tensor(np.concatenate(targets)),
            )
            self.replay.append(played)
        self.anneal(progress)
        for _ in range(UPDATES * max(1, steps // ROUND_STEPS) if self.replay else 0):
            chosen = self.rng.integers(len(self.replay), size=BATCH_ROUNDS)
            self.descend(self._loss(self.replay[index]) for index in chosen)
        return steps

    def _own_instance(self) -> Instance:
        return self.scenario.instance(training_seed(self.rng))

    def _play_group(self, first: Episode) -> tuple[np.ndarray, ...]:
        """Play copies of an episode. Returns the nodes, links, scales and targets of a `Round`."""
        lookahead = Lookahead(self.average, first)
        steps = first.steps_left
        group = [self._explore(first.copy(), lookahead.copy()) for _ in range(GROUP)]
        greedy_cost_j, future_j, prices_j, free, *afterstates = (
            np.array(field) for field in zip(*group, strict=True)
        )
        # What an episode's free resources are worth at the prices, beyond the group's mean. An
        # afterstate's whole cost-to-go is the network's value less that.
        mean_prices_j = (prices_j + prices_j.mean(axis=0)) / 2
        free_worth_j = (mean_prices_j * (free - free.mean(axis=0))).sum(axis=2)
        cost_to_go_j = future_j - free_worth_j
        returns_j = np.zeros((GROUP, steps))
        for step in range(steps - 1, 0, -1):
            later_j = (1 - LAMBDA) * cost_to_go_j[:, step] + LAMBDA * returns_j[:, step]
            returns_j[:, step - 1] = greedy_cost_j[:, step] + later_j
        targets_j = (returns_j + free_worth_j)[:, :-1].T
        centred_j = targets_j - targets_j.mean(axis=1, keepdims=True)
        # From (GROUP, steps, nodes or links, ...) to (nodes or links, steps, GROUP, ...).
        nodes, links, scales_j = (np.moveaxis(field, (0, 2), (2, 0)) for field in afterstates)
        # The scales grow with the contents left, and a target's noise about with their square root.
        contents_left = np.arange(steps - 1, 0, -1)
        noise_j = (scales_j.mean(axis=(0, 2)) / np.sqrt(contents_left))[:, None]
        return nodes, links, scales_j / noise_j, centred_j / noise_j

    def _explore(self, episode: Episode, lookahead: Lookahead) -> Trajectory:
        """Play an episode with Boltzmann exploration, sampled by adding Gumbel noise."""
        trajectory = Trajectory([], [], [], [], [], [], [])
        temperature_hops = MEAN_TEMPERATURE_HOPS * self.rng.exponential()
        while not episode.done:
            values = lookahead.evaluate(episode)
            total_j = values.cost_j + values.future_j
            hop_j = episode.instance.hop_j_per_byte * episode.size_bytes
            noise_j = temperature_hops * hop_j * self.rng.gumbel(size=len(total_j))
            choice = np.argmin(total_j - noise_j)
            paid_j = self.in_environment(episode.step, values.copies[choice])
            prices_j = lookahead.source.prices_j(episode)
            trajectory.greedy_cost_j.append(paid_j - total_j[choice] + total_j.min())
            trajectory.future_j.append(values.future_j[choice])
            trajectory.prices_j.append(np.zeros_like(prices_j) if episode.done else prices_j)
            trajectory.free.append(free_resources(state_of(episode)))
            if (after := values.afterstates) is not None:
                trajectory.nodes.append(after.nodes[:, choice].copy())
                trajectory.links.append(after.links[:, choice].copy())
                trajectory.scales_j.append(after.scales_j[:, 0])
        return trajectory

    def _loss(self, played: Round) -> torch.Tensor:
        """The Huber loss of a round's random examples, on each error less its group's mean."""
        examples = torch.from_numpy(self.rng.integers(len(played.targets), size=BATCH_EXAMPLES))
        nodes, links, scales = (
            field[:, examples].flatten(1, 2)
            for field in (played.nodes, played.links, played.scales)
        )
        shares = scales / scales.sum(0)
        values = node_values(
            dict(self.parameters), played.incidence, nodes, links, shares, torch.relu
        )
        errors = (values * scales).sum(0).reshape(-1, GROUP) - played.targets[examples]
        centred = errors - errors.mean(1, keepdim=True)
        return torch.nn.functional.huber_loss(centred, torch.zeros_like(centred), delta=HUBER_DELTA)


def _tensor(array: np.ndarray) -> torch.Tensor:
    dense = array.toarray() if hasattr(array, "toarray") else array
    return torch.tensor(dense, dtype=torch.float32)
