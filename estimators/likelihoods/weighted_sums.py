"""The objectives of the SCALE and LTM papers. They are not likelihoods, so they give no standard errors."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from estimators.likelihoods.term import Term

LTM_INDEX_MEAN = 1e6


def sum_of_squares(residual: Array, weight: Scalar) -> Term:
    return Term(weight * jnp.sum(residual**2), jnp.sqrt(2 * weight) * residual)


def log_squares(observed: Array, predicted: Array, weight: Scalar) -> Term:
    """For catch, in kg."""
    return sum_of_squares(jnp.log1p(observed) - jnp.log1p(predicted), weight)


def scale_index(observed: Array, abundance: Array, q: Array, weight: Scalar) -> Term:
    return sum_of_squares(jnp.log1p(observed) - jnp.log(q * (abundance + 1)), weight)


def ltm_index(observed: Array, abundance: Array, exponent: Array, weight: Scalar) -> Term:
    rescaled = observed * LTM_INDEX_MEAN / observed.mean()
    return sum_of_squares(jnp.log1p(rescaled) - exponent * jnp.log1p(abundance), weight)


def length_frequencies(
    observed: Float[Array, "year bin"], predicted: Float[Array, "year bin"], size: Float[Array, "year 1"]
) -> Term:
    value = -jnp.sum(size * (observed + 1) * jnp.log((predicted + 1) / (observed + 1)))
    return Term(value, 2 * jnp.sqrt(size * (predicted + 1)))
