"""Fleets and surveys, and the fleets' F, as typed arrays."""

from typing import NamedTuple

import numpy as np

from estimators.compiling.arrays import Scalar, Static, Vector, pytree
from estimators.compiling.free import FreeParameters
from estimators.compiling.life_history import Growth, LifeHistory, Weight
from estimators.compiling.places import Numbers, as_array
from estimators.spec.assessment import Assessment
from estimators.spec.base import AgeValues, in_force
from estimators.spec.fishery import REMOVALS, Fishery
from estimators.spec.fleet import FISH_IN, KG_IN
from estimators.spec.observations import Series

LOG_F_BOUNDS = (-25.0, np.log(10.0))

IDLE_LOG_F = -35.0  # of a host, in a year without a catch in its guest. Zero could leave a term without a value.
LEAST_F = 1e-13  # that counts as fishing


@pytree
class Unit:
    """So many kg, or so many fish."""

    weighed: Static[bool]
    size: Scalar


@pytree
class Periods:
    """A period is the years in which a gear has one selectivity, one size limit and one set of weights."""

    of_year: Static[tuple[int, ...]]
    curves: Static[tuple[int, ...]]
    binned: Static[tuple[bool, ...]]
    size_limits: Vector | None


@pytree
class Gear:
    """`growth` and `weight` are None where they are the stock's."""

    name: Static[str]
    periods: Periods
    timing: Scalar
    growth: Growth | None
    weight: Weight | None
    weight_factor: Scalar

    @property
    def curve_of_year(self) -> list[int]:
        return [self.periods.curves[period] for period in self.periods.of_year]


@pytree
class Fleet(Gear):
    """`own_f` has its places in `Fishing.log_f`."""

    lands: Static[bool]
    own_f: Static[range]
    unit: Unit


@pytree
class Fishing:
    """`source` points, by fleet and year, into the free F, then the means that `fills` lists, then a zero.

    Each of the `fills` has a 1 for every free F that it is the mean of. A fleet's own mean is of those `counted`.
    """

    source: Static[tuple[tuple[int, ...], ...]]
    fills: tuple[Vector, ...]
    counted: Vector
    log_f: Vector


class _Period(NamedTuple):
    curve: int
    limit_since: int | None
    binned: bool
    year: int | None  # where weights or lengths change every year


def unit_of(name: str, numbers: Numbers) -> Unit:
    return Unit(name in KG_IN, numbers.given((KG_IN | FISH_IN)[name]))


def _periods(spec: Fishery, name: str, curves: list[int], numbers: Numbers) -> Periods:
    fleet, weight = spec.fleets.get(name), spec.gears[name].weight or spec.stock.weight
    limits = fleet.size_limits if fleet else {}
    binned_years = (fleet and fleet.binned_weight_years) or ()
    growth = spec.stock.growth_curves.get(spec.gears[name].growth or "")
    changes_yearly = (isinstance(weight, AgeValues) and weight.is_by_year) or (growth and growth.is_by_year)
    of_year = []
    for year, curve in zip(spec.years, curves, strict=True):
        limit_since = max((start for start in limits if start <= year), default=None)
        binned = year in binned_years or in_force(limits, year, 0.0) > 0
        of_year.append(_Period(curve, limit_since, binned, year if changes_yearly else None))
    periods = list(dict.fromkeys(of_year))
    sizes = [0.0 if period.limit_since is None else limits[period.limit_since] for period in periods]
    return Periods(
        of_year=tuple(map(periods.index, of_year)),
        curves=tuple(period.curve for period in periods),
        binned=tuple(period.binned for period in periods),
        size_limits=numbers.given(sizes) if limits else None,
    )


def gear_of(name: str, curves: list[int], own_f: dict[str, range], life: LifeHistory) -> Gear:
    """`curves` has its curve in each year."""
    spec, numbers = life.spec, life.numbers
    given = spec.gears[name]
    shared = (
        name,
        _periods(spec, name, curves, numbers),
        numbers.given(given.timing),
        life.named_growth(given.growth),
        None if given.weight is None else life.weight(given.weight),
        numbers.given(given.weight_factor),
    )
    if fleet := spec.fleets.get(name):
        return Fleet(*shared, fleet.landings is not None, own_f[name], unit_of(fleet.removals.unit, numbers))
    return Gear(*shared)


def fishing_of(
    spec: Assessment, series: list[Series], free: FreeParameters, numbers: Numbers
) -> tuple[Fishing, dict[str, range]]:
    """One free F for each catch above zero; and each fleet's places among them."""
    caught = {one.fleet: one.years for one in series if one.kind in REMOVALS}
    cells: list[tuple[str, int]] = []
    own_f = {}
    for name in spec.fleets:
        first = len(cells)
        cells += [(name, year) for year in caught.get(name, ())]
        own_f[name] = range(first, len(cells))
    names = [f"fleets.{name}.f.{year}" for name, year in cells]
    log_f = free.add(names, np.log(0.1), *LOG_F_BOUNDS, random=spec.integrate_f and spec.has_random_effects)
    source = {cell: place for place, cell in enumerate(cells)}
    fills: list[tuple[int, ...]] = []
    for name, fleet in spec.fleets.items():
        for fill in fleet.fill:
            if averaged := tuple(source[name, year] for year in fill.like if (name, year) in source):
                source |= {(name, year): len(cells) + len(fills) for year in fill.years}
                fills.append(averaged)
    zero = len(cells) + len(fills)
    by_fleet = tuple(tuple(source.get((name, year), zero) for year in spec.years) for name in spec.fleets)
    masks = tuple(numbers.given(np.isin(np.arange(len(cells)), averaged)) for averaged in fills)
    return Fishing(by_fleet, masks, numbers.given(np.ones(len(cells))), as_array(log_f)), own_f
