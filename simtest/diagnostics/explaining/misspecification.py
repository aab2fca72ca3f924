"""The ways in which a scenario sets its estimator apart from its truth, each undone in turn."""

from collections.abc import Iterator
from dataclasses import replace

from estimators.spec.assessment import Assessment
from estimators.spec.base import Path, dotted, replaced
from estimators.spec.parameter import parameters
from simtest.diagnostics.explaining.variants import ACCIDENTS, Variant
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.labelled import is_table
from simtest.scenario.load import Case, from_table
from simtest.scenario.merge import PARAMETER_KEYS
from simtest.tables.toml import Table

NO_ASSUMPTIONS = ("solver", "sum_tolerance", *ACCIDENTS)  # accidents have variants of their own
OF_THE_TRUTH = ("hyperstability", "reported_share")  # which no estimator is told, and are harmless at 1


def _is_whole(value: object) -> bool:
    """Whether it is one assumption, and not a table of several."""
    if not isinstance(value, dict) or is_table(value):
        return True
    is_a_series = all(str(key).isdecimal() and not isinstance(item, dict) for key, item in value.items())
    is_a_curve = "form" in value and value["form"] not in ("beverton_holt", "ricker", "mean")
    return set(value) <= PARAMETER_KEYS or is_a_series or is_a_curve


def _overrides(table: Table, above: Path = ()) -> Iterator[tuple[Path, object]]:
    for key, value in table.items():
        if key in NO_ASSUMPTIONS or (key == "model" and not above):
            continue
        if _is_whole(value) or key in ("mean_f_prior", "reweight", "shares", "length_bins"):
            yield (*above, key), value
        else:
            yield from _overrides(value, (*above, key))


def _without(table: Table, path: Path) -> Table:
    rest = {key: value for key, value in table.items() if key != path[0]}
    inner = _without(table[str(path[0])], path[1:]) if len(path) > 1 else None
    return rest | {str(path[0]): inner} if inner else rest


def _is_part_of_the_assessment(path: Path, value: object, case: Case) -> bool:
    """An import says which parameters are free, within bounds that hold the truth. None of that is misspecified."""
    if path[-1] in ("mean_f_prior", "apical_f_penalty", "bound"):
        return True
    if not isinstance(value, dict) or "value" in value or not set(value) <= PARAMETER_KEYS:
        return False
    true = {item.key: item.parameter.value for item in parameters(case.truth)}.get(dotted(path))
    return true is None or value.get("lower", true) <= true <= value.get("upper", true)


def _of_the_truth(base: Variant) -> Iterator[Variant]:
    truth = base.truth
    for key in truth.changes:
        steady = replaced(truth, ("changes",), {other: each for other, each in truth.changes.items() if other != key})
        yield replace(base, change=f"holding the true {key} steady", group="truth", truth=steady)
    for kind, name, sampled in truth.series():
        for path in ((*truth.gear_path(name), kind, key) for key in OF_THE_TRUTH if getattr(sampled, key, 1) != 1):
            change = f"setting the true {dotted(path)} to 1"
            yield replace(base, change=change, group="truth", truth=replaced(truth, path, 1.0))


def misspecifications(base: Variant, case: Case, name: str, is_imported: bool) -> tuple[list[Variant], list[Note]]:
    section, variants, notes = case.table["estimators"][name], list(_of_the_truth(base)), []
    sections = {
        f"undoing the override of {dotted(path)}": _without(section, path)
        for path, value in _overrides(section)
        if not (is_imported and _is_part_of_the_assessment(path, value, case))
    }
    if base.spec.model == "aspm":
        sections["fitting BAM in place of ASPM"] = section | {"model": "bam"}
    for change, undone in sections.items():
        try:
            spec = (
                from_table(case.table | {"estimators": {name: undone}, "procedures": {}}, name)
                .cases[0]
                .estimators[name]
            )
        except InputError as error:
            notes.append(Note(change, f"was not tried, since it leaves no valid model: {str(error).splitlines()[0]}"))
            continue
        if isinstance(spec, Assessment) and spec != base.spec:
            variants.append(replace(base, change=change, group="override", spec=spec))
    return variants, notes
