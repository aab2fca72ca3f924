"""Starting values, from the data and the stated assumptions alone."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from estimators.compiling.hosting import Places
from estimators.likelihoods.weighted_sums import LTM_INDEX_MEAN
from estimators.solving.problem import Model, Problem
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Mask
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.observations import Series
from estimators.spec.parameter import Located

ROUNDS = 3


class _Block(NamedTuple):
    """The rows of a composition that one curve made, and the labels of its bins."""

    series: int
    rows: Mask
    bins: Floats


class _Plan(NamedTuple):
    """All that rests on the shape of the data alone, so that replicates can share it."""

    midpoints: list[tuple[Located, int, _Block]]  # a parameter, its place, and where to look
    catches: list[int]  # among the series
    f: Places
    rows: Places  # of the catches, among the yearly predictions
    years: Places  # of the catches, from 0
    r0: int | None
    indices: list[tuple[int, slice, int]]  # a series, its rows, and the place of its q


def _block(model: Model, item: Located, series: list[Series]) -> _Block | None:
    """The first composition that the parameter's curve made."""
    for place, one in enumerate(series):
        if one.kind not in COMPOSITIONS or (item.role.unit == "length" and one.kind == "age_comp"):
            continue
        curves = zip(model.spec.years, model.layout.curves_of_gear[one.fleet], strict=True)
        years = [year for year, path in curves if path == item.path[:-1]]
        rows = np.array([bool(years) and years[0] <= year <= years[-1] for year in one.years])
        is_an_age_from_lengths = one.kind == "length_comp" and item.role.unit != "length"
        if rows.any() and not (is_an_age_from_lengths and _age_of_length(model.spec, one.fleet, 0.0) is None):
            return _Block(place, rows, np.array(one.bins(model.spec)))
    return None


def _planned(model: Model, series: list[Series]) -> _Plan:
    unset = {item.path: (item, place.start) for item, place in model.layout.free.named if item.parameter.start is None}
    marked = [each for each in unset.values() if each[0].role.marks in ("rise", "peak") and not each[0].parameter.prior]
    blocks = [_block(model, item, series) for item, _ in marked]
    spans, end = {}, 0
    for place, one in enumerate(series):
        if one.kind not in COMPOSITIONS:
            spans[place], end = slice(end, end + len(one.years)), end + len(one.years)
    catches = [place for place in spans if series[place].kind != "index"]
    q_paths = {
        place: (*model.spec.gear_path(series[place].fleet), "index", "q") for place in spans if place not in catches
    }
    r0 = unset.get(("stock", "recruitment", "r0"))
    return _Plan(
        midpoints=[(*each, block) for each, block in zip(marked, blocks, strict=True) if block],
        catches=catches,
        f=np.concatenate([model.layout.f_of_fleet[series[place].fleet] for place in catches]),
        rows=np.r_[tuple(spans[place] for place in catches)],
        years=np.concatenate([series[place].years for place in catches]) - model.spec.years[0],
        r0=r0[1] if r0 else None,
        indices=[(place, spans[place], unset[path][1]) for place, path in q_paths.items() if path in unset],
    )


_plans: WeakKeyDictionary[Model, _Plan] = WeakKeyDictionary()


def _rise(series: Series, block: _Block) -> tuple[float, float]:
    """Where a composition first reaches half its peak, and where it peaks, over the years of a block."""
    shares, bins = (series.spread * block.rows) @ series.values, block.bins
    peak = int(shares[:-1].argmax()) if len(shares) > 1 else 0
    half = int((shares >= shares[peak] / 2).argmax())
    if half == 0:
        return bins[0] - (bins[-1] - bins[0]) / max(len(bins) - 1, 1) / 2, bins[peak]
    climbed = (shares[peak] / 2 - shares[half - 1]) / (shares[half] - shares[half - 1])
    return bins[half - 1] + climbed * (bins[half] - bins[half - 1]), bins[peak]


def _age_of_length(spec: Assessment, fleet: str, length: float) -> float | None:
    named = spec.gears[fleet].growth
    growth = spec.stock.growth_curves[named] if named else spec.stock.growth
    assert growth is not None
    if growth.lengths:
        return float(np.interp(length, np.atleast_2d(np.array(growth.lengths)).mean(axis=0), spec.ages))
    linf, k, t0 = (part.value if part else None for part in (growth.linf, growth.k, growth.t0))
    if linf is None or k is None or t0 is None:
        return None
    return t0 - growth.timing - np.log(max(1 - length / linf, 0.1)) / k


def _selectivity_midpoints(problem: Problem, plan: _Plan, x: Floats) -> None:
    """Each a little above the rise of its composition."""
    model = problem.model
    for item, place, block in plan.midpoints:
        series = problem.series[block.series]
        half, peak = _rise(series, block)
        midpoint = peak if item.role.marks == "peak" else (half + peak) / 2
        if series.kind == "length_comp" and item.role.unit != "length":
            midpoint = _age_of_length(model.spec, series.fleet, midpoint) or 0.0
        lower, upper = model.lower[place], model.upper[place]
        x[place] = min(max(midpoint, lower + 0.02 * (upper - lower)), upper - 0.02 * (upper - lower))


def _make_domes_gentler(problem: Problem, x: Floats) -> None:
    model = problem.model
    for item, place in model.layout.free.named:
        shifted = x[place.start] + item.role.gentler * model.stride[place.start]
        x[place.start] = np.clip(shifted, model.lower[place.start], model.upper[place.start])


def from_data(problem: Problem, typical_f: float, gentle_dome: bool = False) -> Floats:
    """Sizes the stock so that its catches take about `typical_f` in the harder years, and matches each
    F and q to its data."""
    model, spec = problem.model, problem.model.spec
    x = model.start.copy()
    if spec.model == "tagging":
        return x
    if model not in _plans:
        _plans[model] = _planned(model, problem.series)
    plan = _plans[model]
    _selectivity_midpoints(problem, plan, x)
    if gentle_dome:
        _make_domes_gentler(problem, x)

    observed = np.concatenate([problem.series[place].values for place in plan.catches])
    r0, lowest, highest = plan.r0, model.lower[plan.f], math.log(max(4 * typical_f, 1.0))
    x[plan.f] = math.log(typical_f / 4 / len(plan.catches))
    for _ in range(ROUNDS):
        log_f = x[plan.f] + np.log(observed / problem.yearly_predictions(x)[plan.rows])
        if r0 is not None:
            totals = np.sort(np.bincount(plan.years, np.exp(log_f)))
            excess = np.log(max(totals[int(0.8 * len(totals))], totals[-1] / 4) / typical_f)
            excess = min(max(x[r0] + excess, model.lower[r0]), model.upper[r0]) - x[r0]
            x[r0] += excess
            log_f -= excess
        x[plan.f] = np.minimum(np.maximum(log_f, lowest), highest)

    predicted = problem.yearly_predictions(x)
    for place, span, q in plan.indices:
        series = problem.series[place]
        abundance = predicted[span] / np.exp(x[q])
        if spec.objective == "likelihood":
            x[q] = np.log(series.values / abundance).sum() / len(abundance)
        elif spec.model == "ltm":
            rescaled = series.values * LTM_INDEX_MEAN / series.values.mean()
            x[q] = np.log(np.log1p(rescaled).mean() / np.log1p(abundance).mean())
        else:
            x[q] = np.mean(np.log1p(series.values) - np.log1p(abundance))
    return model.within_bounds(np.where(np.isfinite(x), x, model.start))
