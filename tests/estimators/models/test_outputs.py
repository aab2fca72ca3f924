"""The papers' outputs, against closed forms. `test_agreement.py` holds them to the operating model too."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import simtest
from estimators.solving.fit import Estimator
from estimators.solving.problem import Model
from estimators.spec.observations import observe, split_replicates
from estimators.spec.window import within_years
from simtest import InputError
from simtest.fitting.details import details_table
from simtest.operating.formulas.world import world_of
from simtest.scenario.load import load
from tests.estimators.models.test_agreement import assert_agreement
from tests.helpers import SMALL, case, fit_all, largest_error, observed, simulate, values, write

YEARLY = {"relative_biomass", "relative_ssb", "relative_f", "exploitable_biomass"}
# Every fish weighs 2 kg and is fully selected, so all is a geometric series.
FLAT = """
    years = "1-12"
    ages = "1-4"
    units.biomass = "kg"
    benchmarks.basis = "f40"
    [stock]
    natural_mortality = 0.3
    weight = [2, 2, 2, 2]
    maturity = [1, 1, 1, 1]
    proportion_female = 0.5
    recruitment = { form = "mean", r0 = 1000, deviations = false }
    [fleets.net]
    selectivity = { form = "at_age" }
    f = { 1 = 0.2, 6 = 0.2, 12 = 0.8 }
    landings = { unit = "kg", cv = 0.01 }
    index = { unit = "numbers", cv = 0.01 }
    [estimators.aspm]
    model = "aspm"
"""
F40 = -np.log(1 - (1 - np.exp(-0.3)) / 0.4) - 0.3


def test_yearly_ratios_of_a_stock_in_equilibrium():
    flat = case(FLAT, extends=None)
    data, truth = simulate(flat, noise=False)
    (fit,) = fit_all(flat.estimators["aspm"], data)
    share = (1 - np.exp(-0.3)) / (1 - np.exp(-0.5))
    expected = {
        "relative_biomass": share,
        "relative_ssb": share / 0.4,
        "relative_f": 0.2 / F40,
        "exploitable_biomass": 2000 / (1 - np.exp(-0.5)),
    }
    for quantity, value in expected.items():
        assert values(truth, quantity)[:6] == pytest.approx(value, rel=1e-9)
        assert values(fit.estimates, quantity)[:6] == pytest.approx(value, rel=1e-4)
    yearly = fit.estimates.filter(pl.col("quantity").is_in(YEARLY))
    assert len(yearly) == 48 and (yearly["lower"] < yearly["estimate"]).all()
    last = [
        fit.estimates.filter(quantity=name).select("estimate", "se").row(-1) for name in ("relative_ssb", "ssb_ratio")
    ]
    assert last[0] == pytest.approx(last[1])


def test_they_are_scored_in_every_year(c0_results):
    coverage = c0_results.metrics.filter(pl.col("quantity").is_in(YEARLY), metric="coverage")
    assert coverage.group_by("estimator", "quantity").len()["len"].to_list() == [30] * 8


def test_per_recruit_curves_and_ages_in_equilibrium(here):
    tables = simtest.diagnose("equilibrium", write("flat.toml", FLAT), f=0.45, out="out", workers=0)
    curves, sizes = tables["equilibrium"], tables["equilibrium_sizes"]
    f = curves["f"].to_numpy()
    alive = 1 / (1 - np.exp(-0.3 - f))
    assert curves["spr"].to_numpy() == pytest.approx(alive, rel=1e-9)
    assert curves["bpr"].to_numpy() == pytest.approx(2 * alive, rel=1e-9)
    assert curves["ypr"].to_numpy() == pytest.approx(2 * f / (0.3 + f), rel=1e-9)
    assert curves.filter(at="F40%")["f"].item() == pytest.approx(F40, rel=1e-6)
    survival = np.exp(-0.75)
    at_age = survival ** np.arange(4) / [1, 1, 1, 1 - survival]
    assert sizes.filter(at="F = 0.45")["per_recruit"].to_numpy() == pytest.approx(at_age, rel=1e-9)
    assert sizes["natural_mortality"].to_numpy() == pytest.approx(0.3)


@pytest.mark.slow
def test_equilibrium_lengths_are_those_of_a_stock_that_has_always_been_fished_so(here):
    steady = """
        extends = "northern-sea-bass"
        tagging = false
        stock.recruitment.deviations = false
        stock.initial.f = 0.35
        estimators = { scale = false, tagging = false }
        [fleets.fishery]
        catch = false
        f = 0.35
        blocks = false
        [surveys.spring_adults]
        length_comp = { n = 125, min_length = 1 }
    """
    path = write("steady.toml", steady)
    data, truth = simulate(load(path).cases[0], noise=False)
    data.write_parquet("exact.parquet")
    tables = simtest.diagnose("equilibrium", path, data="exact.parquet", f=0.35, out="out", workers=0)
    sampled = observed(data.filter(year=2007), "length_comp", "spring_adults")
    assert tables["equilibrium_sizes"].filter(at="F = 0.35")["share"].to_numpy() == pytest.approx(sampled, rel=1e-6)
    at = tables["equilibrium"].filter(at="F = 0.35")
    true = [values(truth, name)[-1] for name in ("landings", "ssb", "biomass")]
    assert at.select("yield", "ssb", "biomass").row(0) == pytest.approx(true, rel=1e-4)


def test_exploitable_biomass_is_what_a_survey_of_that_length_would_weigh():
    text = 'surveys.spring_adults.index = { unit = "weight", q = 1 }'
    data, truth = simulate(case(text, "northern-sea-bass-large"), noise=False)
    assert values(truth, "exploitable_biomass") == pytest.approx(observed(data, "index", "spring_adults"), rel=1e-12)


def test_a_model_by_age_counts_exploitable_fish_by_length_too():
    text = "benchmarks.exploitable_length = 800\nestimators.bam.stock.recruitment.deviations.sum_to_zero = false"
    one = case(text, "cobia")
    assert assert_agreement(one, "bam") >= YEARLY
    truth = simulate(one, noise=False).truth
    world, edges = world_of(one.truth), np.array([0, *np.arange(215, 1490, 30), np.inf])
    means = 1324.4 * (1 - np.exp(-0.27 * (np.arange(1, 13) + 0.5 + 0.47)))
    kg = np.diff(norm.cdf(edges, means[:, None], 0.1 * means[:, None])) * np.arange(200, 1491, 30) ** 3.25
    assert world.exploitable[0].ravel() == pytest.approx(kg[:, 20:].sum(axis=1) / kg.sum(axis=1), rel=1e-9)
    assert (values(truth, "exploitable_biomass") < values(truth, "biomass")).all()
    with pytest.raises(InputError, match="exploitable_length: needs length_bins"):
        case("benchmarks.exploitable_length = 300\nstock.growth.cv = 0.1")


def test_the_unfished_stock_has_the_proxies_recruits():
    truth = simulate(case("", "northern-sea-bass-large")).truth
    average = values(truth, "recruits").mean()
    assert values(truth, "ssb0") == pytest.approx(average * values(truth, "spr_f0"))
    assert values(truth, "b0") == pytest.approx(average * values(truth, "bpr_f0"))
    assert values(truth, "ssb_f40") == pytest.approx(0.4 * values(truth, "ssb0"))


def test_the_bundled_logistic_m_is_recovered():
    (one,) = load("northern-sea-bass-mortality").cases
    assert {"spr_f0", "bpr_f0", "ssb0", *YEARLY} <= assert_agreement(one, "logistic 0.6")
    constant = [spec.stock.natural_mortality.value for name, spec in one.estimators.items() if "constant" in name]
    assert constant == [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]


def test_tags_give_each_seasons_f_without_being_told_the_effort():
    text = """
        tagging.effort = [0.2, 0.5, 0.3]
        estimators.tagging.tagging = { f_by_season = true, effort = false }
    """
    one = case(text, "northern-sea-bass-large")
    data, truth = simulate(one, noise=False)
    (fit,) = fit_all(one.estimators["tagging"], data)
    assert fit.status == "converged"
    assert largest_error(fit.estimates, truth)[0] < 1e-3
    assert fit.estimates.filter(quantity="f")["year"].to_list() == [2003, 2004, 2005, 2006, 2007]
    shares = [values(fit.estimates, f"f_season_{season}") / values(fit.estimates, "f") for season in (1, 2, 3)]
    assert np.transpose(shares) == pytest.approx(np.tile([0.2, 0.5, 0.3], (5, 1)), rel=1e-3)


MIXED = """
    [fleets.other]
    selectivity = { form = "logistic", a50 = 4, slope = 3 }
    f = { 2000 = 0.02, 2015 = 0.2 }
    landings = { unit = "t", cv = 0.1 }
    [fleets.released]
    selectivity = { form = "mixture", of = ["seine", "other"], weights = [1, 1] }
    f = 0.01
    discards = { unit = "t", cv = 0.1 }
    [estimators.mixed]
    model = "aspm"
    fleets.released.selectivity.from_removals = { fleets = ["seine", "other"], years = "%s" }
"""


def test_a_mixture_is_weighted_by_each_replicates_removals():
    years = case("", SMALL).truth.years[-2:]
    one = case(MIXED % f"{years[0]}-{years[1]}", SMALL)
    spec, data = one.estimators["mixed"], simulate(one, 2).data
    estimator = Estimator(spec)
    for replicate, sample in split_replicates(data):
        details = details_table(estimator.solve(observe(spec, sample)), 1, replicate).filter(kind="selectivity_at_age")
        last = data.filter(pl.col("year").is_in(years), replicate=replicate)
        mixed = sum(
            np.sqrt(observed(last, "landings", fleet).prod()) * details.filter(fleet=fleet)["value"].to_numpy()
            for fleet in ("seine", "other")
        )
        assert details.filter(fleet="released")["value"].to_numpy() == pytest.approx(mixed / mixed.max(), rel=1e-12)


def test_a_mixture_with_no_removals_in_its_years_says_so():
    first = case("", SMALL).truth.years[0]
    one = case(MIXED % first, SMALL)
    data = simulate(one).data
    closed = (pl.col("year") == first) & (pl.col("kind") == "landings")
    data = data.with_columns(value=pl.when(closed).then(0.0).otherwise("value"))
    spec = one.estimators["mixed"]
    notes = Model(spec, observe(spec, next(split_replicates(data))[1])).layout.notes
    assert any("its weights are equal" in note for note in notes)


def test_a_mixture_cannot_lose_the_years_of_its_weights_while_it_is_in_use():
    spec = case(MIXED % "2001-2002", SMALL).estimators["mixed"]
    with pytest.raises(ValueError, match="from_removals: its weights come from 2001-2002, outside 1991-2000"):
        within_years(spec, spec.years[:-2])
    with pytest.raises(InputError, match="its weights come from 1991-1992"):
        case(MIXED % "1991-1992" + 'years = "1995-2002"', SMALL)
    closure = 'from_removals = { fleets = ["commercial_discards", "lines", "pots"], years = "2009-2010" }'
    spec = case(f"estimators.bam.fleets.commercial_discards.blocks.2009.{closure}", "black-sea-bass").estimators["bam"]
    assert within_years(spec, spec.years[:-2]).years[-1] == 2008


@pytest.mark.slow
def test_one_command_draws_the_aspm_papers_figures(here):
    steepness = [0.25, 0.55, 0.95]
    tables = simtest.diagnose("profile", "gray-triggerfish", values=steepness, basis="msy", out="out", workers=0)
    assert {path.stem for path in here.glob("out/*.png")} == {
        "profile",
        "profile-estimates",
        "profile-indices",
        "profile-series",
    }
    assert "not identified: the data do not fix the stock&#39;s size at any value" in (
        here / "out/profile.html"
    ).read_text("utf-8")
    for value in steepness:
        own = tables["profile_estimates"].filter(value=value).drop("value")
        assert values(own, "relative_biomass") == pytest.approx(values(own, "biomass") / values(own, "b0"))
        assert values(own, "relative_f") == pytest.approx(values(own, "f") / values(own, "f_msy"), nan_ok=True)
        index = tables["profile_indices"].filter(value=value)
        misfit = (
            np.log((index["predicted"] + 1e-5) / (index["observed"] + 1e-5)) ** 2 / np.log1p(index["cv"] ** 2)
        ).sum() / 2
        assert tables["profile"].filter(value=value, component="MCVT.index")["objective"].item() == pytest.approx(
            misfit
        )
