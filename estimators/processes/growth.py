"""Length and weight at age."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Scalar

from estimators.compiling.life_history import Growth, LengthBins, LengthWeight, VonBertalanffy

Ages = Float[np.ndarray, " age"]


def mean_length(growth: Growth, ages: Ages) -> Float[Array, "*year age"]:
    curve = growth.mean
    if not isinstance(curve, VonBertalanffy):
        return curve
    return curve.linf * (1 - jnp.exp(-curve.k * (ages + curve.timing - curve.t0)))


def length_sd(growth: Growth, mean: Float[Array, " age"]) -> Float[Array, " age"]:
    if growth.sd is not None:
        return jnp.broadcast_to(growth.sd, mean.shape)
    assert growth.cv is not None, "a description that needs the spread of lengths is refused without it"
    return growth.cv * mean


def share_below(growth: Growth, ages: Ages, limit: Scalar) -> Float[Array, " age"]:
    mean = mean_length(growth, ages)
    return ndtr((limit - mean) / length_sd(growth, mean))


def midpoints(bins: LengthBins) -> Float[Array, " bin"]:
    return bins.first + bins.width * (np.arange(bins.count) + (0.5 if bins.by_lower_edge else 0.0))


def _shares(mean: Array, sd: Array, edges: Float[Array, " edge"]) -> Float[Array, "*year age bin"]:
    below = ndtr((edges - mean[..., None]) / sd[..., None])
    shares = jnp.concatenate([jnp.diff(below[..., :-1]), 1 - below[..., -1:]], axis=-1)
    return shares / (1 - below[..., :1])


_key = jax.custom_jvp(_shares)


@_key.defjvp
def _key_tangent(given: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """An age's shares depend on its own mean and SD alone, so two slopes serve every direction. Edges are fixed."""
    mean, sd, edges = given
    key, by_mean = jax.jvp(lambda mean: _shares(mean, sd, edges), (mean,), (jnp.ones_like(mean),))
    _, by_sd = jax.jvp(lambda sd: _shares(mean, sd, edges), (sd,), (jnp.ones_like(sd),))
    return key, by_mean * tangents[0][..., None] + by_sd * tangents[1][..., None]


def length_key(growth: Growth, ages: Ages, bins: LengthBins) -> Float[Array, "*year age bin"]:
    """Share of each age in each bin. The last bin is a plus group, and mass below zero is removed."""
    mean = mean_length(growth, ages)
    middle, half = midpoints(bins), bins.edge_width / 2
    return _key(mean, length_sd(growth, mean), jnp.concatenate([jnp.zeros(1), middle[:-1] + half, middle[-1:] - half]))


def weight_at(length: Array, relation: LengthWeight) -> Array:
    """Weight in kg."""
    return relation.a * length**relation.b
