"""The agent ``adaptive``, which learns the demand from the log so far, plans, and reacts.

- `intensity` learns the rate of each content's requests at each router, and `horizon` turns that
  into the flows that a copy made now can expect to serve.
- `congestion` and `storage` keep Lagrange multipliers of the links, service rates and storage.
- `routing` serves a flow, and `placement` then keeps, moves and drops its content's copies.
- `planning` pins the copies that another agent plans, and `playing` is the loop over all of these.

Costs are in hops here: energy per byte of the content, over that of sending a byte over one link.
"""

from typing import Any

import numpy as np

from cacheenv import InputError, Schedule, Timeline
from cacheenv.engine import STEPS_PER_CALL, EventSink, Replay, request_log
from cacheenv.kernels.reactive.requests import RequestLog
from cacheenv.support import checks
from cacheenv_agents.dispatch import WholeTimeline, check_timeline
from cacheenv_agents.reactive.adaptive.planning import (
    Plans,
    fetches_can_pay,
    plannable_epochs,
    plans_of,
    prepared_for,
    while_leading,
)
from cacheenv_agents.reactive.adaptive.playing import play
from cacheenv_agents.reactive.adaptive.state import new_state
from cacheenv_agents.reactive.adaptive.storage import with_slots
from cacheenv_agents.reactive.base import Reactive

AUTO = "auto"


class Adaptive(Reactive):
    """Keeps a copy of a passing flow where it is expected to pay, beside the copies of a plan.

    Args:
        plan: The agent that plans each epoch's placement. `make_agent` takes a name here too, and
            ``"none"`` plans nothing. With ``"auto"``, ``learned`` plans for as long as the requests
            so far come from a small, fixed catalogue, and its plans have not done harm.

    Attributes:
        planner: That agent, or None for ``"auto"``.
    """

    planner: Any = None  # A user's subclass may have a constructor that does not set it.

    def __init__(self, plan: Any = AUTO) -> None:
        if isinstance(plan, WholeTimeline):
            raise InputError("plan must be an agent that places once an epoch, from the past.")
        if isinstance(plan, str) and plan != AUTO:
            raise checks.InputTypeError(f"plan must be an agent object, not {checks.shown(plan)}.")
        self.planner = None if isinstance(plan, str) else plan

    def check_timeline(self, timeline: Timeline) -> None:
        if self.planner is not None:
            with checks.located("plan"):
                check_timeline(self.planner, timeline)

    def react(
        self, timeline: Timeline, rng: np.random.Generator, sink: EventSink | None
    ) -> Schedule:
        log = request_log(timeline)
        if self.planner is not None:
            return _replay(timeline, log, plans_of(self.planner, timeline, rng), sink)
        plans: Plans = {}
        if epochs := plannable_epochs(timeline):
            from cacheenv_agents.learned.pretrained import Learned

            plans = plans_of(Learned(), timeline, rng, epochs)
            always, never = (_replay(timeline, log, tried, None) for tried in (plans, {}))
            plans = while_leading(plans, always, never)
            if len(plans) == epochs and sink is None:
                return always
        return _replay(timeline, log, plans, sink)


def _replay(timeline: Timeline, log: RequestLog, plans: Plans, sink: EventSink | None) -> Schedule:
    replay = Replay(timeline, log, sink)
    state = new_state(timeline, replay.caches)
    fetches = fetches_can_pay(timeline)

    def before_epoch(epoch: int) -> None:
        nonlocal state
        state = prepared_for(state, timeline, epoch, plans.get(epoch), fetches)

    for caches in replay.calls(before_epoch if plans or fetches else None):
        state = state._replace(storage=with_slots(state.storage, len(caches.slots.records)))
        play(caches, state, STEPS_PER_CALL)
    return replay.schedule()
