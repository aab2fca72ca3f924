"""The likelihood of landings, discards and indices."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from estimators.compiling.data import Observations, Sampled
from estimators.likelihoods.term import Term

Yearly = Float[Array, " year"]
SMALL_SERIES = 0.1


def mean_of(observed: Observations) -> Scalar:
    count = observed.counted.sum()
    return jnp.where(count > 0, jnp.sum(observed.values * observed.counted) / jnp.maximum(count, 1), 1.0)


def lognormal(series: Sampled, predicted: Yearly) -> Term:
    """As in BAM: no bias correction, no constant, and a weight that divides the CV."""
    observed = series.observed
    # A series in a large unit would be swamped by a constant that was chosen for values near 1.
    epsilon = series.epsilon * jnp.minimum(mean_of(observed) / SMALL_SERIES, 1.0)
    sd = jnp.sqrt(jnp.log1p((observed.spread / series.weight) ** 2))
    residual = jnp.log((predicted + epsilon) / (observed.values + epsilon)) * (observed.counted / sd)
    return Term(jnp.sum(residual**2) / 2, residual)
