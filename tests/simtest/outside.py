"""Estimators that stand in for other people's. They travel beside a test's scenario."""

import multiprocessing
import os
import signal
import time
from pathlib import Path

import polars as pl

KEPT = []


def mean_catch(data, assumptions):
    """Behaves as its options say for the replicate whose first catch they name."""
    options, catch = assumptions["options"], data.filter(kind="landings")["value"]
    if log := options.get("log"):
        with Path(log).open("a") as file:
            file.write(f"{os.getpid()}\n")
    KEPT.append(b"x" * 1_000_000 * options.get("leak", 0))
    if options.get("child"):
        child = multiprocessing.get_context("spawn").Process(target=int)
        child.start()
        child.join()
    time.sleep(options.get("sleep", 0))
    marker = Path(options.get("unless", "no such file"))
    if catch[0] == options.get("victim") and not marker.exists():
        if options.get("once"):
            marker.touch()
        fault = options["fault"]
        if fault == "raise":
            raise ZeroDivisionError("no fish")
        if fault == "hang":
            time.sleep(1000)
        os.kill(os.getpid(), signal.SIGSTOP if fault == "freeze" else signal.SIGKILL)
    return pl.DataFrame({"quantity": ["msy"], "estimate": [catch.mean()], "se": [10.0]})
