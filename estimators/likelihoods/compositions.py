"""Likelihoods of proportions at age or length."""

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float, Scalar

from estimators.compiling.data import Composition
from estimators.likelihoods.log_rising import log_rising
from estimators.likelihoods.term import Term

Proportions = Float[Array, "year bin"]
Sizes = Float[Array, "year 1"]
TINY = 1e-100  # keeps an empty bin finite when epsilon is zero


def weighted_size(series: Composition) -> Sizes:
    return series.weight * series.observed.spread[:, None]


def multinomial_term(observed: Proportions, predicted: Proportions, size: Sizes) -> Term:
    observed, predicted = observed + TINY, predicted + TINY
    value = -jnp.sum(size * observed * jnp.log(predicted / observed))
    return Term(value, 2 * jnp.sqrt(size) * jnp.sqrt(predicted))


def multinomial(series: Composition, predicted: Proportions) -> Term:
    size = weighted_size(series) * series.observed.counted[:, None]
    return multinomial_term(series.observed.values + series.epsilon, predicted + series.epsilon, size)


def robust_multinomial(series: Composition, predicted: Proportions, warming_up: Scalar) -> Term:
    """Far from the optimum every bin looks like an outlier, so the floor is lowered while `warming_up`."""
    observed, counted = series.observed.values, series.observed.counted[:, None]
    variance = observed * (1 - observed) + 0.1 / observed.shape[-1]
    residual = (observed - predicted) * jnp.sqrt(counted * weighted_size(series) / variance)
    log_density = -(residual**2) / 2
    robust = jnp.logaddexp(jnp.log(series.epsilon + TINY) - 1e6 * warming_up, log_density)
    inlier = stop_gradient(jnp.exp((log_density - robust) / 2))
    return Term(jnp.sum(counted * (jnp.log(variance) / 2 - robust)), inlier * residual)


def dirichlet_multinomial(series: Composition, predicted: Proportions, theta: Scalar) -> Term:
    observed, counted, size = series.observed.values, series.observed.counted[:, None], weighted_size(series)
    concentration = size * jnp.exp(theta)
    expected = concentration * predicted + series.epsilon + TINY
    value = jnp.sum(counted * log_rising(concentration, size))
    value -= jnp.sum(counted * log_rising(expected, size * observed))
    effective = size * (1 + concentration) / (size + concentration)
    proportions = 2 * jnp.sqrt(counted * stop_gradient(effective)) * jnp.sqrt(predicted + 1e-10)
    # Each free bin tells about log effective size as a normal residual tells about its log variance.
    dispersion = counted * jnp.log(effective) * ((observed.shape[-1] - 1) / 2) ** 0.5
    return Term(value, jnp.concatenate([proportions, dispersion], axis=1))
