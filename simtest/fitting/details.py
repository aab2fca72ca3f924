"""The workings of a single fit, as a table: predictions, residuals, selectivity, numbers and the recruitment curve."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from estimators.solving import one_step_ahead
from estimators.solving.fit import Solved
from estimators.solving.reweighting import normalised_residuals
from estimators.spec.base import Floats
from estimators.spec.fishery import COMPOSITIONS
from simtest.operating.streams import stream
from simtest.tables.columns import OSA, conform


def _rows(kind: str, fleet: str | None, **columns: ArrayLike) -> pl.DataFrame:
    table = pl.DataFrame({name: np.ravel(values) for name, values in columns.items()}, nan_to_null=True)
    return conform(table, "details", kind=kind, fleet=fleet)


def _selectivity(kind: str, fleet: str, by_year: Floats, years: Sequence[int], bins: Sequence[float]) -> pl.DataFrame:
    """Each block, under its first year."""
    starts = np.flatnonzero(np.append(True, (by_year[1:] != by_year[:-1]).any(axis=1)))
    year = np.repeat(np.array(years)[starts], len(bins))
    return _rows(kind, fleet, year=year, bin=np.tile(bins, len(starts)), value=by_year[starts])


def fits_to_data(solved: Solved) -> pl.DataFrame:
    spec, details, parts = solved.problem.model.spec, solved.details, []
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
    return pl.concat(parts)


def _one_step_ahead(solved: Solved, seed: int, replicate: int) -> Iterator[pl.DataFrame]:
    """Estimators of the same data share the draws. The robust multinomial is no distribution of counts."""
    spec, thetas = solved.problem.model.spec, solved.problem.thetas(solved.x)
    for series, predicted in zip(solved.problem.series, solved.details.predictions, strict=True):
        given = spec.composition(series.kind, series.fleet) if series.kind in COMPOSITIONS else None
        if given is None or given.likelihood == "robust_multinomial" or spec.objective == "paper":
            continue
        counts, chances = one_step_ahead.of_series(given, series, predicted, thetas.get(series.name))
        uniform = stream(seed, replicate, f"residuals/{series.name}").random(chances.at.shape)
        year, bin_ = np.meshgrid(series.years, series.bins(spec)[:-1], indexing="ij")
        columns = {"year": year, "bin": bin_, "value": chances.expected, "observed": counts[:, :-1]}
        columns["residual"] = one_step_ahead.residuals(chances, uniform)
        has_fish = series.values.any(axis=1)
        yield _rows(series.kind + OSA, series.fleet, **{name: each[has_fish] for name, each in columns.items()})


def details_table(solved: Solved, seed: int, replicate: int) -> pl.DataFrame:
    spec, details = solved.problem.model.spec, solved.details
    parts = [_rows("objective", name, value=value) for name, value in details.components.items()]
    parts += [fits_to_data(solved), *_one_step_ahead(solved, seed, replicate)]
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
