"""The true course of the stock: its years, stepped through one after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.spec.base import Floats, Mask
from simtest.dynamics.schedules import CELLS, EVERY_SEASON, pooled_f
from simtest.dynamics.step import Stock, Year, step
from simtest.operating import drivers
from simtest.operating.averages import in_rows
from simtest.operating.first_year import opening
from simtest.operating.streams import Streams
from simtest.operating.world import World


@dataclass(frozen=True)
class History:
    """Arrays are by replicate and year first."""

    world: World
    deviations: Floats
    ssb: Floats
    recruits: Floats
    f: Floats  # season, fleet
    numbers: Floats  # season, cell
    z: Floats  # season, cell
    z_to_surveys: Floats  # as `z`, but for a first year that keeps the initial Z
    began_collapsed: Mask  # by replicate alone
    following: Stock  # as the year after the last begins

    @cached_property
    def full_f(self) -> Floats:
        """Each fleet's, over the whole year."""
        return (self.f * self.world.durations[..., None]).sum(axis=2)

    @cached_property
    def exposed(self) -> Floats:
        """Fish-years lived in each season and cell: Baranov's catch, per unit of F."""
        if self.world.schedules[0].pope:
            in_years = zip(self.world.schedules, self._fishing.swapaxes(0, 1), self.z.swapaxes(0, 1), strict=True)
            return self.numbers * np.stack([year.exposure(EVERY_SEASON, *rates) for year, *rates in in_years], axis=1)
        durations = self.world.durations[..., None, None, None, None]
        return self.numbers * -np.expm1(-self.z * durations) / self.z

    def alive_at(self, timing: float, rows: list[int]) -> Floats:
        """By cell, when `timing` of each of those years has passed."""
        season, elapsed = self.world.schedules[0].season_at(timing)
        numbers, z = in_rows(self.numbers[:, :, season], rows), in_rows(self.z_to_surveys[:, :, season], rows)
        return numbers * np.exp(-elapsed * z)

    def taken(self, per_fish: Floats) -> Floats:
        """By replicate, year, season and fleet, given what each dead fish amounts to."""
        taken = self.world.selectivity * per_fish
        per_f = [(self.exposed * taken[:, :, fleet]).sum(axis=CELLS) for fleet in range(self.f.shape[-1])]
        return self.f * np.stack(per_f, axis=-1)

    @cached_property
    def removals(self) -> Floats:
        """Dead fish, in each fleet's unit."""
        return self.taken(self.world.catch_per_fish).sum(axis=2)

    @cached_property
    def _fishing(self) -> Floats:
        """By season and cell."""
        total = np.zeros_like(self.z)
        for fleet in range(self.f.shape[-1]):
            total += self.f[..., fleet, None, None, None, None] * self.world.selectivity[:, :, fleet]
        return total

    @cached_property
    def apical_f(self) -> Floats:
        world = self.world
        if not world.is_pooled:
            return (self._fishing * world.durations[..., None, None, None, None]).sum(axis=2).max(axis=CELLS)
        fishing = self.z - [year.natural_mortality for year in world.schedules] if world.schedules[0].pope else None
        return pooled_f(self.numbers, self._fishing if fishing is None else fishing, world.durations).max(axis=-1)


def stacked(years: list[Year]) -> list[Floats]:
    """Each field of their seasons, by replicate, year and season."""
    by_field = zip(*(season for year in years for season in year.seasons), strict=True)
    in_turn = [np.stack(values, axis=1) for values in by_field]
    return [values.reshape(len(values), len(years), -1, *values.shape[2:]) for values in in_turn]


def run(world: World, streams: Streams) -> History:
    truth, variation = world.truth, world.variation
    deviations = drivers.recruitment_deviations(truth, variation, streams)
    has_a_deviation = np.isin(truth.years, truth.deviation_years)
    luck = np.where(has_a_deviation, np.exp(deviations - variation.lowered), variation.correction)
    given_f, catches = drivers.given_f(truth, streams), drivers.given_catches(truth)
    stock, z_before, began_collapsed = opening(world, given_f, luck[:, 0])
    keeps_initial_z = truth.stock.initial.first_year_mortality == "initial"
    years = []
    for row, schedules in enumerate(world.schedules):
        effort = world.effort(row, given_f[:, row], catches[None, row])
        years.append(step(stock, schedules, effort, luck[:, row], z_before if keeps_initial_z and row == 0 else None))
        stock = years[-1].following
    numbers, f, z = stacked(years)
    z_to_surveys = np.concatenate([z_before[:, None, None], z[:, 1:]], axis=1) if keeps_initial_z else z
    ssb, recruits = np.stack([year.ssb for year in years], 1), np.stack([year.recruits for year in years], 1)
    return History(world, deviations, ssb, recruits, f, numbers, z, z_to_surveys, began_collapsed, stock)
