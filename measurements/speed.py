"""Measures the tables of docs/performance.md: `make benchmark`. Run it on an otherwise idle machine.

It needs R with TMB (Debian's r-cran-tmb and r-base-dev).
"""

import functools
import itertools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import simtest
from measurements.assessments import assessments, replicates
from measurements.commands import ROUNDS, bam_run, command, spread, timed
from measurements.fits import calls, padding, parts
from measurements.loops import loops
from measurements.pages import RANDOM_RECRUITMENT, ROOT, imported, measure
from measurements.scale import busy, client
from simtest.tables.columns import CONVERGED
from simtest.workers.compute import usable_cores
from simtest.workers.environment import ONE_THREAD

Row = dict[str, Any]


@functools.cache
def compile_tmb(scratch: Path) -> float:
    shutil.copy(ROOT / "measurements/bam.cpp", scratch)
    began = time.perf_counter()
    subprocess.run(["Rscript", "-e", 'TMB::compile("bam.cpp", "-O2")'], cwd=scratch, check=True, capture_output=True)
    return time.perf_counter() - began


def fit_tmb(scratch: Path, data: pl.DataFrame, *options: str) -> tuple[float, pl.DataFrame]:
    """One R process a core. The time is the slowest one's fitting, without starting R or reading the data."""
    compile_tmb(scratch)
    cores, processes = usable_cores(), []
    for core in range(cores):
        data.filter(pl.col("replicate") % cores == core).write_csv(scratch / f"data{core}.csv")
        arguments = ["Rscript", ROOT / "measurements/fit_tmb.R", f"data{core}.csv", f"tmb{core}.csv", *options]
        processes.append(
            subprocess.Popen(
                arguments, cwd=scratch, env=os.environ | {"OPENBLAS_NUM_THREADS": ONE_THREAD["OPENBLAS_NUM_THREADS"]}
            )
        )
    if any(process.wait() for process in processes):
        raise SystemExit("the TMB fits failed")
    parts = [pl.read_csv(scratch / f"tmb{core}.csv") for core in range(cores)]
    return max(part["wall"].sum() for part in parts), pl.concat(parts).sort("replicate")


def require_the_same_optimum(ours: simtest.Results, tmb: pl.DataFrame, *parameters: str) -> None:
    misses = {"objective": np.abs(ours.fits["objective"] - tmb["objective"])}
    for quantity in ("ssb", "msy", *parameters):
        last = ours.estimates.filter(quantity=quantity).unique("replicate", keep="last").sort("replicate")
        misses |= {
            quantity: np.abs(last["estimate"] / tmb[quantity] - 1),
            f"{quantity} SE": np.abs(last["se"] / tmb[f"{quantity}_se"] - 1),
        }
    typical = {name: float(np.quantile(values, 0.99)) for name, values in misses.items()}
    print("99th percentile of the differences from TMB:", typical, flush=True)
    if max(typical.values()) > 1e-3 or (ours.fits["max_gradient"] >= 1e-4).any():
        raise SystemExit("simtest and TMB did not reach the same optimum")


def against(ours: Sequence[float], theirs: Sequence[float], unit: str) -> Row:
    ratio = spread(list(np.divide(theirs, ours)), ".1f", "×")
    return {"simtest": spread(ours, ".1f", unit), "TMB": spread(theirs, ".1f", unit), "ratio": ratio}


def _pythons() -> dict[str, str]:
    """This one, and that of `NEWEST=PATH`, each under its version and its JAX's."""
    script = "import jax, platform; print(f'{platform.python_version()}, {jax.__version__}')"
    paths = filter(None, (sys.executable, os.environ.get("NEWEST")))
    return {subprocess.check_output([path, "-c", script], text=True).strip(): path for path in paths}


def tmb(scratch: Path) -> Iterator[Row]:
    works = {
        "one fit, compiled": " ms",
        "1,000 replicates: whole command, against fitting alone": " s",
        "100 replicates, empty cache, against compiling and fitting": " s",
    }
    pythons, theirs = _pythons(), []
    ours: dict[str, list[tuple[float, ...]]] = {name: [] for name in pythons}
    for round_ in range(ROUNDS):
        runs = {}
        for place, (name, python) in enumerate(pythons.items()):
            cold, warm = (
                bam_run(scratch, count, cache=f"empty{round_}-{place}", python=python) for count in (100, 1000)
            )
            ours[name].append((1000 * warm.results.fits["seconds"].to_numpy().mean(), warm.seconds, cold.seconds))
            runs[name] = warm.results
        tmb_cold = compile_tmb(scratch) + fit_tmb(scratch, cold.results.data)[0]
        wall, fits = fit_tmb(scratch, warm.results.data)
        for results in runs.values():
            require_the_same_optimum(results, fits)
        theirs.append((1000 * fits["cpu"].to_numpy().mean(), wall, tmb_cold))
    for column, (work, unit) in enumerate(works.items()):
        for name, rounds in ours.items():
            times = ([each[column] for each in measured] for measured in (rounds, theirs))
            yield {"work": work, "Python, JAX": name} | against(*times, unit=unit)


def laplace(scratch: Path) -> Iterator[Row]:
    (scratch / "laplace.toml").write_text(RANDOM_RECRUITMENT)
    ours, theirs = [], []
    for _ in range(ROUNDS):
        results = command(scratch, "run", scratch / "laplace.toml", "--estimator", "bam", "--replicates", 20).results
        fits = fit_tmb(scratch, results.data, "random")[1]
        require_the_same_optimum(results, fits, "r0", "sigma_r")
        ours.append(1000 * results.fits["seconds"].to_numpy().mean())
        theirs.append(1000 * fits["cpu"].to_numpy().mean())
    yield {"work": "one fit with random effects, compiled"} | against(ours, theirs, " ms")


def campaigns(scratch: Path) -> Iterator[Row]:
    bam_run(scratch, 4)
    sizes = ((10, 1), (10, 2), (5000, 1), (5000, 2), (1000, 2), (10_000, 2))
    rounds = [{size: bam_run(scratch, size[0], "--workers", size[1]) for size in sizes} for _ in range(ROUNDS)]
    comparisons = {(5000, 2): ((5000, 1), (5000, 2), "× as fast"), (10_000, 2): ((10_000, 2), (1000, 2), "× the time")}
    for size in sizes:
        runs, compared = [each[size] for each in rounds], ""
        if size in comparisons:
            slower, faster, unit = comparisons[size]
            compared = spread([each[slower].seconds / each[faster].seconds for each in rounds], ".2f", unit)
        yield {
            "replicates": f"{size[0]:,}",
            "workers": size[1],
            "whole command": spread([run.seconds for run in runs], ".1f", " s"),
            "against the row above": compared,
            "median fit": f"{1000 * np.median([run.results.fits['seconds'].median() for run in runs]):.1f} ms",
            "client": f"{max(run.client_mb for run in runs):.0f} MB",
            "each worker": f"{max(run.worker_mb for run in runs):.0f} MB",
        }


def first_run(scratch: Path) -> Iterator[Row]:
    """Once only. Its workers compile, and go on to fit and score."""
    for place, (name, python) in enumerate(_pythons().items()):
        run = bam_run(scratch, 5000, "--workers", 2, cache=f"first{place}", python=python)
        yield {"Python, JAX": name, "whole command": f"{run.seconds:.0f} s", "each worker": f"{run.worker_mb:.0f} MB"}


def longest(scratch: Path) -> Iterator[Row]:
    """Once only, for it takes ten minutes."""
    bam_run(scratch, 4)
    for count in (10_000, 100_000):
        run = bam_run(scratch, count, "--workers", 2)
        yield {
            "replicates": f"{count:,}",
            "whole command": f"{run.seconds:.0f} s",
            "median fit": f"{1000 * np.median(run.results.fits['seconds']):.1f} ms",
            "client": f"{run.client_mb:.0f} MB",
            "each worker": f"{run.worker_mb:.0f} MB",
        }


def grid(scratch: Path) -> Iterator[Row]:
    for cases in (1, 20):
        values = [round(0.15 + 0.005 * step, 3) for step in range(cases)]
        (scratch / "grid.toml").write_text(f'extends = "li2021-c0"\n[grid]\n"stock.natural_mortality" = {values}\n')
        cache = f"grid{cases}"
        run = command(scratch, "run", scratch / "grid.toml", "--estimator", "bam", "--replicates", 100, cache=cache)
        yield {
            "values of M": cases,
            "100 replicates each, empty cache": f"{run.seconds:.0f} s",
            "functions compiled": len(list((scratch / cache).rglob("*.xla"))),
        }


def sharing(scratch: Path) -> Iterator[Row]:
    """Each command starts from an empty cache."""
    porgy, caches = imported("red-porgy", scratch).folder, (f"unshared{number}" for number in itertools.count())

    def seconds(*arguments: object) -> float:
        return timed(scratch, *arguments, cache=next(caches))[0]

    def designs(*spans: str) -> float:
        text = f'extends = "li2021-c0"\n[grid]\n"surveys.survey1.index.years" = {list(spans)}\n'
        (scratch / "designs.toml").write_text(text)
        return seconds("run", scratch / "designs.toml", "--estimator", "bam", "--replicates", 20)

    pairs = {
        "red porgy: five peels, against one fit": lambda: (seconds("diagnose", "retro", porgy), seconds("fit", porgy)),
        "`li2021-c0`: five spans of the index, against one; 20 replicates of each": lambda: (
            designs("1-30", "6-30", "11-30", "16-30", "21-30"),
            designs("1-30"),
        ),
    }
    for work, pair in pairs.items():
        many, one = zip(*(pair() for _ in range(ROUNDS)), strict=True)
        ratio = spread(list(np.divide(many, one)), ".2f", "×")
        yield {"work": work, "five": spread(many, ".0f", " s"), "one": spread(one, ".0f", " s"), "ratio": ratio}


def sizes(scratch: Path) -> Iterator[Row]:
    for years, ages, fleets in (
        (30, 12, 1),
        (100, 12, 1),
        (300, 12, 1),
        (30, 40, 1),
        (30, 120, 1),
        (30, 12, 3),
        (30, 12, 10),
    ):
        text = f'extends = "li2021-c0"\nyears = "1-{years}"\nages = "1-{ages}"\n'
        text += (
            f'estimators.bam.stock = {{ recruitment.deviations.years = "1-{years}", initial.deviations.weight = 1 }}\n'
        )
        for fleet in range(1, fleets + 1):
            text += (
                f"[fleets.fleet{fleet}]\n"
                f'selectivity = {{ form = "logistic", a50 = {2 + fleet / 5}, slope = 1 }}\nage_comp.n = 200\n'
            )
            text += (
                f'f = {{ 1 = {0.01 / fleets}, {years} = {0.39 / fleets} }}\nlandings = {{ unit = "t", cv = 0.01 }}\n'
            )
        (scratch / "size.toml").write_text(text)
        run = command(scratch, "run", scratch / "size.toml", "--estimator", "bam", "--replicates", 20, cache="sizes")
        fits = run.results.fits
        yield {
            "years": years,
            "ages": ages,
            "fleets": fleets,
            "free parameters": years * (fleets + 1) + ages + 2 * fleets + 2,
        } | {
            "one fit": f"{1000 * np.median(fits['seconds']):.0f} ms",
            "first run of 20": f"{run.seconds:.0f} s",
            "converged": fits["status"].is_in(CONVERGED).sum(),
        }


if __name__ == "__main__":
    of_fits = (tmb, laplace, assessments, replicates, parts, calls, padding)
    tables = (*of_fits, campaigns, first_run, loops, client, busy, longest, grid, sharing, sizes)
    measure(ROOT / "docs/performance.md", {table.__name__: table for table in tables})
