"""What one recruit yields over its life, under the current mix of fleets."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.arrays import ByYear
from estimators.compiling.model import StockModel
from estimators.population.base import Cells, Schedules
from estimators.population.recursion import survivorship
from estimators.processes.fishing import typical_f


class Exploitation(NamedTuple):
    """Life history, and the fleets as one gear whose selectivity peaks at 1. All in reporting units."""

    share: Cells
    natural_mortality: Cells
    weight: Cells
    spawning_output: Cells
    spawning_time: Scalar
    selectivity: Cells
    landed: Cells  # selectivity to landings × weight
    discarded: Cells  # selectivity to dead discards × weight or number


class PerRecruit(NamedTuple):
    spawners: Scalar
    biomass: Scalar
    landings: Scalar
    discards: Scalar


def exploitation(
    model: StockModel, schedules: Schedules, full_f: Float[Array, "fleet year"], years: ByYear
) -> Exploitation:
    """With the fleets mixed as in the `years` of that mask."""
    units = model.units
    by_fleet = typical_f(full_f, years)[:, None, None, None] * schedules.selectivity
    by_fleet /= by_fleet.sum(axis=0).max()
    lands = np.array([fleet.lands for fleet in model.fleets])[:, None, None, None]
    each_discard = schedules.catch_weight if units.discards.weighed else 1.0
    return Exploitation(
        schedules.share,
        schedules.natural_mortality,
        schedules.weight / units.kg_in_biomass,
        schedules.spawning_output,
        model.stock.spawning.timing,
        by_fleet.sum(axis=0),
        (by_fleet * lands * schedules.catch_weight).sum(axis=0) / units.kg_in_yield,
        (by_fleet * ~lands * each_discard).sum(axis=0) / units.discards.size,
    )


def numbers_per_recruit(f: Scalar, stock: Exploitation, plus_group: bool) -> Cells:
    """At the start of the year."""
    z = stock.natural_mortality + f * stock.selectivity
    by_age = z[..., 0] if stock.share.shape[-1] == 1 else -jnp.log((stock.share * jnp.exp(-z)).sum(axis=-1))
    return survivorship(by_age, plus_group)[..., None] * stock.share / len(stock.share)


def per_recruit(f: Scalar, stock: Exploitation, plus_group: bool) -> PerRecruit:
    z, numbers = stock.natural_mortality + f * stock.selectivity, numbers_per_recruit(f, stock, plus_group)
    caught = numbers * f * (1 - jnp.exp(-z)) / z
    return PerRecruit(
        spawners=jnp.sum(numbers * jnp.exp(-z * stock.spawning_time) * stock.spawning_output),
        biomass=jnp.sum(numbers * stock.weight),
        landings=jnp.sum(caught * stock.landed),
        discards=jnp.sum(caught * stock.discarded),
    )
