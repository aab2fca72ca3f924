"""True reference points, under the last year's life history and the recent mix of fleets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from simtest.operating.history import by_cell
from simtest.operating.streams import Floats
from simtest.operating.world import CELLS, World

POINTS = ("msy", "f30", "f40", "f01", "f_max")
COLUMNS = ("f", "recruits", "spawners", "biomass", "landings", "discards")  # the last four are per recruit
GRID = 120
IMAGINARY = 1e-30


class Equilibria:
    """The stock at a constant F. Its functions take arrays of F, real or complex."""

    def __init__(self, world: World, fleet_weights: Floats) -> None:
        truth, units = world.truth, world.truth.units
        self.world, self.year = world, world.last
        weights = fleet_weights / by_cell(fleet_weights, world.selectivity[-1]).max()
        self.selectivity = by_cell(weights, world.selectivity[-1])
        self.taken = {kind: np.zeros(self.year.shape) for kind in ("landings", "discards")}
        for weight, selectivity, (name, fleet) in zip(
            weights, world.selectivity[-1], truth.fleets.items(), strict=True
        ):
            unit = (units.msy or units.biomass) if fleet.landings else units.d_msy
            self.taken[fleet.kind] += weight * selectivity * self.year.per_fish(name, unit)

    def at(self, f: Any) -> dict[str, Floats]:
        f = np.asarray(f)
        rate = f[..., None, None, None]
        z = self.year.natural_mortality + rate * self.selectivity
        numbers = self.world.per_recruit(z, self.year.share)
        spawners = self.world.spawners(numbers, z, self.year.spawning_output)
        found = {
            kind: (numbers * (1 - np.exp(-z)) * rate / z * taken).sum(axis=CELLS) for kind, taken in self.taken.items()
        }
        recruits = self.world.equilibrium_recruits(spawners, self.year, self.world.correction)
        biomass = (numbers * self.year.weight).sum(axis=CELLS)
        return found | {"f": f, "recruits": recruits, "spawners": spawners, "biomass": biomass}

    def total_yield(self, f: Any) -> Floats:
        state = self.at(f)
        return state["landings"] * state["recruits"]

    def yield_per_recruit(self, f: Any) -> Floats:
        return self.at(f)["landings"]


def _slope(function: Callable[[Any], Floats]) -> Callable[[Any], Floats]:
    """The derivative by a complex step, which is exact to rounding."""
    return lambda f: function(f + IMAGINARY * 1j).imag / IMAGINARY


def _falls_to(function: Callable[[Any], Floats], share: float, grid: Floats) -> float:
    values = function(grid)
    target = share * values[0]
    below = np.flatnonzero(values <= target)
    if not below.size or below[0] == 0:
        return np.nan
    return brentq(lambda f: function(f) - target, grid[below[0] - 1], grid[below[0]], xtol=1e-14)


def _peak(function: Callable[[Any], Floats], grid: Floats) -> float:
    highest = int(function(grid).argmax())
    return _falls_to(_slope(function), 0.0, grid[max(highest - 1, 0) : highest + 2])


def reference_points(world: World, fleet_weights: Floats) -> Floats:
    """`COLUMNS` for each of `POINTS`, then for no fishing. A point that is undefined is NaN."""
    table = np.full((len(POINTS) + 1, len(COLUMNS)), np.nan)
    fished = fleet_weights.any()
    stock = Equilibria(world, fleet_weights if fished else np.ones_like(fleet_weights))
    grid = np.linspace(0, world.truth.benchmarks.max_f, GRID + 1)
    solutions = [
        _peak(stock.total_yield, grid),
        *(_falls_to(lambda f: stock.at(f)["spawners"], share, grid) for share in (0.3, 0.4)),
        _falls_to(_slope(stock.yield_per_recruit), 0.1, grid),
        _peak(stock.yield_per_recruit, grid),
    ]
    for row, f in enumerate([*(solutions if fished else [np.nan] * len(POINTS)), 0.0]):
        if np.isfinite(f):
            state = stock.at(f)
            table[row] = [state[column] for column in COLUMNS]
    return table
