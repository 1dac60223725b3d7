"""The default recipe where demand is not known: learn to forecast, and then how to act on that.

The network is fitted to the flows that really came. The few knobs of the decision are then tuned on
the true cost, by playing the same demand with each nudged either way (SPSA).
"""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from cacheenv import Instance, Scenario, Timeline
from cacheenv.engine.drawn import reserved_seed
from cacheenv.model.additions import ADDITIONS
from cacheenv.model.timeline import cut_timeline
from cacheenv.scenarios.scenario import problem_of, source_of
from cacheenv_agents import solve
from cacheenv_agents.learned.forecast import FORECAST, Forecasting
from cacheenv_agents.learned.forecast.counts import (
    ESTIMATES,
    FEATURES,
    MIDDLE,
    DecayedCounts,
    ForecastInputs,
)
from cacheenv_agents.learned.forecast.decision import HORIZONS
from cacheenv_agents.learned.forecast.network import forecast, random_weights
from cacheenv_agents.learned.pretrained import shipped_timeline_weights
from cacheenv_train.training.learner import Arrays, Learner, restore_torch, torch_state
from cacheenv_train.training.random_timelines import varied_timeline

FITTING = 0.6  # The share of the steps. The knobs get the rest.
ROUND_STEPS = 3_000
ROUND_ROWS = 6_000  # Contents at routers that a round keeps.
MEMORY_ROUNDS = 400
UPDATES = 24
BATCH_ROUNDS = 16
BATCH_ROWS = 64
LEARNING_RATE = 4e-3
LOG_LEARNING_RATE = 3e-4
AVERAGING = 0.02
NUDGE = 0.4
KNOB_RATE = 4.0
LARGEST_KNOB_STEP = 0.15
LONGEST = 150  # Epochs of a log that a round plays.

Problem = Instance | Timeline


class ForecastLearner(Learner):
    """Learns from timelines, or from instances whose forecast is wrong.

    Args:
        scenario: What to train on. One log is too little to learn from alone, so it only adapts
            the shipped policy.
        varied: Spend most rounds on made-up networks and laws.
        rng: All of the learner's chance.
    """

    def __init__(self, scenario: Scenario, varied: bool, rng: np.random.Generator) -> None:
        self.scenario = scenario
        self.varied = varied
        self.rng = rng
        self.window = source_of(scenario).window
        self.mode = problem_of(scenario, 0).mode
        self.average = random_weights(rng)
        self.rate = LEARNING_RATE
        if self.window and scenario.epochs:
            self.average = shipped_timeline_weights(self.mode)
            self.rate = LOG_LEARNING_RATE
        tensors = {k: torch.tensor(v) for k, v in self.average.items() if k != "knobs"}
        self.parameters = torch.nn.ParameterDict(tensors)
        self.optimiser = torch.optim.Adam(self.parameters.values(), self.rate, foreach=True)
        self.memory: deque[torch.Tensor] = deque(maxlen=MEMORY_ROUNDS)

    def export(self) -> tuple[dict[str, Any], Arrays]:
        model = {"kind": FORECAST, "timeline": bool(self.window), "additions": sorted(ADDITIONS)}
        return model, {name: array.copy() for name, array in self.average.items()}

    def state(self) -> Arrays:
        return self.average | torch_state(self.parameters, self.optimiser)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.average = {name: state[name].copy() for name in self.average}
        restore_torch(self.parameters, self.optimiser, state)

    def learn_round(self, progress: float, most_steps: int) -> int:
        problems = []
        steps = 0
        while steps < min(ROUND_STEPS, most_steps):
            problems.append(self.in_environment(self._problem, progress < FITTING))
            steps += _steps(problems[-1]) * (1 if progress < FITTING else 2)
        if progress < FITTING:
            self._remember(problems)
            self.optimiser.param_groups[0]["lr"] = self.rate * max(1 - progress / FITTING, 0.02)
            for _ in range(UPDATES * max(1, min(steps // ROUND_STEPS, 4))):
                self._update()
        else:
            self._tune(problems, (1 - progress) / (1 - FITTING))
        return steps

    def _problem(self, is_fitting: bool) -> Problem:
        seed = reserved_seed("training", int(self.rng.integers(2**63))) + int(
            self.rng.integers(2**63)
        )
        own = problem_of(self.scenario, seed)
        if not isinstance(own, Timeline):
            return own
        if self.varied and self.rng.random() < (0.75 if is_fitting else 0.5):
            return varied_timeline(own.setting, self.rng, LONGEST if is_fitting else 40)
        busy = np.flatnonzero(np.diff(own.first_request[own.history :])) + own.history
        if own.epochs > LONGEST:
            stop = int(self.rng.choice(busy)) + 1
            return cut_timeline(own, max(own.history, stop - LONGEST), stop)
        return own

    def _remember(self, problems: list[Problem]) -> None:
        """Keep a sample of rows: features, estimates, what came, and each horizon's weight."""
        multicast = self.mode == "multicast"
        for group in [[each] for each in problems] if self.window else [problems]:
            share = ROUND_ROWS / sum(_steps(each) * len(each.network.routers) for each in group)
            examples = [part for each in group for part in _examples(each, share, self.rng)]
            if not examples:
                continue
            features, estimates, flows, known = map(np.concatenate, zip(*examples, strict=True))
            # Popular contents need no exact forecast, and each law is to count alike.
            rate = estimates[:, MIDDLE + estimates.shape[1] // 2, None]
            rate = -np.expm1(-rate) if multicast else rate
            weights = 1 / np.sqrt(rate + rate.mean() + 1e-6)
            weights /= (weights * np.minimum(rate + rate.mean(), 1)).mean() + 1e-6
            rows = np.hstack((features, estimates, flows, weights * known), dtype=np.float32)
            self.memory.append(torch.from_numpy(rows))

    def _update(self) -> None:
        if not self.memory:
            return
        rounds = (self.memory[at] for at in self.rng.integers(len(self.memory), size=BATCH_ROUNDS))
        rows = torch.cat([each[self.rng.integers(len(each), size=BATCH_ROWS)] for each in rounds])
        features, estimates, flows, weights = rows.split(
            [FEATURES, ESTIMATES, len(HORIZONS), len(HORIZONS)], dim=1
        )
        seen = ForecastInputs(features, estimates, estimates)
        rates = forecast(dict(self.parameters), seen, False, torch)[0]
        if self.mode == "multicast":  # The likelihood of a request in an epoch, or else of a count.
            losses = (1 - flows) * rates - flows * torch.log(-torch.expm1(-rates))
        else:
            losses = rates - flows * torch.log(rates)
        self.optimiser.zero_grad()
        (weights * losses).mean().backward()
        torch.nn.utils.clip_grad_norm_(self.parameters.values(), 1.0, foreach=True)
        self.optimiser.step()
        for name, parameter in self.parameters.items():
            self.average[name] += AVERAGING * (parameter.detach().numpy() - self.average[name])

    def _tune(self, problems: list[Problem], left: float) -> None:
        knobs = self.average["knobs"]
        nudge = NUDGE * self.rng.choice([-1, 1], len(knobs))
        if not self.window:
            nudge[:2] = 0  # A single epoch has no time to pay a fetch back in.
        agents = (Forecasting(self.average | {"knobs": knobs + side * nudge}) for side in (1, -1))
        costs = np.log([[solve(each, agent).cost_j for each in problems] for agent in agents])
        slope = (costs[0] - costs[1]).mean() / (2 * NUDGE)
        step = np.clip(KNOB_RATE * slope, -LARGEST_KNOB_STEP, LARGEST_KNOB_STEP) * max(left, 0.1)
        knobs -= step * np.sign(nudge)


def _steps(problem: Problem) -> int:
    """About as many as the environment would take."""
    if isinstance(problem, Instance):
        return len(problem.forecast.contents)
    return problem.epochs * min(len(problem.contents), len(problem.time_s) // problem.epochs + 1)


def _examples(
    problem: Problem, share: float, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, ...]]:
    """For a ``share`` of the forecasts: what was seen, what came, and whether that is known."""
    if isinstance(problem, Timeline):
        first = max(-problem.history, -LONGEST)
        epochs = [problem.instance(epoch) for epoch in range(first, problem.epochs)]
        came = [(each.contents, each.flows_for(each.requests)) for each in epochs[1:]]
    else:
        epochs = [problem.forecast]
        came = [(problem.contents, problem.flows_for(problem.served_requests))]
    numbers = {name: number for number, name in enumerate(problem.contents)}
    later = [([numbers[name] for name in names], flows) for names, flows in came]
    memory = DecayedCounts(len(problem.network.routers))
    for number, epoch in enumerate(epochs[: len(later)]):
        memory.add(epoch)
        rows = np.flatnonzero(rng.random(len(memory.contents)) < share)
        if not len(rows):
            continue
        place = np.full(len(numbers), len(rows))
        place[[numbers[memory.contents[row]] for row in rows]] = range(len(rows))
        ahead = later[number : number + HORIZONS[-1]]
        flows = np.zeros((len(ahead), len(rows) + 1, len(problem.network.routers)))
        for target, (contents, counts) in zip(flows, ahead, strict=True):
            target[place[contents]] = counts
        means = np.stack([flows[:horizon, :-1].mean(axis=0) for horizon in HORIZONS], axis=-1)
        known = np.broadcast_to(np.array(HORIZONS) <= 2 * len(ahead), means.shape)
        parts = *memory.describe(rows)[:2], means, known
        yield tuple(part.reshape(-1, part.shape[-1]) for part in parts)
