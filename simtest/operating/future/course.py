"""One replicate's true stock, from its history on through the managed years."""

from collections.abc import Mapping

import numpy as np

from estimators.spec.base import Floats
from simtest.dynamics.step import Stock
from simtest.operating import history, quantities
from simtest.operating.future.continuation import Continuation
from simtest.operating.future.fishing import Fished, Opening
from simtest.operating.history import History
from simtest.operating.streams import Streams

ARRAYS = ("deviations", "ssb", "recruits", "f", "numbers", "z", "z_to_surveys")
TYPICAL_F = 0.2  # at which an allocation first becomes a mix of fleets
Series = dict[tuple[str, str | None], Floats]


def _held(values: Floats, count: int) -> Floats:
    """With the last year again for each year to come."""
    return np.concatenate([values, np.repeat(values[:, -1:], count, axis=1)], axis=1)


def _opened_and_closed(mix: Floats, shares: Floats) -> Floats:
    """The fleets that land keep their total F, which is what dead discards follow."""
    lands, is_idle = ~np.isnan(shares), (mix.sum(axis=0) == 0) & (shares > 0)
    changed = np.where(is_idle, 1.0, mix) * (shares != 0)
    changed[:, lands] *= mix[:, lands].sum() / changed[:, lands].sum() or 1.0
    return changed


class Course:
    """`row` is that of the year which comes next. `allocation` has each fleet's share of the landings."""

    def __init__(
        self, future: Continuation, past: History, streams: Streams, allocation: Mapping[str, float] | None = None
    ) -> None:
        self.future, self.past, self.streams, truth = future, past, streams, future.truth
        self.row, self.stock = future.first_row, past.following
        self._arrays = {name: _held(getattr(past, name), future.count) for name in ARRAYS}
        self._luck = self._drawn_luck()
        self._taken: tuple[float, Stock, Fished] | None = None
        self._average, recent = quantities.average_recruits(past), quantities.recent_mix(past)
        self._points = [quantities.at_every_point(past.world, -1, recent, self._average)] * self.row
        self.mix = recent[0] * [truth.years[-1] in truth.fishing_years(name) for name in truth.fishing]
        self._shares = (
            None if allocation is None else np.array([allocation.get(name, np.nan) for name in truth.fishing])
        )
        if self._shares is not None:
            self._shares /= np.nansum(self._shares)
            self.mix = _opened_and_closed(self.mix, self._shares)
        if not (self.mix * [fleet.landings is not None for fleet in truth.fishing.values()]).any():
            raise ValueError("management.allocation: is needed, since no fleet that still fishes has landed anything")
        if self._shares is not None:
            self.mix = self.opening(self.stock, self.row).under_f(TYPICAL_F).mix

    def _drawn_luck(self) -> Floats:
        """By row. Without noise, or without deviations, it is what equilibria assume."""
        variation, deviations = self.future.world.variation, self._arrays["deviations"][0]
        if not (self.streams.noise and self.future.truth.stock.recruitment.deviations):
            deviations[self.row :] = np.log(variation.correction) + variation.lowered
        else:
            (draws,) = self.streams.normals("recruitment", len(deviations))
            for row in range(self.row, len(deviations)):
                deviations[row] = variation.autocorrelation * deviations[row - 1] + variation.sigma * draws[row]
        return np.exp(deviations - variation.lowered)

    @property
    def past_landings(self) -> Floats:
        """By year, in the unit of MSY."""
        per_fish = np.array([year.fleets.landed_per_fish for year in self.past.world.schedules])
        return self.past.taken(per_fish)[0].sum(axis=(1, 2))

    def opening(self, stock: Stock, row: int) -> Opening:
        """A year after the next has the mean recruitment, since its own is not yet known."""
        world = self.future.world
        luck = self._luck[row] if row == self.row else world.variation.correction
        return Opening(stock, world.schedules[row], np.array([luck]), self.mix, world.is_pooled, self._shares)

    def taking(self, catch: float, stock: Stock, row: int) -> Fished:
        """Perfect information asks for the year that is then fished, so the last answer is kept."""
        if not (self._taken and self._taken[0] == catch and self._taken[1] is stock):
            self._taken = catch, stock, self.opening(stock, row).under_catch(catch)
        return self._taken[2]

    def points(self, row: int) -> quantities.Named:
        """The benchmarks under that year's life history, and the mix of fleets as the next year begins."""
        found = quantities.at_every_point(self.future.world, self.future.like[row], self.mix[None], self._average)
        return found | {"msst": quantities.msst_share(self.past.world) * found[self._target]}

    @property
    def _target(self) -> str:
        return f"ssb_{self.future.truth.benchmarks.basis}"

    def target_in(self, row: int) -> Floats:
        """The target SSB of a year that has been fished. All the history's have that of its last."""
        return self._points[row][self._target]

    def fish(self, catch: float) -> Fished:
        """Takes the stock through the next year."""
        fished = self.taking(catch, self.stock, self.row)
        year, is_as_before = fished.year, self._shares is None and self.future.like[self.row] != self.row
        numbers, f, z = history.stacked([year])
        lived = {"ssb": year.ssb, "recruits": year.recruits, "f": f, "numbers": numbers, "z": z, "z_to_surveys": z}
        for name, values in lived.items():
            self._arrays[name][:, self.row : self.row + 1] = values
        self._points.append(self._points[self.future.like[self.row]] if is_as_before else self.points(self.row))
        self.row, self.stock, self.mix = self.row + 1, year.following, fished.mix
        self._taken = None
        return fished

    def history(self) -> History:
        """The years that have yet to come hold no meaning."""
        return History(
            self.future.world, **self._arrays, began_collapsed=self.past.began_collapsed, following=self.stock
        )

    def series(self) -> Series:
        """By quantity and fleet, for the years so far. The benchmarks of the managed years are among them."""
        world, first = self.future.world, self.future.first_row
        rows = [*self._points, *self._points[-1:] * (len(world.schedules) - self.row)]
        basis = world.truth.benchmarks.basis
        names = ("biomass_unfished", self._target, f"f_{basis}")
        points = {name: np.concatenate([row[name] for row in rows])[None] for name in names}
        exploitable = quantities.exploitable_share(self.past) if world.exploitable is None else world.exploitable
        found = quantities.time_series(self.history(), points, exploitable)
        series = {key: values[0, : self.row] for key, values in found.items()}
        was_drawn = np.isin(world.truth.years, self.future.truth.deviation_years) | (np.arange(len(rows)) >= first)
        series["rec_dev", None] = np.where(was_drawn, self._arrays["deviations"][0], np.nan)[: self.row]
        of_points = {
            "msst": "msst",
            "ssb0": "ssb_unfished",
            "msy": "yield_msy",
            "f_msy": "f_msy",
            self._target: self._target,
        }
        for quantity, name in of_points.items():
            managed = [row[name][0] for row in self._points[first:]]
            series[quantity, None] = np.append(np.full(first, np.nan), managed)
        return series
