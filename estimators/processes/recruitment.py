"""Spawner-recruit curves, their equilibria, and deviations from them."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.stock import Deviations, Recruitment


def beverton_holt(uncrowded: Array, crowding: Array) -> Array:
    """Recruits, from the number that there would be without density dependence."""
    return uncrowded / (1 + crowding * uncrowded)


def ricker(uncrowded: Array, crowding: Array) -> Array:
    return uncrowded * jnp.exp(-crowding * uncrowded)


CURVES = {"beverton_holt": beverton_holt, "ricker": ricker}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SpawnerRecruit:
    """A curve with its parameters; `correction` raises it to mean recruitment."""

    form: str = field(metadata={"static": True})
    r0: Scalar
    steepness: Scalar
    phi0: Scalar
    correction: Scalar

    @property
    def slope(self) -> Scalar:
        """Recruits per spawner at the origin; `phi0` is unfished spawners per recruit."""
        if self.form == "ricker":
            return jnp.exp(self.steepness) / self.phi0
        return 4 * self.steepness / (jnp.maximum(1 - self.steepness, 1e-12) * self.phi0)

    @property
    def crowding(self) -> Scalar:
        if self.form == "ricker":
            return self.steepness * jnp.exp(-self.steepness) / self.r0
        return (5 * self.steepness - 1) / (4 * self.steepness * self.r0)

    def recruits(self, spawners: Array) -> Array:
        """Median recruits."""
        if self.form == "mean":
            return jnp.broadcast_to(self.r0, jnp.shape(spawners))
        return CURVES[self.form](self.slope * spawners, self.crowding)

    def equilibrium(self, phi: Array) -> Array:
        """Recruits that replace themselves at `phi` spawners per recruit; negative after a collapse."""
        r0, steepness, correction, ratio = self.r0, self.steepness, self.correction, phi / self.phi0
        if self.form == "mean":
            return jnp.broadcast_to(r0 * correction, jnp.shape(phi))
        if self.form == "ricker":
            return r0 * (1 + jnp.log(correction * ratio) / steepness) / ratio
        return r0 * (4 * steepness * correction * ratio - (1 - steepness)) / ((5 * steepness - 1) * ratio)


def half_variance(recruitment: Recruitment) -> Scalar:
    """Half the long-run variance of the deviations."""
    variance = recruitment.sigma**2
    if recruitment.autocorrelation is not None and recruitment.correct_for_autocorrelation:
        variance /= 1 - recruitment.autocorrelation**2
    return variance / 2


def bias_correction(recruitment: Recruitment) -> Scalar:
    """What raises the curve to mean recruitment."""
    return jnp.exp(half_variance(recruitment)) if recruitment.bias_correction == "equilibrium" else jnp.ones(())


def deviations(given: Deviations) -> Float[Array, " window"]:
    if not given.summed:
        return given.free
    *others, last = given.summed
    balance = -jnp.sum(given.free * np.isin(np.arange(len(given.free)), others), keepdims=True)
    return jnp.concatenate([given.free[:last], balance, given.free[last:]])


def yearly_multiplier(recruitment: Recruitment, years: tuple[int, ...]) -> Float[Array, " year"]:
    """What the curve's recruits are multiplied by. A year with no deviation gets mean recruitment."""
    mean, given = jnp.full(len(years), bias_correction(recruitment)), recruitment.deviations
    if given is None:
        return mean
    shift = half_variance(recruitment) if recruitment.bias_correction == "deviations" else 0.0
    first, last = years.index(given.years[0]), years.index(given.years[-1])
    is_own = given.penalties[0].counted > 0  # a guest's window may end before its last year
    within = jnp.where(is_own, jnp.exp(deviations(given) - shift), mean[0])
    return jnp.concatenate([mean[:first], within, mean[last + 1 :]])
