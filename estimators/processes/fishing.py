"""Each fleet's fully selected F, by year and before the first year."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from estimators.compiling.gear import LEAST_F, Fishing, Fleet
from estimators.compiling.stock import Initial


def full_f(fishing: Fishing) -> Float[Array, "fleet year"]:
    """F that is free, filled with a geometric mean of free ones, or zero."""
    log_f, source = fishing.log_f, np.array(fishing.source)
    fills = [(log_f * averaged).sum(keepdims=True) / averaged.sum() for averaged in fishing.fills]
    values = jnp.concatenate([jnp.exp(jnp.concatenate([log_f, *fills])), jnp.zeros(1)])
    # Slices, because a gather differentiates to a scatter, which is a slow loop on a CPU.
    cells = source.ravel()
    continues = np.where(cells[1:] < len(log_f), np.diff(cells) == 1, np.diff(cells) == 0)
    runs = np.split(cells, np.flatnonzero(~continues) + 1)
    pieces = [jnp.broadcast_to(values[run[0] : run[-1] + 1], run.shape) for run in runs]
    return jnp.concatenate(pieces).reshape(source.shape)


def mean_f(fishing: Fishing, fleet: Fleet) -> Scalar:
    """The geometric mean of its free F."""
    own = slice(fleet.own_f.start, fleet.own_f.stop)
    return jnp.exp(jnp.sum(fishing.log_f[own] * fishing.counted[own]) / jnp.maximum(fishing.counted[own].sum(), 1))


def typical_f(f: Float[Array, "*fleet year"], counted: Float[Array, " year"]) -> Float[Array, "*fleet"]:
    """Of the `counted` years: the geometric mean over those with fishing, times their share."""
    fished = (f > LEAST_F) & (counted > 0)
    count = fished.sum(axis=-1)
    total = jnp.log(jnp.where(fished, f, 1.0)).sum(axis=-1)
    return jnp.exp(total / jnp.maximum(count, 1)) * count / counted.sum()


def initial_f(
    initial: Initial, f: Float[Array, "fleet year"], selectivity: Float[Array, "fleet size"]
) -> Float[Array, " size"]:
    """F at age or length in the equilibrium that the first year starts from."""
    first_years = f[:, slice(*initial.rows)]
    count = first_years.shape[1]
    early = first_years[:, 0] if count == 1 else typical_f(first_years, jnp.ones(count))
    early = early * initial.fleet_weights
    if initial.f is None:
        return initial.ratio * (early[:, None] * selectivity).sum(axis=0)
    shares = early / jnp.maximum(early.sum(), 1e-100) if initial.shares is None else initial.shares
    mix = (shares[:, None] * selectivity).sum(axis=0)
    return initial.f * (mix / mix.max() if initial.rescale else mix)
