"""Playing timelines, in which an episode is a whole sequence of epochs.

An epoch's requests are unknown when its copies are placed. So the agent plays the epoch's *window*:
an instance whose requests are the flows of the last few epochs, added up, and whose capacities are
as many times larger. `State` holds that window. Each reward is nevertheless minus the cost of the
epoch's actual requests, which `ActualDemand` holds. An epoch's copies are held in the next.

The first epochs, the *history*, only fill the window. They have no steps and no cost.
"""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.batch import BLOCK, Results, transition_range
from cacheenv.kernels.drifting import draw_contents, draw_epoch
from cacheenv.kernels.jit import INDEX, inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.jit.prefetch import prefetch
from cacheenv.kernels.observation import observe_history, observe_range
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import route
from cacheenv.kernels.settling import (
    ActualDemand,
    add_content,
    add_totals,
    clear_totals,
    settle,
    total_j,
    write_outcome,
)
from cacheenv.kernels.starting import InstancePool, next_key, prepare_steps, reset_network
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current, flows_for
from cacheenv.kernels.window_rows import update_rows

PROGRESS = np.dtype(
    [
        ("key", np.int64),  # Of the random stream that draws the timeline.
        ("epoch", np.int64),  # The one being played, counting the history too.
        ("rows", np.int64),  # How many rows of the content arrays are in use.
        ("pending_j", np.float64),  # The cost of epochs before the first step, which that pays.
    ]
)
"""The record of how far a timeline has been played."""

_SINGLE_EPOCH = 0  # The pool's entry for one epoch. Entry h ≥ 1 is for a window of h epochs.


class RequestFeed(NamedTuple):
    """A timeline's length, and its requests unless they are drawn.

    Attributes:
        first: ``(epochs + 1,)``, where each epoch begins in the next three arrays. All four are
            empty where the requests are drawn from the pool's distribution.
        content, router, count: How many requests a content has at a router, sorted by epoch and
            then by content.
        drift: For drawn requests, the probability that a popularity rank swaps after an epoch.
        history: How many epochs come before the first that is played.
        epochs: How many epochs there are, the history included.
    """

    first: np.ndarray
    content: np.ndarray
    router: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    drift: float
    history: int
    epochs: int


class TimelineState(NamedTuple):
    """The arrays that a batch of timelines needs beside its `State` and its `ActualDemand`.

    Attributes:
        progress: ``(envs,)`` records of PROGRESS.
        header: ``(envs,)`` records of HEADER, for one epoch and not for its window.
        totals: ``(envs,)`` records of TOTALS, for the actual requests of the epoch's steps so far.
        free_capacity: ``(envs, capacities)``, what those requests leave of the epoch's capacities.
        settled_totals: ``(envs,)`` records of TOTALS, over the settled epochs.
        recent_requests: ``(envs, contents, window, routers)``, a ring buffer of the last epochs'
            requests. Epoch ``t`` is at ``t % window``.
        content_of_row: ``(envs, contents)``, which of the timeline's contents each row of the state
            stands for. `window_rows` says why those differ.
        content_of_rank: ``(envs, contents)``, a drawn timeline's contents by present popularity.
        drawn_content, drawn_router: ``(envs, requests)``, working memory for drawing an epoch.
    """

    progress: np.ndarray
    header: np.ndarray
    totals: np.ndarray
    free_capacity: np.ndarray
    settled_totals: np.ndarray
    recent_requests: np.ndarray
    content_of_row: np.ndarray
    content_of_rank: np.ndarray
    drawn_content: np.ndarray
    drawn_router: np.ndarray


@kernel
def begin_timeline(
    table: PathTable,
    pool: InstancePool,
    feed: RequestFeed,
    key: int,
    state: State,
    actual: ActualDemand,
    timeline: TimelineState,
    env: int,
) -> None:
    """Begin an episode: fill the window from the history, and go on to the first step.

    Args:
        table: The candidate paths.
        key: The key of the random stream that draws the timeline, if it is drawn.
        pool: The settings of an epoch and of each length of window, and the contents.
        feed: The timeline's requests and length.
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        env: The episode's index in the batch.
    """
    env &= INDEX
    progress = timeline.progress[env]
    progress["key"] = key
    timeline.header[env] = pool.headers[_SINGLE_EPOCH]
    clear_totals(timeline.settled_totals[env])
    if pool.distribution.requests:
        progress["epoch"] = 0
        progress["rows"] = state.size.shape[1]
        draw_contents(
            pool.distribution,
            key,
            state.size[env],
            state.bandwidth[env],
            timeline.content_of_rank[env],
        )
        _zero(timeline.recent_requests[env].reshape(-1))
        _zero(state.requests[env].reshape(-1))
        _zero(state.copies[env].reshape(-1))
    else:
        window = timeline.recent_requests.shape[2]
        progress["epoch"] = max(feed.history - window, 0)  # Earlier epochs are in no window.
        progress["rows"] = 0
    while progress["epoch"] < feed.history:
        _load_requests(pool, feed, state, actual, timeline, env)
        _slide_window(state, actual, timeline, env)
    _begin_epoch(pool, feed, state, actual, timeline, env)
    progress["pending_j"] = _settle_epochs(table, pool, feed, state, actual, timeline, env)


@kernel
def step_timelines(
    table: PathTable,
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    actual: ActualDemand,
    timeline: TimelineState,
    streams: np.ndarray,
    same_step_reset: bool,
    bits: np.ndarray,
    results: Results,
    first: int,
    stop: int,
) -> None:
    """Step, reset where needed, and observe a range of a batch's timelines.

    Unlike `step_range`, it rewards each step by the actual requests, and an epoch's last step
    settles that epoch and begins the next.

    Args:
        table: The candidate paths.
        pool: The settings of an epoch and of each length of window, and the contents.
        feed: The timeline's requests and length.
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        streams: ``(envs, 2)``, each one's STREAM_KEY and STREAM_EPISODES, to choose new episodes.
        same_step_reset: Whether an episode is reset by the step that ends it, or else by the next.
        bits: ``(envs, nodes)``, the actions. Afterwards it is true only where a copy was dropped.
        results: Gets the results.
        first, stop: The range of environments. Threads may step ranges that do not overlap.
    """
    epoch_state = _epoch_state(state, actual, timeline)
    for start in range(first, stop, BLOCK):
        end = min(start + BLOCK, stop)
        _prefetch_rows(state, actual, timeline, start, end)
        transition_range(table, state, bits, results.rewards, results.stepped, start, end)
        _charge_actual_requests(
            table, epoch_state, state, results.rewards, results.stepped, start, end
        )
        for env in range(start, end):
            header = state.header[env]
            progress = timeline.progress[env]
            stepped = results.stepped[env]
            if stepped and header["step"] == header["steps"]:
                results.rewards[env] -= _settle_epochs(
                    table, pool, feed, state, actual, timeline, env
                )
            if stepped:
                results.rewards[env] -= progress["pending_j"]
                progress["pending_j"] = 0.0
            ended = stepped and progress["epoch"] == feed.epochs
            results.terminated[env] = ended
            if ended:
                write_outcome(epoch_state, env, timeline.settled_totals[env], results.outcomes[env])
            if ended and same_step_reset:
                results.last_observations[env, :] = 0
                observe_timelines(feed, state, timeline, results.last_observations, env, env + 1)
            if not stepped or (ended and same_step_reset):
                begin_timeline(
                    table, pool, feed, next_key(streams, env), state, actual, timeline, env
                )
        observe_timelines(feed, state, timeline, results.observations, start, end)


@inner_kernel
def _prefetch_rows(
    state: State, actual: ActualDemand, timeline: TimelineState, first: int, stop: int
) -> None:
    """Prefetch the rows that the next step reads, as a large batch outgrows the processor's cache.

    Args:
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        first, stop: The range of environments.
    """
    # Rows lie side by side and a cache line holds several, so these loops skip some.
    width = 2 + state.requests.shape[2]
    for env in range(first, stop):
        step = state.header[env]["step"]
        horizon = state.header[env]["horizon"]
        prefetch(state.order[env, CONTENT_OF_STEP, step:])
        for ahead in range(1, horizon + 3, 2):
            prefetch(state.content_features[env, (step + ahead) * width :])
    for number in range(first, stop):
        env = number & INDEX
        placed = _content_ahead(state, env, 0)
        following = _content_ahead(state, env, 1)
        for content in (
            placed,
            following,
            _content_ahead(state, env, state.header[env]["horizon"] + 1),
        ):
            prefetch(state.size[env, content:])
            prefetch(state.bandwidth[env, content:])
            prefetch(state.requests[env, content])
            prefetch(state.held[env, content])
        prefetch(state.copies[env, placed])
        prefetch(actual.requests[env, placed])
        for age in range(0, timeline.recent_requests.shape[2], 3):
            prefetch(timeline.recent_requests[env, following, age])


@inlined_kernel
def _content_ahead(state: State, env: int, steps: int) -> int:
    """The content that is placed ``steps`` from now, or any content if the epoch ends before."""
    at = min(state.header[env]["step"] + steps, state.order.shape[2] - 1)
    return state.order[env, CONTENT_OF_STEP, unsigned(at)] & INDEX


@inner_kernel
def _charge_actual_requests(
    table: PathTable,
    epoch_state: State,
    state: State,
    rewards: np.ndarray,
    stepped: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Route the actual requests for each content that was just placed, and reward by their cost.

    Args:
        table: The candidate paths.
        epoch_state: The batch with the epoch's actual requests, from `_epoch_state`.
        state: The batch's windows, just after a step.
        rewards: ``(envs,)``, in which minus that cost replaces the window's reward.
        stepped: ``(envs,)``, whether the episode took a step.
        first, stop: The range of environments.
    """
    for number in range(first, stop):
        env = number & INDEX
        if stepped[env]:
            content = _content_ahead(state, env, -1)
            requests = epoch_state.requests[env, content]
            copies = epoch_state.copies[env, content]
            routed = route(
                table, epoch_state, env, content, requests, copies, epoch_state.free_capacity[env]
            )
            rewards[env] = -add_content(
                table, epoch_state, env, content, requests, routed, epoch_state.totals[env]
            )


@kernel
def observe_timelines(
    feed: RequestFeed, state: State, timeline: TimelineState, out: np.ndarray, first: int, stop: int
) -> None:
    """Write the observations of a range of timelines: the window's, the history and epochs left.

    Args:
        feed: The timeline's requests and length.
        state, timeline: The batch's windows, and its other arrays.
        out: ``(envs, observation size)``, zeros beforehand.
        first, stop: The range of environments.
    """
    observe_range(state, out, first, stop)
    for number in range(first, stop):
        env = number & INDEX
        if state.header[env]["step"] < state.header[env]["steps"]:
            epoch = timeline.progress[env]["epoch"]
            recent = timeline.recent_requests[env, current(state, env)]
            observe_history(recent, (epoch - 1) % len(recent), feed.epochs - epoch, out[env])


@inlined_kernel
def _epoch_state(state: State, actual: ActualDemand, timeline: TimelineState) -> State:
    """A view of the batch with the window's copies, but the epoch's own requests and capacities."""
    return State(
        header=timeline.header,
        totals=timeline.totals,
        size=state.size,
        bandwidth=state.bandwidth,
        requests=actual.requests,
        held=state.held,
        weights=state.weights,
        delays=state.delays,
        order=state.order,
        free_storage=state.free_storage,
        free_capacity=timeline.free_capacity,
        copies=state.copies,
        content_features=state.content_features,
        beyond=state.beyond,
        path_flows=state.path_flows,
    )


@inner_kernel
def _begin_epoch(
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    actual: ActualDemand,
    timeline: TimelineState,
    env: int,
) -> None:
    """Begin an epoch: load its actual requests, hold the last copies, and order the window's steps.

    Args:
        pool: The settings of an epoch and of each length of window, and the contents.
        feed: The timeline's requests and length.
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        env: The episode's index in the batch.
    """
    _load_requests(pool, feed, state, actual, timeline, env)
    window = min(timeline.progress[env]["epoch"], timeline.recent_requests.shape[2])
    reset_network(pool, window, state, actual, env)
    rows = timeline.progress[env]["rows"]
    state.header[env]["contents"] = timeline.header[env]["contents"] = rows
    clear_totals(timeline.totals[env])
    for at in range(pool.capacity.shape[1]):
        timeline.free_capacity[env, at] = actual.free_capacity[env, at] = pool.capacity[
            _SINGLE_EPOCH, at
        ]
    held = state.held[env].reshape(-1)
    copies = state.copies[env].reshape(-1)
    for at in range(unsigned(rows * state.held.shape[2])):
        held[at] = copies[at]
    prepare_steps(state, env)


@inner_kernel
def _settle_epochs(
    table: PathTable,
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    actual: ActualDemand,
    timeline: TimelineState,
    env: int,
) -> float:
    """Settle the epoch if it has no step left, and go on until an epoch has one or the last ends.

    Args:
        table: The candidate paths.
        pool: The settings of an epoch and of each length of window, and the contents.
        feed: The timeline's requests and length.
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        env: The episode's index in the batch.

    Returns:
        The joules by which those epochs' settled cost exceeds what their steps were charged. Steps
        route in the window's order, and leave out the contents that are not in the window.
    """
    epoch_state = _epoch_state(state, actual, timeline)
    added_j = 0.0
    while state.header[env]["step"] == state.header[env]["steps"]:
        no_routes = state.path_flows[env, :0]
        settle(table, epoch_state, actual, env, no_routes)
        _, settled_j = total_j(epoch_state, env, actual.totals[env])
        _, charged_j = total_j(epoch_state, env, timeline.totals[env])
        added_j += settled_j - charged_j
        add_totals(timeline.settled_totals[env], actual.totals[env])
        if timeline.progress[env]["epoch"] + 1 == feed.epochs:
            timeline.progress[env]["epoch"] += 1
            break
        _slide_window(state, actual, timeline, env)
        _begin_epoch(pool, feed, state, actual, timeline, env)
    return added_j


@inner_kernel
def _load_requests(
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    actual: ActualDemand,
    timeline: TimelineState,
    env: int,
) -> None:
    """Draw or look up the present epoch's requests, and count them into ``actual.requests``.

    Args:
        pool: The settings of an epoch and of each length of window, and the contents.
        feed: The timeline's requests and length.
        state, actual, timeline: The batch's windows, actual demand, and other arrays.
        env: The episode's index in the batch.
    """
    progress = timeline.progress[env]
    requests = actual.requests[env]
    epoch = progress["epoch"]
    if pool.distribution.requests:
        content = timeline.drawn_content[env]
        router = timeline.drawn_router[env]
        routers = requests.shape[1]
        draw_epoch(
            pool.distribution,
            feed.drift,
            progress["key"],
            epoch,
            timeline.content_of_rank[env],
            content,
            router,
            routers,
        )
        _zero(requests.reshape(-1))
        for at in range(unsigned(len(content))):
            requests[unsigned(content[at]), unsigned(router[at])] += 1
        return
    content_of_row = timeline.content_of_row[env]
    requested = feed.content[feed.first[epoch] : feed.first[epoch + 1]]
    progress["rows"] = update_rows(
        pool, requested, state, timeline.recent_requests[env], content_of_row, progress["rows"], env
    )
    requests[: progress["rows"], :] = 0
    row = 0
    for at in range(feed.first[epoch], feed.first[epoch + 1]):
        while content_of_row[row] < feed.content[at]:
            row += 1
        requests[row, feed.router[at]] = feed.count[at]


@inner_kernel
def _slide_window(state: State, actual: ActualDemand, timeline: TimelineState, env: int) -> None:
    """Let the present epoch replace the oldest in the window, and go on to the next epoch."""
    epoch_state = _epoch_state(state, actual, timeline)
    recent = timeline.recent_requests[env]
    oldest = unsigned(timeline.progress[env]["epoch"] % recent.shape[1])
    for content in range(unsigned(timeline.progress[env]["rows"])):
        for router in range(unsigned(recent.shape[2])):
            old = recent[content, oldest, router]
            new = actual.requests[env, content, router]
            change = flows_for(epoch_state, env, new) - flows_for(epoch_state, env, old)
            state.requests[env, content, router] += change
            recent[content, oldest, router] = new
    timeline.progress[env]["epoch"] += 1


@inlined_kernel
def _zero(values: np.ndarray) -> None:
    for at in range(unsigned(len(values))):
        values[at] = 0
