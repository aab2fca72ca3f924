"""Refits a self-test's replicates under each change."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from estimators.spec.base import nearest
from estimators.spec.observations import split_replicates
from estimators.spec.parameter import Label, parameters
from simtest.diagnostics.explaining.misspecification import misspecifications
from simtest.diagnostics.explaining.ranking import AS_IT_IS, FEWEST_PAIRS, bias_of, finding, points, ranked
from simtest.diagnostics.explaining.variants import Variant, usual_variants
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import (
    MOST_CONVERGE,
    Diagnosis,
    Prepared,
    Work,
    estimator_for,
    in_groups,
    last_year,
    whole_number,
)
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.metrics.scoring import STATUS_QUANTITIES
from simtest.operating.simulator import Simulator
from simtest.scenario.comparable import unscored
from simtest.tables.columns import CONVERGED, TAGGED_MORTALITY, Row
from simtest.tables.names import name_of
from simtest.workers.performing import beat

if TYPE_CHECKING:
    from estimators.solving.solution import Fit

AT_ONCE = 10
MOST_REPLICATES = 2000


class Job(NamedTuple):
    variant: Variant
    quantity: str
    seed: int
    replicates: list[int]


def _true(truth: pl.DataFrame, variant: Variant, quantity: str) -> float | None:
    """In the estimator's last year. Tags tell the M of tagged fish."""
    of_tags = variant.spec.model == "tagging" and quantity == "natural_mortality"
    quantity = TAGGED_MORTALITY if of_tags and TAGGED_MORTALITY in truth["quantity"] else quantity
    return last_year(truth.rename({"value": "estimate"}), quantity)


def _counts(fit: "Fit", variant: Variant) -> bool:
    """Without its prior, a parameter that no data bear on is flat. The stock is still estimated."""
    from estimators.solving.verdict import NO_SIZE

    is_flat_elsewhere = fit.status == "not_identified" and NO_SIZE not in fit.message
    return fit.converged or (is_flat_elsewhere and variant.group == "priors and penalties")


def _refits(job: Job) -> list[Row]:
    variant, rows = job.variant, []
    data, truth = Simulator(variant.truth, "", exact=variant.exact).simulate(job.seed, job.replicates, variant.noise)
    estimator = estimator_for(variant.spec)
    for replicate, sample in split_replicates(data):
        beat()
        fit = estimator.fit(sample)
        estimates = fit.estimates.filter(pl.col("fleet").is_null(), quantity=job.quantity)
        own = truth.filter(pl.col("year").eq_missing(estimates["year"].max()), replicate=replicate)
        estimate, true = last_year(estimates, job.quantity), _true(own, variant, job.quantity)
        error = estimate / true - 1 if _counts(fit, variant) and estimate is not None and true else None
        row = {"change": variant.change, "group": variant.group, "replicate": replicate, "status": fit.status}
        rows.append(row | {"message": fit.message, "estimate": estimate, "truth": true, "error": error})
    return rows


def _check_quantity(subject: Subject, base: Variant, quantity: str) -> None:
    truth = Simulator(base.truth, "").simulate(0, [1], noise=False).truth
    known = set(truth.filter(pl.col("fleet").is_null())["quantity"]) - {*STATUS_QUANTITIES, "rec_dev"}
    where = f"{subject.scenario.name}: "
    if quantity in truth.filter(pl.col("fleet").is_not_null())["quantity"] and quantity not in known:
        raise InputError(f"{where}{quantity} belongs to a fleet; choose a quantity of the whole stock")
    own = [item.parameter.free for item in parameters(base.spec) if item.label == Label(quantity)]
    if (own or quantity == "natural_mortality") and not any(own):
        raise InputError(f"{where}'{subject.estimator}' assumes {quantity}, and does not estimate it")
    if quantity not in known and not _true(truth, base, quantity):
        raise InputError(f"{where}the truth has no quantity '{quantity}' to explain; {nearest(quantity, known)}")
    if quantity not in known | {"natural_mortality"} or not _true(truth, base, quantity):
        raise InputError(f"{where}the true {quantity} has no relative error; choose another --quantity")
    if quantity in unscored(base.truth, base.spec):
        raise InputError(f"{where}{quantity} is not the same thing in the truth and in '{subject.estimator}'")


def _doubts(fits: pl.DataFrame) -> Iterator[Note]:
    counts = fits.group_by("change", maintain_order=True).agg(
        pl.col("error").count(), pl.len(), why=pl.col("message").filter(~pl.col("status").is_in(CONVERGED)).first()
    )
    for change, good, count, why in counts.filter(pl.col("error") < MOST_CONVERGE * pl.col("len")).iter_rows():
        about = "the self-test" if change == AS_IT_IS else change
        text = f"only {good} of {count} fits converged with an estimate, so its figures are of a selected few"
        yield Note(about, f"{text} (the first other: {why})" if why else text)
    on_bounds = fits.group_by("change", maintain_order=True).agg((pl.col("status") == "at_bound").mean())
    for change, share in on_bounds.filter(pl.col("status") > pl.col("status").first() + 0.5).iter_rows():
        yield Note(change, f"{share:.0%} of its fits end on a bound")


def _cures(fits: pl.DataFrame, converged: int) -> str:
    """Where most of a self-test's fits fail, the changes under which they do not."""
    counts = fits.filter(pl.col("group") != "noise").group_by("change", maintain_order=True).agg(pl.count("error"))
    count = fits["replicate"].n_unique()
    cures = counts.filter(pl.col("error") >= MOST_CONVERGE * count)["change"]
    return f" Its fits do converge after {'; or '.join(cures)}." if 2 * converged < count and len(cures) else ""


def checked_count(replicates: int) -> int:
    if whole_number("replicates", replicates, MOST_REPLICATES) < FEWEST_PAIRS:
        raise InputError(f"replicates must be at least {FEWEST_PAIRS}, to give Monte Carlo errors")
    return replicates


def prepare(subject: Subject, quantity: str | None, replicates: int) -> Prepared:
    chosen = quantity or ("natural_mortality" if subject.spec.model == "tagging" else "ssb")
    base, imported = Variant(AS_IT_IS, AS_IT_IS, subject.case.truth, subject.spec), subject.scenario.study.imported
    _check_quantity(subject, base, chosen)
    is_imported = imported is not None and imported.estimator == subject.estimator
    undone, notes = misspecifications(base, subject.case, subject.estimator, is_imported)
    variants = [base, *undone, *usual_variants(base)]
    # Neighbouring jobs are of different variants, so that workers compile different models at once.
    groups = in_groups(range(1, replicates + 1), AT_ONCE)
    jobs = [Job(each, chosen, subject.seed, group) for group in groups for each in variants if each.noise]
    jobs += [Job(each, chosen, subject.seed, [1]) for each in variants if not each.noise]

    def conclude(rows: list[Row]) -> Diagnosis:
        numbers = dict.fromkeys(("estimate", "truth", "error"), pl.Float64)
        fits = pl.DataFrame(rows, schema_overrides=numbers).with_columns(quantity=pl.lit(chosen))
        table = ranked(fits).with_columns(quantity=pl.lit(chosen))
        summary = [
            (row["change"], bias_of(row), points(row) if place else "", row["n"])
            for place, row in enumerate(table.rows(named=True))
        ]
        return Diagnosis(
            {"explain": table, "explain_fits": fits},
            pl.DataFrame(summary, schema=["change", "bias", "points removed", "replicates"], orient="row"),
            finding(table, name_of(chosen, last_year=True)) + _cures(fits, table["n"][0]),
            [*notes, *_doubts(fits)],
        )

    return Work(_refits, jobs, conclude)
