"""A description over other years: fewer for a peel or a late start, and more for a closed loop."""

from collections.abc import Sequence
from typing import Literal, TypeVar

from estimators.spec.base import AgeValues, Path, at, replaced, span_text, walk
from estimators.spec.checks import require
from estimators.spec.fishery import Fishery
from estimators.spec.fleet import Fill
from estimators.spec.selectivity import FromRemovals
from estimators.spec.stock import Deviations

Described = TypeVar("Described", bound=Fishery)
DEVIATIONS: Path = ("stock", "recruitment", "deviations")


def _kept(span: Sequence[int], years: Sequence[int]) -> tuple[int, ...]:
    return tuple(year for year in span if years[0] <= year <= years[-1])


def _deviations(fishery: Fishery, years: Sequence[int]) -> Deviations | Literal[False]:
    rules = fishery.stock.recruitment.deviations
    if not rules or not _kept(fishery.deviation_years, years):
        return False
    changed: dict[str, object] = {"years": rules.years and _kept(rules.years, years)}
    if isinstance(rules.sum_to_zero, tuple):
        changed["sum_to_zero"] = _kept(rules.sum_to_zero, years) or False
    for key, window in (("early", rules.early), ("late", rules.late)):
        kept = _kept(window.years, years) if window else ()
        changed[key] = window.model_copy(update={"years": kept}) if window and kept else None
    return rules.model_copy(update=changed)


def _fills(fills: list[Fill], years: Sequence[int], path: Path) -> list[Fill]:
    kept = [fill for fill in fills if _kept(fill.years, years)]
    for fill in kept:
        lacking = f"the F of {span_text(fill.years)} comes from {span_text(fill.like)}, outside {span_text(years)}"
        require(_kept(fill.like, years), path, lacking)
    return [Fill(years=_kept(fill.years, years), like=_kept(fill.like, years)) for fill in kept]


def _curves_in(fishery: Fishery, years: Sequence[int]) -> set[Path]:
    curves = (
        path
        for name in fishery.gears
        for year in years
        for path in (fishery.curve_path(name, year), fishery.index_curve_path(name, year))
    )
    return fishery.with_their_parts(curves)


def within_years(fishery: Described, years: Sequence[int]) -> Described:
    """Raises ValueError, with the key at fault in front, if something that is kept rests on years that are not.

    Blocks and pools stay: one that began earlier is still in force, and a pool that is cut is not fitted.
    """
    rows = slice(fishery.years.index(years[0]), fishery.years.index(years[-1]) + 1)
    cut = replaced(fishery, DEVIATIONS, _deviations(fishery, years))
    for path, value, _ in walk(fishery):
        if path[:3] == DEVIATIONS:
            continue
        if path[-1] in ("years", "binned_weight_years", "recruitment_years") and isinstance(value, tuple):
            cut = replaced(cut, path, _kept(value, years))
        elif isinstance(value, AgeValues) and value.is_by_year:
            cut = replaced(cut, path, AgeValues(value[rows]))
        elif path[-1] == "fill" and isinstance(value, list):
            cut = replaced(cut, path, _fills(value, years, path))
        elif isinstance(value, FromRemovals) and not _kept(value.years, years):
            lacking = f"its weights come from {span_text(value.years)}, outside {span_text(years)}"
            require(path[:-1] not in _curves_in(fishery, years), path, lacking)
    rules = cut.benchmarks
    averaged = rules.recruitment_years != () or rules.proxy_recruitment != "average"
    require(averaged, "benchmarks.recruitment_years", f"has no year in {span_text(years)}")
    for key, count in (("benchmarks.years", rules.years), ("stock.initial.years", cut.stock.initial.years)):
        require(count <= len(years), key, f"the model has only {len(years)} years")
    return cut


def _grown(span: tuple[int, ...], count: int) -> tuple[int, ...]:
    return (*span, *range(span[-1] + 1, span[-1] + 1 + count))


def _longer_deviations(fishery: Fishery, count: int) -> Deviations | Literal[False]:
    """They end as long before the last year as they did, and the late window moves with their end."""
    rules = fishery.stock.recruitment.deviations
    if not rules:
        return False
    changed: dict[str, object] = {"years": rules.years and _grown(rules.years, count)}
    if isinstance(rules.sum_to_zero, tuple) and rules.sum_to_zero[-1] == fishery.deviation_years[-1]:
        changed["sum_to_zero"] = _grown(rules.sum_to_zero, count)
    if rules.late:
        changed["late"] = rules.late.model_copy(update={"years": tuple(year + count for year in rules.late.years)})
    return rules.model_copy(update=changed)


def with_more_years(fishery: Described, count: int) -> Described:
    """Tables by year keep their last row, and windows that reach the last year go on. `count` may be negative."""
    if count <= 0:
        return within_years(fishery, fishery.years[:count]) if count else fishery
    longer = replaced(fishery, DEVIATIONS, _longer_deviations(fishery, count))
    for path, value, _ in walk(fishery):
        is_a_window = path[-1] in ("years", "binned_weight_years", "recruitment_years") and isinstance(value, tuple)
        is_fixed = path[:3] == DEVIATIONS or (is_a_window and isinstance(at(fishery, path[:-1]), FromRemovals))
        if isinstance(value, tuple) and is_a_window and not is_fixed and value[-1] == fishery.years[-1]:
            longer = replaced(longer, path, _grown(value, count))
        elif isinstance(value, AgeValues) and value.is_by_year:
            longer = replaced(longer, path, AgeValues([*value, *value[-1:] * count]))
    return longer
