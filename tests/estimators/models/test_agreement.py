"""The operating model and the estimators are two implementations. Given the same parameters, they agree."""

import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.compiling.cache import double_precision
from estimators.compiling.layout import lay_out
from estimators.solving.functions import evaluate
from estimators.spec.observations import observe, split_replicates
from simtest.programs.bam.pools import parameters_of
from simtest.scenario.load import from_table, load
from tests.helpers import EVERY_FEATURE, SMALL, case, constants_of, observed, simulate

UNCONSTRAINED = "stock.recruitment.deviations.sum_to_zero = false"


def assert_agreement(one_case, estimator):
    spec, simulated = one_case.estimators[estimator], simulate(one_case, noise=False)
    series = observe(spec, next(split_replicates(simulated.data))[1])
    layout, labels = lay_out(spec, series), []
    x = parameters_of(one_case.truth, simulated.truth, layout)
    x[[entry.name.endswith("theta") for entry in layout.free.entries]] = 1.0  # the truth has no likelihood
    true = {
        tuple(label): value
        for *label, value in simulated.truth.select("quantity", "fleet", "year", "value").iter_rows()
    }

    def forward(x, constants):
        evaluation = evaluate(layout.template, x, constants)
        parts = evaluation.reported()
        labels.extend(tuple(label) for names, _ in parts for label in names)
        return (
            evaluation.predictions,
            jnp.concatenate([values for _, values in parts]),
            sum(term.value for term in evaluation.terms.values()),
        )

    with double_precision():
        constants = constants_of(layout, series)
        compiled = jax.jit(forward).lower(x, constants).compile({"xla_backend_optimization_level": 0})
        predictions, reported, objective = jax.tree.map(np.asarray, compiled(x, constants))
    assert np.isfinite(objective)
    for one, predicted in zip(series, predictions, strict=True):
        np.testing.assert_allclose(
            predicted.ravel(), observed(simulated.data, one.kind, one.fleet), rtol=1e-9, atol=1e-14, err_msg=one.name
        )
    compared = [
        (label, value)
        for label, value in zip(labels, reported, strict=True)
        if not label[0].endswith(("theta", "short_step"))
    ]
    for label, value in compared:
        assert (value if np.isfinite(value) else np.nan) == pytest.approx(
            np.nan if true[label] is None else true[label], rel=1e-9, abs=1e-12, nan_ok=True
        ), label
    return {label[0] for label, value in compared if np.isfinite(value)}


def test_with_every_feature_on():
    compared = assert_agreement(load(EVERY_FEATURE).cases[0], "bam")
    assert {"ssb", "discards", "msy", "d_msy", "f30", "f01", "msst", "depletion", "f_ratio", "overfished"} <= compared


@pytest.mark.parametrize("name", ["black-sea-bass", "cobia", "li2021-c11", "li2021-c12"])
def test_bundled_stocks(name):
    text = f"""
        stock.recruitment.deviations.values = {{ {1990 if name[0] != "l" else 10} = 0.4 }}
        [estimators.true]
        model = "bam"
        {UNCONSTRAINED}
    """
    assert "msy" in assert_agreement(case(text, name), "true")


@pytest.mark.parametrize(
    "text",
    [
        "",
        """
        stock.natural_mortality = { form = "logistic_length", small = 0.7, large = 0.3, l50 = 30, slope = 0.2 }
        stock.male = { growth = { linf = 60, k = 0.25, t0 = 0.1, cv = 0.1 }, natural_mortality = { form = "hoenig", maximum_age = 12 } }
        stock.spawning = { measure = "female_biomass", timing = 0.4 }
        stock.initial.first_year_mortality = "initial"
        surveys.spring_adults = { timing = 0.3, selectivity = { form = "logistic_length", l50 = 20, slope = 0.4 }, index.unit = "weight" }
        surveys.winter_adults.selectivity = { form = "logistic", a50 = 2, slope = 1 }
        """,
    ],
    ids=["one sex", "two sexes, M by length"],
)
def test_length_models(text):
    one_case = case(
        "stock.recruitment.deviations.values = { 1968 = 0.2, 1990 = 0.4, 2005 = -0.5 }\n" + text, "northern-sea-bass"
    )
    assert {"f01", "f40", "yield_f40", "spr_f01", "ssb_ratio"} <= assert_agreement(one_case, "scale")


def between(lower, upper):
    return st.floats(lower, upper).map(lambda value: round(value, 3))


CURVES = st.one_of(
    st.fixed_dictionaries({"form": st.just("logistic"), "a50": between(1, 4), "slope": between(0.5, 4)}),
    st.fixed_dictionaries(
        {
            "form": st.just("double_logistic"),
            "a50": between(1, 3),
            "slope": between(1, 3),
            "offset": between(1, 4),
            "slope2": between(0.2, 2),
        }
    ),
    st.fixed_dictionaries(
        {
            "form": st.just("logistic_exponential"),
            "a50": between(1, 2),
            "slope": between(1, 3),
            "full_age": st.integers(2, 4),
            "sigma": between(1, 5),
        }
    ),
    st.fixed_dictionaries({"form": st.just("logistic_length"), "l50": between(200, 400), "slope": between(0.01, 0.1)}),
)


@st.composite
def scenarios(draw):
    last_year, first_age = draw(st.integers(6, 14)), draw(st.integers(0, 1))

    def fleet(kind):
        gear = {
            "selectivity": draw(CURVES),
            "f": {"1": draw(between(0.02, 0.3)), str(last_year): draw(between(0.02, 0.5))},
            "timing": draw(between(0, 1)),
        }
        gear[kind] = {"unit": draw(st.sampled_from(["t", "1000 lb", "1000 fish"])), "cv": 0.05}
        options = {
            "blocks": {"4": draw(CURVES)},
            "size_limits": {"3": draw(between(200, 350))},
            "index": {
                "unit": draw(st.sampled_from(["numbers", "weight"])),
                "cv": 0.2,
                "trend": draw(between(0, 0.05)),
                "density_dependence": draw(between(0, 0.5)),
            },
            "age_comp": {"n": 50, "plus_group": 5},
            "length_comp": {"n": 50},
        }
        return gear | {key: value for key, value in options.items() if draw(st.booleans())}

    recruitment = {
        "form": draw(st.sampled_from(["beverton_holt", "ricker", "mean"])),
        "r0": 1e6,
        "steepness": draw(between(0.6, 0.99)),
        "sigma": draw(between(0.1, 0.8)),
        "bias_correction": draw(st.sampled_from(["none", "equilibrium", "deviations"])),
        "deviations": {
            "years": f"{draw(st.integers(1, 3))}-5",
            "sum_to_zero": False,
            "values": {"3": draw(between(-1, 1)), "5": draw(between(-1, 1))},
        },
    }
    stock = {
        "natural_mortality": draw(st.one_of(between(0.15, 0.5), st.just({"form": "lorenzen", "constant": 0.3}))),
        "growth": {
            "linf": 600,
            "k": draw(between(0.15, 0.5)),
            "t0": -0.5,
            "timing": 0.5,
            "cv": draw(between(0.08, 0.2)),
        },
        "weight": {"a": 2e-8, "b": draw(between(2.8, 3.2))},
        "maturity": {"a50": draw(between(1, 3)), "slope": 2},
        "spawning": {
            "timing": draw(between(0, 1)),
            "measure": draw(st.sampled_from(["female_biomass", "mature_biomass", "fecundity"])),
            "batch_size": {"intercept": 5, "slope": 0.5},
        },
        "initial": draw(
            st.sampled_from([{}, {"f": 0.05, "years": 2}, {"ratio": 0.5, "years": 3, "first_year_mortality": "own"}])
        ),
        "recruitment": recruitment,
    }
    return {
        "years": f"1-{last_year}",
        "ages": f"{first_age}-{draw(st.integers(6, 10))}",
        "plus_group": draw(st.booleans()),
        "length_bins": {"first": 100, "last": 700, "width": 50},
        "units": {"biomass": "t", "length": "mm"},
        "benchmarks": {"basis": draw(st.sampled_from(["msy", "f40"])), "years": draw(st.integers(1, 3))},
        "stock": stock,
        "fleets": {
            f"fleet{number}": fleet(kind)
            for number, kind in enumerate(
                ["landings", *draw(st.lists(st.sampled_from(["landings", "discards"]), max_size=2))]
            )
        },
        "estimators": {"bam": {"model": "bam"}},
    }


@settings(max_examples=12)
@given(scenarios())
def test_drawn_scenarios(table):
    assert "ssb" in assert_agreement(from_table(table, "drawn").cases[0], "bam")


def test_a_row_of_natural_mortality_for_each_year():
    rows = [[round(0.5 - 0.04 * age + 0.02 * year, 2) for age in range(6)] for year in range(12)]
    one = case(f"stock.natural_mortality = {rows}\nestimators.bam.{UNCONSTRAINED}", SMALL)
    assert {"ssb", "msy"} <= assert_agreement(one, "bam")


@pytest.mark.parametrize(("kind", "limit"), [("landings", 300), ("discards", 150)])
def test_an_age_with_no_fish_on_the_kept_side_of_a_size_limit(kind, limit):
    text = f"""
        years = "1-6"
        ages = "0-10"
        length_bins = {{ first = 100, last = 700, width = 50 }}
        units = {{ biomass = "t", length = "mm" }}
        [stock]
        natural_mortality = 0.3
        growth = {{ linf = 600, k = 0.18, t0 = -0.5, timing = 0.5, cv = 0.06 }}
        weight = {{ a = 2e-8, b = 3.1 }}
        maturity = {{ a50 = 1.1, slope = 2 }}
        recruitment = {{ r0 = 1e6, steepness = 0.7, sigma = 0.2, deviations.sum_to_zero = false }}
        [fleets.trawl]
        selectivity = {{ form = "logistic", a50 = 1, slope = 1 }}
        f = 0.1
        landings = {{ unit = "t", cv = 0.05 }}
        [fleets.limited]
        selectivity = {{ form = "logistic_length", l50 = 200, slope = 0.025 }}
        f = 0.3
        size_limits = {{ 3 = {limit} }}
        {kind} = {{ unit = "t", cv = 0.05 }}
        length_comp.n = 50
        [estimators.bam]
        model = "bam"
    """
    assert "ssb" in assert_agreement(from_table(tomllib.loads(text), "limited").cases[0], "bam")
