"""lnΓ(a + d) − lnΓ(a) for a positive a, by Stirling's series after a shift.

With a in the millions, as a Dirichlet-multinomial's is when it is nearly a multinomial, the rounding of two separate
lnΓ would hide a solver's last gains. JAX's own lnΓ is also slower, since it allows for negative numbers.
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


def _rest_of_log_gamma(x: Array) -> Array:
    """Beyond (x − ½)·log(x + SHIFT) − x and a constant. Like the next function, it vanishes as x grows."""
    inverse = 1 / (x + SHIFT)
    series = _in_even_powers(inverse, [value / (order * (order - 1)) for order, value in BERNOULLI.items()])
    return inverse * series - jnp.log(math.prod((x + step) * inverse for step in range(SHIFT)))


def _rest_of_digamma(x: Array) -> Array:
    """Beyond log(x + SHIFT)."""
    inverse = 1 / (x + SHIFT)
    series = _in_even_powers(inverse, [value / order for order, value in BERNOULLI.items()])
    return -inverse / 2 - inverse**2 * series - sum(1 / (x + step) for step in range(SHIFT))


def _trigamma(x: Array) -> Array:
    inverse = 1 / (x + SHIFT)
    series = inverse + inverse**2 / 2 + inverse**3 * _in_even_powers(inverse, list(BERNOULLI.values()))
    return series + sum((1 / (x + step)) ** 2 for step in range(SHIFT))


@jax.custom_jvp
def _slope(a: Array, d: Array) -> Array:
    return jnp.log1p(d / (a + SHIFT)) + (_rest_of_digamma(a + d) - _rest_of_digamma(a))


@jax.custom_jvp
def log_rising(a: Array, d: Array) -> Array:
    """`d` is data: it has no derivative."""
    leading = (a - 0.5) * jnp.log1p(d / (a + SHIFT)) + d * jnp.log(a + d + SHIFT) - d
    return leading + (_rest_of_log_gamma(a + d) - _rest_of_log_gamma(a))


log_rising.defjvps(lambda tangent, _, a, d: tangent * _slope(a, d), None)
_slope.defjvps(lambda tangent, _, a, d: tangent * jnp.where(d > 0, _trigamma(a + d) - _trigamma(a), 0.0), None)
