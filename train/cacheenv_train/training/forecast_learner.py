"""The recipe ``value`` where demand is unknown: it trains `cacheenv_agents.learned.forecast`.

First the network is fitted to the flows that really came, by weighted maximum likelihood. Then the
decision's four parameters (`Tuning`) are tuned on the true cost, by simultaneous perturbation
stochastic approximation (SPSA; Spall, 1992).
"""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from cacheenv import Instance, Scenario, Timeline
from cacheenv.model.additions import ADDITIONS
from cacheenv.model.timeline import cut_timeline
from cacheenv.scenarios.scenario import problem_of, source_of
from cacheenv_agents import solve
from cacheenv_agents.learned.forecast import FORECAST, Forecasting
from cacheenv_agents.learned.forecast.counts import DecayedCounts
from cacheenv_agents.learned.forecast.decision import HORIZONS, TUNING_ARRAY, Tuning
from cacheenv_agents.learned.forecast.features import (
    ESTIMATES,
    FEATURES,
    POOLED_ESTIMATE_12,
    ForecastInputs,
    forecast_inputs,
)
from cacheenv_agents.learned.forecast.network import forecast, random_weights
from cacheenv_agents.learned.pretrained import shipped_timeline_weights
from cacheenv_train.training.learner import Arrays, AveragingLearner, training_seed
from cacheenv_train.training.random_timelines import varied_timeline

FITTING_SHARE = 0.6  # Of the run's steps. Tuning gets the rest.
ROUND_STEPS = 3_000
MOST_EPOCHS = 150  # Of one timeline in a round.

# Fitting. A sample is the examples kept of one timeline, or of all of a round's instances.
SAMPLE_EXAMPLES = 6_000  # About so many.
REPLAY_SAMPLES = 400  # The size of the replay buffer.
UPDATES = 24  # For each ROUND_STEPS steps that a round took, up to MOST_UPDATES.
MOST_UPDATES = 4 * UPDATES
BATCH_SAMPLES = 16
BATCH_EXAMPLES = 64  # From each of those samples.
LEARNING_RATE = 4e-3
FINE_TUNING_RATE = 3e-4  # The learning rate on a user's log.
AVERAGING = 0.02
RANDOM_SHARE_IN_FITTING = 0.75  # Of the timelines, with ``varied``.

# Tuning.
PERTURBATION = 0.4
TUNING_RATE = 4.0
LARGEST_TUNING_STEP = 0.15
LAST_STEP_SHARE = 0.1  # The steps shrink to this share of their first size.
RANDOM_SHARE_IN_TUNING = 0.5
MOST_RANDOM_EPOCHS_IN_TUNING = 40
_PAYBACK_PARAMETERS = [Tuning._fields.index(name) for name in ("payback_scale", "payback_exponent")]

Problem = Instance | Timeline


class Examples(NamedTuple):
    """Training examples. Each row is one content at one router, after one epoch.

    Attributes:
        features, estimates: ``(rows, FEATURES)`` and ``(rows, ESTIMATES)``, the network's inputs.
        flows: ``(rows, HORIZONS)``, the mean flows per epoch that followed.
        observed: ``(rows, HORIZONS)``, whether at least half of the horizon was left to observe.
    """

    features: np.ndarray
    estimates: np.ndarray
    flows: np.ndarray
    observed: np.ndarray


class ForecastLearner(AveragingLearner):
    """Trains a forecasting policy on timelines, or on instances whose forecast is wrong.

    Args:
        scenario: What to train on. One log is too little to learn from alone, so a log's timeline
            only fine-tunes the pretrained policy.
        varied: Replace half of the timelines or more by random ones (domain randomisation).
        rng: The source of all of the learner's randomness.
    """

    def __init__(self, scenario: Scenario, varied: bool, rng: np.random.Generator) -> None:
        self.scenario = scenario
        self.varied = varied
        self.rng = rng
        self.on_timelines = bool(source_of(scenario).window)
        self.mode = problem_of(scenario, 0).mode
        self.replay: deque[torch.Tensor] = deque(maxlen=REPLAY_SAMPLES)
        weights = random_weights(rng)
        learning_rate = LEARNING_RATE
        if self.on_timelines and scenario.epochs:  # A log.
            weights = shipped_timeline_weights(self.mode)
            learning_rate = FINE_TUNING_RATE
        super().__init__(weights, learning_rate, AVERAGING, frozen={TUNING_ARRAY})

    def export(self) -> tuple[dict[str, Any], Arrays]:
        model = {"kind": FORECAST, "timeline": self.on_timelines, "additions": sorted(ADDITIONS)}
        return model, self.copy_of_average()

    def learn_round(self, progress: float, most_steps: int) -> int:
        is_fitting = progress < FITTING_SHARE
        plays = 1 if is_fitting else 2  # SPSA plays each problem twice.
        problems = []
        steps = 0
        while steps < min(ROUND_STEPS, most_steps):
            problems.append(self.in_environment(self._draw_problem, is_fitting))
            steps += _steps(problems[-1]) * plays
        if is_fitting:
            for group in [[each] for each in problems] if self.on_timelines else [problems]:
                self._store_sample(group)
            self.anneal(progress / FITTING_SHARE)
            updates = min(UPDATES * max(1, steps // ROUND_STEPS), MOST_UPDATES)
            for _ in range(updates if self.replay else 0):
                self.descend([self._loss()])
        else:
            self._tune(problems, share_left=(1 - progress) / (1 - FITTING_SHARE))
        return steps

    def _draw_problem(self, is_fitting: bool) -> Problem:
        """One of the scenario's instances or timelines, a part of a long one, or a random one."""
        own = problem_of(self.scenario, training_seed(self.rng))
        if not isinstance(own, Timeline):
            return own
        random_share = RANDOM_SHARE_IN_FITTING if is_fitting else RANDOM_SHARE_IN_TUNING
        if self.varied and self.rng.random() < random_share:
            most_epochs = MOST_EPOCHS if is_fitting else MOST_RANDOM_EPOCHS_IN_TUNING
            return varied_timeline(own.setting, self.rng, most_epochs)
        if own.epochs > MOST_EPOCHS:
            with_requests = np.flatnonzero(np.diff(own.first_request[own.history :])) + own.history
            stop = int(self.rng.choice(with_requests)) + 1
            return cut_timeline(own, max(own.history, stop - MOST_EPOCHS), stop)
        return own

    def _store_sample(self, problems: list[Problem]) -> None:
        """Add a sample of the problems' examples to the replay buffer.

        Its columns are the features, the estimates, the flows, and each horizon's loss weight.
        """
        share = SAMPLE_EXAMPLES / sum(_steps(each) * len(each.network.routers) for each in problems)
        parts = [part for each in problems for part in _examples(each, share, self.rng)]
        if not parts:
            return
        features, estimates, flows, observed = map(np.concatenate, zip(*parts, strict=True))
        rate = estimates[:, POOLED_ESTIMATE_12, None]
        if self.mode == "multicast":
            rate = -np.expm1(-rate)
        # A popular content gets its copy even if its forecast is inexact, so it weighs less.
        weights = 1 / np.sqrt(rate + rate.mean() + 1e-6)
        # All samples are to count alike, whatever their volume of requests.
        weights /= (weights * np.minimum(rate + rate.mean(), 1)).mean() + 1e-6
        rows = np.hstack((features, estimates, flows, weights * observed), dtype=np.float32)
        self.replay.append(torch.from_numpy(rows))

    def _loss(self) -> torch.Tensor:
        """The weighted negative log-likelihood of a random batch, if requests are Poisson."""
        samples = (
            self.replay[at] for at in self.rng.integers(len(self.replay), size=BATCH_SAMPLES)
        )
        rows = torch.cat(
            [each[self.rng.integers(len(each), size=BATCH_EXAMPLES)] for each in samples]
        )
        features, estimates, flows, weights = rows.split(
            [FEATURES, ESTIMATES, len(HORIZONS), len(HORIZONS)], dim=1
        )
        # The loss does not use the smoothing factors, so any array of their shape will do.
        inputs = ForecastInputs(features, estimates, smoothing=estimates)
        rates = forecast(dict(self.parameters), inputs, multicast=False, library=torch).flows
        if self.mode == "multicast":  # Only whether an epoch had a request is observed.
            losses = (1 - flows) * rates - flows * torch.log(-torch.expm1(-rates))
        else:
            losses = rates - flows * torch.log(rates)
        return (weights * losses).mean()

    def _tune(self, problems: list[Problem], share_left: float) -> None:
        """Take one step of SPSA on the problems' mean log cost.

        Args:
            problems: They are played twice, with all parameters perturbed in opposite directions.
            share_left: The share of the tuning that is still to do, which scales the step.
        """
        tuning = self.average[TUNING_ARRAY]
        perturbation = PERTURBATION * self.rng.choice([-1, 1], len(tuning))
        if not self.on_timelines:
            perturbation[_PAYBACK_PARAMETERS] = 0  # An instance's payback horizon is always 1.

        def log_costs(perturbed: np.ndarray) -> np.ndarray:
            agent = Forecasting(self.average | {TUNING_ARRAY: perturbed})
            return np.log([solve(each, agent).cost_j for each in problems])

        difference = log_costs(tuning + perturbation) - log_costs(tuning - perturbation)
        slope = difference.mean() / (2 * PERTURBATION)
        step = np.clip(TUNING_RATE * slope, -LARGEST_TUNING_STEP, LARGEST_TUNING_STEP)
        tuning -= step * max(share_left, LAST_STEP_SHARE) * np.sign(perturbation)


def _steps(problem: Problem) -> int:
    """About how many steps the environment would take to play a problem."""
    if isinstance(problem, Instance):
        return len(problem.forecast.contents)
    return problem.epochs * min(len(problem.contents), len(problem.time_s) // problem.epochs + 1)


def _examples(problem: Problem, share: float, rng: np.random.Generator) -> Iterator[Examples]:
    """After each epoch, the examples of a random ``share`` of the remembered contents.

    An instance has one such epoch: its forecast, which is followed by its actual demand.
    """
    if isinstance(problem, Timeline):
        first = max(-problem.history, -MOST_EPOCHS)
        epochs = [problem.instance(epoch) for epoch in range(first, problem.epochs)]
        following = [(each.contents, each.flows_for(each.requests)) for each in epochs[1:]]
    else:
        epochs = [problem.forecast]
        following = [(problem.contents, problem.flows_for(problem.served_requests))]
    numbers = {name: number for number, name in enumerate(problem.contents)}
    outcomes = [([numbers[name] for name in names], flows) for names, flows in following]
    routers = len(problem.network.routers)
    counts = DecayedCounts(routers)
    for number, epoch in enumerate(epochs[: len(outcomes)]):
        counts.add(epoch)
        sampled = np.flatnonzero(rng.random(len(counts.contents)) < share)
        if not len(sampled):
            continue
        # Contents that were not sampled share one spare last row, which is dropped.
        row_of_content = np.full(len(numbers), len(sampled))
        row_of_content[[numbers[counts.contents[row]] for row in sampled]] = range(len(sampled))
        ahead = outcomes[number : number + max(HORIZONS)]
        flows = np.zeros((len(ahead), len(sampled) + 1, routers))
        for target, (contents, actual) in zip(flows, ahead, strict=True):
            target[row_of_content[contents]] = actual
        means = np.stack([flows[:horizon, :-1].mean(axis=0) for horizon in HORIZONS], axis=-1)
        observed = np.broadcast_to(np.array(HORIZONS) <= 2 * len(ahead), means.shape)
        inputs = forecast_inputs(counts, sampled)
        parts = inputs.features, inputs.estimates, means, observed
        yield Examples(*(part.reshape(-1, part.shape[-1]) for part in parts))
