"""Real assessments: refits beside the user's own BAM executables, and simulated replicates."""

import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import simtest
from measurements.commands import ROUNDS, command, spread
from measurements.pages import STOCKS, imported, reference
from simtest.programs.bam.answer import answer_of
from simtest.programs.bam.file import BamFile
from simtest.tables.columns import CONVERGED, empty

Row = dict[str, Any]
REFITS = 3  # the median leaves out a worker's slower first fit
SAME_SSB = 0.005


def executables() -> dict[str, Path]:
    """From `BAM="cobia=PATH red-porgy=PATH"`."""
    found = {}
    for entry in shlex.split(os.environ.get("BAM", ""), posix=os.name != "nt"):
        stock, _, path = entry.partition("=")
        if stock not in STOCKS or not shutil.which(Path(path).absolute()):
            raise SystemExit(f"BAM: '{entry}' is not STOCK=EXECUTABLE, for a stock among {', '.join(STOCKS)}")
        found[stock] = Path(path).absolute()
    return found


def _by_admb(scratch: Path, stock: str, executable: Path, data: pl.DataFrame) -> tuple[float, pl.DataFrame]:
    """Its seconds, with standard errors, and its estimates."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    shutil.copy(reference() / "bam" / stock / "bam.dat", folder)
    own = shutil.copy(executable, folder)  # ADMB writes beside its executable
    began = time.perf_counter()
    subprocess.run([own, "-nox", "-ind", "bam.dat"], cwd=folder, capture_output=True, check=False)
    seconds = time.perf_counter() - began
    if not (list(folder.glob("*.std")) and list(folder.glob("*.rdat"))):
        raise SystemExit(f"{executable} gave no estimates with standard errors for {stock}")
    return seconds, answer_of(BamFile(next(folder.glob("*.rdat"))), data, None)


def _refitted(scratch: Path, folder: Path, data: pl.DataFrame) -> simtest.Results:
    repeated = scratch / "repeated.parquet"
    pl.DataFrame({"replicate": range(1, REFITS + 1)}).join(data, how="cross").write_parquet(repeated)
    results = command(scratch, "fit", folder, "--estimator", "bam", "--data", repeated, "--workers", 1).results
    if not results.fits["status"].is_in(CONVERGED).all():
        raise SystemExit(f"{folder.name} did not converge")
    return results


def assessments(scratch: Path) -> Iterator[Row]:
    for stock, executable in executables().items():
        folder, ours, theirs = imported(stock, scratch).folder, [], []
        data = pl.read_csv(folder / "data.csv", schema_overrides=empty("data").schema)
        for _ in range(ROUNDS):
            results, (seconds, answer) = _refitted(scratch, folder, data), _by_admb(scratch, stock, executable, data)
            both = results.estimates.filter(quantity="ssb", replicate=1).join(answer.filter(quantity="ssb"), on="year")
            if not np.abs(both["estimate"] / both["estimate_right"] - 1).max() < SAME_SSB:
                raise SystemExit(f"simtest and {executable} did not reach the same optimum for {stock}")
            ours.append(float(np.median(results.fits["seconds"])))
            theirs.append(seconds)
        yield {
            "stock": stock,
            "simtest": spread(ours, ".2f", " s"),
            "ADMB": spread(theirs, ".1f", " s"),
            "ratio": spread(list(np.divide(theirs, ours)), ".0f", "×"),
        }
    if not executables():
        print("No BAM executables were given, so the table of real assessments is left as it is.")


def replicates(scratch: Path) -> Iterator[Row]:
    for stock in ("cobia", "red-porgy"):
        folder = imported(stock, scratch).folder
        fits = command(scratch, "run", folder, "--estimator", "bam", "--replicates", 40).results.fits
        yield {
            "stock": stock,
            "converged": f"{fits['status'].is_in(CONVERGED).sum()} of {len(fits)}",
            "median fit": f"{1000 * np.median(fits['seconds']):.0f} ms",
            "mean fit": f"{1000 * np.mean(fits['seconds'].to_numpy()):.0f} ms",
            "median iterations": f"{np.median(fits['iterations']):.0f}",
        }
