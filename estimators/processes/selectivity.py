"""Selectivity forms. Each takes its curve's parameters and the ages, and is listed in `BY_AGE`."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Array, Float

from estimators.processes.growth import growth_curve, share_below
from estimators.tracing.traced import Traced

Ages = Float[np.ndarray, " age"]
ByAge = Float[Array, " age"]


def logistic(curve: Traced, ages: Ages) -> ByAge:
    return sigmoid(curve.slope * (ages - curve.a50))


def double_logistic(curve: Traced, ages: Ages) -> ByAge:
    return logistic(curve, ages) * sigmoid(-curve.slope2 * (ages - curve.a50 - curve.offset))


def _joined(curve: Traced, ages: Ages, fall: ByAge) -> ByAge:
    return jnp.where(ages < curve.full_age, logistic(curve, ages), jnp.where(ages > curve.full_age, fall, 1.0))


def logistic_exponential(curve: Traced, ages: Ages) -> ByAge:
    return _joined(curve, ages, jnp.exp(-(((ages - curve.full_age) / curve.sigma) ** 2)))


def joined_logistic(curve: Traced, ages: Ages) -> ByAge:
    return _joined(curve, ages, 1 - (1 - curve.floor) * sigmoid(curve.slope2 * (ages - curve.a50_fall)))


def double_normal(curve: Traced, ages: Ages) -> ByAge:
    begin = curve.peak
    end = begin + 1 + (0.99 * ages[-1] - begin - 1) * sigmoid(curve.top)
    left = jnp.exp(-((ages - begin) ** 2) / jnp.exp(curve.rise))
    right = jnp.exp(-((ages - end) ** 2) / jnp.exp(curve.fall))
    rise = 1 - sigmoid(-curve.first) * (1 - left) / (1 - left[0])
    fall = 1 - sigmoid(-curve.last) * (1 - right) / (1 - right[-1])
    past_begin, past_end = (sigmoid(20 * (ages - at) / (1 + jnp.abs(ages - at))) for at in (begin, end))
    return rise * (1 - past_begin) + past_begin * (1 - past_end + fall * past_end)


def at_age(curve: Traced, ages: Ages) -> ByAge:
    return jnp.ones(len(ages)) if curve["values"] is None else curve["values"]


BY_AGE: dict[str, Callable[[Traced, Ages], ByAge]] = {
    form.__name__: form
    for form in (logistic, double_logistic, logistic_exponential, joined_logistic, double_normal, at_age)
}
RESCALED = ("double_logistic", "logistic_exponential", "joined_logistic", "double_normal", "mixture")


def _greatest(values: Array, rounding: Array) -> Array:
    """The maximum along the first axis. Above zero, `rounding` takes the corner off a tie, by that share."""
    greatest = values.max(axis=0)
    width = jnp.where(rounding > 0, rounding, 1.0) * (greatest + 1e-30)
    return greatest + (rounding > 0) * width * jnp.log(jnp.exp((values - greatest) / width).sum(axis=0))


def by_age(curve: Traced, ages: Ages, model: Traced, parts: list[ByAge]) -> ByAge:
    """A curve at each age; `parts` are the curves that a mixture or a maximum is made of."""
    if curve.form == "mixture":
        values = curve.weights @ jnp.stack(parts)
    elif curve.form == "maximum":
        values = _greatest(jnp.stack(parts), model.layout.rounding)
    elif curve.form == "sublegal":
        undersized = share_below(growth_curve(model.stock, curve.growth), ages, curve.limit)
        values = jnp.where(ages > curve.full_age, undersized, 1.0)
    else:
        values = BY_AGE[curve.form](curve, ages)
    for age, logit in curve.get("logits", {}).items():
        values = jnp.where(ages == age, sigmoid(logit), values)
    rescaled = curve.form in RESCALED or curve.get("rescale")
    return values / _greatest(values, model.layout.rounding) if rescaled else values


def by_length(curve: Traced, lengths: Float[Array, " bin"]) -> Float[Array, " bin"]:
    return curve["values"] if curve.form == "at_length" else sigmoid(curve.slope * (lengths - curve.l50))
