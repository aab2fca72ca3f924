"""What every population offers to the likelihoods, the benchmarks and the report."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.curves import LengthCurve
from estimators.compiling.data import Composition, Index
from estimators.compiling.life_history import LengthBins
from estimators.compiling.model import StockModel
from estimators.compiling.stock import Stock
from estimators.population.recursion import run_years
from estimators.processes import fishing, growth, recruitment, selectivity

Yearly = Float[Array, " year"]
Cells = Float[Array, "#sex #age #bin"]
SMALLEST_INITIAL_STOCK = 1e-4  # share of r0, where the initial F would collapse the stock


class Schedules(NamedTuple):
    """The last year's life history and gear, for per-recruit sums. A model by age has one sex and bin."""

    share: Cells  # of each sex and age, the share in each bin
    natural_mortality: Cells
    weight: Cells
    spawning_output: Cells
    selectivity: Float[Array, "fleet #sex #age #bin"]
    catch_weight: Float[Array, "fleet #sex #age #bin"]


@dataclass(frozen=True)
class Population(ABC):
    """Properties are computed on first use, so a compiled function traces only what it needs."""

    model: StockModel

    @property
    def stock(self) -> Stock:
        return self.model.stock

    @cached_property
    def ages(self) -> growth.Ages:
        return np.array(self.model.ages, dtype=float)

    @property
    def bins(self) -> LengthBins:
        assert self.model.length_bins is not None, "a description that needs lengths is refused without bins"
        return self.model.length_bins

    @cached_property
    def lengths(self) -> Float[Array, " bin"]:
        return growth.midpoints(self.bins)

    @cached_property
    def stock_key(self) -> Float[Array, "age bin"]:
        return growth.length_key(self.stock.growth, self.ages, self.bins)

    def is_by_length(self, curve: int) -> bool:
        return isinstance(self.model.curves[curve], LengthCurve)

    def curve_by_length(self, curve: int) -> Float[Array, " #bin"]:
        """One that is by age selects all lengths alike."""
        given = self.model.curves[curve]
        return selectivity.by_length(given, self.lengths) if isinstance(given, LengthCurve) else jnp.ones(1)

    @cached_property
    def curve_by_age(self) -> Callable[[int], Float[Array, " age"]]:
        @functools.cache
        def by_age(curve: int) -> Array:
            given = self.model.curves[curve]
            if isinstance(given, LengthCurve):
                return self.stock_key @ self.curve_by_length(curve)
            return selectivity.by_age(given, self.ages, by_age, self.model.easing.rounding)

        return by_age

    @cached_property
    def full_f(self) -> Float[Array, "fleet year"]:
        return fishing.full_f(self.model.fishing)

    @cached_property
    def spawner_recruit(self) -> recruitment.SpawnerRecruit:
        given = self.stock.recruitment
        correction = recruitment.bias_correction(given)
        return recruitment.SpawnerRecruit(given.form, given.r0, given.steepness, self.phi0, correction)

    def numbers_through_time(self, per_recruit: Array, phi: Scalar, survival: Array, spawning: Array) -> Array:
        """Numbers by year, from an equilibrium with `per_recruit` numbers and `phi` spawners per recruit."""
        model, curve, deviations = self.model, self.spawner_recruit, self.stock.recruitment.deviations
        if deviations and deviations.years[0] == model.years[0]:
            curve = replace(curve, correction=jnp.ones(()))
        level = jnp.maximum(curve.equilibrium(phi), SMALLEST_INITIAL_STOCK * curve.r0)
        multiplier = recruitment.yearly_multiplier(self.stock.recruitment, model.years)
        first = level * per_recruit * jnp.where(self.ages == self.ages[0], multiplier[0] / curve.correction, 1.0)
        sexes = per_recruit.size // len(self.ages)
        return run_years(first, survival, spawning, multiplier / sexes, curve, model.ages[0], model.plus_group)

    def alive_at(self, timing: Scalar) -> Array:
        """Share of the fish that are still alive when `timing` of the year has passed. Its axes are those of `z`."""
        z = self.z
        if self.stock.initial.keeps_initial_z:
            is_first = np.arange(len(z)).reshape(-1, *[1] * (z.ndim - 1)) == 0
            z = jnp.where(is_first, self.initial_z, z)
        return jnp.exp(-z * timing)

    def depletion_from(self, age: int) -> Yearly:
        counted = self.ages >= age
        unfished = self.spawner_recruit.equilibrium(self.phi0) * jnp.sum(self.unfished_biomass_per_recruit * counted)
        return (self.biomass_at_age * counted).sum(axis=-1) / unfished

    @property
    def biomass(self) -> Yearly:
        """In the reporting unit."""
        return self.biomass_at_age.sum(axis=1) / self.model.units.kg_in_biomass

    @property
    def recruits(self) -> Yearly:
        return self.numbers[..., 0].reshape(len(self.model.years), -1).sum(axis=1)

    @property
    @abstractmethod
    def initial_z(self) -> Array: ...

    @property
    @abstractmethod
    def phi0(self) -> Scalar:
        """Unfished spawners per recruit, under the first year's life history."""

    @property
    @abstractmethod
    def unfished_biomass_per_recruit(self) -> Float[Array, " age"]: ...

    @property
    @abstractmethod
    def numbers(self) -> Float[Array, "year *sex age"]: ...

    @property
    @abstractmethod
    def biomass_at_age(self) -> Float[Array, "year age"]:
        """In kg, at the start of the year."""

    @property
    @abstractmethod
    def z(self) -> Array:
        """Total mortality by year, and by age or by sex and length."""

    @property
    @abstractmethod
    def ssb(self) -> Yearly: ...

    @property
    @abstractmethod
    def apical_f(self) -> Yearly: ...

    @property
    @abstractmethod
    def removals(self) -> list[Yearly]:
        """Dead fish, in each fleet's unit."""

    @property
    @abstractmethod
    def schedules(self) -> Schedules: ...

    @abstractmethod
    def biomass_of(self, counted: Cells) -> Yearly:
        """In the reporting unit, at the start of the year."""

    @abstractmethod
    def abundance(self, index: Index) -> Array:
        """What an index follows in its years, before catchability."""

    @abstractmethod
    def sampled(self, series: Composition) -> Float[Array, "year bin"]:
        """Shares of the fish that a gear takes, by true age or by length, in `series.rows`."""
