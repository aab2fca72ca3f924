"""From a scenario file to validated cases, each with its truth and its estimators."""

import importlib.metadata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from estimators.spec.assessment import TRAITS, Assessment
from estimators.spec.base import Path as Key
from estimators.spec.base import nearest
from estimators.spec.fishery import Fishery
from simtest.errors import InputError
from simtest.scenario.assumptions import inherit
from simtest.scenario.cases import BASE, CaseTable, expand
from simtest.scenario.files import Sources, locate, read_scenario
from simtest.scenario.merge import Table, flattened
from simtest.scenario.messages import Problems, line, located, validated
from simtest.scenario.schema import FORMAT, Draw, Outside, Study
from simtest.scenario.truth import Truth, check_simulable

ENTRY_POINTS = "simtest.estimators"


@dataclass(frozen=True)
class ThirdParty:
    """An outside estimator, what it is told, and the files that travel with it."""

    how: Outside
    assumptions: Table
    attachments: dict[str, bytes] = field(default_factory=dict)
    command: tuple[str, ...] = ()  # with the attachments under their names in the program's folder


@dataclass(frozen=True)
class Case:
    name: str
    factors: dict[str, str]
    truth: Truth
    estimators: dict[str, Assessment | ThirdParty]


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

    def choose_estimators(self, wanted: str | Iterable[str] | None) -> list[str]:
        known = self.estimator_names
        wanted = [wanted] if isinstance(wanted, str) else list(wanted or known)
        if not known:
            raise InputError(f'{self.name}: estimators: there are none; add [estimators.bam] with model = "bam"')
        for name in wanted:
            if name not in known:
                raise InputError(f"{self.name}: there is no estimator '{name}'; {nearest(name, known)}")
        return [name for name in known if name in wanted]

    def require_simulable(self) -> None:
        for case in self.cases:
            try:
                check_simulable(case.truth)
            except ValueError as error:
                raise _refusal(self.sources, case.name)([located((), str(error))]) from None

    def with_settings(self, **settings: int | None) -> "Scenario":
        """This scenario with `replicates` or `seed` from the command line."""
        given = {key: value for key, value in settings.items() if value is not None}
        table = self.table | given
        if "replicates" in given:
            table.pop("precision", None)
        study = validated(Study, _study_keys(table), lambda found: InputError(f"{found[0][0][0]} {found[0][1]}"))
        return replace(self, table=table, study=study)


def _refusal(sources: Sources, case: str = BASE, prefix: Key = ()) -> Callable[[Problems], InputError]:
    context = "" if case == BASE else f"case '{case}': "

    def refuse(found: Problems) -> InputError:
        lines = (line(sources.holding((*prefix, *path)), (*prefix, *path), cause, context) for path, cause in found)
        return InputError("\n".join(lines))

    return refuse


def _study_keys(table: Table) -> Table:
    keys = {key: value for key, value in table.items() if key in Study.model_fields}
    if isinstance(keys.get("ensemble"), dict):
        keys["ensemble"] = flattened(keys["ensemble"], lambda value: bool(set(value) & set(Draw.model_fields)))
    return keys


def _estimator(
    truth: Truth, overrides: Any, refuse: Callable[[Problems], InputError], here: bool
) -> Assessment | ThirdParty:
    if not isinstance(overrides, dict):
        raise refuse([((), "must be a table")])
    model = overrides.get("model")
    if isinstance(model, str) and model in TRAITS:
        return validated(Assessment, inherit(truth, model, overrides), refuse)
    if model is not None and here:
        installed = importlib.metadata.entry_points(group=ENTRY_POINTS).names
        if not isinstance(model, str) or model not in installed:
            raise refuse([(("model",), f"no model '{model}'; {nearest(str(model), [*TRAITS, *installed])}")])
    own = {key: value for key, value in overrides.items() if key not in Fishery.model_fields}
    how = validated(Outside, own, refuse)
    told = inherit(truth, "bam", {key: value for key, value in overrides.items() if key not in own})
    checked = validated(Assessment, told | {"model": "bam"}, refuse)
    spans = {"years": list(checked.years), "ages": list(checked.ages)}
    return ThirdParty(how, told | spans | {"options": how.options})


def _case(expanded: CaseTable, sources: Sources, here: bool) -> Case:
    table, refuse = dict(expanded.table), _refusal(sources, expanded.name)
    sections = table.pop("estimators", None) or {}
    if not isinstance(sections, dict):
        raise refuse([(("estimators",), "must be a table")])
    if isinstance(table.get("changes"), dict):
        table["changes"] = flattened(table["changes"], lambda value: all(str(key).isdecimal() for key in value))
    truth = validated(Truth, table, refuse)
    for origin, ages in sources.ages:
        if len(ages) == len(truth.ages) and tuple(ages) != truth.ages:
            raise InputError(f"{origin} has the ages {ages[0]}-{ages[-1]}, which are not the model's")
    estimators = {
        name: _estimator(truth, overrides, _refusal(sources, expanded.name, ("estimators", name)), here)
        for name, overrides in sections.items()
        if overrides is not False
    }
    return Case(expanded.name, expanded.factors, truth, estimators)


def from_table(table: Table, name: str, sources: Sources | None = None) -> Scenario:
    """Validates a resolved table. Without `sources` it is a stored one, whose plug-ins need not be here."""
    here, sources = sources is not None, sources or Sources([(Path(name), table)])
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
    scenario = Scenario(name, table, study, [_case(case, sources, here) for case in expanded], sources)
    choices = {"estimator": scenario.estimator_names, "case": [case.name for case in scenario.cases]}
    selections = [(("expect", place + 1), entry) for place, entry in enumerate(study.expect)]
    for path, selection in [*selections, (("precision",), study.precision)]:
        for key, names in choices.items():
            if (chosen := getattr(selection, key, None)) is not None and chosen not in names:
                raise refuse([((*path, key), f"no {key} '{chosen}'; {nearest(chosen, names)}")])
    return scenario


def load(name: str | Path) -> Scenario:
    """Reads and validates a scenario, given its path or its bundled name. Runs none of its code."""
    sources = Sources()
    return from_table(read_scenario(locate(name), sources), str(name), sources)
