"""From a content's rate of requests to the flows that a copy made now can expect to serve.

A copy is judged again at its content's next flow. So what counts first is the *wait* until that
flow, or until an idle copy would be given up. A copy that costs something to set up may also count
on some *later* flows, for as long as the reasons for the present rate can be expected to last. The
two together are the content's *horizon*.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.reactive.caches import Caches
from cacheenv_agents.reactive.adaptive.intensity import SCALES, Intensity, rates_of

STEPS = 2 * SCALES + 2  # The wait is integrated over times that double.
_SURE = 0.03  # The wait ends once the chance of no flow so far is below this.
_TRUST = 0.03  # Later flows are counted for this share of each term's time constant.

SUMMARY = np.dtype(
    [
        ("seconds", np.float64),  # The horizon's length.
        ("later_requests", np.float64),
        ("least_rate", np.float64),  # The flows a second that just pay for a typical copy.
        # For each term of the rate: its requests a second at all routers, and at the open ones.
        ("total", np.float64, SCALES),
        ("open", np.float64, SCALES),
        # And how long it acts: in the wait during this epoch, in the wait after it, and later.
        ("soon_s", np.float64, SCALES),
        ("after_s", np.float64, SCALES),
        ("later_s", np.float64, SCALES),
        ("survival", np.float64, STEPS),  # Each step's mean chance that no flow has come yet.
    ]
)


class Horizon(NamedTuple):
    """What is expected of one content.

    Attributes:
        summary: ``(1,)`` of SUMMARY.
        rates: ``(routers, SCALES)``, the requests a second now.
        flow_rates: ``(routers,)``, the flows a second now.
        flows: ``(routers,)``, the flows within the horizon.
        is_open: ``(routers,)``, whether a request in this epoch would be a flow.
        step_s: ``(STEPS,)``, when each step of the integration ends.
        decay, integral: ``(STEPS, SCALES)``: the share of a rate that is left then, and that
            share's integral over the step.
    """

    summary: np.ndarray
    rates: np.ndarray
    flow_rates: np.ndarray
    flows: np.ndarray
    is_open: np.ndarray
    step_s: np.ndarray
    decay: np.ndarray
    integral: np.ndarray


def new_horizon(model: Intensity) -> Horizon:
    """Room for a horizon. `tabulate` must be called before it is used."""
    routers = len(model.router_shares)
    return Horizon(
        summary=np.zeros(1, SUMMARY),
        rates=np.zeros((routers, SCALES)),
        flow_rates=np.zeros(routers),
        flows=np.zeros(routers),
        is_open=np.ones(routers, bool),
        step_s=model.scale_s[0] * 2.0 ** np.arange(STEPS),
        decay=np.zeros((STEPS, SCALES)),
        integral=np.zeros((STEPS, SCALES)),
    )


@inner_kernel
def tabulate(horizon: Horizon, model: Intensity) -> None:
    """Work out how rates decay over the steps, after the model's ``memory_s`` has changed."""
    for scale in range(SCALES):
        before = 1.0
        left = np.exp(-horizon.step_s[0] / model.memory_s[scale])
        for step in range(STEPS):
            horizon.decay[step, scale] = left
            horizon.integral[step, scale] = (before - left) * model.memory_s[scale]
            before = left
            left = left * left if left > 1e-12 else 0.0


@inlined_kernel
def look_ahead(
    horizon: Horizon, model: Intensity, caches: Caches, content: int, counts_later: bool
) -> None:
    """Fill in the horizon of a content.

    Args:
        horizon, model, caches, content: Where to write, and what about.
        counts_later: If False, the horizon is the wait alone.
    """
    summary = horizon.summary[0]
    rates = horizon.rates
    rates_of(model, caches, content, rates)
    _sum_rates(horizon, caches, content)
    epoch_s = caches.log.epoch_s
    epoch_left_s = (caches.clock[0]["epoch"] + 1) * epoch_s - caches.clock[0]["now_s"]
    wait_s, chance = _best_wait(horizon, epoch_left_s)

    later_share = _TRUST * chance / wait_s if counts_later and wait_s else 0.0
    first_requests = later_requests = 0.0
    for scale in range(SCALES):
        acts_s = summary["soon_s"][scale] + summary["after_s"][scale]
        summary["later_s"][scale] = later_share * acts_s * model.memory_s[scale]
        first_requests += summary["total"][scale] * acts_s
        later_requests += summary["total"][scale] * summary["later_s"][scale]
    later_s = wait_s * later_requests / first_requests if wait_s else 0.0
    summary["seconds"] = wait_s + later_s
    summary["later_requests"] = later_requests

    for router in range(unsigned(len(rates))):
        soon = after = later = 0.0
        for scale in range(SCALES):
            soon += rates[router, scale] * summary["soon_s"][scale]
            after += rates[router, scale] * summary["after_s"][scale]
            later += rates[router, scale] * summary["later_s"][scale]
        if caches.log.multicast and later:  # At most one flow an epoch.
            later = -np.expm1(-later * epoch_s / later_s) * later_s / epoch_s
        horizon.flows[router] = soon * horizon.is_open[router] + after + later


@inlined_kernel
def _sum_rates(horizon: Horizon, caches: Caches, content: int) -> None:
    """Add the rates up by router and by term. In multicast, a flow closes its router's epoch."""
    if caches.log.multicast:
        horizon.is_open[:] = True
        record = caches.log.contents[content]
        for demand in caches.demands[record["first_demand"] : record["stop_demand"]]:
            if demand["flows"] and demand["epoch"] == caches.clock[0]["epoch"]:
                horizon.is_open[demand["router"]] = False
    summary = horizon.summary[0]
    for scale in range(SCALES):
        summary["total"][scale] = summary["open"][scale] = 0.0
    for router in range(unsigned(len(horizon.rates))):
        is_open = 1.0 if horizon.is_open[router] else 0.0
        at_router = 0.0
        for scale in range(SCALES):
            rate = horizon.rates[router, scale]
            summary["total"][scale] += rate
            summary["open"][scale] += rate * is_open
            at_router += rate
        horizon.flow_rates[router] = at_router * is_open


@inlined_kernel
def _best_wait(horizon: Horizon, epoch_left_s: float) -> tuple[float, float]:
    """Find how long it pays to wait for the next flow, and set ``soon_s`` and ``after_s``.

    Returns:
        The expected time of that wait, and the chance that it ends with a flow.
    """
    summary = horizon.summary[0]
    least_rate = summary["least_rate"]
    survival = 1.0
    waited_s = best_gain = best_s = best_chance = 0.0
    steps = 0
    for step in range(STEPS):
        length_s = horizon.step_s[max(step - 1, 0)]
        requests = open_requests = 0.0
        for scale in range(SCALES):
            requests += summary["total"][scale] * horizon.integral[step, scale]
            open_requests += summary["open"][scale] * horizon.integral[step, scale]
        if requests <= least_rate * length_s or survival < _SURE:
            break
        in_epoch = _share_before(horizon, step, epoch_left_s)
        flows = in_epoch * open_requests + (1 - in_epoch) * requests + 1e-12
        comes = -np.expm1(-flows)
        summary["survival"][step] = survival * comes / flows
        waited_s += summary["survival"][step] * length_s
        survival *= 1 - comes
        if 1 - survival - least_rate * waited_s > best_gain:
            best_gain = 1 - survival - least_rate * waited_s
            steps = step + 1
            best_s = waited_s
            best_chance = 1 - survival
    for scale in range(SCALES):
        summary["soon_s"][scale] = summary["after_s"][scale] = 0.0
    for step in range(steps):
        in_epoch = _share_before(horizon, step, epoch_left_s)
        for scale in range(SCALES):
            acts_s = summary["survival"][step] * horizon.integral[step, scale]
            summary["soon_s"][scale] += acts_s * in_epoch
            summary["after_s"][scale] += acts_s * (1 - in_epoch)
    return best_s, best_chance


@inlined_kernel
def _share_before(horizon: Horizon, step: int, seconds: float) -> float:
    """The share of a step that lies within that many seconds from now."""
    length_s = horizon.step_s[max(step - 1, 0)]
    return min(max(1 - (horizon.step_s[step] - seconds) / length_s, 0.0), 1.0)
