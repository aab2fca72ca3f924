"""Numbers at age and length: the population of SCALE and LTM.

Each year, an age's survivors are summed and spread over the next age's lengths. Survival and spawning
therefore collapse to sums over length, and only those run through the yearly recursion.
"""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.population.base import Population, Schedules, Yearly, as_shares, by_block, spread, stacked
from estimators.population.recursion import survivorship
from estimators.processes import fishing, growth, maturity, mortality
from estimators.spec.base import Path
from estimators.tracing.traced import Traced

ByLength = Float[Array, "year sex bin"]


class AtLength(Population):
    @property
    def has_plus_group(self) -> bool:
        return False

    @cached_property
    def _lengths(self) -> Float[Array, " bin"]:
        assert self.lengths is not None
        return self.lengths

    @cached_property
    def _sexes(self) -> list[tuple[Traced, Any]]:
        """Growth and M of females, then of males if they differ."""
        female, male = (self.stock.growth, self.stock.natural_mortality), self.stock.male
        if male is None:
            return [female]
        return [female, (male.growth, female[1] if male.natural_mortality is None else male.natural_mortality)]

    @cached_property
    def key(self) -> Float[Array, "sex age bin"]:
        return jnp.stack([self.key_of(curve) for curve, _ in self._sexes])

    @cached_property
    def natural_mortality(self) -> Float[Array, "sex bin"]:
        return jnp.stack(
            [
                mortality.logistic_in_length(self._lengths, given)
                if mortality.form_of(given) == "logistic_length"
                else jnp.full_like(self._lengths, mortality.single_rate(given))
                for _, given in self._sexes
            ]
        )

    @cached_property
    def weight(self) -> Float[Array, " bin"]:
        return growth.weight_at(self._lengths, self.stock.weight)

    def weight_in(self, name: str) -> Float[Array, " bin"]:
        gear = self.gear(name)
        return gear.weight_factor * growth.weight_at(self._lengths, gear.weight or self.stock.weight)

    @cached_property
    def spawning_output(self) -> Float[Array, "sex age bin"]:
        stock, ages, lengths = self.stock, self.ages, self._lengths
        if stock.male is None:
            mature = [maturity.mature_share(stock, ages, lengths)]
        else:
            mature = [maturity.share(stock.maturity, ages, lengths), maturity.mature_males(stock, ages, lengths)]
        each = maturity.output_of_one_spawner(self.model, self.weight[None]) * (ages > 0)[:, None]
        return jnp.stack([share * each for share in mature])

    def _by_age(self, by_length: Float[Array, "*year sex bin"], weights: Any = 1.0) -> Array:
        """Each age's average of `by_length` × `weights`."""
        return jnp.einsum("...sl,sal->...sa", by_length, self.key * weights)

    def _per_recruit(self, z: Float[Array, "sex bin"]) -> tuple[Float[Array, "sex age"], Scalar]:
        numbers = survivorship(-jnp.log(self._by_age(jnp.exp(-z))), plus_group=False) / len(self._sexes)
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
        return stacked([by_block(self.layout.curves[name], self.curve_by_length) for name in self.fleets])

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
        return self.natural_mortality + fishing.initial_f(self.model, self.full_f, self.selectivity[:, 0])

    def alive_at(self, timing: Scalar) -> ByLength:
        z = self.z
        if self.stock.initial.first_year_mortality == "initial":
            z = jnp.where(np.arange(len(z))[:, None, None] == 0, self.initial_z, z)
        return jnp.exp(-z * timing)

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

    def _at_length(self, by_age: Any = 1.0) -> ByLength:
        return jnp.einsum("ysa,sal->ysl", self.numbers * by_age, self.key)

    @cached_property
    def numbers_at_length(self) -> ByLength:
        return self._at_length()

    @cached_property
    def exposed(self) -> Float[Array, "year bin"]:
        """Average numbers through the year: Baranov's catch, per unit of F."""
        return (self.numbers_at_length * (-jnp.expm1(-self.z) / self.z)).sum(axis=1)

    @cached_property
    def removals(self) -> dict[str, Yearly]:
        per_fish = []
        for name in self.fleets:
            weighed, unit = self.in_unit(name)
            per_fish.append((self.weight_in(name) if weighed else jnp.ones(1))[None] / unit)
        taken = self.full_f * (self.selectivity * stacked(per_fish) * self.exposed).sum(axis=-1)
        return dict(zip(self.fleets, taken, strict=True))

    def _surveyed(self, paths: tuple[Path, ...], timing: Scalar) -> Float[Array, "year bin"]:
        """Fish at length that gear finds, whether its curves are by length or by age."""
        numbers = self.numbers_at_length
        if not all(self.is_by_length(path) for path in paths):
            by_age = by_block(paths, lambda at: jnp.ones(1) if self.is_by_length(at) else self.curve_by_age(at))
            numbers = self._at_length(by_age[:, None])
        by_length = by_block(paths, lambda at: self.curve_by_length(at) if self.is_by_length(at) else jnp.ones(1))
        return (numbers * self.alive_at(timing)).sum(axis=1) * by_length

    def abundance(self, series: Traced) -> Array:
        gear = self.gear(series.fleet)
        if gear.index.age is None:
            found = self._surveyed(series.curves, gear.timing)
        else:
            age = self.model.ages.index(gear.index.age)
            found = (self.numbers[..., age, None] * self.key[:, age] * self.alive_at(gear.timing)).sum(axis=1)
        if gear.index.unit != "numbers":
            found *= self.weight_in(series.fleet) / self.kg_in_index_unit(gear.index)
        return spread(found, series.rows)[:, series.first_bin :].sum(axis=1)

    def sampled(self, series: Traced) -> Float[Array, "year bin"]:
        paths = self.layout.curves[series.fleet]
        if series.fleet in self.fleets:
            return as_shares(spread(self.exposed * by_block(paths, self.curve_by_length), series.rows))
        return as_shares(spread(self._surveyed(paths, self.gear(series.fleet).timing), series.rows))

    @cached_property
    def schedules(self) -> Schedules:
        return Schedules(
            share=self.key,
            natural_mortality=self.natural_mortality[:, None],
            weight=self.weight[None, None],
            spawning_output=self.spawning_output,
            selectivity=self.selectivity[:, -1, None, None],
            catch_weight=jnp.stack([self.weight_in(name) for name in self.fleets])[:, None, None],
        )

    def schedules_in_steps(self, steps: int, named_curve: str | None) -> Schedules:
        """The schedules with `steps` ages a year. Each age is at its mean length, between two bins."""
        ages, keys = self.ages[0] + np.arange(len(self.ages) * steps) / steps, []
        for own_curve, _ in self._sexes:
            curve = self.stock.growth_curves[named_curve] if named_curve else own_curve
            mean = (
                growth.mean_length(curve, ages) if curve.lengths is None else jnp.interp(ages, self.ages, curve.lengths)
            )
            apart = jnp.abs(self._lengths - mean.clip(self._lengths[0], self._lengths[-1])[:, None])
            keys.append(jnp.maximum(1 - apart / self.model.length_bins.width, 0.0))
        return self.schedules._replace(
            share=jnp.stack(keys),
            natural_mortality=self.schedules.natural_mortality / steps,
            spawning_output=jnp.repeat(self.spawning_output, steps, axis=1) / steps,
        )
