"""What a scenario does other than as it may seem to ask, found before anything is run."""

from collections.abc import Iterator
from pathlib import Path as File
from typing import NamedTuple

from estimators.spec.assessment import Assessment
from estimators.spec.base import Path, at, by_year, dotted, span_text
from estimators.spec.parameter import Parameter, parameters
from simtest.messages.notes import Note, of_all_cases
from simtest.scenario import bundle
from simtest.scenario.assumptions import visible
from simtest.scenario.comparable import differences
from simtest.scenario.idle import Idle, idle_in_estimator, idle_in_truth, reason_for
from simtest.scenario.labelled import is_table
from simtest.scenario.load import Case, Scenario
from simtest.scenario.management import ALL_YEARS
from simtest.scenario.merge import BY_NAME, PARAMETER_KEYS, flattened, holds, split_key
from simtest.scenario.provenance import import_notes
from simtest.scenario.truth import Truth
from simtest.tables.toml import Table

ONLY_ESTIMATORS_READ = {
    *(PARAMETER_KEYS - {"value", "same_as"}),
    *("epsilon", "multiplier", "empty_samples", "likelihood", "minimum_n", "mean_f_prior", "non_mixing", "short_steps"),
    *("sum_to_zero", "shifted", "early", "late", "bound", "sum_tolerance", "random"),
}
SWITCHES = ("sum_to_zero", "shifted", "correct_for_autocorrelation", "plus_group", "non_mixing")  # on unless told
RATIO = ("stock", "initial", "ratio")
# A file that others extend may describe the stock more fully than each of them needs.
KEPT_FOR_OTHERS = (("stock", "growth"), ("stock", "growth_curves"), ("length_bins",), ("curves",))


class Written(NamedTuple):
    """A key as a user's file gives it: in one named case or all, and for one estimator or the truth."""

    file: File
    path: Path
    case: str | None = None
    estimator: str | None = None


def _without_names(path: Path) -> Path:
    return tuple(key for above, key in zip(("", *path), path, strict=False) if above not in BY_NAME)


def _leaves(node: object, path: Path = ()) -> Iterator[Path]:
    if isinstance(node, dict) and node and not is_table(node):
        for key, value in node.items():
            yield from _leaves(value, (*path, key))
    else:
        yield path


def _states(table: Table, path: Path) -> bool:
    """Whether a table gives a key. `false` takes most keys away, but is a value of a switch."""
    if path[-1] in SWITCHES:
        above = at(table, tuple(map(str, path[:-1]))) if holds(table, path[:-1]) else None
        return isinstance(above, dict) and path[-1] in above
    return holds(table, path)


def _written(scenario: Scenario) -> Iterator[Written]:
    names = scenario.cases[0].table
    names = names | {"estimators": dict.fromkeys(scenario.estimator_names, names)}
    for file, table in scenario.sources.tables:
        if file.parent == bundle.folder():
            continue
        found = [(None, path) for path in _leaves({key: table[key] for key in table if key not in ("grid", "cases")})]
        found += [(None, split_key(key, names)) for key in flattened(table.get("grid") or {}, is_table)]
        found += [(case, path) for case, own in (table.get("cases") or {}).items() for path in _leaves(own)]
        for case, path in found:
            if path[:1] == ("estimators",) and len(path) > 2:
                yield Written(file, path[2:], case, str(path[1]))
            elif path[:1] != ("changes",) and path and path[0] in Truth.model_fields:
                yield Written(file, path, case)


class _Effects:
    """Which keys have an effect in one case."""

    def __init__(self, case: Case) -> None:
        self.case, self.in_truth = case, idle_in_truth(case.truth)
        self.in_estimators: dict[str, Idle] = {
            name: idle_in_estimator(spec) for name, spec in case.estimators.items() if isinstance(spec, Assessment)
        }
        for name, spec in case.estimators.items():
            shares_its_start = isinstance(spec, Assessment) and spec.years[0] == case.truth.years[0]
            if shares_its_start and RATIO in self.in_truth and case.truth.stock.initial.f is None:
                self.in_estimators[name][RATIO] = self.in_truth[RATIO]  # its first years are closed too
        self._told = {
            name: visible(spec, spec.model) for name, spec in case.estimators.items() if isinstance(spec, Assessment)
        }

    def _unread_by(self, name: str, path: Path) -> tuple[Path, str] | None:
        """Why an estimator does not take a key from the truth, if it does not."""
        spec = self.case.estimators[name]
        if not isinstance(spec, Assessment):
            return None
        told = self._told[name]
        free = {tuple(map(str, item.path)) for item in parameters(spec) if item.parameter.free}
        if path in free or (path[-1] == "value" and path[:-1] in free):
            return path, "it is estimated"
        if _states(self.case.table["estimators"][name], path) or not holds(told, path[:-1]):
            return path, "every estimator overrides it"
        if not _states(told, path) and path[-1] not in PARAMETER_KEYS:
            return path, "no estimator is told it"
        return reason_for(path, self.in_estimators[name])

    def why_idle(self, key: Written) -> tuple[Path, str] | None:
        if key.estimator:
            return reason_for(key.path, self.in_estimators.get(key.estimator, {}))
        of_a_likelihood = key.path[-1] == "weight" and len(key.path) == 4
        for_estimators = of_a_likelihood or bool(ONLY_ESTIMATORS_READ & set(_without_names(key.path)[1:]))
        in_truth = reason_for(key.path, self.in_truth)
        unread = [self._unread_by(name, key.path) for name in self.case.estimators]
        if not (in_truth or for_estimators) or not all(unread):
            return None
        return in_truth or next(iter(unread), None)

    def applies(self, key: Written) -> bool:
        above = ("estimators", key.estimator) if key.estimator else ()
        in_this_case = key.case in (None, self.case.factors.get("case"))
        return in_this_case and _states(self.case.table, (*above, *key.path))


def _idle_keys(scenario: Scenario) -> Iterator[Note]:
    """A key is reported if it has no effect in any case that it is part of."""
    effects: dict[str, _Effects] = {}

    def of(case: Case) -> _Effects:
        if case.name not in effects:
            effects[case.name] = _Effects(case)
        return effects[case.name]

    for key in dict.fromkeys(_written(scenario)):
        reasons = (of(case).why_idle(key) for case in scenario.cases if of(case).applies(key))
        first = next(reasons, None)
        if first is None or not all(reasons):
            continue
        path, why = first
        if why.startswith("it is for another sampler") and scenario.study.imported:
            continue  # an import gives the keys of every sampler, so that the choice is one line
        if key.file != scenario.sources.tables[0][0] and any(path[: len(kept)] == kept for kept in KEPT_FOR_OTHERS):
            continue
        above = (*(("cases", key.case) if key.case else ()), *(("estimators", key.estimator) if key.estimator else ()))
        yield Note(dotted((*above, *path)), f"has no effect: {why}")


def _changes(case: Case) -> Iterator[Note]:
    truth = case.truth
    idle, by_key = idle_in_truth(truth) if truth.changes else {}, {item.key: item for item in parameters(truth)}
    for key, series in truth.changes.items():
        found = reason_for(by_key[key].path, idle) if key in by_key else None
        if found:
            yield Note(f"changes.{key}", f"has no effect: {found[1]}")
        given = by_key[key].parameter if key in by_key else Parameter()
        if key.endswith("steepness") and truth.stock.recruitment.form == "beverton_holt" and given.value:
            values = zip(truth.years, by_year(series, truth.years), strict=True)
            if outside := [year for year, change in values if not 0.2 < given.value * change <= 1]:
                yield Note(f"changes.{key}", f"takes steepness outside 0.2 to 1 in {span_text(outside)}")


def _series_in(truth: Truth) -> Iterator[tuple[Path, tuple[int, ...]]]:
    """The key of each series by year, and the years that it is needed for."""
    for name in truth.fleets:
        years = tuple(year for year in truth.fishing_years(name) if year not in truth.filled_years(name))
        yield from ((("fleets", name, key), years) for key in ("f", "catch"))
    for kind, name, sampled in truth.series():
        for key in ("cv", "reported_cv", "reported_share", "n", "effective_n", "fish"):
            if hasattr(sampled, key):
                yield (*truth.gear_path(name), kind, key), truth.sampled_years(kind, name)
    yield from ((("changes", key), truth.years) for key in truth.changes)


def _made_up(series: dict[int, float], years: tuple[int, ...], path: Path, from_a_file: bool) -> Iterator[str]:
    """Straight lines between the years of a table that is written out are its purpose. So is a change that lasts."""
    first, last = min(series), max(series)
    is_a_written_change = path[0] == "changes" and not from_a_file
    before, after = [year for year in years if year < first], [year for year in years if year > last]
    if before and not (is_a_written_change and series[first] == 1):
        yield f"begins in {first}, and that value is also used for {span_text(before)}"
    if after and not is_a_written_change:
        yield f"ends in {last}, and that value is also used for {span_text(after)}"
    gaps = [year for year in years if first < year < last and year not in series]
    if gaps and from_a_file:
        yield f"has no value for {span_text(gaps)}, so a straight line fills the gap"


def _left_out(given: list[int], years: tuple[int, ...], path: Path, from_a_file: bool) -> list[int]:
    if from_a_file:
        return [year for year in given if year not in years]
    if path[-1] not in ("f", "catch") and path[0] != "changes":
        return []  # a CV or a sample size may be given for years that are not sampled
    return [year for year in given if not years[0] <= year <= years[-1]]


def _series(scenario: Scenario, case: Case, simulating: bool, managing: bool) -> Iterator[Note]:
    for path, years in _series_in(case.truth):
        series, file = at(case.truth, path), case.files.get(path)
        if not isinstance(series, dict) or not years or not (simulating or path[-1] in ("cv", "reported_cv", "n")):
            continue
        if all(scenario.sources.holding(key).parent == bundle.folder() for key in (path, ("years",))) and not file:
            continue
        given = sorted(series)
        said = list(_made_up(series, years, path, bool(file)))
        unused = _left_out(given, years, path, bool(file))
        filled = case.truth.filled_years(str(path[1])) if path[0] == "fleets" else set()
        unused = [year for year in unused if year not in filled and (series[year] or year not in case.truth.years)]
        goes_on = managing and path[-1] not in ("f", "catch")
        unused = [year for year in unused if not (goes_on and year in case.periods[ALL_YEARS])]
        if unused:
            said.append(f"has values for {span_text(unused)}, which are left out")
        if said:
            yield Note(dotted(path), f"{file or 'the series'} {'; it '.join(said)}")
    values = ("stock", "recruitment", "deviations", "values")
    rules = case.truth.stock.recruitment.deviations
    if simulating and rules and values in case.files:
        lacking = [year for year in case.truth.deviation_years if year not in (rules.values or ())]
        if lacking and not rules.redraw:
            yield Note(dotted(values), f"{case.files[values]} has no value for {span_text(lacking)}, which are drawn")


def scenario_notes(scenario: Scenario, simulating: bool, managing: bool = False) -> list[Note]:
    found = [note._replace(case=case.name) for case in scenario.cases for note in import_notes(scenario, case)]
    found += [*scenario.sources.notes, *_idle_keys(scenario)]
    for case in scenario.cases:
        own = [*case.notes, *_series(scenario, case, simulating, managing), *(_changes(case) if simulating else ())]
        for name, spec in case.estimators.items():
            if simulating and isinstance(spec, Assessment):
                own += [Note(f"estimator '{name}'", text) for text in differences(case.truth, spec)]
        found += [note._replace(case=case.name) for note in own]
    return of_all_cases(found, [case.name for case in scenario.cases])
