"""The one part of a model that has to run year by year."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Scalar

from estimators.processes.recruitment import CURVES, SpawnerRecruit


def survivorship(z: Float[Array, "*batch age"], plus_group: bool) -> Float[Array, "*batch age"]:
    """Equilibrium numbers per recruit."""
    ages = z.shape[-1]
    alive = jnp.exp(-z @ np.triu(np.ones((ages, ages)), 1))
    return jnp.where(np.arange(ages) == ages - 1, alive / -jnp.expm1(-z), alive) if plus_group else alive


def _older(survivors: Float[Array, "*sex age"], recruits: Scalar, plus_group: bool) -> Array:
    last = survivors[..., -2:-1] + survivors[..., -1:] if plus_group else survivors[..., -2:-1]
    return jnp.concatenate([jnp.broadcast_to(recruits, last.shape), survivors[..., :-2], last], axis=-1)


def run_years(
    first: Float[Array, "*sex age"],
    survival: Float[Array, "year *sex age"],
    spawning: Float[Array, "year *sex age"],
    multiplier: Float[Array, " year"],
    curve: SpawnerRecruit,
    first_age: int,
    plus_group: bool,
) -> Float[Array, "year *sex age"]:
    """Numbers at the start of each year; `spawning` is what one of those fish adds to that year's SSB.

    On a CPU each operation inside a scan is paid for every year, so all else is done outside it.
    """
    if first_age == 0:
        # Recruits come from next year's spawners, who are this year's survivors one age on.
        stays = spawning[1:, ..., -1:] * float(plus_group)
        parents = survival[:-1] * jnp.concatenate([spawning[1:, ..., 1:], stays], axis=-1)
    else:
        parents = spawning[:-1]

    multiplier = multiplier[1:]
    if curve.form == "mean":
        breeding: tuple[Array, ...] = (curve.r0 * multiplier,)
    else:
        per_parent = (curve.slope * multiplier).reshape(-1, *[1] * first.ndim)
        breeding = (parents * per_parent, curve.crowding / multiplier)

    def step(numbers: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        surviving, offspring, *crowding = year
        recruits = CURVES[curve.form](jnp.sum(numbers * offspring), *crowding) if crowding else offspring
        numbers = _older(numbers * surviving, recruits, plus_group)
        return numbers, numbers

    _, later = lax.scan(step, first, (survival[:-1], *breeding))
    return jnp.concatenate([first[None], later])
