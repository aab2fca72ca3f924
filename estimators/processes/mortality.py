"""Natural mortality."""

from typing import Any

import jax.numpy as jnp
from jax.nn import sigmoid
from jaxtyping import Array, Float, Scalar

from estimators.tracing.traced import Traced


def hoenig(maximum_age: Scalar) -> Scalar:
    return jnp.exp(1.44 - 0.982 * jnp.log(maximum_age))


def lorenzen(weight: Float[Array, " age"], matched_weight: Array, form: Traced) -> Float[Array, " age"]:
    """M at `weight`, scaled so that fish of `matched_weight` survive as under the constant M."""
    return form.constant * weight**form.exponent / jnp.mean(matched_weight**form.exponent)


def logistic_in_length(length: Float[Array, " bin"], form: Traced) -> Float[Array, " bin"]:
    return form.small + (form.large - form.small) * sigmoid(form.slope * (length - form.l50))


def form_of(mortality: Any) -> str:
    return mortality.form if isinstance(mortality, Traced) else "given"


def single_rate(mortality: Any) -> Array:
    """M where it is given outright, or the one rate that a form stands for."""
    match form_of(mortality):
        case "lorenzen":
            return mortality.constant
        case "hoenig":
            return hoenig(mortality.maximum_age)
    return mortality
