"""What happens between epochs: another agent's plan is pinned, and fetches are lined up."""

from itertools import pairwise
from typing import Any

import numpy as np

from cacheenv import Schedule, Timeline
from cacheenv.engine import misses_of, play_timeline
from cacheenv_agents.dispatch import plan_epoch
from cacheenv_agents.reactive.adaptive.state import AdaptiveState
from cacheenv_agents.reactive.adaptive.storage import with_plan

MOST_PLANNED_COPIES = 5_000  # Contents so far × nodes. A plan's time grows with this.
MOST_UNSEEN_SHARE = 0.1  # Of the requests to come, for contents that no plan can know.
MOST_HARM = 0.03  # Plans are left out while they have added more than this share to the cost.

Plans = dict[int, tuple[np.ndarray, np.ndarray]]
"""For some scored epochs, the content and the node of each planned copy."""

_NOTHING = np.zeros(0, np.int32)


def plans_of(
    planner: Any, timeline: Timeline, rng: np.random.Generator, epochs: int | None = None
) -> Plans:
    """An agent's placements, each made from the past alone, for all or the first scored epochs."""
    epochs = epochs or timeline.epochs
    builder = play_timeline(timeline, lambda past: plan_epoch(planner, past, rng), epochs)
    return {epoch: builder.copies(epoch) for epoch in range(epochs)}


def while_leading(plans: Plans, always: Schedule, never: Schedule) -> Plans:
    """The plans of those epochs before which planning had not cost clearly more than no plan.

    This follows the leader of two simulations, which ``always`` and ``never`` took the plans.
    """
    with_plans, without = (
        np.cumsum([0, *np.sum(list(trial.by_epoch.values()), axis=0)]) for trial in (always, never)
    )
    is_leading = with_plans <= (1 + MOST_HARM) * without
    return {epoch: plan for epoch, plan in plans.items() if is_leading[epoch]}


def plannable_epochs(timeline: Timeline) -> int:
    """The scored epochs before the first at which the past shows a large or an open catalogue.

    A plan is then slow, and adds little to reacting. The share of requests that will be for unseen
    contents is estimated as that of the contents seen just once (Good, 1953).
    """
    counts = np.zeros(len(timeline.contents), np.int64)
    seen = _NOTHING
    for epoch, (first, stop) in enumerate(pairwise(timeline.first_request)):
        if epoch >= timeline.history and (counts[seen] == 1).sum() > MOST_UNSEEN_SHARE * first:
            return epoch - timeline.history
        if len(seen) * len(timeline.network.nodes) > MOST_PLANNED_COPIES:
            return max(epoch - timeline.history, 0)
        contents, requests = np.unique(timeline.content[first:stop], return_counts=True)
        counts[contents] += requests
        seen = np.union1d(seen, contents)
    return timeline.epochs


def fetches_can_pay(timeline: Timeline) -> bool:
    """Whether a fetch costs less than a miss. If not, it is better to wait for a flow."""
    return bool(timeline.setting.fetch_hops < misses_of(timeline.setting).weights.max())


def prepared_for(
    state: AdaptiveState,
    timeline: Timeline,
    epoch: int,
    plan: tuple[np.ndarray, np.ndarray] | None,
    fetches: bool,
) -> AdaptiveState:
    """The state at the beginning of a scored epoch.

    Args:
        state, timeline, epoch: The state at the end of the one before, and where that is.
        plan: The content and the node of each planned copy, or None.
        fetches: Whether to consider fetching: what is planned, or else what was requested last.
    """
    contents, nodes = plan or (_NOTHING, _NOTHING)
    state = state._replace(storage=with_plan(state.storage, contents, nodes))
    if not fetches:
        return state
    if plan is None:
        now = timeline.history + epoch
        first, stop = timeline.first_request[[now - 1 if epoch else 0, now]]
        contents = timeline.content[first:stop]
    state.progress["next_fetch"] = 0
    return state._replace(to_fetch=np.unique(contents))
