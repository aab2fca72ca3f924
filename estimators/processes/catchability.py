"""Catchability: constant, trending, density-dependent or a random walk."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from estimators.tracing.traced import Traced


def catchability(
    index: Traced, series: Traced, depletion_from: Callable[[int | None], Float[Array, " year"]]
) -> Float[Array, " #observation"]:
    """q in each observed year. `depletion_from(age)` is biomass from that age up, over its unfished level."""
    years, q = np.array(series.years), index.q
    if index.trend is not None:
        growing = years if index.trend_until is None else np.minimum(years, index.trend_until)
        q = q * (1 + index.trend * np.maximum(growing - years[0], 0))
    if index.density_dependence is not None:
        q = q * depletion_from(index.density_age)[np.array(series.rows)] ** -index.density_dependence
    if index.random_walk is not None:
        taken = years[:, None] > np.arange(years[0], years[-1])
        q = q * jnp.exp(taken.astype(float) @ series.steps)
    return q
