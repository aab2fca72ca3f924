"""Spawner-recruit curves, their equilibria, and deviations from them."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.tracing.traced import Traced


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


def half_variance(recruitment: Traced) -> Scalar:
    """Half the long-run variance of the deviations."""
    counts = recruitment.autocorrelation is not None and recruitment.correct_for_autocorrelation
    rho = recruitment.autocorrelation if counts else 0.0
    return recruitment.sigma**2 / (1 - rho**2) / 2


def bias_correction(recruitment: Traced) -> Scalar:
    """What raises the curve to mean recruitment."""
    return jnp.exp(half_variance(recruitment)) if recruitment.bias_correction == "equilibrium" else jnp.ones(())


def deviations(layout: Traced) -> Float[Array, " window"]:
    """The deviations of their window. Where they sum to zero, the last that is summed is not free."""
    free, summed = layout.recruitment_deviations, layout.summed_deviations
    if not summed:
        return free
    balance = -jnp.sum(free * np.isin(np.arange(len(free)), summed[:-1]), keepdims=True)
    return jnp.concatenate([free[: summed[-1]], balance, free[summed[-1] :]])


def yearly_multiplier(model: Traced) -> Float[Array, " year"]:
    """What the curve's recruits are multiplied by. A year with no deviation gets mean recruitment."""
    recruitment, window = model.stock.recruitment, model.layout.deviation_years
    mean = jnp.full(len(model.years), bias_correction(recruitment))
    if not window:
        return mean
    shift = half_variance(recruitment) if recruitment.bias_correction == "deviations" else 0.0
    first, last = model.years.index(window[0]), model.years.index(window[-1])
    return jnp.concatenate([mean[:first], jnp.exp(deviations(model.layout) - shift), mean[last + 1 :]])
