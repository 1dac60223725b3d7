"""Playing timelines: each epoch's steps are its window's, and are paid for by its real requests."""

from typing import NamedTuple

import numpy as np

from cacheenv.kernels.batch import BLOCK, Results, place_range
from cacheenv.kernels.drifting import draw_contents, draw_epoch
from cacheenv.kernels.jit import INDEX, inlined_kernel, inner_kernel, kernel, unsigned
from cacheenv.kernels.jit.prefetch import prefetch
from cacheenv.kernels.observation import observe_history, observe_range
from cacheenv.kernels.paths import PathTable
from cacheenv.kernels.routing import route
from cacheenv.kernels.settling import (
    ActualDemand,
    add_to,
    book,
    clear,
    settle,
    total_j,
    write_outcome,
)
from cacheenv.kernels.starting import InstancePool, empty_network, line_up, next_key
from cacheenv.kernels.state import CONTENT_OF_STEP, State, current, flows_for
from cacheenv.kernels.window_rows import update_rows

PROGRESS = np.dtype(
    [
        ("key", np.int64),
        ("epoch", np.int64),  # The one being played, counting the history too.
        ("rows", np.int64),  # How many rows of the content arrays are in use.
        ("unpaid_j", np.float64),  # What epochs without steps cost, before the first step.
    ]
)


class RequestFeed(NamedTuple):
    """Where the requests come from. The pool's entry 0 is an epoch, and entry ``h`` a window.

    Attributes:
        first: ``(epochs + 1,)``, where each epoch begins in the next three arrays. All four are
            empty where the pool draws the requests.
        content, router, count: A log's requests, counted, by epoch and then by content.
        epochs: All of them, the history too.
    """

    first: np.ndarray
    content: np.ndarray
    router: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    drift: float
    history: int
    epochs: int


class TimelineState(NamedTuple):
    """What timelines need beside the state of their windows and the truth of their epochs.

    Attributes:
        progress: ``(envs,)`` records of PROGRESS.
        header, totals, free_capacity: As in the state, for the epoch's actual demand.
        settled_totals: ``(envs,)`` records of TOTALS, over the settled epochs.
        recent_requests: ``(envs, contents, window, routers)``, a ring buffer of the last epochs.
        content_of_row: ``(envs, contents)``, the content in each row of the state.
        ranked, content, router: Room to draw an epoch.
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
    truth: ActualDemand,
    run: TimelineState,
    env: int,
) -> None:
    """Watch the history, and go on to the first step."""
    env &= INDEX
    clock = run.progress[env]
    clock["key"] = key
    run.header[env] = pool.headers[0]
    clear(run.settled_totals[env])
    if pool.distribution.requests:
        clock["epoch"] = 0
        clock["rows"] = state.size.shape[1]
        draw_contents(
            pool.distribution, key, state.size[env], state.bandwidth[env], run.content_of_rank[env]
        )
        _zero(run.recent_requests[env].reshape(-1))
        _zero(state.requests[env].reshape(-1))
        _zero(state.copies[env].reshape(-1))
    else:
        clock["epoch"] = max(
            feed.history - run.recent_requests.shape[2], 0
        )  # RequestHistory ones are in no window.
        clock["rows"] = 0
    while clock["epoch"] < feed.history:
        _receive(pool, feed, state, truth, run, env)
        _remember(state, truth, run, env)
    _open(pool, feed, state, truth, run, env)
    clock["unpaid_j"] = _close(table, pool, feed, state, truth, run, env)


@kernel
def step_timelines(
    table: PathTable,
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    truth: ActualDemand,
    run: TimelineState,
    streams: np.ndarray,
    resets_at_once: bool,
    bits: np.ndarray,
    results: Results,
    first: int,
    stop: int,
) -> None:
    """As `step_range`, for timelines."""
    real = _real(state, truth, run)
    for start in range(first, stop, BLOCK):
        end = min(start + BLOCK, stop)
        _prefetch_rows(state, truth, run, start, end)
        place_range(table, state, bits, results.rewards, results.stepped, start, end)
        _pay(table, real, state, results.rewards, results.stepped, start, end)
        for env in range(start, end):
            header = state.header[env]
            clock = run.progress[env]
            stepped = results.stepped[env]
            if stepped and header["step"] == header["steps"]:
                results.rewards[env] -= _close(table, pool, feed, state, truth, run, env)
            if stepped:
                results.rewards[env] -= clock["unpaid_j"]
                clock["unpaid_j"] = 0.0
            ended = results.terminated[env] = stepped and clock["epoch"] == feed.epochs
            if ended:
                write_outcome(real, env, run.settled_totals[env], results.outcomes[env])
            if ended and resets_at_once:
                results.last_observations[env, :] = 0
                observe_timelines(feed, state, run, results.last_observations, env, env + 1)
            if not stepped or (ended and resets_at_once):
                begin_timeline(table, pool, feed, next_key(streams, env), state, truth, run, env)
        observe_timelines(feed, state, run, results.observations, start, end)


@inner_kernel
def _prefetch_rows(
    state: State, truth: ActualDemand, run: TimelineState, first: int, stop: int
) -> None:
    """A large batch outgrows the processor's caches, so ask for all of a step's rows at once."""
    width = 2 + state.requests.shape[2]
    for env in range(first, stop):
        step = state.header[env]["step"]
        horizon = state.header[env]["horizon"]
        prefetch(state.order[env, CONTENT_OF_STEP, step:])
        for ahead in range(1, horizon + 3, 2):
            prefetch(state.content_features[env, (step + ahead) * width :])
    for number in range(first, stop):
        env = number & INDEX
        placed = _ahead(state, env, 0)
        shown = _ahead(state, env, 1)
        for content in (placed, shown, _ahead(state, env, state.header[env]["horizon"] + 1)):
            prefetch(state.size[env, content:])
            prefetch(state.bandwidth[env, content:])
            prefetch(state.requests[env, content])
            prefetch(state.held[env, content])
        prefetch(state.copies[env, placed])
        prefetch(truth.requests[env, placed])
        for age in range(0, run.recent_requests.shape[2], 3):
            prefetch(run.recent_requests[env, shown, age])


@inlined_kernel
def _ahead(state: State, env: int, steps: int) -> int:
    """The content that is placed so many steps from now, or any if the epoch ends before."""
    at = min(state.header[env]["step"] + steps, state.order.shape[2] - 1)
    return state.order[env, CONTENT_OF_STEP, unsigned(at)] & INDEX


@inner_kernel
def _pay(
    table: PathTable,
    real: State,
    state: State,
    rewards: np.ndarray,
    stepped: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Make each reward that of the real requests for the content that was just placed."""
    for number in range(first, stop):
        env = number & INDEX
        if stepped[env]:
            content = _ahead(state, env, -1)
            requests = real.requests[env, content]
            copies = real.copies[env, content]
            routed = route(table, real, env, content, requests, copies, real.free_capacity[env])
            rewards[env] = -book(table, real, env, content, requests, routed, real.totals[env])


@kernel
def observe_timelines(
    feed: RequestFeed, state: State, run: TimelineState, out: np.ndarray, first: int, stop: int
) -> None:
    """As `observe_range`, with a timeline's parts."""
    observe_range(state, out, first, stop)
    for number in range(first, stop):
        env = number & INDEX
        if state.header[env]["step"] < state.header[env]["steps"]:
            epoch = run.progress[env]["epoch"]
            recent = run.recent_requests[env, current(state, env)]
            observe_history(recent, (epoch - 1) % len(recent), feed.epochs - epoch, out[env])


@inlined_kernel
def _real(state: State, truth: ActualDemand, run: TimelineState) -> State:
    """The same copies, in the real epoch."""
    return State(
        run.header, run.totals, state.size, state.bandwidth, truth.requests, state.held,
        state.weights, state.delays, state.order, state.free_storage, run.free_capacity,
        state.copies, state.content_features, state.beyond, state.path_flows,
    )  # fmt: skip


@inner_kernel
def _open(
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    truth: ActualDemand,
    run: TimelineState,
    env: int,
) -> None:
    """Begin an epoch: its requests arrive unseen, and its window's contents line up."""
    _receive(pool, feed, state, truth, run, env)
    empty_network(
        pool, min(run.progress[env]["epoch"], run.recent_requests.shape[2]), state, truth, env
    )
    rows = run.progress[env]["rows"]
    state.header[env]["contents"] = run.header[env]["contents"] = rows
    clear(run.totals[env])
    for at in range(pool.capacity.shape[1]):
        run.free_capacity[env, at] = truth.free_capacity[env, at] = pool.capacity[0, at]
    held = state.held[env].reshape(-1)
    copies = state.copies[env].reshape(-1)
    for at in range(unsigned(rows * state.held.shape[2])):
        held[at] = copies[at]
    line_up(state, env)


@inner_kernel
def _close(
    table: PathTable,
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    truth: ActualDemand,
    run: TimelineState,
    env: int,
) -> float:
    """Settle epochs until one has a step left. Returns what that adds to the steps' cost."""
    real = _real(state, truth, run)
    added_j = 0.0
    while state.header[env]["step"] == state.header[env]["steps"]:
        settle(table, real, truth, env, state.path_flows[env, :0])
        added_j += total_j(real, env, truth.totals[env])[1] - total_j(real, env, run.totals[env])[1]
        add_to(run.settled_totals[env], truth.totals[env])
        if run.progress[env]["epoch"] + 1 == feed.epochs:
            run.progress[env]["epoch"] += 1
            break
        _remember(state, truth, run, env)
        _open(pool, feed, state, truth, run, env)
    return added_j


@inner_kernel
def _receive(
    pool: InstancePool,
    feed: RequestFeed,
    state: State,
    truth: ActualDemand,
    run: TimelineState,
    env: int,
) -> None:
    """Count the present epoch's requests into the truth."""
    clock = run.progress[env]
    requests = truth.requests[env]
    epoch = clock["epoch"]
    if pool.distribution.requests:
        content = run.drawn_content[env]
        router = run.drawn_router[env]
        routers = requests.shape[1]
        draw_epoch(
            pool.distribution,
            feed.drift,
            clock["key"],
            epoch,
            run.content_of_rank[env],
            content,
            router,
            routers,
        )
        _zero(requests.reshape(-1))
        for at in range(unsigned(len(content))):
            requests[unsigned(content[at]), unsigned(router[at])] += 1
        return
    numbers = run.content_of_row[env]
    asked = feed.content[feed.first[epoch] : feed.first[epoch + 1]]
    clock["rows"] = update_rows(
        pool, asked, state, run.recent_requests[env], numbers, clock["rows"], env
    )
    requests[: clock["rows"], :] = 0
    row = 0
    for at in range(feed.first[epoch], feed.first[epoch + 1]):
        while numbers[row] < feed.content[at]:
            row += 1
        requests[row, feed.router[at]] = feed.count[at]


@inner_kernel
def _remember(state: State, truth: ActualDemand, run: TimelineState, env: int) -> None:
    """Let the present epoch take the place of the window's oldest, and move the clock on."""
    real = _real(state, truth, run)
    recent = run.recent_requests[env]
    oldest = unsigned(run.progress[env]["epoch"] % recent.shape[1])
    for content in range(unsigned(run.progress[env]["rows"])):
        for router in range(unsigned(recent.shape[2])):
            old = recent[content, oldest, router]
            new = truth.requests[env, content, router]
            change = flows_for(real, env, new) - flows_for(real, env, old)
            state.requests[env, content, router] += change
            recent[content, oldest, router] = new
    run.progress[env]["epoch"] += 1


@inlined_kernel
def _zero(values: np.ndarray) -> None:
    for at in range(unsigned(len(values))):
        values[at] = 0
