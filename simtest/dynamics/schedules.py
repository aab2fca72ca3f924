"""The truth as arrays: all that takes a stock through one year.

A *cell* is an area, a group (a sex or a morph), an age and a length class, in that order. An axis that a stock lacks
has one place: a stock that is structured by age has one length class, and lengths matter only through its averages.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.spec.base import Floats

CELLS = (-4, -3, -2, -1)
HIGHEST_HARVEST = 0.99  # of a cell in one season, under Pope's approximation
EVERY_SEASON = slice(None)
MOMENT = 1e-9  # of a year, so that a time at the start of a season is in it however its sum is rounded


@dataclass(frozen=True)
class SpawnerRecruit:
    """`phi0` is unfished spawners per recruit."""

    form: str
    r0: float
    steepness: float
    phi0: float

    @property
    def _alpha_beta(self) -> tuple[float, float]:
        """Recruits per spawner at the origin, and the strength of density dependence."""
        unfished = self.r0 * self.phi0
        if self.form == "ricker":
            return np.exp(self.steepness) / self.phi0, self.steepness / unfished
        ratio = 4 * self.steepness / max(1 - self.steepness, 1e-15)
        return ratio / self.phi0, (ratio - 1) / unfished

    def recruits(self, spawners: Floats) -> Floats:
        if self.form == "mean":
            return np.full_like(spawners, self.r0)
        alpha, beta = self._alpha_beta
        survival = np.exp(-beta * spawners) if self.form == "ricker" else 1 / (1 + beta * spawners)
        return alpha * spawners * survival

    def equilibrium(self, phi: Floats, correction: float) -> Floats:
        """Recruits that replace themselves at `phi` spawners per recruit, on the curve times `correction`."""
        if self.form == "mean":
            return np.full_like(phi, correction * self.r0)
        alpha, beta = self._alpha_beta
        replacement = correction * alpha * phi
        surplus = np.log(replacement) if self.form == "ricker" else replacement - 1
        return surplus / (beta * phi)


@dataclass(frozen=True)
class Fleets:
    """By season, fleet and cell. Retention is in the last two, which say what becomes of one dead fish."""

    selectivity: Floats  # deaths per unit of F
    catch_per_fish: Floats  # in the unit of the fleet's own series
    landed_per_fish: Floats  # in the unit of MSY
    discarded_per_fish: Floats  # in the unit of D_MSY


@dataclass(frozen=True)
class Schedules:
    """Those of one year. Rates are per year, whatever the length of a season."""

    durations: Floats  # season
    share: Floats  # season, cell: of each group and age, the share in each length class
    natural_mortality: Floats  # season, cell
    weight: Floats  # season, cell; in kg
    spawning_output: Floats  # cell
    spawning_time: float  # part of the year that has passed
    fleets: Fleets
    curve: SpawnerRecruit
    recruit_lag: int  # years from spawning to the first age: 0 or 1
    settlement: Floats  # years of delay, season, area, group, age: the share of a year's recruits
    plus_group: bool
    movement: Floats | None = None  # season, area left, area reached, group, age: shares, as the season ends
    transition: Floats | None = None  # season, group left, group reached, age: shares, just before they move
    equilibrium_output: Floats | None = None  # cell: in place of `spawning_output`, for an equilibrium
    pope: bool = False  # whether each season's catch is taken at its middle; F times its length is then a share

    def __post_init__(self) -> None:
        if self.recruit_lag == 0 and self.settlement[0, : self.season_at(self.spawning_time)[0]].any():
            raise ValueError("recruits cannot settle in a season before they are spawned")

    @property
    def in_equilibrium(self) -> "Schedules":
        return self if self.equilibrium_output is None else replace(self, spawning_output=self.equilibrium_output)

    def season_at(self, timing: float) -> tuple[int, float]:
        return season_at(self.durations, timing)

    def mortality(self, season: int | slice, fishing: Floats) -> Floats:
        """Z, from the fleets' F in each cell."""
        if self.pope:
            duration = self.durations[season, None, None, None, None]
            fishing = -np.log(1 - _harvested(fishing * duration)) / duration
        return self.natural_mortality[season] + fishing

    def exposure(self, season: int | slice, fishing: Floats, z: Floats) -> Floats:
        """The deaths that a unit of F causes, for each fish alive as the season begins."""
        duration = self.durations[season, None, None, None, None]
        if not self.pope:
            return -np.expm1(-z * duration) / z
        asked = fishing * duration
        taken = np.where(asked.real > HIGHEST_HARVEST, HIGHEST_HARVEST / (asked + 1e-300), 1.0)
        return duration * np.exp(-self.natural_mortality[season] * duration / 2) * taken

    def moved(self, numbers: Floats, season: int, ages: slice = slice(None)) -> Floats:
        """Numbers by area, group and age, once they have changed group and then area."""
        if self.transition is not None:
            numbers = (numbers[..., None, :] * self.transition[season][..., ages]).sum(axis=-3)
        if self.movement is not None:
            numbers = (numbers[..., None, :, :] * self.movement[season][..., ages]).sum(axis=-4)
        return numbers


def season_at(durations: Floats, timing: float) -> tuple[int, float]:
    """The season in which `timing` of the year has passed, and the time since that season began."""
    starts = np.cumsum(durations) - durations
    season = int(np.searchsorted(starts, timing + MOMENT, side="right")) - 1
    return season, max(timing - starts[season], 0.0)


def _harvested(share: Floats) -> Floats:
    return np.where(share.real > HIGHEST_HARVEST, HIGHEST_HARVEST, share)


def by_cell(f: Floats, selectivity: Floats) -> Floats:
    """Fishing mortality in each cell, from F by fleet."""
    return (f[..., None, None, None, None] * selectivity).sum(axis=-5)


def pooled_f(numbers: Floats, fishing: Floats, durations: Floats) -> Floats:
    """A year's F at each age, from arrays by season and cell: each season's mean over the fish that begin it."""
    others = (-4, -3, -1)
    in_season = (numbers * fishing).sum(axis=others) / (numbers.sum(axis=others) + 1e-300)
    return (in_season * durations[..., None]).sum(axis=-2)
