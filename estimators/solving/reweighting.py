"""Weights that make each component's residuals as large as its stated errors."""

from typing import NamedTuple

import numpy as np

from estimators.likelihoods.lognormal import SMALL_SERIES
from estimators.spec.assessment import Assessment, Reweighting
from estimators.spec.base import Floats, replaced
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.observations import Series
from estimators.spec.parameter import Parameter


class Dispersion(NamedTuple):
    """`sdnr` is the standard deviation of normalised residuals. `francis` is TA1.8's multiplier."""

    component: str
    weight: float
    sdnr: float
    francis: float


def normalised_residuals(spec: Assessment, series: Series, predicted: Floats) -> Floats:
    """Log residuals of a yearly series, or Pearson residuals of counts, at the component's weight."""
    if series.kind == "tag_recoveries":
        return (series.values - predicted) / np.sqrt(np.maximum(predicted * (1 - predicted / series.spread), 1e-12))
    given = spec.sampled(series.kind, series.fleet)
    if series.kind in COMPOSITIONS:
        variance = (predicted * (1 - predicted) + 1e-12) / (given.weight * series.spread[:, None])
        return (series.values - predicted) / np.sqrt(variance)
    sd = np.sqrt(np.log1p((series.spread / given.weight) ** 2))
    epsilon = given.epsilon * min(series.values.mean() / SMALL_SERIES, 1.0)
    return np.log((series.values + epsilon) / (predicted + epsilon)) / sd


def mean_residuals(spec: Assessment, series: Series, predicted: Floats) -> Floats:
    """Each year's mean age or length less its prediction, in standard errors."""
    bins = np.array(series.bins(spec))
    mean = predicted @ bins
    size = spec.sampled(series.kind, series.fleet).weight * series.spread
    return (series.values @ bins - mean) / np.sqrt((predicted @ bins**2 - mean**2) / size)


def dispersion(spec: Assessment, series: Series, predicted: Floats) -> Dispersion:
    residuals, francis = normalised_residuals(spec, series, predicted), np.nan
    if series.kind in COMPOSITIONS:
        # A row of proportions has one free bin fewer than it has bins.
        bins = predicted.shape[1]
        sdnr = np.sqrt(np.sum(residuals**2 * (1 - predicted)) / (len(predicted) * max(bins - 1, 1)))
        if len(series.years) > 1:
            francis = 1 / np.var(mean_residuals(spec, series, predicted), ddof=1)
    else:
        sdnr = np.std(residuals, ddof=1) if len(residuals) > 1 else np.nan
    return Dispersion(series.name, spec.sampled(series.kind, series.fleet).weight, float(sdnr), float(francis))


def _weights_itself(spec: Assessment, kind: str, fleet: str) -> bool:
    """A Dirichlet-multinomial does. A walk in q takes up the residuals, so more weight would only lower its SDNR."""
    if kind in COMPOSITIONS:
        return spec.composition(kind, fleet).likelihood == "dirichlet_multinomial"
    index = spec.gears[fleet].index
    walk = index.random_walk if kind == "index" and index else None
    return bool(walk and (walk.random or (isinstance(walk.sd, Parameter) and walk.sd.free)))


def next_weights(spec: Assessment, rules: Reweighting, found: list[Dispersion]) -> dict[str, float]:
    """Landings and discards keep their weights."""
    weights = {}
    for component, weight, sdnr, francis in found:
        fleet, _, kind = component.rpartition(".")
        if (
            kind in ("landings", "discards")
            or _weights_itself(spec, kind, fleet)
            or {component, kind} & set(rules.keep)
        ):
            factor = 1.0
        elif kind == "index":
            factor = 1 / max(sdnr, 1e-3)
        else:
            factor = francis if rules.compositions == "francis" else 1 / max(sdnr, 1e-3) ** 2
        weights[component] = float(np.clip(weight * factor, 1e-3, 1e3)) if np.isfinite(factor) else weight
    return weights | {borrower: weights[lender] for borrower, lender in rules.borrow.items() if lender in weights}


def with_weights(spec: Assessment, weights: dict[str, float]) -> Assessment:
    for component, weight in weights.items():
        fleet, _, kind = component.rpartition(".")
        spec = replaced(spec, (*spec.gear_path(fleet), kind, "weight"), weight)
    return spec
