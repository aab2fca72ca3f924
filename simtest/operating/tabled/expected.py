"""What each sample of a truth that is given as tables is expected to show."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.fleet import KG_IN
from simtest.operating.history import History
from simtest.operating.tabled.world import removed, tabled_stock
from simtest.operating.world import World
from simtest.scenario.tabled.design import OF_THE_STOCK, Sample
from simtest.scenario.tabled.gear import Gear, in_season
from simtest.scenario.tabled.pools import DISCARDS, bins_of

Expectation = Callable[[History, int], Floats]  # by replicate and bin, from the history's year at that row
STOCK = (-3, -2, -1)  # areas, groups and ages


def _rebinning(edges: list[float], bins: list[float]) -> Floats:
    """The share of each of the stock's length bins that is in each of the samples'."""
    lower, upper = np.array(edges)[:, None], np.append(edges[1:], edges[-1] + 1e-9)[:, None]
    below = ((np.array(bins[1:]) - lower) / (upper - lower)).clip(0, 1)
    return np.diff(below, prepend=0.0, append=1.0)


def _present(history: History, row: int, sample: Sample) -> Floats:
    """The fish alive in its month, or on average through its season. By replicate, area, group and age."""
    season, durations = sample.season or 0, history.world.durations[0]
    if sample.month is None:
        return history.exposed[:, row, season, ..., 0] / durations[season]
    elapsed = (sample.month - 1) / 12 - durations[:season].sum()
    return history.numbers[:, row, season, ..., 0] * np.exp(-elapsed * history.z[:, row, season, ..., 0])


class Expectations:
    def __init__(self, world: World) -> None:
        self.world, self.stock = world, tabled_stock(world.truth)
        self._sexes = np.array(list(self.stock.tables.groups.values()))
        self._gear = lru_cache(64)(in_season)
        self._lengths = lru_cache(None)(self._in_length_bins)

    def _gear_of(self, sample: Sample) -> Gear:
        return self._gear(self.stock, sample.fleet, self.stock.like(sample.year), sample.season or 0, sample.month)

    def _in_length_bins(self, name: str, year: int, season: int, month: float | None, part: str, unit: str) -> Floats:
        gear, edges = self._gear(self.stock, name, year, season, month), self.stock.tables.lengths or []
        return (gear.kg(part) if unit in KG_IN else gear.fish(part)) @ _rebinning(
            edges, bins_of(self.stock, "length_comp")
        )

    def _in_age_bins(self, sample: Sample) -> tuple[Floats, Floats]:
        """What is sampled of each group and age, and the bins that it is read in."""
        gear, edges = self._gear_of(sample), np.array(self.stock.tables.lengths or [0.0])
        lowest, highest = sample.length_from or 0.0, np.inf if sample.length_to is None else sample.length_to
        taken = gear.kg(sample.part) if sample.unit in KG_IN else gear.fish(sample.part)
        taken = taken[..., (edges >= lowest - 1e-6) & (edges <= highest + 1e-6)].sum(axis=-1)
        if sample.ageing:
            return taken, self.stock.at("ageing", sample.year)[self.stock.axes["ageing"].labels.index(sample.ageing)].T
        bins = bins_of(self.stock, "age_comp")
        return taken, np.eye(len(bins))[np.searchsorted(bins[1:], self.stock.frame.ages, side="right")]

    def _composition(self, sample: Sample) -> Expectation:
        reach = self._gear_of(sample).reach * self._gear_of(sample).visible
        if sample.kind == "age_comp":
            taken, reading = self._in_age_bins(sample)
        else:
            when = (self.stock.like(sample.year), sample.season or 0, sample.month)
            taken, reading = np.ones(1), self._lengths(sample.fleet, *when, sample.part, sample.unit)
        sexes = {"each": ["female", "male"]}.get(sample.sex, [sample.sex])
        groups = [np.flatnonzero((self._sexes == sex) | (sex == "both")) for sex in sexes]

        def expected(history: History, row: int) -> Floats:
            fish = (_present(history, row, sample) * reach).sum(axis=1) * taken
            by_group = (fish[..., None] * reading).sum(axis=2)
            counts = np.hstack([by_group.take(own, axis=1).sum(axis=1) for own in groups]) + 1e-300
            return counts / counts.sum(axis=1, keepdims=True)

        return expected

    def _f(self, history: History, row: int, sample: Sample) -> Floats:
        fleets = self.stock.frame.fleets
        return history.f[
            :, row, :, fleets.index(sample.fleet if sample.fleet in fleets else sample.fleet.removesuffix(DISCARDS))
        ]

    def _removals(self, sample: Sample) -> Expectation:
        """A pooled fleet's, in one season or all."""
        seasons = slice(None) if sample.season is None else slice(sample.season, sample.season + 1)
        amount = removed(self.world, sample.fleet)[1, self.world.truth.years.index(sample.year), seasons, ..., 0]

        def expected(history: History, row: int) -> Floats:
            per_f = (history.exposed[:, row, seasons, ..., 0] * amount).sum(axis=STOCK)
            return sample.q * (self._f(history, row, sample)[:, seasons] * per_f).sum(axis=1, keepdims=True)

        return expected

    def _discards(self, sample: Sample) -> Expectation:
        """Live and dead, over its season."""
        season, unit = sample.season or 0, {"share by weight": "kg", "share by number": "fish"}.get(sample.unit)
        gear = self._gear_of(sample._replace(month=None))
        discarded, caught = (gear.amount(part, unit or sample.unit) for part in ("discarded", "all"))

        def expected(history: History, row: int) -> Floats:
            exposed = history.exposed[:, row, season, ..., 0]
            scale = 1 / (exposed * caught).sum(axis=STOCK) if unit else self._f(history, row, sample)[:, season]
            return (scale * (exposed * discarded).sum(axis=STOCK))[:, None]

        return expected

    def _of_the_stock(self, sample: Sample) -> Expectation:
        first, year = self.world.schedules[0], self.world.schedules[self.world.truth.years.index(sample.year)]
        season, elapsed = year.season_at(year.spawning_time)
        output = year.spawning_output[..., 0] * self._gear_of(sample).reach
        unfished = first.curve.phi0 * first.curve.equilibrium(
            np.array(first.curve.phi0), self.world.variation.correction
        )

        def expected(history: History, row: int) -> Floats:
            if sample.unit == "recruits":
                return sample.q * history.recruits[:, row, None]
            alive = history.numbers[:, row, season, ..., 0] * np.exp(-elapsed * history.z[:, row, season, ..., 0])
            return (
                sample.q * (alive * output).sum(axis=STOCK)[:, None] / (unfished if sample.unit == "depletion" else 1)
            )

        return expected

    def _index(self, sample: Sample) -> Expectation:
        if sample.unit in OF_THE_STOCK:
            return self._of_the_stock(sample)
        if sample.unit == "f":
            return lambda history, row: sample.q * self._f(history, row, sample)[:, sample.season or 0, None]
        amount = sample.q * self._gear_of(sample).amount(sample.part, sample.unit) * self._gear_of(sample).visible
        return lambda history, row: (_present(history, row, sample) * amount).sum(axis=STOCK)[:, None]

    def of(self, sample: Sample) -> Expectation:
        if sample.row is None:
            return self._removals(sample)
        if sample.kind in COMPOSITIONS:
            return self._composition(sample)
        return self._index(sample) if sample.kind == "index" else self._discards(sample)
