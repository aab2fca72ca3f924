"""Reads a run's estimates and truth a few quantities at a time, so that memory does not grow with replicates."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from simtest.campaign.results import scan
from simtest.metrics.scoring import LABEL

REPLICATES_AT_ONCE = 2500
MOST_SCANS = 12  # with more slices, regrouping costs less than a scan for each


def slice_count(fits: pl.DataFrame) -> int:
    return max(math.ceil(len(fits) / REPLICATES_AT_ONCE), 1)


def _slice_of(count: int) -> pl.Expr:
    return pl.struct(LABEL).hash() % count if count > 1 else pl.lit(0)


def _pieces(rows: pl.LazyFrame, replicates: pl.Series, count: int) -> Iterator[tuple[int, bytes]]:
    for start in range(0, len(replicates), REPLICATES_AT_ONCE):
        chosen = replicates[start : start + REPLICATES_AT_ONCE]
        chunk = rows.filter(pl.col("replicate").is_between(chosen[0], chosen[-1])).collect(engine="streaming")
        chunk = chunk.with_columns(slice=_slice_of(count))
        for (number,), piece in chunk.partition_by("slice", as_dict=True, include_key=False).items():
            yield number, piece.write_ipc(None, compression="lz4").getvalue()


def _regrouped(rows: pl.LazyFrame, replicates: pl.Series, count: int) -> Iterator[pl.DataFrame]:
    """Tables are stored by replicate. This regroups them by slice in a temporary file, in one pass."""
    places: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    with tempfile.TemporaryFile(prefix="simtest-") as spilled:
        for number, encoded in _pieces(rows, replicates, count):
            places[number].append((spilled.tell(), spilled.write(encoded)))

        def read(offset: int, size: int) -> pl.DataFrame:
            spilled.seek(offset)
            return pl.read_ipc(spilled.read(size))

        for own in places:
            yield pl.concat([rows.clear().collect(), *(read(*place) for place in own)])


def _slices(rows: pl.LazyFrame, replicates: pl.Series, count: int) -> Iterator[pl.DataFrame]:
    if count > MOST_SCANS:
        return _regrouped(rows, replicates, count)
    return (rows.filter(_slice_of(count) == number).collect(engine="streaming") for number in range(count))


def estimates_and_truth(
    folder: Path, case: str, estimator: str, fits: pl.DataFrame, count: int, rows: pl.Expr | None = None
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """`count` slices of the `rows` that belong to `fits`. A quantity is in the same slice of every folder."""
    replicates = fits["replicate"].sort()
    wanted = [pl.col("replicate") <= (replicates.max() or 0), *([] if rows is None else [rows])]
    estimates = scan(folder, "estimates").filter(*wanted, case=case, estimator=estimator)
    truth = scan(folder, "truth").filter(*wanted, case=case)
    return zip(_slices(estimates, replicates, count), _slices(truth, replicates, count), strict=True)
