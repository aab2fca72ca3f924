"""Likelihoods of proportions at age or length. `size` is the sample size times the component's weight."""

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Scalar

from estimators.likelihoods.term import Term

Proportions = Float[Array, "year bin"]
Sizes = Float[Array, "year 1"]
TINY = 1e-100  # keeps an empty bin finite when epsilon is zero


def multinomial(observed: Proportions, predicted: Proportions, size: Sizes, epsilon: Scalar) -> Term:
    observed, predicted = observed + epsilon + TINY, predicted + epsilon + TINY
    return Term(-jnp.sum(size * observed * jnp.log(predicted / observed)), 2 * jnp.sqrt(size * predicted))


def robust_multinomial(
    observed: Proportions, predicted: Proportions, size: Sizes, epsilon: Scalar, warming_up: Scalar
) -> Term:
    """Far from the optimum every bin looks like an outlier, so the floor is lowered while `warming_up`."""
    variance = observed * (1 - observed) + 0.1 / observed.shape[-1]
    residual = (observed - predicted) * jnp.sqrt(size / variance)
    log_density = -(residual**2) / 2
    robust = jnp.logaddexp(jnp.log(epsilon + TINY) - 1e6 * warming_up, log_density)
    inlier = stop_gradient(jnp.exp((log_density - robust) / 2))
    return Term(jnp.sum(jnp.log(variance) / 2 - robust), inlier * residual)


def dirichlet_multinomial(
    observed: Proportions, predicted: Proportions, size: Sizes, epsilon: Scalar, theta: Scalar
) -> Term:
    concentration = size * jnp.exp(theta)
    expected = concentration * predicted + epsilon + TINY
    value = jnp.sum(gammaln(size + concentration) - gammaln(concentration))
    value += jnp.sum(gammaln(expected) - gammaln(size * observed + expected))
    effective = size * (1 + concentration) / (size + concentration)
    proportions = 2 * jnp.sqrt(stop_gradient(effective) * (predicted + 1e-10))
    # Each free bin tells about log effective size as a normal residual tells about its log variance.
    dispersion = jnp.log(effective) * ((observed.shape[-1] - 1) / 2) ** 0.5
    return Term(value, jnp.concatenate([proportions, dispersion], axis=1))
