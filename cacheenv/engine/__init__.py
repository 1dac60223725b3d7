"""Playing an instance or a timeline: episodes, accounting, multipliers and candidates.

The names here are those that the built-in agents use. They may change between releases.
"""

from cacheenv.engine.accounting import (
    account,
    copies_of,
    placement_of,
    routes_by_the_rules,
    routes_of,
    settle,
)
from cacheenv.engine.batch import first_state
from cacheenv.engine.candidates import FEATURES, PRICE_FEATURES
from cacheenv.engine.coefficients import (
    Capacity,
    coefficients_of,
    flows_of,
    misses_of,
)
from cacheenv.engine.episode import current_content, observation_for, state_of
from cacheenv.engine.graph_observation import single_graph
from cacheenv.engine.multipliers import Multipliers, free_resources, new_dual_state
from cacheenv.engine.packing import additions_of, observation_parts
from cacheenv.engine.timeline.replay import STEPS_PER_CALL, EventSink, Replay, grown, request_log
from cacheenv.engine.timeline.schedules import (
    ScheduleBuilder,
    next_placement,
    play_timeline,
    play_with_lookahead,
)
from cacheenv.engine.timeline.windows import (
    distinct_in_windows,
    planned_windows,
    require_within_limits,
)

__all__ = [
    "FEATURES",
    "PRICE_FEATURES",
    "STEPS_PER_CALL",
    "Capacity",
    "EventSink",
    "Multipliers",
    "Replay",
    "ScheduleBuilder",
    "account",
    "additions_of",
    "coefficients_of",
    "copies_of",
    "current_content",
    "distinct_in_windows",
    "first_state",
    "flows_of",
    "free_resources",
    "grown",
    "misses_of",
    "new_dual_state",
    "next_placement",
    "observation_for",
    "observation_parts",
    "placement_of",
    "planned_windows",
    "play_timeline",
    "play_with_lookahead",
    "request_log",
    "require_within_limits",
    "routes_by_the_rules",
    "routes_of",
    "settle",
    "single_graph",
    "state_of",
]
