"""The seasonal instantaneous-rates (Brownie) model of tag recoveries."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from estimators.compiling.model import TaggingModel
from estimators.likelihoods.compositions import multinomial_term
from estimators.models import assembly, outputs
from estimators.processes.mortality import single_rate
from estimators.spec.parameter import Label


def _first_seasons(model: TaggingModel) -> Float[np.ndarray, "release 1"]:
    return np.array([[release.first_season] for release in model.releases])


def _seasonal_f(model: TaggingModel) -> Float[Array, "release season"]:
    """F on each release in each season; zero before it is released."""
    seasons, starts = np.arange(len(model.effort)), _first_seasons(model)
    periods = seasons if model.by_season else seasons // model.seasons_a_year
    f = jnp.where(seasons >= starts, (periods[:, None] == np.array(model.fished_periods)) @ jnp.exp(model.log_f), 0.0)
    if model.unmixed_seasons:
        own = (starts == np.array(model.unmixed_seasons)) @ jnp.exp(model.log_unmixed_f)
        f = jnp.where(seasons == starts, own[:, None], f)
    return f * model.effort


def _recovered(model: TaggingModel) -> Float[Array, "release season"]:
    """Share of each release that is reported in each season."""
    f = _seasonal_f(model)
    z = f + single_rate(model.natural_mortality) / model.seasons_a_year - jnp.log1p(-model.tag_loss)
    at_liberty = z * (np.arange(f.shape[1]) >= _first_seasons(model))
    still_tagged = jnp.exp(at_liberty - jnp.cumsum(at_liberty, axis=1))
    reporting = jnp.stack([release.reporting_rate for release in model.releases])
    return reporting[:, None] * still_tagged * f / z * -jnp.expm1(-z)


def _with_unseen(shares: Array) -> Array:
    return jnp.concatenate([shares, 1 - shares.sum(axis=1, keepdims=True)], axis=1)


def _reported_f(model: TaggingModel) -> outputs.Reported:
    """By season, a year has an F only if each of its open seasons has."""
    f, periods = jnp.exp(model.log_f), np.array(model.fished_periods, dtype=int)
    if not model.by_season:
        return [([Label("f", None, model.first_year + year) for year in model.fished_periods], f)]
    years, seasons = (part.tolist() for part in np.divmod(periods, model.seasons_a_year))
    labels = [
        Label(f"f_season_{season + 1}", None, model.first_year + year)
        for year, season in zip(years, seasons, strict=True)
    ]
    whole = [year for year in sorted(set(years)) if years.count(year) == len(model.open_seasons)]
    by_season = f * model.effort[periods]
    by_year = np.equal.outer(whole, years) @ by_season
    return [([Label("f", None, model.first_year + year) for year in whole], by_year), (labels, by_season)]


def evaluate(model: TaggingModel) -> outputs.Evaluation:
    recovered, terms, predictions = _recovered(model), {}, []
    for place, release in enumerate(model.releases):
        released, shares = release.recoveries.spread[:, None], recovered[place : place + 1, release.first_season :]
        observed, size = _with_unseen(release.recoveries.values / released), released * release.recoveries.counted
        terms[f"{release.name}.tag_recoveries"] = multinomial_term(observed, _with_unseen(shares), size)
        predictions.append(released * shares)

    def reported() -> outputs.Reported:
        return [*_reported_f(model), *outputs.free_parameters(model)]

    return outputs.Evaluation(terms | assembly.prior_terms(model.priors), predictions, reported, lambda: None)
