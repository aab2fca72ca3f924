"""Differences between cases, or estimators, that share their random numbers.

Each replicate gives one difference, so the replicates are the independent unit of its Monte Carlo error.
"""

from collections.abc import Sequence

import polars as pl

from simtest.metrics.scoring import error_of_rate, median_of

MEASURES = {"error": pl.col("relative"), "size": pl.col("relative").abs()}


def paired(errors: pl.DataFrame, of: str, base: object, by: Sequence[str], over: Sequence[str] = ()) -> pl.DataFrame:
    """Each level of the column `of` against `base`, within the groups `by`.

    A replicate's differences in `relative` error, and in its size, are averaged over the columns `over`. Their medians
    are `error` and `size`, each with its `_mcse`. `closer` is the share of the `n` replicates in which the size fell.
    `differs` is whether any error changed at all.
    """
    table = errors.drop_nulls("relative").select(of, *by, *over, "replicate", **MEASURES)
    others, bases = table.filter(pl.col(of) != base), table.filter(pl.col(of) == base).drop(of)
    pairs = others.join(bases, on=[*by, *over, "replicate"], suffix="_base", maintain_order="left")
    differences = pairs.group_by(of, *by, "replicate", maintain_order=True).agg(
        (pl.col(name) - pl.col(f"{name}_base")).mean() for name in MEASURES
    )
    closer = (pl.col("size") < 0).mean()
    columns = {"closer": closer, "closer_mcse": error_of_rate(closer, pl.len()), "n": pl.len()}
    columns["differs"] = (pl.col("error") != 0).any()
    for name in MEASURES:
        columns[name], columns[f"{name}_mcse"], _ = median_of(pl.col(name))
    return differences.group_by(of, *by, maintain_order=True).agg(**columns)
