"""The rate of requests for each content at each router: a Hawkes process, fitted as the log goes.

Each request raises its content's rate by a sum of exponentially decaying terms (Hawkes, 1971), with
time constants from a thousandth of an epoch to thousands of epochs. Each time constant has two
weights: one for further requests at the same router, and one for requests at any router, in
proportion to the routers' traffic. A weight is thus the number of requests that one request is
expected to bring about.

Contents are put into *classes* by the bursts of requests that they have had, and by the requests in
a burst. Each class has its own weights, which are fitted to its latest requests by
expectation-maximisation (EM; Veen and Schoenberg, 2008). A class is split into *groups* by size,
whose weights are shrunk toward the class's.
"""

from typing import Any, NamedTuple

import numpy as np

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, unsigned
from cacheenv.kernels.reactive.caches import Caches
from cacheenv.kernels.reactive.requests import RequestLog

SCALES = 12  # The time constants. Each is four times the one before.
_SHORTEST_SCALE = 4.0**-5  # In epochs.
MOST_OVERDUE = 10.0  # An idle content's rate is at most that of so many requests in its idle time.
_SAME_ROUTER = 0  # Where each kind of weight begins among a class's weights.
_ANY_ROUTER = SCALES
_WEIGHTS = 2 * SCALES

_BURST_GAP = 0.3  # In epochs. A request after a pause well above this begins a new burst.
_BURST_COUNTS = 8  # Classes for 1, 2 to 3, 4 to 7, ... bursts.
_BURST_LENGTHS = 3  # Times classes for up to 3, up to 9, and more requests a burst.
_CLASSES = _BURST_COUNTS * _BURST_LENGTHS
_SIZES = 17  # The groups of a class. Each spans a factor of 8.

# Each weight has a gamma prior, which is worth as much as one request's exposure.
_PRIOR_WEIGHT = 0.01
_PRIOR_LASTING_WEIGHT = 0.1  # For requests at any router, and time constants above an epoch.
_SHRINKAGE = 5.0  # The requests' worth of exposure that a group takes from its class.
_WINDOW = 2048  # The requests that a class is fitted to, and that a group remembers.
_MOST_EM_STEPS = 20  # In one fit.
_FEW_REQUESTS = 32  # A class with fewer takes an EM step in every fit, since its exposure grows.
_NEGLIGIBLE = 1e-12  # Smaller numbers are set to 0, before they slow the processor down.

CONTENT_COUNTS = np.dtype(
    [
        ("counts", np.float32, SCALES),  # The decayed counts of its requests, as of the last.
        ("last_s", np.float64),
        ("bursts", np.float32),  # 0 before its first request.
        ("group", np.int32),
    ]
)
CLASS = np.dtype(
    [
        ("requests", np.int64),  # All that it has seen.
        ("fitted", np.int64),  # How many of those it had seen at its last EM step.
        ("exposure", np.float64, SCALES),  # Over its window.
        ("new_exposure", np.float64, SCALES),  # Since its last request.
        ("weights", np.float32, _WEIGHTS),
    ]
)
EXAMPLE = np.dtype(
    [
        ("terms", np.float32, _WEIGHTS),  # A request's rate is in proportion to terms · weights.
        ("exposure", np.float32, SCALES),  # Its class's, since the request before.
    ]
)
GROUP = np.dtype(
    [
        ("counts", np.float64, SCALES),  # The sum of its contents' decayed counts, as of last_s.
        ("last_s", np.float64),
        ("is_used", np.int64),
        ("new_requests", np.int64),  # Since the last fit.
        ("requests", np.float64, _WEIGHTS),  # Those that are put down to each weight.
        ("expected", np.float64, _WEIGHTS),  # Those that its class's weights predicted.
        ("weights", np.float64, _WEIGHTS),
    ]
)


class Intensity(NamedTuple):
    """The model. An *exposure* is the number of requests that a weight of 1 would have predicted.

    Attributes:
        contents, classes, groups: Records of CONTENT_COUNTS, CLASS and GROUP.
        examples: ``(classes, window)`` of EXAMPLE, each class's latest requests in a ring.
        demand_counts: ``(demands, SCALES)``, as of the last request for the demand's content.
        scale_s: ``(SCALES,)``, the time constants.
        memory_s: ``(SCALES,)``, the time that a count spans, which is less while the log is young.
        router_requests, router_shares: ``(routers,)``, the traffic so far.
        prior: ``(weights,)``, their prior means.
        decay, work, gradient: Room, of ``(SCALES,)``, ``(2, SCALES)`` and ``(weights,)``.
    """

    contents: np.ndarray
    classes: np.ndarray
    groups: np.ndarray
    examples: np.ndarray
    demand_counts: np.ndarray
    scale_s: np.ndarray
    memory_s: np.ndarray
    router_requests: np.ndarray
    router_shares: np.ndarray
    prior: np.ndarray
    decay: np.ndarray
    work: np.ndarray
    gradient: np.ndarray


def new_intensity(log: RequestLog, routers: int) -> Intensity:
    """The model before any request."""
    scale_epochs = _SHORTEST_SCALE * 4.0 ** np.arange(SCALES)
    prior = np.full(_WEIGHTS, _PRIOR_WEIGHT, np.float32)
    prior[_ANY_ROUTER:][scale_epochs > 1] = _PRIOR_LASTING_WEIGHT
    classes = np.zeros(_CLASSES, CLASS)
    classes["weights"] = prior
    return Intensity(
        contents=np.zeros(len(log.contents), CONTENT_COUNTS),
        classes=classes,
        groups=np.zeros(_CLASSES * _SIZES, GROUP),
        examples=np.zeros((_CLASSES, _WINDOW), EXAMPLE),
        demand_counts=np.zeros((log.contents["stop_demand"][-1], SCALES), np.float32),
        scale_s=log.epoch_s * scale_epochs,
        memory_s=np.full(SCALES, log.epoch_s * _SHORTEST_SCALE),
        router_requests=np.ones(routers),
        router_shares=np.full(routers, 1 / routers),
        prior=prior,
        decay=np.zeros(SCALES),
        work=np.zeros((2, SCALES)),
        gradient=np.zeros(_WEIGHTS, np.float32),
    )


@inlined_kernel
def observe(model: Intensity, caches: Caches) -> None:
    """Learn from the request in hand, count it, and move its content to its new group."""
    log = caches.log
    request = caches.clock[0]["request"]
    now_s = caches.clock[0]["now_s"]
    content = log.contents[log.content[request]]
    state = model.contents[log.content[request]]
    counts = state["counts"]
    own = model.demand_counts[log.demand[request]]
    model.router_requests[log.router[request]] += 1
    if state["bursts"]:
        _expose(model, state["group"], now_s)
        _set_decay(model, now_s - state["last_s"])
        for demand in range(unsigned(content["first_demand"]), unsigned(content["stop_demand"])):
            for scale in range(SCALES):
                count = model.demand_counts[demand, scale] * model.decay[scale]
                model.demand_counts[demand, scale] = count if count > _NEGLIGIBLE else 0.0
        in_group = model.groups[state["group"]]["counts"]
        for scale in range(SCALES):
            counts[scale] *= model.decay[scale]
            in_group[scale] = max(in_group[scale] - counts[scale], 0.0)
        _add_example(model, state, own, model.router_shares[log.router[request]])
        state["bursts"] -= np.expm1((state["last_s"] - now_s) / (_BURST_GAP * log.epoch_s))
    else:
        state["bursts"] = 1
    state["last_s"] = now_s
    for scale in range(SCALES):
        counts[scale] += 1
        own[scale] += 1
    state["group"] = _group_of(state, content["size"])
    _expose(model, state["group"], now_s)
    group = model.groups[state["group"]]
    if not group["is_used"]:
        group["is_used"] = 1
        _shrink(group, model.classes[state["group"] // _SIZES])
    for scale in range(SCALES):
        group["counts"][scale] += counts[scale]


@inlined_kernel
def rates_of(model: Intensity, caches: Caches, content: int, rates: np.ndarray) -> None:
    """Fill the ``(routers, SCALES)`` ``rates`` with a content's requests a second, as of now."""
    state = model.contents[content]
    weights = model.groups[state["group"]]["weights"]
    idle_s = caches.clock[0]["now_s"] - state["last_s"]
    _set_decay(model, idle_s)
    per_own_count = model.work[0]
    anywhere = model.work[1]
    for scale in range(SCALES):
        per_s = model.decay[scale] / model.memory_s[scale]
        per_own_count[scale] = per_s * weights[_SAME_ROUTER + scale]
        anywhere[scale] = per_s * weights[_ANY_ROUTER + scale] * state["counts"][scale]
    for router in range(unsigned(len(rates))):
        for scale in range(SCALES):
            rates[router, scale] = anywhere[scale] * model.router_shares[router]
    record = caches.log.contents[content]
    for demand in range(unsigned(record["first_demand"]), unsigned(record["stop_demand"])):
        if caches.demands[demand]["flows"]:
            router = unsigned(caches.demands[demand]["router"])
            for scale in range(SCALES):
                rates[router, scale] += per_own_count[scale] * model.demand_counts[demand, scale]
    if idle_s:
        overdue = 0.0
        for rate in rates.flat:
            overdue += rate * idle_s
        if overdue > MOST_OVERDUE:
            for at in range(rates.size):
                rates.flat[at] *= MOST_OVERDUE / overdue


@inner_kernel
def fit(model: Intensity, now_s: float, elapsed_s: float) -> None:
    """Fit the weights to the requests so far, ``elapsed_s`` after the first of them."""
    for scale in range(SCALES):
        scale_s = model.scale_s[scale]
        model.memory_s[scale] = max(-scale_s * np.expm1(-elapsed_s / scale_s), model.scale_s[0])
    for number in range(len(model.groups)):
        if model.groups[number]["is_used"]:
            _expose(model, number, now_s)
    for number in range(_CLASSES):
        record = model.classes[number]
        requests_per_step = min(2 + record["requests"] / 100, _WINDOW / 4)
        steps = int((record["requests"] - record["fitted"]) / requests_per_step)
        if steps:
            record["fitted"] = record["requests"]
        for _ in range(min(max(steps, 0 < record["requests"] < _FEW_REQUESTS), _MOST_EM_STEPS)):
            _em_step(model, number)
    for number in range(len(model.groups)):
        if model.groups[number]["is_used"]:
            _shrink(model.groups[number], model.classes[number // _SIZES])
    total = 0.0
    for requests in model.router_requests:
        total += requests
    for router in range(len(model.router_shares)):
        model.router_shares[router] = model.router_requests[router] / total


@inlined_kernel
def _group_of(state: Any, size: int) -> int:
    """The group of a content, given its record of CONTENT_COUNTS."""
    by_count = min(int(np.log2(state["bursts"] + 0.3)), _BURST_COUNTS - 1)
    length = state["counts"][SCALES - 1] / state["bursts"]
    by_length = (length > 3) + (length > 9)
    return (by_count * _BURST_LENGTHS + by_length) * _SIZES + int(np.log2(size) / 3)


@inlined_kernel
def _add_example(model: Intensity, state: Any, own: np.ndarray, router_share: float) -> None:
    """Put a request into its class's window, and share it out among its group's weights.

    Args:
        model: The model.
        state, own: The content's record and its counts at the router, just before the request.
        router_share: That router's share of the traffic.
    """
    group = model.groups[state["group"]]
    record = model.classes[state["group"] // _SIZES]
    example = model.examples[state["group"] // _SIZES, record["requests"] % _WINDOW]
    record["requests"] += 1
    group["new_requests"] += 1
    terms = example["terms"]
    counts = state["counts"]
    mean_rate = max(counts[SCALES - 1], _NEGLIGIBLE) / model.memory_s[SCALES - 1]
    for scale in range(SCALES):
        per_count = 1 / (model.memory_s[scale] * mean_rate)  # So that the terms are near 1.
        terms[_SAME_ROUTER + scale] = own[scale] * per_count + _NEGLIGIBLE
        terms[_ANY_ROUTER + scale] = counts[scale] * router_share * per_count + _NEGLIGIBLE
        exposure = np.float32(record["new_exposure"][scale])
        record["exposure"][scale] += np.float64(exposure) - example["exposure"][scale]
        example["exposure"][scale] = exposure
        record["new_exposure"][scale] = 0.0
    rate = 0.0
    for weight in range(_WEIGHTS):
        rate += terms[weight] * group["weights"][weight]
    per_rate = 1 / rate
    for weight in range(_WEIGHTS):
        group["requests"][weight] += terms[weight] * group["weights"][weight] * per_rate


@inlined_kernel
def _em_step(model: Intensity, number: int) -> None:
    """Share a class's requests out among its weights, and set each to its share per exposure."""
    record = model.classes[number]
    weights = record["weights"]
    gradient = model.gradient
    gradient[:] = 0
    for example in model.examples[number, : record["requests"]]:
        terms = example["terms"]
        first = second = third = fourth = np.float32(0)  # Four sums, which run side by side.
        for weight in range(0, _WEIGHTS, 4):
            first += weights[weight] * terms[weight]
            second += weights[weight + 1] * terms[weight + 1]
            third += weights[weight + 2] * terms[weight + 2]
            fourth += weights[weight + 3] * terms[weight + 3]
        per_rate = np.float32(1) / (first + second + third + fourth)
        for weight in range(_WEIGHTS):
            gradient[weight] += terms[weight] * per_rate
    for weight in range(_WEIGHTS):
        scale = weight % SCALES
        exposure = max(record["exposure"][scale], 0.0) + record["new_exposure"][scale]
        requests = weights[weight] * gradient[weight]
        weights[weight] = (requests + model.prior[weight]) / (exposure + 1)


@inlined_kernel
def _shrink(group: Any, its_class: Any) -> None:
    """Set a group's weights to its class's, times its shrunk ratio of seen to expected requests."""
    kept = np.exp(-group["new_requests"] / _WINDOW)
    group["new_requests"] = 0
    for weight in range(_WEIGHTS):
        group["requests"][weight] *= kept
        group["expected"][weight] *= kept
        prior = _SHRINKAGE * its_class["weights"][weight]
        ratio = (group["requests"][weight] + prior) / (group["expected"][weight] + prior)
        group["weights"][weight] = its_class["weights"][weight] * ratio


@inlined_kernel
def _expose(model: Intensity, number: int, now_s: float) -> None:
    """Bring a group's counts and exposure up to now. A count's integral is what it loses."""
    group = model.groups[number]
    if now_s == group["last_s"]:
        return
    _set_decay(model, now_s - group["last_s"])
    group["last_s"] = now_s
    its_class = model.classes[number // _SIZES]
    for scale in range(SCALES):
        count = group["counts"][scale]
        left = count * model.decay[scale]
        exposure = (count - left) * model.scale_s[scale] / model.memory_s[scale]
        its_class["new_exposure"][scale] += exposure
        for weight in (_SAME_ROUTER + scale, _ANY_ROUTER + scale):
            group["expected"][weight] += exposure * its_class["weights"][weight]
        group["counts"][scale] = left if left > _NEGLIGIBLE else 0.0


@inlined_kernel
def _set_decay(model: Intensity, seconds: float) -> None:
    """Set ``decay`` to what is left of each count after some time.

    Each factor is the fourth power of the next, so one exponential gives them all.
    """
    factor = np.exp(-seconds / model.scale_s[SCALES - 1])
    for scale in range(SCALES - 1, -1, -1):
        factor = factor if factor > _NEGLIGIBLE else 0.0
        model.decay[scale] = factor
        factor *= factor
        factor *= factor
