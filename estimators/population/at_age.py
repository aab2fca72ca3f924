"""Numbers at age: the population of BAM and ASPM."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.arrays import ByAge
from estimators.compiling.data import AgeComposition, Composition, Index
from estimators.compiling.gear import Fleet, Gear
from estimators.compiling.life_history import Growth, LengthWeight, LogisticMortality, Lorenzen, Weight
from estimators.population.base import Cells, Population, Schedules, Yearly
from estimators.population.recursion import survivorship
from estimators.population.rows import as_shares, by_block, in_last_year, spread, stacked
from estimators.processes import fishing, growth, maturity, mortality

ByYearAndAge = Float[Array, "#year age"]
ByPeriodAndAge = Float[Array, "#period age"]
FEW_PERIODS = 8  # up to which a fleet's catch is worked out for every period in every year
TRACE = 1e-30  # keeps an age with no fish in the kept bins finite


def in_years(gear: Gear, by_period: Array, rows: Sequence[int]) -> Array:
    return spread(by_period, [gear.periods.of_year[row] for row in rows])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AtAge(Population):
    def _over_lengths(self, values: Float[Array, "*year #age #bin"]) -> Float[Array, "*year age"]:
        """The average of each age, where `values` depend on length."""
        if values.shape[-1] == 1:
            return values[..., 0] * jnp.ones(len(self.ages))
        return (values * self.stock_key).sum(axis=-1)

    def _weight(self, given: Weight, own_growth: Growth | None) -> Float[Array, "#year #age #bin"]:
        if not isinstance(given, LengthWeight):
            return jnp.atleast_2d(given)[..., None]
        if self.stock.by_length and own_growth is None:
            return growth.weight_at(self.lengths, given)[None, None]
        length = growth.mean_length(own_growth or self.stock.growth, self.ages)
        return jnp.atleast_2d(growth.weight_at(length, given))[..., None]

    @cached_property
    def weight(self) -> ByYearAndAge:
        return self._over_lengths(self._weight(self.stock.weight, None))

    def _matched_weight(self, form: Lorenzen) -> Array:
        ages, relation = np.array(form.matched_ages), self.stock.weight
        if isinstance(relation, LengthWeight) and not np.isin(ages, self.ages).all():
            return growth.weight_at(growth.mean_length(self.stock.growth, ages), relation)
        return self.weight[0][ages - self.model.ages[0]]

    @cached_property
    def natural_mortality(self) -> ByYearAndAge:
        given = self.stock.natural_mortality
        if isinstance(given, LogisticMortality):
            return (self.stock_key @ mortality.logistic_in_length(self.lengths, given))[None]
        if isinstance(given, Lorenzen):
            return mortality.lorenzen(self.weight[0], self._matched_weight(given), given)[None]
        return mortality.single_rate(given) * jnp.ones((1, len(self.ages)))

    @cached_property
    def spawning_output(self) -> ByYearAndAge:
        """Fish of age 0 add nothing: they are this year's offspring."""
        spawning = self.stock.spawning
        if spawning.output is not None:
            return jnp.atleast_2d(spawning.output) * (self.ages > 0)
        kg = self._weight(self.stock.weight, spawning.growth)
        each = maturity.output_of_one_spawner(spawning, kg, self.model.units.kg_in_biomass)
        mature = maturity.mature_share(self.stock, self.ages, self.model.length_bins)
        return jnp.atleast_2d(self._over_lengths(mature * each)) * (self.ages > 0)

    @cached_property
    def _output_in_equilibrium(self) -> ByYearAndAge:
        given = self.stock.spawning.equilibrium_output
        return self.spawning_output if given is None else given[None] * (self.ages > 0)

    def _spawners_per_recruit(self, z: ByAge) -> Scalar:
        at_spawning = survivorship(z, self.model.plus_group) * jnp.exp(-z * self.stock.spawning.timing)
        return jnp.sum(at_spawning * self._output_in_equilibrium[0])

    @cached_property
    def phi0(self) -> Scalar:
        return self._spawners_per_recruit(self.natural_mortality[0])

    @cached_property
    def unfished_biomass_per_recruit(self) -> ByAge:
        return survivorship(self.natural_mortality[0], self.model.plus_group) * self.weight[0]

    def selectivity_of(self, gear: Gear) -> ByPeriodAndAge:
        return by_block(gear.periods.curves, self.curve_by_age)

    def _f_of_blocks(self, fleets: Sequence[int], block_of_year: Callable[[Fleet], Sequence[int]]) -> Array:
        """A row of yearly F for each block of years of those fleets. Sums over fleets are then matrix products."""
        in_block = [
            np.eye(max(own) + 1)[:, own] for place in fleets for own in [block_of_year(self.model.fleets[place])]
        ]
        owners = [place for place, rows in zip(fleets, in_block, strict=True) for _ in rows]
        return spread(self.full_f, owners) * np.vstack(in_block)

    @cached_property
    def fishing_mortality(self) -> Float[Array, "year age"]:
        def distinct(fleet: Fleet) -> list[int]:
            return list(dict.fromkeys(fleet.periods.curves))

        fleets = self.model.fleets
        f = self._f_of_blocks(range(len(fleets)), lambda fleet: list(map(distinct(fleet).index, fleet.curve_of_year))).T
        selectivity = stacked([self.curve_by_age(curve) for fleet in fleets for curve in distinct(fleet)])
        return f * selectivity if len(selectivity) == 1 else f @ selectivity

    @cached_property
    def apical_f(self) -> Yearly:
        return self.fishing_mortality.max(axis=1)

    @cached_property
    def z(self) -> Float[Array, "year age"]:
        return self.natural_mortality + self.fishing_mortality

    @cached_property
    def initial_z(self) -> ByAge:
        selectivity = jnp.stack([self.selectivity_of(fleet)[0] for fleet in self.model.fleets])
        return self.natural_mortality[0] + fishing.initial_f(self.stock.initial, self.full_f, selectivity)

    @cached_property
    def spawning(self) -> Float[Array, "year age"]:
        return self.alive_at(self.stock.spawning.timing) * self.spawning_output

    @cached_property
    def survival(self) -> Float[Array, "year age"]:
        return jnp.exp(-self.z)

    @cached_property
    def numbers(self) -> Float[Array, "year age"]:
        per_recruit = survivorship(self.initial_z, self.model.plus_group)
        if deviations := self.stock.initial.deviations:
            placed = (self.ages[:, None] == np.array(deviations.ages)).astype(float)
            per_recruit *= jnp.exp(placed @ deviations.values)
        phi = self._spawners_per_recruit(self.initial_z)
        return self.numbers_through_time(per_recruit, phi, self.survival, self.spawning)

    @cached_property
    def ssb(self) -> Yearly:
        return (self.numbers * self.spawning).sum(axis=1)

    @cached_property
    def biomass_at_age(self) -> Float[Array, "year age"]:
        return self.numbers * self.weight

    def biomass_of(self, counted: Cells) -> Yearly:
        weight, relation = self._weight(self.stock.weight, None), self.stock.weight
        if counted.shape[-1] > 1 and weight.shape[-1] == 1 and isinstance(relation, LengthWeight):
            by_length = growth.weight_at(self.lengths, relation)  # the longer fish of an age hold more of its weight
            weight *= by_length / (self.stock_key @ by_length)[:, None]
        return (self.numbers * self._over_lengths(weight * counted)).sum(axis=1) / self.model.units.kg_in_biomass

    @cached_property
    def exposed(self) -> Float[Array, "year age"]:
        """Average numbers through the year: Baranov's catch, per unit of F."""
        return self.numbers * ((1 - self.survival) / self.z)

    def _key_of_gear(self, gear: Gear) -> Float[Array, "#period age bin"]:
        """Lengths of the fish that a gear takes at each age."""
        key = growth.length_key(gear.growth, self.ages, self.bins) if gear.growth else self.stock_key
        key, periods, kept = key.reshape(-1, *key.shape[-2:]), gear.periods, []
        if any(map(self.is_by_length, periods.curves)):
            kept.append(by_block(periods.curves, self.curve_by_length))
        if isinstance(gear, Fleet) and periods.size_limits is not None:
            limit = periods.size_limits[:, None]
            legal = self.lengths >= limit
            kept.append(legal if gear.lands else ~legal | (limit == 0))
        if not kept:
            return key
        key = (key + TRACE) * math.prod(kept[1:], start=kept[0])[:, None, :]
        return key / key.sum(axis=-1, keepdims=True)

    def weight_in(self, gear: Gear) -> ByPeriodAndAge:
        """Weight in kg of the fish that a gear takes."""
        relation = self.stock.weight if gear.weight is None else gear.weight
        weight = self._weight(relation, gear.growth)
        weight = weight[..., 0] if weight.shape[-1] == 1 else (weight * self._key_of_gear(gear)).sum(axis=-1)
        if any(gear.periods.binned) and isinstance(relation, LengthWeight):
            binned = growth.weight_at(self._key_of_gear(gear) @ self.lengths, relation)
            weight = jnp.where(np.array(gear.periods.binned)[:, None], binned, weight)
        return weight * gear.weight_factor

    def _taken_per_fish(self, fleet: Fleet) -> ByPeriodAndAge:
        each = self.weight_in(fleet) if fleet.unit.weighed else 1.0
        return self.selectivity_of(fleet) * (each / fleet.unit.size)

    @cached_property
    def removals(self) -> list[Yearly]:
        fleets, years = self.model.fleets, range(len(self.model.years))
        taken = [self._taken_per_fish(fleet) for fleet in fleets]
        counts = {place: len(fleet.periods.curves) for place, fleet in enumerate(fleets)}
        few = {place: count for place, count in counts.items() if count <= FEW_PERIODS}
        together: dict[int, Yearly] = {}
        if sum(few.values()) > 1:
            by_period = jnp.concatenate(
                [jnp.broadcast_to(taken[place], (count, len(self.ages))) for place, count in few.items()]
            )
            by_period = self._f_of_blocks(list(few), lambda fleet: fleet.periods.of_year) * (by_period @ self.exposed.T)
            if len(by_period) > len(few):
                by_period = jnp.matmul(np.repeat(np.eye(len(few)), list(few.values()), axis=1), by_period)
            together = dict(zip(few, by_period, strict=True))

        def alone(place: int) -> Yearly:
            return self.full_f[place] * (in_years(fleets[place], taken[place], years) * self.exposed).sum(axis=1)

        return [together[place] if place in together else alone(place) for place in counts]

    @cached_property
    def _alive_for(self) -> Callable[[int], Float[Array, "year age"]]:
        """When the gear at that place samples them."""
        return functools.cache(lambda gear: self.numbers * self.alive_at(self.model.gears[gear].timing))

    def abundance(self, index: Index) -> Array:
        gear, rows = self.model.gears[index.gear], index.rows
        if index.age is None:
            counted = by_block([index.curves[row] for row in rows], self.curve_by_age)
        else:
            counted = jnp.asarray(self.ages == index.age, dtype=float)[None]
        if index.first_bin:
            key = self._key_of_gear(gear) if index.age is None else self.stock_key[None]
            counted *= in_years(gear, key[..., index.first_bin :].sum(axis=-1), rows)
        if index.kg_in_unit is not None:
            counted *= in_years(gear, self.weight_in(gear), rows) / index.kg_in_unit
        return (spread(self._alive_for(index.gear), rows) * counted).sum(axis=-1)

    def sampled(self, series: Composition) -> Float[Array, "year bin"]:
        gear, rows = self.model.gears[series.gear], series.rows
        counted = self.selectivity_of(gear)
        if isinstance(series, AgeComposition) and series.by_weight:
            counted *= self.weight_in(gear)
        fish = self.exposed if isinstance(gear, Fleet) else self._alive_for(series.gear)
        shares = as_shares(spread(fish, rows) * in_years(gear, counted, rows))
        if isinstance(series, AgeComposition):
            return shares
        key, periods = self._key_of_gear(gear), np.array(gear.periods.of_year)[list(rows)]
        if len(key) == 1:
            return shares @ key[0]
        if len(key) == len(self.model.years):
            return (shares[..., None] * spread(key, rows)).sum(axis=1)
        return jnp.stack([(shares * (periods == period)[:, None]) @ key[period] for period in set(periods)]).sum(axis=0)

    @cached_property
    def schedules(self) -> Schedules:
        horizon, every_year = self.model.horizon, range(len(self.model.years))

        def cells(values: Array) -> Array:
            return values[..., None, :, None]

        def of_fleets(by_period: Callable[[Gear], Array]) -> Array:
            by_year = (in_years(fleet, by_period(fleet), every_year) for fleet in self.model.fleets)
            return jnp.stack([in_last_year(values, horizon) for values in by_year])

        return Schedules(
            share=cells(jnp.ones(len(self.ages))),
            natural_mortality=cells(in_last_year(self.natural_mortality, horizon)),
            weight=cells(in_last_year(self.weight, horizon)),
            spawning_output=cells(in_last_year(self._output_in_equilibrium, horizon)),
            selectivity=cells(of_fleets(self.selectivity_of)),
            catch_weight=cells(of_fleets(self.weight_in)),
        )
