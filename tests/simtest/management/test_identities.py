"""Known answers of the closed loop, for li2021-c0."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from simtest.management.batches import Setting, continuation, fullest
from simtest.operating.future.records import Records
from tests.helpers import case, relative, simulate, values
from tests.simtest.management.helpers import AT_F_MSY, advised, course, managed, procedure, score

FORTY_TEN = "{ form = 'hockey_stick', f = 'msy', limit = 0.1, trigger = 0.4, of = 'ssb0', ramp = '%s' }"
RULES = {
    "msy": AT_F_MSY,
    "closed": "{ form = 'constant_catch', catch = 0 }",
    "75%": "{ form = 'constant_f', f = 'msy', fraction = 0.75 }",
    "f40": "{ form = 'constant_f', f = 'f40' }",
    "on f": FORTY_TEN % "f",
    "on catch": FORTY_TEN % "catch",
    "800": "{ form = 'constant_catch', catch = 800 }",
    "too much": "{ form = 'constant_catch', catch = 1044.315 }",
    "buffer": "{ form = 'p_star', p_star = 0.45, sigma = 0.5 }",
}
COMPARED = procedure("bam", estimator="bam") + procedure("index", "{ form = 'index_ratio' }", None)


def near(value):
    return pytest.approx(value, abs=0.0051)


@pytest.fixture(scope="module")
def settled(tmp_path_factory):
    text = "management = { years = 100, data_lag = 0 }\n" + "".join(procedure(*each) for each in RULES.items())
    return managed(tmp_path_factory.mktemp("settled"), text)


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    text = "management = { years = 8, implementation.sd = 0.2 }\n" + COMPARED
    return managed(tmp_path_factory.mktemp("noisy"), text, noise=True, replicates=6)


def ends(results, name):
    return course(results, name, "landings")[-1], course(results, name, "ssb")[-1]


def test_f_msy_settles_at_msy(settled):
    assert course(settled, "msy", "ssb")[0] == near(1791.51)
    assert course(settled, "msy", "f") == pytest.approx(0.192147, abs=1e-6)
    assert advised(settled, "msy")[0] == near(570.20)
    assert ends(settled, "msy") == (near(1044.315), near(3310.32))
    assert score(settled, "msy", "overfishing") == 0


def test_no_catch_settles_at_the_unfished_stock(settled):
    assert course(settled, "closed", "ssb")[1:4] == near([2325.02, 2902.41, 3482.56])
    assert score(settled, "closed", "rebuild_year") == 34
    assert ends(settled, "closed") == (0, near(10256.25))
    assert score(settled, "closed", "aav") is None
    assert course(settled, "closed", "f_msy") == pytest.approx(0.192147, abs=1e-6)


def test_lower_rates_settle_at_their_equilibria(settled):
    assert score(settled, "75%", "rebuild_year") == 38
    assert ends(settled, "75%") == (near(1015.28), near(4209.14))
    assert ends(settled, "f40") == (near(1042.20), near(3543.07))
    assert advised(settled, "buffer")[0] / advised(settled, "msy")[0] == pytest.approx(0.9391, abs=5e-5)


@pytest.mark.parametrize(("name", "first", "ssb"), [("on f", 150.49, 3720.81), ("on catch", 325.02, 3505.75)])
def test_forty_ten(settled, name, first, ssb):
    assert (advised(settled, name)[0], ends(settled, name)[1]) == (near(first), near(ssb))


def test_a_constant_catch_rebuilds_or_collapses(settled):
    assert course(settled, "800", "f")[0] == pytest.approx(0.279067, abs=1e-6)
    assert score(settled, "800", "aav") == pytest.approx(0, abs=1e-12)
    assert score(settled, "800", "rebuild_year") == 45
    assert 31 + np.argmax(course(settled, "too much", "f") > 5 - 1e-9) == 43
    assert score(settled, "too much", "shortfall_rate") == pytest.approx(0.88)
    assert score(settled, "too much", "rebuild_year") is None
    assert "could not give the catch in 88 of 100 years" in " ".join(settled.notes["text"])


@pytest.mark.parametrize(
    "lags",
    ["data_lag = 0", "data_lag = 3", "data_lag = 2, management_lag = 2, every = 3, between = 'project'", "every = 4"],
)
def test_bam_without_noise_gives_the_perfect_advice(tmp_path, lags):
    results = managed(tmp_path, f"management = {{ years = 9, {lags} }}\n" + procedure("bam", FORTY_TEN % "f", "bam"))
    assert not results.advice["fallback"].any()
    assert relative(advised(results, "bam"), advised(results, "bam (perfect)")) < 1e-4
    assert relative(advised(results, "bam", "ssb")[2:], course(results, "bam", "ssb")[2:]) < 1e-4


@pytest.mark.slow
def test_laplace_does_not_since_the_determinant_moves_its_estimates(tmp_path):
    from estimators.solving.fit import fit

    text = "estimators.bam.stock.recruitment = { deviations.random = true, sigma = 0.2 }\nmanagement.years = 3\n"
    results, one = managed(tmp_path, text + procedure("bam", estimator="bam")), case(text)
    data, truth = simulate(one, noise=False)
    assert values(truth, "ssb")[-1] == near(1891.62)
    assert values(fit(one.estimators["bam"], data).estimates, "ssb")[-1] == pytest.approx(1900.19, abs=0.02)
    assert not results.advice["fallback"].any()
    assert 1e-3 < relative(advised(results, "bam"), advised(results, "bam (perfect)")) < 0.03


def test_its_catches_given_back_as_a_history_give_the_same_stock(settled):
    catches = course(settled, "on catch", "landings", first=1).tolist()
    text = (
        f"years = '1-130'\nfleets.fleet1 = {{ f = false, f_noise = false, catch = {catches} }}\nstock.initial.f = 0.01"
    )
    _, truth = simulate(case(text), noise=False)
    assert relative(values(truth, "ssb"), course(settled, "on catch", "ssb", first=1)) < 1e-9


def test_a_limit_of_zero_and_an_index_in_equilibrium_give_a_constant_catch(tmp_path):
    held = managed(tmp_path, procedure("held", more="max_decrease = 0, max_increase = 0"))
    assert advised(held, "held") == pytest.approx(course(held, "held", "landings", first=30)[0], rel=1e-12)
    steady = managed(tmp_path, "fleets.fleet1.f = 0.1\n" + procedure("index", "{ form = 'index_ratio' }", None))
    assert advised(steady, "index") == pytest.approx(course(steady, "index", "landings", first=1)[0], rel=1e-9)


def test_later_data_do_not_change_the_advice(tmp_path):
    text, after = "management = { years = 6, data_lag = 3 }\n" + COMPARED, "changes.'surveys.survey1.index.q' = "
    text = "surveys.survey1.index.q = 1e-6\n" + text
    plain, broken = (managed(tmp_path, text + after + q, noise=True) for q in ("1", "{ 31 = 1, 32 = 3 }"))
    for name in ("bam", "index"):
        assert (advised(plain, name) == advised(broken, name)).tolist() == [True] * 4 + [False] * 2


def test_more_years_rules_or_replicates_change_no_earlier_result(noisy, tmp_path):
    text = "management = { years = 5, implementation.sd = 0.2 }\n" + procedure("bam", estimator="bam")
    fewer = managed(tmp_path, text, noise=True, replicates=3)
    for table in ("trajectories", "advice"):
        shared = (pl.col("year") <= 35) & (pl.col("replicate") <= 3) & (pl.col("procedure") == "bam")
        assert_frame_equal(*(getattr(each, table).filter(shared) for each in (fewer, noisy)), check_exact=True)


def test_the_three_risks_are_in_order(noisy):
    risks = noisy.performance.pivot("metric", index=["procedure", "period"], values="value")
    assert (risks["risk_1"] <= risks["risk_3"]).all() and (risks["risk_3"] <= risks["risk_2"]).all()
    assert (risks["risk_1"] < risks["risk_3"]).any()


def test_the_history_is_a_runs_and_procedures_share_their_draws(noisy):
    truth = simulate(case(), replicates=6).truth.drop_nulls("year").drop("case")
    ours = noisy.trajectories.filter(pl.col("year") <= 30, procedure="index").drop("case", "procedure")
    assert_frame_equal(ours, truth, check_row_order=False, check_exact=True)
    assert course(noisy, "bam", "rec_dev").tolist() == course(noisy, "index", "rec_dev").tolist()
    errors = [advised(noisy, name, "sought") / advised(noisy, name) for name in ("bam", "index")]
    assert errors[0] == pytest.approx(errors[1]) and 0.1 < np.log(errors[0]).std() < 0.3


def test_new_years_leave_the_past_of_an_index_as_it_was():
    one = case()
    records = Records(fullest(continuation(Setting(one.truth, one.loop.management), "base"), one.loop.management))
    index, data = records.until(50)["index", "survey1"].value, simulate(one, noise=False).data
    assert index[:30].tolist() == data.filter(kind="index")["value"].to_list()
    numbers = records._course.history().numbers[0, :, 0, 0, 0, :, 0]
    q = index / (numbers @ (1 / (1 + np.exp(-2 * (np.arange(1, 13) - 1.5)))))
    assert q == pytest.approx(q[0]) and index[-1] > 1.5 * index[29]
