"""Priors, with BAM's constants. Each takes vectors of values, centres and SDs, and has a term for each."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from estimators.likelihoods.term import Term


def normal(value: Array, mean: Array, sd: Array) -> Term:
    residual = (value - mean) / sd
    return Term(residual**2 / 2 + jnp.log(sd), residual)


def lognormal(value: Array, median: Array, sd: Array) -> Term:
    return normal(jnp.log(value), jnp.log(median), sd)


def beta(value: Array, mean: Array, sd: Array) -> Term:
    total = mean * (1 - mean) / sd**2 - 1
    a, b = mean * total, (1 - mean) * total
    density = (a - 1) * jnp.log(value) + (b - 1) * jnp.log1p(-value) + gammaln(total) - gammaln(a) - gammaln(b)
    return Term(-density, value / sd)


PRIORS = {"normal": normal, "lognormal": lognormal, "beta": beta}
