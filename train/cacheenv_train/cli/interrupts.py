"""Exiting on Ctrl-C, even while compiled code or the compiler holds the main thread."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_GRACE_S = 2.0


@contextmanager
def exit_soon_after_ctrl_c() -> Iterator[None]:
    """End the process if it is still running `_GRACE_S` seconds after Ctrl-C.

    That is as safe as a kill: files are replaced atomically, and workers exit with their parent.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        with reader:
            while received := reader.recv(1):
                if received[0] == signal.SIGINT:
                    threading.Event().wait(_GRACE_S)
                    if sys.stderr.isatty():
                        os.write(2, b"\x1b[?25h\n")  # A progress bar has hidden the cursor.
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        writer.close()
