import os
import subprocess
import sys

import pytest

from tests.helpers import posix_only, write

SWALLOWING = """
    import signal, sys

    try:
        signal.raise_signal(getattr(signal, sys.argv[1]))
    except BaseException:
        pass
"""
ENDLESS_COMPILING = """
    import signal, threading, time
    from estimators.compiling import compiler
    from simtest.cli import main

    first = threading.Lock()

    def build(*_):
        if first.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(3600)

    compiler.build = build
    main()
"""
SCRIPT = """
    import time
    from simtest.cli.signals import end_in_order

    end_in_order()
    try:
        import swallowing

        time.sleep(60)
    except BaseException as ending:
        print(type(ending).__name__)
"""


@posix_only
@pytest.mark.parametrize(("name", "raised"), [("SIGINT", "KeyboardInterrupt"), ("SIGTERM", "Signalled")])
def test_an_import_cannot_swallow_a_signal(name, raised, here):
    write("swallowing.py", SWALLOWING)
    assert subprocess.check_output([sys.executable, write("script.py", SCRIPT), name], text=True).strip() == raised


@posix_only
def test_ctrl_c_does_not_wait_for_the_compiler(here):
    script = write("script.py", ENDLESS_COMPILING)
    arguments = [sys.executable, script, "run", "li2021-c0", "--replicates", "2", "--workers", "0"]
    ended = subprocess.run(arguments, env=os.environ | {"SIMTEST_CACHE": str(here)}, capture_output=True, timeout=120)
    assert (ended.returncode, b"Interrupted." in ended.stderr) == (130, True)
