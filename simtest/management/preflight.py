"""Finds what is wrong with a closed loop, and what is doubtful, before any long work."""

import math
from collections.abc import Iterator

from estimators.spec.assessment import Assessment
from estimators.spec.fishery import REMOVALS
from estimators.spec.observations import observe
from estimators.spec.window import with_more_years
from simtest.campaign.preflight import check_campaign
from simtest.management.assessors import described
from simtest.management.batches import Setting, continuation, fullest
from simtest.messages.errors import InputError
from simtest.messages.notes import Note, of_all_cases
from simtest.operating.future.records import Records
from simtest.scenario.load import Case, Scenario
from simtest.scenario.management import IndexRatio, Procedure
from simtest.scenario.procedures import indices_of
from simtest.scenario.source import Source
from simtest.tables.names import name_of


def _of_the_samples(records: Records) -> Iterator[Note]:
    ended = [f"{name_of(each.kind)} of '{each.fleet}'" for each in records.ongoing if not each.years]
    if ended:
        yield Note("the data", f"these series had ended, and do not go on: {', '.join(ended)}")
    if not any(each.years and each.kind not in REMOVALS for each in records.ongoing):
        yield Note("the data", "only catches go on, so an assessment learns next to nothing more")


def _of_a_procedure(case: Case, name: str, given: Procedure, records: Records, count: int) -> Iterator[Note]:
    about, rule, lag = f"procedure '{name}'", given.rule, case.loop.management.data_lag
    if isinstance(rule, IndexRatio):
        index = rule.index or indices_of(case.truth)[0]
        if not any(each.years for each in records.ongoing if (each.kind, each.fleet) == ("index", index)):
            raise ValueError(f"procedures.{name}.rule.index: the index of '{index}' has ended, and does not go on")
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
            records = fullest(future, case.loop.management)
            own, variation = list(_of_the_samples(records)), future.world.variation
            rise = variation.correction * math.exp(variation.lowered) - 1
            if not noise and case.truth.deviation_years and rise > 0.005:
                text = f"without noise it is the mean in the managed years, which is {rise:.0%} above the median"
                own.append(
                    Note("recruitment", f"{text} that a deviation of zero gives. Estimators take time to see that")
                )
            for name in (name for name in names if name in case.loop.procedures):
                own += _of_a_procedure(case, name, case.loop.procedures[name], records, future.count)
        except ValueError as error:
            where = f"case '{case.name}': " if case.factors else ""
            raise InputError(f"{scenario.name}: {where}{error}") from None
        found += [note._replace(case=case.name) for note in own]
    return of_all_cases(found, [case.name for case in scenario.cases])
