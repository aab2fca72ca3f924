"""Damped Fisher scoring within bounds, finished by BFGS updates and checked by the exact Hessian.

Steps are measured in strides (see `Entry`). Capping them keeps a fit from leaping to a false optimum,
such as a flat selectivity, where the gradient is tiny too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from estimators.solving.problem import Problem
from estimators.spec.observations import Floats

Mask = NDArray[np.bool_]
LEAST_DAMPING = 1e-10
FRESH_INFORMATION_ABOVE = 3.0  # gain in the objective; below it, BFGS updates are good enough
UPDATES_BEFORE_NEWTON = 25
SETTLED_STEP = 1e-3  # strides
NEWTON_STEPS = 60


class Point(NamedTuple):
    x: Floats
    value: float
    gradient: Floats


class Optimum(NamedTuple):
    """Where a solver stopped, with the exact Hessian there if it has it."""

    point: Point
    iterations: int
    hessian: Floats | None = None


def evaluate(problem: Problem, x: Floats) -> Point:
    return Point(x, *problem.value_and_gradient(x))


def unblocked(problem: Problem, point: Point) -> Mask:
    """The parameters that are not pressed against a bound."""
    model = problem.model
    return ~np.where(point.gradient > 0, point.x <= model.lower, point.x >= model.upper)


def largest_gradient(point: Point, moving: Mask) -> float:
    return float(np.abs(point.gradient * moving).max())


class _Search:
    """Levenberg–Marquardt steps, with a damping that carries over from one to the next."""

    def __init__(self, problem: Problem, x: Floats, allowed: Mask) -> None:
        self.problem, self.model, self.allowed = problem, problem.model, allowed
        self.point, self.damping, self.iterations = evaluate(problem, x), LEAST_DAMPING, 0
        self._per_stride = 1 / self.model.stride**2

    def moving(self) -> Mask:
        return self.allowed & unblocked(self.problem, self.point)

    def step(self, curvature: Floats, moving: Mask, damping: float) -> Floats | None:
        """The damped Newton step, or None if the damped curvature is not positive definite."""
        system = curvature.copy()
        if not moving.all():
            system[~moving] = 0.0
            system[:, ~moving] = 0.0
        system.flat[:: len(system) + 1] += damping * self._per_stride + ~moving
        _, step, failed = lapack.dposv(system.T, self.point.gradient * moving, lower=True, overwrite_a=True)
        return None if failed or not np.isfinite(step.sum()) else -step

    def _capped_step(self, curvature: Floats, moving: Mask) -> Floats | None:
        model, x = self.model, self.point.x
        for _ in range(40):
            step = self.step(curvature, moving, self.damping)
            if step is None:
                self.damping = max(10 * self.damping, 1e-4)
                continue
            outward = (x <= model.lower) & (step < 0) | (x >= model.upper) & (step > 0)
            if outward.any():
                moving = moving & ~outward
                continue
            strides = np.abs(step / model.stride)
            if (longest := strides.max()) <= 1.5:
                return step / max(longest, 1.0)
            # Enough damping to bring a direction with this step's curvature down to one stride.
            own = -(self.point.gradient @ step) / (strides @ strides)
            self.damping = max(2 * self.damping, self.damping + 0.5 * own * (longest - 1))
        return None

    def advance(self, curvature: Floats, moving: Mask) -> bool:
        """Takes one step downhill, if there is one."""
        point, model = self.point, self.model
        self.iterations += 1
        noise = 1e-12 * (abs(point.value) + 1e3)
        for _ in range(12):
            if (step := self._capped_step(curvature, moving)) is None:
                return False
            for length in (1.0, 0.4):
                trial = evaluate(self.problem, np.clip(point.x + length * step, model.lower, model.upper))
                gain, hoped = point.value - trial.value, -(point.gradient @ (trial.x - point.x))
                # So near the optimum that rounding hides the gain, the slope along the step decides.
                unseen = abs(gain) < noise and abs(trial.gradient @ (trial.x - point.x)) < hoped
                if gain > max(1e-4 * hoped, noise) or unseen:
                    if length == 1.0 and (unseen or gain > 0.15 * hoped):
                        self.damping = max(self.damping / 10, LEAST_DAMPING)
                    self.point = trial
                    return True
            own = -(point.gradient @ step) / max(step**2 @ self._per_stride, 1e-300)
            self.damping = max(4 * self.damping, 2 * own)
        return False


def _bfgs(curvature: Floats, step: Floats, change: Floats) -> Floats:
    pushed = curvature @ step
    before, after = step @ pushed, step @ change
    if before <= 0:
        return curvature
    if after < 0.2 * before:  # Powell's damping keeps the matrix positive definite
        share = 0.8 * before / (before - after)
        change = share * change + (1 - share) * pushed
        after = step @ change
    updated = blas.dger(1 / after, change, change, a=curvature.T)
    return blas.dger(-1 / before, pushed, pushed, a=updated, overwrite_a=True).T


def approach(problem: Problem, x: Floats, allowed: Mask, enough: float, limit: int) -> Optimum:
    """Moves the `allowed` parameters until a step gains less than `enough`."""
    search = _Search(problem, x, allowed)
    while search.iterations < limit and np.isfinite(before := search.point.value):
        if not search.advance(problem.information(search.point.x), search.moving()):
            break
        if before - search.point.value < enough:
            break
    return Optimum(search.point, search.iterations)


def minimise(problem: Problem, x: Floats, tolerance: float, limit: int) -> Optimum:
    search = _Search(problem, x, np.ones(len(x), dtype=bool))
    if not np.isfinite(search.point.value):
        return Optimum(search.point, 0)
    curvature, updates = problem.information(x), 0
    while search.iterations < limit and updates < UPDATES_BEFORE_NEWTON:
        before, moving = search.point, search.moving()
        if largest_gradient(before, moving) < tolerance or not search.advance(curvature, moving):
            break
        if before.value - search.point.value > FRESH_INFORMATION_ABOVE:
            curvature, updates = problem.information(search.point.x), 0
        else:
            curvature = _bfgs(curvature, search.point.x - before.x, search.point.gradient - before.gradient)
            updates += 1
    return _finish(search, tolerance, min(limit, search.iterations + NEWTON_STEPS))


def _finish(search: _Search, tolerance: float, limit: int) -> Optimum:
    """Newton's method. A small gradient is not enough: on an asymptote it goes on, to the bound."""
    while True:
        hessian, moving = search.problem.hessian(search.point.x), search.moving()
        if largest_gradient(search.point, moving) < tolerance:
            step = search.step(hessian, moving, LEAST_DAMPING)
            if step is not None and np.abs(step / search.model.stride).max() < SETTLED_STEP:
                break
            if largest_gradient(search.point, moving) < 1e-9:
                break
        if search.iterations >= limit or not search.advance(hessian, moving):
            break
    return Optimum(search.point, search.iterations, hessian)


def polish(problem: Problem, x: Floats, tolerance: float, limit: int) -> Optimum:
    """Newton's method alone, from a point that is already close."""
    search = _Search(problem, x, np.ones(len(x), dtype=bool))
    return _finish(search, tolerance, limit) if np.isfinite(search.point.value) else Optimum(search.point, 0)
