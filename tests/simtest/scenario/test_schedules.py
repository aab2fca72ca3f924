"""A truth that is given as tables."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import simtest
from simtest.dynamics.equilibrium import survivorship
from simtest.dynamics.step import Effort, Stock, step
from simtest.operating.simulator import Simulator
from simtest.scenario.load import load
from tests.helpers import case, notes_of, observed, relative, simulate, values, write

AREAS = """
    schedules.areas = ["in", "out"]
    schedules.movement.file = "movement.csv"
    schedules.transition.file = "transition.csv"
    schedules.settlement.file = "settlement.csv"
"""


def variant(text="", **tables):
    for name, rows in tables.items():
        write(f"{name}.csv", rows)
    return write("variant.toml", 'extends = "two-sexes"\n' + text)


def in_areas(text="", leaving=0.3, changing=0.2):
    return variant(
        AREAS + text,
        movement=f"year,season,area,to,value\n2001,1,in,out,{leaving}\n2001,2,out,in,0.1",
        transition=f"year,season,group,to,value\n2001,2,females,males,{changing}",
        settlement="year,delay,season,area,age,value\n2001,0,2,in,1,0.3\n2001,1,1,out,2,0.2",
    )


def test_tables_of_one_sex_and_season_give_what_the_formulas_do(here):
    formulas = case("stock.initial.f = 0\nstock.initial.first_year_mortality = 'own'\nsurveys.survey1.index.q = 1")
    year = Simulator(formulas.truth, "").world.schedules[0]
    survey = 1 / (1 + np.exp(-2 * (np.arange(1, 13) - 1.5)))
    write("selectivity.csv", "year,fleet,age,value\n" + "".join(
        f"1,{name},{age},{value}\n" for name, curve in (("fleet1", year.fleets.selectivity.ravel()), ("survey1", survey)) for age, value in enumerate(curve, 1)
    ))  # fmt: skip
    write(
        "samples.csv",
        "kind,fleet,year,month,unit,cv\n" + "".join(f"index,survey1,{y},1,fish,0.1\n" for y in range(1, 31)),
    )
    text = f"""
        years = "1-30"
        ages = "1-12"
        units.biomass = "t"
        stock.recruitment = {{ r0 = 1e6, steepness = 0.75, sigma = 0.2, bias_correction = "none" }}
        fleets.fleet1 = {{ f = {{ 1 = 0.01, 30 = 0.39 }}, f_noise = {{ sd = 0.2, shared = true }}, landings = {{ unit = "t", cv = 0.005 }} }}
        [schedules]
        natural_mortality = 0.2
        weight = {year.weight.ravel().tolist()}
        spawning_output = {year.spawning_output.ravel().tolist()}
        selectivity.file = "selectivity.csv"
        samples.file = "samples.csv"
    """
    ours, theirs = simulate(load(write("tables.toml", text)).cases[0], 3), simulate(formulas, 3)
    for quantity in ("ssb", "recruits", "f", "landings", "full_f", "msy", "f_msy", "f40", "ssb0", "f_ratio", "biomass"):
        assert relative(values(ours.truth, quantity), values(theirs.truth, quantity)) < 1e-4, quantity
    for series in (("index", "survey1"), ("landings", "fleet1")):
        assert relative(observed(ours.data, *series), observed(theirs.data, *series)) < 1e-9


@settings(max_examples=6)
@given(st.floats(0, 1), st.floats(0, 0.9), st.sampled_from(["baranov", "pope"]))
def test_an_equilibrium_is_what_the_steps_settle_to(tmp_path_factory, leaving, changing, equation):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("areas"))
        truth = load(in_areas(f"schedules.catch_equation = '{equation}'", leaving, changing)).cases[0].truth
    year = Simulator(truth, "").world.schedules[0]
    f, one = np.array([[[0.9], [0.2]]]), np.ones(1)
    stock = Stock(np.zeros((1, 2, 2, 8)), one, unsettled=(one,))
    for _ in range(100):
        lived = step(stock._replace(recruits=one), year, Effort(f, 0 * f), one)
        stock = lived.following
    z = np.array([season.z[0] for season in lived.seasons])
    assert survivorship(year, z) == pytest.approx(
        np.array([each.numbers[0, ..., 0] for each in lived.seasons]), abs=1e-10
    )


def test_fishing_at_f_msy_settles_at_msy_on_the_pooled_definition_of_f(here):
    steady = "years = '2001-2150'\nstock.recruitment.sigma = 0\nfleets.trawl.f = "
    yields = {}
    for f in (0.3, 0.45, 0.6, 0.75, 0.9):
        truth = simulate(load(in_areas(f"{steady}{f}")).cases[0], noise=False).truth
        yields[values(truth, "f")[-1]] = values(truth, "landings")[-1]
    curve = np.polynomial.Polynomial.fit(list(yields), list(yields.values()), 4)
    assert min(yields) < values(truth, "f_msy")[0] < max(yields)
    assert curve(values(truth, "f_msy")[0]) == pytest.approx(values(truth, "msy")[0], rel=1e-3)
    assert max(yields.values()) <= values(truth, "msy")[0]


def test_the_stock_follows_a_change_in_r0_m_or_f_and_the_estimators_are_not_told_of_changes():
    usual = case(extends="two-sexes")
    ssb = values(simulate(usual).truth, "ssb")
    assert values(simulate(case("stock.recruitment.r0 = 4e7", "two-sexes")).truth, "ssb") == pytest.approx(2 * ssb)
    deadlier = case('changes."stock.natural_mortality" = 1.2', "two-sexes")
    assert (values(simulate(deadlier).truth, "ssb") < 0.9 * ssb).all()
    assert deadlier.estimators == usual.estimators
    taken = simulate(case("fleets.trawl = { f = false, catch = 500 }", "two-sexes")).truth
    assert values(taken, "landings") == pytest.approx(500)


def test_pooled_m_and_spawning_output_are_those_of_the_unfished_stock():
    spec, ages = case(extends="two-sexes").estimators["bam"], np.arange(7)
    females, males = np.exp(-0.3 * ages), np.exp(-0.45 * ages)
    assert spec.stock.natural_mortality[:6] == pytest.approx(-np.diff(np.log(females + males)), abs=2e-3)
    assert spec.stock.spawning.output[3] == pytest.approx(0.0006 * females[3] / (females + males)[3], rel=1e-6)
    assert "schedules" not in spec.model_dump()


def test_samples_pool_into_the_data_and_are_the_same_in_any_batch(here):
    results = simtest.simulate("two-sexes", replicates=3, out="out")
    samples, data = results.samples, results.data
    summed = samples.group_by("replicate", "kind", "fleet", "year", "bin").agg(pl.sum("value"))
    key = ["replicate", "kind", "fleet", "year", "bin"]
    assert_frame_equal(summed.sort(key), data.select(*key, "value").sort(key))
    assert set(samples["sex"].drop_nulls()) == {"female", "male"}
    alone = Simulator(case(extends="two-sexes").truth, "base").tables(1, [3])
    assert_frame_equal(alone["samples"], samples.filter(replicate=3), check_exact=True)
    assert "pooled over the 2 groups (sexes or morphs), 2 seasons" in " ".join(results.notes["text"])


def test_samples_are_as_variable_as_their_rows_say():
    one = case(
        "stock.recruitment.sigma = 0\nsurveys.autumn.age_comp.effective_n = 20\nsurveys.autumn.index.cv = 0.5",
        "two-sexes",
    )
    data, expected = simulate(one, 200).data, simulate(one, noise=False).data
    logs = np.log(observed(data, "index", "autumn").reshape(200, -1) / observed(expected, "index", "autumn"))
    assert logs.std() == pytest.approx(np.sqrt(np.log(1.25)), rel=0.04)
    shares = observed(expected, "age_comp", "autumn")
    squares = (observed(data, "age_comp", "autumn").reshape(200, -1) - shares) ** 2
    assert (shares * (1 - shares)).sum() / squares.mean(axis=0).sum() == pytest.approx(20, rel=0.06)
    assert data.filter(kind="age_comp", fleet="autumn")["n"].unique().to_list() == [20]


def test_a_row_holds_from_its_year_and_more_labels_override_fewer(here):
    rows = "year;group;value\n2001;;0,3\n2010;;0,5\n2010;Males;0,6\n"
    world = Simulator(load(variant('schedules.natural_mortality.file = "m.csv"', m=rows)).cases[0].truth, "").world
    assert [world.schedules[row].natural_mortality[0, 0, :, 0, 0].tolist() for row in (8, 9, 24)] == [
        [0.3, 0.3],
        [0.5, 0.6],
        [0.5, 0.6],
    ]


def test_dead_discards_are_a_pooled_fleet_or_get_a_note(here):
    keeping = "schedules.retention = [0, 0.5, 1, 1, 1, 1, 1, 1]\nschedules.discard_mortality = 0.4\n"
    assert "has dead discards, which no estimator is told of" in notes_of(variant(keeping))
    told = variant(keeping + 'fleets."trawl discards".discards = { unit = "t", cv = 0.2 }')
    all_dead = simulate(
        case("schedules.retention = 0.5\nfleets.'trawl discards'.discards = { unit = 't', cv = 0 }", "two-sexes")
    ).truth
    assert "no estimator is told" not in notes_of(told)
    assert values(all_dead, "discards") == pytest.approx(values(all_dead, "landings"))


@pytest.mark.parametrize(
    ("text", "rows", "says"),
    [
        ("stock.natural_mortality = 0.2", "", "cannot be set where .schedules. give the truth. To scale the true M"),
        ("fleets.trawl.selectivity = { form = 'logistic' }", "", "fleets.trawl.selectivity: cannot be set"),
        ("surveys.autum.index.cv = 0.1", "", "has no index of 'autum'"),
        ("schedules.seasons = [6, 7]", "", "must sum to 12"),
        (
            "schedules.weight.file = 't.csv'",
            "year,group,value\n2001,females,1",
            "has no row for the year 2001, group males",
        ),
        ("schedules.weight.file = 't.csv'", "year,value\n2005,1", "has no row for the year 2001"),
        (
            "schedules.weight.file = 't.csv'",
            "year,group,value\n2001,femals,1",
            "row 2: there is no group 'femals'; did you mean",
        ),
        ("schedules.weight.file = 't.csv'", "year,value\n2001,1\n2001,2", "row 3: gives a value that another row"),
        ("schedules.weight.file = 't.csv'", "year,1,2,3\n2001,1,2,3", "has no column for the age 4"),
        (
            "schedules.weight.file = 't.csv'",
            "year,season,value\n2001,1,1",
            "has a column 'season', which this key does not",
        ),
        ("schedules.retention.file = 't.csv'", "year,value\n2001,70", "row 2: a value is above 1"),
        ("schedules.selectivity.file = 't.csv'", "year,fleet,value\n2001,trawl,1", "has no row for 'autumn'"),
        (
            "schedules.samples.file = 't.csv'",
            "kind,fleet,year,unit,cv\nindex,autumn,2001,t,0.2",
            "row 2: needs a month",
        ),
        (
            "schedules.samples.file = 't.csv'",
            "kind,fleet,year,month,n\nlength_comp,autumn,2001,1,9",
            "needs schedules.lengths",
        ),
        (
            "schedules.samples.file = 't.csv'",
            "kind,fleet,year,month,n\nage_comp,autumn,1999,1,9",
            "1999 is not one of 2001-2025",
        ),
    ],
)
def test_what_cannot_be_is_refused_with_its_place(here, text, rows, says):
    with pytest.raises(simtest.InputError, match=f"(variant|two-sexes).toml: .*{says}"):
        load(variant(text, t=rows))


def test_a_folder_keeps_its_tables_and_refuses_other_ones(here):
    path = variant('schedules.natural_mortality.file = "m.csv"', m="year,value\n2001,0.3")
    simtest.simulate(path, replicates=1, out="out")
    write("m.csv", "year,value\n2001,0.31")
    with pytest.raises(simtest.InputError, match=r"the table of schedules\.natural_mortality has changed"):
        simtest.simulate(path, replicates=2, out="out")


def test_shares_that_were_meant_as_totals_are_caught(here):
    path = variant('schedules.settlement.file = "t.csv"', t="year,season,age,value\n2001,1,1,1")
    assert "schedules.settlement: sums to 2," in notes_of(path)
    with pytest.raises(simtest.InputError, match="the shares of one true age sum to 4"):
        load(variant('schedules.ageing.file = "t.csv"', t="year,ageing,value\n2001,key,0.5"))
