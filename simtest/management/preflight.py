"""Finds what is wrong with a closed loop, and what is doubtful, before any long work."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.spec.assessment import Assessment
from estimators.spec.fishery import REMOVALS
from estimators.spec.observations import observe
from estimators.spec.window import with_more_years
from simtest.campaign.preflight import check_campaign
from simtest.management.assessors import described
from simtest.management.batches import Setting, continuation, fullest
from simtest.messages.errors import InputError
from simtest.messages.notes import Note, of_all_cases
from simtest.operating.future.course import Course
from simtest.operating.future.records import Records
from simtest.scenario.load import Case, Scenario
from simtest.scenario.management import ALL_YEARS, IndexRatio
from simtest.scenario.procedures import indices_of
from simtest.scenario.source import Source
from simtest.tables.names import counted, name_of

NOTABLE = 0.05  # a relative change
RECENT_YEARS, ANOTHER_REGIME = 10, 1.5


def _of_the_samples(records: Records) -> Iterator[Note]:
    ended = [f"{name_of(each.kind)} of '{each.fleet}'" for each in records.ongoing if not each.years]
    if ended:
        yield Note("the data", f"these series had ended, and do not go on: {', '.join(ended)}")
    if not any(each.years and each.kind not in REMOVALS for each in records.ongoing):
        yield Note("the data", "only catches go on, so an assessment learns next to nothing more")


def _of_recruitment(course: Course, noise: bool) -> Iterator[Note]:
    truth, variation = course.future.truth, course.future.world.variation
    if not truth.deviation_years:
        return
    assumed = variation.correction * math.exp(variation.lowered)  # by the benchmarks, as a multiple of the median
    if not noise and assumed > 1.005:
        text = f"without noise it is the mean in the managed years, which is {assumed - 1:.0%} above the median"
        yield Note("recruitment", f"{text} that a deviation of zero gives. Estimators take time to see that")
    variance = variation.sigma**2 / (1 - variation.autocorrelation**2)
    excess = math.exp(variance / 2) / assumed
    if noise and excess > 1 + NOTABLE:
        text = (
            f"its mean in the managed years is {excess:.3g} times what the benchmarks assume, since its deviations "
            f"have an SD of {math.sqrt(variance):.2g} that they are not corrected for. So yield can pass MSY, and "
            "risk is flattered; see stock.recruitment.sigma and bias_correction"
        )
        yield Note("recruitment", text)
    rows = np.flatnonzero(np.isin(truth.years, truth.deviation_years))[-RECENT_YEARS:]
    recent = math.exp(course.past.deviations[0, rows].mean())
    if max(recent, 1 / recent) > ANOTHER_REGIME:
        text = (
            f"in its last {counted(len(rows), 'year')} with deviations, it was typically {recent:.2g} times the "
            "curve's median, which the managed years return to; see stock.recruitment.autocorrelation and [changes]"
        )
        yield Note("recruitment", text)


def _of_the_target(case: Case, course: Course) -> Iterator[Note]:
    last, years = course.future.first_row - 1, case.periods[ALL_YEARS]
    targets = np.concatenate([course.target_in(row) for row in range(last, last + len(years) + 1)])
    changes = targets[1:] / (targets[0] or np.nan) - 1
    most = int(np.nan_to_num(np.abs(changes)).argmax())
    if abs(changes[most]) > NOTABLE:
        text = (
            f"they follow each year's life history and fleets, and by {years[most]} the target SSB has moved by "
            f"{changes[most]:+.0%}. Status is measured against each year's"
        )
        fixed = '. So is risk; for a fixed limit, set management.limit_of = "absolute"'
        yield Note("the true benchmarks", text + fixed * (case.loop.management.limit_of != "absolute"))


def _of_a_procedure(case: Case, name: str, course: Course, records: Records) -> Iterator[Note]:
    given, count = case.loop.procedures[name], course.future.count
    about, rule, lag = f"procedure '{name}'", given.rule, case.loop.management.data_lag
    if isinstance(rule, IndexRatio):
        index = rule.index or indices_of(case.truth)[0]
        if not any(each.years for each in records.ongoing if (each.kind, each.fleet) == ("index", index)):
            raise ValueError(f"procedures.{name}.rule.index: the index of '{index}' has ended, and does not go on")
        if not course.past_landings[-1] > 0:
            yield Note(about, f"nothing was landed in {case.truth.years[-1]}, so its ratio never gives a catch")
    if given.estimator and not given.uses_its_estimator:
        yield Note(about, f"its rule needs no assessment, so estimator '{given.estimator}' has no effect")
    if not given.is_fitted:
        return
    estimator = case.estimators[given.estimator or ""]
    try:
        for more in (1 - max(lag, 1), count):
            spec = with_more_years(described(estimator), more)
            if isinstance(estimator, Assessment):
                observe(spec, records.until(spec.years[-1]))
    except ValueError as error:
        raise ValueError(
            f"estimator '{given.estimator}' cannot be fitted up to {case.truth.years[-1] + more}: {error}"
        ) from None
    if (basis := described(estimator).benchmarks.basis) != case.truth.benchmarks.basis:
        text = f"its estimator's benchmarks.basis, '{basis}', sets only the MSST that it believes"
        yield Note(about, f"{text}. The rule's F is its own key f, and by default the truth's basis")
    if lag == 0:
        yield Note(
            "management.data_lag", "a year's data come from its catch, so estimators have those up to the year before"
        )
    if not isinstance(estimator, Assessment):
        yield Note(
            about, "its estimator gives no numbers at age, so its advice is for a stock that stays as last estimated"
        )


def check_loops(scenario: Scenario, names: list[str], noise: bool) -> list[Note]:
    found = check_campaign(scenario, Source(), scenario.fitted_by(names), scenario.name, managing=True)
    for case in scenario.cases:
        try:
            future = continuation(Setting(case.truth, case.loop.management), case.name)
            course = fullest(future, case.loop.management)
            records = Records(course)
            own = [*_of_the_samples(records), *_of_recruitment(course, noise), *_of_the_target(case, course)]
            for name in (name for name in names if name in case.loop.procedures):
                own += _of_a_procedure(case, name, course, records)
        except ValueError as error:
            where = f"case '{case.name}': " if case.factors else ""
            raise InputError(f"{scenario.name}: {where}{error}") from None
        found += [note._replace(case=case.name) for note in own]
    return of_all_cases(found, [case.name for case in scenario.cases])
