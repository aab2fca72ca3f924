"""Fitting a model to data."""

import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

from estimators.compiling.cache import double_precision
from estimators.compiling.hosting import Whole
from estimators.models.outputs import State
from estimators.reference_points.projection import Outset
from estimators.reference_points.status import UNDIFFERENTIATED
from estimators.solving import reweighting
from estimators.solving.epsilon import as_means
from estimators.solving.problem import Model, Problem
from estimators.solving.search import Attempt, find_optimum
from estimators.solving.solution import Fit, Labels
from estimators.solving.undefined import undefined_benchmarks
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Mask
from estimators.spec.fishery import REMOVALS
from estimators.spec.observations import DataError, Sample, Series, observe, split_replicates
from estimators.spec.parameter import Label

MODELS_KEPT = 32
ROUNDING = 1e-9


@dataclass(frozen=True)
class Details:
    """The arrays of `state` are NumPy's."""

    components: dict[str, float]
    predictions: list[Floats]
    state: State | None

    @property
    def outset(self) -> Outset:
        assert self.state is not None, "only a model of the stock can be projected"
        return Outset._make(self.state.outset[field] for field in Outset._fields)


def details_at(problem: Problem, x: Floats) -> Details:
    with double_precision():
        components, predictions, state = jax.tree.map(np.asarray, problem.call("workings", x))
    names = problem.model.function("workings").notes.terms
    own = [predictions[each.series][each.rows] for each in problem.model.hosting.rows]
    return Details(dict(zip(names, components.tolist(), strict=True)), own, state)


def outlook_at(problem: Problem, x: Floats) -> tuple[dict[Label, float], Outset]:
    """It may have labels of the host's that the model itself lacks."""
    with double_precision():
        values, outset = jax.tree.map(np.asarray, problem.call("outlook", x))
    labels = problem.model.function("outlook").notes.labels
    return dict(zip(labels, values.tolist(), strict=True)), Outset(**outset)


class _Reporting(NamedTuple):
    labels: Labels
    has_error: Mask


@dataclass(frozen=True)
class Solved:
    """A fit with its workings, for diagnostics. `rounds` holds each round of reweighting."""

    problem: Problem
    attempt: Attempt
    rounds: tuple[list[reweighting.Dispersion], ...] = ()
    note: str = ""

    @property
    def x(self) -> Floats:
        return self.attempt.optimum.point.x

    @cached_property
    def details(self) -> Details:
        details = details_at(self.problem, self.x)
        if self.problem.model.is_random.any():
            details.components["laplace"] = self.attempt.optimum.point.value - sum(details.components.values())
        return details


def _shape_of(series: list[Series]) -> Hashable:
    return tuple((one.kind, one.fleet, one.years, one.groups) for one in series)


class Estimator:
    """Fits one description to many samples, laying it out once for each shape of data."""

    def __init__(self, spec: Assessment, whole: Whole | None = None, summary: str = "report") -> None:
        """Given the `whole` of which `spec` is a peel, it uses that one's compiled model.

        `summary` is the function that will be asked for of each fit, and so is compiled with those that solve it.
        """
        self.spec, self._whole, self._summary = spec, whole, summary
        self._models: dict[Hashable, Model] = {}
        self._labels: dict[Hashable, _Reporting] = {}

    def model_for(self, series: list[Series]) -> Model:
        shape = _shape_of(series)
        if shape not in self._models:
            if len(self._models) >= MODELS_KEPT:
                self._models.clear()
                self._labels.clear()
            self._models[shape] = Model(self.spec, series, self._whole)
            self._models[shape].compile(self._summary)
        return self._models[shape]

    def solve(
        self,
        series: list[Series],
        start: Floats | None = None,
        tilt: Floats | None = None,
        held: Mapping[int, float] | None = None,
    ) -> Solved:
        """`held` has the values of parameters that stay where they are, by their places."""
        model = self.model_for(series).holding(held) if held else self.model_for(series)
        with double_precision(), np.errstate(all="ignore"):
            problem = Problem(model, series, tilt)
            solved = Solved(problem, find_optimum(problem, start))
            return self._reweight(solved) if self.spec.reweight else solved

    def _weighted_whole(self, weights: dict[str, float]) -> Whole | None:
        return self._whole and self._whole._replace(spec=reweighting.with_weights(self._whole.spec, weights))

    def _reweight(self, solved: Solved) -> Solved:
        rules, series, rounds = self.spec.reweight, solved.problem.series, []
        assert rules is not None
        iterations, note = solved.attempt.optimum.iterations, ""
        while solved.attempt.converged:
            spec = solved.problem.model.spec
            pairs = zip(series, solved.details.predictions, strict=True)
            rounds.append([reweighting.dispersion(spec, one, predicted) for one, predicted in pairs])
            weights = reweighting.next_weights(spec, rules, rounds[-1])
            if all(abs(weights[one.component] / one.weight - 1) <= rules.tolerance for one in rounds[-1]):
                break
            if len(rounds) > rules.iterations:
                note = f"the weights were still changing after {rules.iterations} rounds"
                break
            problem = Problem(
                Model(reweighting.with_weights(spec, weights), series, self._weighted_whole(weights)), series
            )
            solved = Solved(problem, find_optimum(problem, solved.x))
            iterations += solved.attempt.optimum.iterations
        attempt = solved.attempt._replace(optimum=solved.attempt.optimum._replace(iterations=iterations))
        return Solved(solved.problem, attempt, tuple(rounds), note)

    def _reweighted(self, solved: Solved) -> list[Series]:
        return [one for one in solved.problem.series if self.spec.reweight and one.kind not in REMOVALS]

    def _reporting(self, solved: Solved) -> _Reporting:
        shape = _shape_of(solved.problem.series)
        if shape not in self._labels:
            own = solved.problem.model.labels
            of_weights = (Label(f"{one.kind}_weight", one.fleet) for one in self._reweighted(solved))
            has_error = np.array([label.quantity not in UNDIFFERENTIATED for label in own])
            self._labels[shape] = _Reporting(Labels([*own, *of_weights], self.spec.stock.recruitment.form), has_error)
        return self._labels[shape]

    def summarise(self, solved: Solved) -> Fit:
        """Estimates, with delta-method standard errors if the fit converged on a true likelihood."""
        (optimum, verdict), spec = solved.attempt, solved.problem.model.spec
        fit = Fit(verdict.status, verdict.message, optimum.point.value, verdict.max_gradient, optimum.iterations)
        if verdict.status == "failed":
            return replace(fit, objective=np.nan)
        with double_precision():
            values, jacobian = solved.problem.reported(solved.x)
        labels, has_error = self._reporting(solved)
        errors = np.full(len(labels.signed), np.nan)
        if verdict.root is not None and spec.objective == "likelihood":
            spread = jacobian @ verdict.root
            se = np.sqrt(np.einsum("ij,ij->i", spread, spread))
            # A value that the assumptions fix, or a bound does, has no error to speak of.
            errors[: len(se)] = np.where(has_error & (se > ROUNDING * np.abs(values)), se, np.nan)
        if spec.epsilon_correction and solved.problem.model.is_random.any():
            with double_precision(), np.errstate(all="ignore"):
                values = as_means(solved.problem, solved.x, labels, values, jacobian)
        if spec.reweight:
            values = np.append(values, [spec.sampled(one.kind, one.fleet).weight for one in self._reweighted(solved)])
        reasons, limits = undefined_benchmarks(spec, solved.problem.series, labels, values)
        values, errors = (np.where(np.isfinite(column), column, np.nan) for column in (values, errors))
        message = "; ".join(note for note in (verdict.message, solved.note, *reasons) if note)
        return replace(fit, message=message, _labels=labels, _values=values, _errors=errors, _limits=limits)

    def fit_with_workings(self, sample: Sample) -> tuple[Fit, Solved | None]:
        """Never raises for bad data: the fit is `failed`, and says why. Its time leaves out compiling."""
        began = time.perf_counter()
        try:
            series = observe(self.spec, sample)
            read = time.perf_counter()
            self.model_for(series)
        except DataError as error:
            return Fit("failed", str(error)), None
        began += time.perf_counter() - read
        solved = self.solve(series)
        return replace(self.summarise(solved), seconds=time.perf_counter() - began), solved

    def fit(self, sample: Sample) -> Fit:
        return self.fit_with_workings(sample)[0]


def fit(assessment: Assessment, data: pl.DataFrame) -> Fit:
    """Fits `assessment` to one replicate of data, with the columns kind, fleet, year, bin, value, cv and n."""
    samples = list(split_replicates(data))
    if len(samples) != 1:
        raise ValueError(f"expected one replicate of data, not {len(samples)}")
    found, solved = Estimator(assessment).fit_with_workings(samples[0][1])
    notes = [found.message]
    if solved:
        observe(assessment, samples[0][1], notes.append)
        notes += solved.problem.model.layout.notes
    return replace(found, message="; ".join(dict.fromkeys(filter(None, notes))))
