"""lnΓ of positive numbers, and its derivatives, by Stirling's series after a shift.

JAX's own also work out the reflection for negative numbers, which slows a real stock's gradient by a third.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

SHIFT = 10  # from which the series is exact in double precision
BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}


def _in_even_powers(inverse: Array, coefficients: list[float]) -> Array:
    total = jnp.zeros_like(inverse)
    for coefficient in reversed(coefficients):
        total = total * inverse**2 + coefficient
    return total


def _trigamma(x: Array) -> Array:
    inverse = 1 / (x + SHIFT)
    series = inverse + inverse**2 / 2 + inverse**3 * _in_even_powers(inverse, list(BERNOULLI.values()))
    return series + sum((1 / (x + step)) ** 2 for step in range(SHIFT))


@jax.custom_jvp
def _digamma(x: Array) -> Array:
    inverse = 1 / (x + SHIFT)
    series = inverse**2 * _in_even_powers(inverse, [value / order for order, value in BERNOULLI.items()])
    return jnp.log(x + SHIFT) - inverse / 2 - series - sum(1 / (x + step) for step in range(SHIFT))


@jax.custom_jvp
def log_gamma(x: Array) -> Array:
    shifted = x + SHIFT
    coefficients = [value / (order * (order - 1)) for order, value in BERNOULLI.items()]
    series = _in_even_powers(1 / shifted, coefficients) / shifted
    # Each factor is divided by the shifted value, so that their product cannot overflow.
    rising = math.prod((x + step) * (1 / shifted) for step in range(SHIFT))
    return (x - 0.5) * jnp.log(shifted) - shifted + math.log(2 * math.pi) / 2 + series - jnp.log(rising)


log_gamma.defjvps(lambda tangent, _, x: tangent * _digamma(x))
_digamma.defjvps(lambda tangent, _, x: tangent * _trigamma(x))
