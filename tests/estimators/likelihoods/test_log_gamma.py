import jax
import numpy as np
import pytest
from scipy import special

from estimators.compiling.cache import double_precision
from estimators.likelihoods.log_gamma import log_gamma

VALUES = np.concatenate([np.logspace(-70, 70, 141), np.linspace(0.01, 30, 300)])


@pytest.mark.parametrize("order", range(4))
def test_it_and_its_derivatives_are_scipys(order):
    function = log_gamma
    for _ in range(order):
        function = jax.grad(function)
    with double_precision():
        ours = np.asarray(jax.jit(jax.vmap(function))(VALUES))
    theirs = special.polygamma(order - 1, VALUES) if order else special.gammaln(VALUES)
    np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=2e-14 * (order < 2))
