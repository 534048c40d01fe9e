"""Handle Ctrl-C, whatever code it interrupts.

Python raises it in whatever code the main thread is running. A callback from the compiler can only
drop it, an import of compiled code turns it into another error, and a long call of compiled code
holds it up. So a thread of its own ends the process if the main one has not done so in time.
"""

import _thread
import contextlib
import logging
import os
import select
import signal
import sys
import threading
import time
from typing import Any, NoReturn

from snm.storage import drafts

MESSAGE, STATUS = "Interrupted. Rerun the same command to resume.", 130
_RETRY_SECONDS = 0.05
_GRACE_SECONDS = 1.4
"""A run has this long to stop its tasks and tidy up. The next run deletes whatever it leaves."""
_SHOW_CURSOR = b"\x1b[?25h\n"

_ending = threading.Lock()


def watch_for_interrupts() -> threading.Event:
    """Returns an event that Ctrl-C or SIGTERM sets.

    Any failure after that is caused by the interrupt, and is not shown.
    """
    seen, report, report_thread = threading.Event(), sys.unraisablehook, threading.excepthook

    def interrupt(*_: Any) -> None:
        seen.set()
        logging.disable()
        if not _ending.locked():
            raise KeyboardInterrupt

    def raise_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [signal.SIGTERM]).start()
        elif not seen.is_set():
            report(dropped)

    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # Background jobs ignore it.
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = raise_again
    threading.excepthook = lambda failure: None if seen.is_set() else report_thread(failure)
    signals, notices = os.pipe()
    os.set_blocking(notices, False)
    signal.set_wakeup_fd(notices, warn_on_full_buffer=False)
    threading.Thread(target=_end_in_time, args=[signals], daemon=True).start()
    return seen


def end_interrupted() -> NoReturn:
    """Report the interrupt once, and end the process.

    Any thread may call this. It waits for nothing, not even for the reader of a full pipe.
    """
    _ending.acquire()
    drafts.delete_own()
    with contextlib.suppress(OSError):
        if select.select([], [2], [], 0)[1]:
            os.write(2, _SHOW_CURSOR * os.isatty(2) + f"snm: {MESSAGE}\n".encode())
    os._exit(STATUS)


def leave_to_the_system() -> None:
    """Restore the default signal handlers once the work is done.

    Otherwise an interrupt during Python's own shutdown would print a traceback.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)


def _end_in_time(signals: int) -> None:
    while os.read(signals, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_SECONDS)
    end_interrupted()
