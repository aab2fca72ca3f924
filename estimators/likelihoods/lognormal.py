"""The likelihood of landings, discards and indices."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from estimators.likelihoods.term import Term

Yearly = Float[Array, " year"]


def lognormal(observed: Yearly, predicted: Yearly, cv: Yearly, weight: Scalar, epsilon: Scalar) -> Term:
    """As in BAM: no bias correction, no constant, and a weight that divides the CV."""
    sd = jnp.sqrt(jnp.log1p((cv / weight) ** 2))
    residual = jnp.log((predicted + epsilon) / (observed + epsilon)) / sd
    return Term(jnp.sum(residual**2) / 2, residual)
