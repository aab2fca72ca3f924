"""The workings of a single fit, as a table: predictions, residuals, selectivity, numbers and the recruitment curve."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from estimators.solving.fit import Solved
from estimators.solving.reweighting import normalised_residuals
from estimators.spec.base import Floats
from estimators.spec.fishery import COMPOSITIONS
from simtest.tables.columns import conform


def _rows(kind: str, fleet: str | None, **columns: ArrayLike) -> pl.DataFrame:
    table = pl.DataFrame({name: np.ravel(values) for name, values in columns.items()}, nan_to_null=True)
    return conform(table, "details", kind=kind, fleet=fleet)


def _selectivity(kind: str, fleet: str, by_year: Floats, years: Sequence[int], bins: Sequence[float]) -> pl.DataFrame:
    """Each block, under its first year."""
    starts = np.flatnonzero(np.append(True, (by_year[1:] != by_year[:-1]).any(axis=1)))
    year = np.repeat(np.array(years)[starts], len(bins))
    return _rows(kind, fleet, year=year, bin=np.tile(bins, len(starts)), value=by_year[starts])


def details_table(solved: Solved) -> pl.DataFrame:
    spec, details = solved.problem.model.spec, solved.details
    parts = [_rows("objective", name, value=value) for name, value in details.components.items()]
    for series, predicted in zip(solved.problem.series, details.predictions, strict=True):
        columns = {
            "value": predicted,
            "observed": series.values,
            "residual": normalised_residuals(spec, series, predicted),
        }
        if predicted.ndim == 1:
            cv = series.spread if spec.objective == "likelihood" else np.full(len(predicted), np.nan)
            columns |= {"year": np.array(series.years), "cv": cv}
        else:
            bins = series.bins(spec) if series.kind in COMPOSITIONS else range(predicted.shape[1])
            columns |= {"year": np.repeat(series.years, len(bins)), "bin": np.tile(bins, len(series.years))}
        parts.append(_rows(series.kind, series.fleet, **columns))
    if state := details.state:
        lengths = spec.length_bins.labels if spec.length_bins else []
        for fleet, by_year in state.selectivity_at_age.items():
            parts.append(_selectivity("selectivity_at_age", fleet, np.asarray(by_year), spec.years, spec.ages))
        for fleet, by_year in state.selectivity_at_length.items():
            parts.append(_selectivity("selectivity_at_length", fleet, np.asarray(by_year), spec.years, lengths))
        for kind, numbers, sizes in (
            ("numbers_at_age", state.numbers_at_age, spec.ages),
            ("numbers_at_length", state.numbers_at_length, lengths),
        ):
            if numbers is not None:
                year = np.repeat(spec.years, len(sizes))
                parts.append(_rows(kind, None, year=year, bin=np.tile(sizes, len(spec.years)), value=numbers))
        parts.append(_rows("spawner_recruit", None, bin=state.curve_spawners, value=state.curve_recruits))
    return pl.concat(parts)
