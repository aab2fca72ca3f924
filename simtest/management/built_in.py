"""Refits a built-in model. All its years share one compiled model, and each fit starts from the last."""

from functools import lru_cache

import numpy as np

from estimators.compiling.hosting import Whole
from estimators.reference_points.projection import Future
from estimators.solving.fit import Estimator, Solved, outlook_at
from estimators.solving.problem import Model
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats
from estimators.spec.observations import DataError, Sample, Series, observe
from estimators.spec.window import with_more_years
from simtest.management.beliefs import Belief, Projected
from simtest.tables.columns import CONVERGED


def _completed(start: Floats, model: Model) -> Floats:
    """A new year's F starts at that of the year before."""
    for place in np.arange(len(start))[model.layout.log_f][1:]:
        start[place] = start[place - 1] if np.isnan(start[place]) else start[place]
    return model.within_bounds(np.where(np.isnan(start), model.start, start))


class BuiltInAssessor:
    """`fullest` has every datum that the next `count` years could give. Only its shape is used."""

    def __init__(self, spec: Assessment, count: int, fullest: Sample) -> None:
        longest = with_more_years(spec, count)
        self._spec, self._whole = spec, Whole(longest, observe(longest, fullest))
        self._estimator = lru_cache(None)(self._estimator_to)
        self._last: dict[str, float] = {}

    def _estimator_to(self, last_year: int) -> Estimator:
        return Estimator(with_more_years(self._spec, last_year - self._spec.years[-1]), self._whole, "outlook")

    def begin(self) -> None:
        self._last = {}

    def _solved(self, estimator: Estimator, series: list[Series]) -> Solved:
        model = estimator.model_for(series)
        if self._last:
            start = np.array([self._last.get(name, np.nan) for name in model.names])
            solved = estimator.solve(series, _completed(start, model))
            if solved.attempt.verdict.status in CONVERGED:
                return solved
        return estimator.solve(series)

    def _belief(self, sample: Sample, last_year: int) -> Belief:
        estimator = self._estimator(last_year)
        solved = self._solved(estimator, observe(estimator.spec, sample))
        verdict, model = solved.attempt.verdict, solved.problem.model
        if verdict.status not in CONVERGED:
            self._last = {}
            return Belief(verdict.status, verdict.message)
        self._last = dict(zip(model.names, solved.x, strict=True))
        reported, outset = outlook_at(solved.problem, solved.x)
        values = {
            label.quantity: value
            for label, value in reported.items()
            if not label.fleet and label.year in (None, last_year)
        }
        outlook = Projected(Future(estimator.spec, outset), last_year + 1, values)
        return Belief(verdict.status, verdict.message, outlook)

    def assess(self, sample: Sample, last_year: int, last_landings: float) -> Belief:
        try:
            return self._belief(sample, last_year)
        except Exception as error:  # one fit must not take its replicate with it
            return Belief("failed", str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}")
