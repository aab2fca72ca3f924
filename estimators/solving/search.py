"""The search for a fit's optimum: a first try, then others if it does not converge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.solving import scoring, starts
from estimators.solving.problem import Problem
from estimators.solving.scoring import Mask, Optimum
from estimators.solving.verdict import Verdict, judge
from estimators.spec.observations import Floats

FIRST_F = 0.3
RETRY_F = (0.1, 0.8)
SAME_OBJECTIVE = 1e-3
STAGE_ITERATIONS = 40


class Attempt(NamedTuple):
    optimum: Optimum
    verdict: Verdict

    @property
    def converged(self) -> bool:
        return self.verdict.status in ("converged", "at_bound")


def _scales(problem: Problem) -> Mask:
    """The parameters that set the size of things: r0, q and F."""
    model = problem.model
    chosen = np.zeros(len(model.names), dtype=bool)
    chosen[model.layout.template["layout"]["log_f"].span] = True
    for item, place in model.layout.free.named:
        chosen[place.start] = item.role.quantity in ("r0", "q")
    return chosen


def _is_robust(problem: Problem) -> bool:
    gears = problem.model.spec.gears
    given = (getattr(gears[one.fleet], one.kind) for one in problem.series if one.kind.endswith("_comp"))
    return any(composition.likelihood == "robust_multinomial" for composition in given)


def descend(problem: Problem, x: Floats, method: str | None = None, cautious: bool = False) -> Attempt:
    """One try from `x`. Parameters are released in stages, as ADMB's phases do."""
    model, solver = problem.model, problem.model.spec.solver
    robust = _is_robust(problem)
    stages = [_scales(problem)] if cautious else []
    if model.late.any() or robust:
        stages.append(~model.late)
    iterations = 0
    for allowed in stages:
        early = Problem(model, problem.series, warming_up=True) if robust else problem
        staged = scoring.approach(early, x, allowed, 1.0, min(STAGE_ITERATIONS, solver.max_iterations))
        x, iterations = staged.point.x, iterations + staged.iterations
    if (method or solver.method) == "jaxopt":
        from estimators.solving import lbfgs

        optimum = lbfgs.minimise(problem, x, solver.tolerance, 10 * solver.max_iterations)
        # L-BFGS stops where rounding hides its gains, which can be short of the tolerance.
        iterations += optimum.iterations
        optimum = scoring.polish(problem, optimum.point.x, solver.tolerance, min(10, solver.max_iterations))
    else:
        optimum = scoring.minimise(problem, x, solver.tolerance, solver.max_iterations)
    optimum = optimum._replace(iterations=iterations + optimum.iterations)
    return Attempt(optimum, judge(problem, optimum, solver.tolerance))


def _better(best: Attempt, other: Attempt) -> Attempt:
    """The lower objective wins, even unconverged: a clean fit at a worse optimum would mislead."""
    gain = best.optimum.point.value - other.optimum.point.value
    rank = {"converged": 0, "at_bound": 0, "not_identified": 1, "not_converged": 2, "failed": 3}
    cleaner = rank[other.verdict.status] < rank[best.verdict.status]
    return other if gain > SAME_OBJECTIVE or (gain > -SAME_OBJECTIVE and cleaner) else best


def _retries(problem: Problem) -> Iterator[Attempt]:
    for typical_f in RETRY_F:
        yield descend(problem, starts.from_data(problem, typical_f), cautious=True)


def find_optimum(problem: Problem, start: Floats | None = None) -> Attempt:
    solver = problem.model.spec.solver
    best = descend(problem, starts.from_data(problem, FIRST_F) if start is None else start)
    iterations = best.optimum.iterations
    if solver.retry and not best.converged:
        for attempt in _retries(problem):
            iterations += attempt.optimum.iterations
            if (best := _better(best, attempt)).converged:
                break
        if best.verdict.status == "not_converged":
            attempt = descend(problem, best.optimum.point.x, "scoring" if solver.method == "jaxopt" else "jaxopt")
            best, iterations = _better(best, attempt), iterations + attempt.optimum.iterations
    return best._replace(optimum=best.optimum._replace(iterations=iterations))
