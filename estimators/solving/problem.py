"""A compiled model, and that model with one replicate's data."""

import itertools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import cast

import numpy as np

from estimators.compiling import cache
from estimators.compiling.compiler import Compiled
from estimators.compiling.hosting import Whole, hosting
from estimators.compiling.places import span_of
from estimators.solving import functions
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Mask
from estimators.spec.observations import Series
from estimators.spec.parameter import Label

EVERY_FIT_NEEDS = ("hessian", "report", "jacobian", "gradient")  # slowest to compile first


def _threads() -> int:
    """A worker is one of several, and says so as it does to JAX."""
    return int(os.environ.get("PJRT_NPROC") or os.cpu_count() or 1)


class Model:
    """A description laid out for data of one shape. Its compiled functions are those of its host."""

    def __init__(self, spec: Assessment, series: list[Series], whole: Whole | None = None) -> None:
        self.spec, self.hosting = spec, hosting(spec, series, whole)
        self.layout = self.hosting.guest
        free = self.layout.free
        self.names = [entry.name for entry in free.entries]
        self.places = {name: place for place, name in enumerate(self.names)}
        self.start, self.lower, self.upper = (free.column(key) for key in ("start", "lower", "upper"))
        self.stride, self.late = free.column("stride"), free.column("late").astype(bool)
        self.is_theta = np.array([name.endswith("_comp.theta") for name in self.names], dtype=bool)
        self._key = cache.key_of(self.hosting.host.template, len(self.hosting.host.free.entries))
        self._compiled: dict[str, Compiled] = {}

    def within_bounds(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def _fetch(self, name: str, wait: bool) -> None:
        host = self.hosting.host
        function = partial(getattr(functions, name), host.template)
        sizes = (len(host.free.entries), len(host.constants))
        if found := cache.compiled(f"{self._key}-{name}", function, sizes, wait):
            self._compiled[name] = found

    def function(self, name: str) -> Compiled:
        if name not in self._compiled:
            self._fetch(name, wait=True)
        return self._compiled[name]

    @cached_property
    def is_reported(self) -> Mask:
        return self.hosting.reports(self.function("report").notes.labels)

    @cached_property
    def labels(self) -> list[Label]:
        return list(itertools.compress(self.function("report").notes.labels, self.is_reported))

    def compile(self) -> None:
        """Compiles what every fit needs, first the functions that no other process is working on."""
        for wait in (False, True):
            missing = [name for name in EVERY_FIT_NEEDS if name not in self._compiled]
            with ThreadPoolExecutor(_threads()) as threads:  # XLA works without Python's lock
                list(threads.map(partial(self._fetch, wait=wait), missing))


class Problem:
    """A model and its data. Use it inside `cache.double_precision()`.

    A `tilt` takes tilt·x from the objective, which is the same as moving the centres of its penalties.
    """

    def __init__(
        self,
        model: Model,
        series: list[Series],
        tilt: Floats | None = None,
        warming_up: bool = False,
        rounding: float = 0.0,
    ) -> None:
        self.model, self.series, self.tilt = model, series, tilt
        self._constants, easing = model.hosting.constants_with(series), model.hosting.host.template.easing
        self._constants[span_of(easing.warming_up)] = warming_up
        self._constants[span_of(easing.rounding)] = rounding

    def call(self, name: str, x: Floats) -> object:
        """Its answer is in the host's terms."""
        return self.model.function(name).call(self.model.hosting.to_host(x), self._constants)

    def _array(self, name: str, x: Floats) -> Floats:
        return np.asarray(self.call(name, x))

    def _jacobian(self, x: Floats) -> list[Floats]:
        return [np.asarray(rows) for rows in cast("tuple[object, ...]", self.call("jacobian", x))]

    def _by_guest(self, square: Floats) -> Floats:
        by_guest = self.model.hosting.by_guest
        return by_guest(by_guest(square).T).T

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        """The objective is infinite wherever it or its gradient is not a number."""
        hosting, result = self.model.hosting, self._array("gradient", x)
        value, gradient = float(result[0]), hosting.by_guest(result[1 : len(hosting.host.free.entries) + 1])
        if self.tilt is not None:
            value, gradient = value - float(self.tilt @ x), gradient - self.tilt
        return value if math.isfinite(value + gradient.sum()) else np.inf, gradient

    def penalty_jacobian(self, x: Floats) -> Floats:
        """The rows of the Jacobian that belong to penalties and priors, and to no series of data."""
        of_data, notes = {one.name for one in self.series}, self.model.function("jacobian").notes
        chosen = np.repeat([name not in of_data for name in notes.terms], notes.term_sizes)
        return self.model.hosting.by_guest(self._jacobian(x)[0][chosen])

    def yearly_predictions(self, x: Floats) -> Floats:
        """Predicted landings, discards and indices, end to end."""
        hosting = self.model.hosting
        return self._array("gradient", x)[len(hosting.host.free.entries) + 1 :][hosting.yearly]

    def information(self, x: Floats) -> Floats:
        precise, compositions = self._jacobian(x)
        return self._by_guest(
            precise.T @ precise + compositions.T @ compositions
        )  # NumPy sees the symmetry, and does half of the work

    def hessian(self, x: Floats) -> Floats:
        return self._by_guest(self._array("hessian", x))

    def reported(self, x: Floats) -> tuple[Floats, Floats]:
        """The model's `labels`: their values, and their Jacobian."""
        table = self._array("report", x)
        table = table if self.model.is_reported.all() else table[self.model.is_reported]
        return table[:, 0].copy(), self.model.hosting.by_guest(table[:, 1:])
