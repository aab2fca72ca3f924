"""BAM's Monte Carlo/bootstrap: resample the data, draw the fixed inputs, and refit."""

from typing import Any

import numpy as np
import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import AgeValues, Path, at, dotted, nearest, replaced, walk
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.observations import Series
from estimators.spec.parameter import Parameter
from simtest.diagnostics import figures
from simtest.diagnostics.subject import Diagnosis, Subject, Work, estimator_for, in_groups, whole_number
from simtest.errors import InputError
from simtest.metrics.scoring import STATUS_QUANTITIES
from simtest.operating.sampling import draw_proportions, lognormal_errors
from simtest.operating.streams import stream
from simtest.report.content import HEADLINE, at_last_year
from simtest.report.names import number, with_unit
from simtest.scenario.schema import Draw
from simtest.tables import CONVERGED


def _draw(distribution: Draw, generator: np.random.Generator) -> float:
    if distribution.uniform:
        return generator.uniform(*distribution.uniform)  # type: ignore[call-overload]
    if distribution.normal:
        return generator.normal(distribution.normal.mean, distribution.normal.sd)
    if distribution.lognormal:
        return distribution.lognormal.median * generator.lognormal(0, distribution.lognormal.sd)
    assert distribution.beta is not None
    mean, sd = distribution.beta.mean, distribution.beta.sd
    total = mean * (1 - mean) / sd**2 - 1
    return generator.beta(mean * total, (1 - mean) * total)


def _with_input(spec: Assessment, path: Path, value: float) -> Assessment:
    """A draw for a list by age multiplies it."""
    old = at(spec, path)
    if isinstance(old, list):
        return replaced(spec, path, AgeValues((value * np.array(old)).tolist()))
    return replaced(spec, path, Parameter(value=value) if isinstance(old, Parameter) else value)


def _resampled(spec: Assessment, series: Series, thetas: dict[str, float], generator: np.random.Generator) -> Series:
    """About the observed values, with the error that the likelihood gives them at their weight."""
    if series.kind == "tag_recoveries":
        shares = series.values[0] / series.spread[0]
        return series._replace(
            values=generator.multinomial(round(series.spread[0]), [*shares, 1 - shares.sum()])[None, :-1].astype(float)
        )
    weight = getattr(spec.gears[series.fleet], series.kind).weight
    if series.kind not in COMPOSITIONS:
        return series._replace(
            values=series.values
            * lognormal_errors(generator.standard_normal(len(series.years)), series.spread / weight)
        )
    effective = series.spread * weight
    if (theta := thetas.get(series.name)) is not None:
        effective = (1 + effective * np.exp(theta)) / (1 + np.exp(theta))
    return series._replace(values=draw_proportions(generator, series.values, series.spread, effective))


def _thetas(spec: Assessment, series: list[Series]) -> dict[str, float]:
    given = {one.name: getattr(spec.gears[one.fleet], one.kind).theta for one in series if one.kind in COMPOSITIONS}
    thetas = {name: theta.value for name, theta in given.items() if theta and theta.value is not None}
    if any(theta and theta.free for theta in given.values()):
        estimator = estimator_for(spec)
        estimates = estimator.summarise(estimator.solve(series)).estimates.filter(
            pl.col("quantity").str.ends_with("_comp_theta")
        )
        thetas |= {
            f"{fleet}.{quantity.removesuffix('_theta')}": value
            for quantity, fleet, value in estimates.select("quantity", "fleet", "estimate").iter_rows()
        }
    return thetas


def _members(
    arguments: tuple[Assessment, list[Series], int, dict[Path, Draw], list[int]],
) -> list[tuple[dict[str, Any], pl.DataFrame]]:
    from estimators.solving.fit import Estimator
    from estimators.solving.solution import Fit

    base, series, seed, inputs, members = arguments
    thetas, results = _thetas(base, series), []
    for member in members:
        spec, drawn = (
            base,
            {path: _draw(each, stream(seed, member, f"ensemble/{dotted(path)}")) for path, each in inputs.items()},
        )
        for path, value in drawn.items():
            spec = _with_input(spec, path, value)
        data = [_resampled(base, one, thetas, stream(seed, member, f"ensemble/{one.name}")) for one in series]
        try:
            estimator = Estimator(
                Assessment.model_validate(spec.model_dump(exclude_none=True, warnings=False)) if drawn else spec
            )
            fit = estimator.summarise(estimator.solve(data))
        except ValueError as error:
            causes = [each["msg"] for each in error.errors()] if hasattr(error, "errors") else [str(error)]
            fit = Fit("failed", f"its draws are not possible: {causes[0].removeprefix('Value error, ')}")
        row = {"member": member, "status": fit.status, "message": fit.message} | {
            dotted(path): value for path, value in drawn.items()
        }
        results.append(
            (row, fit.estimates.select(pl.lit(member).alias("member"), "quantity", "fleet", "year", "estimate"))
        )
    return results


def _inputs(subject: Subject) -> dict[Path, Draw]:
    fixed = {
        dotted(path): path
        for path, value, _ in walk(subject.spec)
        if isinstance(value, AgeValues)
        or (isinstance(value, Parameter) and value.value is not None)
        or (isinstance(value, float) and path[-1] != "value")
    }
    for key in subject.scenario.study.ensemble:
        if key not in fixed:
            file = subject.scenario.sources.holding(("ensemble",))
            raise InputError(
                f"{file}: ensemble.{key}: is no fixed number of the estimator '{subject.estimator}'; "
                f"{nearest(key, fixed)}"
            )
    return {fixed[key]: draw for key, draw in subject.scenario.study.ensemble.items()}


def prepare(subject: Subject, draws: int = 200) -> Work:
    whole_number("draws", draws, 100_000)
    spec, inputs = subject.spec, _inputs(subject)
    if spec.objective != "likelihood":
        raise InputError('ensemble resamples the data by their CVs, so it needs objective = "likelihood"')
    shown = [*HEADLINE, spec.benchmarks.basis, f"ssb_{spec.benchmarks.basis}", "msst"]

    def conclude(results: list[tuple[dict[str, Any], pl.DataFrame]]) -> Diagnosis:
        members, table = (pl.DataFrame([result[0] for result in results]), pl.concat(result[1] for result in results))
        good = members.filter(pl.col("status").is_in(CONVERGED))
        kept = at_last_year(
            table.join(good, on="member", how="semi", maintain_order="left")
            .filter(pl.col("fleet").is_null())
            .drop_nulls("estimate")
        )
        value = pl.col("estimate")
        spread = kept.group_by("quantity", "year", maintain_order=True).agg(
            mean=value.mean(),
            sd=value.std(),
            lower=value.quantile(0.025, "linear"),
            median=value.median(),
            upper=value.quantile(0.975, "linear"),
            n=pl.len(),
        )
        rows = [
            (
                with_unit(row["quantity"], spec, last_year=True),
                number(row["median"]),
                f"{number(row['lower'])} to {number(row['upper'])}",
                row["n"],
            )
            for row in spread.filter(pl.col("quantity").is_in(shown)).rows(named=True)
        ]
        drawn = (
            f"drew {', '.join(map(dotted, inputs))}"
            if inputs
            else "drew no fixed input (the scenario has no [ensemble] table)"
        )
        finding = f"{len(good)} of {draws} members converged; each resampled the data and {drawn}."
        for row in spread.filter(pl.col("quantity").is_in(STATUS_QUANTITIES)).rows(named=True):
            status = "is overfished" if row["quantity"] == "overfished" else "is undergoing overfishing"
            finding += (
                f" The probability that the stock {status} is {row['mean']:.2f} (± "
                f"{np.sqrt(row['mean'] * (1 - row['mean']) / row['n']):.2f})."
            )
        summary = pl.DataFrame(rows, schema=["quantity", "median", "middle 95%", "members"], orient="row")
        tables = {"ensemble": table, "ensemble_members": members, "ensemble_summary": spread}
        return Diagnosis(
            tables, summary, finding, lambda: figures.ensemble(kept.filter(pl.col("quantity").is_in(shown)), spec)
        )

    return Work(
        _members,
        [(spec, subject.series, subject.seed, inputs, group) for group in in_groups(range(1, draws + 1), 20)],
        conclude,
    )
