"""Times whole commands, as a user would run them."""

import contextlib
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import simtest

ROUNDS = 3
_folders = itertools.count()


class Run(NamedTuple):
    seconds: float
    results: simtest.Results
    client_mb: float
    worker_mb: float
    client_cpu: float
    workers_cpu: float


def timed(
    scratch: Path, *arguments: object, cache: str = "cache", python: str = sys.executable
) -> tuple[float, Path, tuple[float, ...]]:
    """A command's seconds, its folder, and the memory and CPU time of its processes, as in `Run`."""
    out, peaks, cpu = scratch / f"run{next(_folders)}", {}, {}
    # Python keeps its bytecode, as it does for an installed package.
    environment = os.environ | {"SIMTEST_CACHE": str(scratch / cache), "PYTHONDONTWRITEBYTECODE": ""}
    began = time.perf_counter()
    process = psutil.Popen(
        [python, "-m", "simtest", *map(str, arguments), "--out", out],
        stdout=subprocess.DEVNULL,
        env=environment,
    )
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for each in (process, *process.children()):
                peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss / 1e6)
                cpu[each.pid] = sum(each.cpu_times()[:2])
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(0.1)
    seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(f"simtest {' '.join(map(str, arguments))} failed")
    client_mb, client_cpu = peaks.pop(process.pid), cpu.pop(process.pid)
    return seconds, out, (client_mb, max(peaks.values(), default=0), client_cpu, sum(cpu.values()))


def command(scratch: Path, *arguments: object, **options: str) -> Run:
    seconds, out, used = timed(scratch, *arguments, **options)
    return Run(seconds, simtest.Results(out), *used)


def bam_run(scratch: Path, replicates: int, *more: object, **options: str) -> Run:
    return command(scratch, "run", "li2021-c0", "--estimator", "bam", "--replicates", replicates, *more, **options)


def spread(values: Sequence[float], form: str, unit: str) -> str:
    return f"{np.median(values):{form}}{unit} ({min(values):{form}}–{max(values):{form}})"
