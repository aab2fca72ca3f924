"""Refits with the last years peeled off, and Mohn's ρ."""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.compiling.hosting import Whole
from estimators.spec.assessment import Assessment
from estimators.spec.base import replaced, span_text
from estimators.spec.observations import Series
from estimators.spec.window import DEVIATIONS, within_years
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis, Prepared, Work, estimator_for, whole_number
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.tables.columns import CONVERGED
from simtest.tables.names import name_of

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


def _with_late_penalty_moved(spec: Assessment, peel: Assessment) -> Assessment:
    """It moves back with the last deviation, since it is the newest that it is meant to steady."""
    rules = spec.stock.recruitment.deviations
    if not (rules and rules.late and peel.deviation_years):
        return peel
    moved = tuple(year - spec.deviation_years[-1] + peel.deviation_years[-1] for year in rules.late.years)
    return replaced(peel, (*DEVIATIONS, "late"), rules.late.model_copy(update={"years": moved}))


def peeled(spec: Assessment, series: list[Series], last: int) -> tuple[Assessment, list[Series]]:
    """The assessment and its data as they would have been in the year `last`. Raises ValueError if there is none."""
    peel = _with_late_penalty_moved(spec, within_years(spec, spec.years[: spec.years.index(last) + 1]))
    kept = []
    for one in series:
        # A pooled sample cannot be split, so it is left out once any of its years is.
        pools = getattr(getattr(spec.gears[one.fleet], one.kind), "pools", {})
        kept.append(_without(one, {year for year in one.years if max([year, *pools.get(year, ())]) > last}))
    caught = {one.fleet: set(one.years) for one in kept if one.kind in ("landings", "discards")}
    if not any(caught.values()):
        raise ValueError("nothing had been caught by then")
    for name, fleet in peel.fleets.items():
        for fill in fleet.fill:
            if not caught.get(name, set()) & set(fill.like):
                raise ValueError(f"fleets.{name}.fill: there is no catch in {span_text(fill.like)} to take F from")
    return peel, [one for one in kept if one.years]


def _peels(subject: Subject, count: int) -> tuple[list[tuple[Assessment, list[Series]]], list[Note]]:
    spec, found, notes = subject.spec, [], []
    for last in spec.years[-2 : -2 - count : -1]:
        try:
            found.append(peeled(spec, subject.series, last))
        except ValueError as error:
            notes.append(Note(f"the peel to {last}", f"cannot be fitted, and is left out of ρ: {error}"))
            continue
        for name, fleet in found[-1][0].fleets.items():
            whole = [fill.like for fill in spec.fleets[name].fill]
            for fill in (fill for fill in fleet.fill if fill.like not in whole):
                text = f"fleets.{name}.fill takes the F of {span_text(fill.years)} from {span_text(fill.like)} alone"
                notes.append(Note(f"the peel to {last}", text))
    if not found:
        raise InputError(f"{subject.scenario.name}: {notes[0].about} {notes[0].text}")
    return found, notes


def _mohns_rho(table: pl.DataFrame, good: list[int], end: int) -> tuple[pl.DataFrame, list[Note]]:
    """Over the `good` peels. An estimate cannot be taken relative to a zero, as F is in a closed year."""
    ends = table.filter(pl.col("year") == pl.col("last_year"), pl.col("year") < end, pl.col("year").is_in(good))
    pairs = ends.join(table.filter(last_year=end), on=["quantity", "year"], maintain_order="left")
    defined = (pl.col("estimate_right") > 0) & pl.col("estimate").is_finite()
    pairs = pairs.with_columns(relative=pl.when(defined).then(pl.col("estimate") / pl.col("estimate_right") - 1))
    notes = [
        Note(f"Mohn's ρ for {name_of(quantity)}", f"leaves out {span_text(sorted(own['year']))}, when that is zero")
        for (quantity,), own in pairs.filter(pl.col("relative").is_null())
        .partition_by("quantity", as_dict=True)
        .items()
    ]
    relative = pl.col("relative")
    return pairs.group_by("quantity", maintain_order=True).agg(rho=relative.mean(), peels=relative.count()), notes


def _without(series: Series, years: set[int]) -> Series:
    kept = np.array([year not in years for year in series.years], dtype=bool)
    return series._replace(
        years=tuple(np.array(series.years)[kept].tolist()), values=series.values[kept], spread=series.spread[kept]
    )


Try = tuple[Assessment, list[Series], dict[str, float] | None]  # the last is where it starts


def _fit(whole: Whole, arguments: Try) -> list[Peel]:
    spec, series, start = arguments
    estimator, last = estimator_for(spec, whole), spec.years[-1]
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


def prepare(subject: Subject, peels: int = 5) -> Prepared:
    spec, end = subject.spec, subject.spec.years[-1]
    if spec.model == "tagging":
        raise InputError("retro needs a model of the stock, not the tagging model")
    whole_number(
        "peels", peels, max(len(spec.years) - max(FEWEST_YEARS, spec.benchmarks.years, spec.stock.initial.years), 1)
    )

    shorter, notes = _peels(subject, peels)
    assessments = [(spec, subject.series), *shorter]

    def from_longer_peels(found: list[Peel]) -> list[Try]:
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
        rho, zeros = _mohns_rho(table, good if end in good else [], end)
        finding = ", ".join(
            f"{'undefined' if value is None else format(value, '+.3f')} for {name_of(quantity)}"
            for quantity, value, _ in rho.iter_rows()
        )
        finding = f"Mohn's ρ is {finding}." if finding else "Mohn's ρ needs the full fit and a peel to converge."
        for row in fits.filter(~pl.col("status").is_in(CONVERGED)).rows(named=True):
            finding += f" The fit to {row['last_year']} is {row['status'].replace('_', ' ')}, and is left out of ρ."
        summary = rho.select("quantity", pl.col("rho").round(4).alias("Mohn's ρ"), "peels")
        tables = {"retro": table, "retro_rho": rho, "retro_fits": fits}
        return Diagnosis(tables, summary, finding, [*notes, *zeros])

    first_tries: list[Try] = [(*assessment, None) for assessment in assessments]
    return Work(functools.partial(_fit, Whole(spec, subject.series)), first_tries, conclude, from_longer_peels)
