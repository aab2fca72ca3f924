"""From the long data table to the series that one model fits."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimators.spec.assessment import Assessment
from estimators.spec.base import span_text
from estimators.spec.fishery import COMPOSITIONS

Floats = NDArray[np.float64]
ROUNDED = 0.005  # proportions that sum to 1 this nearly are used as they are, as BAM uses them


class DataError(ValueError):
    """Data that the model cannot be fitted to."""


class NotFiniteError(DataError):
    """Data that hold NaN or infinity."""


class Rows(NamedTuple):
    """One replicate's rows of one kind and fleet, in order of year."""

    year: NDArray[np.int64]
    bin: Floats
    value: Floats
    cv: Floats
    n: Floats


Sample = dict[tuple[str, str], Rows]


class Series(NamedTuple):
    """Observations by year, or by year and bin, with each year's CV or sample size."""

    kind: str
    fleet: str
    years: tuple[int, ...]
    values: Floats
    spread: Floats

    @property
    def name(self) -> str:
        return f"{self.fleet}.{self.kind}"


def split_replicates(table: pl.DataFrame) -> Iterator[tuple[int, Sample]]:
    """Each replicate's rows. A null value is a missing observation, and is dropped."""
    absent = {"replicate": 1, "bin": None, "cv": None, "n": None}
    table = table.with_columns(pl.lit(value).alias(key) for key, value in absent.items() if key not in table)
    samples: dict[int, Sample] = {replicate: {} for replicate in table["replicate"].unique().sort()}
    table = table.drop_nulls("value").sort("replicate", "kind", "fleet", "year", maintain_order=True)
    years = table["year"].cast(pl.Int64).to_numpy()
    columns = [table[key].cast(pl.Float64).to_numpy() for key in ("bin", "value", "cv", "n")]
    start = 0
    groups = table.group_by("replicate", "kind", "fleet", maintain_order=True).len()
    for replicate, kind, fleet, count in groups.iter_rows():
        part = slice(start, start + count)
        samples[replicate][kind, fleet] = Rows(years[part], *(column[part] for column in columns))
        start += count
    yield from samples.items()


def observe(spec: Assessment, sample: Sample) -> list[Series]:
    """The series that `spec` fits. Data of other kinds and fleets are left aside."""
    if spec.model == "tagging":
        return _recoveries(spec, sample)
    found = []
    for kind, fleet, sampled in spec.series():
        if kind not in spec.traits.kinds or sampled.weight == 0:
            continue
        rows, where = sample.get((kind, fleet)), f"{kind} of '{fleet}'"
        if rows is None:
            raise DataError(f"there are no data for the {where}")
        _check_values(rows, where)
        if rows.year[0] < spec.years[0] or rows.year[-1] > spec.years[-1]:
            raise DataError(f"the {where} has years outside the model's ({span_text(spec.years)})")
        series = (_composition if kind in COMPOSITIONS else _yearly)(spec, kind, fleet, rows, where)
        if series.years:
            found.append(series)
    if not any(series.kind in ("landings", "discards") for series in found):
        raise DataError("every catch is zero, so there is nothing to scale the stock by")
    return found


def _check_values(rows: Rows, where: str) -> None:
    if not np.isfinite(rows.value).all():
        raise NotFiniteError(f"the {where} is not a finite number in {rows.year[~np.isfinite(rows.value)][0]}")
    if (rows.value < 0).any():
        raise DataError(f"the {where} is negative in {rows.year[rows.value < 0][0]}")


def _check_spread(spread: Floats, years: NDArray[np.int64], column: str, where: str) -> None:
    usable = np.isfinite(spread) & (spread > 0)
    if not usable.all():
        error = DataError if np.isfinite(spread).all() else NotFiniteError
        raise error(f"the {where} needs a {column} above zero in {years[~usable][0]}")


def _yearly(spec: Assessment, kind: str, fleet: str, rows: Rows, where: str) -> Series:
    years = rows.year.tolist()
    if len(set(years)) < len(years):
        raise DataError(f"the {where} has two rows for one year")
    kept = rows.value > 0
    if kind == "index":
        if spec.objective == "paper":
            kept = rows.value >= 0
        elif not kept.all():
            raise DataError(f"the {where} is zero in {rows.year[~kept][0]}, which a lognormal cannot fit")
    else:
        expected = set(spec.fishing_years(fleet)) - spec.filled_years(fleet)
        if missing := sorted(expected - set(years)):
            advice = f"give them (zero is valid), or set fleets.{fleet}.years or fleets.{fleet}.fill"
            raise DataError(f"there are no {where} in {span_text(missing)}; {advice}")
        if extra := sorted(set(rows.year[kept].tolist()) - expected):
            raise DataError(f"there are {where} in {span_text(extra)}, when it is filled or does not fish")
    if spec.objective == "paper":
        spread = np.ones(kept.sum())
    else:
        spread = rows.cv[kept]
        _check_spread(spread, rows.year[kept], "cv", where)
        if 0 < rows.value.max() < 100 * getattr(spec.gears[fleet], kind).epsilon:
            raise DataError(f"the {where} is so small that epsilon swamps it; rescale it, or set epsilon = 0")
    return Series(kind, fleet, tuple(rows.year[kept].tolist()), rows.value[kept], spread)


@lru_cache(maxsize=256)
def _cells(
    year: bytes, bin_: bytes, first: float, width: float, skipped: int, count: int, by_age: bool
) -> tuple[Any, ...]:
    """Where each row of a composition belongs. Replicates nearly always share this, so it is kept."""
    bins = np.frombuffer(bin_)
    steps = (bins - first) / width
    if (astray := ~(np.abs(steps - np.round(steps)) < 1e-6) | (steps < -0.5)).any():
        raise DataError(f"has the bin {bins[astray][0]:g}, which the model does not have")
    position = np.round(steps).astype(int) - skipped
    if by_age and position.max() < count - 1:
        advice = "set its plus_group if that age holds all older fish, or else give zeros for the older ages"
        raise DataError(f"stops at age {bins.max():g}; {advice}")
    years, first_row, row = np.unique(np.frombuffer(year, np.int64), return_index=True, return_inverse=True)
    fitted = position >= 0
    return years, first_row, fitted, row[fitted] * count + np.minimum(position[fitted], count - 1)


def _composition(spec: Assessment, kind: str, fleet: str, rows: Rows, where: str) -> Series:
    labels, lengths = spec.bins(kind, fleet), spec.length_bins
    first, width = (lengths.first, lengths.width) if kind == "length_comp" and lengths else (spec.ages[0], 1)
    try:
        layout = (first, width, round((labels[0] - first) / width), len(labels), kind == "age_comp")
        years, first_row, fitted, cell = _cells(rows.year.tobytes(), rows.bin.tobytes(), *layout)
    except DataError as error:
        raise DataError(f"the {where} {error}") from None
    counts = np.bincount(cell, rows.value[fitted], len(years) * len(labels)).reshape(len(years), -1)
    totals, sizes = counts.sum(axis=1), rows.n[first_row]
    kept = (totals > 0) & (sizes != 0) & ~(sizes < getattr(spec.gears[fleet], kind).minimum_n)
    _check_spread(sizes[kept], years[kept], "sample size n", where)
    whole = fitted.all() & (np.abs(totals - 1) <= ROUNDED)
    totals = np.where(whole, 1.0, totals)
    return Series(kind, fleet, tuple(years[kept].tolist()), counts[kept] / totals[kept, None], sizes[kept])


def _recoveries(spec: Assessment, sample: Sample) -> list[Series]:
    assert spec.tagging is not None
    found = []
    for name, release in spec.tagging.releases.items():
        rows, where = sample.get(("tag_recoveries", name)), f"tag_recoveries of '{name}'"
        if rows is None:
            raise DataError(f"there are no data for the {where}")
        _check_values(rows, where)
        _check_spread(rows.n, rows.year, "number released, n,", where)
        seasons = spec.tagging.periods - spec.tagging.first_period(name)
        if not np.isin(rows.bin, np.arange(seasons)).all():
            raise DataError(f"bins of the {where} must be seasons at liberty, from 0 to {seasons - 1}")
        if rows.value.sum() > rows.n[0]:
            raise DataError(f"the {where} are more than the {rows.n[0]:g} tags released")
        counts = np.bincount(rows.bin.astype(int), rows.value, seasons).astype(float)
        found.append(Series("tag_recoveries", name, (release.year,), counts[None], rows.n[:1]))
    return found
