"""Performance measures with their Monte Carlo standard errors.

The formulas follow Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical
methods". Truth may differ between replicates, so errors are formed for each replicate first.
"""

import polars as pl

from simtest.tables import CONVERGED, SCHEMAS, conform

RUN = ["case", "estimator"]
LABEL = ["quantity", "fleet", "year"]
STATUS_QUANTITIES = ("overfished", "overfishing")
Z_95 = 1.959963984540054
Measure = tuple[pl.Expr, pl.Expr, pl.Expr]  # value, its Monte Carlo standard error, and the count behind it


def errors(estimates: pl.DataFrame, truth: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Each converged estimate beside its truth, with `error`, `relative` and `covered`."""
    converged = fits.filter(pl.col("status").is_in(CONVERGED)).select(*RUN, "replicate")
    true, estimate = pl.col("truth"), pl.col("estimate")
    return (
        estimates.join(converged, on=[*RUN, "replicate"], how="semi", nulls_equal=True, maintain_order="left")
        .join(
            truth.rename({"value": "truth"}), on=["case", "replicate", *LABEL], nulls_equal=True, maintain_order="left"
        )
        .filter(estimate.is_finite(), true.is_finite())
        .with_columns(
            error=estimate - true,
            relative=pl.when(true != 0).then(estimate / true - 1),
            covered=true.is_between(pl.col("lower").fill_nan(None), pl.col("upper").fill_nan(None)),
        )
    )


def _mean(values: pl.Expr) -> Measure:
    return values.mean(), values.std() / values.count().sqrt(), values.count()


def _rate(events: pl.Expr) -> Measure:
    rate = events.mean()
    return rate, (rate * (1 - rate) / events.count()).sqrt(), events.count()


def _root_mean_square(values: pl.Expr) -> Measure:
    mean, mcse, count = _mean(values**2)
    return mean.sqrt(), pl.when(mean > 0).then(mcse / (2 * mean.sqrt())).otherwise(mcse), count


def _median(values: pl.Expr) -> Measure:
    """The error is that of the distribution-free 95% interval between two order statistics."""
    count = values.count().cast(pl.Int64)
    below = (count / 2 - Z_95 * count.sqrt() / 2 - 0.5).round().clip(0).cast(pl.Int64)
    above = (count - 1 - below).clip(0)
    ordered = values.sort(nulls_last=True)
    mcse = (ordered.get(above) - ordered.get(below)) * count.sqrt() / (2 * (above - below))
    return values.median(), pl.when(count > 1).then(mcse), count


def _of_numbers() -> dict[str, Measure]:
    error, relative = pl.col("error"), pl.col("relative")
    return {
        "bias": _mean(error),
        "relative_bias": _mean(relative),
        "median_relative_error": _median(relative),
        "median_absolute_relative_error": _median(relative.abs()),
        "rmse": _root_mean_square(error),
        "empirical_se": (error.std(), error.std() / (2 * (error.count() - 1)).sqrt(), error.count()),
        "model_se": _root_mean_square(pl.col("se").fill_nan(None)),
        "coverage": _rate(pl.col("covered")),
        "interval_width": _mean((pl.col("upper") - pl.col("lower")).fill_nan(None)),
    }


def _of_status() -> dict[str, Measure]:
    said, true = pl.col("estimate") > 0.5, pl.col("truth") > 0.5
    return {
        "accuracy": _rate(said == true),
        "false_alarm_rate": _rate(pl.when(~true).then(said)),
        "miss_rate": _rate(pl.when(true).then(~said)),
    }


def _summarised(table: pl.DataFrame, keys: list[str], measures: dict[str, Measure]) -> list[pl.DataFrame]:
    parts = ("value", "mcse", "n")
    columns = [
        expr.alias(f"{name} {part}")
        for name, measure in measures.items()
        for part, expr in zip(parts, measure, strict=True)
    ]
    wide = table.group_by(keys, maintain_order=True).agg(*columns, scored=pl.len())
    return [
        wide.select(*keys, "scored", metric=pl.lit(name), **{part: f"{name} {part}" for part in parts})
        for name in measures
    ]


def convergence(fits: pl.DataFrame) -> pl.DataFrame:
    (rates,) = _summarised(fits, RUN, {"convergence_rate": _rate(pl.col("status").is_in(CONVERGED))})
    return conform(rates, "metrics", left_out=0)


def performance(estimates: pl.DataFrame, truth: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Every metric but the convergence rate. `left_out` counts the fits that gave nothing to score."""
    keys, table = [*RUN, *LABEL], errors(estimates, truth, fits)
    is_status = pl.col("quantity").is_in(STATUS_QUANTITIES)
    # An error relative to a truth that changes sign, as a deviation does, means nothing.
    one_sign = (pl.col("truth").min() * pl.col("truth").max()).over(keys) >= 0
    numbers = table.filter(~is_status).with_columns(relative=pl.when(one_sign).then("relative"))
    parts = _summarised(numbers, keys, _of_numbers()) + _summarised(table.filter(is_status), keys, _of_status())
    found = pl.concat(parts, how="vertical_relaxed").filter(pl.col("n") > 0)
    found = found.join(fits.group_by(RUN).agg(fitted=pl.len()), on=RUN, nulls_equal=True, maintain_order="left")
    conditional = pl.col("metric").is_in(["false_alarm_rate", "miss_rate"])
    left_out = pl.col("fitted").cast(pl.Int64) - pl.when(conditional).then("scored").otherwise("n")
    found = found.with_columns(pl.col("value", "mcse").fill_nan(None), left_out=left_out).drop_nulls("value")
    return conform(found, "metrics")


def score(estimates: pl.DataFrame, truth: pl.DataFrame, fits: pl.DataFrame | None = None) -> pl.DataFrame:
    """Metrics from tables with the columns of a results folder. Columns that do not apply may be absent.

    Without `fits`, every replicate counts as converged. Truth without `replicate` holds for all of them.
    Where `lower` and `upper` are absent, intervals are the estimate ± 1.96 `se`.
    """
    if "se" in estimates and "lower" not in estimates:
        reach = Z_95 * pl.col("se")
        estimates = estimates.with_columns(lower=pl.col("estimate") - reach, upper=pl.col("estimate") + reach)
    estimates = conform(estimates, "estimates")
    for key in ("case", "replicate"):
        if key not in truth:
            truth = truth.join(estimates.select(key).unique(maintain_order=True), how="cross")
    if fits is None:
        fits = estimates.select(*RUN, "replicate").unique(maintain_order=True).with_columns(status=pl.lit("converged"))
    fits = conform(fits, "fits")
    found = pl.concat([convergence(fits), performance(estimates, conform(truth, "truth"), fits)])
    return found.sort(*RUN, *LABEL, maintain_order=True).select(*SCHEMAS["metrics"])
