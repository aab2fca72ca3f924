"""True reference points, under the last year's life history and the recent mix of fleets."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from estimators.spec.base import Floats
from simtest.dynamics.equilibrium import per_recruit, spawners_among
from simtest.dynamics.schedules import CELLS, EVERY_SEASON, HIGHEST_HARVEST, Schedules, by_cell, pooled_f

POINTS = ("msy", "f30", "f40", "f01", "f_max")
GRID = 120
IMAGINARY = 1e-30
OfF = Callable[[ArrayLike], Floats]


class AtF(NamedTuple):
    """`effort` multiplies the fleets' weights. The last four are per recruit."""

    f: Floats
    effort: Floats
    recruits: Floats
    spawners: Floats
    biomass: Floats
    landings: Floats
    discards: Floats


class Equilibria:
    """The stock at a constant F in its most fished cell. Its functions take arrays of that, real or complex.

    `fleet_weights` are by season and fleet. If F `is_pooled`, it is reported as that of the most fished age.
    """

    def __init__(self, schedules: Schedules, correction: float, fleet_weights: Floats, is_pooled: bool) -> None:
        self.schedules, self.correction, self.is_pooled, fleets = schedules, correction, is_pooled, schedules.fleets
        in_a_year = by_cell(fleet_weights * schedules.durations[:, None], fleets.selectivity).sum(axis=0)
        self.peak = in_a_year.max()
        weights = fleet_weights / self.peak
        self.selectivity = by_cell(weights, fleets.selectivity)
        self.landed = by_cell(weights, fleets.selectivity * fleets.landed_per_fish)
        self.discarded = by_cell(weights, fleets.selectivity * fleets.discarded_per_fish)

    def at(self, f: ArrayLike) -> AtF:
        f, schedules = np.asarray(f), self.schedules
        rate = f[..., None, None, None, None, None]
        fishing = rate * self.selectivity
        z = schedules.mortality(EVERY_SEASON, fishing)
        numbers = per_recruit(schedules, z)
        phi = spawners_among(schedules, numbers, z)
        caught = numbers * schedules.exposure(EVERY_SEASON, fishing, z) * rate
        by_age = pooled_f(numbers, z - schedules.natural_mortality, schedules.durations) if self.is_pooled else None
        return AtF(
            f if by_age is None else by_age.real.max(axis=-1),
            effort=f / self.peak,
            recruits=schedules.curve.equilibrium(phi, self.correction),
            spawners=phi,
            biomass=(numbers[..., 0, :, :, :, :] * schedules.weight[0]).sum(axis=CELLS),
            landings=(caught * self.landed).sum(axis=(-5, *CELLS)),
            discards=(caught * self.discarded).sum(axis=(-5, *CELLS)),
        )

    @property
    def highest_harvest(self) -> float:
        """The F at which Pope's approximation takes all that it may of some cell."""
        return HIGHEST_HARVEST / (self.selectivity.max(axis=CELLS) * self.schedules.durations).max()

    def total_yield(self, f: ArrayLike) -> Floats:
        state = self.at(f)
        return state.landings * state.recruits

    def yield_per_recruit(self, f: ArrayLike) -> Floats:
        return self.at(f).landings

    def spawners_per_recruit(self, f: ArrayLike) -> Floats:
        return self.at(f).spawners


def _slope(function: OfF) -> OfF:
    """The derivative by a complex step, which is exact to rounding."""
    return lambda f: function(np.asarray(f) + IMAGINARY * 1j).imag / IMAGINARY


def _falls_to(function: OfF, share: float, grid: Floats) -> float:
    values = function(grid)
    target = share * values[0]
    below = np.flatnonzero(values <= target)
    if not below.size or below[0] == 0:
        return np.nan
    return brentq(lambda f: function(f) - target, grid[below[0] - 1], grid[below[0]], xtol=1e-14)


def _peak(function: OfF, grid: Floats) -> float:
    highest = int(function(grid).argmax())
    return _falls_to(_slope(function), 0.0, grid[max(highest - 1, 0) : highest + 2])


def reference_points(stock: Equilibria, max_f: float) -> Floats:
    """The fields of `AtF` for each of `POINTS`, then for no fishing. A point that is undefined is NaN."""
    table = np.full((len(POINTS) + 1, len(AtF._fields)), np.nan)
    if not stock.peak > 0:
        weights = np.ones(stock.schedules.fleets.selectivity.shape[:2])
        table[-1] = Equilibria(stock.schedules, stock.correction, weights, stock.is_pooled).at(0.0)
        return table
    highest = min(max_f, stock.highest_harvest) if stock.schedules.pope else max_f
    grid = np.linspace(0, highest, GRID + 1)
    solutions = [
        _peak(stock.total_yield, grid),
        _falls_to(stock.spawners_per_recruit, 0.3, grid),
        _falls_to(stock.spawners_per_recruit, 0.4, grid),
        _falls_to(_slope(stock.yield_per_recruit), 0.1, grid),
        _peak(stock.yield_per_recruit, grid),
    ]
    for row, f in enumerate([*solutions, 0.0]):
        if np.isfinite(f):
            table[row] = stock.at(f)
    return table
