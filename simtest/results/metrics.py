"""Scores a results folder a slice at a time, on workers if there are any."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from simtest.metrics import scoring
from simtest.results.files import replace_file
from simtest.results.folder import Results, scan
from simtest.results.slicing import Chunk, Piece, Scorable, cut, put_together, shelf_in, slice_count
from simtest.tables.columns import empty
from simtest.tables.parquet import encoded, write_parquet
from simtest.workers.jobs import InProcess, Pool, each_result

Run = tuple[str, str]  # a case and an estimator
FEWEST_SHARED_OUT = 2000  # fits; fewer are scored sooner than they are sent
JOBS_AT_ONCE = 16  # which bounds the client's memory


def runs_of(folder: Path) -> dict[Run, pl.DataFrame]:
    fits = scan(folder, "fits").select(*scoring.RUN, "replicate", "status", "seconds").collect()
    return fits.partition_by(scoring.RUN, as_dict=True)


def _scored(given: tuple[Chunk | list[Piece], bytes]) -> bytes:
    rows, fits = given
    tables = rows.tables() if isinstance(rows, Chunk) else put_together(rows)
    return encoded(scoring.performance(*tables, pl.read_parquet(fits)))


def metrics_of(
    folder: Path, quantities: Sequence[str] | None = None, first: int | None = None, pool: Pool | None = None
) -> pl.DataFrame:
    """The metrics of `quantities`, over the `first` replicates."""
    early = pl.lit(True) if first is None else pl.col("replicate") <= first
    tables, runs = Scorable(Results(folder)), {run: fits.filter(early) for run, fits in runs_of(folder).items()}
    if pool is None or sum(map(len, runs.values())) < FEWEST_SHARED_OUT:
        pool = InProcess()
    counts = {run: slice_count(fits) for run, fits in runs.items()}
    found = {run: [scoring.convergence(fits)] for run, fits in runs.items()}

    def chunks_of(run: Run) -> Iterator[Chunk]:
        return tables.chunks(*run, runs[run], counts[run], quantities)

    def slices() -> Iterator[tuple[Run, tuple[Chunk | list[Piece], bytes]]]:
        for run, count in counts.items():
            fits = encoded(runs[run].drop("seconds"))
            for number in range(count):
                yield run, (shelf.take((run, number)) if count > 1 else next(chunks_of(run)), fits)

    with shelf_in(folder) as shelf:
        to_cut = (
            ((run, order), chunk) for run in runs if counts[run] > 1 for order, chunk in enumerate(chunks_of(run))
        )
        for (run, order), pieces in each_result(pool, cut, to_cut, JOBS_AT_ONCE):
            for number, piece in pieces.items():
                shelf.put((run, number), order, piece)
        for run, metrics in each_result(pool, _scored, slices(), JOBS_AT_ONCE):
            found[run].append(pl.read_parquet(metrics))
    in_order = (pl.concat(parts).sort(*scoring.LABEL, maintain_order=True) for parts in found.values())
    return pl.concat([empty("metrics"), *in_order])


def write_metrics(folder: Path, pool: Pool | None = None) -> None:
    metrics = metrics_of(folder, pool=pool)
    replace_file(folder / "metrics.parquet", lambda path: write_parquet(metrics, path))
