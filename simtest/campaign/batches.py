"""What a worker does with a batch: simulate it, fit it, and hand back its tables."""

import pickle
import time
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import polars as pl

from simtest.fitting.fitter import Fitter, fitter_for
from simtest.results.store import Part
from simtest.tables.columns import conform, empty
from simtest.tables.parquet import encoded, in_own_groups

if TYPE_CHECKING:
    from simtest.operating.simulator import Simulator

KEPT = 16


@dataclass(frozen=True)
class Batch:
    """`truth` and `estimators` are pickled descriptions, which also key what a worker has prepared.

    Given data travel in `tables`, as Arrow, so workers need no shared file system. Of the data and
    the truth, only those in `stored` are handed back. It gives a table's quantities to keep, or None for all.
    """

    case: str
    replicates: tuple[int, ...]
    estimators: dict[str, bytes]
    stored: dict[str, list[str] | None]
    truth: bytes = b""
    seed: int = 0
    noise: bool = True
    tables: dict[str, bytes] = field(default_factory=dict)
    detailed: bool = False


@lru_cache(maxsize=KEPT)
def _simulator(truth: bytes, case: str) -> "Simulator":
    from simtest.operating.simulator import Simulator

    return Simulator(pickle.loads(truth), case)


@lru_cache(maxsize=KEPT)
def _fitter(description: bytes) -> Fitter:
    return fitter_for(pickle.loads(description))


def _kept(table: pl.DataFrame, quantities: list[str] | None) -> pl.DataFrame:
    return table if quantities is None else table.filter(pl.col("quantity").is_in(quantities))


def run_batch(batch: Batch) -> Part:
    began, given = time.perf_counter(), {name: pl.read_ipc(content) for name, content in batch.tables.items()}
    if not given:
        simulator = _simulator(batch.truth, batch.case)
        began = time.perf_counter()
        given = simulator.tables(batch.seed, batch.replicates, batch.noise)
    seconds = time.perf_counter() - began
    tables = {name: [table] for name, table in given.items() if name in batch.stored}
    for estimator, description in batch.estimators.items():
        fitter = _fitter(description)
        for name, table in fitter.fit(given.get(fitter.reads, given["data"]), batch.detailed, batch.seed).items():
            tables.setdefault(name, []).append(conform(table, name, case=batch.case, estimator=estimator))
        seconds += float(tables["fits"][-1]["seconds"].sum())
    files = {
        name: in_own_groups((_kept(piece, batch.stored.get(name)) for piece in pieces), name)
        for name, pieces in tables.items()
    }
    rows = sum(len(given.get(name, ())) for name in ("data", "samples")) + sum(map(len, tables.get("estimates", [])))
    return Part(batch.case, batch.replicates, tuple(batch.estimators), files, seconds, rows)


def lost_fit(batch: Batch, reason: str) -> Part:
    """The record of a single fit that no worker survived."""
    (estimator,), (replicate,) = batch.estimators, batch.replicates
    fit = pl.DataFrame({"status": ["failed"], "message": [reason], "replicate": [replicate]})
    tables = {"fits": conform(fit, "fits", case=batch.case, estimator=estimator), "estimates": empty("estimates")}
    return Part(batch.case, batch.replicates, (estimator,), {name: encoded(table) for name, table in tables.items()})
