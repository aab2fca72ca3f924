"""Penalties on deviations, and on very high F."""

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float, Scalar

from estimators.compiling.data import RandomWalk
from estimators.compiling.stock import Penalty, Recruitment
from estimators.likelihoods.term import Term


def _normal(values: Array, sd: Scalar, count: Scalar) -> Term:
    """Of `count` of the `values`; the others are zero."""
    value = jnp.sum(values**2) / (2 * sd**2) + count * jnp.log(sd)
    return Term(value, jnp.append(values / stop_gradient(sd), jnp.sqrt(2 * count) * jnp.log(sd)))


def recruitment_penalty(
    deviations: Float[Array, " year"], recruitment: Recruitment, centre: Scalar | float, penalty: Penalty
) -> Term:
    """The normal density of the counted years' innovations about `centre`.

    As in BAM, the year before the first has a deviation of zero. Random ones start from their stationary law instead.
    """
    rho, innovations, of_the_start = recruitment.autocorrelation, deviations - centre, jnp.zeros(())
    if rho is not None:
        innovations -= rho * jnp.pad(deviations[:-1], (1, 0))
    if rho is not None and recruitment.deviations and recruitment.deviations.random:
        first = (deviations[:1] - centre / (1 - rho)) * jnp.sqrt(1 - rho**2)
        innovations, of_the_start = jnp.concatenate([first, innovations[1:]]), -jnp.log1p(-(rho**2)) / 2
    value, scaled = _normal(innovations * penalty.counted, recruitment.sigma, penalty.counted.sum())
    return Term(penalty.weight * (value + of_the_start), jnp.sqrt(penalty.weight) * scaled)


def random_walk_penalty(walk: RandomWalk) -> Term:
    if walk.counted is None:
        return Term(jnp.sum((walk.steps / walk.sd) ** 2) / 2, walk.steps / walk.sd)
    return _normal(walk.steps, walk.sd, walk.counted.sum())


def apical_f_penalty(apical_f: Float[Array, " year"], weight: Scalar) -> Term:
    excess = jnp.maximum(apical_f - 3, 0.0)
    return Term(weight * jnp.sum(jnp.expm1(excess)), 2 * jnp.sqrt(weight) * jnp.exp(excess / 2))
