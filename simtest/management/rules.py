"""Harvest control rules: from an outlook, or from the data, to a catch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

from estimators.spec.observations import Sample
from simtest.management.beliefs import Outlook, UndefinedError, benchmark
from simtest.operating.future.records import as_table
from simtest.scenario.management import Buffer, ConstantCatch, FRule, HockeyStick, IndexRatio, OwnRule, Procedure
from simtest.tables.names import f_of_basis

Function = Callable[..., object]


class RuleError(Exception):
    """A user's function gave no catch."""


class Advice(NamedTuple):
    catch: float
    is_urgent: bool = False  # which lifts the limits on change


@dataclass(frozen=True)
class Situation:
    """All that a rule may know."""

    year: int
    last_advice: float
    basis: str
    data: Callable[[], Sample]
    outlook: Outlook | None
    seen_until: float  # the last year of the previous assessment's data


def quantity_of(scale: str, basis: str) -> str:
    return f"ssb_{basis}" if scale == "target" else scale


def _hockey_stick(rule: HockeyStick, outlook: Outlook, f: float, basis: str) -> Advice:
    unit = 1.0 if rule.of == "absolute" else benchmark(outlook, quantity_of(rule.of, basis))
    full = outlook.under_f(f)
    stock = full.ssb / unit
    if math.isnan(stock):
        raise UndefinedError("SSB is undefined")
    if stock <= rule.limit or (rule.closed_below and outlook.under_f(0.0).ssb < rule.closed_below * unit):
        return Advice(0.0, True)
    if stock >= rule.trigger:
        return Advice(full.landings)
    share = (stock - rule.limit) / (rule.trigger - rule.limit)
    if rule.ramp == "f":
        return Advice(outlook.under_f(f * share).landings, True)
    return Advice(full.landings * share * rule.trigger / stock, True)


def _on_f(rule: FRule, now: Situation) -> Advice:
    assert now.outlook is not None and rule.f is not None
    f = rule.fraction * (benchmark(now.outlook, f_of_basis(rule.f)) if isinstance(rule.f, str) else rule.f)
    if isinstance(rule, HockeyStick):
        return _hockey_stick(rule, now.outlook, f, now.basis)
    buffer = math.exp(rule.sigma * NormalDist().inv_cdf(rule.p_star)) if isinstance(rule, Buffer) else 1.0
    return Advice(now.outlook.under_f(f).landings * buffer)


def _index_ratio(rule: IndexRatio, now: Situation) -> Advice:
    own = (rows for (kind, name), rows in now.data().items() if kind == "index" and rule.index in (None, name))
    rows, needed = next(own, None), rule.latest + rule.before
    values = () if rows is None else rows.value
    if len(values) < needed:
        raise UndefinedError(f"the index has {len(values)} values, and the rule needs {needed}")
    if rows and rows.year[-1] <= now.seen_until:
        return Advice(now.last_advice)
    latest, before = sum(values[-rule.latest :]) / rule.latest, sum(values[-needed : -rule.latest]) / rule.before
    return Advice(now.last_advice * float(latest / before))


def _own(rule: OwnRule, function: Function, now: Situation) -> Advice:
    told: dict[str, object] = {"year": now.year, "last_advice": now.last_advice, "options": dict(rule.options)}
    if outlook := now.outlook:
        benchmarks: Mapping[str, float] = dict(outlook.benchmarks)
        told |= {"benchmarks": benchmarks, "at_f": lambda f: outlook.under_f(f)._asdict()}
    data = as_table(now.data()).drop("case", "replicate")
    try:
        catch = function(data, told)
    except UndefinedError:
        raise
    except (Exception, SystemExit) as error:
        raise RuleError(f"the rule raised {type(error).__name__}: {str(error)[:500]}") from None
    if isinstance(catch, bool) or not isinstance(catch, Real) or float(catch) < 0:
        raise RuleError(f"the rule returned {repr(catch)[:60]}, and not a catch of zero or more")
    return Advice(float(catch))


def _unlimited(procedure: Procedure, function: Function | None, now: Situation) -> Advice:
    match rule := procedure.rule:
        case ConstantCatch():
            return Advice(rule.catch)
        case IndexRatio():
            return _index_ratio(rule, now)
        case OwnRule():
            assert function is not None
            return _own(rule, function, now)
    return _on_f(rule, now)


def advised(procedure: Procedure, function: Function | None, now: Situation) -> float:
    """Raises UndefinedError or RuleError if there is no advice."""
    catch, is_urgent = _unlimited(procedure, function, now)
    if not math.isfinite(catch):
        raise UndefinedError("the catch is not a number")
    if is_urgent or now.last_advice == 0:
        return catch
    if procedure.max_decrease is not None:
        catch = max(catch, now.last_advice * (1 - procedure.max_decrease))
    return catch if procedure.max_increase is None else min(catch, now.last_advice * (1 + procedure.max_increase))
