"""Tests metrics against stated ranges, allowing for Monte Carlo error."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import polars as pl

from simtest.tables.columns import Row

ALPHA = 0.05  # the chance of any false alarm, over all of a check's comparisons
RATES = ("coverage", "convergence_rate", "accuracy", "false_alarm_rate", "miss_rate", "risk_2", "risk_3", "rebuilt")
CHECKS = {
    "case": pl.String,
    "estimator": pl.String,
    "quantity": pl.String,
    "fleet": pl.String,
    "year": pl.Int32,
    "metric": pl.String,
    "value": pl.Float64,
    "baseline": pl.Float64,
    "p": pl.Float64,
    "verdict": pl.String,
    "failed": pl.Boolean,
    "detail": pl.String,
}


def select(metrics: pl.DataFrame, selection: Row) -> pl.DataFrame:
    """The rows that an expectation or a precision target means."""
    keys = ("metric", "quantity", "estimator", "case", "fleet")
    rows = metrics.filter(**{key: selection[key] for key in keys if selection.get(key) is not None})
    year = selection.get("year")
    if year is None:
        return rows.filter(pl.col("year").eq_missing(pl.col("year").max().over("case", "estimator", "fleet")))
    return rows if year == "all" else rows.filter(year=year)


def _chance(row: Row, bound: float) -> float:
    """How often a metric whose true value is `bound` would come out this far from it."""
    # A rate of 0 or 1 has an observed error of zero, so a rate's is taken at the bound.
    rate = min(max(bound, 0.0), 1.0)
    error = math.sqrt(rate * (1 - rate) / row["n"]) if row["metric"] in RATES else row["mcse"]
    slack = 0.5 / row["n"] if row["metric"] in RATES else 0.0
    return NormalDist().cdf(-max(abs(row["value"] - bound) - slack, 0.0) / error) if error else 0.0


def _too_noisy(row: Row, lower: float, upper: float) -> bool:
    """Whether the metric's error is too wide to show that a range is met, or most fits had no part in it."""
    value, width = row["value"], upper - lower
    nearest = min(max(value, lower), upper)
    if (row["left_out"] or 0) > row["n"] and row["metric"] not in ("false_alarm_rate", "miss_rate"):
        return True
    if row["metric"] in RATES:
        rate = min(max((lower + upper) / 2 if nearest == value else nearest, 0.0), 1.0)
        return math.sqrt(rate * (1 - rate) / row["n"]) > (2 * width if nearest == value else width)
    if nearest == value:
        return (row["mcse"] or 0) > max(width, 1e-9)
    # The far end of a one-sided range must not make room for any error at the near one.
    return (row["mcse"] or 0) > min(width / 2, abs(nearest) or math.inf)


def check_expectations(metrics: pl.DataFrame, expectations: Sequence[Row], unit: str = "fits") -> pl.DataFrame:
    """A value outside its range passes if Monte Carlo error can account for it, and that error is small."""
    runs = metrics.select("case", "estimator").unique(maintain_order=True).rows(named=True)
    rows = []
    for expectation in expectations:
        named = {key: expectation[key] for key in ("case", "estimator") if expectation.get(key)}
        meant = [run for run in runs if run | named == run]
        found = select(metrics, expectation)
        rows += [row | {"within": expectation["within"]} for row in found.rows(named=True)]
        scored = found.select("case", "estimator").rows(named=True)
        # Unless it is named, an estimator that has no such quantity is not at fault.
        absent = [run for run in meant if run not in scored] if "estimator" in named or not scored else []
        blank = {key: expectation.get(key) for key in ("quantity", "fleet", "metric")}
        verdict = "not run" if runs and not meant else "missing"
        rows += [blank | run | {"verdict": verdict} for run in (absent if meant else [named])]
    tested = max(sum("within" in row for row in rows), 1)
    for row in rows:
        if "within" not in row:
            row["detail"] = "there is no such metric in these results" if row["verdict"] == "missing" else ""
            row["failed"] = row["verdict"] == "missing"
            continue
        lower, upper = row["within"]
        outside = not lower <= row["value"] <= upper
        passed = lower if row["value"] < lower else upper
        row["p"] = min(_chance(row, passed) * tested, 1.0) if outside else 1.0
        if row["p"] < ALPHA:
            row["verdict"] = "outside"
        elif _too_noisy(row, lower, upper):
            row["verdict"] = "too noisy to judge"
        else:
            row["verdict"] = "within error" if outside else "within"
        row["failed"] = not row["verdict"].startswith("within")
        error = f"; Monte Carlo SE {row['mcse']:.2g}" if row["mcse"] else ""
        row["detail"] = f"{lower:g} to {upper:g}{error}; {row['n']:,} {unit}"
    return pl.DataFrame([{key: row.get(key) for key in CHECKS} for row in rows], schema=CHECKS)
