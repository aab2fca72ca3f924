"""Closed loops on other stocks, with other estimators, and when things go wrong."""

import numpy as np
import polars as pl
import pytest

import simtest
from estimators.compiling import cache
from simtest.scenario.load import load
from tests.helpers import EVERY_FEATURE, SMALL, case, relative, simulate, values, write
from tests.simtest.management.helpers import advised, course, managed, procedure, sampled, score

FLEETS = """
fleets.line = { selectivity = { form = "logistic", a50 = 5, slope = 1 }, f = 0.05, landings = { unit = "1000 fish", cv = 0.01 } }
fleets.thrown = { selectivity = { form = "logistic", a50 = 1, slope = 2 }, f = 0.03, discards = { unit = "t", cv = 0.1 } }
"""
TABLES = """
    years = "1-20"
    ages = "1-5"
    units.biomass = "t"
    stock.recruitment = { r0 = 1e6, steepness = 0.75 }
    fleets.trawl = { f = { 1 = 0.01, 20 = 0.6 }, landings = { unit = "t", cv = 0.01 } }
    estimators.aspm.model = "aspm"
    [schedules]
    natural_mortality = 0.3
    weight = [0.2, 0.5, 0.9, 1.2, 1.5]
    spawning_output = [0, 1e-4, 4e-4, 6e-4, 7e-4]
    selectivity = [0.1, 0.5, 1, 1, 1]
    samples.file = "samples.csv"
"""
OUTSIDE = """
    import polars as pl

    def estimate(data, assumptions):
        last = data["year"].max()
        assert assumptions["years"][-1] == last
        if last == 32:
            raise ValueError("no luck")
        rows = {"quantity": ["ssb", "msy", "ssb_msy", "f_msy"], "year": [last, None, None, None]}
        return pl.DataFrame(rows | {"estimate": [100.0 * last, 1000.0, 4000.0, None if last == 34 else 0.2]})

    def rule(data, told):
        if told["year"] == 33:
            return -1
        return told["options"]["share"] * told["at_f"](told["benchmarks"]["f_msy"])["landings"] + data["year"].max()
"""


def test_advice_is_for_landings_and_discards_follow_the_effort(tmp_path):
    text = FLEETS + "fleets.line.landings.unit = 't'\n".replace("fleets", "cases.t.fleets")
    results = managed(tmp_path, text + "management.years = 100\n" + procedure("p"))
    landed = course(results, "p", "landings", fleet="fleet1") + course(results, "p", "landings", fleet="line")
    assert relative(landed, advised(results, "p")) < 1e-9
    assert landed[-1] == pytest.approx(course(results, "p", "msy")[-1], rel=1e-5)
    ratio = course(results, "p", "full_f", fleet="thrown") / course(results, "p", "full_f", fleet="line")
    assert ratio == pytest.approx(0.6)


def test_an_allocation_is_met_in_the_unit_of_msy(tmp_path):
    text = FLEETS + "management = { years = 4, allocation = { fleet1 = 0.3, line = 0.7 } }\n"
    results = managed(
        tmp_path, text + procedure("p", "{ form = 'constant_catch', catch = 400 }", None) + procedure("msy")
    )
    assert course(results, "msy", "relative_f") == pytest.approx(1)
    assert course(results, "p", "landings", fleet="fleet1") == pytest.approx(120)
    assert advised(results, "p", "landings") == pytest.approx(400)


def test_closing_a_fleet_is_the_limit_of_a_small_share(tmp_path):
    catches = []
    for share in (0, 1e-9):
        text = FLEETS + f"management = {{ years = 2, allocation = {{ fleet1 = {share}, line = 1 }} }}\n"
        catches.append(advised(managed(tmp_path, text + procedure("p")), "p"))
    assert relative(*catches) < 1e-6


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("stock.recruitment.sigma = 1\n", "its mean in the managed years is 1.65 times what the benchmarks assume"),
        (f"stock.recruitment.deviations.values = {[0] * 19 + [-1] * 10}\n", "typically 0.37 times the curve's median"),
        (FLEETS, "then has no dead discards either"),
        ("fleets.fleet1.f = { 29 = 0.2, 30 = 0 }\n", "its ratio never gives a catch"),
    ],
)
def test_what_makes_the_future_unlike_the_past_is_noted(tmp_path, text, says):
    rules = procedure("closed", "{ form = 'constant_f', f = 0 }") + procedure("p", "{ form = 'index_ratio' }", None)
    assert says in " ".join(managed(tmp_path, f"{text}management.years = 2\n{rules}", noise=True).notes["text"])


@pytest.mark.parametrize("stock", ["two-sexes", EVERY_FEATURE, "northern-sea-bass"])
def test_any_truth_fished_at_f40_settles_at_its_equilibrium(tmp_path, stock):
    text = "benchmarks = { basis = 'f40', proxy_recruitment = 'equilibrium' }\nmanagement.years = 120\n"
    results = managed(tmp_path, text + procedure("p", "{ form = 'constant_f' }"), stock)
    first = results.advice["year"].min()
    assert course(results, "p", "relative_f", first) == pytest.approx(1)
    assert course(results, "p", "relative_ssb", first)[-1] == pytest.approx(1, abs=1e-4)


def test_benchmarks_follow_a_change_that_comes_later(tmp_path):
    results = managed(tmp_path, "changes.'stock.natural_mortality' = { 33 = 1, 34 = 1.5 }\n" + procedure("p"))
    f = course(results, "p", "f")
    assert f[:3] == pytest.approx(0.192147, abs=1e-6)
    _, changed = simulate(case("changes.'stock.natural_mortality' = { 29 = 1, 30 = 1.5 }"), noise=False)
    assert f[3:] == pytest.approx(values(changed, "f_msy")[0])
    assert f == pytest.approx(course(results, "p", "f_msy"))
    targets = course(results, "p", "ssb_msy")
    assert f"by 34 the target SSB has moved by {targets[-1] / targets[0] - 1:+.0%}" in results.notes["text"].item()


def test_an_index_rule_waits_for_a_new_value(tmp_path):
    text = "surveys.survey1.index.years = [14, 18, 22, 26, 30]\nmanagement.years = 6\n"
    catches = advised(managed(tmp_path, text + procedure("p", "{ form = 'index_ratio' }", None)), "p")
    assert (np.diff(catches) != 0).tolist() == [False, False, False, True, False]


def test_series_go_on_as_they_were_and_a_closed_fleet_gives_no_ages():
    one = case("surveys.survey1 = { index.years = '20, 23, 26, 29', age_comp.years = '1-20' }")
    data, other = sampled(one, [500, 0, 500, 500, 500]), sampled(one, [500, 0.1, 500, 500, 500])
    years = {key: np.unique(rows.year[rows.year > 30]).tolist() for key, rows in data.items()}
    assert years == {
        ("landings", "fleet1"): [31, 32, 33, 34, 35],
        ("index", "survey1"): [32, 35],
        ("age_comp", "fleet1"): [31, 33, 34, 35],
        ("age_comp", "survey1"): [],
    }
    assert data["landings", "fleet1"].value[-4] == 0
    assert data["age_comp", "fleet1"].value[-12:].tolist() == other["age_comp", "fleet1"].value[-12:].tolist()


def test_new_years_have_the_stated_errors(tmp_path):
    one = case("fleets.fleet1.landings.cv = 0.2")
    errors = np.log(
        [sampled(one, [500] * 10, replicate=each)["landings", "fleet1"].value[30:] / 500 for each in range(30)]
    )
    assert errors.std() == pytest.approx(0.198, rel=0.12) and abs(np.corrcoef(errors.T)[0, 1]) < 0.5
    text = "stock.recruitment.autocorrelation = 0.6\n" + procedure("p", "{ form = 'constant_catch', catch = 0 }", None)
    deviations = course(managed(tmp_path, text, noise=True, replicates=20), "p", "rec_dev", first=30).reshape(20, -1)
    assert (deviations[:, 1:] - 0.6 * deviations[:, :-1]).std() == pytest.approx(0.2, rel=0.1)


def test_a_long_closure_ends_and_all_years_share_one_compiled_model(tmp_path, monkeypatch):
    keys, key_of = set(), cache.key_of
    monkeypatch.setattr(cache, "key_of", lambda *given: keys.add(key_of(*given)) or key_of(*given))
    rule = "{ form = 'hockey_stick', limit = 0.45, trigger = 0.5, of = 'ssb0' }"
    results = managed(tmp_path, "management.years = 9\n" + procedure("p", rule, "bam", "max_increase = 0.1"))
    catches = advised(results, "p")
    assert (catches[:4] == 0).all() and (catches[-4:] > 0).all() and not results.advice["fallback"].any()
    assert catches == pytest.approx(advised(results, "p (perfect)"), rel=1e-2)
    assert len(keys) == 1


def test_a_lag_keeps_the_last_catch_until_advice_applies(tmp_path):
    results = managed(tmp_path, "management = { years = 7, every = 2, management_lag = 2 }\n" + procedure("p"))
    assert results.advice["assessed"].to_list() == [None, None, 31, 31, 33, 33, 35]
    assert advised(results, "p")[:2] == pytest.approx(course(results, "p", "landings", first=30)[0])
    assert course(results, "p", "f")[2::2] == pytest.approx(0.192147, abs=1e-6)


def test_an_outside_estimator_and_rule_fall_back_when_they_fail(tmp_path):
    write(tmp_path / "own.py", OUTSIDE)
    text = "management.years = 6\nestimators.own.function = 'own:estimate'\n" + procedure("fitted", estimator="own")
    results = managed(
        tmp_path, text + procedure("rule", "{ form = 'function', function = 'own:rule', options.share = 0.5 }")
    )
    assert advised(results, "fitted") == pytest.approx([750, 775, 775, 825, 825, 875])
    assert advised(results, "fitted", "status").tolist()[2:5] == ["failed", "converged", "undefined"]
    assert score(results, "fitted", "fallback_rate") == pytest.approx(1 / 3)
    catches = advised(results, "rule")
    assert catches[0] == pytest.approx(570.2 / 2 + 30, abs=0.01) and catches[2] == catches[1]
    assert "returned -1" in " ".join(results.notes["text"])


def test_metrics_are_those_of_the_trajectories(tmp_path):
    text = "management = { years = 10, limit = 0.25, limit_of = 'ssb0', periods.late = '36-40' }\n" + procedure("p")
    results = managed(
        tmp_path, text + procedure("c", "{ form = 'constant_catch', catch = 850 }", None), noise=True, replicates=12
    )
    ssb, ours, theirs = (
        course(results, *keys, first=35).reshape(12, -1)
        for keys in (("c", "ssb"), ("c", "landings"), ("p", "landings"))
    )
    below = ssb[:, 1:] < 0.25 * 10256.25
    expected = {
        ("c", "risk_1"): below.mean(),
        ("c", "risk_2"): below.any(axis=1).mean(),
        ("c", "risk_3"): below.mean(axis=0).max(),
        ("c", "yield_lost"): 1 - ours[:, 1:].mean() / theirs[:, 1:].mean(),
        ("p", "aav"): (abs(np.diff(theirs)).sum(axis=1) / theirs[:, 1:].sum(axis=1)).mean(),
    }
    assert 0 < below.mean() < 1
    assert {keys: score(results, *keys, "late") for keys in expected} == pytest.approx(expected)
    assert score(results, "p", "mean_yield", "late", "mcse") == pytest.approx(
        theirs[:, 1:].mean(axis=1).std(ddof=1) / 12**0.5
    )


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (procedure("p", estimator="bma"), "procedures.p.estimator: no estimator 'bma'; did you mean 'bam'"),
        (procedure("p", estimator=None), "procedures.p.estimator: is needed for a rule on F"),
        (procedure("p", "{ form = 'hockey_stick', limit = 2 }"), "limit must be below trigger"),
        (procedure("p", "{ form = 'constant_f', fractoin = 1 }"), "did you mean 'fraction'"),
        (procedure("p", "{ form = 'index_ratio', index = 'survey' }"), "did you mean 'survey1'"),
        (procedure("p") + "management.periods.early = '1-5'", "management.periods.early: must lie in .* 31-50"),
        (procedure("p") + "management.allocation.fleet1 = 0.5", "sum to 0.5, not 1"),
        (procedure("p") + "management.limit = 2000", 'set limit_of = "absolute"'),
        (procedure("p") + "management = { limit = 2, limit_of = 'ssb0' }", "a multiple, not a percentage"),
        (procedure("p", "{ form = 'constant_f', f = 40 }"), 'a benchmark is named, as in "f40"'),
        (procedure("p", "{ form = 'constant_f', fraction = 75 }"), "fraction"),
        (procedure("p", more="max_increase = 20"), "max_increase"),
        (procedure("p") + "management.evry = 2", "management.evry: unknown key"),
        (procedure("p") + "expect = [{ metric = 'aav', procedure = 'q', within = [0, 1] }]", "no procedure 'q'"),
    ],
)
def test_what_cannot_be_is_refused_with_its_place(here, text, says):
    with pytest.raises(simtest.InputError, match=f"loop.toml: .*{says}"):
        load(write("loop.toml", f'extends = "li2021-c0"\n{text}'))


@pytest.mark.slow
@pytest.mark.parametrize(("stock", "estimator"), [(SMALL, "bam"), ("northern-sea-bass", "scale")])
def test_other_models_give_about_the_perfect_advice(tmp_path, stock, estimator):
    text = "management.years = 5\n" + procedure("p", "{ form = 'constant_f', f = 'f40' }", estimator)
    results = managed(tmp_path, text, stock)
    assert not results.advice["fallback"].any()
    assert relative(advised(results, "p"), advised(results, "p (perfect)")) < 0.02


def test_a_grid_varies_the_management(tmp_path):
    text = procedure("p") + "grid = { 'management.years' = [2, 3], 'procedures.p.rule.fraction' = [0.5, 1] }"
    f = managed(tmp_path, text).trajectories.filter(pl.col("year") > 30, quantity="relative_f")
    assert f["value"].to_list() == pytest.approx([0.5] * 2 + [1] * 2 + [0.5] * 3 + [1] * 3)


@pytest.mark.slow
def test_tables_of_one_sex_are_sampled_so_that_the_advice_is_perfect(tmp_path):
    rows = (f"index,net,{year},7,t,0.1\n" for year in range(1, 21, 2))
    write(tmp_path / "samples.csv", "kind,fleet,year,month,unit,cv\n" + "".join(rows))
    stock = write(tmp_path / "tables.toml", TABLES).as_posix()
    results = managed(tmp_path, "management.years = 6\n" + procedure("p", estimator="aspm"), stock)
    assert not results.advice["fallback"].any()
    assert relative(advised(results, "p"), advised(results, "p (perfect)")) < 1e-3
