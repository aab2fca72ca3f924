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
