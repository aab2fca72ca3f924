"""Ends a command in order on Ctrl-C, when its terminal closes, or when it is killed."""

import os
import signal
import sys
import threading
import traceback
from types import FrameType

WAIT_SECONDS, MOST_WAITS = 0.05, 100


class Signalled(BaseException):
    """Not `SystemExit`, which would only fail the fit that an estimator was in."""


def _send_again(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes a main thread that waits
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


class _Handler:
    """It lets an import finish, since one can swallow the exception or turn it into another."""

    def __init__(self) -> None:
        self._waits = 0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
        if self._waits < MOST_WAITS and "<frozen importlib._bootstrap>" in files:
            self._waits += 1
            threading.Timer(WAIT_SECONDS, _send_again, [number]).start()
            return
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)
        raise Signalled(number)


def end_in_order() -> None:
    """So that jobs are taken out of the queue. A signal that is being ignored stays so."""
    handler = _Handler()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, handler)


def leave_threads_behind(status: int) -> None:
    """Python would wait for them as it ends, and one that is compiling cannot be stopped."""
    if any(not each.daemon and each is not threading.main_thread() for each in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
