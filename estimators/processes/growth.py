"""Length and weight at age."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from estimators.tracing.traced import Traced


def growth_curve(stock: Traced, name: str | None) -> Traced:
    return stock.growth_curves[name] if name else stock.growth


def mean_length(growth: Traced, ages: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
    if growth.lengths is not None:
        return growth.lengths
    return growth.linf * (1 - jnp.exp(-growth.k * (ages + growth.timing - growth.t0)))


def length_sd(growth: Traced, mean: Float[Array, " age"]) -> Float[Array, " age"]:
    return growth.cv * mean if growth.sd is None else jnp.broadcast_to(growth.sd, mean.shape)


def share_below(growth: Traced, ages: Float[ArrayLike, " age"], limit: Array) -> Float[Array, " age"]:
    mean = mean_length(growth, ages)
    return ndtr((limit - mean) / length_sd(growth, mean))


def midpoints(bins: Traced, count: int) -> Float[Array, " bin"]:
    return bins.first + bins.width * (np.arange(count) + (0.5 if bins.label == "lower" else 0.0))


def length_key(
    mean: Float[Array, " age"], sd: Float[Array, " age"], bins: Traced, count: int
) -> Float[Array, "age bin"]:
    """Share of each age in each bin. The last bin is a plus group, and mass below zero is removed."""
    middle = midpoints(bins, count)
    half = (bins.width if bins.edge_width is None else bins.edge_width) / 2
    edges = jnp.concatenate([jnp.zeros(1), middle[:-1] + half, middle[-1:] - half])
    below = ndtr((edges - mean[:, None]) / sd[:, None])
    shares = jnp.concatenate([jnp.diff(below[:, :-1]), 1 - below[:, -1:]], axis=1)
    return shares / (1 - below[:, :1])


def key_of_curve(growth: Traced, ages: Float[ArrayLike, " age"], bins: Traced, count: int) -> Array:
    mean = mean_length(growth, ages)
    return length_key(mean, length_sd(growth, mean), bins, count)


def weight_at(length: Array, relation: Traced) -> Array:
    """Weight in kg."""
    return relation.a * length**relation.b
