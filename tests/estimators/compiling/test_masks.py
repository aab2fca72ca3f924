"""Peels and sampling designs share one compiled model, and each is then just the model that it would be alone."""

import itertools

import jax
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from estimators.compiling import hosting
from estimators.compiling.cache import double_precision
from estimators.compiling.hosting import Whole
from estimators.solving import functions
from estimators.solving.problem import Model
from estimators.spec.observations import observe, split_replicates
from simtest.diagnostics.retrospective import peeled
from simtest.scenario.load import load
from simtest.scenario.source import data_files, from_files
from tests.helpers import EVERY_FEATURE, SMALL, case, simulate


def series_of(spec, data):
    return observe(spec, next(split_replicates(data))[1])


def outputs(model, series, x):
    """The terms, predictions and reported values, in the guest's terms."""
    place, labels = model.hosting, []

    def evaluated(x, constants):
        found = functions.evaluate(place.host.template, x, constants)
        reported = found.reported()
        labels.extend(label for own, _ in reported for label in own)
        return found.terms, found.predictions, [values for _, values in reported]

    with double_precision():
        compiled = jax.jit(evaluated, compiler_options={"xla_backend_optimization_level": 0})
        terms, predictions, values = jax.device_get(compiled(place.to_host(x), place.constants_with(series)))
    assert all(np.isfinite(term.scaled).all() for term in terms.values())
    found = {name: float(term.value) for name, term in terms.items() if term.value}
    for one, rows in zip(series, place.rows, strict=True):
        found |= {(one.name, cell): value for cell, value in np.ndenumerate(predictions[rows.series][rows.rows])}
    return found | dict(itertools.compress(zip(labels, np.concatenate(values), strict=True), place.reports(labels)))


def alone(spec, series, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(hosting, "padded", lambda _, given: given)
        model = Model(spec, series)
    assert model.hosting.host is model.layout
    return model


def assert_hosted_is_alone(spec, series, whole, monkeypatch):
    hosted, own = Model(spec, series, whole), alone(spec, series, monkeypatch)
    assert hosted.hosting.host.template == Model(*whole).hosting.host.template != own.layout.template
    x = own.start + 0.1 * own.stride * np.sin(np.arange(len(own.start)))
    assert outputs(hosted, series, x) == pytest.approx(outputs(own, series, x), rel=1e-9, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("likelihood", ["multinomial", "robust_multinomial", "dirichlet_multinomial"])
def test_a_design_with_fewer_years_shares_the_model_of_the_full_one(likelihood, monkeypatch):
    stock = case(f'fleets.seine.age_comp.likelihood = "{likelihood}"', SMALL)
    spec, data = stock.estimators["bam"], simulate(stock).data
    fewer = data.filter(pl.col("year").is_in([1993, 1994, 1997, 2000]) | (pl.col("kind") == "landings"))
    assert_hosted_is_alone(spec, series_of(spec, fewer), Whole(spec, series_of(spec, data)), monkeypatch)


@pytest.mark.parametrize(
    ("scenario", "estimator", "peel"),
    [
        (SMALL, "bam", 3),
        (EVERY_FEATURE, "bam", 1),
        (EVERY_FEATURE, "bam", 8),
        ("northern-sea-bass-large", "scale", 9),
        ("northern-sea-bass-large", "ltm", 9),
    ],
)
def test_a_peel_shares_the_model_of_the_whole(scenario, estimator, peel, monkeypatch):
    stock = case(extends=scenario)
    spec = stock.estimators[estimator]
    series = series_of(spec, simulate(stock).data)
    assert_hosted_is_alone(*peeled(spec, series, spec.years[-1 - peel]), Whole(spec, series), monkeypatch)


@pytest.mark.parametrize(
    ("stock", "peel"), [pytest.param("red-porgy", 5, marks=pytest.mark.slow), ("black-sea-bass", 12)]
)
def test_a_peel_of_a_real_assessment_shares_its_model(stock, peel, imported, monkeypatch):
    loaded = load(imported(stock)[0])
    spec = loaded.cases[0].estimators["bam"]
    series = series_of(spec, from_files(loaded, data_files(loaded, None), None).tables["base"]["data"])
    assert_hosted_is_alone(*peeled(spec, series, spec.years[-1 - peel]), Whole(spec, series), monkeypatch)


def test_a_masked_fit_is_the_truncated_one():
    from estimators.solving.fit import Estimator

    stock = case(extends=SMALL)
    whole = Whole(stock.estimators["bam"], series_of(stock.estimators["bam"], simulate(stock).data))
    spec, series = peeled(*whole, whole.spec.years[-3])
    fits = [each.summarise(each.solve(series)) for each in (Estimator(spec, whole), Estimator(spec))]
    assert [fit.status for fit in fits] == ["converged"] * 2
    assert fits[0].objective == pytest.approx(fits[1].objective, abs=1e-8)
    assert_frame_equal(*(fit.estimates for fit in fits), rel_tol=1e-6, abs_tol=1e-8)
