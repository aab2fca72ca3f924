"""How many workers one client can keep busy."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from measurements.commands import ROUNDS, command, spread
from simtest.workers.processes import kill_tree

Row = dict[str, object]
FITS, FEW = 20_000, 20
KEPT = {
    "everything": "",
    "no data, five quantities": 'keep = { data = false, quantities = ["ssb", "f", "msy", "f_msy", "ssb_msy"] }',
}
PROCESSES, THREADS = 4, 16
STAND_IN = """
import time

def fit(data, assumptions):
    began = time.time()
    time.sleep(assumptions["options"]["seconds"])
    return {"quantity": ["msy"], "estimate": [1.0], "message": [f"{began} {time.time()}"]}
"""


def client(scratch: Path) -> Iterator[Row]:
    """Start-up is the time of a run of a few fits."""
    for kept, line in KEPT.items():
        (scratch / "kept.toml").write_text(f'extends = "li2021-c0"\nexpect = []\n{line}\n')
        runs = [
            command(scratch, "run", scratch / "kept.toml", "--estimator", "bam", "--replicates", count, "--workers", 2)
            for count in (FEW, *(FEW, FITS) * ROUNDS)
        ]
        pairs = list(zip(runs[1::2], runs[2::2], strict=True))
        ours = np.array([many.client_cpu - few.client_cpu for few, many in pairs])
        theirs = np.array([many.workers_cpu - few.workers_cpu for few, many in pairs])
        stored = sum(path.stat().st_size for path in runs[-1].results.folder.glob("*.parquet"))
        yield {
            "kept": kept,
            "stored": f"{stored / 1e6:.0f} MB",
            "client's start-up": f"{np.median([few.client_cpu for few, _ in pairs]):.1f} s",
            "client": spread(list(ours), ".1f", " s"),
            "workers": spread(list(theirs), ".0f", " s"),
            "share": spread(list(100 * ours / theirs), ".1f", "%"),
            "ceiling": f"{FITS / np.median(ours):,.0f} fits/s",
        }


@contextlib.contextmanager
def _scheduler(scratch: Path) -> Iterator[str]:
    from distributed import Client

    file, dask = scratch / "scheduler.json", [sys.executable, "-m", "dask"]
    options = [
        "--scheduler-file",
        str(file),
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    starts = (["scheduler", "--port", "0"], ["worker", "--nworkers", str(PROCESSES), "--nthreads", str(THREADS)])
    processes = [subprocess.Popen([*dask, *start, *options], stderr=subprocess.DEVNULL) for start in starts]
    try:
        with Client(scheduler_file=str(file)) as waiting:
            waiting.wait_for_workers(PROCESSES, timeout=120)
            address = waiting.scheduler.address
        yield address
    finally:
        for process in processes:
            kill_tree(process.pid)


def busy(scratch: Path) -> Iterator[Row]:
    """The share of their time that workers spend in fits, from the start of the first to the end of the last."""
    (scratch / "stand_in.py").write_text(STAND_IN)
    with _scheduler(scratch) as address:
        for seconds, fits in ((2.0, 2000), (0.5, 8000), (0.25, 20_000)):
            estimator = f'{{ function = "stand_in:fit", options.seconds = {seconds} }}'
            (scratch / "sleep.toml").write_text(f'extends = "li2021-c0"\nestimators.sleep = {estimator}\n')
            arguments = ("--estimator", "sleep", "--replicates", fits, "--scheduler", address)
            run = command(scratch, "run", scratch / "sleep.toml", *arguments)
            times = run.results.fits["message"].str.split(" ").cast(pl.List(pl.Float64)).list.to_array(2).to_numpy()
            span = times.max() - times.min()
            yield {
                "each fit sleeps": f"{seconds:g} s",
                "fits": f"{fits:,}",
                "first fit to last": f"{span:.0f} s",
                "whole command": f"{run.seconds:.0f} s",
                "busy": f"{np.diff(times).sum() / span / (PROCESSES * THREADS):.1%}",
            }
