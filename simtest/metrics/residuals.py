"""Whether residuals look like independent draws from the standard normal distribution."""

import math
from typing import NamedTuple

import polars as pl
from scipy.special import chdtrc

LAGS = {"bin": (0, 1), "year": (1, 0), "diagonal": (1, 1)}  # in years and bins


class ResidualTests(NamedTuple):
    """`normal` and `independent` are p-values."""

    n: int
    mean: float
    sd: float
    normal: float
    correlations: dict[str, float]
    independent: float


def with_fish_left(table: pl.DataFrame) -> pl.DataFrame:
    """Where no count is expected, a one-step-ahead residual is only its random draw, which would hide a misfit."""
    return table.filter(pl.col("value") > 0)


def residual_tests(table: pl.DataFrame) -> ResidualTests:
    """`table` has a residual for each year and bin.

    Normality is by Kolmogorov and Smirnov. Independence is by Box and Pierce, on the correlation with the next bin, the
    next year, and both. Fitted recruits leave that last one a little negative, so only a positive one counts.
    """
    from scipy.stats import kstest  # slow to import

    values = table["residual"].to_numpy()
    mean, sd = float(values.mean()), float(values.std())
    cells = table.select("year", place=pl.col("bin").rank("dense").cast(pl.Int32), z=(pl.col("residual") - mean) / sd)
    correlations, statistic = {}, 0.0
    for name, (years, bins) in LAGS.items():
        pairs = cells.join(cells.with_columns(pl.col("year") + years, pl.col("place") + bins), on=["year", "place"])
        if len(pairs):
            correlations[name] = math.fsum(pairs["z"] * pairs["z_right"]) / len(pairs)
            counts = name != "diagonal" or correlations[name] > 0
            statistic += counts * len(pairs) * correlations[name] ** 2
    independent = float(chdtrc(len(correlations), statistic)) if correlations else math.nan
    return ResidualTests(len(values), mean, sd, float(kstest(values, "norm").pvalue), correlations, independent)
