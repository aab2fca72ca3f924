"""Where a fit's time goes, and what two of its settings are worth. Each is measured in a process like a worker's."""

import json
import math
import os
import subprocess
import sys
import time
import timeit
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from measurements.commands import ROUNDS, spread
from simtest.workers.environment import FOR_WORKERS

Row = dict[str, Any]
FITS = 100
BATCH = 8
WAYS = ("called from Python", "in a compiled loop", f"in a batch of {BATCH}")
FUNCTIONS = {"gradient": "gradients", "jacobian": "Jacobians", "hessian": "Hessian", "report": "reported quantities"}


def _profile(path: str, setting: str) -> dict[str, float]:
    """Milliseconds a fit: in all, and in each compiled function."""
    import jax

    from estimators.compiling import compiler, directions, padding
    from estimators.solving.fit import Estimator
    from estimators.solving.problem import Problem
    from estimators.spec.observations import split_replicates
    from simtest.operating.simulator import Simulator
    from simtest.scenario.load import load

    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if setting == "plain":
        compiler.ONE_KERNEL_UP_TO = compiler.A_VECTOR_IN_ONE_KERNEL_UP_TO = (0, 0)
        directions.stored = lambda array: array
    if setting in ("tight", "padded"):
        padding.SMALL_MODEL, padding.DEAREST = 0, {"tight": 0.0, "padded": math.inf}[setting]
    case, spent, call = load(path).cases[0], Counter[str](), Problem.call
    data = Simulator(case.truth, case.name).simulate(1, range(1, FITS + 1)).data
    samples, estimator = [sample for _, sample in split_replicates(data)], Estimator(case.estimators["bam"])
    estimator.fit(samples[0])

    def timed_call(problem: Problem, name: str, x: np.ndarray) -> object:
        began, result = time.perf_counter(), call(problem, name, x)
        spent[name] += time.perf_counter() - began
        return result

    Problem.call = timed_call
    spent["whole"] = sum(estimator.fit(sample).seconds for sample in samples)
    return {name: 1000 * seconds / FITS for name, seconds in spent.items()}


def _each_call() -> dict[str, float]:
    """Milliseconds a replicate in each compiled function: called alone, in a compiled loop, and as a batch."""
    import jax

    from estimators.compiling import cache, compiler
    from estimators.solving import functions
    from estimators.solving.fit import Estimator
    from estimators.spec.observations import observe, split_replicates
    from simtest.operating.simulator import Simulator
    from simtest.scenario.load import load

    jax.config.update("jax_cpu_enable_async_dispatch", False)
    compiler.ONE_KERNEL_UP_TO = (sys.maxsize, sys.maxsize)
    case = load("li2021-c0").cases[0]
    spec, ((_, sample),) = case.estimators["bam"], split_replicates(Simulator(case.truth, "").simulate(1, [1]).data)
    solved, found = Estimator(spec).solve(observe(spec, sample)), {}
    model = solved.problem.model
    one = (solved.x, model.hosting.constants_with(solved.problem.series))
    many = tuple(np.tile(each, BATCH) for each in one)

    def several(name: str, is_a_batch: bool, *vectors: jax.Array) -> tuple[object, compiler.Notes]:
        def alone(pair: tuple[jax.Array, ...]) -> object:
            return getattr(functions, name)(model.hosting.host.template, *pair)[0]

        rows = tuple(each.reshape(BATCH, -1) for each in vectors)
        return jax.vmap(alone)(rows) if is_a_batch else jax.lax.map(alone, rows), compiler.Notes()

    with cache.double_precision():
        for name in FUNCTIONS:
            looped, batched = (
                compiler.build(partial(several, name, each), tuple(map(len, many))) for each in (False, True)
            )
            ways = ((model.function(name), one, 1), (looped, many, BATCH), (batched, many, BATCH))
            for way, (compiled, vectors, count) in zip(WAYS, ways, strict=True):
                seconds = timeit.repeat(partial(compiled.call, *vectors), number=20, repeat=30)
                found[f"{name} {way}"] = 1000 * min(seconds) / 20 / count
    return found


def _profiles(scratch: Path, path: object, settings: tuple[str, ...]) -> dict[str, list[dict[str, float]]]:
    """The settings take turns."""
    found: dict[str, list[dict[str, float]]] = {setting: [] for setting in settings}
    for setting in settings * ROUNDS:
        environment = os.environ | FOR_WORKERS | {"SIMTEST_CACHE": str(scratch / f"cache-{setting}")}
        arguments = [sys.executable, "-m", "measurements.fits", str(path), setting]
        found[setting].append(json.loads(subprocess.check_output(arguments, env=environment)))
    return found


def parts(scratch: Path) -> Iterator[Row]:
    names = {"usual": "with the attributes", "plain": "without them"}
    for setting, rounds in _profiles(scratch, "li2021-c0", tuple(names)).items():
        middle = sorted(rounds, key=lambda each: each["whole"])[len(rounds) // 2]
        shares = {label: middle[name] for name, label in FUNCTIONS.items()}
        shares |= {"Python and NumPy": middle["whole"] - sum(shares.values()), "whole fit": middle["whole"]}
        yield {"compiled": names[setting]} | {label: f"{each:.1f} ms" for label, each in shares.items()}


def calls(scratch: Path) -> Iterator[Row]:
    found = _profiles(scratch, "li2021-c0", ("calls",))["calls"]
    for way in WAYS:
        times = {label: np.median([each[f"{name} {way}"] for each in found]) for name, label in FUNCTIONS.items()}
        yield {"each": way} | {label: f"{each:.3f} ms" for label, each in times.items()}


def padding(scratch: Path) -> Iterator[Row]:
    for ages, first_year in ((12, 21), (40, 21), (40, 2)):
        text = f'extends = "li2021-c0"\nages = "1-{ages}"\nestimators.bam.stock.initial.deviations.weight = 1\n'
        text += "".join(f'{gear}.age_comp.years = "{first_year}-30"\n' for gear in ("fleets.fleet1", "surveys.survey1"))
        (scratch / "padding.toml").write_text(text)
        found = _profiles(scratch, scratch / "padding.toml", ("tight", "padded"))
        tight, padded = (np.array([each["whole"] for each in rounds]) for rounds in found.values())
        yield {
            "ages": ages,
            "years of 30 with ages": 31 - first_year,
            "its own shape": spread(list(tight), ".1f", " ms"),
            "every year, masked": spread(list(padded), ".1f", " ms"),
            "ratio": spread(list(padded / tight), ".2f", "×"),
        }


if __name__ == "__main__":
    print(json.dumps(_each_call() if sys.argv[2] == "calls" else _profile(*sys.argv[1:])))
