"""A BAM program's output, as an estimator's estimates."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from simtest.programs.bam.file import BamFile, find, words
from simtest.programs.rdat import Matrix

LARGEST_GRADIENT = 0.1  # on ADMB's scale, on which published assessments reach 0.02 or less
BENCHMARKS = {"msy": "msy.klb", "f_msy": "Fmsy", "ssb_msy": "SSBmsy", "f30": "F30", "f40": "F40"}
ECHO = 1e-5


def yearly_estimates(bam: BamFile) -> dict[str, Floats]:
    return {"ssb": find(bam.series, "SSB"), "recruits": bam.numbers[:, 0], "f": bam.apical_f}


def benchmarks(bam: BamFile) -> dict[str, float | None]:
    """BAM gives the end of its grid of F for one that lies beyond it."""
    known, grid = bam.scalars("spr.brps") | bam.parms, bam.table("eq.series").get("F.eq")
    end = 0.9999 * grid.max() if isinstance(grid, np.ndarray) else np.inf
    found: dict[str, float | None] = {}
    for quantity, key in BENCHMARKS.items():
        if key in known:
            its_f = known.get("Fmsy" if "msy" in quantity else key, 0)
            found[quantity] = known[key] if its_f < end else None
    return found


def _observations(bam: BamFile) -> Iterator[Floats]:
    """Every series that it says it was given, and every row of a composition."""
    for part in bam.parts.values():
        for key, value in part.items() if isinstance(part, dict) else ():
            if "ob" in words(key) and isinstance(value, Matrix):
                yield from value.values
            elif "ob" in words(key) and isinstance(value, np.ndarray):
                yield value


def _unseen(bam: BamFile, data: pl.DataFrame) -> str | None:
    """The first series that the output does not repeat."""
    repeated = np.sort(np.concatenate([*_observations(bam), np.array([np.inf])]))
    for (kind, fleet), rows in data.partition_by("kind", "fleet", as_dict=True).items():
        values = rows["value"].to_numpy()
        nearest_above = repeated[np.searchsorted(repeated, values * (1 - ECHO))]
        if not (nearest_above <= values * (1 + ECHO)).all():
            return f"the {kind} of '{fleet}'"
    return None


def _verdict(bam: BamFile, data: pl.DataFrame, gradient: float | None) -> tuple[str, str]:
    if series := _unseen(bam, data):
        return "failed", f"its output does not repeat {series} as it was written, so it fitted other data"
    if "lk.total" not in bam.like:
        return "failed", "its objective is not a number"
    if gradient is None:
        return "converged", "it gives no gradient, so its convergence is not checked"
    return ("converged", "") if gradient < LARGEST_GRADIENT else ("not_converged", f"its gradient is {gradient:.2g}")


def answer_of(bam: BamFile, data: pl.DataFrame, gradient: float | None) -> pl.DataFrame:
    """In the columns of any outside estimator. `gradient` stands in where the output has none."""
    rows: list[tuple[str, int | None, float | None]] = []
    for quantity, values in yearly_estimates(bam).items():
        rows += [(quantity, year, value) for year, value in zip(bam.years.tolist(), values.tolist(), strict=True)]
    rows += [(quantity, None, value) for quantity, value in benchmarks(bam).items()]
    status, message = _verdict(bam, data, (bam.like | bam.parms).get("gradient.max", gradient))
    table = pl.DataFrame(rows, schema={"quantity": pl.String, "year": pl.Int32, "estimate": pl.Float64}, orient="row")
    objective = pl.lit(bam.like.get("lk.total"), pl.Float64)
    return table.with_columns(status=pl.lit(status), message=pl.lit(message), objective=objective)
