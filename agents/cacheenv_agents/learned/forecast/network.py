"""The forecasting network. It mixes the memory's estimates, and scales the mixture.

So it is exact where requests are many, and learns how to pool routers, shrink rare counts and
follow a change. One function serves NumPy in play and PyTorch in training.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cacheenv_agents.learned.forecast.counts import ESTIMATES, FEATURES, ForecastInputs
from cacheenv_agents.learned.forecast.decision import HORIZONS, KNOBS

WIDTH = 64
SHAPES = {
    "first": (FEATURES, WIDTH),
    "first_bias": (WIDTH,),
    "second": (WIDTH, WIDTH),
    "second_bias": (WIDTH,),
    "out": (WIDTH, len(HORIZONS) * (ESTIMATES + 1)),
    "out_bias": (len(HORIZONS) * (ESTIMATES + 1),),
    "knobs": (len(KNOBS),),
}


def random_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """An untrained network, which takes the plain mean of the estimates."""
    scales = {"first": FEATURES**-0.5, "second": WIDTH**-0.5}
    return {
        name: rng.normal(0, scales.get(name, 0), shape).astype(np.float32)
        for name, shape in SHAPES.items()
    }


def forecast(
    weights: Mapping[str, Any], seen: ForecastInputs, multicast: bool, library: Any
) -> tuple[Any, Any]:
    """The mean flows of an epoch over each horizon, and the newest epoch's share in them."""
    shape = (*seen.features.shape[:-1], len(HORIZONS), ESTIMATES + 1)
    hidden = (seen.features.reshape(-1, FEATURES) @ weights["first"] + weights["first_bias"]).clip(
        0
    )
    hidden = (hidden @ weights["second"] + weights["second_bias"]).clip(0)
    factors = library.exp((hidden @ weights["out"] + weights["out_bias"]).clip(-20, 20)).reshape(
        shape
    )
    mixture = factors[..., :-1] / factors[..., :-1].sum(-1)[..., None]
    flows = (mixture * seen.estimates[..., None, :]).sum(-1) * factors[..., -1] + 1e-9
    gains = (mixture * seen.gains[..., None, :]).sum(-1)
    return -library.expm1(-flows) if multicast else flows, gains
