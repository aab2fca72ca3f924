"""The performance of procedures in a closed loop. Replicates are the unit of every Monte Carlo error."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec.base import Floats, Mask
from simtest.metrics.expectations import ALPHA, CHECKS
from simtest.tables.columns import SCHEMAS, Row

ROUNDING = 1e-6  # by which a value may pass a benchmark that it equals
SAME = 1e-4  # relative change, between results with the same random numbers


class Outcomes(NamedTuple):
    """By replicate and managed year. What is undefined is NaN."""

    years: Floats
    replicates: Floats
    landings: Floats
    sought: Floats
    catch: Floats
    ssb: Floats
    limit: Floats
    relative_ssb: Floats
    relative_f: Floats
    believed_ssb: Floats
    assessed: Floats  # the year of the assessment behind the advice
    fallback: Floats

    def within(self, years: Sequence[int]) -> "Outcomes":
        kept = np.isin(self.years[0], years)
        return Outcomes._make(values[:, kept] for values in self)

    def shared_with(self, other: "Outcomes") -> "Outcomes":
        kept = np.isin(self.replicates[:, 0], other.replicates[:, 0])
        return Outcomes._make(values[kept] for values in self)

    @property
    def below(self) -> Floats:
        return np.where(np.isnan(self.limit), np.nan, self.ssb < self.limit * (1 - ROUNDING))


class Figure(NamedTuple):
    value: float
    mcse: float
    n: int


UNDEFINED = Figure(math.nan, math.nan, 0)


def _mean(values: Floats) -> Figure:
    values = values[np.isfinite(values)]
    if not len(values):
        return UNDEFINED
    return Figure(
        values.mean(), values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan, len(values)
    )


def _over_years(values: Floats) -> Floats:
    """Each replicate's mean, of the years that have a value."""
    return np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)


def _share(passes: Floats | Mask, known: Floats) -> Floats:
    return np.where(np.isnan(known), np.nan, passes)


def _first_year_rebuilt(own: Outcomes) -> Floats:
    reached = own.relative_ssb >= 1 - ROUNDING
    return _share(np.where(reached, own.years, np.inf).min(axis=1), _over_years(own.relative_ssb))


def _by_which_half(years: Floats) -> Figure:
    """Replicates that never rebuild rank last. The error comes from the ranks one binomial SD either side."""
    years = np.sort(years[~np.isnan(years)])
    if not len(years):
        return UNDEFINED
    middle, reach = math.ceil(len(years) / 2) - 1, round(math.sqrt(len(years)) / 2)
    spread = (years[min(middle + reach, len(years) - 1)] - years[max(middle - reach, 0)]) / 2
    return Figure(years[middle], spread if len(years) > 1 else math.nan, len(years))


def _aav(own: Outcomes, every: Outcomes) -> Figure:
    """The change from the history's last catch is no doing of the procedure's, and does not count."""
    counted = np.isin(every.years[0, 1:], own.years[0])
    changes, catches = abs(np.diff(every.landings))[:, counted], every.landings[:, 1:][:, counted]
    return _mean(changes.sum(axis=1) / catches.sum(axis=1))


def _of_one(own: Outcomes, every: Outcomes) -> Iterator[tuple[str, Figure]]:
    below = own.below
    yield "mean_yield", _mean(own.landings.mean(axis=1))
    yield "aav", _aav(own, every)
    yield "risk_1", _mean(_over_years(below))
    yield "risk_2", _mean(np.ceil(_over_years(below)))
    yield "risk_3", _mean(below[:, np.nan_to_num(_over_years(below.T), nan=-1).argmax()])
    yield "overfishing", _mean(_over_years(_share(own.relative_f > 1 + ROUNDING, own.relative_f)))
    yield "final_relative_ssb", _mean(own.relative_ssb[:, -1])
    rebuilt = _first_year_rebuilt(every)
    yield "rebuilt", _mean(_share(rebuilt <= own.years[0, -1], rebuilt))
    if own.years.shape == every.years.shape:
        yield "rebuild_year", _by_which_half(rebuilt)
    yield "closure_rate", _mean((own.catch == 0).mean(axis=1))
    yield "shortfall_rate", _mean((own.landings < own.sought * (1 - ROUNDING)).mean(axis=1))
    is_new = (np.diff(own.assessed, prepend=-np.inf) != 0) & ~np.isnan(own.assessed)
    yield "fallback_rate", _mean(_over_years(np.where(is_new, own.fallback, np.nan)))
    logged = _mean(_over_years(np.log(own.believed_ssb / own.ssb)))
    if logged.n:
        yield "ssb_error", Figure(math.expm1(logged.value), math.exp(logged.value) * logged.mcse, logged.n)


def _against(own: Outcomes, yardstick: Outcomes) -> Iterator[tuple[str, Figure]]:
    """Paired, by replicate."""
    own, yardstick = own.shared_with(yardstick), yardstick.shared_with(own)
    ours, theirs = own.landings.mean(axis=1), yardstick.landings.mean(axis=1)
    if theirs.sum() > 0:
        kept = ours.mean() / theirs.mean()
        yield "yield_lost", _mean((ours - kept * theirs) / theirs.mean())._replace(value=1 - kept)
    yield "added_risk", _mean(_over_years(own.below) - _over_years(yardstick.below))


@np.errstate(all="ignore")
def performance(
    outcomes: Mapping[str, Outcomes], yardsticks: Mapping[str, str], periods: Mapping[str, Sequence[int]]
) -> pl.DataFrame:
    """Of one case's procedures. A figure that is undefined, or beyond the last year, is null."""
    rows = []
    for name, every in outcomes.items():
        for period, years in periods.items():
            figures = list(_of_one(every.within(years), every))
            if yardsticks.get(name) in outcomes:
                figures += _against(every.within(years), outcomes[yardsticks[name]].within(years))
            rows += [(None, name, metric, period, *figure) for metric, figure in figures]
    table = pl.DataFrame(rows, schema=SCHEMAS["performance"], orient="row")
    return table.with_columns(pl.when(pl.col(name).is_finite()).then(name) for name in ("value", "mcse"))


def as_metrics(table: pl.DataFrame) -> pl.DataFrame:
    """In the columns that checks read: a procedure is their estimator, and a period their quantity."""
    blank = {"fleet": pl.lit(None, pl.String), "year": pl.lit(None, pl.Int32), "left_out": pl.lit(0)}
    return table.rename({"procedure": "estimator", "period": "quantity"}).with_columns(**blank)


def _verdict(row: Row, is_paired: bool, count: int) -> Row:
    now, before = row["value"], row["baseline"]
    if now is None or before is None:
        return {"verdict": "same" if now == before else "missing"}
    if math.isclose(now, before, rel_tol=SAME, abs_tol=ROUNDING):
        return {"verdict": "same"}
    error = math.hypot(row["mcse"] or 0, row["mcse_before"] or 0)
    p = min(2 * NormalDist().cdf(-abs(now - before) / error) * count, 1.0) if error and not is_paired else 0.0
    return {"verdict": "differs" if p < ALPHA else "same", "p": p}


def compared(now: pl.DataFrame, before: pl.DataFrame, is_paired: bool) -> pl.DataFrame:
    """With the same random numbers, any change fails. Otherwise one that Monte Carlo error cannot explain does."""
    keys, basis = ["case", "estimator", "quantity", "metric"], "same random numbers" if is_paired else "unpaired"
    old = as_metrics(before).select(*keys, baseline="value", mcse_before="mcse")
    both = old.join(as_metrics(now), on=keys, how="left", maintain_order="left")
    rows = [row | _verdict(row, is_paired, len(both)) | {"detail": basis} for row in both.rows(named=True)]
    table = pl.DataFrame([{key: row.get(key) for key in CHECKS} for row in rows], schema=CHECKS)
    return table.with_columns(failed=pl.col("verdict") != "same")
