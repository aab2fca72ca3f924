"""The stock under a fixed F or catch, with uncertain recruitment and parameters."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from estimators.reference_points.projection import HIGHEST_F, Future
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, span_text
from estimators.spec.observations import Series
from simtest.diagnostics.rates import rate_of, read_rate
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis, Prepared, Work, estimator_for, in_groups, whole_number
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.operating.streams import stream
from simtest.tables.names import name_of, number

if TYPE_CHECKING:
    from estimators.solving.problem import Model

QUANTITIES = ("ssb", "recruits", "f", "landings")
SPREAD = ("sigma", "autocorrelation")
MANY_FAR = 0.15  # share of draws, where 0.05 is expected


class Policy(NamedTuple):
    f: float | str | None
    catch: float | None
    years: int
    noise: bool


def _with_straight_correction(model: "Model", best: Floats, drawn: Floats) -> tuple[Floats, float | None]:
    """The data fix R₀·c, and c = exp(σ²/2(1 − ρ²)) soars as a drawn ρ nears 1, far beyond the fit's intervals.

    So c is given its first-order value, through σ. The σ that was drawn is returned too, for future recruits.
    """
    given, (sigma, rho) = model.spec.stock.recruitment, (model.places.get(f"stock.recruitment.{key}") for key in SPREAD)
    if sigma is None or rho is None or not given.correct_for_autocorrelation:
        return drawn, None
    change, x = drawn - best, drawn.copy()
    share = 1 + 2 * change[sigma] + 2 * best[rho] * change[rho] / (1 - best[rho] ** 2)
    x[sigma] = best[sigma] + np.log(max(share, 1e-6) * (1 - drawn[rho] ** 2) / (1 - best[rho] ** 2)) / 2
    return x, math.exp(drawn[sigma])


def _draws(arguments: tuple[Assessment, list[Series], int, Policy, list[int]]) -> list[pl.DataFrame]:
    from estimators.compiling.cache import double_precision
    from estimators.solving.fit import details_at

    spec, series, seed, policy, draws = arguments
    estimator, tables = estimator_for(spec), []
    solved = estimator.solve(series)
    fit, root, problem = estimator.summarise(solved), solved.attempt.verdict.root, solved.problem
    if root is None:
        raise InputError(f"the fit is {fit.status.replace('_', ' ')}, so it cannot be projected: {fit.message}")
    # A named F is that of the best estimates in every draw, as a manager would have to set it.
    f = None if policy.f is None else rate_of(policy.f, float(solved.details.outset.current_f), fit.estimates)
    labels = [label.quantity for label in problem.model.labels]
    interval = (
        fit.estimates.filter(quantity=f"ssb_{spec.benchmarks.basis}").select("lower", "upper").drop_nulls().rows()
    )
    for draw in draws:
        x, sigma, generator = solved.x, None, stream(seed, draw, "project")
        normals = generator.standard_normal(1000)[: policy.years] if policy.noise else None
        if policy.noise and spec.objective == "likelihood":
            x = np.clip(x + root @ generator.standard_normal(root.shape[1]), problem.model.lower, problem.model.upper)
            x, sigma = _with_straight_correction(problem.model, solved.x, x)
        with double_precision():
            reported = dict(zip(labels, problem.reported(x)[0].tolist(), strict=True))
        outset = details_at(problem, x).outset
        outset = outset if sigma is None else outset._replace(sigma=sigma)
        outset = outset.at_status_quo() if policy.f == "current" else outset
        with np.errstate(all="ignore"):
            future = Future(spec, outset).run(policy.years, f, policy.catch, normals)
        targets = {
            "target": reported.get(f"ssb_{spec.benchmarks.basis}", math.nan),
            "msst": reported.get("msst", math.nan),
        }
        targets["is_far"] = any(not lower <= targets["target"] <= upper for lower, upper in interval)
        tables.append(
            pl.DataFrame(
                {"draw": draw, "year": spec.years[-1] + 1 + np.arange(policy.years), **future._asdict(), **targets}
            ).fill_nan(None)
        )
    return tables


def _policy(subject: Subject, f: float | str | None, catch: float | None, years: int, noise: bool) -> Policy:
    if subject.spec.model == "tagging":
        raise InputError("project needs a model of the stock, not the tagging model")
    if f is not None and catch is not None:
        raise InputError("give f or catch, not both")
    f = subject.spec.benchmarks.basis if f is None and catch is None else f
    f = None if f is None else read_rate(f)
    if catch and not any(series.kind == "landings" for series in subject.series):
        raise InputError("no fleet has landed anything, so there is no selectivity to take a catch with")
    if any(isinstance(value, int | float) and not 0 <= value < math.inf for value in (f, catch)):
        raise InputError("f and catch must be zero or more")
    return Policy(f, catch, whole_number("years", years, 1000), noise)


def _finding(table: pl.DataFrame, yearly: pl.DataFrame, policy: Policy, spec: Assessment) -> str:
    rule = (
        f"F = {number(table['f'][0])}"
        if policy.catch is None
        else f"landings of {number(policy.catch)} {spec.units.msy or spec.units.biomass}"
    )
    last, target = yearly.row(-1, named=True), name_of(f"ssb_{spec.benchmarks.basis}")
    said = f"Under {rule}, median SSB is {number(last['ssb_median'])} in year {last['year']}."
    if last["rebuilt"] is None:
        said += f" {target} is undefined, so there is no probability of rebuilding."
    elif not policy.noise:
        said += f" {target} is {number(table['target'][0])}."
    else:
        even = yearly.filter(pl.col("rebuilt") >= 0.5)["year"]
        said += f" The probability that it is then at or above {target} is {last['rebuilt']:.2f}; "
        said += f"it is first one half or more in year {even[0]}." if len(even) else "it never reaches one half."
    return said + (
        " This objective gives no parameter uncertainty." if policy.noise and spec.objective == "paper" else ""
    )


def _shortfalls(table: pl.DataFrame, policy: Policy) -> list[Note]:
    short = table.filter(pl.col("f") >= HIGHEST_F)
    if policy.catch is None or short.is_empty():
        return []
    draws = f"{short['draw'].n_unique():,} of {table['draw'].n_unique():,} draws"
    years = span_text(sorted(set(short["year"])))
    return [Note("catch", f"could not be taken in full in {draws}, in {years}: F stops at {HIGHEST_F:g}")]


def _far_targets(table: pl.DataFrame, spec: Assessment) -> list[Note]:
    draws, far = table["draw"].n_unique(), table.filter("is_far")["draw"].n_unique()
    if far <= MANY_FAR * draws + 3:
        return []
    text = f"has no value, or lies outside the fit's 95% interval, in {far:,} of {draws:,} draws"
    meaning = "the normal approximation is poor, and so are the probabilities"
    return [Note(name_of(f"ssb_{spec.benchmarks.basis}"), f"{text}: {meaning}")]


def prepare(
    subject: Subject,
    f: float | str | None = None,
    catch: float | None = None,
    years: int = 20,
    draws: int = 500,
    noise: bool = True,
) -> Prepared:
    policy, spec = _policy(subject, f, catch, years, noise), subject.spec
    whole_number("draws", draws, 100_000)

    def conclude(tables: list[pl.DataFrame]) -> Diagnosis:
        whole = pl.concat(tables)
        table = whole.drop("is_far")
        shares = {"lower": 0.1, "median": 0.5, "upper": 0.9}
        spread = [
            pl.col(name).quantile(share, "linear").alias(f"{name}_{part}")
            for name in QUANTITIES
            for part, share in shares.items()
        ]
        yearly = table.group_by("year", maintain_order=True).agg(
            *spread,
            rebuilt=(pl.col("ssb") >= pl.col("target")).mean(),
            overfished=(pl.col("ssb") < pl.col("msst")).mean(),
        )
        shown = yearly.reverse().gather_every(math.ceil(years / 10)).reverse()
        summary = pl.DataFrame(
            {
                "year": row["year"],
                "SSB": number(row["ssb_median"]),
                "F": number(row["f_median"]),
                "landings": number(row["landings_median"]),
            }
            | {f"P({name})": "" if row[name] is None else f"{row[name]:.2f}" for name in ("rebuilt", "overfished")}
            for row in shown.rows(named=True)
        )
        return Diagnosis(
            {"project": table, "project_summary": yearly},
            summary,
            _finding(table, yearly, policy, spec),
            [*_shortfalls(table, policy), *_far_targets(whole, spec)],
        )

    groups = in_groups(range(1, (draws if noise else 1) + 1), 125)
    return Work(_draws, [(spec, subject.series, subject.seed, policy, group) for group in groups], conclude)
