"""A Monte Carlo/bootstrap: resample the data, draw the fixed inputs, and refit."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import AgeValues, Floats, Path, Section, TruthOnly, at, dotted, nearest, replaced, walk
from estimators.spec.checks import check_parameters, check_stock
from estimators.spec.fishery import Fishery
from estimators.spec.observations import Series
from estimators.spec.parameter import Parameter
from simtest.diagnostics.resampling import as_bam_does, as_the_likelihood_says, drawn_from, with_real_fish
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.trimming import trimmed
from simtest.diagnostics.work import (
    MOST_CONVERGE,
    Diagnosis,
    Prepared,
    Work,
    doubt_about,
    estimator_for,
    in_groups,
    whole_number,
)
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.metrics.scoring import LABEL, STATUS_QUANTITIES, error_of_rate
from simtest.operating.streams import stream
from simtest.scenario.idle import idle_in_estimator, reason_for
from simtest.scenario.schema import Draw
from simtest.tables.columns import CONVERGED, Row, at_last_year
from simtest.tables.names import HEADLINE, PLUS_OR_MINUS, name_of, number, with_unit

if TYPE_CHECKING:
    from estimators.solving.fit import Estimator, Solved

MEMBERS_AT_ONCE = 20
METHODS = ("bam", "likelihood")
IS_KEPT = pl.col("status").is_in(CONVERGED) & pl.col("trimmed").is_null()
AGREEMENT = 1.5  # the factor within which the members' SD and a standard error tell one story


def _with_input(spec: Assessment, path: Path, value: float) -> Assessment:
    """A draw for a list by age multiplies it."""
    old = at(spec, path)
    if isinstance(old, list):
        return replaced(spec, path, AgeValues((value * np.array(old)).tolist()))
    return replaced(spec, path, Parameter(value=value) if isinstance(old, Parameter) else value)


class Base(NamedTuple):
    """The fit to the data as they are. `spec` has its final weights, which the members keep."""

    spec: Assessment
    status: str
    message: str
    estimates: pl.DataFrame
    thetas: dict[str, float]
    on_bounds: set[str]
    penalties: Floats  # the Jacobian of its penalties and priors, on a scale of unit variance
    x: Floats
    root: Floats | None  # of its covariance


class Member(NamedTuple):
    outcome: Row
    estimates: pl.DataFrame


class Job(NamedTuple):
    spec: Assessment
    series: list[Series]
    seed: int
    inputs: dict[Path, Draw]
    fish: list[Series] | None  # for BAM's method, the series with their real sample sizes
    base: Base | None = None
    members: Sequence[int] = ()


def _on_bounds(solved: "Solved") -> set[str]:
    """A θ on its bound only says that its samples are not overdispersed, as resampled ones may well not be."""
    model = solved.problem.model
    on_bounds = ((solved.x <= model.lower) | (solved.x >= model.upper)) & ~model.is_theta
    return {model.names[place] for place in np.flatnonzero(on_bounds)}


def _resampled(job: Job, base: Base, draws: Callable[[str], np.random.Generator]) -> tuple[list[Series], Floats | None]:
    """The member's data, and the tilt of its objective."""
    if job.fish is not None:
        return [as_bam_does(one, fish, draws(one.name)) for one, fish in zip(job.series, job.fish, strict=True)], None
    data = [as_the_likelihood_says(base.spec, one, base.thetas, draws(one.name)) for one in job.series]
    # Penalties and priors are data too. Left where they are, every member would see the same mean recruitment.
    return data, draws("penalties").standard_normal(len(base.penalties)) @ base.penalties


def _base(job: Job) -> Base:
    from estimators.compiling.cache import double_precision

    estimator = estimator_for(job.spec)
    solved = estimator.solve(job.series)
    fit, spec = estimator.summarise(solved), solved.problem.model.spec.model_copy(update={"reweight": None})
    if fit.status == "failed":
        raise InputError(f"the base fit failed, so there is nothing to resample: {fit.message}")
    with double_precision():
        penalties = solved.problem.penalty_jacobian(solved.x)
    thetas, root = solved.problem.thetas(solved.x), solved.attempt.verdict.root
    return Base(spec, fit.status, fit.message, fit.estimates, thetas, _on_bounds(solved), penalties, solved.x, root)


def _with_variances_drawn(
    estimator: "Estimator", data: list[Series], base: Base, draws: Callable[[str], np.random.Generator]
) -> "Solved":
    """Resampled data have their error twice, which the variance of random effects would take up.

    So that is drawn from the base fit's normal approximation, and held.
    """
    from estimators.compiling.cache import double_precision
    from estimators.solving.problem import Problem

    model, x = estimator.model_for(data), base.x
    if base.root is not None:
        x = model.within_bounds(x + base.root @ draws("variances").standard_normal(base.root.shape[1]))
    with double_precision():
        penalties = Problem(model, data).penalty_jacobian(x)
    tilt = draws("penalties").standard_normal(len(penalties)) @ penalties
    return estimator.solve(data, tilt=tilt, held={place: x[place] for place in model.of_deviations})


def _check_draws(spec: Assessment, drawn: dict[Path, float]) -> None:
    for path in drawn:
        above = (at(spec, path[:-end]) for end in range(1, len(path) + 1))
        section = next(node for node in above if isinstance(node, Section))
        if section is not spec:
            type(section).model_validate(section.model_dump(exclude_none=True, warnings=False))
    check_parameters(spec)
    check_stock(spec)


def _member(job: Job, base: Base, member: int) -> Member:
    from estimators.solving.fit import Estimator
    from estimators.solving.solution import Fit

    def draws(process: str) -> np.random.Generator:
        return stream(job.seed, member, f"ensemble/{process}")

    spec, drawn = base.spec, {path: drawn_from(each, draws(dotted(path))) for path, each in job.inputs.items()}
    for path, value in drawn.items():
        spec = _with_input(spec, path, value)
    (data, tilt), bound = _resampled(job, base, draws), set[str]()
    try:
        _check_draws(spec, drawn)
        estimator = Estimator(spec)
        same_parameters = len(estimator.model_for(data).names) == base.penalties.shape[1]
        if same_parameters and tilt is not None and spec.has_random_effects:
            solved = _with_variances_drawn(estimator, data, base, draws)
        else:
            solved = estimator.solve(data, tilt=tilt if same_parameters else None)
        fit, bound = estimator.summarise(solved), _on_bounds(solved) - base.on_bounds
    except ValueError as error:
        causes = [each["msg"] for each in error.errors()] if hasattr(error, "errors") else [str(error)]
        fit = Fit("failed", f"its draws are not possible: {causes[0].removeprefix('Value error, ')}")
    is_trimmed = bound and job.fish is not None
    row = {"member": member, "status": fit.status, "message": fit.message}
    row["trimmed"] = "a parameter on a bound" if is_trimmed else None
    estimates = fit.estimates.select(pl.lit(member).alias("member"), *LABEL, "estimate")
    return Member(row | {dotted(path): value for path, value in drawn.items()}, estimates)


def _work(job: Job) -> list[Base | Member]:
    return [_base(job)] if job.base is None else [_member(job, job.base, member) for member in job.members]


def _inputs(subject: Subject) -> tuple[dict[Path, Draw], list[Note]]:
    """Those that can be drawn. A draw of a key that the estimator does not read would only seem to widen the spread."""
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
    idle, inputs, notes = idle_in_estimator(subject.spec), {}, []
    idle |= {path: "only the truth reads it" for path, _, field in walk(subject.spec) if TruthOnly in field.metadata}
    for key, draw in subject.scenario.study.ensemble.items():
        if reason := reason_for(fixed[key], idle):
            notes.append(Note(f"ensemble.{key}", f"has no effect, and is not drawn: {reason[1]}"))
        else:
            inputs[fixed[key]] = draw
    return inputs, notes


def is_headline(spec: Fishery) -> pl.Expr:
    return pl.col("quantity").is_in([*HEADLINE, spec.benchmarks.basis, f"ssb_{spec.benchmarks.basis}", "msst"])


def last_estimates(table: pl.DataFrame, members: pl.DataFrame) -> pl.DataFrame:
    """Of the stock as a whole, by the members that are kept."""
    kept = table.join(members.filter(IS_KEPT), on="member", how="semi", maintain_order="left").filter(
        pl.col("fleet").is_null()
    )
    return at_last_year(kept.drop_nulls("estimate"))


def _spread(kept: pl.DataFrame, base: Base) -> pl.DataFrame:
    value = pl.col("estimate")
    spread = kept.group_by("quantity", "year", maintain_order=True).agg(
        mean=value.mean(),
        sd=value.std(),
        lower=value.quantile(0.025, "linear"),
        median=value.median(),
        upper=value.quantile(0.975, "linear"),
        n=pl.len(),
    )
    fitted = base.estimates.filter(pl.col("fleet").is_null()).select("quantity", "year", base="estimate", se="se")
    return spread.join(fitted, on=["quantity", "year"], how="left", nulls_equal=True, maintain_order="left")


def _doubts(base: Base, shown: pl.DataFrame, converged: int, draws: int, drew_inputs: bool) -> Iterator[Note]:
    about, rules = "the ensemble", base.spec.stock.recruitment.deviations
    yield from doubt_about(base.status, base.message)
    if converged < MOST_CONVERGE * draws:
        text = f"only {converged} of {draws} members converged and were not trimmed. They are a selected few"
        yield Note(about, f"{text}, so their spread is not the uncertainty")
    if base.spec.estimated_deviation_years and rules and rules.sum_to_zero:
        text = "deviations that sum to zero hide the variability of mean recruitment, so the spread is too narrow"
        yield Note(about, f"{text} for MSY and status, as the standard errors are; sum_to_zero = false mends both")
    for count, own in shown.filter(pl.col("n") < converged).partition_by("n", as_dict=True).items():
        names = ", ".join(map(name_of, own["quantity"]))
        yield Note(about, f"{converged - count[0]} members lack {names}, so one tail of the spread is left out")
    # Chance alone takes the SD of n members from the true one by a factor of about exp(±1/√(2n)).
    ratio, chance = pl.col("sd") / pl.col("se"), 3 / (2 * pl.col("n")).sqrt()
    limit = pl.max_horizontal(chance, np.log(AGREEMENT))
    apart = shown.filter((ratio.log() < -limit) | ((ratio.log() > limit) & (not drew_inputs))).with_columns(ratio)
    if len(apart):
        listed = ", ".join(f"{times:.2g} for {name_of(name)}" for name, times in apart["quantity", "sd"].iter_rows())
        yield Note(about, f"its SD over the base fit's standard error is {listed}; at least one of the two misleads")


def _finding(spread: pl.DataFrame, members: pl.DataFrame, job: Job) -> str:
    names = (
        f"a multiplier of {dotted(path)}" if isinstance(at(job.spec, path), list) else dotted(path)
        for path in job.inputs
    )
    drawn = ", ".join(names) or "no fixed input (an [ensemble] table can name some)"
    resampled = "the data and penalties" if job.fish is None else "the data as BAM does"
    converged, rules = members["status"].is_in(CONVERGED).sum(), members["trimmed"].drop_nulls().value_counts(sort=True)
    finding = f"{converged} of {len(members)} members converged; each resampled {resampled}, and drew {drawn}."
    if job.fish is not None:
        broken = "; ".join(f"{count} for {rule}" for rule, count in rules.iter_rows())
        finding += f" BAM's rules trimmed {broken or 'none'}."
    statuses = spread.filter(pl.col("quantity").is_in(STATUS_QUANTITIES))
    errors = statuses.select("quantity", "mean", "n", mcse=error_of_rate(pl.col("mean"), pl.col("n")))
    for quantity, chance, count, mcse in errors.iter_rows():
        status = "is overfished" if quantity == "overfished" else "is undergoing overfishing"
        finding += f" The probability that the stock {status} is {chance:.2f} ± {mcse:.2f} ({count} members)."
    return f"{finding} {PLUS_OR_MINUS}" if len(statuses) else finding


def prepare(subject: Subject, draws: int = 200, method: str | None = None) -> Prepared:
    method = method or ("bam" if subject.scenario.study.imported else "likelihood")
    if method not in METHODS or (method == "bam" and subject.spec.model == "tagging"):
        raise InputError(f"method must be likelihood or, for a model of the stock, bam; not {method!r}")
    whole_number("draws", draws, 100_000)
    spec, (inputs, notes) = subject.spec, _inputs(subject)
    if spec.objective != "likelihood":
        raise InputError('ensemble resamples the data by their CVs, so it needs objective = "likelihood"')
    is_shown = is_headline(spec)
    fish = [with_real_fish(subject.case.truth, one) for one in subject.series] if method == "bam" else None
    job = Job(spec, subject.series, subject.seed, inputs, fish)

    def members_of(found: list[Base | Member]) -> list[Job]:
        assert isinstance(found[0], Base)
        size = min(MEMBERS_AT_ONCE, -(-draws // 2))
        return [job._replace(base=found[0], members=group) for group in in_groups(range(1, draws + 1), size)]

    def conclude(results: list[Base | Member]) -> Diagnosis:
        base, fitted = results[0], [each for each in results if isinstance(each, Member)]
        assert isinstance(base, Base)
        members = pl.DataFrame([row for row, _ in fitted], schema_overrides={"trimmed": pl.String})
        table, of_rules = pl.concat(estimates for _, estimates in fitted), list[Note]()
        if method == "bam":
            members, of_rules = trimmed(spec, base.estimates, members, table)
        kept = len(members.filter(IS_KEPT))
        spread = _spread(last_estimates(table, members), base)
        rows = [
            (
                with_unit(row["quantity"], spec, last_year=True),
                number(row["base"]),
                number(row["median"]),
                f"{number(row['lower'])} to {number(row['upper'])}",
                row["n"],
            )
            for row in spread.filter(is_shown).rows(named=True)
        ]
        return Diagnosis(
            {"ensemble": table, "ensemble_members": members, "ensemble_summary": spread},
            pl.DataFrame(rows, schema=["quantity", "base fit", "median", "middle 95%", "members"], orient="row"),
            _finding(spread, members, job),
            [*notes, *of_rules, *_doubts(base, spread.filter(is_shown), kept, draws, bool(inputs))],
        )

    return Work(_work, [job], conclude, members_of, later_jobs=draws)
