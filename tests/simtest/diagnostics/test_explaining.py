import numpy as np
import polars as pl
import pytest

import simtest
from simtest.diagnostics.explaining.ranking import causes, finding, ranked
from simtest.operating.simulator import Simulator
from tests.helpers import SMALL, case, small

TWO_HARMLESS = "estimators.bam.fleets.seine.landings.weight = 1.1\nestimators.bam.benchmarks.years = 2\n"
PLANTED = {
    "estimators.bam.stock.natural_mortality = 0.2": "undoing the override of stock.natural_mortality",
    "fleets.seine.landings.reported_share = 0.6": "setting the true fleets.seine.landings.reported_share to 1",
    "estimators.bam.stock.recruitment.r0.prior.lognormal = { median = 1.2e7, sd = 0.02 }": "r0|removing the priors",
    'fleets.seine.age_comp = { n = 8, likelihood = "robust_multinomial" }': "robust|age compositions|all noise",
}


@pytest.mark.parametrize(
    ("planted", "cause"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (place > 1)) for place, each in enumerate(PLANTED.items())],
)
def test_a_planted_cause_is_named_first(planted, cause, here):
    table = simtest.explain(small(f"{TWO_HARMLESS}{planted}"), replicates=20, out="out", workers=0)["explain"]
    named = causes(table)["change"]
    assert len(named)
    assert named.str.contains(cause).all(), named
    assert abs(table["bias"][1]) < abs(table["bias"][0]) / 3
    assert f"The most is removed by {named[0]}" in (here / "out/explain.html").read_text(encoding="utf-8")


def test_its_bias_is_the_self_tests_and_a_sound_estimator_gets_no_cause(here):
    table = simtest.explain(small(), replicates=20, out="out", workers=0)["explain"]
    metrics = simtest.run(small(), replicates=20, workers=0).metrics
    scored = metrics.filter(quantity="ssb", year=2002, metric="median_relative_error")["value"].item()
    assert table["bias"][0] == pytest.approx(scored, abs=1e-9)
    assert "no cause is named" in finding(table, "SSB")


@pytest.mark.slow
def test_it_names_the_old_fish_that_cobia_drops(imported, here):
    table = simtest.explain(imported("cobia")[0], replicates=10, out="out")["explain"]
    assert causes(table)["change"][0] == "keeping the old fish that it drops (drop_older)"


def test_exact_data_of_one_kind_leave_the_stock_and_the_other_data_as_they_were():
    truth, keys = case("", SMALL).truth, ["replicate", "kind", "year", "bin"]
    usual, exact = (Simulator(truth, "base", exact=kinds).simulate(1, [1, 2]) for kinds in ((), ("landings",)))
    assert exact.truth.equals(usual.truth)
    assert exact.data.filter(pl.col("kind") != "landings").equals(usual.data.filter(pl.col("kind") != "landings"))
    landed = exact.data.filter(kind="landings").sort(keys)["value"]
    np.testing.assert_allclose(landed, exact.truth.filter(quantity="landings")["value"])


def test_errors_are_paired_and_an_overshoot_counts_against_a_change():
    noise = np.random.default_rng(1).normal(0, 0.1, 400)
    errors = {"none": noise - 0.4, "cure": noise, "overshoot": noise + 0.3, "fails": noise * np.nan}
    table = ranked(
        pl.concat(
            pl.DataFrame({"change": name, "group": name, "replicate": range(400), "error": each})
            for name, each in errors.items()
        )
    )
    assert table["change"].to_list() == ["none", "cure", "overshoot", "fails"]
    assert table["removed"][:3].to_list() == pytest.approx([0, 0.4, 0.1], abs=0.03)
    assert table["bias_mcse"][0] == pytest.approx(1.2533 * 0.1 / 20, rel=0.3)  # of the median of a normal sample
    assert table["removed_mcse"][0] == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantity": "sbb"}, "did you mean 'ssb'"),
        ({"replicates": 2}, "at least 5"),
        ({"quantity": "steepness"}, "does not estimate it"),
    ],
)
def test_bad_options_are_refused(options, cause, here):
    with pytest.raises(simtest.InputError, match=cause):
        simtest.explain(small(), out="out", **options)


def test_errors_that_cancel_are_named():
    table = pl.DataFrame(
        {"change": ["none", "undoing M"], "group": ["none", "override"], "bias": [0.0, -0.3], "removed": [0.0, -0.3]}
    ).with_columns(bias_mcse=0.02, removed_mcse=0.02, n=20)
    assert "cancelling, though, since a bias appears after undoing M (-30.0% ± 2.0)" in finding(table, "SSB")
    assert "Without noise it is -30.0%, so try more" in finding(table.with_columns(group=pl.lit("noise")), "SSB")


def test_the_change_that_lets_fits_converge_is_named(here):
    simtest.explain(small("estimators.bam.stock.recruitment.r0.upper = 2e6"), replicates=5, out="out", workers=0)
    assert "do converge after undoing the override of stock.recruitment.r0" in (here / "out/explain.json").read_text()
