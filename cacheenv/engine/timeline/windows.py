"""Where a timeline's epochs begin for planning, and how large its windows get."""

import numpy as np

from cacheenv.model.timeline import Timeline
from cacheenv.support import limits
from cacheenv.support.checks import InputError, located


def whole_epochs(timeline: Timeline) -> np.ndarray:
    """Where each epoch begins among a timeline's requests, if no epoch may be cut short.

    That is ``timeline.first_request``, unless the log ends within its last epoch. Then the epochs
    are counted back from the log's end, so that the newest requests are used, and the oldest ones,
    which fill no whole epoch, are left out.
    """
    if timeline.end_s is None:
        return timeline.first_request
    count = timeline.history + timeline.epochs - 1
    starts_s = timeline.end_s - timeline.setting.epoch_s * np.arange(count, 0, -1)
    return np.append(np.searchsorted(timeline.time_s, starts_s, "right"), len(timeline.time_s))


def distinct_in_windows(
    keys: np.ndarray, first_request: np.ndarray, window: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Count the distinct keys in a sliding window of epochs.

    Args:
        keys: ``(requests,)``, such as each request's content.
        first_request: ``(epochs + 1,)``, where each epoch begins among the requests.
        window: How many epochs a window has.
        weights: ``(requests,)``, what each key counts for in place of 1.

    Returns:
        ``(epochs,)``, the count over each epoch and the ``window - 1`` epochs before it.
    """
    epochs = len(first_request) - 1
    used = slice(first_request[0], first_request[-1])
    order = np.argsort(keys[used], kind="stable")
    keys = keys[used][order]
    weights = None if weights is None else weights[used][order]
    # A request counts from its epoch until it leaves the window, or its key's next request comes.
    enters = np.repeat(np.arange(epochs, dtype=np.int32), np.diff(first_request))[order]
    leaves = enters + window
    repeats = np.flatnonzero(keys[:-1] == keys[1:])
    leaves[repeats] = np.minimum(leaves[repeats], enters[repeats + 1])
    change = np.bincount(enters, weights, epochs + window)
    change -= np.bincount(leaves, weights, epochs + window)
    return np.cumsum(change[:epochs]).astype(np.int64)


def planned_windows(timeline: Timeline, plans_next: bool) -> tuple[np.ndarray, slice]:
    """Find the windows that an agent will solve when it plays a timeline.

    Args:
        timeline: The timeline that the agent plays.
        plans_next: Whether it plans the epoch after the timeline's end, too.

    Returns:
        Where each epoch begins among the requests, as ``(epochs + 1,)``, and the slice of those
        epochs that are the last of a window.
    """
    if plans_next:
        return whole_epochs(timeline), slice(timeline.history - 1, None)
    return timeline.first_request, slice(timeline.history - 1, -1)


def require_within_limits(timeline: Timeline, window: int, plans_next: bool = False) -> None:
    """Raise `InputError` if one of a timeline's epochs or windows is too large an instance.

    Args:
        timeline: The timeline that an agent is to play.
        window: How many epochs the agent's windows have.
        plans_next: Whether it plans the epoch after the timeline's end, too.
    """
    nodes = len(timeline.network.nodes)
    routers = len(timeline.network.routers)
    try:
        limits.require_demand(len(timeline.contents), nodes, routers)
    except InputError:  # All the contents at once are too many, but each window's may not be.
        first_request, ends = planned_windows(timeline, plans_next)
        with located("its largest epoch"):
            in_epochs = distinct_in_windows(timeline.content, first_request, 1)
            limits.require_demand(
                int(in_epochs.max()), nodes, routers, "Reduce contents or epoch_s"
            )
        with located(f"its largest window of {window:,} epochs"):
            in_windows = distinct_in_windows(timeline.content, first_request, window)[ends]
            limits.require_demand(
                int(in_windows.max()), nodes, routers, "Reduce contents or window"
            )
