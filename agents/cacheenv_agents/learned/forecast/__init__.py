"""The learned policy for unknown demand: forecast the flows, then place contents for the forecast.

In each epoch of a timeline:

1. `counts` adds the last epoch's requests to exponentially decayed counts.
2. `features` derives 56 features and 15 estimates of the request rate from them, for each content
   at each router.
3. `network` reads the features, and mixes the estimates into a forecast of the flows.
4. `decision` makes an ordinary instance of the forecast, and solves it by Lagrangian relaxation.
5. Beyond 1,000 contents, those that are far from being worth a copy are forgotten.

A user may also train it for single instances whose own forecast may be wrong. That forecast is then
the only past epoch. The agent ``learned`` uses it for timelines only.
``cacheenv_train.training.forecast_learner`` trains the network and tunes the decision.
"""

from collections.abc import Mapping

import numpy as np

from cacheenv import Episode, InputError, Instance, Past
from cacheenv.engine import placement_of
from cacheenv.model.timeline import setting_of
from cacheenv_agents.base import Agent
from cacheenv_agents.learned.forecast.counts import DecayedCounts
from cacheenv_agents.learned.forecast.decision import (
    HORIZONS,
    MEDIUM_HORIZON,
    TUNING_ARRAY,
    ExpectedDemand,
    Tuning,
    payback_epochs,
    placement_for,
    worth_remembering,
)
from cacheenv_agents.learned.forecast.features import content_batches, forecast_inputs
from cacheenv_agents.learned.forecast.network import SHAPES, forecast

FORECAST = "forecast"  # The kind of model, as policy files name it.
Placement = dict[str, tuple[str, ...]]


class Forecasting(Agent):
    """Places contents for the flows that it forecasts, from a timeline's past or from an instance.

    Args:
        weights: The network's weights and the decision's `Tuning`, named and shaped as `SHAPES`.
        repair: Improve the placement of a small instance by a short local search.
    """

    _counted: tuple[Past, DecayedCounts] | None = None  # The last past seen, and its counts.
    _plan: tuple[Instance, Placement] | None = None  # The last instance seen, and its placement.

    def __init__(self, weights: Mapping[str, np.ndarray], repair: bool = True) -> None:
        if {name: array.shape for name, array in weights.items()} != SHAPES:
            raise InputError("its arrays are not those of a forecasting network.")
        self.weights = weights
        self.repair = repair

    def __getstate__(self) -> dict[str, object]:
        return {"weights": self.weights, "repair": self.repair}

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        setting = past.setting
        tuning = Tuning(*self.weights[TUNING_ARRAY])
        counts = self._counts_of(past)
        expected = self._expected_demand(counts, setting)
        if not expected.contents:
            return {}
        payback = payback_epochs(setting, expected, tuning)
        horizon = min(payback, past.epochs_left or np.inf)  # No copy pays back after the end.
        placement = placement_for(setting, expected, past.held, horizon, tuning, self.repair)
        counts.keep(worth_remembering(setting, expected, placement, payback, tuning))
        return placement

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        if self._plan is None or self._plan[0] is not episode.instance:
            self._plan = episode.instance, self._placement_for_instance(episode.instance)
        _, placement = self._plan
        return np.isin(episode.network.nodes, placement.get(episode.content, ()))

    def _counts_of(self, past: Past) -> DecayedCounts:
        """The counts of all past epochs. They are kept between calls, and brought up to date."""
        if self._counted is None or self._counted[0] is not past:
            self._counted = past, DecayedCounts(len(past.setting.network.routers))
        _, counts = self._counted
        for number in range(counts.epochs, past.epochs):
            counts.add(past.epoch(number))
        return counts

    def _placement_for_instance(self, instance: Instance) -> Placement:
        """The placement for the flows that the network expects, given an instance's forecast."""
        counts = DecayedCounts(len(instance.network.routers))
        counts.add(instance)
        setting = setting_of(instance)
        held = {} if instance.held is None else placement_of(instance, instance.held)
        expected = self._expected_demand(counts, setting)
        tuning = Tuning(*self.weights[TUNING_ARRAY])
        return placement_for(setting, expected, held, payback=1, tuning=tuning, repair=self.repair)

    def _expected_demand(self, counts: DecayedCounts, setting: Instance) -> ExpectedDemand:
        """The network's forecast for every remembered content."""
        batches = [
            forecast(self.weights, forecast_inputs(counts, rows), setting.mode == "multicast", np)
            for rows in content_batches(counts)
        ]
        if batches:
            flows, smoothing = map(np.concatenate, zip(*batches, strict=True))
            importance = np.sqrt(flows[..., MEDIUM_HORIZON]) + 1e-12
            mean_smoothing = (importance * smoothing[..., MEDIUM_HORIZON]).sum() / importance.sum()
        else:
            flows = np.zeros((0, 0, len(HORIZONS)))
            mean_smoothing = 1.0
        return ExpectedDemand(
            counts.contents,
            counts.size_bytes,
            counts.bandwidth_bps,
            flows.astype(float),
            float(mean_smoothing),
        )
