"""What every population offers to the likelihoods, the benchmarks and the report."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.population.recursion import run_years
from estimators.processes import fishing, growth, recruitment, selectivity
from estimators.spec.base import Path, at
from estimators.spec.fleet import FISH_IN, KG_IN
from estimators.spec.selectivity import LENGTH_FORMS
from estimators.tracing.traced import Traced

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


class Population(ABC):
    """Properties are computed on first use, so a compiled function traces only what it needs."""

    def __init__(self, model: Traced) -> None:
        self.model, self.stock, self.layout = model, model.stock, model.layout
        self.ages = np.array(model.ages, dtype=float)
        self.fleets = list(model.fleets)
        self._curves: dict[Path, Array] = {}

    def gear(self, name: str) -> Traced:
        return self.model.fleets[name] if name in self.model.fleets else self.model.surveys[name]

    @cached_property
    def lengths(self) -> Float[Array, " bin"] | None:
        bins = self.model.length_bins
        return None if bins is None else growth.midpoints(bins, self.layout.bin_count)

    def key_of(self, curve: Traced) -> Float[Array, "age bin"]:
        return growth.key_of_curve(curve, self.ages, self.model.length_bins, self.layout.bin_count)

    @cached_property
    def stock_key(self) -> Float[Array, "age bin"]:
        return self.key_of(self.stock.growth)

    def is_by_length(self, path: Path) -> bool:
        return at(self.model, path).form in LENGTH_FORMS

    def curve_by_length(self, path: Path) -> Float[Array, " bin"]:
        assert self.lengths is not None
        return selectivity.by_length(at(self.model, path), self.lengths)

    def curve_by_age(self, path: Path) -> Float[Array, " age"]:
        if path not in self._curves:
            if self.is_by_length(path):
                self._curves[path] = self.stock_key @ self.curve_by_length(path)
            else:
                parts = [self.curve_by_age(part) for part in self.layout.curve_parts.get(path, ())]
                self._curves[path] = selectivity.by_age(at(self.model, path), self.ages, self.model, parts)
        return self._curves[path]

    @cached_property
    def full_f(self) -> Float[Array, "fleet year"]:
        return fishing.full_f(self.layout)

    def kg_in_index_unit(self, index: Traced) -> float:
        return KG_IN[self.model.units.biomass if index.unit == "weight" else index.unit]

    def in_unit(self, fleet: str) -> tuple[bool, float]:
        """Whether a fleet's removals are weighed, and the kg or fish in their unit."""
        gear = self.gear(fleet)
        unit = (gear.landings or gear.discards).unit
        return unit in KG_IN, {**KG_IN, **FISH_IN}[unit]

    @cached_property
    def spawner_recruit(self) -> recruitment.SpawnerRecruit:
        given = self.stock.recruitment
        correction = recruitment.bias_correction(given)
        return recruitment.SpawnerRecruit(given.form, given.r0, given.steepness, self.phi0, correction)

    def numbers_through_time(self, per_recruit: Array, phi: Scalar, survival: Array, spawning: Array) -> Array:
        """Numbers by year, from an equilibrium with `per_recruit` numbers and `phi` spawners per recruit."""
        curve = self.spawner_recruit
        if self.layout.deviation_years[:1] == self.model.years[:1]:
            curve = replace(curve, correction=jnp.ones(()))
        level = jnp.maximum(curve.equilibrium(phi), SMALLEST_INITIAL_STOCK * curve.r0)
        multiplier = recruitment.yearly_multiplier(self.model)
        first = level * per_recruit * jnp.where(self.ages == self.ages[0], multiplier[0] / curve.correction, 1.0)
        sexes = per_recruit.size // len(self.ages)
        return run_years(first, survival, spawning, multiplier / sexes, curve, self.model.ages[0], self.has_plus_group)

    def depletion_from(self, age: int | None) -> Yearly:
        counted = self.ages >= (age or 0)
        return (self.biomass_at_age * counted).sum(axis=-1) / (
            self.spawner_recruit.equilibrium(self.phi0) * jnp.sum(self.unfished_biomass_per_recruit * counted)
        )

    @property
    @abstractmethod
    def has_plus_group(self) -> bool: ...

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
    def removals(self) -> dict[str, Yearly]:
        """Dead fish, in each fleet's unit."""

    @property
    @abstractmethod
    def schedules(self) -> Schedules: ...

    @abstractmethod
    def abundance(self, series: Traced) -> Array:
        """What an index follows in its years, before catchability."""

    @abstractmethod
    def sampled(self, series: Traced) -> Float[Array, "year bin"]:
        """Shares of the fish that a gear takes, by true age or by length, in `series.rows`."""


def spread(values: Float[Array, "kind ..."], kinds: Sequence[int]) -> Float[Array, "#row ..."]:
    """`values[kinds]`; a single row if there is one kind.

    It avoids a gather, which differentiates to a scatter: a slow loop on a CPU.
    """
    if len(values) == 1 or len(set(kinds)) == 1 < len(kinds):
        return values[kinds[0] : kinds[0] + 1] if len(values) > 1 else values
    if list(kinds) == list(range(kinds[0], kinds[-1] + 1)):
        return values[kinds[0] : kinds[-1] + 1]
    return jnp.tensordot(np.eye(len(values))[list(kinds)], values, 1)


def by_block(paths: Sequence[Path], values_of: Callable[[Path], Array]) -> Float[Array, "#row ..."]:
    """The values of each of the curves at `paths`; a single row if they are all one."""
    distinct = list(dict.fromkeys(paths))
    return spread(stacked([values_of(path) for path in distinct]), [distinct.index(path) for path in paths])


def as_shares(numbers: Float[Array, "year bin"]) -> Float[Array, "year bin"]:
    return numbers * (1 / numbers.sum(axis=1, keepdims=True))


def stacked(values: list[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*values))
