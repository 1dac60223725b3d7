"""How to share a budget of storage among the nodes.

With one limit on the total in place of one for each node, storage has a single Lagrange multiplier,
which acts as a higher α. So the caches are made unlimited, and α is raised by bisection until what
they hold fits the budget. What each node then holds is a proposal, and playing decides among those.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from cacheenv import Network, Timeline
from cacheenv.model.network import NO_LIMIT
from cacheenv_train.advice.trials import NOTICEABLE, Change, Trials, site_weights

_STEPS_PER_DOUBLING = 4  # Of α.
_PROPOSED_STEPS = (0, -1, -4)  # From the first step that fits the budget.


def in_proportion(network: Network, budget_bytes: int) -> Change:
    """The budget in the proportions of the network's own sizes, or evenly if it has no cache."""
    return _shared_out(budget_bytes, site_weights(network).tolist())


def best_sizes(trials: Trials, agent: str, budget_bytes: int) -> Change:
    """The sizes that cost an agent least, among proposals that each add up to the budget.

    The network's own proportions stay unless others are noticeably better. A node without storage
    gets none, unless no node has any.
    """
    present = in_proportion(trials.network, budget_bytes)
    if not budget_bytes:
        return present
    unlimited = trials.unlimited_storage()
    proposer = _proposer(trials, agent)

    def held(step: int) -> tuple[int, ...]:
        factor = 2 ** (max(step, 0) / _STEPS_PER_DOUBLING)
        return trials.play(proposer, unlimited._replace(alpha_factor=factor)).peak_storage_bytes

    def cost_j(change: Change) -> float:
        return trials.play(agent, change).cost_j

    steps = range(_last_step(trials)) if sum(held(0)) > budget_bytes else ()
    fitting = bisect_left(steps, True, key=lambda step: sum(held(step)) <= budget_bytes)
    holdings = [held(fitting + offset) for offset in _PROPOSED_STEPS] + [held(0)]
    holdings.append(_between(held(fitting), held(fitting - 1), budget_bytes))
    proposals = (_shared_out(budget_bytes, each) for each in holdings if any(each))
    best = min(proposals, key=cost_j, default=present)
    halfway = np.add(best.storage_bytes or (), present.storage_bytes or ())
    best = min(best, _shared_out(budget_bytes, halfway.tolist()), key=cost_j)
    return best if trials.saving(agent, best, present) > NOTICEABLE else present


def _between(under: tuple[int, ...], over: tuple[int, ...], budget_bytes: int) -> tuple[int, ...]:
    """The mix of two holdings that fills the budget, or ``under`` if the budget is not between."""
    spare = budget_bytes - sum(under)
    excess = sum(over) - budget_bytes
    if min(spare, excess) <= 0:
        return under
    pairs = zip(under, over, strict=True)
    return tuple((less * excess + more * spare) // (spare + excess) for less, more in pairs)


def _proposer(trials: Trials, agent: str) -> str:
    """The agent whose holdings are proposed: a quick one that uses storage as ``agent`` does."""
    if not isinstance(trials.problem, Timeline):
        return "priced"
    return "adaptive:plan=none" if agent == "adaptive" else agent


def _last_step(trials: Trials) -> int:
    """The step at which a copy costs more than all requests could save."""
    problem = trials.problem
    setting = trials.setting
    requests = len(problem.time_s) if isinstance(problem, Timeline) else int(problem.requests.sum())
    most_hops = requests * (trials.network.origin_hops.max() + setting.late_hops)
    factor = most_hops * setting.hop_j_per_byte / setting.copy_j_per_byte
    return math.ceil(_STEPS_PER_DOUBLING * math.log2(max(factor, 1)))


def _shared_out(budget_bytes: int, weights: Sequence[int]) -> Change:
    """Whole bytes in proportion to the weights. The largest gets what rounding leaves over."""
    total = sum(weights)
    sizes = [budget_bytes * weight // total for weight in weights]
    sizes[weights.index(max(weights))] += budget_bytes - sum(sizes)
    return Change(tuple(min(size, NO_LIMIT) for size in sizes))
