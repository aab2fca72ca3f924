"""Finds what is wrong with a campaign, and what is doubtful, before any long work."""

import polars as pl

from estimators.spec.base import nearest
from simtest.messages.errors import InputError
from simtest.messages.notes import Note, of_all_cases
from simtest.scenario.doubts import scenario_notes
from simtest.scenario.load import Case, Scenario
from simtest.scenario.schema import Keep
from simtest.scenario.source import Source
from simtest.scenario.trial import try_estimators


def _without_noise(case: Case, where: str) -> tuple[pl.DataFrame, list[Note]]:
    from simtest.operating.departures import departures
    from simtest.operating.simulator import Simulator

    try:
        simulator = Simulator(case.truth, case.name)
        data = simulator.simulate(0, [1], noise=False).data
    except ValueError as error:
        raise InputError(f"{where}{error}") from None
    broken = data.filter(~pl.col("value").is_finite() | (pl.col("value") < 0))
    if len(broken):
        kind, fleet, year = broken.select("kind", "fleet", "year").row(0)
        raise InputError(
            f"{where}the expected {kind} of '{fleet}' in {year} is not a number; check growth, selectivity and F"
        )
    return data, list(departures(simulator))


def _of_case(case: Case, source: Source, estimators: list[str], origin: str) -> list[Note]:
    where = f"{origin}: case '{case.name}': " if case.factors else f"{origin}: "
    if source.tables:
        return try_estimators(case, source.tables[case.name]["data"], estimators, where, from_files=True)
    data, of_the_truth = _without_noise(case, where)
    said = {note.text for note in of_the_truth}
    of_estimators = try_estimators(case, data, estimators, where, from_files=False)
    return [*of_the_truth, *(note for note in of_estimators if note.text not in said)]


def check_campaign(
    scenario: Scenario, source: Source, estimators: list[str], origin: str, managing: bool = False
) -> list[Note]:
    """Simulates each case once without noise, and lays each estimator out on its data."""
    if not source.tables:
        scenario.require_simulable()
    found = [*scenario_notes(scenario, not source.tables, managing), *source.notes]
    for case in scenario.cases:
        found += [note._replace(case=case.name) for note in _of_case(case, source, estimators, origin)]
    return of_all_cases(found, [case.name for case in scenario.cases])


def check_kept(scenario: Scenario, keep: Keep) -> None:
    from simtest.operating.simulator import Simulator

    unknown, known = list(keep.quantities or ()), set[str]()
    for case in scenario.cases:
        if unknown:
            known |= set(Simulator(case.truth, case.name).simulate(0, [1], noise=False).truth["quantity"])
            unknown = [name for name in unknown if name not in known]
    if unknown:
        file = scenario.sources.holding(("keep", "quantities"))
        raise InputError(
            f"{file}: keep.quantities: the truth has no '{unknown[0]}'; {nearest(unknown[0], sorted(known))}"
        )
