"""Numbers at age: the population of BAM and ASPM."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.population.base import Population, Schedules, Yearly, as_shares, by_block, spread
from estimators.population.recursion import survivorship
from estimators.processes import fishing, growth, maturity, mortality
from estimators.spec.base import Path
from estimators.tracing.traced import Traced

ByAge = Float[Array, " age"]
ByYearAndAge = Float[Array, "#year age"]
ByPeriodAndAge = Float[Array, "#period age"]  # a period is the years in which a gear does not change
TRACE = 1e-30  # keeps an age with no fish in the kept bins finite


class AtAge(Population):
    def __init__(self, model: Traced) -> None:
        super().__init__(model)
        self._alive_for: dict[str, Array] = {}

    @property
    def has_plus_group(self) -> bool:
        return self.model.plus_group

    def _over_lengths(self, values: Float[Array, "*year #age #bin"]) -> Float[Array, "*year age"]:
        """The average of each age, where `values` depend on length."""
        if values.shape[-1] == 1:
            return values[..., 0] * jnp.ones(len(self.ages))
        return (values * self.stock_key).sum(axis=-1)

    def _weight(self, given: Any, curve: str | None) -> Float[Array, "#year #age #bin"]:
        if not isinstance(given, Traced):
            return jnp.atleast_2d(given)[..., None]
        if self.stock.structure == "length" and curve is None:
            assert self.lengths is not None
            return growth.weight_at(self.lengths, given)[None, None]
        length = growth.mean_length(growth.growth_curve(self.stock, curve), self.ages)
        return growth.weight_at(length, given)[None, :, None]

    @cached_property
    def weight(self) -> ByYearAndAge:
        return self._over_lengths(self._weight(self.stock.weight, None))

    @cached_property
    def natural_mortality(self) -> ByAge:
        given = self.stock.natural_mortality
        match mortality.form_of(given):
            case "logistic_length":
                assert self.lengths is not None
                return self.stock_key @ mortality.logistic_in_length(self.lengths, given)
            case "lorenzen":
                weight, matched = self.weight[0], np.array(given.ages or self.model.ages)
                if set(matched) <= set(self.model.ages):
                    return mortality.lorenzen(weight, weight[matched - self.model.ages[0]], given)
                beyond = growth.weight_at(growth.mean_length(self.stock.growth, matched), self.stock.weight)
                return mortality.lorenzen(weight, beyond, given)
        return mortality.single_rate(given) * jnp.ones(len(self.ages))

    @cached_property
    def spawning_output(self) -> ByYearAndAge:
        """Fish of age 0 add nothing: they are this year's offspring."""
        spawning = self.stock.spawning
        if spawning.output is not None:
            return jnp.atleast_2d(spawning.output) * (self.ages > 0)
        each = maturity.output_of_one_spawner(self.model, self._weight(self.stock.weight, spawning.growth))
        mature = maturity.mature_share(self.stock, self.ages, self.lengths)
        return jnp.atleast_2d(self._over_lengths(mature * each)) * (self.ages > 0)

    def _spawners_per_recruit(self, z: ByAge) -> Scalar:
        at_spawning = survivorship(z, self.has_plus_group) * jnp.exp(-z * self.stock.spawning.timing)
        return jnp.sum(at_spawning * self.spawning_output[0])

    @cached_property
    def phi0(self) -> Scalar:
        return self._spawners_per_recruit(self.natural_mortality)

    @cached_property
    def unfished_biomass_per_recruit(self) -> ByAge:
        return survivorship(self.natural_mortality, self.has_plus_group) * self.weight[0]

    def selectivity_of(self, name: str) -> ByPeriodAndAge:
        return by_block(self.layout.periods[name].curves, self.curve_by_age)

    def in_years(self, name: str, by_period: Array, rows: Sequence[int]) -> Array:
        return spread(by_period, [self.layout.periods[name].of_year[row] for row in rows])

    def _of_fleets(self, by_period: Callable[[str], Array], row: int) -> Float[Array, "fleet age"]:
        return jnp.stack([self.in_years(name, by_period(name), [row])[0] for name in self.fleets])

    def _of_periods(self, by_period: Callable[[str], Array]) -> Float[Array, "period age"]:
        """The periods of all fleets, end to end. Sums over fleets and ages are then matrix products."""
        shapes = {name: (len(self.layout.periods[name].curves), len(self.ages)) for name in self.fleets}
        return jnp.concatenate([jnp.broadcast_to(by_period(name), shape) for name, shape in shapes.items()])

    @cached_property
    def _period_mask(self) -> Float[np.ndarray, "period year"]:
        periods = (self.layout.periods[name] for name in self.fleets)
        return np.vstack([np.eye(len(own.curves))[:, own.of_year] for own in periods])

    @cached_property
    def _fleet_of_period(self) -> list[int]:
        return [place for place, name in enumerate(self.fleets) for _ in self.layout.periods[name].curves]

    @cached_property
    def _f_of_periods(self) -> Float[Array, "period year"]:
        return spread(self.full_f, self._fleet_of_period) * self._period_mask

    @cached_property
    def fishing_mortality(self) -> Float[Array, "year age"]:
        f, selectivity = self._f_of_periods.T, self._of_periods(self.selectivity_of)
        return f * selectivity if len(selectivity) == 1 else f @ selectivity

    @cached_property
    def apical_f(self) -> Yearly:
        return self.fishing_mortality.max(axis=1)

    @cached_property
    def z(self) -> Float[Array, "year age"]:
        return self.natural_mortality + self.fishing_mortality

    @cached_property
    def initial_z(self) -> ByAge:
        return self.natural_mortality + fishing.initial_f(
            self.model, self.full_f, self._of_fleets(self.selectivity_of, 0)
        )

    def alive_at(self, timing: Scalar) -> Float[Array, "year age"]:
        """Share of the fish that are still alive when `timing` of the year has passed."""
        z = self.z
        if self.stock.initial.first_year_mortality == "initial":
            z = jnp.where(np.arange(len(z))[:, None] == 0, self.initial_z, z)
        return jnp.exp(-z * timing)

    @cached_property
    def spawning(self) -> Float[Array, "year age"]:
        return self.alive_at(self.stock.spawning.timing) * self.spawning_output

    @cached_property
    def survival(self) -> Float[Array, "year age"]:
        return jnp.exp(-self.z)

    @cached_property
    def numbers(self) -> Float[Array, "year age"]:
        per_recruit = survivorship(self.initial_z, self.has_plus_group)
        if ages := self.layout.initial_deviation_ages:
            placed = (self.ages[:, None] == np.array(ages)).astype(float)
            per_recruit *= jnp.exp(placed @ self.layout.initial_deviations)
        phi = self._spawners_per_recruit(self.initial_z)
        return self.numbers_through_time(per_recruit, phi, self.survival, self.spawning)

    @cached_property
    def ssb(self) -> Yearly:
        return (self.numbers * self.spawning).sum(axis=1)

    @cached_property
    def biomass_at_age(self) -> Float[Array, "year age"]:
        return self.numbers * self.weight

    @cached_property
    def exposed(self) -> Float[Array, "year age"]:
        """Average numbers through the year: Baranov's catch, per unit of F."""
        return self.numbers * ((1 - self.survival) / self.z)

    def _key_of_gear(self, name: str) -> Float[Array, "#period age bin"]:
        """Lengths of the fish that a gear takes at each age."""
        gear, periods = self.gear(name), self.layout.periods[name]
        key = (self.key_of(self.stock.growth_curves[gear.growth]) if gear.growth else self.stock_key)[None]
        kept = []
        if any(self.is_by_length(path) for path in periods.curves):
            kept.append(by_block(periods.curves, self._selected_lengths))
        if periods.size_limits is not None:
            limit = periods.size_limits[:, None]
            legal = self.lengths >= limit
            kept.append(legal if gear.landings else ~legal | (limit == 0))
        for share in kept:
            key = (key + TRACE) * share[:, None, :]
            key /= key.sum(axis=-1, keepdims=True)
        return key

    def _selected_lengths(self, path: Path) -> Array:
        return self.curve_by_length(path) if self.is_by_length(path) else jnp.ones(1)

    def weight_in(self, name: str) -> ByPeriodAndAge:
        """Weight in kg of the fish that a gear takes."""
        gear, periods = self.gear(name), self.layout.periods[name]
        relation = self.stock.weight if gear.weight is None else gear.weight
        weight = self._weight(relation, gear.growth)
        weight = weight[..., 0] if weight.shape[-1] == 1 else (weight * self._key_of_gear(name)).sum(axis=-1)
        if any(periods.binned) and isinstance(relation, Traced) and self.lengths is not None:
            binned = growth.weight_at(self._key_of_gear(name) @ self.lengths, relation)
            weight = jnp.where(np.array(periods.binned)[:, None], binned, weight)
        return weight * gear.weight_factor

    def _taken_per_fish(self, name: str) -> ByPeriodAndAge:
        weighed, unit = self.in_unit(name)
        return self.selectivity_of(name) * (self.weight_in(name) if weighed else 1.0) / unit

    @cached_property
    def removals(self) -> dict[str, Yearly]:
        taken = self._of_periods(self._taken_per_fish)
        by_period = self._f_of_periods * (
            (taken * self.exposed).sum(axis=1) if len(taken) == 1 else taken @ self.exposed.T
        )
        if len(by_period) > len(self.fleets):
            by_period = jnp.matmul(np.eye(len(self.fleets))[:, self._fleet_of_period], by_period)
        return dict(zip(self.fleets, by_period, strict=True))

    def _alive(self, name: str) -> Float[Array, "year age"]:
        if name not in self._alive_for:
            self._alive_for[name] = self.numbers * self.alive_at(self.gear(name).timing)
        return self._alive_for[name]

    def abundance(self, series: Traced) -> Array:
        name, rows, index = series.fleet, series.rows, self.gear(series.fleet).index
        if index.age is None:
            counted = by_block([series.curves[row] for row in rows], self.curve_by_age)
        else:
            counted = jnp.asarray(self.ages == index.age, dtype=float)[None]
        if series.first_bin:
            key = self.stock_key[None] if index.age is not None else self._key_of_gear(name)
            counted *= self.in_years(name, key[..., series.first_bin :].sum(axis=-1), rows)
        if index.unit != "numbers":
            counted *= self.in_years(name, self.weight_in(name), rows) / self.kg_in_index_unit(index)
        return (spread(self._alive(name), rows) * counted).sum(axis=-1)

    def sampled(self, series: Traced) -> Float[Array, "year bin"]:
        name, rows, counted = series.fleet, series.rows, self.selectivity_of(series.fleet)
        if series.kind == "age_comp" and self.gear(name).age_comp.by_weight:
            counted *= self.weight_in(name)
        fish = self.exposed if name in self.fleets else self._alive(name)
        shares = as_shares(spread(fish, rows) * self.in_years(name, counted, rows))
        if series.kind == "age_comp":
            return shares
        key, periods = self._key_of_gear(name), np.array(self.layout.periods[name].of_year)[list(rows)]
        if len(key) == 1:
            return shares @ key[0]
        return jnp.stack([(shares * (periods == period)[:, None]) @ key[period] for period in set(periods)]).sum(axis=0)

    @cached_property
    def schedules(self) -> Schedules:
        def cells(values: Array) -> Array:
            return values[..., None, :, None]

        return Schedules(
            share=cells(jnp.ones(len(self.ages))),
            natural_mortality=cells(self.natural_mortality),
            weight=cells(self.weight[-1]),
            spawning_output=cells(self.spawning_output[-1]),
            selectivity=cells(self._of_fleets(self.selectivity_of, -1)),
            catch_weight=cells(self._of_fleets(self.weight_in, -1)),
        )
