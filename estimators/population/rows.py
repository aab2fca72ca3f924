"""Choosing rows of an array, in ways that are quick to differentiate."""

from collections.abc import Callable, Sequence
from itertools import compress, groupby

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from estimators.compiling.model import Horizon

FEW_RUNS = 16  # of rows and of gaps, up to which they are cut apart; more would take long to compile


def spread(values: Float[Array, "kind ..."], kinds: Sequence[int]) -> Float[Array, "#row ..."]:
    """`values[kinds]`; a single row if there is one kind.

    It avoids a gather, which differentiates to a scatter: a slow loop on a CPU.
    """
    if len(values) == 1:
        return values
    if len(set(kinds)) == 1:
        return values[kinds[0] : kinds[0] + 1]
    if list(kinds) == list(range(kinds[0], kinds[-1] + 1)):
        return values[kinds[0] : kinds[-1] + 1]
    runs = [(is_chosen, len(list(rows))) for is_chosen, rows in groupby(range(len(values)), set(kinds).__contains__)]
    if list(kinds) == sorted(set(kinds)) and len(runs) <= FEW_RUNS:
        chosen, sizes = zip(*runs, strict=True)
        return jnp.concatenate(list(compress(lax.split(values, sizes), chosen)))
    return jnp.tensordot(np.eye(len(values))[list(kinds)], values, 1)


def by_block(curves: Sequence[int], values_of: Callable[[int], Array]) -> Float[Array, "#row ..."]:
    """The values of each of the `curves`; a single row if they are all one."""
    distinct = list(dict.fromkeys(curves))
    return spread(stacked([values_of(curve) for curve in distinct]), [distinct.index(curve) for curve in curves])


def as_shares(numbers: Float[Array, "year bin"]) -> Float[Array, "year bin"]:
    return numbers * (1 / numbers.sum(axis=1, keepdims=True))


def stacked(values: list[Array]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*values))


def in_last_year(values: Float[Array, "#year ..."], horizon: Horizon) -> Array:
    if len(values) == 1:
        return values[0]
    is_last = horizon.last.reshape(-1, *[1] * (values.ndim - 1)) > 0
    return jnp.where(is_last, values, 0.0).sum(axis=0)
