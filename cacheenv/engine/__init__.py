"""Playing an instance. With `cacheenv` itself, these names are all that the agents may use.

They serve the agents that ship with cacheenv, and may change between releases.
"""

from cacheenv.engine.accounting import (
    SUMS,
    account,
    copies_of,
    placement_of,
    routes_by_the_rules,
    routes_of,
    settle,
)
from cacheenv.engine.candidates import FEATURES, PRICE_FEATURES
from cacheenv.engine.episode import current_content, observation_for, state_of
from cacheenv.engine.games import first_state
from cacheenv.engine.packing import additions_of, observation_parts
from cacheenv.engine.prices import Prices, free_room, new_market
from cacheenv.engine.schedules import Ledger, next_placement, plan_ahead, play_timeline, schedule_of
from cacheenv.engine.terms import (
    Capacity,
    flows_of,
    graph_of,
    layout_of,
    misses_of,
    paths_of,
    terms_of,
)
from cacheenv.engine.windows import distinct_in_windows, planned_windows, require_within_limits
from cacheenv.files import documents
from cacheenv.files.arrays import load_arrays, save_arrays
from cacheenv.files.atomic import StrPath
from cacheenv.files.instance_file import as_instance
from cacheenv.kernels.ascent import SOFTNESS, answer_copies, ascend, list_earnings
from cacheenv.kernels.candidates import Shortlist, new_shortlist, search
from cacheenv.kernels.costs import copy_j, flow_j, miss_weight, path_weight, placement_j
from cacheenv.kernels.jit import Direct, inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.market import Market, path_toll, ranks_within, toll_factors
from cacheenv.kernels.paths import Adjacency, PathTable
from cacheenv.kernels.rng import below, draw, stream_key, uniform
from cacheenv.kernels.routing import fitting, hops_of, route, take, try_route
from cacheenv.kernels.state import State, current, flow_count
from cacheenv.model import additions
from cacheenv.model.instance import MODES
from cacheenv.model.solution import PROOF_GAP
from cacheenv.model.timeline import checked_window, setting_of, stretched, with_contents
from cacheenv.support import checks, limits
from cacheenv.support.terminal import progress

__all__ = [  # noqa: RUF022
    # From instances and episodes to arrays, and back to solutions.
    "Adjacency", "PathTable", "State", "first_state", "graph_of", "paths_of", "state_of",
    "Capacity", "current_content", "flows_of", "layout_of", "misses_of", "terms_of", "MODES",
    "additions", "additions_of", "observation_for", "observation_parts",
    "account", "copies_of", "placement_of", "routes_of", "routes_by_the_rules", "settle",
    "PROOF_GAP",
    # Timelines.
    "Ledger", "SUMS", "checked_window", "next_placement", "play_timeline", "schedule_of",
    "plan_ahead", "setting_of", "stretched", "with_contents",
    "distinct_in_windows", "planned_windows", "require_within_limits",
    # The model's rules, for kernels to call.
    "copy_j", "flow_j", "miss_weight", "path_weight", "placement_j",
    "current", "fitting", "flow_count", "hops_of", "route", "take", "try_route",
    # Good placements of one content.
    "FEATURES", "PRICE_FEATURES", "Shortlist", "new_shortlist", "search",
    # Prices.
    "Market", "Prices", "SOFTNESS", "answer_copies", "ascend", "free_room", "list_earnings",
    "new_market", "path_toll", "ranks_within", "toll_factors",
    # Compiling, and chance.
    "Direct", "inlined_kernel", "inner_kernel", "kernel", "unsigned",
    "below", "draw", "stream_key", "uniform",
    # Checking options, reading and writing policies, and showing progress.
    "StrPath", "as_instance", "checks", "documents", "limits", "load_arrays", "save_arrays",
    "progress",
]  # fmt: skip
