"""The sentences and tables of a closed loop's report."""

from collections.abc import Sequence

import polars as pl

from estimators.spec.base import span_text
from simtest.reporting.content import Table
from simtest.reporting.loops.content import LoopContent
from simtest.results.loops import limit_quantity
from simtest.scenario.load import Case
from simtest.scenario.management import (
    ALL_YEARS,
    PERFECT,
    Buffer,
    ConstantCatch,
    FRule,
    HockeyStick,
    IndexRatio,
    OwnRule,
    Procedure,
)
from simtest.tables.names import PLUS_OR_MINUS, counted, f_of_basis, name_of, number

MOST_ANSWERED = 8
MAIN = ("mean_yield", "yield_lost", "risk_1", "added_risk", "overfishing", "aav", "fallback_rate")
OF_THE_STOCK = (
    "risk_1",
    "risk_3",
    "risk_2",
    "added_risk",
    "overfishing",
    "final_relative_ssb",
    "rebuilt",
    "rebuild_year",
)
OF_THE_CATCH = ("mean_yield", "yield_lost", "aav", "closure_rate", "shortfall_rate", "fallback_rate", "ssb_error")
HEADINGS = {
    "aav": "AAV",
    "final_relative_ssb": "final SSB / target",
    "rebuild_year": "half rebuilt by",
    "closure_rate": "closed",
    "shortfall_rate": "catch not taken",
    "fallback_rate": "no advice",
    "ssb_error": "error in SSB",
}


def limit_of(case: Case) -> str:
    management = case.loop.management
    if management.limit_of == "absolute":
        return number(management.limit)
    return f"{management.limit:g} × " * (management.limit != 1) + name_of(limit_quantity(case))


def subtitle(content: LoopContent) -> str:
    sizes = (
        counted(len(content.cases), "case"),
        counted(content.replicates, "replicate"),
        counted(content.performance["procedure"].n_unique(), "procedure"),
    )
    noise = "" if content.results.manifest["source"]["noise"] else ", without noise"
    return f"{' × '.join(sizes)}; a closed loop over the years {span_text(content.focus.periods[ALL_YEARS])}{noise}."


def _cost(content: LoopContent, name: str) -> str:
    if (content.figure(name, "fallback_rate") or {}).get("value") == 1:
        return " It never gave advice, so that is a constant catch."
    lost, added = (content.figure(name, metric) for metric in ("yield_lost", "added_risk"))
    if not (lost and added and added["value"] is not None):
        return ""

    def size(metric: str) -> str:
        return content.shown(name, metric).lstrip("+-")

    given, yardstick = content.focus.loop.procedures[name], content.focus.loop.yardsticks[name]
    cause = "Against the same rule with perfect information" if given.is_fitted else f"Against '{yardstick}'"
    of_yield = f"{'gains' if lost['value'] < -5e-4 else 'loses'} {size('yield_lost')} of the yield"
    of_risk = f"{size('added_risk').replace('%', '')} points {'less' if added['value'] < 0 else 'more'} risk"
    of_risk = of_risk if added["value"] or added["mcse"] else "the same risk"
    return f" {cause}, it {of_yield}, and has {of_risk}."


def answer(content: LoopContent) -> list[str]:
    names, said = content.procedures(content.focus), []
    unit = "× " * content.unit[0].isdigit() + content.unit
    for name in names[:MOST_ANSWERED]:
        lands = f"'{name}' lands {content.shown(name, 'mean_yield')} {unit} a year"
        risk = f"SSB is below {limit_of(content.focus)} in {content.shown(name, 'risk_1')} of years"
        known = (content.figure(name, "risk_1") or {}).get("value") is not None
        said.append(f"{lands}, and {risk if known else 'its risk is undefined'}.{_cost(content, name)}\n")
    rest = "The tables have the other procedures." * (len(names) > MOST_ANSWERED)
    return [*said, f"{rest}{content.in_case}".strip()]


def _table(content: LoopContent, metrics: Sequence[str], by_period: bool) -> pl.DataFrame:
    headings = HEADINGS | {"mean_yield": f"yield ({content.unit})"}
    rows = [
        ({"case": case.name} if len(content.cases) > 1 else {})
        | ({"period": period} if by_period else {})
        | {"procedure": name}
        | {headings.get(metric, name_of(metric)): content.shown(name, metric, period, case) for metric in metrics}
        for case in content.cases
        for period in (case.periods if by_period else [ALL_YEARS])
        for name in content.procedures(case)
    ]
    return pl.DataFrame(rows)


def main_table(content: LoopContent) -> Table:
    caption = (
        f"Over all the managed years. Risk 1 is the share of years with a true SSB below {limit_of(content.focus)}. "
        "Yield lost and added risk are paired differences from a yardstick with perfect information. AAV is the "
        f"yearly change in catch, as a share of it. {PLUS_OR_MINUS}"
    )
    return Table("performance_summary", caption, _table(content, MAIN, by_period=False))


def period_tables(content: LoopContent) -> list[Table]:
    periods = "; ".join(f"{name} is {span_text(years)}" for name, years in content.focus.periods.items())
    target = name_of(f_of_basis(content.focus.truth.benchmarks.basis))
    of_the_stock = (
        f"Periods: {periods}. Risk 1 is the mean of the yearly chances of SSB below {limit_of(content.focus)}, and "
        "risk 3 the highest, which few replicates overstate. Risk 2 is the chance of ever being below. Overfishing is "
        f"an apical F above the true {target}. Rebuilt is having reached the target SSB by the period's end."
    )
    of_the_catch = (
        "Closed, and catch not taken, are shares of years; no advice is a share of assessments. The error in SSB is "
        "the geometric mean, for the years that the advice is for."
    )
    return [
        Table("stock_by_period", of_the_stock, _table(content, OF_THE_STOCK, by_period=True)),
        Table("catch_by_period", of_the_catch, _table(content, OF_THE_CATCH, by_period=True)),
    ]


def _rule(procedure: Procedure, unit: str) -> str:
    match rule := procedure.rule:
        case ConstantCatch():
            return f"a constant catch of {number(rule.catch)} {unit}"
        case IndexRatio():
            index = "the index" if rule.index is None else f"the index of '{rule.index}'"
            return f"the last advice × the mean of the last {rule.latest} of {index} / that of the {rule.before} before"
        case OwnRule():
            return f"the function {rule.function}"
    assert isinstance(rule, FRule)
    f = name_of(f_of_basis(rule.f)) if isinstance(rule.f, str) else f"F = {rule.f:g}"
    text = f"the catch at {f'{rule.fraction:g} × ' * (rule.fraction != 1)}{f}"
    if isinstance(rule, Buffer):
        return f"{text}, with a buffer for P* = {rule.p_star:g} and σ = {rule.sigma:g}"
    if not isinstance(rule, HockeyStick):
        return text
    scale = {"absolute": "", "target": " × the target"}.get(rule.of, f" × {name_of(rule.of)}")
    ramp = f"{text}; {'F' if rule.ramp == 'f' else 'the catch'} falls in a line from an SSB of {rule.trigger:g}{scale}"
    closed = f", and is zero if SSB would be below {rule.closed_below}{scale} without fishing" * bool(rule.closed_below)
    return f"{ramp} to zero at {rule.limit:g}{closed}"


def procedure_table(content: LoopContent) -> Table:
    loop, rows = content.focus.loop, []
    for name in content.procedures(content.focus):
        given = loop.procedures[name]
        limits = {"down": given.max_decrease, "up": given.max_increase}
        rows.append(
            {
                "procedure": name,
                "estimator": given.estimator
                if given.is_fitted
                else "perfect information" * (given.estimator == PERFECT),
                "advice": _rule(given, content.unit),
                "limits on change": ", ".join(
                    f"{share:.0%} {way}" for way, share in limits.items() if share is not None
                ),
                "yardstick": loop.yardsticks.get(name, ""),
            }
        )
    return Table("procedures", f"The procedures.{content.in_case}", pl.DataFrame(rows))


def methods(content: LoopContent) -> list[tuple[str, str]]:
    management, errors = content.focus.loop.management, content.focus.loop.management.implementation
    between = {"hold": "held", "project": "taken from the projection"}[management.between]
    mix = "their stated shares of the landings" if management.allocation else "their recent shares of F"
    return [
        (
            "The stock",
            f"It had the scenario's history, and then {counted(management.years, 'managed year')} under its last life "
            "history, any changes that it states, and new recruitment deviations. Each series went on at its usual "
            "interval, with its last CV or sample size. All procedures had the same random numbers.",
        ),
        (
            "Advice",
            f"Assessments were {counted(management.every, 'year')} apart, with a data lag of "
            f"{max(management.data_lag, 1)} and a management lag of {management.management_lag}. Each refitted its "
            "estimator, and projected the estimated stock under mean recruitment and the catches already set. Between "
            f"them, advice was {between}. A fit that did not converge, or an undefined benchmark, kept the last "
            "advice. Perfect information is the true stock and benchmarks as the assessment's year begins.",
        ),
        (
            "Fishing",
            f"The landings sought were {errors.bias:g} times the advice, with a lognormal error of SD {errors.sd:g}. "
            f"Fleets kept {mix}, dead discards followed their effort, and F was capped at 5.{content.in_case}",
        ),
    ]
