import jax
import jax.numpy as jnp
import pytest

from estimators.compiling.storing import worth_storing


def chain(x):
    return jnp.sin(jnp.cos(jnp.exp(x)))


def read_twice(y):
    return y + jnp.tanh(y)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: jnp.tanh(chain(x)), []),
        (lambda x: read_twice(jnp.exp(x)), []),
        (lambda x: read_twice(chain(x)), ["sin"]),
        (lambda x: jnp.broadcast_to(jnp.exp(x), (5, 3)), ["exp"]),
    ],
    ids=["read once", "cheap to repeat", "dear to repeat", "stretched"],
)
def test_only_what_would_be_worked_out_again_is_stored(function, expected):
    program = jax.make_jaxpr(function)(jnp.ones(3)).jaxpr
    chosen = worth_storing(program)
    assert [equation.primitive.name for equation in program.eqns if equation.outvars[0] in chosen] == expected
