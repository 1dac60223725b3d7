"""From a log's requests in order of time to a timeline."""

from itertools import compress

import numpy as np

from cacheenv.model.clock import epoch_number, epoch_start_s, iso_time
from cacheenv.model.frozen import frozen
from cacheenv.model.network import Network
from cacheenv.model.timeline import Timeline, setting_of
from cacheenv.readers.demand.tally import Tally
from cacheenv.scenarios.epochs import bandwidths, most_requested
from cacheenv.scenarios.log_end import log_end_of, warn_if_unfinished
from cacheenv.scenarios.setup import Setup
from cacheenv.support import limits
from cacheenv.support.checks import InputError, shown

_CHUNK = 1 << 16  # Requests are converted in place, this many at a time, to save memory.


def timeline_of(tally: Tally, network: Network, setup: Setup) -> Timeline:
    """The timeline from the epoch of the log's first request to the one in which it ends."""
    if not tally.is_log:
        raise InputError("a timeline needs a log with a time on each line, and this is a table.")
    log_end = log_end_of(tally, setup)
    settings = setup.settings
    time, content, node = tally.in_order
    tally.in_order.clear()
    epoch_s = settings["epoch_s"]
    history = settings["history"]
    start = int(epoch_number(time[0], epoch_s))
    start_s = epoch_start_s(start, epoch_s)
    last = log_end.epoch if "log_end" in settings else int(epoch_number(time[-1], epoch_s))
    epochs = last - start + 1
    if history + settings.get("epochs", 0) > epochs and "epochs" in settings:
        raise InputError(
            f"it spans {epochs:,} epochs, which are too few for a history of {history:,} and "
            f"{settings['epochs']:,} more. Reduce epochs, history or epoch_s."
        )
    epochs = history + settings["epochs"] if "epochs" in settings else epochs
    _require_few_epochs(epochs, time, content, tally.contents)

    bandwidth = bandwidths(tally, setup)
    chunk_starts = range(0, len(time), _CHUNK)
    totals = np.zeros(len(tally.contents), np.int64)
    for at in chunk_starts:
        np.add.at(totals, content[at : at + _CHUNK], 1)
    kept = most_requested(tally, totals, setup)
    if not kept.all():
        setup.notes.append("Choosing them by the whole file looks ahead, which no real cache can.")
    position = np.cumsum(kept) - 1
    router = np.zeros(len(network.nodes), int)
    router[network.routers] = range(len(network.routers))
    counts = np.zeros(epochs + 1, np.int64)
    end = 0
    for at in chunk_starts:
        times, contents, nodes = (column[at : at + _CHUNK] for column in (time, content, node))
        epoch = epoch_number(times, epoch_s) - start
        used = kept[contents] & (epoch < epochs)
        np.add.at(counts, epoch[used] + 1, 1)
        part = slice(end, end + int(used.sum()))
        end = part.stop
        # Rounding must not move a request to before its epoch's beginning.
        time[part] = np.maximum(times[used] - start_s, epoch[used] * epoch_s)
        content[part] = position[contents[used]]
        node[part] = router[nodes[used]]
    del times, contents, nodes  # These views would keep the arrays in memory.
    time = frozen(time[:end], float)
    end_s = None
    if log_end.time_s is not None and log_end.epoch == start + epochs - 1:
        end_s = max(log_end.time_s - start_s, (epochs - 1) * epoch_s)
    timeline = Timeline(
        setting=setting_of(setup.template(network)),
        contents=tuple(compress(tally.contents, kept)),
        size_bytes=tally.size_bytes[kept],
        bandwidth_bps=bandwidth[kept],
        first_request=np.cumsum(counts),
        time_s=time,
        content=content[:end],
        router=node[:end],
        history=history,
        window=settings["window"],
        start_s=start_s,
        end_s=end_s,
    )
    if end_s is not None:
        warn_if_unfinished(log_end, setup)
    return timeline


def _require_few_epochs(
    epochs: int, time: np.ndarray, content: np.ndarray, names: list[str]
) -> None:
    """Refuse too many epochs. If one long pause may be the cause, name the stray request."""
    if epochs <= limits.EPOCHS:
        return
    advice = "Make epoch_s longer, score fewer with epochs, or check any log_end"
    pause = int(np.argmax(np.diff(time))) if len(time) > 1 else 0
    if len(time) > 1 and time[pause + 1] - time[pause] > (time[-1] - time[0]) / 10:
        is_early = 2 * pause < len(time) - 1  # The stray is on the side with fewer requests.
        stray = pause if is_early else pause + 1
        other = pause + 1 if is_early else pause
        advice = (
            f"The request for {shown(names[content[stray]])} at {iso_time(time[stray])} lies far "
            f"from the next, at {iso_time(time[other])}. Correct or remove it. Or else: {advice}"
        )
    limits.require(epochs, limits.EPOCHS, "epochs", advice)
