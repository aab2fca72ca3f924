"""One year of the true stock, under the effort that takes a catch or gives an F."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq

from estimators.spec.base import Floats
from simtest.dynamics.schedules import CELLS, EVERY_SEASON, Schedules, by_cell, pooled_f
from simtest.dynamics.step import HIGHEST_F, Effort, Stock, Year, step

ALLOCATING_ROUNDS = 200
HIGHEST_SHARE = -math.expm1(-HIGHEST_F)


@dataclass(frozen=True)
class Fished:
    """`f` is by season and fleet, and `landings` by fleet, in the unit of MSY."""

    year: Year
    f: Floats
    landings: Floats
    apical_f: float
    mix: Floats


@dataclass(frozen=True)
class Opening:
    """A stock of one replicate as a year begins. All fleets fish together, in the `mix` by season and fleet.

    Given `shares` of the landings, that mix is adjusted to them. A fleet whose share is NaN follows the others' F.
    """

    stock: Stock
    schedules: Schedules
    luck: Floats
    mix: Floats
    is_pooled: bool
    shares: Floats | None = None

    @cached_property
    def _unit(self) -> Floats:
        """The mix that gives an F of 1 in the most fished cell."""
        in_a_year = by_cell(self.mix * self.schedules.durations[:, None], self.schedules.fleets.selectivity)
        return self.mix / in_a_year.sum(axis=0).max()

    def _at(self, peak: float) -> Fished:
        schedules, fleets, f = self.schedules, self.schedules.fleets, peak * self._unit
        year = step(self.stock, schedules, Effort(f[None], np.zeros_like(f[None])), self.luck)
        numbers, _, z = map(np.concatenate, zip(*year.seasons, strict=True))
        exposed = numbers * schedules.exposure(EVERY_SEASON, by_cell(f, fleets.selectivity), z)
        landings = (f * (exposed[:, None] * fleets.selectivity * fleets.landed_per_fish).sum(axis=CELLS)).sum(axis=0)
        if self.is_pooled:
            peak = pooled_f(numbers, z - schedules.natural_mortality, schedules.durations).max()
        return Fished(year, f, landings, peak, self.mix)

    def _reaching(self, target: float, measure: Callable[[Fished], float]) -> Fished:
        """Or as near as the cap on F allows. A catch is nearly in proportion to 1 − exp(−F), so that is sought."""
        at = cache(lambda share: self._at(-math.log1p(-share) if share < HIGHEST_SHARE else HIGHEST_F))
        if not target > 0:
            return at(0.0)
        if not measure(at(HIGHEST_SHARE)) > target:
            return at(HIGHEST_SHARE)
        return at(brentq(lambda share: (share and measure(at(share))) - target, 0.0, HIGHEST_SHARE, xtol=1e-13))

    def _allocated(self, fish: Callable[["Opening"], Fished]) -> Fished:
        fished, shares = fish(self), self.shares
        for _ in range(ALLOCATING_ROUNDS):
            if shares is None or not fished.landings.sum() > 0:
                break
            change = np.where(shares > 0, shares * fished.landings.sum() / fished.landings.clip(1e-300), 1.0)
            if abs(change - 1).max() < 1e-10:
                break
            lands, mix = ~np.isnan(shares), fished.mix
            change = np.where(lands, change * mix[:, lands].sum() / (mix * change)[:, lands].sum(), 1.0)
            fished = fish(replace(self, mix=mix * change))
        return fished

    def under_f(self, f: float) -> Fished:
        if self.is_pooled:
            return self._allocated(lambda own: own._reaching(f, lambda fished: fished.apical_f))
        return self._allocated(lambda own: own._at(min(f, HIGHEST_F)))

    def under_catch(self, catch: float) -> Fished:
        return self._allocated(lambda own: own._reaching(catch, lambda fished: fished.landings.sum()))
