"""One-step-ahead residuals: known chances, and their behaviour under true and wrong models."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.solving import one_step_ahead
from estimators.solving.fit import Estimator
from estimators.spec.observations import split_replicates
from measurements.pages import SELECTIVITY_FAULTS
from simtest.fitting.details import details_table
from simtest.metrics.residuals import residual_tests
from tests.helpers import case, simulate

COUNTS, SHARES = np.array([[3.0, 4, 1, 2]]), np.array([[0.2, 0.3, 0.4, 0.1]])


@pytest.mark.parametrize(
    ("form", "lower", "upper"),
    [
        ("multinomial", [0.677800, 0.756979, 0.008000], [0.879126, 0.925958, 0.104000]),
        ("dirichlet_multinomial", [0.667183, 0.703963, 0.028571], [0.815789, 0.856935, 0.142857]),
    ],
)
def test_the_bounds_of_a_worked_example(form, lower, upper):
    chances = getattr(one_step_ahead, form)(COUNTS, 10 * SHARES)
    for draw, bounds in ((0.0, lower), (1.0, upper)):
        assert stats.norm.cdf(one_step_ahead.residuals(chances, draw))[0] == pytest.approx(bounds, abs=1e-6)


@given(st.lists(st.tuples(st.integers(0, 60), st.floats(0.01, 30)), min_size=2, max_size=8))
def test_the_steps_multiply_to_the_samples_probability(bins):
    counts, weights = np.array(bins, dtype=float).T
    total = int(counts.sum())
    exact = {
        "multinomial": stats.multinomial(total, weights / weights.sum()),
        "dirichlet_multinomial": stats.dirichlet_multinomial(weights, total),
    }
    for form, distribution in exact.items():
        below, at, above, _ = getattr(one_step_ahead, form)(counts[None], weights[None])
        assert at.prod() == pytest.approx(distribution.pmf(counts.astype(int)) if total else 1, rel=1e-7, abs=1e-290)
        assert below + at + above == pytest.approx(1)


def test_far_tails_keep_their_precision_and_empty_bins_are_noise():
    chances = one_step_ahead.multinomial(np.array([[100.0, 0, 0]]), np.array([[0.1, 0.4, 0.5]]))
    found = one_step_ahead.residuals(chances, np.array([[0.5, 0.9]]))[0]
    assert found == pytest.approx([stats.norm.isf(0.5e-100), stats.norm.ppf(0.9)])


def test_rounding_keeps_the_samples_size():
    counts = one_step_ahead.whole_counts(np.full((1, 7), 1 / 7), np.array([10.0]))
    assert counts.sum() == 10 and set(counts[0]) == {1, 2}


def test_overdispersed_samples_are_standard_normal_only_under_their_own_likelihood():
    generator = np.random.default_rng(1)
    counts = generator.multinomial(80, generator.dirichlet(12 * SHARES[0], 3000)).astype(float)
    weights, uniform = np.tile(12 * SHARES, (3000, 1)), generator.random((3000, 3))
    right, wrong = (
        one_step_ahead.residuals(form(counts, weights), uniform)
        for form in (one_step_ahead.dirichlet_multinomial, one_step_ahead.multinomial)
    )
    assert stats.kstest(right.ravel(), "norm").pvalue > 0.05 and wrong.std() > 2
    assert np.abs(np.corrcoef(right.T) - np.eye(3)).max() < 0.05


def p_values(text, replicates=20):
    stock, found = case(text), []
    estimator = Estimator(stock.estimators["bam"])
    for replicate, sample in split_replicates(simulate(stock, replicates).data):
        details = details_table(estimator.fit_with_workings(sample)[1], 1, replicate)
        tests = residual_tests(details.filter(kind="age_comp_osa", fleet="fleet1"))
        assert tests.n == 30 * 11
        found.append((tests.normal, tests.independent))
    return np.array(found)


def test_they_pass_under_a_true_model_and_fail_under_a_wrong_selectivity():
    right, wrong = (p_values(SELECTIVITY_FAULTS[name]) < 0.05 for name in ("right", "a dome, fitted as logistic"))
    assert (right.sum(axis=0) <= 3).all()  # of 20, which a test of the right size passes 98 times in 100
    assert wrong[:, 1].all() and wrong[:, 0].sum() > 10


def test_the_test_of_independence_sees_each_kind_of_correlation():
    noise = np.random.default_rng(2).standard_normal((31, 13))
    year, bin_ = np.indices((30, 12)).reshape(2, -1)
    for name, shifted in (("bin", noise[1:, :-1]), ("year", noise[:-1, 1:]), ("diagonal", noise[:-1, :-1])):
        found = residual_tests(
            pl.DataFrame({"year": year, "bin": 2.5 * bin_, "residual": (noise[1:, 1:] + shifted).ravel()})
        )
        assert found.correlations == pytest.approx({"bin": 0, "year": 0, "diagonal": 0, name: 0.5}, abs=0.15)
        assert found.independent < 1e-6
