import jax
import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from estimators.compiling.cache import double_precision
from estimators.compiling.directions import as_matrix
from estimators.population.rows import spread

YEARS = 20
ROWS = st.lists(st.integers(0, YEARS - 1), min_size=2, max_size=12)


@settings(max_examples=8)
@given(ROWS | ROWS.map(set).map(sorted))
@example([0, 1, 7, 8, 19])
@example([3, 5, 6])
@example(list(range(0, YEARS, 2)))
def test_chosen_rows_and_their_derivatives_are_those_of_indexing(rows):
    def derivatives(choose):
        def chosen(x):
            return jax.numpy.broadcast_to(choose(x.reshape(YEARS, 2) ** 3), (len(rows), 2)).ravel()

        x, weights = np.linspace(1, 2, 2 * YEARS), np.arange(1.0, 2 * len(rows) + 1)
        gradient = jax.grad(lambda x: weights @ chosen(x))
        return jax.jit(lambda x: [as_matrix(jax.linearize(each, x)[1], len(x)) for each in (chosen, gradient)])(x)

    with double_precision():
        ours, theirs = derivatives(lambda table: spread(table, rows)), derivatives(lambda table: table[np.array(rows)])
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-13)
