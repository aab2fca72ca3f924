"""Why a fit leaves a benchmark undefined, and what is still known of it."""

import numpy as np

from estimators.reference_points.status import NEVER_SUSTAINABLE
from estimators.solving.solution import Labels, Limit
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats
from estimators.spec.observations import Series

NAMES = {"f_msy": "F_MSY", "f30": "F30%", "f40": "F40%", "f01": "F0.1", "f_max": "Fmax"}


def _current_f(spec: Assessment, labels: Labels, values: Floats) -> float:
    recent = values[[labels.places["f", None, year] for year in spec.years[-spec.benchmarks.years :]]]
    fished = recent[recent > 0]
    return float(np.exp(np.log(fished).mean()) * len(fished) / len(recent)) if len(fished) else 0.0


def undefined_benchmarks(
    spec: Assessment, series: list[Series], labels: Labels, values: Floats
) -> tuple[list[str], tuple[Limit, ...]]:
    """A reason for each F that is undefined, and limits for the values that only lie beyond `max_f`."""
    reasons, limits, cap = [], [], spec.benchmarks.max_f
    for quantity, name in NAMES.items():
        place = labels.places.get((quantity, None, None))
        if place is None or np.isfinite(values[place]):
            continue
        if quantity not in ("f30", "f40") and not any(one.kind == "landings" for one in series):
            reasons.append(f"{name} is undefined: nothing is landed")
        elif values[place] == NEVER_SUSTAINABLE:
            reasons.append(f"{name} is undefined: the stock cannot replace itself, even unfished")
        else:
            why = "yield has no maximum" if quantity in ("f_msy", "f_max") else "it is not reached"
            reasons.append(f"{name} is undefined: {why} below F = {cap:g}")
            limits.append(Limit(place, lower=cap))
            if spec.benchmarks.basis in (quantity, quantity.removeprefix("f_")):
                limits.append(Limit(labels.places["f_ratio", None, None], upper=_current_f(spec, labels, values) / cap))
    threshold = labels.places.get(("msst", None, None))
    if threshold is not None and values[threshold] == 0:
        reasons.append("SSB / target is undefined: the stock cannot replace itself at the target F")
    return reasons, tuple(limits)
