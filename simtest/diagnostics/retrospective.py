"""Refits with the last years peeled off, and Mohn's ρ."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import AgeValues, replaced, walk
from estimators.spec.fleet import Composition
from estimators.spec.observations import Series
from simtest.diagnostics import figures
from simtest.diagnostics.subject import Diagnosis, Subject, Work, estimator_for, whole_number
from simtest.errors import InputError
from simtest.report.names import name_of
from simtest.tables import CONVERGED

QUANTITIES = ("ssb", "recruits", "f")
FEWEST_YEARS = 5
SAME_OBJECTIVE = 1e-3


class Peel(NamedTuple):
    last_year: int
    status: str
    message: str
    objective: float
    estimates: pl.DataFrame
    optimum: dict[str, float]  # by the name of each free parameter


def _deviations_until(spec: Assessment, last: int) -> Any:
    """The late penalty moves back with the last deviation, since it is the newest that it is meant to steady."""
    rules, window = (spec.stock.recruitment.deviations, tuple(year for year in spec.deviation_years if year <= last))
    if not rules or not window:
        return False
    changed: dict[str, Any] = {"years": window}
    if isinstance(rules.sum_to_zero, tuple):
        changed["sum_to_zero"] = tuple(year for year in rules.sum_to_zero if year <= last) or False
    if rules.late:
        moved = tuple(year - spec.deviation_years[-1] + window[-1] for year in rules.late.years)
        changed["late"] = rules.late.model_copy(update={"years": moved})
    return rules.model_copy(update=changed)


def peeled(spec: Assessment, series: list[Series], last: int) -> tuple[Assessment, list[Series]]:
    """The assessment and its data as they would have been in the year `last`."""
    years = tuple(year for year in spec.years if year <= last)
    peel = replaced(spec, ("stock", "recruitment", "deviations"), _deviations_until(spec, last))
    for path, value, _ in walk(spec):
        if path[-1] in ("years", "recruitment_years") and isinstance(value, tuple) and "deviations" not in path:
            peel = replaced(peel, path, tuple(year for year in value if year <= last))
        elif isinstance(value, AgeValues) and isinstance(value[0], list):
            peel = replaced(peel, path, AgeValues(value[: len(years)]))
        elif isinstance(value, Composition) and value.pools:
            # A pooled sample cannot be split, so it is left out once any of its years is.
            incomplete = {year for year, pool in value.pools.items() if max(pool) > last}
            series = [_without(one, incomplete) if (one.fleet, one.kind) == path[1:] else one for one in series]
    series = [_without(one, set(spec.years) - set(years)) for one in series]
    return peel, [one for one in series if one.years]


def _without(series: Series, years: set[int]) -> Series:
    kept = np.array([year not in years for year in series.years], dtype=bool)
    return series._replace(
        years=tuple(np.array(series.years)[kept].tolist()), values=series.values[kept], spread=series.spread[kept]
    )


def _fit(arguments: tuple[Assessment, list[Series], dict[str, float] | None]) -> list[Peel]:
    spec, series, start = arguments
    estimator, last = estimator_for(spec), spec.years[-1]
    model = estimator.model_for(series)
    x = None if start is None else np.array([start[name] for name in model.names])
    solved = estimator.solve(series, x)
    fit = estimator.summarise(solved)
    estimates = fit.estimates.filter(pl.col("quantity").is_in(QUANTITIES))
    estimates = estimates.select(pl.lit(last, pl.Int32).alias("last_year"), "quantity", "year", "estimate")
    optimum = dict(zip(model.names, solved.x.tolist(), strict=True))
    return [Peel(last, fit.status, fit.message, fit.objective, estimates, optimum)]


def best_of_each(tries: list[Peel]) -> list[Peel]:
    """A later try counts if it converged, and to an objective that is lower, or as low where the first did not."""
    best: dict[int, Peel] = {}
    for peel in tries:
        first = best.setdefault(peel.last_year, peel)
        margin = SAME_OBJECTIVE if first.status in CONVERGED else -SAME_OBJECTIVE
        if peel.status in CONVERGED and not first.objective <= peel.objective + margin:
            best[peel.last_year] = peel
    return list(best.values())


def prepare(subject: Subject, peels: int = 5) -> Work:
    spec, end = subject.spec, subject.spec.years[-1]
    if spec.model == "tagging":
        raise InputError("retro needs a model of the stock, not the tagging model")
    whole_number(
        "peels", peels, max(len(spec.years) - max(FEWEST_YEARS, spec.benchmarks.years, spec.stock.initial.years), 1)
    )

    assessments = [(spec, subject.series), *(peeled(spec, subject.series, end - peel) for peel in range(1, peels + 1))]

    def from_longer_peels(found: list[Peel]) -> list[Any]:
        """A peel that stopped at a worse optimum than its neighbour's would pass for a retrospective pattern."""
        return [
            (*assessment, own.optimum | longer.optimum)
            for assessment, (longer, own) in zip(assessments[1:], pairwise(found), strict=True)
            # Objectives under different weights cannot be compared.
            if longer.status in CONVERGED and not spec.reweight
        ]

    def conclude(tries: list[Peel]) -> Diagnosis:
        kept = best_of_each(tries)
        table = pl.concat(peel.estimates for peel in kept)
        fits = pl.DataFrame([peel[:4] for peel in kept], schema=Peel._fields[:4], orient="row").fill_nan(None)
        good = fits.filter(pl.col("status").is_in(CONVERGED))["last_year"].to_list()
        ends = table.filter(
            pl.col("year") == pl.col("last_year"),
            pl.col("last_year") < end,
            pl.col("last_year").is_in(good if end in good else []),
        )
        pairs = ends.join(table.filter(last_year=end), on=["quantity", "year"], maintain_order="left")
        rho = pairs.group_by("quantity", maintain_order=True).agg(
            rho=(pl.col("estimate") / pl.col("estimate_right") - 1).mean(), peels=pl.len()
        )
        finding = ", ".join(f"{value:+.3f} for {name_of(quantity)}" for quantity, value, _ in rho.iter_rows())
        finding = f"Mohn's ρ is {finding}." if finding else "Mohn's ρ needs the full fit and a peel to converge."
        for row in fits.filter(~pl.col("status").is_in(CONVERGED)).rows(named=True):
            finding += f" The fit to {row['last_year']} is {row['status'].replace('_', ' ')}, and is left out of ρ."
        summary = rho.select("quantity", pl.col("rho").round(4).alias("Mohn's ρ"), "peels")
        tables = {"retro": table, "retro_rho": rho, "retro_fits": fits}
        return Diagnosis(tables, summary, finding, lambda: figures.retrospective(table, spec))

    return Work(_fit, [(*assessment, None) for assessment in assessments], conclude, from_longer_peels)
