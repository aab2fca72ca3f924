"""A closed fishery is ordinary. Its twin, with an F too small to matter, shows what is right."""

import numpy as np
import polars as pl
import pytest

import simtest
from simtest.scenario.load import load
from tests.helpers import SMALL, case, fit_all, largest_error, notes_of, relative, simulate, small, values

pytestmark = pytest.mark.usefixtures("here")
EXACT = "stock.recruitment = { sigma = 0, deviations = false }\n"
ONE_FLEET = ("depletion", "ssb0", "b0", "msy", "f_msy", "ssb_ratio", "f40")


def closed(*years, f=0):
    return f"fleets.seine.f = {[f if year in years else 0.2 + (year - 1991) / 40 for year in range(1991, 2003)]}\n"


def diagnosed(kind, text, **options):
    return simtest.diagnose(kind, small(text), out=kind, overwrite=True, workers=0, **options)


def test_benchmarks_survive_a_closure_at_the_end():
    shut = case(EXACT + closed(2000, 2001, 2002), SMALL)
    data, truth = simulate(shut, noise=False)
    twin = simulate(case(EXACT + closed(2000, 2001, 2002, f=1e-9), SMALL), noise=False).truth
    (fit,) = fit_all(shut.estimators["bam"], data)
    for quantity in ONE_FLEET:
        assert values(truth, quantity) == pytest.approx(values(twin, quantity), rel=1e-6)
        assert values(fit.estimates, quantity) == pytest.approx(values(twin, quantity), rel=1e-3)
    assert values(fit.estimates, "f_ratio") == values(fit.estimates, "overfishing") == 0


@pytest.mark.parametrize("policy", [{"f": 0}, {"f": 0.3}, {"catch": 150}])
def test_a_closed_fishery_is_projected(policy):
    text = closed(2000, 2001, 2002)
    ahead = diagnosed("project", text, noise=False, years=150, **policy)["project"]
    assert np.isfinite(ahead["ssb"].to_numpy()).all()
    assert ahead["f" if "f" in policy else "landings"].to_numpy() == pytest.approx(*policy.values())
    if policy == {"f": 0}:
        one = case(text, SMALL)
        (fit,) = fit_all(one.estimators["bam"], simulate(one).data)
        assert ahead["ssb"][-1] == pytest.approx(values(fit.estimates, "ssb0")[0], rel=1e-6)


def test_current_f_is_the_one_that_status_uses():
    one = case(closed(2002), SMALL)
    (fit,) = fit_all(one.estimators["bam"], simulate(one).data)
    current = values(fit.estimates, "f_ratio") * values(fit.estimates, "f_msy")
    ahead = diagnosed("project", closed(2002), f="current", noise=False, years=2)["project"]
    assert ahead["f"][0] == pytest.approx(current[0]) and current > 0.1


def test_rho_leaves_out_only_what_is_zero(caplog):
    found = diagnosed("retro", closed(2001), peels=2)
    f = found["retro"].filter(quantity="f", year=2000).sort("last_year")["estimate"]
    assert found["retro_rho"].filter(quantity="f").row(0) == ("f", pytest.approx(f[0] / f[-1] - 1), 1)
    assert found["retro_rho"].filter(quantity="ssb")["peels"].item() == 2
    assert "leaves out 2001" in caplog.text


@pytest.mark.slow
def test_a_peel_that_loses_the_source_of_a_fill_is_left_out(caplog):
    text = "fleets.seine.fill = [{ years = '1995-1996', like = '2001-2002' }]"
    found = diagnosed("retro", text, peels=2)
    assert found["retro_rho"]["peels"].to_list() == [1, 1, 1]
    assert found["retro"].filter(quantity="f")["estimate"].min() > 0
    assert "fleets.seine.fill" in caplog.text


def test_nothing_is_sampled_from_no_catch():
    text = closed(1995, 1996) + "fleets.seine.index = { unit = 'numbers', cv = 0.2 }"
    data = simulate(case(text, SMALL), 3).data.filter(pl.col("year").is_in([1995, 1996]))
    assert set(data.select("kind", "fleet").iter_rows()) == {("landings", "seine"), ("index", "acoustic")}
    assert "is not sampled in 1995-1996" in notes_of(small(text))


@pytest.mark.slow
def test_a_fleet_that_never_fishes_changes_nothing():
    idle = """
    [fleets.pots]
    selectivity = { form = "logistic", a50 = 4, slope = 1 }
    f = 0
    landings = { unit = "t", cv = 0.1 }
    age_comp = { n = 30 }
    """
    fits = []
    for text in ("", idle):
        one = case(text, SMALL)
        fits += fit_all(one.estimators["bam"], simulate(one).data)
    for quantity in ("ssb", *ONE_FLEET):
        assert relative(*(values(fit.estimates, quantity) for fit in fits)) < 1e-6


def test_a_block_within_a_closure_is_not_estimated():
    block = "fleets.seine.blocks.2001 = { form = 'logistic', a50 = 2.2, slope = 2.5 }"
    one = case(EXACT + closed(2001, 2002) + block + "\nsurveys.acoustic.selectivity = 'seine@1991'", SMALL)
    data, truth = simulate(one, noise=False)
    (fit,) = fit_all(one.estimators["bam"], data)
    assert fit.status == "converged"
    assert largest_error(fit.estimates, truth)[0] < 1e-3


def test_an_estimator_may_start_later_than_the_truth():
    results = simtest.run(small("estimators.bam.years = '1995-2002'"), replicates=2, out="out", workers=0)
    cut = small("years = '1995-2002'", "cut.toml")
    alone = fit_all(load(cut).cases[0].estimators["bam"], results.data.filter(pl.col("year") >= 1995))
    assert values(results.estimates, "ssb", replicate=2) == pytest.approx(values(alone[1].estimates, "ssb"))
    assert results.metrics.filter(quantity="ssb")["year"].unique().sort().to_list() == list(range(1995, 2003))
    assert "data from before 1995" in results.notes["text"].str.join().item()


@pytest.mark.parametrize(("name", "years"), [("li2021-c0", "11-30"), ("black-sea-bass", "1995-2010")])
def test_a_later_start_inherits_keys_about_earlier_years(name, years):
    one = case(f"estimators.bam.years = '{years}'", name)
    assert one.estimators["bam"].years[0] == int(years.split("-")[0]) > one.truth.years[0]


def test_the_current_f_of_a_closed_fishery_lands_nothing():
    thrown = """
    [fleets.thrown]
    selectivity = { form = "at_age", values = [1, 0.4, 0, 0, 0, 0] }
    f = 0.05
    discards = { unit = "1000 fish", cv = 0.1 }
    """
    ahead = diagnosed("project", closed(2000, 2001, 2002) + thrown, f="current", noise=False, years=3)["project"]
    assert ahead["f"].min() > 0.02 and ahead["landings"].max() == 0
