"""The stock and the gear as they truly are in one year.

Arrays are by sex, age and cell. A stock structured by length has a cell for each length bin; one
structured by age has a single cell, and lengths matter only through each age's average.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from estimators.spec.base import Path, at, dotted, in_force
from estimators.spec.fleet import FISH_IN, KG_IN
from estimators.spec.parameter import Located, Parameter
from estimators.spec.selectivity import LENGTH_FORMS
from estimators.spec.stock import BatchSize, Hoenig, LengthWeight, LogisticMortality, Lorenzen, Ogive
from simtest.operating import curves
from simtest.operating.streams import Floats
from simtest.scenario.truth import NATURAL_MORTALITY, Truth

GROWTH: Path = ("stock", "growth")
TRACE = 1e-30  # keeps an age with no fish in the kept bins finite


class Biology:
    def __init__(self, truth: Truth, year: int, owners: dict[Path, Located], changes: dict[str, float]) -> None:
        self.truth, self.stock, self.year = truth, truth.stock, year
        self._owners, self._changes = owners, changes
        self.ages = np.array(truth.ages, dtype=float)
        self.by_length = truth.stock.structure == "length"
        self.middles = curves.bin_middles(truth.length_bins) if truth.length_bins else np.empty(0)
        self.sexes = [("stock",), ("stock", "male")] if truth.stock.male else [("stock",)]
        self.shape = (len(self.sexes), len(self.ages), len(self.middles) if self.by_length else 1)

    def value(self, *path: str | int) -> float:
        """A parameter's value in this year."""
        owner = self._owners[path]
        assert owner.parameter.value is not None
        change = 1.0 if owner.key == NATURAL_MORTALITY else self._changes.get(owner.key, 1.0)
        return owner.parameter.value * change

    def _growth_path(self, name: str | None) -> Path:
        return ("stock", "growth_curves", name) if name else GROWTH

    def mean_length(self, path: Path, ages: Floats | None = None) -> Floats:
        growth = at(self.truth, path)
        if growth.lengths:
            return np.array(growth.lengths)
        since_zero = (self.ages if ages is None else ages) + growth.timing - self.value(*path, "t0")
        return -self.value(*path, "linf") * np.expm1(-self.value(*path, "k") * since_zero)

    def _length_sd(self, path: Path) -> Floats:
        sd = at(self.truth, path).sd
        return self.mean_length(path) * self.value(*path, "cv") if sd is None else np.ones_like(self.ages) * sd

    def _distribution(self, path: Path) -> Floats:
        assert self.truth.length_bins is not None
        return curves.length_distribution(self.mean_length(path), self._length_sd(path), self.truth.length_bins)

    @cached_property
    def lengths_at_age(self) -> Floats:
        return np.array([self._distribution((*sex, "growth")) for sex in self.sexes])

    @cached_property
    def share(self) -> Floats:
        """The share of each sex and age that is in each cell."""
        return self.lengths_at_age if self.by_length else np.ones(self.shape)

    def _from_lengths(self, by_bin: Floats) -> Floats:
        """Values by length bin, as cells."""
        return by_bin if self.by_length else (self.lengths_at_age * by_bin).sum(axis=-1, keepdims=True)

    def _from_ages(self, by_age: Any) -> Floats:
        """A number, a list by age, or this year's row of a table, as cells."""
        values = np.array(by_age, dtype=float)
        return (values[self.truth.years.index(self.year)] if values.ndim == 2 else values).reshape(-1, 1)

    def _weight(self, given: Any, curve: str | None = None) -> Floats:
        if not isinstance(given, LengthWeight):
            return self._from_ages(given)
        length = self.middles if self.by_length else self.mean_length(self._growth_path(curve))[:, None]
        return given.a * np.power(length, given.b)

    @cached_property
    def weight(self) -> Floats:
        return np.broadcast_to(self._weight(self.stock.weight), self.shape)

    def single_mortality(self, sex: Path = ("stock",)) -> float | None:
        """M, where one number stands for it."""
        path = (*sex, "natural_mortality")
        given, change = at(self.truth, path), self._changes.get(NATURAL_MORTALITY, 1.0)
        if isinstance(given, Hoenig):
            return change * np.exp(1.44) / given.maximum_age**0.982
        if isinstance(given, Lorenzen):
            return change * self.value(*path, "constant")
        return change * self.value(*path) if isinstance(given, Parameter) else None

    def _mortality_of(self, sex: Path) -> Floats | float:
        given = at(self.truth, sex).natural_mortality
        if given is None:
            return self._mortality_of(("stock",))
        single, change = self.single_mortality(sex), self._changes.get(NATURAL_MORTALITY, 1.0)
        if isinstance(given, LogisticMortality):
            grown = expit((self.middles - given.l50) * given.slope)
            return change * self._from_lengths(given.small * (1 - grown) + given.large * grown)
        if single is None:
            return change * self._from_ages(given)
        if not isinstance(given, Lorenzen):
            return single
        span, relation = np.array(given.ages or self.truth.ages), self.stock.weight
        if isinstance(relation, LengthWeight) and not at(self.truth, GROWTH).lengths:
            matched = relation.a * self.mean_length(GROWTH, span) ** relation.b
        else:
            matched = self.weight[0, span - self.truth.ages[0], 0]
        return self.weight[0] ** given.exponent * single * len(span) / np.sum(matched**given.exponent)

    @cached_property
    def natural_mortality(self) -> Floats:
        one_sex = (1, *self.shape[1:])
        return np.concatenate([np.broadcast_to(self._mortality_of(sex), one_sex) for sex in self.sexes])

    def _share(self, given: Any) -> Floats:
        if not isinstance(given, Ogive):
            return self._from_ages(given)
        if given.l50 is not None:
            return expit((self.middles - given.l50) * given.slope)
        return expit((self.ages - given.a50) * given.slope)[:, None]

    @cached_property
    def spawning_output(self) -> Floats:
        """What one fish adds to the spawning stock. Fish of age 0 add nothing."""
        stock, spawning, old_enough = self.stock, self.stock.spawning, self.ages[:, None] > 0
        if spawning.output is not None:
            return np.broadcast_to(self._from_ages(spawning.output) * old_enough, self.shape)
        females = self._share(stock.maturity)
        males = females if spawning.male_maturity is None else self._share(spawning.male_maturity)
        males = males if spawning.measure == "mature_biomass" else np.zeros(1)
        if stock.male:
            counted = np.array([np.broadcast_to(part, self.shape[1:]) for part in (females, males)])
        else:
            counted = males + self._share(stock.proportion_female) * (females - males)
        if counted.shape[-1] != self.shape[-1] and not self.by_length:
            counted = self._from_lengths(counted)
        kg = self._weight(stock.weight, spawning.growth)
        if spawning.measure != "fecundity":
            each = kg / KG_IN[self.truth.units.biomass]
        elif isinstance(spawning.batch_size, BatchSize):
            each = np.exp(spawning.batch_size.intercept + kg * spawning.batch_size.slope) * self._from_ages(
                spawning.batches
            )
        else:
            each = self._from_ages(spawning.batch_size) * self._from_ages(spawning.batches)
        return np.broadcast_to(counted * each * old_enough, self.shape)

    def _at_length(self, path: Path) -> Floats:
        curve = at(self.truth, path)
        if curve.form == "at_length":
            return np.array(curve.values)
        return expit((self.middles - self.value(*path, "l50")) * self.value(*path, "slope"))

    def _at_age(self, path: Path) -> Floats:
        curve = at(self.truth, path)
        if curve.form in LENGTH_FORMS:
            return self.lengths_at_age[0] @ self._at_length(path)
        if curve.form in ("mixture", "maximum"):
            parts = np.array([self._at_age(self.truth.part_path(name, path)) for name in curve.of])
            values = np.average(parts, axis=0, weights=curve.weights) if curve.form == "mixture" else parts.max(axis=0)
        elif curve.form == "sublegal":
            growth = self._growth_path(curve.growth)
            values = 1 - ndtr((self.mean_length(growth) - curve.limit) / self._length_sd(growth))
            values[self.ages <= curve.full_age] = 1.0
        else:
            values = curves.shape_at_age(curve, lambda key: self.value(*path, key), self.ages)
        for age in getattr(curve, "logits", ()):
            values[self.truth.ages.index(age)] = expit(self.value(*path, "logits", age))
        if not values.max() > 0:
            raise ValueError(f"{dotted(path)}: selects no fish of any age")
        return values / values.max() if curves.peaks_at_one(curve) else values

    def curve(self, path: Path) -> Floats:
        by_length = at(self.truth, path).form in LENGTH_FORMS
        cells = self._from_lengths(self._at_length(path)) if by_length else self._at_age(path)[:, None]
        return np.broadcast_to(cells, self.shape)

    def selectivity(self, name: str) -> Floats:
        return self.curve(self.truth.curve_path(name, self.year))

    def _size_limit(self, name: str) -> float:
        return in_force(getattr(self.truth.gears[name], "size_limits", {}), self.year, 0.0)

    def lengths_taken(self, name: str) -> Floats:
        """For a stock structured by age: the lengths (columns) of the fish of each age that a gear takes."""
        gear, path = self.truth.gears[name], self.truth.curve_path(name, self.year)
        taken, kept = self._distribution(self._growth_path(gear.growth)), np.ones_like(self.middles)
        blocks = {
            at(self.truth, self.truth.curve_path(name, year)).form for year in (self.truth.years[0], *gear.blocks)
        }
        if at(self.truth, path).form in LENGTH_FORMS:
            kept = self._at_length(path)
        if limit := self._size_limit(name):
            kept = kept * ((self.middles < limit) == (self.truth.fleets[name].kind == "discards"))
        if not (getattr(gear, "size_limits", None) or blocks & set(LENGTH_FORMS)):
            return taken
        taken = (taken + TRACE) * kept
        return taken / taken.sum(axis=1, keepdims=True)

    def weight_taken(self, name: str) -> Floats:
        gear = self.truth.gears[name]
        relation = gear.weight or self.stock.weight
        binned = self._size_limit(name) or self.year in (getattr(gear, "binned_weight_years", None) or ())
        if binned and isinstance(relation, LengthWeight):
            kg = relation.a * np.power(self.lengths_taken(name) @ self.middles, relation.b)[:, None]
        else:
            kg = self._weight(relation, gear.growth)
        return np.broadcast_to(kg * gear.weight_factor, self.shape)

    def per_fish(self, name: str, unit: str) -> Floats:
        """What one fish that a gear takes amounts to, in `unit`."""
        return self.weight_taken(name) / KG_IN[unit] if unit in KG_IN else np.full(self.shape, 1 / FISH_IN[unit])

    def indexed(self, name: str) -> Floats:
        """What one live fish adds to a gear's index, before catchability."""
        index = self.truth.gears[name].index
        assert index is not None
        if index.age is None:
            counted = self.curve(self.truth.index_curve_path(name, self.year))
        else:
            counted = np.broadcast_to((self.ages == index.age)[:, None], self.shape).astype(float)
        if index.min_length and self.truth.length_bins:
            long_enough = (np.array(self.truth.length_bins.labels) >= index.min_length).astype(float)
            if self.by_length or index.age is not None:
                counted = counted * self._from_lengths(long_enough)
            else:
                counted = counted * (self.lengths_taken(name) @ long_enough)[:, None]
        unit = {"numbers": "fish", "weight": self.truth.units.biomass}.get(index.unit, index.unit)
        return counted * self.per_fish(name, unit)
