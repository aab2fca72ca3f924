"""True selectivity at age, and true length at age."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from estimators.spec.fishery import LengthBins
from simtest.operating.streams import Floats

Value = Callable[[str], float]


def _rise(value: Value, ages: Floats) -> Floats:
    return expit((ages - value("a50")) * value("slope"))


def _with_joint(curve: Any, value: Value, ages: Floats, older: Floats) -> Floats:
    return np.select([ages < curve.full_age, ages == curve.full_age], [_rise(value, ages), 1.0], older)


def _double_normal(value: Value, ages: Floats) -> Floats:
    start = value("peak")
    stop = start + 1 + expit(value("top")) * (0.99 * ages[-1] - start - 1)

    def limb(centre: float, log_width: float, end: int, end_logit: float) -> Floats:
        bell = np.exp(-np.square(ages - centre) / np.exp(log_width))
        return expit(end_logit) + (1 - expit(end_logit)) * (bell - bell[end]) / (1 - bell[end])

    def switch(centre: float) -> Floats:
        return expit(20 * (ages - centre) / (1 + abs(ages - centre)))

    up, down = limb(start, value("rise"), 0, value("first")), limb(stop, value("fall"), -1, value("last"))
    plateau_then_down = 1 + switch(stop) * (down - 1)
    return up + switch(start) * (plateau_then_down - up)


def shape_at_age(curve: Any, value: Value, ages: Floats) -> Floats:
    """A parametric curve, before single ages are set and before any rescaling."""
    match curve.form:
        case "logistic":
            return _rise(value, ages)
        case "double_logistic":
            return _rise(value, ages) * (1 - expit((ages - value("a50") - value("offset")) * value("slope2")))
        case "logistic_exponential":
            return _with_joint(curve, value, ages, np.exp(-np.square((ages - curve.full_age) / value("sigma"))))
        case "joined_logistic":
            fallen = expit((ages - value("a50_fall")) * value("slope2"))
            return _with_joint(curve, value, ages, 1 - fallen + fallen * value("floor"))
        case "double_normal":
            return _double_normal(value, ages)
        case "at_age":
            return np.array(curve.values or np.ones_like(ages), dtype=float)
    raise NotImplementedError(f"the operating model has no selectivity of the form {curve.form}")


def peaks_at_one(curve: Any) -> bool:
    return getattr(curve, "rescale", curve.form not in ("logistic", "sublegal"))


def bin_middles(bins: LengthBins) -> Floats:
    return np.array(bins.labels) + (bins.width / 2 if bins.label == "lower" else 0)


def length_distribution(mean: Floats, sd: Floats, bins: LengthBins) -> Floats:
    """The share of each age (rows) in each bin, among lengths above zero."""
    middles, reach = bin_middles(bins), (bins.edge_width or bins.width) / 2
    tops = np.append(middles[:-1] + reach, np.inf)
    bottoms = np.concatenate([[0.0], tops[:-2], [middles[-1] - reach]])
    mean, sd = mean[:, None], sd[:, None]
    return (ndtr((tops - mean) / sd) - ndtr((bottoms - mean) / sd)) / ndtr(mean / sd)
