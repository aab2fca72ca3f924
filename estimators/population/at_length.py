"""Numbers at age and length: the population of SCALE and LTM.

Each year, an age's survivors are summed and spread over the next age's lengths. Survival and spawning
therefore collapse to sums over length, and only those run through the yearly recursion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.data import Composition, Index
from estimators.compiling.gear import Fleet, Gear
from estimators.compiling.life_history import Growth, LengthWeight, LogisticMortality, Mortality, VonBertalanffy, Weight
from estimators.compiling.model import ShortSteps
from estimators.population.base import Cells, Population, Schedules, Yearly
from estimators.population.recursion import survivorship
from estimators.population.rows import as_shares, by_block, in_last_year, spread, stacked
from estimators.processes import fishing, growth, maturity, mortality

ByLength = Float[Array, "year sex bin"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AtLength(Population):
    @property
    def _growth_of_sexes(self) -> list[Growth]:
        return [sex.growth or self.stock.growth for sex in self.stock.sexes]

    @cached_property
    def key(self) -> Float[Array, "sex age bin"]:
        return jnp.stack([growth.length_key(curve, self.ages, self.bins) for curve in self._growth_of_sexes])

    def _mortality(self, given: Mortality) -> Float[Array, " bin"]:
        if isinstance(given, LogisticMortality):
            return mortality.logistic_in_length(self.lengths, given)
        return jnp.full_like(self.lengths, mortality.single_rate(given))

    @cached_property
    def natural_mortality(self) -> Float[Array, "sex bin"]:
        return jnp.stack([self._mortality(sex.natural_mortality) for sex in self.stock.sexes])

    def _weight(self, relation: Weight) -> Float[Array, " bin"]:
        assert isinstance(relation, LengthWeight), "a model by length is refused weights by age"
        return growth.weight_at(self.lengths, relation)

    @cached_property
    def weight(self) -> Float[Array, " bin"]:
        return self._weight(self.stock.weight)

    def weight_in(self, gear: Gear) -> Float[Array, " bin"]:
        return gear.weight_factor * (self.weight if gear.weight is None else self._weight(gear.weight))

    @cached_property
    def spawning_output(self) -> Float[Array, "sex age bin"]:
        stock, ages, bins = self.stock, self.ages, self.bins
        if len(stock.sexes) == 1:
            mature = [maturity.mature_share(stock, ages, bins)]
        else:
            mature = [maturity.share(stock.maturity, ages, bins), maturity.mature_males(stock.spawning, ages, bins)]
        each = maturity.output_of_one_spawner(stock.spawning, self.weight[None], self.model.units.kg_in_biomass)
        return jnp.stack([share * (each * (ages > 0)[:, None]) for share in mature])

    def _by_age(self, by_length: Float[Array, "*year sex bin"], weights: Array | float = 1.0) -> Array:
        """Each age's average of `by_length` × `weights`."""
        return jnp.einsum("...sl,sal->...sa", by_length, self.key * weights)

    def _per_recruit(self, z: Float[Array, "sex bin"]) -> tuple[Float[Array, "sex age"], Scalar]:
        numbers = survivorship(-jnp.log(self._by_age(jnp.exp(-z))), plus_group=False) / len(self.stock.sexes)
        spawning = self._by_age(jnp.exp(-z * self.stock.spawning.timing), self.spawning_output)
        return numbers, jnp.sum(numbers * spawning)

    @cached_property
    def phi0(self) -> Scalar:
        return self._per_recruit(self.natural_mortality)[1]

    @cached_property
    def unfished_biomass_per_recruit(self) -> Float[Array, " age"]:
        return (self._per_recruit(self.natural_mortality)[0] * (self.key @ self.weight)).sum(axis=0)

    @cached_property
    def selectivity(self) -> Float[Array, "fleet #year bin"]:
        return stacked([by_block(fleet.curve_of_year, self.curve_by_length) for fleet in self.model.fleets])

    @cached_property
    def fishing_mortality(self) -> Float[Array, "year bin"]:
        return (self.full_f[:, :, None] * self.selectivity).sum(axis=0)

    @cached_property
    def apical_f(self) -> Yearly:
        return self.fishing_mortality.max(axis=1)

    @cached_property
    def z(self) -> ByLength:
        return self.natural_mortality + self.fishing_mortality[:, None]

    @cached_property
    def initial_z(self) -> Float[Array, "sex bin"]:
        return self.natural_mortality + fishing.initial_f(self.stock.initial, self.full_f, self.selectivity[:, 0])

    @cached_property
    def spawning(self) -> Float[Array, "year sex age"]:
        return self._by_age(self.alive_at(self.stock.spawning.timing), self.spawning_output)

    @cached_property
    def numbers(self) -> Float[Array, "year sex age"]:
        per_recruit, phi = self._per_recruit(self.initial_z)
        return self.numbers_through_time(per_recruit, phi, self._by_age(jnp.exp(-self.z)), self.spawning)

    @cached_property
    def ssb(self) -> Yearly:
        return (self.numbers * self.spawning).sum(axis=(1, 2))

    @cached_property
    def biomass_at_age(self) -> Float[Array, "year age"]:
        return (self.numbers * (self.key @ self.weight)).sum(axis=1)

    def biomass_of(self, counted: Cells) -> Yearly:
        kg = (self.key * self.weight * counted).sum(axis=-1)
        return (self.numbers * kg).sum(axis=(1, 2)) / self.model.units.kg_in_biomass

    def _at_length(self, by_age: Array | float = 1.0) -> ByLength:
        return jnp.einsum("ysa,sal->ysl", self.numbers * by_age, self.key)

    @cached_property
    def numbers_at_length(self) -> ByLength:
        return self._at_length()

    @cached_property
    def exposed(self) -> Float[Array, "year bin"]:
        """Average numbers through the year: Baranov's catch, per unit of F."""
        return (self.numbers_at_length * (-jnp.expm1(-self.z) / self.z)).sum(axis=1)

    @cached_property
    def removals(self) -> list[Yearly]:
        per_fish = []
        for fleet in self.model.fleets:
            each = self.weight_in(fleet) if fleet.unit.weighed else jnp.ones(1)
            per_fish.append(each[None] / fleet.unit.size)
        return list(self.full_f * (self.selectivity * stacked(per_fish) * self.exposed).sum(axis=-1))

    def _selected_ages(self, curve: int) -> Float[Array, " #age"]:
        return jnp.ones(1) if self.is_by_length(curve) else self.curve_by_age(curve)

    def _surveyed(self, curves: Sequence[int], timing: Scalar) -> Float[Array, "year bin"]:
        """Fish at length that gear finds, whether its curves are by length or by age."""
        numbers = self.numbers_at_length
        if not all(map(self.is_by_length, curves)):
            numbers = self._at_length(by_block(curves, self._selected_ages)[:, None])
        return (numbers * self.alive_at(timing)).sum(axis=1) * by_block(curves, self.curve_by_length)

    def abundance(self, index: Index) -> Array:
        gear = self.model.gears[index.gear]
        if index.age is None:
            found = self._surveyed(index.curves, gear.timing)
        else:
            age = self.model.ages.index(index.age)
            found = (self.numbers[..., age, None] * self.key[:, age] * self.alive_at(gear.timing)).sum(axis=1)
        if index.kg_in_unit is not None:
            found *= self.weight_in(gear) / index.kg_in_unit
        return spread(found, index.rows)[:, index.first_bin :].sum(axis=1)

    def sampled(self, series: Composition) -> Float[Array, "year bin"]:
        gear = self.model.gears[series.gear]
        if isinstance(gear, Fleet):
            found = self.exposed * by_block(gear.curve_of_year, self.curve_by_length)
        else:
            found = self._surveyed(gear.curve_of_year, gear.timing)
        return as_shares(spread(found, series.rows))

    @cached_property
    def schedules(self) -> Schedules:
        selectivity = in_last_year(self.selectivity.swapaxes(0, 1), self.model.horizon)
        return Schedules(
            share=self.key,
            natural_mortality=self.natural_mortality[:, None],
            weight=self.weight[None, None],
            spawning_output=self.spawning_output,
            selectivity=selectivity[:, None, None],
            catch_weight=jnp.stack([self.weight_in(fleet) for fleet in self.model.fleets])[:, None, None],
        )

    def _at_mean_length(self, curve: Growth, ages: growth.Ages) -> Float[Array, "age bin"]:
        """Each age shared between the two bins on either side of its mean."""
        if isinstance(curve.mean, VonBertalanffy):
            mean = growth.mean_length(curve, ages)
        else:
            mean = jnp.interp(ages, self.ages, curve.mean)
        apart = jnp.abs(self.lengths - mean.clip(self.lengths[0], self.lengths[-1])[:, None])
        return jnp.maximum(1 - apart / self.bins.width, 0.0)

    def schedules_in_steps(self, steps: ShortSteps) -> Schedules:
        count = steps.per_year
        ages = self.ages[0] + np.arange(len(self.ages) * count) / count
        return self.schedules._replace(
            share=jnp.stack([self._at_mean_length(steps.growth or own, ages) for own in self._growth_of_sexes]),
            natural_mortality=self.schedules.natural_mortality / count,
            spawning_output=jnp.repeat(self.spawning_output, count, axis=1) / count,
        )
