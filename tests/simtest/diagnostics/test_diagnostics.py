from pathlib import Path

import numpy as np
import polars as pl
import pytest

import simtest
from simtest.diagnostics import jitter, retrospective
from simtest.diagnostics.subject import choose_subject
from simtest.scenario.load import load
from tests.helpers import case, fit_all, relative, simulate, values, write


def diagnose(kind, text="", extends="li2021-c0", **options):
    tables = simtest.diagnose(
        kind, write("study.toml", f'extends = "{extends}"\n{text}'), out="out", workers=0, overwrite=True, **options
    )
    assert all(Path("out", f"{kind}.{suffix}").stat().st_size > 500 for suffix in ("parquet", "png", "html"))
    return tables


@pytest.fixture
def estimates(c0_results, here):
    return c0_results.estimates.filter(estimator="bam", replicate=1)


def test_a_profile_has_the_curvature_of_the_standard_error(estimates):
    r0, se = estimates.filter(quantity="r0").select("estimate", "se").row(0)
    table = diagnose("profile", parameter="r0", values=[r0 * np.exp(step * se / r0) for step in (-1, 0, 1)])["profile"]
    totals = table.filter(component="total")
    assert totals["change"].to_list() == pytest.approx([0.5, 0, 0.5], abs=0.03)
    assert totals["status"].unique().to_list() == ["converged"]
    parts = (
        table.filter(pl.col("component") != "total")
        .group_by("value", maintain_order=True)
        .agg(pl.col("objective").sum())
    )
    assert relative(parts["objective"], totals["objective"]) < 1e-12


@pytest.mark.slow
def test_the_triggerfish_objective_falls_as_steepness_rises(here):
    totals = diagnose("profile", extends="gray-triggerfish", values=[0.25, 0.5, 0.75, 0.95])["profile"].filter(
        component="total"
    )
    assert (totals["objective"].diff().drop_nulls() < 0).all()


@pytest.mark.slow
def test_a_peel_is_the_assessment_of_the_shorter_series(here):
    tables = diagnose("retro", estimator="aspm", peels=1)
    shorter = case('years = "1-29"\nestimators.bam = false\nexpect = []').estimators["aspm"]
    (fit,) = fit_all(shorter, simulate(case()).data.filter(pl.col("year") < 30))
    peel, full = (values(tables["retro"], "ssb", last_year=year) for year in (29, 30))
    assert tables["retro"].columns == ["last_year", "quantity", "year", "estimate"]
    assert relative(peel, values(fit.estimates, "ssb")) < 1e-9
    assert tables["retro_rho"].filter(quantity="ssb")["rho"][0] == pytest.approx(peel[28] / full[28] - 1)


def test_a_peel_is_tried_from_the_longer_ones_optimum_and_the_better_fit_is_kept():
    def peel(year, objective, status="converged", **optimum):
        return retrospective.Peel(year, status, "", objective, None, optimum)

    work = retrospective.prepare(choose_subject(load("li2021-c0"), None, None, None, None), peels=3)
    first = [peel(30, 9, a=1), peel(29, 8, a=2, b=3), peel(28, 7, "not_converged"), peel(27, np.nan, "failed")]
    assert [(spec.years[-1], start) for spec, _, start in work.follow_up(first)] == [
        (29, {"a": 1, "b": 3}),
        (28, {"a": 2, "b": 3}),
    ]
    later = [peel(30, 1, "not_converged"), peel(29, 7.9), peel(28, 7.5), peel(27, 6)]
    assert [each.objective for each in retrospective.best_of_each(first + later)] == [9, 7.9, 7, 6]


def test_scattered_starts_reach_one_optimum_by_different_paths(here):
    table = diagnose("jitter", starts=8)["jitter"]
    assert table["optimum"].to_list() == [1] * 9
    assert table["max_gradient"].n_unique() == 9


def test_jitter_says_when_the_usual_fit_is_not_the_best():
    ends = [("converged", 10.0), ("converged", 8.0), ("at_bound", 10.001), ("not_converged", 7.0)]
    rows = [
        {"start": n, "status": status, "objective": value, "ssb": 1.0, "f": 1.0}
        for n, (status, value) in enumerate(ends)
    ]
    found = jitter.prepare(choose_subject(load("li2021-c0"), None, None, None, None), starts=3).conclude(rows)
    assert found.tables["jitter"]["optimum"].to_list() == [2, 1, 2, None]
    assert "1 reached worse ones, and 1 did not converge. The usual fit is NOT at it" in found.finding


OVERDISPERSED = """
    fleets.fleet1.age_comp.effective_n = 40
    surveys.survey1.index = { cv = 0.3, reported_cv = 0.15 }
    surveys.survey1.age_comp.n = 5000
"""


@pytest.mark.parametrize("method", ["francis", "sdnr"])
def test_reweighting_in_every_fit_recovers_a_known_overdispersion(method):
    one_case = case(
        OVERDISPERSED + f'estimators.bam.reweight = {{ compositions = "{method}", keep = ["survey1.age_comp"] }}'
    )
    estimates = pl.concat(fit.estimates for fit in fit_all(one_case.estimators["bam"], simulate(one_case, 40).data))
    assert np.median(values(estimates, "age_comp_weight", fleet="fleet1")) == pytest.approx(40 / 200, rel=0.15)
    assert np.median(values(estimates, "index_weight")) == pytest.approx(0.15 / 0.3, rel=0.1)
    assert set(values(estimates, "age_comp_weight", fleet="survey1")) == {1}


def test_a_component_can_borrow_a_weight(here):
    table = diagnose("reweight", borrow={"survey1.age_comp": "fleet1.age_comp"})["reweight"]
    last = {row["component"]: row for row in table.filter(pl.col("round") == pl.col("round").max()).rows(named=True)}
    assert last["survey1.age_comp"]["weight"] == last["fleet1.age_comp"]["weight"] != 1
    assert (last["survey1.index"]["sdnr"], last["fleet1.age_comp"]["francis"]) == pytest.approx((1, 1), abs=0.011)


def test_an_ensemble_spreads_as_the_standard_errors_say_and_more_with_uncertain_m(estimates):
    plain = diagnose("ensemble", draws=150)["ensemble_summary"].filter(quantity="ssb")
    assert plain["sd"][0] == pytest.approx(estimates.filter(quantity="ssb")["se"][-1], rel=0.2)
    tables = diagnose(
        "ensemble",
        '[ensemble]\n"stock.natural_mortality".uniform = [0.1, 0.3]\n"stock.recruitment.steepness".normal = { mean = 0.9, sd = 0.1 }',
        draws=40,
    )
    members = tables["ensemble_members"]
    assert (
        members.filter(status="failed")["member"].to_list()
        == members.filter(pl.col("stock.recruitment.steepness") > 1)["member"].to_list()
        != []
    )
    both = members.join(tables["ensemble"].filter(quantity="f40"), on="member")
    assert np.corrcoef(both["stock.natural_mortality"], both["estimate"])[0, 1] > 0.95
    assert 0 < tables["ensemble_summary"].filter(quantity="overfished")["mean"][0] < 1


@pytest.mark.parametrize("extends", ["li2021-c0", "li2021-c10"])
def test_a_long_projection_at_f_msy_ends_at_ssb_msy(extends, here):
    one_case = case("", extends)
    (fit,) = fit_all(one_case.estimators["bam"], simulate(one_case).data)
    last = diagnose("project", extends=extends, f="msy", years=300, noise=False)["project"].row(-1, named=True)
    assert (last["ssb"], last["landings"]) == pytest.approx(
        (values(fit.estimates, "ssb_msy")[0], values(fit.estimates, "msy")[0]), rel=1e-8
    )


def test_a_projection_takes_a_fixed_catch_and_gives_the_probability_of_rebuilding(estimates):
    tables = diagnose("project", catch=300.0, draws=40)
    assert relative(tables["project"]["landings"], 300) < 1e-9
    assert tables["project_summary"]["rebuilt"].gather([0, -1]).to_list() == [0, 1]
    assert tables["project"].filter(year=31)["target"].std() == pytest.approx(
        estimates.filter(quantity="ssb_msy")["se"][0], rel=0.35
    )


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("retor", {}, "did you mean 'retro'"),
        ("retro", {"peels": 29}, "peels must be a whole number from 1 to 25"),
        ("retro", {"draws": 5}, "retro has no option 'draws'"),
        ("profile", {"parameter": "a50"}, "could be"),
        ("profile", {"values": [0.1]}, "cannot take"),
        ("reweight", {"keep": ["fleet9.index"]}, "no component 'fleet9.index'"),
        ("project", {"f": 0.1, "catch": 5}, "not both"),
    ],
)
def test_bad_options_are_refused(kind, options, message, here):
    with pytest.raises(simtest.InputError, match=message):
        diagnose(kind, **options)


def test_a_diagnostic_with_other_settings_is_not_overwritten(here):
    simtest.diagnose("jitter", "li2021-c0", starts=1, out="out", workers=0)
    with pytest.raises(simtest.InputError, match="would be lost"):
        simtest.diagnose("jitter", "li2021-c0", starts=2, out="out", workers=0)
