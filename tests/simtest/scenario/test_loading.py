import codecs
import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simtest
from simtest.scenario import bundle
from simtest.scenario.load import from_table, load
from simtest.scenario.writing import as_toml
from tests.helpers import case, scenario, write


@pytest.mark.parametrize("name", bundle.names())
def test_a_printed_scenario_works_as_a_file_anywhere(name, here):
    copy = load(write("mine.toml", simtest.scenarios(name)))
    copy.require_simulable()
    assert copy.cases == load(name).cases
    written = tomllib.loads(as_toml(copy.table))["estimators"]
    assert [name for name, section in written.items() if section is not False] == copy.estimator_names
    assert from_table(tomllib.loads(as_toml(copy.table)), name).cases == copy.cases


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicats = 5", "replicats: unknown key; did you mean 'replicates'?"),
        ("stock.recruitment.sigmaa = 1", "stock.recruitment.sigmaa: unknown key; did you mean 'sigma'?"),
        (
            "estimators.bam.stock.natural_mortalty = 1",
            "estimators.bam.stock.natural_mortalty: unknown key; did you mean 'natural_mortality'?",
        ),
        ("fleets.fleet1.selectivity.a5 = 1", "fleets.fleet1.selectivity.a5: unknown key; did you mean 'a50'?"),
        ('fleets.fleet1.selectivity.form = "logstic"', "no form 'logstic'; did you mean 'logistic'?"),
        ('fleets.fleet1.selectivity = "survey9"', "no selectivity 'survey9'; did you mean 'survey1'?"),
        ('fleets.fleet1.selectivity = "survey1"\nsurveys.survey1.selectivity = "fleet1"', "in a circle"),
        ('stock.recruitment.sigma = "0.3"', "stock.recruitment.sigma: must be a number or a table, not '0.3'"),
        ("stock.recruitment.sigma = nan", "stock.recruitment.sigma: must be a finite number"),
        ("stock.recruitment.steepness = 0.1", "steepness must be above 0.2"),
        ("stock.natural_mortality = -0.2", "stock.natural_mortality: must be above zero"),
        ("stock.natural_mortality = [0.2, 0.3]", "stock.natural_mortality: has 2 values, for 12 ages"),
        ("stock.maturity = 1.5", "stock.maturity: must be less than or equal to 1"),
        ("fleets.fleet1.landings.cv = -1", "fleets.fleet1.landings.cv: must be greater than or equal to 0"),
        ('fleets.fleet1.landings.unit = "tons"', "fleets.fleet1.landings.unit: must be 't'"),
        (
            'surveys.survey1.index.years = "25-35"',
            "surveys.survey1.index.years: 31-35 is outside the model's years (1-30)",
        ),
        ("surveys.survey1.length_comp.n = 5", "surveys.survey1.length_comp: needs"),
        ("years = [1, 30]", 'years: must be two or more in a row; write "1-30"'),
        ('years = "1-99999"', "years: spans more than the limit of 500"),
        ('ages = "1-400"', "ages: more than the limit of 200"),
        ("length_bins = { first = 1, last = 1e9, width = 1 }", "more than the limit of 500 bins"),
        ("replicates = 0", "replicates: must be greater than or equal to 1"),
        ("format = 2", "this simtest reads format 1, not 2"),
        ('estimators.x.model = "bamm"', "estimators.x.model: no model 'bamm'; did you mean 'bam'?"),
        ("estimators.aspm.fleets.fleet1.selectivity.a50.estimate = true", "ASPM takes selectivity as given"),
        ("estimators.bam.fleets.fleet1.f = 0.2", "estimators.bam.fleets.fleet1.f: describes the truth"),
        ('grid."stock.recruitment.sigm" = [1, 2]', "stock.recruitment.sigm: unknown key; did you mean 'sigma'?"),
        ('grid."stock.recruitment.sigma" = 1', "must be a list"),
        ("grid.seed = [1, 2]", "cannot differ between cases"),
        ("\n".join(f'grid."k{n}" = {list(range(100))}' for n in range(9)), "past the limit of 5,000"),
        ('expect = [{ metric = "bias", quantity = "ssb", estimator = "bma", within = [0, 1] }]', "no estimator 'bma'"),
        ('changes."stock.growth.lnf" = 2', "did you mean 'stock.growth.linf'?"),
        ("title = “curly”", "curly quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cause(text, message):
    with pytest.raises(simtest.InputError, match=r"test\.toml: .*" + re.escape(message)):
        scenario(text)


def test_an_error_names_the_file_that_holds_it(here):
    write("base.toml", 'extends = "li2021-c0"\nstock.natural_mortalty = 1')
    with pytest.raises(simtest.InputError, match=r"^base\.toml: stock\.natural_mortalty"):
        load(write("child.toml", 'extends = "base.toml"'))


def test_files_cannot_extend_each_other(here):
    write("a.toml", 'extends = "b.toml"')
    with pytest.raises(simtest.InputError, match="leads back"):
        load(write("b.toml", 'extends = "a.toml"'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fleets.fleet1.f = false", "f or catch is needed to simulate"),
        ("fleets.fleet1.f = [0.1, 0.2]", "has 2 values, for the years 1-30"),
        ("stock.recruitment.r0 = false", "a true value is needed"),
        ("surveys.survey1.index = { cv = 0, reported_cv = false }", "needs a cv above zero"),
        ("stock.growth.t0 = 5", "not a number|no fish"),
    ],
)
def test_a_run_that_cannot_work_is_refused_before_it_starts(text, message, here):
    with pytest.raises(simtest.InputError, match=message):
        simtest.run(write("bad.toml", f'extends = "li2021-c0"\n{text}'), out="out", workers=0)
    assert not (here / "out" / "manifest.json").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors_load(encoding, here):
    (here / "s.toml").write_bytes(codecs.encode('extends = "li2021-c0"\r\ntitle = "Mérou – ±5"\r\n', encoding))
    assert load("s.toml").title == "Mérou – ±5"


def test_an_estimator_inherits_and_overrides():
    one_case = case(
        """
        [estimators.wrong]
        model = "bam"
        stock.natural_mortality = 0.3
        stock.recruitment.steepness = { estimate = true, prior = { beta = { mean = 0.75, sd = 0.15 } } }
        fleets.fleet1.selectivity = { a50 = 3, slope.estimate = false }
        surveys.survey1.selectivity = { form = "double_logistic" }
        surveys.survey1.age_comp = false
        """
    )
    spec, fleet = one_case.estimators["wrong"], one_case.estimators["wrong"].fleets["fleet1"].selectivity
    assert (one_case.truth.stock.natural_mortality.value, spec.stock.natural_mortality.value) == (0.2, 0.3)
    assert (spec.stock.recruitment.steepness.value, spec.stock.recruitment.steepness.free) == (None, True)
    assert [(each.value, each.free) for each in (fleet.a50, fleet.slope)] == [(3, False), (1, False)]
    assert spec.surveys["survey1"].selectivity.offset.free
    assert spec.surveys["survey1"].age_comp is None


def test_a_series_replaces_the_one_it_overrides():
    assert case("fleets.fleet1.f = { 10 = 0.2 }").truth.fleets["fleet1"].f == {10: 0.2}


def test_named_cases_are_crossed_with_the_grid():
    cases = scenario(
        """
        estimators.aspm = false
        cases.low.stock.natural_mortality = 0.1
        cases.dome.extends = "li2021-c8"
        [grid]
        stock.recruitment.sigma = [0.2, 0.6]
        "estimators.bam.surveys.survey1.index.weight" = [2]
        """
    ).cases
    assert [each.name for each in cases] == [
        f"{name}, sigma={sigma}, weight=2" for name in ("low", "dome") for sigma in (0.2, 0.6)
    ]
    assert [each.truth.fleets["fleet1"].selectivity.form for each in cases] == ["logistic"] * 2 + [
        "double_logistic"
    ] * 2
    assert [list(each.estimators) for each in cases] == [["bam"]] * 4
    assert (cases[1].truth.stock.natural_mortality.value, cases[1].estimators["bam"].stock.recruitment.sigma.value) == (
        0.1,
        0.6,
    )


def test_a_grid_reaches_a_fleet_whose_name_has_a_dot():
    cases = scenario('grid."fleets.cH.L.landings.cv" = [0.01, 0.2]', "gray-triggerfish").cases
    assert [each.truth.fleets["cH.L"].landings.cv for each in cases] == [0.01, 0.2]


def test_a_table_for_other_ages_is_refused(here):
    write("m.csv", "age,m\n" + "".join(f"{age},0.2\n" for age in range(12)))
    with pytest.raises(simtest.InputError, match="has the ages 0-11"):
        load(write("s.toml", 'extends = "li2021-c0"\nstock.natural_mortality = { file = "m.csv", column = "m" }'))


VALUES = st.recursive(
    st.one_of(
        st.booleans(), st.integers(-5, 3000), st.floats(), st.sampled_from(["", "1-5", "fleet1", "logistic", "bam"])
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["value", "form", "estimate", "5", "years", "model"]), inner, max_size=2)
    ),
    max_leaves=4,
)
BASE = load("li2021-c0").table


def paths(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        yield from paths(value, (*above, key)) if isinstance(value, dict) else ()


@given(
    st.sampled_from([*paths(BASE), ("grid",), ("cases",), ("changes",), ("tagging",), ("ensemble",), ("precision",)]),
    VALUES,
)
def test_any_value_anywhere_loads_or_is_refused_clearly(path, value):
    def put(table, path):
        return {**table, path[0]: put(table[path[0]], path[1:]) if path[1:] else value}

    try:
        loaded = from_table(put(BASE, path), "fuzzed.toml")
        loaded.require_simulable()
    except simtest.InputError as error:
        assert str(error).startswith("fuzzed.toml: ")
    else:
        assert loaded.cases
