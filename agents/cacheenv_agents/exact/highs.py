"""Running HiGHS so that Ctrl-C and the time limit both reach it."""

import threading

import highspy

from cacheenv.kernels.jit import clock

_POLL_S = 0.1  # How often Python gets to handle a signal.
_CANCEL_S = 2  # How long an interrupted solver gets to stop.


def run(model: highspy.Highs, deadline: float) -> None:
    """Solve ``model`` on one thread, until ``deadline`` on `clock.now` at the latest.

    Python handles signals only between its own instructions, so the solver gets a new thread.
    That also gives it a scheduler of its own: HiGHS refuses a thread count other than the one
    first used on a thread, which the user's program may have set.
    """
    model.setOptionValue("threads", 1)
    # HiGHS counts its limit over all the runs of a model.
    model.setOptionValue("time_limit", model.getRunTime() + max(deadline - clock.now(), 0))
    model.HandleUserInterrupt = True
    finished = threading.Event()

    def work() -> None:
        try:
            model.run()
            highspy.Highs.resetGlobalScheduler(False)
        finally:
            finished.set()

    threading.Thread(target=work, daemon=True).start()
    try:
        while not finished.wait(_POLL_S):
            pass
    finally:
        if not finished.is_set():
            model.cancelSolve()
            finished.wait(_CANCEL_S)
