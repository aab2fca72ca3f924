"""The awkward replicates are not left out of a figure in silence."""

import numpy as np
import polars as pl
import pytest

import simtest
from tests.helpers import SMALL, case, fit_all, simulate, small, values

pytestmark = pytest.mark.usefixtures("here")


def scored(true, **columns):
    count = len(columns["estimate"])
    estimates = pl.DataFrame({"replicate": range(count), "quantity": "f_msy", **columns}, strict=False)
    metrics = simtest.score(estimates, pl.DataFrame({"quantity": ["f_msy"], "value": [true]}))
    return {row["metric"]: row for row in metrics.rows(named=True)}


def capped(known, beyond):
    return {"estimate": [*known, *[None] * beyond], "lower": [None] * len(known) + [3.0] * beyond}


def test_an_estimate_beyond_the_cap_has_a_rank():
    found = scored(2.0, **capped([1.0, 1.5, 2.2, 2.8], 3))
    assert found["median_relative_error"]["value"] == pytest.approx(2.8 / 2 - 1)
    assert (found["median_relative_error"]["n"], found["relative_bias"]["left_out"]) == (7, 3)


def test_with_most_beyond_the_cap_the_median_is_only_a_bound():
    found = scored(2.0, **capped([1.0, 1.5], 5))
    assert "median_relative_error" not in found
    assert found["median_relative_error_at_least"]["value"] == pytest.approx(0.5)


def test_a_fit_gives_the_cap_that_its_f_msy_lies_beyond():
    one = case("benchmarks.max_f = 0.2", SMALL)
    (fit,) = fit_all(one.estimators["bam"], simulate(one).data)
    assert fit.estimates.filter(quantity="f_msy").select("estimate", "lower").row(0) == (None, 0.2)
    assert "F_MSY is undefined" in fit.message


def test_a_fit_with_no_interval_has_not_covered():
    found = scored(1.0, estimate=[1.0] * 10, se=[0.1] * 3 + [None] * 7)
    assert (found["coverage"]["value"], found["coverage"]["n"]) == (0.3, 10)
    assert found["no_interval_rate"]["value"] == pytest.approx(0.7)


def test_no_rate_has_an_error_of_zero():
    found = scored(1.0, estimate=[1.0] * 10, se=[0.1] * 10)
    for rate in ("coverage", "convergence_rate"):
        assert 1 - 1.96 * found[rate]["mcse"] == pytest.approx(0.7225, abs=1e-4)  # Wilson's limit for 10 of 10


def test_a_perfect_rate_does_not_end_the_search_for_precision():
    target = "replicates = 4\nprecision = { metric = 'convergence_rate', mcse = 0.03, max_replicates = 200 }"
    results = simtest.run(small(target), out="out", workers=0)
    rate = results.metrics.filter(metric="convergence_rate").row(0, named=True)
    assert rate["n"] > 60 and 0 < rate["mcse"] <= 0.03


def test_intervals_stay_within_what_is_possible():
    one = case("estimators.bam.stock.recruitment.steepness = { estimate = true }", SMALL)
    found = pl.concat(fit.estimates for fit in fit_all(one.estimators["bam"], simulate(one, 20).data))
    steepness = found.filter(quantity="steepness").drop_nulls("se")
    assert steepness["upper"].max() == 1 and steepness["lower"].min() >= 0.2


def test_tags_are_scored_against_the_m_of_tagged_fish():
    text = """
    stock.natural_mortality = [0.9, 0.6, 0.4, 0.3, 0.25, 0.2]
    estimators = { bam = false, tags = { model = "tagging" } }
    [tagging]
    last_year = 2002
    non_mixing = false
    releases = { a = { year = 1996, tags = 1000000 }, b = { year = 1998, tags = 1000000 } }
    """
    metrics = simtest.run(small(text), replicates=3, out="out", workers=0).metrics
    assert abs(values(metrics, "natural_mortality", metric="relative_bias")[0]) < 0.02


def test_a_much_larger_stock_that_fits_as_well_is_not_convergence():
    text = """
    seed = 12
    stock.recruitment.sigma = 0.01
    fleets.fleet1.f = 0.002
    surveys.survey1.index = { cv = 0.01, reported_cv = 2 }
    """
    one = case(text)
    fits = fit_all(one.estimators["aspm"], simulate(one, 8, seed=12).data)
    assert not any(fit.converged for fit in fits)
    assert fits[0].status == "not_identified"
    # Where on the plateau a fit stops, and so which reason it gets, rests on the processor's last digits.
    assert any("times as large fits about as well" in fit.message for fit in fits), [fit.message for fit in fits]


def ensemble(text, draws):
    found = simtest.diagnose("ensemble", small(text), draws=draws, out="out", workers=0)
    return found["ensemble_summary"].with_columns(ratio=pl.col("sd") / pl.col("se"))


@pytest.mark.parametrize(
    "text",
    [
        "stock.recruitment.sigma = 0.6\nestimators.bam.stock.recruitment.deviations.sum_to_zero = false",
        "surveys.acoustic.index.reported_cv = 0.03\nfleets.seine.age_comp.effective_n = 15\nestimators.bam.reweight = {}",
    ],
)
def test_the_ensembles_spread_is_the_standard_error(text):
    ratios = ensemble(text, 150).filter(pl.col("quantity").is_in(["ssb", "msy", "r0"]))["ratio"]
    assert len(ratios) == 3 and np.abs(np.log(ratios.to_numpy())).max() < np.log(1.3)


def test_an_ensemble_says_first_that_its_base_fit_is_not_identified(caplog):
    flat = "fleets.seine.f = 0.001\nsurveys.acoustic.index.reported_cv = 2\nestimators.bam.model = 'aspm'"
    ensemble(flat, 3)
    assert caplog.messages[0].startswith("Note: the base fit: is not identified")
