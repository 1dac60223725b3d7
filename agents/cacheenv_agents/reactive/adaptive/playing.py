"""The adaptive agent's loop over requests, timers and epochs."""

from cacheenv.kernels.jit import inlined_kernel, inner_kernel, kernel
from cacheenv.kernels.reactive.caches import (
    FLOW,
    NEW_EPOCH,
    TIMER,
    Caches,
    is_scored,
    must_pause,
    next_step,
)
from cacheenv_agents.reactive.adaptive.congestion import (
    count_flow,
    step_multipliers,
    update_distances,
)
from cacheenv_agents.reactive.adaptive.horizon import tabulate
from cacheenv_agents.reactive.adaptive.intensity import fit, observe
from cacheenv_agents.reactive.adaptive.placement import judge
from cacheenv_agents.reactive.adaptive.routing import NO_WAY, cheapest_way, send
from cacheenv_agents.reactive.adaptive.state import AdaptiveState
from cacheenv_agents.reactive.adaptive.storage import update_multipliers

_MOST_AGEING = 1.25  # Between fits, since a young log's rates are counts over its whole length.


@kernel
def play(caches: Caches, agent: AdaptiveState, steps: int) -> None:
    """Go on with the timeline for at most that many steps."""
    clock = caches.clock[0]
    progress = agent.progress[0]
    for _ in range(steps):
        if must_pause(caches):
            return
        if progress["next_fetch"] < len(agent.to_fetch):
            judge(agent, caches, agent.to_fetch[progress["next_fetch"]], NO_WAY, True)
            progress["next_fetch"] += 1
            continue
        step = next_step(caches)
        if step != NEW_EPOCH and _elapsed_s(caches) > progress["next_fit_s"]:
            _learn(agent, caches)
        if step == TIMER:
            judge(agent, caches, caches.slots.records[clock["slot"]]["content"], NO_WAY, False)
        elif step == NEW_EPOCH:
            _begin_epoch(agent, caches)
        else:
            observe(agent.model, caches)
            content = caches.log.content[clock["request"]]
            holding = agent.storage.contents[content]
            holding["unjudged"] -= 1
            if step == FLOW:
                count_flow(agent.congestion, caches.log.contents[content])
            if step == FLOW and is_scored(caches):
                path, is_hit, hops = cheapest_way(agent, caches)
                if is_hit and holding["unjudged"] > 0:
                    send(agent, caches, path, is_hit)
                else:
                    judge(agent, caches, content, (path, is_hit, hops), True)
            if clock["request"] >= progress["next_fit"]:
                _learn(agent, caches)


@inner_kernel
def _begin_epoch(agent: AdaptiveState, caches: Caches) -> None:
    """Renew the multipliers of the links, and learn from the last epoch's latest requests."""
    if not is_scored(caches):
        return
    log = caches.log
    epoch = caches.clock[0]["epoch"]
    is_first = epoch == log.history
    if is_first or step_multipliers(agent.congestion, caches, epoch - log.history):
        update_distances(agent.congestion, caches)
    if is_first or log.first_request[epoch - 1] < log.first_request[epoch]:
        _learn(agent, caches)


@inner_kernel
def _learn(agent: AdaptiveState, caches: Caches) -> None:
    """Fit the model of the requests, and renew the multipliers of the storage."""
    clock = caches.clock[0]
    if clock["request"] >= 0:
        fit(agent.model, clock["now_s"], _elapsed_s(caches))
    tabulate(agent.horizon, agent.model)
    # Often at first. Later, about as rarely as half of the copies can have been replaced.
    held = caches.slots.usage[0]["used"]
    pause = min(8 + clock["request"] // 16, 64 + min(held // 2, 50 * len(caches.nodes)))
    agent.progress[0]["next_fit"] = clock["request"] + pause
    agent.progress[0]["next_fit_s"] = _MOST_AGEING * _elapsed_s(caches)
    if not is_scored(caches):
        return
    update_multipliers(agent.storage, agent.model, caches)
    miss_hops = 0.0
    for router in range(len(agent.routers)):
        miss_hops += agent.model.router_shares[router] * agent.congestion.miss_hops[router]
    agent.horizon.summary[0]["least_rate"] = agent.storage.copy_rate / miss_hops


@inlined_kernel
def _elapsed_s(caches: Caches) -> float:
    """The time since the log's first request."""
    return max(caches.clock[0]["now_s"] - caches.log.time_s[0], 0.0)
