"""The design of each series that a scenario describes."""

import numpy as np

from estimators.spec.base import Floats, Mask, by_year
from estimators.spec.fleet import AgeComposition, Composition, Discards, Index, Noisy, Removals
from simtest.operating import designs
from simtest.operating.drivers import closed_years
from simtest.operating.formulas.biology import Biology
from simtest.operating.formulas.gear import Gear
from simtest.operating.sampling import effective_size

Yearly = float | list[float] | dict[int, float] | None


class Designer:
    """`unfished` has the unfished numbers in each cell."""

    def __init__(self, years: list[Biology], unfished: Floats, kind: str, name: str, samples_closures: bool) -> None:
        self.every_year, self.unfished, self.kind, self.name = years, unfished, kind, name
        self.first, self.truth = years[0], years[0].truth
        self.given, self.years = self.truth.sampled(kind, name), self.truth.sampled_years(kind, name)
        self.path, self.rows = (*self.truth.gear_path(name), kind), list(map(self.truth.years.index, self.years))
        has_a_catch = np.ones(len(self.years), dtype=bool) if samples_closures else self._has_a_catch()
        self._shared = (kind, name, self.years, self.rows, has_a_catch)

    def _has_a_catch(self) -> Mask:
        """A pool needs one in any of its years. A catch of zero is itself a datum."""
        is_a_sample = self.name in self.truth.fleets and not isinstance(self.given, Removals)
        closed = closed_years(self.truth, self.name) if is_a_sample else set()
        pools = self.given.pools if isinstance(self.given, Composition) else {}
        return np.array([not closed.issuperset(pools.get(year, [year])) for year in self.years])

    def _yearly(self, *choices: Yearly) -> Floats:
        """The first series that is given, in the sampled years."""
        return np.array(by_year(next(series for series in choices if series is not None), self.years))

    def _errors(self, given: Noisy) -> tuple[Floats, Floats]:
        return self._yearly(given.cv), self._yearly(given.reported_cv, given.cv)

    def _parameter(self, key: str) -> Floats:
        return np.array([self.every_year[row].value(*self.path, key) for row in self.rows])

    def _removals(self, given: Removals) -> designs.RemovalsDesign:
        dying = [given.share_dying(year) if isinstance(given, Discards) else 1.0 for year in self.years]
        fleet, reported = list(self.truth.fleets).index(self.name), self._yearly(given.reported_share)
        return designs.RemovalsDesign(*self._shared, *self._errors(given), fleet, reported, np.array(dying))

    def _trend(self, given: Index) -> Floats:
        if given.trend is None:
            return np.ones(len(self.years))
        until = self.years[-1] if given.trend_until is None else given.trend_until
        elapsed = np.minimum(self.years, until) - self.years[0]
        return 1 + self.first.value(*self.path, "trend") * elapsed.clip(0)

    def _density_dependence(self, given: Index) -> designs.DensityDependence | None:
        if given.density_dependence is None:
            return None
        old_enough = self.first.ages[:, None] >= (given.density_age or 0)
        weight = np.array([year.weight[None] * old_enough for year in self.every_year])
        return designs.DensityDependence(
            self._parameter("density_dependence"), weight, (self.unfished * weight[0]).sum()
        )

    def _random_walk(self, given: Index) -> designs.RandomWalk | None:
        walk = given.random_walk
        if walk is None:
            return None
        steps = None if walk.values is None else np.array([walk.values.get(year, 0.0) for year in self.truth.years])
        sd = walk.sd if isinstance(walk.sd, float) else self.first.value(*self.path, "random_walk", "sd")
        return designs.RandomWalk(sd, steps)

    def _index(self, given: Index) -> designs.IndexDesign:
        return designs.IndexDesign(
            *self._shared,
            *self._errors(given),
            timing=self.truth.gears[self.name].timing,
            per_fish=np.array([Gear(self.every_year[row], self.name).indexed()[None] for row in self.rows]),
            q=self._parameter("q") if self.first.has_value(*self.path, "q") else None,
            trend=self._trend(given),
            density_dependence=self._density_dependence(given),
            random_walk=self._random_walk(given),
            hyperstability=given.hyperstability,
        )

    def _sizes(self, given: Composition) -> tuple[Floats, Floats]:
        """The fish that are drawn, and the size of a multinomial sample that is as variable."""
        n = self._yearly(given.n)
        if given.fish is not None and self.truth.sampler != "effective":
            fish, rho = self._yearly(given.fish), given.overdispersion * (self.truth.sampler == "overdispersed")
            return fish, fish / (1 + (fish - 1) * rho)
        if given.effective_n is None and self.first.has_value(*self.path, "theta"):
            return n, effective_size(n, self.first.value(*self.path, "theta"))
        return n, self._yearly(given.effective_n, given.n)

    def _ageing(self, given: AgeComposition, bins: int) -> Floats:
        error = self.truth.stock.ageing_error
        read_as = np.array(error) if given.ageing_error and error else np.eye(len(self.truth.ages))
        return read_as[:, :bins] if given.drop_older else np.add.reduceat(read_as, np.arange(bins), axis=1)

    def _composition(self, given: Composition) -> designs.CompositionDesign:
        truth, bins = self.truth, self.truth.bins(self.kind, self.name)
        covered = sorted({year for filed_under in self.years for year in given.pool(filed_under)})
        weights = np.array([[given.pool(filed_under).get(year, 0.0) for year in covered] for filed_under in self.years])
        rows = list(map(truth.years.index, covered))
        gears = [Gear(self.every_year[row], self.name) for row in rows]
        selectivity = np.array([gear.selectivity() for gear in gears])
        reading, (fish, effective_n) = None, self._sizes(given)
        if isinstance(given, AgeComposition):
            reading = self._ageing(given, len(bins))
        elif not self.first.by_length:
            reading = np.array([gear.lengths_taken()[:, -len(bins) :] for gear in gears])
        if isinstance(given, AgeComposition) and given.by_weight:
            selectivity = selectivity * [gear.weight_taken() for gear in gears]
        return designs.CompositionDesign(
            *self._shared,
            bins=bins,
            n=self._yearly(given.n),
            fish=fish,
            effective_n=effective_n,
            timing=None if self.name in truth.fleets else truth.gears[self.name].timing,
            covered=rows,
            pooling=weights / weights.sum(axis=1, keepdims=True) if given.pools else None,
            selectivity=selectivity[:, None, None],
            reading=reading,
            sums_to_one=self.kind == "length_comp" and len(bins) < len(self.first.middles),
        )

    def design(self) -> designs.Design:
        if isinstance(self.given, Index):
            return self._index(self.given)
        if isinstance(self.given, Composition):
            return self._composition(self.given)
        assert isinstance(self.given, Removals)
        return self._removals(self.given)
