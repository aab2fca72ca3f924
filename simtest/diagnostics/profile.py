"""The objective, by component, as one parameter is held at a range of values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
import polars as pl

from estimators.compiling.layout import lay_out
from estimators.spec.assessment import Assessment
from estimators.spec.base import nearest, replaced
from estimators.spec.fishery import Benchmarks
from estimators.spec.observations import DataError, Series
from estimators.spec.parameter import Located, Parameter, parameters
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis, Prepared, Work, estimator_for, in_groups, last_year
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.tables.columns import AT_AN_OPTIMUM, CONVERGED, Row, empty
from simtest.tables.names import f_of_basis, name_of, number

POINTS = 15
BASES = get_args(Benchmarks.model_fields["basis"].annotation)
WITHIN_95 = 1.92  # half the 95% point of χ² with one degree of freedom


class Held(NamedTuple):
    """The fit at one value."""

    components: list[Row]
    is_sizeless: bool
    estimates: pl.DataFrame
    indices: pl.DataFrame


def find_parameter(spec: Assessment, name: str) -> Located:
    found = [item for item in parameters(spec) if not item.parameter.same_as]
    named = [item for item in found if item.key == name] or [
        item for item in found if name in (item.label.quantity, item.path[-1])
    ]
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(f"'{name}' could be {' or '.join(item.key for item in named[:4])}; give its whole key")
    raise InputError(
        f"the estimator has no parameter '{name}'; "
        f"{nearest(name, [key for item in found for key in (item.key, item.label.quantity)])}"
    )


def _around(centre: float, item: Located, stride: float) -> list[float]:
    if item.role.log:
        return list(centre * np.geomspace(0.5, 2, POINTS))
    return list(centre + stride * np.linspace(-1, 1, POINTS))


def _at_values(
    arguments: tuple[Assessment, list[Series], Located, list[float] | None, list[int]],
) -> list[Held]:
    """Holds the parameter by closing its bounds, so that one compiled model, and its prior, serve every value."""
    from estimators.compiling.cache import double_precision
    from estimators.solving.fit import Solved
    from estimators.solving.problem import Problem
    from estimators.solving.search import find_optimum
    from estimators.solving.verdict import NO_SIZE
    from simtest.fitting.details import fits_to_data

    spec, series, item, values, chosen = arguments
    estimator = estimator_for(spec)
    free = estimator.solve(series)
    model, found = free.problem.model, []
    place = model.names.index(item.key)
    if values is None:
        estimate = math.exp(free.x[place]) if item.role.log else free.x[place]
        values = _around(estimate if item.parameter.value is None else item.parameter.value, item, model.stride[place])
    for value in (values[each] for each in chosen):
        held = model.holding({place: math.log(value) if item.role.log else value})
        problem = Problem(held, series)
        with double_precision(), np.errstate(all="ignore"):
            attempts = [find_optimum(problem), find_optimum(problem, np.clip(free.x, held.lower, held.upper))]
        solved = Solved(problem, min(attempts, key=lambda attempt: round(attempt.optimum.point.value, 4)))
        fit = estimator.summarise(solved)
        components = {"total": fit.objective} | ({} if fit.status == "failed" else solved.details.components)
        outcome = {
            "status": fit.status,
            "ssb": last_year(fit.estimates, "ssb"),
            "depletion": last_year(fit.estimates, "depletion"),
        }
        rows = [
            {"parameter": item.key, "value": float(value), "component": name, "objective": each} | outcome
            for name, each in components.items()
        ]
        details = empty("details") if fit.status == "failed" else fits_to_data(solved)
        indices = details.filter(kind="index").select("fleet", "year", "observed", "cv", predicted="value")
        tables = (table.select(pl.lit(float(value)).alias("value"), pl.all()) for table in (fit.estimates, indices))
        found.append(Held(rows, NO_SIZE in fit.message, *tables))
    return found


def _doubts(held: list[Held], spec: Assessment, name: str) -> Iterator[Note]:
    def at(chosen: list[Held]) -> str:
        values = ", ".join(number(each.components[0]["value"]) for each in chosen)
        return f"at any value of {name}" if len(chosen) == len(held) else f"at {name} = {values}"

    if sizeless := [each for each in held if each.is_sizeless]:
        text = f"the data do not fix the stock's size {at(sizeless)}, nor therefore F, MSY or the status there"
        yield Note("not identified", text)
    basis = spec.benchmarks.basis
    ratios = [each.estimates.filter(quantity="relative_f")["estimate"] for each in held]
    if undefined := [each for each, own in zip(held, ratios, strict=True) if len(own) and not own.count()]:
        yield Note(
            name_of(f_of_basis(basis)),
            f"is not defined {at(undefined)}, so no status is drawn there",
        )
    if collapsed := [each for each in held if len(each.estimates.filter(quantity="msst", estimate=0.0))]:
        yield Note("SSB / target", f"is not defined {at(collapsed)}: the stock cannot replace itself at the target F")


def _on_basis(spec: Assessment, basis: str | None) -> Assessment:
    if basis is None:
        return spec
    basis = str(basis).lower()
    if basis not in BASES:
        raise InputError(f"basis must be one of {', '.join(BASES)}; not '{basis}'")
    if spec.model == "tagging" or (basis == "msy" and spec.traits.by_length):
        raise InputError(f"basis: the model '{spec.model}' gives no status against {basis}")
    return replaced(spec, ("benchmarks", "basis"), basis)


def _finding(name: str, totals: pl.DataFrame, is_likelihood: bool) -> str:
    good = totals.filter(pl.col("status").is_in(AT_AN_OPTIMUM))
    if good.is_empty():
        return "No fit reached an optimum."
    best, near = good.sort("objective")["value"][0], good.filter(pl.col("change") <= WITHIN_95)["value"]
    at_end = len(good) > 1 and best in (good["value"][0], good["value"][-1])
    said = f"The objective is lowest at {name} = {number(best)}{', the end of the range' if at_end else ''}."
    if is_likelihood:
        span = f"from {number(near[0])} to {number(near[-1])}" if len(near) > 1 else "at no other"
        said += f" It is within {WITHIN_95} of that, the 95% limit, {span} of the values tried."
    for status, count in (
        totals.filter(~pl.col("status").is_in(CONVERGED))["status"].value_counts(sort=True).iter_rows()
    ):
        said += f" {count} of {len(totals)} fits ended as {status.replace('_', ' ')}."
    return said


def prepare(
    subject: Subject, parameter: str = "steepness", values: Sequence[float] | None = None, basis: str | None = None
) -> Prepared:
    subject = replace(subject, spec=_on_basis(subject.spec, basis))
    item = find_parameter(subject.spec, parameter)
    steep = item.role.quantity == "steepness" and subject.spec.stock.recruitment.form == "beverton_holt"
    if values is None and steep:
        values = np.linspace(0.25, 0.95, POINTS).round(2).tolist()
    if isinstance(values, str):
        raise InputError(f"values must be a list of numbers, not the text {values!r}")
    tried = None if values is None else sorted(set(map(float, values)))
    lowest, highest = (0.2, 1.0) if steep else item.role.domain or (-math.inf, math.inf)
    if tried is not None and not (
        tried
        and all(
            lowest <= value <= highest and math.isfinite(value) and (value > 0 or not item.role.log) for value in tried
        )
    ):
        raise InputError(f"values: {item.key} cannot take all of {tried}")
    spec = (
        subject.spec
        if item.parameter.free
        else replaced(subject.spec, item.path, Parameter(estimate=True, start=item.parameter.value or None))
    )
    try:
        if item.key not in [entry.name for entry in lay_out(spec, subject.series).free.entries]:
            raise InputError(f"the objective of '{subject.estimator}' does not depend on {item.key}")
    except DataError as error:
        raise InputError(str(error)) from None

    def conclude(held: list[Held]) -> Diagnosis:
        rows = [row for each in held for row in each.components]
        table = pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col("objective").fill_nan(None))
        lowest = pl.col("objective").filter(pl.col("status").is_in(AT_AN_OPTIMUM)).min().over("component")
        table = table.with_columns(change=pl.col("objective") - lowest)
        totals, name = table.filter(component="total"), item.label.quantity
        summary = pl.DataFrame(
            {
                name: number(row["value"]),
                "objective above lowest": "" if row["change"] is None else f"{row['change']:.3f}",
                "status": row["status"],
            }
            | {"last-year SSB": number(row["ssb"]), "depletion": number(row["depletion"])}
            for row in totals.rows(named=True)
        )
        finding = _finding(name, totals, spec.objective == "likelihood")
        estimates = pl.concat(each.estimates for each in held).with_columns(basis=pl.lit(spec.benchmarks.basis))
        tables = {"profile_estimates": estimates, "profile_indices": pl.concat(each.indices for each in held)}
        return Diagnosis({"profile": table} | tables, summary, finding, list(_doubts(held, spec, name)))

    count = POINTS if tried is None else len(tried)
    return Work(
        _at_values, [(spec, subject.series, item, tried, group) for group in in_groups(range(count), 4)], conclude
    )
