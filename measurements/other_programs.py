"""Imports of Stock Synthesis and ASAP: how near, how fast, and what is then found with them."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import simtest
from measurements.commands import timed
from measurements.pages import reference
from simtest.programs.verdict import Import
from simtest.scenario.writing import as_toml
from simtest.tables.columns import CONVERGED, Row, at_last_year
from simtest.tables.names import percent

RUNS = (
    *(f"ss3/{name}" for name in ("li-c0", "hake-2018", "big-skate", "simple-discard", "two-morph-seas-areas")),
    *(f"asap/{name}" for name in ("snema-yellowtail", "gb-haddock", "pollock")),
)
COMPARED = {
    "SSB": "SSB",
    "recruits": "recruits",
    "catches": "landings|discards",
    "indices": "index",
    "compositions": "ages|lengths",
}


@functools.cache
def _imported(run: str, scratch: Path) -> Import:
    return simtest.import_assessment(reference() / run, out=scratch / run)


def tabled_imports(scratch: Path) -> Iterator[Row]:
    for run in RUNS:
        table, (seconds, _, (megabytes, *_)) = (
            _imported(run, scratch).table,
            timed(scratch, "import", reference() / run),
        )
        worst = {
            name: table.filter(pl.col("what").str.contains(words))["difference"].max()
            for name, words in COMPARED.items()
        }
        differences = {name: "" if value is None else f"{value:.0e}" for name, value in worst.items()}
        yield {"run": run} | differences | {"seconds": f"{seconds:.1f}", "MB": f"{megabytes:.0f}"}


def asap_refits(scratch: Path) -> Iterator[Row]:
    for run in (run for run in RUNS if run.startswith("asap")):
        folder = _imported(run, scratch).folder
        fitted = simtest.fit(folder, estimator="bam", truth=folder / "assessment.csv", out=folder / "fit", workers=0)
        both = fitted.estimates.join(fitted.truth, on=["quantity", "year"]).with_columns(
            miss=pl.col("estimate") / pl.col("value") - 1
        )
        misses = {name: np.abs(both.filter(quantity=name)["miss"].to_numpy()) for name in ("ssb", "recruits", "f")}
        yield {"run": run} | {name: f"{np.median(own):.3%} ({own.max():.3%})" for name, own in misses.items()}


def _recovery(results: simtest.Results, **labels: str) -> Iterator[Row]:
    metrics = at_last_year(results.metrics.filter(pl.col("fleet").is_null()), "estimator")
    for (estimator,), fits in results.fits.partition_by("estimator", as_dict=True).items():
        row: Row = labels | {
            "estimator": estimator,
            "converged": f"{fits['status'].is_in(CONVERGED).sum()} of {len(fits)}",
        }
        for name, metric in (("SSB: median error", "median_relative_error"), ("coverage", "coverage")):
            own = metrics.filter(estimator=estimator, quantity="ssb", metric=metric)
            row[name] = percent(*own.select("value", "mcse").row(0)) if len(own) else ""
        yield row


def cross_tests(scratch: Path) -> Iterator[Row]:
    """With `SIMTEST_SS3`, a self-test of that executable too."""
    for run in ("ss3/hake-2018", "asap/snema-yellowtail"):
        yield from _recovery(simtest.run(_imported(run, scratch).folder, out=scratch / f"{run}-results"), run=run)
    told = {"extends": str(_imported("ss3/hake-2018", scratch).folder), "estimators": {"told": {"model": "bam"}}}
    (scratch / "told.toml").write_text(as_toml(told), encoding="utf-8")
    results = simtest.run(scratch / "told.toml", estimator="told", out=scratch / "told")
    yield from _recovery(results, run="ss3/hake-2018, with each year's true selectivity")
    if executable := os.environ.get("SIMTEST_SS3"):
        own = {
            "extends": str(_imported(RUNS[0], scratch).folder),
            "estimators": {"ss3": {"program": "ss3", "executable": executable}},
        }
        (scratch / "own.toml").write_text(as_toml(own), encoding="utf-8")
        yield from _recovery(
            simtest.run(scratch / "own.toml", estimator=["ss3", "bam"], replicates=50, out=scratch / "own"), run=RUNS[0]
        )
