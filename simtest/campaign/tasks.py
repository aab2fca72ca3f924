"""What a worker does with a batch: simulate it, fit it, and hand back its tables."""

import io
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import polars as pl

from estimators.spec.observations import split_replicates
from simtest.campaign.pool import beat
from simtest.campaign.store import Part
from simtest.scenario.load import ThirdParty
from simtest.tables import conform, empty

OUTSIDE_MARGIN = 30.0  # seconds, for a program's time limit to act before the worker's does
KEPT = 16


@dataclass(frozen=True)
class Batch:
    """`truth` and `estimators` are pickled descriptions, which also key what a worker has prepared.

    Given data travel in `tables`, so workers need no shared file system.
    """

    case: str
    replicates: tuple[int, ...]
    estimators: dict[str, bytes]
    keep_data: bool
    truth: bytes = b""
    seed: int = 0
    noise: bool = True
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    detailed: bool = False


@lru_cache(maxsize=KEPT)
def _simulator(truth: bytes, case: str) -> Any:
    from simtest.operating.simulator import Simulator

    return Simulator(pickle.loads(truth), case)


@lru_cache(maxsize=KEPT)
def _fitter(description: bytes) -> Callable[[pl.DataFrame, bool], dict[str, pl.DataFrame]]:
    given = pickle.loads(description)
    if isinstance(given, ThirdParty):
        from simtest.campaign.third_party import Runner

        runner = Runner(given)
        return lambda data, _: _fit_outside(runner, data)
    from estimators.solving.fit import Estimator

    estimator = Estimator(given)
    return lambda data, detailed: _fit_built_in(estimator, data, detailed)


def _fit_outside(runner: Any, data: pl.DataFrame) -> dict[str, pl.DataFrame]:
    estimates, fits = [], []
    for (replicate,), rows in data.partition_by("replicate", as_dict=True).items():
        beat(runner.how.timeout + (OUTSIDE_MARGIN if runner.how.command else 0))
        outcome = runner.fit(rows)
        estimates.append(outcome.estimates.with_columns(replicate=pl.lit(replicate, pl.Int32)))
        fits.append(outcome.fit | {"replicate": replicate})
    beat()
    return {"estimates": pl.concat(estimates), "fits": pl.DataFrame(fits, infer_schema_length=None)}


def _fit_built_in(estimator: Any, data: pl.DataFrame, detailed: bool) -> dict[str, pl.DataFrame]:
    from estimators.solving.solution import Fit, estimates_of
    from simtest.campaign.details import details_table

    fits, details = {}, []
    for replicate, sample in split_replicates(data):
        beat()
        try:
            fits[replicate], solved = estimator.fit_with_workings(sample)
        except Exception as error:  # one replicate must not take the others with it
            fits[replicate], solved = Fit("failed", f"{type(error).__name__}: {error}"), None
        if detailed and solved and fits[replicate].status != "failed":
            details.append(conform(details_table(solved), "details", replicate=replicate))
    estimates = estimates_of(list(fits.values()))
    columns = ("status", "message", "objective", "max_gradient", "iterations", "seconds")
    summary = pl.DataFrame({key: [getattr(fit, key) for fit in fits.values()] for key in columns}, strict=False)
    return {
        "estimates": estimates.with_columns(replicate=pl.Series(list(fits)).gather(estimates["fit"])),
        "fits": summary.with_columns(
            pl.col("objective", "max_gradient").fill_nan(None), replicate=pl.Series(list(fits))
        ),
    } | ({"details": pl.concat([empty("details"), *details])} if detailed else {})


def as_parquet(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer, compression="lz4", statistics=False)
    return buffer.getvalue()


def run_batch(batch: Batch) -> Part:
    began, given = time.perf_counter(), batch.tables
    if not given:
        simulator = _simulator(batch.truth, batch.case)
        began = time.perf_counter()
        given = simulator.simulate(batch.seed, batch.replicates, batch.noise)._asdict()
    seconds = time.perf_counter() - began
    tables = {name: [table] for name, table in given.items()} if batch.keep_data else {}
    for estimator, description in batch.estimators.items():
        for name, table in _fitter(description)(given["data"], batch.detailed).items():
            tables.setdefault(name, []).append(conform(table, name, case=batch.case, estimator=estimator))
        seconds += float(tables["fits"][-1]["seconds"].sum())
    encoded = {name: as_parquet(pl.concat(parts)) for name, parts in tables.items()}
    return Part(batch.case, batch.replicates, tuple(batch.estimators), encoded, seconds)


def lost_fit(batch: Batch, reason: str) -> Part:
    """The record of a single fit that no worker survived."""
    (estimator,), (replicate,) = batch.estimators, batch.replicates
    fit = pl.DataFrame({"status": ["failed"], "message": [reason], "replicate": [replicate]})
    tables = {"fits": conform(fit, "fits", case=batch.case, estimator=estimator), "estimates": empty("estimates")}
    return Part(batch.case, batch.replicates, (estimator,), {name: as_parquet(table) for name, table in tables.items()})
