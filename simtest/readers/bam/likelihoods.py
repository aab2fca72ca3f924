"""Works out each series' likelihood and weight, from the value that the file records for it."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from simtest.readers.bam.draft import Observations, tidy
from simtest.readers.bam.file import Constraint, Floats

EPSILONS = (1e-5, 1e-4)
Scoring = dict[str, Any]


def value_of(series: Observations, predicted: Floats, scoring: Scoring) -> float:
    observed, spread, epsilon, weight = series.observed, series.spread, scoring["epsilon"], scoring["weight"]
    if series.bins is None:
        variance = np.log1p((spread * scoring.get("cv_factor", 1.0) / weight) ** 2)
        return float(np.sum(np.log((predicted + epsilon) / (observed + epsilon)) ** 2 / variance) / 2)
    kept = spread >= scoring.get("minimum_n", 0)
    observed, predicted, size = observed[kept], predicted[kept], weight * spread[kept, None]
    if scoring["likelihood"] == "multinomial":
        return float(-np.sum(size * (observed + epsilon) * np.log((predicted + epsilon) / (observed + epsilon))))
    if scoring["likelihood"] == "robust_multinomial":
        variance = observed * (1 - observed) + 0.1 / observed.shape[1]
        return float(
            np.sum(
                np.log(variance) / 2 - np.log(epsilon + np.exp(-size * (observed - predicted) ** 2 / (2 * variance)))
            )
        )
    beta = size * np.exp(scoring["theta"].estimate)
    bins = gammaln(beta * predicted + epsilon) - gammaln(size * observed + beta * predicted + epsilon)
    return float(np.sum(gammaln(size + beta) - gammaln(beta)) + bins.sum())


def agrees(ours: float, recorded: float) -> bool:
    return abs(ours - recorded) <= 2e-4 + 1e-5 * abs(recorded)


def _best(series: Observations, candidates: list[Scoring], adjustable: list[Scoring]) -> tuple[Scoring, str]:
    """The first candidate that gives the recorded value; or one that does at some weight; or the nearest."""
    recorded = series.recorded
    assert recorded is not None

    def miss(scoring: Scoring) -> float:
        return float(np.nan_to_num(value_of(series, series.predicted, scoring) - recorded, nan=np.inf))

    if fitting := [scoring for scoring in candidates if agrees(miss(scoring) + recorded, recorded)]:
        # A later candidate wins only if it is clearly nearer, and not merely luckier in its rounding.
        nearest = min(fitting, key=lambda scoring: abs(miss(scoring)))
        return nearest if abs(miss(fitting[0])) > 10 * abs(miss(nearest)) + 2e-5 + 1e-6 * abs(recorded) else fitting[
            0
        ], ""
    for scoring in adjustable:
        if miss(scoring | {"weight": 1e-3}) * miss(scoring | {"weight": 100.0}) < 0:
            weight = brentq(lambda weight, scoring=scoring: miss(scoring | {"weight": weight}), 1e-3, 100.0)
            return scoring | {
                "weight": tidy(weight)
            }, f"the file's weight does not give its likelihood; {weight:.4g} does, and is used"
    return min(
        candidates, key=lambda scoring: abs(miss(scoring))
    ), "no known likelihood gives the file's value; the nearest is used"


def of_yearly(series: Observations, weight: float) -> tuple[Scoring, str]:
    """`cv_factor` undoes a division by the weight that some files have already made."""
    candidates = [
        {"epsilon": epsilon, "weight": weight, "cv_factor": factor} for epsilon in EPSILONS for factor in (1.0, weight)
    ]
    return _best(series, candidates, candidates[:1])


def _forms(weight: float, thetas: list[Constraint]) -> Iterator[Scoring]:
    for theta, used in itertools.product(thetas, dict.fromkeys([1.0, weight])):
        yield {"likelihood": "dirichlet_multinomial", "theta": theta, "weight": used}
    for form in ("robust_multinomial", "multinomial"):
        yield {"likelihood": form, "weight": weight}


def of_composition(series: Observations, weight: float, thetas: list[Constraint]) -> tuple[Scoring, str]:
    """`thetas` are the Dirichlet-multinomial parameters that it might use, its own first."""
    minimums = [0.0, *np.unique(series.spread)[1:16].tolist()]
    candidates = [
        form | {"epsilon": epsilon, "minimum_n": minimum}
        for form in _forms(weight, thetas)
        for minimum in minimums
        for epsilon in EPSILONS
    ]
    adjustable = [form | {"epsilon": EPSILONS[0]} for form in _forms(weight, [])] if not thetas else []
    return _best(series, candidates, adjustable)
