"""Maturity, sex ratio, and what a fish adds to the spawning stock."""

from typing import Any

import jax.numpy as jnp
from jax.nn import sigmoid
from jaxtyping import Array, ArrayLike, Float

from estimators.spec.fleet import KG_IN
from estimators.tracing.traced import Traced


def share(given: Any, ages: Float[ArrayLike, " age"], lengths: Array | None) -> Float[Array, "#age #bin"]:
    """A share that is constant, listed by age, or an ogive of age or of length."""
    if not isinstance(given, Traced):
        return jnp.reshape(given, (-1, 1))
    if given.l50 is None:
        return sigmoid(given.slope * (ages - given.a50))[:, None]
    return sigmoid(given.slope * (lengths - given.l50))[None, :]


def mature_males(stock: Traced, ages: Float[ArrayLike, " age"], lengths: Array | None) -> Array:
    """Share of males that count in the spawning stock."""
    if stock.spawning.measure != "mature_biomass":
        return jnp.zeros((1, 1))
    given = stock.spawning.male_maturity
    return share(stock.maturity if given is None else given, ages, lengths)


def mature_share(stock: Traced, ages: Float[ArrayLike, " age"], lengths: Array | None) -> Array:
    """Share of all fish that count in the spawning stock."""
    female = share(stock.proportion_female, ages, lengths)
    return female * share(stock.maturity, ages, lengths) + (1 - female) * mature_males(stock, ages, lengths)


def output_of_one_spawner(model: Traced, weight: Float[Array, "*year #age #bin"]) -> Array:
    """A mature fish's biomass, or its eggs in a year."""
    spawning = model.stock.spawning
    if spawning.measure != "fecundity":
        return weight / KG_IN[model.units.biomass]
    size = spawning.batch_size
    eggs = jnp.exp(size.intercept + size.slope * weight) if isinstance(size, Traced) else size[:, None]
    return eggs * jnp.reshape(spawning.batches, (-1, 1))
