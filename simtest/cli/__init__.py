"""The command line: parse, call the library, print."""

import gc
import logging
import os
import signal
import sys

from simtest.cli.signals import Signalled, end_in_order, leave_threads_behind
from simtest.messages.errors import InputError
from simtest.messages.notes import LOG

BAD_INPUT, NOT_FINISHED, INTERRUPTED = 2, 3, 130
RESUME = "What was finished is stored; the same command resumes."


def main() -> None:
    end_in_order()
    gc.set_threshold(100_000)  # importing makes many objects and little garbage
    from simtest.cli.app import app
    from simtest.cli.printing import harmless

    LOG.addHandler(logging.NullHandler())  # each command prints its notes with its results
    LOG.propagate = False
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe or an ASCII locale must not turn a ± into a crash.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="simtest")
    except InputError as error:
        print(f"error: {harmless(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"error: {harmless(error)}\n{RESUME}", file=sys.stderr)
        sys.exit(NOT_FINISHED)
    except Signalled as signalled:
        signal.raise_signal(*signalled.args)
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            print(f"Interrupted. {RESUME}", file=sys.stderr)
            leave_threads_behind(INTERRUPTED)
        raise
    finally:
        gc.freeze()  # so that Python does not search them all again as it ends
