"""The forecasting network: a multilayer perceptron that mixes the estimates of a request rate.

From the features of one content at one router, two ReLU layers give 16 outputs for each horizon,
which is the next 1, 4 or 16 epochs::

    rate = exp(the last output) × Σ softmax(the first 15 outputs)ᵢ × estimateᵢ

The estimates carry the scale, so the forecast holds at any volume of requests. The network learns
only when to trust a short half-life, to pool the routers, or to shrink a rare count to the mean.

Unlike the package's three other networks (see `cacheenv_agents.learned`), it predicts demand. It
sees no placement, storage or link, and rates no action.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cacheenv_agents.learned.forecast.decision import HORIZONS, TUNING_ARRAY, Tuning
from cacheenv_agents.learned.forecast.features import ESTIMATES, FEATURES, ForecastInputs

WIDTH = 64
_OUTPUTS = ESTIMATES + 1  # For each horizon.
_LARGEST_OUTPUT = 20  # Keeps exp from overflowing.
SHAPES = {
    "first": (FEATURES, WIDTH),
    "first_bias": (WIDTH,),
    "second": (WIDTH, WIDTH),
    "second_bias": (WIDTH,),
    "out": (WIDTH, len(HORIZONS) * _OUTPUTS),
    "out_bias": (len(HORIZONS) * _OUTPUTS,),
    TUNING_ARRAY: (len(Tuning._fields),),
}


class FlowForecast(NamedTuple):
    """The network's outputs, each ``(contents, routers, HORIZONS)``.

    Attributes:
        flows: The expected flows per epoch, on average over the horizon's epochs.
        smoothing: The estimates' smoothing factors, mixed as the estimates were. It is near 1 if
            the forecast follows the newest epoch, and near 0 if it is a long average.
    """

    flows: Any
    smoothing: Any


def random_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """An untrained network's weights. Its last layer is 0, so it takes the estimates' mean."""
    scales = {"first": FEATURES**-0.5, "second": WIDTH**-0.5}
    return {
        name: rng.normal(0, scales.get(name, 0), shape).astype(np.float32)
        for name, shape in SHAPES.items()
    }


def forecast(
    weights: Mapping[str, Any], inputs: ForecastInputs, multicast: bool, library: Any
) -> FlowForecast:
    """The network's forward pass.

    Args:
        weights: Its weights, named and shaped as `SHAPES`.
        inputs: Its inputs. Their leading axes may be any, and the result has the same.
        multicast: Whether a router's requests for a content share one flow. The expected flows are
            then the Poisson probability of any request, 1 − exp(−rate), and otherwise the rate.
        library: The module ``numpy`` when planning, or ``torch`` in training, to suit the arrays.
    """
    features = inputs.features.reshape(-1, FEATURES)
    hidden = (features @ weights["first"] + weights["first_bias"]).clip(0)
    hidden = (hidden @ weights["second"] + weights["second_bias"]).clip(0)
    outputs = (hidden @ weights["out"] + weights["out_bias"]).clip(
        -_LARGEST_OUTPUT, _LARGEST_OUTPUT
    )
    positive = library.exp(outputs).reshape((*inputs.features.shape[:-1], len(HORIZONS), _OUTPUTS))
    mixture = positive[..., :ESTIMATES] / positive[..., :ESTIMATES].sum(-1)[..., None]
    scale = positive[..., ESTIMATES]
    rates = (mixture * inputs.estimates[..., None, :]).sum(-1) * scale + 1e-9
    return FlowForecast(
        flows=-library.expm1(-rates) if multicast else rates,
        smoothing=(mixture * inputs.smoothing[..., None, :]).sum(-1),
    )
