"""One-step-ahead residuals of compositions: each bin's count, given those of the bins before it.

After "Model validation for compositional data in stock assessment models: calculating residuals with correct
properties". Under a true model they are independent and standard normal, which Pearson's are not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, betaln, gammaln, ndtri, xlog1py, xlogy

from estimators.spec.base import Floats
from estimators.spec.fleet import Composition
from estimators.spec.observations import Series

TINY = 1e-300  # so a residual stops at 37 standard deviations


class Chances(NamedTuple):
    """Of a count below, at and above the one observed, and the count expected; by year and bin, less the last bin."""

    below: Floats
    at: Floats
    above: Floats
    expected: Floats


def whole_counts(proportions: Floats, sizes: Floats) -> Floats:
    """Rounding the running totals keeps the sample's size."""
    return np.diff(np.round(np.cumsum(proportions * sizes[:, None], axis=1)), axis=1, prepend=0.0)


def _from_each_bin_on(values: Floats) -> Floats:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _log_ways(left: Floats | float, count: Floats) -> Floats:
    return gammaln(left + 1) - gammaln(count + 1) - gammaln(left - count + 1)


def multinomial(counts: Floats, weights: Floats) -> Chances:
    count, left = counts[:, :-1], _from_each_bin_on(counts)[:, :-1]
    share, trials = (weights / _from_each_bin_on(weights))[:, :-1], left.astype(np.int64)
    below = np.where(count > 0, bdtr(np.maximum(count - 1, 0), trials, share), 0.0)
    at = np.exp(_log_ways(left, count) + xlogy(count, share) + xlog1py(left - count, -share))
    return Chances(below, at, bdtrc(count, trials, share), left * share)


def dirichlet_multinomial(counts: Floats, concentrations: Floats) -> Chances:
    left, own, later = (
        _from_each_bin_on(counts)[:, :-1],
        concentrations[:, :-1],
        _from_each_bin_on(concentrations)[:, 1:],
    )
    parts = np.zeros((3, *left.shape))
    for cell in np.ndindex(left.shape):
        possible, count = np.arange(float(left[cell]) + 1), int(counts[cell])
        mixing = betaln(possible + own[cell], left[cell] - possible + later[cell]) - betaln(own[cell], later[cell])
        each = np.exp(_log_ways(left[cell], possible) + mixing)
        parts[:, *cell] = each[:count].sum(), each[count], each[count + 1 :].sum()
    return Chances(parts[0], parts[1], parts[2], left * own / (own + later))


def residuals(chances: Chances, uniform: Floats) -> Floats:
    """`uniform` draws spread each count over its step of the distribution. The nearer tail keeps the precision."""
    lower, upper = chances.below + uniform * chances.at, chances.above + (1 - uniform) * chances.at
    return np.sign(upper - lower) * ndtri(np.maximum(np.minimum(lower, upper), TINY))


def of_series(given: Composition, series: Series, predicted: Floats, theta: float | None) -> tuple[Floats, Chances]:
    """Its counts at its weight, and their chances under its likelihood: with a `theta`, the Dirichlet-multinomial."""
    sizes = given.weight * series.spread
    counts = whole_counts(series.values, sizes)
    if theta is None:
        return counts, multinomial(counts, predicted + given.epsilon + TINY)
    return counts, dirichlet_multinomial(counts, sizes[:, None] * np.exp(theta) * predicted + given.epsilon + TINY)
