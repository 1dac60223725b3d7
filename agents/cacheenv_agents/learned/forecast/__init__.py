"""The learned policy for demand that is not known: a forecast, and prices on what it expects."""

from collections.abc import Mapping

import numpy as np

from cacheenv import Episode, InputError, Instance, Past
from cacheenv.engine import placement_of
from cacheenv.model.timeline import setting_of
from cacheenv_agents.base import Agent
from cacheenv_agents.learned.forecast.counts import DecayedCounts
from cacheenv_agents.learned.forecast.decision import (
    HORIZONS,
    Expected,
    payback_epochs,
    placement_for,
    worth_remembering,
)
from cacheenv_agents.learned.forecast.network import SHAPES, forecast

FORECAST = "forecast"  # The kind of model, as policy files name it.
Placement = dict[str, tuple[str, ...]]


class Forecasting(Agent):
    """Plays a timeline from its past, or hedges an instance whose forecast may be wrong."""

    _memory: tuple[Past, DecayedCounts] | None = None
    _plan: tuple[Instance, Placement] | None = None

    def __init__(self, weights: Mapping[str, np.ndarray], repair: bool = True) -> None:
        if {name: array.shape for name, array in weights.items()} != SHAPES:
            raise InputError("its arrays are not those of a forecasting network.")
        self.weights = weights
        self.repair = repair

    def __getstate__(self) -> dict[str, object]:
        return {"weights": self.weights, "repair": self.repair}

    def plan_epoch(self, past: Past, rng: np.random.Generator) -> Placement:
        if self._memory is None or self._memory[0] is not past:
            self._memory = past, DecayedCounts(len(past.setting.network.routers))
        memory = self._memory[1]
        setting = past.setting
        knobs = self.weights["knobs"]
        for number in range(memory.epochs, past.epochs):
            memory.add(past.epoch(number))
        expected, gain = self._expected(memory, setting)
        if not expected.contents:
            return {}
        payback = payback_epochs(setting, expected, gain, knobs)
        epochs = min(payback, past.epochs_left or np.inf)
        placement = placement_for(setting, expected, past.held, epochs, knobs, self.repair)
        memory.keep(worth_remembering(setting, expected, placement, payback, knobs))
        return placement

    def act(self, episode: Episode, rng: np.random.Generator) -> np.ndarray:
        instance = episode.instance
        nodes = episode.network.nodes
        if self._plan is None or self._plan[0] is not instance:
            memory = DecayedCounts(len(instance.network.routers))
            setting = setting_of(instance)
            memory.add(instance)
            held = {} if instance.held is None else placement_of(instance, instance.held)
            expected = self._expected(memory, setting)[0]
            knobs = self.weights["knobs"]
            self._plan = instance, placement_for(setting, expected, held, 1, knobs, self.repair)
        return np.isin(nodes, self._plan[1].get(episode.content, ()))

    def _expected(self, memory: DecayedCounts, setting: Instance) -> tuple[Expected, float]:
        """The forecast, and the mean share that the newest epoch has in it."""
        parts = [
            forecast(self.weights, memory.describe(rows), setting.mode == "multicast", np)
            for rows in memory.pieces()
        ]
        if not parts:
            return Expected([], memory.amounts, np.zeros((0, 0, len(HORIZONS)))), 1.0
        flows, gains = map(np.concatenate, zip(*parts, strict=True))
        weights = np.sqrt(flows[..., 1]) + 1e-12
        gain = float((weights * gains[..., 1]).sum() / weights.sum())
        return Expected(memory.contents, memory.amounts, flows.astype(float)), gain
