"""The seasonal instantaneous-rates (Brownie) model of tag recoveries."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from estimators.likelihoods.compositions import multinomial
from estimators.models import assembly, outputs
from estimators.processes.mortality import single_rate
from estimators.spec.parameter import Label
from estimators.tracing.traced import Traced


def _seasonal_f(model: Traced) -> Float[Array, "release season"]:
    """F on each release in each season; zero before it is released."""
    layout, seasons = model.layout, np.arange(len(model.layout.effort))
    starts = np.array(layout.starts)[:, None]
    mixed = (seasons[:, None] // model.tagging.seasons == np.array(layout.f_years)) @ jnp.exp(layout.log_f)
    f = jnp.where(seasons >= starts, mixed, 0.0)
    if layout.unmixed:
        own = (starts == np.array(layout.unmixed)) @ jnp.exp(layout.log_unmixed_f)
        f = jnp.where(seasons == starts, own[:, None], f)
    return f * layout.effort


def _recovered(model: Traced) -> Float[Array, "release season"]:
    """Share of each release that is reported in each season."""
    study, layout = model.tagging, model.layout
    f = _seasonal_f(model)
    z = f + single_rate(model.stock.natural_mortality) / study.seasons - jnp.log1p(-study.tag_loss)
    at_liberty = z * (np.arange(f.shape[1]) >= np.array(layout.starts)[:, None])
    still_tagged = jnp.exp(at_liberty - jnp.cumsum(at_liberty, axis=1))
    reporting = [
        study.high_reward_reporting_rate if study.releases[series.fleet].high_reward else study.reporting_rate
        for series in layout.series
    ]
    return jnp.stack(reporting)[:, None] * still_tagged * f / z * -jnp.expm1(-z)


def _with_unseen(shares: Array) -> Array:
    return jnp.concatenate([shares, 1 - shares.sum(axis=1, keepdims=True)], axis=1)


def evaluate(model: Traced) -> assembly.Evaluation:
    layout, recovered = model.layout, _recovered(model)
    terms, predictions = {}, []
    for place, (series, start) in enumerate(zip(layout.series, layout.starts, strict=True)):
        released, shares = series.spread[:, None], recovered[place : place + 1, start:]
        observed = _with_unseen(series.observed / released)
        terms[f"{series.fleet}.tag_recoveries"] = multinomial(observed, _with_unseen(shares), released, jnp.zeros(()))
        predictions.append(released * shares)

    def reported() -> assembly.Reported:
        labels = [Label("f", None, layout.first_year + year) for year in layout.f_years]
        return [(labels, jnp.exp(layout.log_f)), *outputs.free_parameters(model)]

    return assembly.Evaluation(terms | assembly.prior_terms(layout), predictions, reported, dict)
