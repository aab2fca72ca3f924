import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simtest.operating.simulator import Simulator
from tests.helpers import case, observed, simulate, values

FIXED_STOCK = "stock.recruitment.deviations = false\nfleets.fleet1.f_noise = false\n"


def assert_normal(draws, mean, sd):
    """Within four Monte Carlo standard errors."""
    assert np.mean(draws) == pytest.approx(mean, abs=4 * sd / np.sqrt(np.size(draws)))
    assert np.std(draws) == pytest.approx(sd, rel=4 / np.sqrt(2 * np.size(draws)))


def test_deviations_and_f_noise_have_the_stated_moments():
    truth = simulate(case("", "li2021-c3"), 400).truth
    assert_normal(values(truth, "rec_dev"), 0, 0.2)
    assert_normal(np.log(values(truth, "full_f").reshape(400, 30) / np.linspace(0.01, 0.39, 30)), 0, 0.2)
    shared = values(simulate(case(), 3).truth, "full_f").reshape(3, 30)
    assert (shared == shared[0]).all()


@pytest.mark.parametrize(("correction", "mean"), [("none", np.exp(0.18)), ("deviations", 1)])
def test_recruitment_is_median_or_mean_unbiased(correction, mean):
    truth = simulate(
        case(f'stock.recruitment = {{ form = "mean", sigma = 0.6, bias_correction = "{correction}" }}'), 500
    ).truth
    assert values(truth.filter(pl.col("year") > 1), "recruits").mean() / 1e6 == pytest.approx(mean, rel=0.02)


def test_autocorrelated_deviations_are_stationary():
    deviations = values(simulate(case("stock.recruitment.autocorrelation = 0.6"), 1000).truth, "rec_dev").reshape(
        1000, 29
    )
    assert_normal(deviations[:, 0], 0, 0.25)
    assert_normal(deviations[:, 1:] - 0.6 * deviations[:, :-1], 0, 0.2)


def test_observation_errors_have_the_true_cv_and_carry_the_reported_one():
    one_case = case(FIXED_STOCK + "surveys.survey1.index.cv = 0.5")
    data, expected = simulate(one_case, 300).data, simulate(one_case, noise=False).data
    for kind, fleet, cv in (("index", "survey1", 0.5), ("landings", "fleet1", 0.005)):
        assert_normal(
            np.log(observed(data, kind, fleet).reshape(300, 30) / observed(expected, kind, fleet)),
            0,
            np.sqrt(np.log(1 + cv**2)),
        )
    assert observed(expected, "index", "survey1").mean() == pytest.approx(1)
    assert data.filter(kind="index")["cv"].unique().to_list() == [0.2]


@pytest.mark.parametrize("effective", [200, 25, 800])
def test_compositions_vary_as_their_effective_size_says(effective):
    one_case = case(FIXED_STOCK + f"fleets.fleet1.age_comp.effective_n = {effective}")
    expected = observed(simulate(one_case, noise=False).data, "age_comp", "fleet1")
    drawn = observed(simulate(one_case, 300).data, "age_comp", "fleet1").reshape(300, -1)
    residuals = (drawn - expected) / np.sqrt(expected * (1 - expected) / effective)
    assert (residuals.mean(), residuals.var()) == pytest.approx((0, 1), abs=0.03)


def test_tag_recoveries_are_multinomial_about_their_expectation():
    one_case = case("stock.recruitment.deviations = false", "northern-sea-bass")
    expected = observed(simulate(one_case, noise=False).data, "tag_recoveries", "fall_2002")
    drawn = observed(simulate(one_case, 60).data, "tag_recoveries", "fall_2002").reshape(60, -1)
    assert_normal(((drawn - expected) / np.sqrt(expected * (1 - expected / 3200)))[:, :8], 0, 1)


@settings(max_examples=8)
@given(
    st.sampled_from(["li2021-c3", "black-sea-bass", "northern-sea-bass"]),
    st.lists(st.integers(1, 10_000), min_size=2, max_size=5, unique=True),
    st.integers(0, 2**40),
)
def test_a_replicate_is_the_same_in_any_batch(name, replicates, seed):
    truth = case("", name).truth
    together, alone = (Simulator(truth, "base").simulate(seed, chosen) for chosen in (replicates, replicates[-1:]))
    for ours, theirs in zip(together, alone, strict=True):
        assert ours.filter(replicate=replicates[-1]).equals(theirs)


def test_adding_a_survey_leaves_the_other_draws_alone():
    c0, c9 = (simulate(case("", name), 3).data for name in ("li2021-c0", "li2021-c9"))
    assert c9.filter(pl.col("fleet") != "survey2").equals(c0)
    assert not np.array_equal(observed(c9, "index", "survey1"), observed(c9, "index", "survey2"))


def test_cases_share_their_random_numbers_and_seeds_do_not():
    c0, c2, reseeded = (
        values(simulate(case("", name), seed=seed).truth, "rec_dev")
        for name, seed in (("li2021-c0", 1), ("li2021-c2", 1), ("li2021-c0", 2))
    )
    np.testing.assert_allclose(c2, 3 * c0)
    assert not np.allclose(c0, reseeded)


def test_given_deviations_stay_until_they_are_redrawn():
    given_values = "stock.recruitment.deviations.values = { 5 = 0.7 }\n"
    redrawn = case(given_values + "stock.recruitment.deviations.redraw = true")
    assert values(simulate(case(given_values), 2).truth, "rec_dev", year=5).tolist() == [0.7, 0.7]
    assert 0.7 not in values(simulate(redrawn, 2).truth, "rec_dev")
    assert values(simulate(redrawn, noise=False).truth, "rec_dev").sum() == 0.7
