import math

import jax
import numpy as np
import pytest
from scipy import special

from estimators.compiling.cache import double_precision
from estimators.likelihoods.log_rising import log_rising
from tests.helpers import case, fit_all, simulate


def derivative(order, a, d):
    function = log_rising
    for _ in range(order):
        function = jax.grad(function)
    with double_precision():
        return np.asarray(jax.jit(jax.vmap(function))(a, np.full_like(a, d)))


@pytest.mark.parametrize("order", range(4))
def test_it_and_its_derivatives_are_scipys(order):
    a = np.concatenate([np.logspace(-70, 0, 71), np.linspace(0.01, 30, 300)])
    scipys = (lambda x: special.polygamma(order - 1, x)) if order else special.gammaln
    for d in (0.0, 0.3, 250.0):
        np.testing.assert_allclose(derivative(order, a, d), scipys(a + d) - scipys(a), rtol=1e-12, atol=1e-13)


def test_a_large_argument_loses_no_digits():
    a, steps = np.logspace(3, 30, 28), range(100)
    np.testing.assert_allclose(derivative(0, a, 100), [math.fsum(math.log(x + i) for i in steps) for x in a], 1e-14)
    np.testing.assert_allclose(derivative(1, a, 100), [math.fsum(1 / (x + i) for i in steps) for x in a], 1e-14)


def test_fits_converge_where_theta_grows_without_limit():
    text = """
    fleets.fleet1.age_comp = { likelihood = "dirichlet_multinomial", n = 100000 }
    estimators.bam.fleets.fleet1.age_comp.theta = { estimate = true, upper = 20 }
    """
    one = case(text)
    assert all(fit.converged for fit in fit_all(one.estimators["bam"], simulate(one, 40).data))
