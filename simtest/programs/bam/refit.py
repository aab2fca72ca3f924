"""Fits the scenario's estimator to the real data, from its own starts, and sets it beside the assessment."""

import math
from collections.abc import Iterator
from pathlib import Path

from estimators.solving.fit import Estimator, Solved
from estimators.solving.solution import Fit
from estimators.spec.assessment import Assessment
from estimators.spec.observations import split_replicates
from simtest.programs.bam import remedies
from simtest.programs.bam.answer import yearly_estimates
from simtest.programs.bam.draft import Draft
from simtest.programs.bam.file import difference
from simtest.programs.bam.standard_errors import error_ratios
from simtest.programs.bam.writing import written_case
from simtest.programs.verdict import Comparison

CLOSE, CLOSE_ERRORS = 0.005, 0.05
SAME_OPTIMUM = 0.05  # in the objective, of which the file has seven figures
NAMES = {"ssb": "SSB", "recruits": "recruits", "f": "F"}


def _refit(draft: Draft, folder: Path) -> tuple[Fit, Solved | None]:
    case, data = written_case(draft, folder)
    spec, ((_, sample),) = case.estimators["bam"], split_replicates(data)
    assert isinstance(spec, Assessment)
    return Estimator(spec).fit_with_workings(sample)


def _of_series(draft: Draft, fit: Fit) -> Iterator[Comparison]:
    for quantity, theirs in yearly_estimates(draft.bam).items():
        ours = fit.estimates.filter(quantity=quantity)["estimate"].to_numpy()
        yield Comparison(f"refit: {NAMES[quantity]}", difference(ours, theirs), CLOSE)


def _is_at_a_worse_optimum(draft: Draft, fit: Fit) -> bool:
    is_worse = fit.converged and fit.objective > draft.bam.like.get("lk.total", math.inf) + SAME_OPTIMUM
    return is_worse and any(each.differs for each in _of_series(draft, fit))


def _of_errors(draft: Draft, solved: Solved, path: Path) -> Iterator[Comparison]:
    ratios, count = error_ratios(draft, solved, path)
    if 2 * len(ratios) <= max(count, len(solved.x)):
        draft.note(path.name, "does not have most of the refit's estimates, so standard errors are not compared")
        return
    miss, name = max(ratios)
    yield Comparison(f"refit: {len(ratios)} of {count} standard errors (at worst, {name})", miss, CLOSE_ERRORS)


def compare_refit(draft: Draft, folder: Path, standard_errors: Path | None) -> Iterator[Comparison]:
    fit, solved = _refit(draft, folder)
    # A search that has not ended shows only some of the loose steps.
    while solved and fit.status in ("not_converged", "not_identified") and remedies.limit_steps(draft, solved):
        fit, solved = _refit(draft, folder)
    for remedy in (remedies.start_without_overdispersion, remedies.start_from_the_initial_guesses):
        if _is_at_a_worse_optimum(draft, fit) and remedy(draft):
            fit, solved = _refit(draft, folder)
    if not fit.converged:
        draft.note("the refit", f"is {fit.status.replace('_', ' ')}: {fit.message}")
        yield Comparison(f"refit: {fit.status.replace('_', ' ')}", math.inf, 0.0)
    if solved is None or fit.status == "failed":
        return
    yield from _of_series(draft, fit)
    if standard_errors and fit.converged:
        yield from _of_errors(draft, solved, standard_errors)
