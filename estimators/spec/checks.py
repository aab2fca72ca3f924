"""Checks that span several sections. Each message begins with the key at fault."""

from collections.abc import Iterable

import numpy as np

from estimators.spec import limits
from estimators.spec.base import AgeValues, Path, dotted, nearest, span_text, walk
from estimators.spec.fishery import Fishery
from estimators.spec.fleet import KG_IN, Composition, Index
from estimators.spec.forms import FORMS
from estimators.spec.parameter import follow_ties, parameters
from estimators.spec.selectivity import AgeCurve, AtLength, Form, FromRemovals, Sublegal
from estimators.spec.stock import Growth, LengthWeight, LogisticMortality, Lorenzen, Ogive, Window

ONLY_GEAR_BY_YEAR = "only the growth curve of a fleet or survey can have lengths by year"
YEAR_SPANS = ("years", "sum_to_zero", "binned_weight_years", "recruitment_years")
EXPLOITABLE = ("benchmarks", "exploitable_length")


def require(holds: object, path: Path | str, problem: str) -> None:
    if not holds:
        raise ValueError(f"{path if isinstance(path, str) else dotted(path)}: {problem}")


def check_fishery(fishery: Fishery) -> None:
    _check_axes(fishery)
    _check_names(fishery)
    for path, value, _ in walk(fishery):
        _check_extent(fishery, path, value)
        _check_lengths_exist(fishery, path, value)
    check_parameters(fishery)
    check_stock(fishery)
    _check_selectivity(fishery)
    _check_fleets(fishery)


def _check_axes(fishery: Fishery) -> None:
    for key, span in (("years", fishery.years), ("ages", fishery.ages)):
        whole = f'must be two or more in a row; write "{span[0]}-{max(span[-1], span[0] + 1)}"'
        require(len(span) > 1 and span[-1] - span[0] + 1 == len(span), key, whole)
    require(fishery.ages[0] in (0, 1), "ages", "the first age must be 0 or 1")
    require(len(fishery.ages) <= limits.AGES, "ages", f"more than the limit of {limits.AGES}")
    gears = len(fishery.fleets) + len(fishery.surveys)
    require(gears <= limits.FLEETS, "fleets", f"more than the limit of {limits.FLEETS}, with surveys")
    bins = len(fishery.length_bins.labels) if fishery.length_bins else 1
    cells = gears * len(fishery.years) * len(fishery.ages) * bins
    require(cells <= limits.CELLS, "years", f"fleets × years × ages × bins is over the limit of {limits.CELLS:,}")
    for key, count in (
        ("benchmarks.years", fishery.benchmarks.years),
        ("stock.initial.years", fishery.stock.initial.years),
    ):
        require(count <= len(fishery.years), key, f"the model has only {len(fishery.years)} years")


def _check_names(fishery: Fishery) -> None:
    seen: set[str] = set()
    for table in ("fleets", "surveys", "curves"):
        for name in getattr(fishery, table):
            require(name and name == name.strip(), (table, name), "a name cannot be blank or padded with spaces")
            require(name.casefold() not in seen, (table, name), "a fleet, survey or curve already has this name")
            seen.add(name.casefold())
    initial = fishery.stock.initial
    for key, names in (("fleet_weights", initial.fleet_weights), ("shares", initial.shares or {})):
        for name in names:
            hint = nearest(name, fishery.fleets)
            require(name in fishery.fleets, ("stock", "initial", key, name), f"no such fleet; {hint}")


def _within(members: Iterable[int], span: tuple[int, ...], path: Path, what: str) -> None:
    outside = sorted(set(members) - set(span))
    require(not outside, path, f"{span_text(outside)} is outside {what} ({span_text(span)})")


def _check_extent(fishery: Fishery, path: Path, value: object) -> None:
    """Lists must match the ages, and years and ages must be the model's."""
    ages, key = fishery.ages, path[-1]
    if isinstance(value, AgeValues):
        rows = [row for row in value if isinstance(row, list)] if value.is_by_year else [value]
        if value.is_by_year:
            require(len(rows) == len(fishery.years), path, f"has {len(rows)} rows, for {len(fishery.years)} years")
        for row in rows:
            require(len(row) == len(ages), path, f"has {len(row)} values, for {len(ages)} ages")
    elif isinstance(value, tuple) and key in YEAR_SPANS:
        _within(value, fishery.years, path, "the model's years")
    elif isinstance(value, FromRemovals):
        for name in value.fleets:
            require(name in fishery.fleets, (*path, "fleets"), f"no fleet '{name}'; {nearest(name, fishery.fleets)}")
    elif isinstance(value, AgeCurve):
        _within(value.logits, ages, (*path, "logits"), "the model's ages")
    elif isinstance(value, int) and key in ("age", "density_age", "plus_group", "constant_from") and len(path) > 1:
        _within([value], ages, path, "the model's ages")
    elif isinstance(value, Composition):
        _within(value.empty_samples, fishery.years, (*path, "empty_samples"), "the model's years")
        for year, pooled in value.pools.items():
            _within([year, *pooled], fishery.years, (*path, "pools"), "the model's years")
            require(not isinstance(pooled, dict) or any(pooled.values()), (*path, "pools", year), "has no weight")
    elif key == "blocks" and isinstance(value, dict):
        _within(value, fishery.years[1:], path, "the years after the first")


def _selects_by_length(value: object) -> bool:
    return isinstance(value, Form) and value.by_length


def _check_lengths_exist(fishery: Fishery, path: Path, value: object) -> None:
    stock = fishery.stock
    if path[-1] == "growth" and isinstance(value, str):
        require(value in stock.growth_curves, path, f"no such curve; {nearest(value, stock.growth_curves)}")
        of_a_gear = path[0] in ("fleets", "surveys") and len(path) == 3
        require(of_a_gear or not stock.growth_curves[value].is_by_year, path, ONLY_GEAR_BY_YEAR)
    elif path[-1] == "growth" and isinstance(value, Growth):
        require(not value.is_by_year, (*path, "lengths"), ONLY_GEAR_BY_YEAR)
    by_bin = (
        _selects_by_length(value)
        or isinstance(value, LogisticMortality)
        or (isinstance(value, Ogive) and value.l50 is not None)
        or (path == EXPLOITABLE and value)
        or (isinstance(value, Index) and value.min_length is not None)
        or (len(path) == 3 and path[-1] in ("length_comp", "size_limits", "binned_weight_years") and value)
    )
    if not (by_bin or isinstance(value, Sublegal | LengthWeight)):
        return
    gear = fishery.gears.get(str(path[1])) if path[0] in ("fleets", "surveys") else None
    named = value.growth if isinstance(value, Sublegal) else getattr(gear, "growth", None)
    if isinstance(value, Index) or _selects_by_length(value):
        named = None
    growth = stock.growth_curves.get(named) if named else stock.growth
    require(growth, path, "needs a growth curve: give stock.growth")
    require(fishery.units.length, "units.length", "state the unit of length")
    if growth and not isinstance(value, LengthWeight):
        require(growth.cv or growth.sd, path, "needs the spread of length at age: give the growth curve cv or sd")
    if by_bin:
        require(fishery.length_bins, path, "needs length_bins")
    if by_bin and fishery.length_bins:
        labels = fishery.length_bins.labels
        smallest = getattr(value, "min_length", None) or 0
        require(smallest <= labels[-1], (*path, "min_length"), "is above the last length bin")
        if path == EXPLOITABLE:
            require((fishery.benchmarks.exploitable_length or 0) <= labels[-1], path, "is above the last length bin")
        if isinstance(value, AtLength):
            require(len(value.values) == len(labels), path, f"has {len(value.values)} values, for {len(labels)} bins")


def check_parameters(fishery: Fishery) -> None:
    found = list(parameters(fishery))
    follow_ties(found)
    for path, parameter, role in found:
        if role.unit in ("length", "per length") and parameter.free:
            require(fishery.length_bins, path, "can be estimated only with length_bins")
        if role.log:
            require((parameter.lower or 0) >= 0, path, "lower cannot be below zero")
            for key in ("start", "upper"):
                require(
                    getattr(parameter, key) is None or getattr(parameter, key) > 0, path, f"{key} must be above zero"
                )
        if parameter.value is None:
            continue
        if role.domain:
            lower, upper = role.domain
            require(lower <= parameter.value <= upper, path, f"must be from {lower:g} to {upper:g}")
        elif role.log:
            require(parameter.value > 0, path, "must be above zero")


def check_stock(fishery: Fishery) -> None:
    stock, ages = fishery.stock, fishery.ages
    mortality = stock.natural_mortality
    if isinstance(mortality, list):
        require(np.min(mortality) > 0, "stock.natural_mortality", "must be above zero at every age")
    if isinstance(mortality, Lorenzen) and not set(mortality.ages or ()) <= set(ages):
        curve = isinstance(stock.weight, LengthWeight) and stock.growth and not stock.growth.lengths
        require(curve, "stock.natural_mortality.ages", "can pass the model's ages only if weight comes from a curve")
    if fishery.benchmarks.msst == "1-M":
        constant = not isinstance(mortality, list | LogisticMortality)
        require(constant, "benchmarks.msst", '"1-M" needs a single M; give the share as a number')
    if stock.spawning.growth:
        require(isinstance(stock.weight, LengthWeight), "stock.spawning.growth", "needs stock.weight = { a, b }")
    if stock.ageing_error:
        square = len(stock.ageing_error) == len(ages) and {len(row) for row in stock.ageing_error} == {len(ages)}
        require(square, "stock.ageing_error", f"must have {len(ages)} rows and columns, one for each age")
        for age, row in zip(ages, stock.ageing_error, strict=True):
            require(
                abs(sum(row) - 1) < 0.02, "stock.ageing_error", f"the row of age {age} sums to {sum(row):.3f}, not 1"
            )
    if deviations := stock.recruitment.deviations:
        window, path = fishery.deviation_years, ("stock", "recruitment", "deviations")
        require(window[-1] - window[0] + 1 == len(window), (*path, "years"), "must be years in a row")
        spans = {"sum_to_zero": deviations.sum_to_zero, "early": deviations.early, "late": deviations.late}
        for key, given in spans.items():
            span = given.years if isinstance(given, Window) else given
            if isinstance(span, tuple):
                _within(span, window, (*path, key), "the years with deviations")
    _within(fishery.initial_deviation_ages, ages[1:], ("stock", "initial", "deviations"), "the ages after the first")
    if fishery.tagging:
        study = (fishery.tagging.first_year, fishery.tagging.last_year)
        _within(study, fishery.years, ("tagging",), "the model's years")


def _check_selectivity(fishery: Fishery) -> None:
    def check_parts(path: Path, above: tuple[Path, ...]) -> None:
        if path in above:
            raise ValueError("a mixture contains itself")
        for part in fishery.part_paths(path):
            check_parts(part, (*above, path))

    for name, gear in fishery.gears.items():
        try:
            paths = {fishery.curve_path(name, year) for year in fishery.years}
            paths |= {fishery.index_curve_path(name, year) for year in fishery.years if gear.index}
            for path in paths:
                check_parts(path, ())
        except ValueError as error:
            raise ValueError(f"{dotted(fishery.gear_path(name))}.selectivity: {error}") from None


def _check_fleets(fishery: Fishery) -> None:
    for name, fleet in fishery.fleets.items():
        years, filled = fishery.fishing_years(name), fishery.filled_years(name)
        for fill in fleet.fill:
            _within(fill.years, years, ("fleets", name, "fill"), "the fleet's years")
            _within(
                fill.like, tuple(y for y in years if y not in filled), ("fleets", name, "fill"), "its years with data"
            )
        if fleet.size_limits or fleet.binned_weight_years:
            weighed = fleet.removals.unit in KG_IN or fleet.landings
            from_length = isinstance(fleet.weight or fishery.stock.weight, LengthWeight)
            require(from_length or not weighed, ("fleets", name), "weights under a size limit need weight = { a, b }")
        if fleet.discards and isinstance(fleet.discards.release_mortality, dict):
            first = min(fleet.discards.release_mortality, default=years[-1] + 1)
            require(
                first <= years[0], ("fleets", name, "discards", "release_mortality"), f"has no value for {years[0]}"
            )


def check_length_structure(fishery: Fishery) -> None:
    """What a population that is structured by length cannot express."""
    stock, why = fishery.stock, "in a model by length"
    require(fishery.length_bins, "length_bins", f"are needed {why}")
    for where, growth in (
        ("stock.growth", stock.growth),
        *([("stock.male.growth", stock.male.growth)] if stock.male else []),
    ):
        require(growth and (growth.cv or growth.sd), where, f"is needed {why}, with cv or sd")
    require(isinstance(stock.weight, LengthWeight), "stock.weight", f"must be {{ a, b }} {why}")
    for mortality in (stock.natural_mortality, stock.male.natural_mortality if stock.male else None):
        require(not isinstance(mortality, list | Lorenzen), "stock.natural_mortality", f"cannot be by age {why}")
    require(not stock.spawning.growth, "stock.spawning.growth", f"cannot be used {why}")
    for key in ("output", "equilibrium_output"):
        require(getattr(stock.spawning, key) is None, ("stock", "spawning", key), f"cannot be used {why}")
    for name, gear in fishery.gears.items():
        path = fishery.gear_path(name)
        for key in ("growth", "size_limits", "binned_weight_years"):
            require(not getattr(gear, key, None), (*path, key), f"cannot be used {why}")
        require(not isinstance(gear.weight, list), (*path, "weight"), f"must be {{ a, b }} {why}")
        if name in fishery.fleets:
            by_length = all(fishery.curve(fishery.curve_path(name, year)).by_length for year in fishery.years)
            forms = " or ".join(form.name() for form in FORMS if form.by_length)
            require(by_length, (*path, "selectivity"), f"must be {forms} {why}")
