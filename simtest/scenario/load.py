"""From a scenario file to validated cases, each with its truth and its estimators."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path

from estimators.spec.assessment import Assessment
from estimators.spec.base import Path as Key
from estimators.spec.base import Section, Span, at, nearest
from estimators.spec.fishery import LengthBins
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.cases import BASE, CaseTable, expand
from simtest.scenario.estimators import ThirdParty, estimator_of
from simtest.scenario.files import Sources, locate, read_scenario
from simtest.scenario.labelled import Axes, Joiner, LabelError
from simtest.scenario.management import Management, periods_of
from simtest.scenario.merge import flattened, holds, merged
from simtest.scenario.messages import Problems, Refuse, line, located, validated
from simtest.scenario.procedures import Loop, loop_of
from simtest.scenario.schema import FORMAT, Draw, Study
from simtest.scenario.truth import Truth, check_simulable
from simtest.tables.toml import Table


@dataclass(frozen=True)
class Case:
    name: str
    factors: dict[str, str]
    truth: Truth
    estimators: dict[str, Assessment | ThirdParty]
    table: Table = field(default_factory=dict, compare=False, repr=False)  # as it was written
    files: dict[Key, str] = field(default_factory=dict, compare=False)  # of each series that came from one
    notes: list[Note] = field(default_factory=list, compare=False)
    loop: Loop = field(default_factory=lambda: Loop(Management(), {}, {}), compare=False)

    @property
    def periods(self) -> dict[str, tuple[int, ...]]:
        return periods_of(self.loop.management, self.truth.years[-1])


@dataclass(frozen=True)
class Scenario:
    """`table` is the resolved scenario, which needs no other file."""

    name: str
    table: Table
    study: Study
    cases: list[Case]
    sources: Sources

    @property
    def title(self) -> str:
        return self.study.title or Path(self.name).stem

    @property
    def estimator_names(self) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases for name in case.estimators))

    @property
    def procedure_names(self) -> list[str]:
        return list(dict.fromkeys(name for case in self.cases for name in case.loop.procedures))

    def fitted_by(self, procedures: Collection[str]) -> list[str]:
        """The estimators that those procedures fit."""
        used = [each for case in self.cases for name, each in case.loop.procedures.items() if name in procedures]
        fitted = {each.estimator for each in used if each.is_fitted}
        return [name for name in self.estimator_names if name in fitted]

    def _chosen(self, wanted: str | Iterable[str] | None, known: list[str], kind: str, example: str) -> list[str]:
        wanted = [wanted] if isinstance(wanted, str) else list(wanted or known)
        if not known:
            raise InputError(f"{self.name}: {kind}s: there are none; add {example}")
        for name in wanted:
            if name not in known:
                raise InputError(f"{self.name}: there is no {kind} '{name}'; {nearest(name, known)}")
        return [name for name in known if name in wanted]

    def choose_procedures(self, wanted: str | Iterable[str] | None) -> list[str]:
        """With their yardsticks."""
        example = '[procedures.NAME] with estimator = "bam" and rule = { form = "constant_f" }'
        chosen = self._chosen(wanted, self.procedure_names, "procedure", example)
        yardsticks = {case.loop.yardsticks.get(name) for case in self.cases for name in chosen}
        return [name for name in self.procedure_names if name in chosen or name in yardsticks]

    def choose_estimators(self, wanted: str | Iterable[str] | None) -> list[str]:
        return self._chosen(wanted, self.estimator_names, "estimator", '[estimators.bam] with model = "bam"')

    def require_simulable(self) -> None:
        for case in self.cases:
            try:
                check_simulable(case.truth)
            except ValueError as error:
                raise _refusal(self.sources, case.name)([located((), str(error))]) from None

    def with_settings(self, **settings: int | None) -> "Scenario":
        """This scenario with `replicates` or `seed` from the command line."""
        given = {key: _plain(value) for key, value in settings.items() if value is not None}
        table = self.table | given
        if "replicates" in given:
            table.pop("precision", None)
        study = validated(Study, _study_keys(table), lambda found: InputError(f"{found[0][0][0]} {found[0][1]}"))
        return replace(self, table=table, study=study)


def _plain(number: int) -> int:
    """NumPy's integers are integers too."""
    return int(number) if isinstance(number, Integral) and not isinstance(number, bool) else number


def _refusal(sources: Sources, case: str = BASE, prefix: Key = ()) -> Refuse:
    context = "" if case == BASE else f"case '{case}': "

    def refuse(found: Problems) -> InputError:
        lines = (
            line(sources.holding((*prefix, *path), case), (*prefix, *path), cause, context) for path, cause in found
        )
        return InputError("\n".join(lines))

    return refuse


def _study_keys(table: Table) -> Table:
    keys = {key: value for key, value in table.items() if key in Study.model_fields}
    if isinstance(keys.get("ensemble"), dict):
        keys["ensemble"] = flattened(keys["ensemble"], lambda value: bool(set(value) & set(Draw.model_fields)))
    return keys


class _Axes(Section):
    years: Span
    ages: Span
    length_bins: LengthBins | None = None


def _joiner(table: Table, refuse: Refuse) -> Joiner:
    """For the tables of a case or an estimator, on its own years, ages and bins."""
    axes = validated(_Axes, {key: table[key] for key in _Axes.model_fields if key in table}, refuse)
    path, initial = ("stock", "initial", "deviations", "ages"), axes.ages[1:]
    if holds(table, path):
        initial = validated(_Axes, {"years": 1, "ages": at(table, path)}, refuse).ages
    return Joiner(Axes(axes.years, axes.ages, axes.length_bins, initial))


def _joined(joiner: Joiner, table: Table, refuse: Refuse) -> Table:
    try:
        return joiner.joined(table)
    except LabelError as error:
        raise refuse([(error.path, str(error))]) from None


def _described(joiner: Joiner, table: Table, refuse: Refuse) -> Table:
    table = _joined(joiner, table, refuse)
    if not holds(table, ("schedules",)):
        return table
    from simtest.scenario.tabled.filling import filled  # which imports Polars and SciPy

    try:
        return filled(table, refuse, joiner.notes)
    except LabelError as error:
        raise refuse([(error.path, str(error))]) from None


def _case(expanded: CaseTable, sources: Sources, is_fresh: bool) -> Case:
    table, refuse = dict(expanded.table), _refusal(sources, expanded.name)
    sections = table.pop("estimators", None) or {}
    of_the_loop = table.pop("management", None) or {}, table.pop("procedures", None) or {}
    if not isinstance(sections, dict):
        raise refuse([(("estimators",), "must be a table")])
    if isinstance(table.get("changes"), dict):
        table["changes"] = flattened(table["changes"], lambda value: all(str(key).isdecimal() for key in value))
    joiner = _joiner(table, refuse)
    truth = validated(Truth, _described(joiner, table, refuse), refuse)
    estimators, notes = {}, joiner.notes
    for name, overrides in sections.items():
        refuse = _refusal(sources, expanded.name, ("estimators", name))
        if overrides is False:
            continue
        if not isinstance(overrides, dict):
            raise refuse([((), "must be a table")])
        own = replace(_joiner(merged(table, overrides), refuse), notes=notes, above=("estimators", name))
        estimators[name] = estimator_of(truth, _joined(own, overrides, refuse), own.axes.years, refuse, is_fresh)
    loop = loop_of(*of_the_loop, truth, estimators, _refusal(sources, expanded.name))
    return Case(expanded.name, expanded.factors, truth, estimators, expanded.table, joiner.files, notes, loop)


def from_table(table: Table, name: str, sources: Sources | None = None) -> Scenario:
    """Validates a resolved table. Without `sources` it is a stored one, whose plug-ins need not be here."""
    is_fresh, sources = sources is not None, sources or Sources([(Path(name), table)])
    refuse, known = _refusal(sources), [*Study.model_fields, *Truth.model_fields]
    if unknown := [key for key in table if key not in known]:
        raise refuse([((key,), f"unknown key; {nearest(key, known)}") for key in unknown])
    table = {"format": FORMAT} | table
    if isinstance(table.get("expect"), list) and isinstance(table.get("estimators"), dict):
        # An estimator that is taken away takes the inherited expectations of it along.
        removed = [name for name, section in table["estimators"].items() if section is False]
        table["expect"] = [
            entry for entry in table["expect"] if not (isinstance(entry, dict) and entry.get("estimator") in removed)
        ]
    study = validated(Study, _study_keys(table), refuse)
    try:
        expanded = expand(table, study)
    except ValueError as error:
        raise refuse([located((), str(error))]) from None
    scenario = Scenario(name, table, study, [_case(case, sources, is_fresh) for case in expanded], sources)
    choices = {
        "estimator": scenario.estimator_names,
        "case": [case.name for case in scenario.cases],
        "procedure": scenario.procedure_names,
        "period": list(dict.fromkeys(name for case in scenario.cases for name in case.periods)),
    }
    selections = [(("expect", place + 1), entry) for place, entry in enumerate(study.expect)]
    for path, selection in [*selections, (("precision",), study.precision)]:
        quantity, kept = getattr(selection, "quantity", None), study.keep.quantities
        if quantity and kept and quantity not in kept:
            raise refuse([((*path, "quantity"), f"'{quantity}' is not stored; add it to keep.quantities")])
        for key, names in choices.items():
            chosen = getattr(selection, key, None)
            if chosen is not None and chosen not in names:
                raise refuse([((*path, key), f"no {key} '{chosen}'; {nearest(chosen, names)}")])
    return scenario


def load(name: str | Path) -> Scenario:
    """Reads and validates a scenario, given its path or its bundled name. Runs none of its code."""
    sources = Sources()
    return from_table(read_scenario(locate(name), sources), str(name), sources)
