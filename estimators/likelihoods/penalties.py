"""Penalties on deviations, and on very high F."""

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Scalar

from estimators.likelihoods.term import Term


def recruitment_penalty(
    deviations: Float[Array, " year"],
    sigma: Scalar,
    autocorrelation: Scalar | None,
    centre: Scalar | float,
    counted: Bool[np.ndarray, " year"],
    weight: Scalar,
) -> Term:
    """The normal density of the `counted` years' innovations about `centre`."""
    innovations = deviations - centre
    if autocorrelation is not None:
        innovations -= autocorrelation * jnp.pad(deviations[:-1], (1, 0))
    innovations, years = innovations * counted, counted.sum()
    value = jnp.sum(innovations**2) / (2 * sigma**2) + years * jnp.log(sigma)
    scaled = jnp.append(innovations / stop_gradient(sigma), np.sqrt(2 * years) * jnp.log(sigma))
    return Term(weight * value, jnp.sqrt(weight) * scaled)


def random_walk_penalty(steps: Float[Array, " step"], sd: Scalar) -> Term:
    return Term(jnp.sum((steps / sd) ** 2) / 2, steps / sd)


def apical_f_penalty(apical_f: Float[Array, " year"], weight: Scalar) -> Term:
    excess = jnp.maximum(apical_f - 3, 0.0)
    return Term(weight * jnp.sum(jnp.expm1(excess)), 2 * jnp.sqrt(weight) * jnp.exp(excess / 2))
