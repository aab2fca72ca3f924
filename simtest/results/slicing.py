"""Regroups a run's estimates and truth, which are stored by replicate, into slices of a few quantities.

So memory does not grow with replicates. All passes as Parquet, so that workers can do the cutting and the scoring.
"""

import bisect
import contextlib
import math
import os
import tempfile
import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from simtest.results.extracts import Extract, StoredTable, extracted
from simtest.results.folder import Results, scan, stored_scenario
from simtest.results.yardstick import Yardstick
from simtest.tables.columns import empty
from simtest.tables.parquet import encoded

REPLICATES_AT_ONCE = 200
TABLES = ("estimates", "truth")
Tables = tuple[pl.DataFrame, pl.DataFrame]  # of `TABLES`


class Piece(NamedTuple):
    """Empty bytes stand for no rows."""

    estimates: bytes
    truth: bytes


def slice_count(fits: pl.DataFrame) -> int:
    return max(math.ceil(len(fits) / REPLICATES_AT_ONCE), 1)


@dataclass(frozen=True)
class Chunk:
    """Some replicates of a run, as they are stored. Only `quantities` count, if any are given."""

    stored: Piece
    yardstick: Yardstick
    quantities: Sequence[str] | None
    slices: int

    def tables(self) -> Tables:
        estimates, truth = (pl.read_parquet(content).lazy() for content in self.stored)
        wanted = pl.lit(True) if self.quantities is None else pl.col("quantity").is_in(self.quantities)
        return estimates.filter(wanted).collect(), self.yardstick.of(truth).filter(wanted).collect()


def _by_slice(rows: pl.DataFrame, count: int) -> dict[int, bytes]:
    # Polars' own hash would differ between workers with different versions.
    numbers = {name: zlib.crc32(name.encode()) for name in rows["quantity"].unique()}
    number = pl.col("quantity").replace_strict(numbers, return_dtype=pl.Int64) + pl.col("year").fill_null(0)
    parts = rows.with_columns(slice=number % count).partition_by("slice", as_dict=True, include_key=False)
    return {key: encoded(part) for (key,), part in parts.items()}


def cut(chunk: Chunk) -> dict[int, Piece]:
    """A quantity is in the same slice of every chunk, in every folder."""
    estimates, truth = (_by_slice(rows, chunk.slices) for rows in chunk.tables())
    return {number: Piece(estimates.get(number, b""), truth.get(number, b"")) for number in estimates | truth}


def put_together(pieces: Sequence[Piece]) -> Tables:
    def whole(place: int) -> pl.DataFrame:
        parts = (pl.read_parquet(piece[place]) for piece in pieces if piece[place])
        return pl.concat([empty(TABLES[place]), *parts], rechunk=True)

    return whole(0), whole(1)


class Shelf:
    """Keeps the pieces of each slice in a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[Hashable, list[tuple[int, int, int, int]]] = {}

    def put(self, label: Hashable, order: int, piece: Piece) -> None:
        start = self._file.seek(0, os.SEEK_END)
        sizes = self._file.write(piece.estimates), self._file.write(piece.truth)
        self._places.setdefault(label, []).append((order, start, *sizes))

    def take(self, label: Hashable) -> list[Piece]:
        pieces = []
        for _, start, estimates, truth in sorted(self._places.pop(label, [])):
            self._file.seek(start)
            pieces.append(Piece(self._file.read(estimates), self._file.read(truth)))
        return pieces


@contextlib.contextmanager
def shelf_in(folder: Path) -> Iterator[Shelf]:
    """Beside the tables if it can be, for a login node's temporary folder is often small."""
    with tempfile.TemporaryFile(prefix=".simtest-", dir=folder if os.access(folder, os.W_OK) else None) as file:
        yield Shelf(file)


class Scorable:
    """A results folder's tables, as they are to be scored."""

    def __init__(self, results: Results) -> None:
        self.results, self.folder, self.scenario = results, results.folder, stored_scenario(results)
        self.cases = {case.name: case for case in self.scenario.cases}

    @cached_property
    def _stored(self) -> list[StoredTable]:
        return [StoredTable(self.folder, table) for table in TABLES]

    def _yardstick(self, case: str, estimator: str) -> Yardstick:
        manifest = self.results.manifest
        return Yardstick(self.cases[case], estimator, manifest["seed"], manifest["source"].get("noise"))

    def truth(self, case: str, estimator: str) -> pl.LazyFrame:
        return self._yardstick(case, estimator).of(scan(self.folder, "truth").filter(case=case))

    def chunks(
        self, case: str, estimator: str, fits: pl.DataFrame, slices: int, quantities: Sequence[str] | None = None
    ) -> Iterator[Chunk]:
        """Of the replicates of `fits`, in order. A single slice comes from a single chunk."""
        estimates, truth = self._stored
        key, replicates = (case, estimator), fits["replicate"].sort().to_list() or [0]
        while replicates:
            first, last = replicates[0], replicates[:REPLICATES_AT_ONCE][-1]
            # It goes on to the end of its last row group, which can then be copied.
            ends = [each.last for each in estimates.stretches(key, last, last) if each.can_be_copied]
            last = min(max(ends, default=last), replicates[: 2 * REPLICATES_AT_ONCE][-1])
            stored = Piece(
                extracted("estimates", Extract(estimates, key, first, last)),
                extracted("truth", Extract(truth, (case, None), first, last)),
            )
            yield Chunk(stored, self._yardstick(case, estimator), quantities, slices)
            replicates = replicates[bisect.bisect_right(replicates, last) :]

    def slices(self, case: str, estimator: str, fits: pl.DataFrame, count: int) -> Iterator[Tables]:
        chunks = self.chunks(case, estimator, fits, count)
        if count == 1:
            yield next(chunks).tables()
            return
        with shelf_in(self.folder) as shelf:
            for order, chunk in enumerate(chunks):
                for number, piece in cut(chunk).items():
                    shelf.put(number, order, piece)
            yield from (put_together(shelf.take(number)) for number in range(count))
