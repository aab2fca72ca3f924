"""A case's procedures, checked against its truth and estimators, each with a yardstick of perfect information."""

from dataclasses import dataclass

from estimators.spec.assessment import Assessment
from estimators.spec.base import nearest, span_text
from estimators.spec.checks import require
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.management import (
    ALL_YEARS,
    PERFECT,
    ConstantF,
    FRule,
    IndexRatio,
    Management,
    Procedure,
    periods_of,
)
from simtest.scenario.messages import Refuse, located, validated
from simtest.scenario.truth import Truth
from simtest.tables.toml import Table


@dataclass(frozen=True)
class Loop:
    """`procedures` end with the yardsticks that the scenario lacks. `yardsticks` names that of each other one."""

    management: Management
    procedures: dict[str, Procedure]
    yardsticks: dict[str, str]


def indices_of(truth: Truth) -> list[str]:
    return [name for kind, name, _ in truth.series() if kind == "index"]


def _check_management(management: Management, truth: Truth) -> None:
    managed = periods_of(management.model_copy(update={"periods": {}}), truth.years[-1])[ALL_YEARS]
    for name, years in management.periods.items():
        path = ("management", "periods", name)
        require(name != ALL_YEARS, path, "is the name of all the years; choose another")
        require(set(years) <= set(managed), path, f"must lie in the managed years, {span_text(managed)}")
    require(management.management_lag < management.years, "management.management_lag", "must be less than years")
    require(management.data_lag < len(truth.years) - 1, "management.data_lag", "leaves under two years of data")
    if management.allocation is None:
        return
    landing = [
        name for name, fleet in truth.fleets.items() if fleet.landings and truth.years[-1] in truth.fishing_years(name)
    ]
    for name in management.allocation:
        cause = f"is no fleet that lands fish in {truth.years[-1]}; {nearest(name, landing)}"
        require(name in landing, ("management", "allocation", name), cause)
    if lacking := [name for name in landing if name not in management.allocation]:
        raise ValueError(f"management.allocation: has no share for '{lacking[0]}'; zero closes a fleet")
    total = sum(management.allocation.values())
    require(abs(total - 1) < 0.005, "management.allocation", f"the shares sum to {total:g}, not 1")


def _check_procedure(name: str, given: Procedure, truth: Truth, estimators: dict[str, Assessment | ThirdParty]) -> None:
    path, rule, known = ("procedures", name, "estimator"), given.rule, [*estimators, PERFECT]
    if given.estimator is None:
        require(not isinstance(rule, FRule), path, f"is needed for a rule on F; {nearest('', known)}")
    else:
        require(given.estimator in known, path, f"no estimator '{given.estimator}'; {nearest(given.estimator, known)}")
        is_taken = given.estimator == PERFECT and PERFECT in estimators
        require(not is_taken, path, f'"{PERFECT}" means perfect information; rename [estimators.{PERFECT}]')
    if isinstance(rule, IndexRatio):
        indices = indices_of(truth)
        is_clear = rule.index in indices or (rule.index is None and len(indices) == 1)
        require(is_clear, (*path[:2], "rule", "index"), f"must name an index; {nearest(rule.index or '', indices)}")
    spec = estimators[given.estimator or ""] if given.is_fitted else None
    if isinstance(spec, ThirdParty):
        cause = "its input file cannot be given more years; use a `command` that writes its own"
        require(not spec.how.program, path, f"is a `program`, and {cause}")
    elif spec:
        require(spec.model != "tagging", path, "the tagging model has no stock to give advice on")
        ours, theirs = (each.units.msy or each.units.biomass for each in (spec, truth))
        require(ours == theirs, path, f"its yields are in {ours}, and the truth's in {theirs}")
        require(spec.years[-1] == truth.years[-1], path, f"its last year must be the truth's, {truth.years[-1]}")


def _with_yardsticks(management: Management, stated: dict[str, Procedure], truth: Truth) -> Loop:
    def meaning(procedure: Procedure) -> Procedure:
        rule = procedure.rule
        if isinstance(rule, FRule) and rule.f is None:
            rule = rule.model_copy(update={"f": truth.benchmarks.basis})
        return Procedure.model_validate(procedure.model_dump() | {"rule": rule.model_dump()})

    procedures, yardsticks = {name: meaning(each) for name, each in stated.items()}, {}
    informed = [each for each in procedures.values() if each.estimator == PERFECT and each.uses_its_estimator]
    usual = next(iter(informed), Procedure(rule=ConstantF(form="constant_f")))
    for name, given in list(procedures.items()):
        if given in informed:
            continue
        own = given if given.is_fitted else usual
        perfect = meaning(own.model_copy(update={"estimator": PERFECT}))
        fresh = f"{name} (perfect)" if given.is_fitted else "target F (perfect)"
        yardsticks[name] = next((other for other, each in procedures.items() if each == perfect), fresh)
        is_free = procedures.setdefault(yardsticks[name], perfect) == perfect
        require(is_free, ("procedures", fresh), f"is the name of the yardstick of '{name}'; choose another")
    return Loop(management, procedures, yardsticks)


def loop_of(
    management: object, sections: object, truth: Truth, estimators: dict[str, Assessment | ThirdParty], refuse: Refuse
) -> Loop:
    def under(*prefix: str) -> Refuse:
        return lambda found: refuse([((*prefix, *path), cause) for path, cause in found])

    def table(given: object, *path: str) -> Table:
        if not isinstance(given, dict):
            raise refuse([(path, "must be a table")])
        return {key: value for key, value in given.items() if value is not False}

    shared = validated(Management, table(management, "management"), under("management"))
    stated = {
        name: validated(Procedure, table(section, "procedures", name), under("procedures", name))
        for name, section in table(sections, "procedures").items()
    }
    try:
        if stated:
            _check_management(shared, truth)
        for name, procedure in stated.items():
            _check_procedure(name, procedure, truth, estimators)
        return _with_yardsticks(shared, stated, truth)
    except ValueError as error:
        raise refuse([located((), str(error))]) from None
