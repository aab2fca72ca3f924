"""Performance measures with their Monte Carlo standard errors.

The formulas follow Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical
methods". Truth may differ between replicates, so errors are formed for each replicate first.
"""

import polars as pl

from simtest.tables.columns import CONVERGED, SCHEMAS, conform

RUN = ["case", "estimator"]
LABEL = ["quantity", "fleet", "year"]
SMALLEST_BIAS = 0.01  # that is worth a word, however precisely it is known
STATUS_QUANTITIES = ("overfished", "overfishing")
Z_95 = 1.959963984540054
ENDLESS = 1e150  # stands for infinity, which a median cannot average
Measure = tuple[pl.Expr, pl.Expr, pl.Expr]  # value, its Monte Carlo standard error, and the count behind it


def beside_truth(estimates: pl.DataFrame, truth: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """The estimates of the fits that converged, with their `truth`. What no number could be is null."""
    converged = fits.filter(pl.col("status").is_in(CONVERGED)).select(*RUN, "replicate")
    kept = estimates.join(converged, on=[*RUN, "replicate"], how="semi", nulls_equal=True, maintain_order="left")
    keys = ["case", "replicate", *LABEL]
    both = kept.join(truth.rename({"value": "truth"}), on=keys, how="left", nulls_equal=True, maintain_order="left")
    numbers = pl.col("estimate", "se", "truth")
    both = both.with_columns(pl.when(pl.col("se") >= 0).then("se"))
    return both.with_columns(pl.when(numbers.is_finite()).then(numbers), pl.col("lower", "upper").fill_nan(None))


def with_errors(both: pl.DataFrame) -> pl.DataFrame:
    """The rows that can be scored, with `error`, `relative` and `covered`.

    An estimate that is null, but has a `lower` or an `upper`, lies `beyond` that cap. It has no error, but its
    relative error is known to lie from `least` to `greatest`. Where any fit gives an interval, one that gives none
    has not covered the truth.
    """
    true, estimate, lower, upper = (pl.col(name) for name in ("truth", "estimate", "lower", "upper"))
    beyond = estimate.is_null() & (lower.is_null() != upper.is_null()) & (true > 0)
    has_interval = lower.is_not_null() & upper.is_not_null()
    relative = pl.when(true != 0).then(estimate / true - 1)
    return both.filter(true.is_not_null(), estimate.is_not_null() | beyond).with_columns(
        beyond=beyond,
        has_interval=has_interval,
        error=estimate - true,
        relative=relative,
        least=pl.when(beyond).then(lower.fill_null(0) / true - 1).otherwise(relative),
        greatest=pl.when(beyond).then((upper / true - 1).fill_null(ENDLESS)).otherwise(relative),
        covered=pl.when(has_interval.any().over(*RUN, *LABEL)).then(has_interval & true.is_between(lower, upper)),
    )


def errors(estimates: pl.DataFrame, truth: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    return with_errors(beside_truth(estimates, truth, fits))


def error_of_rate(rate: pl.Expr, count: pl.Expr) -> pl.Expr:
    """The binomial error, but never less than that which reaches Wilson's 95% limit from a rate of 0 or 1."""
    return pl.max_horizontal((rate * (1 - rate) / count).sqrt(), Z_95 / (count + Z_95**2))


def _mean(values: pl.Expr) -> Measure:
    return values.mean(), values.std() / values.count().sqrt(), values.count()


def _rate(events: pl.Expr) -> Measure:
    rate = events.mean()
    return rate, error_of_rate(rate, events.count()), events.count()


def _root_mean_square(values: pl.Expr) -> Measure:
    mean, mcse, count = _mean(values**2)
    return mean.sqrt(), pl.when(mean > 0).then(mcse / (2 * mean.sqrt())).otherwise(mcse), count


def _middle_ranks(values: pl.Expr) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """The ranks that bound a distribution-free 95% interval for the median, and what makes their gap an error."""
    count = values.count().cast(pl.Int64)
    below = (count / 2 - Z_95 * count.sqrt() / 2 - 0.5).round().clip(0).cast(pl.Int64)
    above = (count - 1 - below).clip(0)
    return below, above, pl.when(count > 1).then(count.sqrt() / (2 * (above - below)))


def median_of(values: pl.Expr) -> Measure:
    below, above, scale = _middle_ranks(values)
    ordered = values.sort(nulls_last=True)
    return values.median(), (ordered.get(above) - ordered.get(below)) * scale, values.count()


def _ranked_median(name: str, least: pl.Expr, greatest: pl.Expr, floor: float) -> dict[str, Measure]:
    """Of values that are known only to lie within limits. If their ranks leave it open, its limits are given."""
    below, above, scale = _middle_ranks(least)
    low, high, count = least.median(), greatest.median(), least.count()
    down, up = low - least.sort().get(below), greatest.sort().get(above) - high
    # A rank that falls among the values beyond the cap says nothing, so the other side stands for it.
    open_below, open_above = least.sort().get(below) <= floor, greatest.sort().get(above) >= ENDLESS / 4
    gap = pl.when(open_above).then(2 * down).when(open_below).then(2 * up).otherwise(down + up)
    settled = (high - low <= (gap * scale).fill_null(0)) & (high < ENDLESS / 4)
    return {
        name: (pl.when(settled).then((low + high) / 2), gap * scale, count),
        f"{name}_at_least": (pl.when(~settled & (low > floor)).then(low), pl.lit(None, pl.Float64), count),
        f"{name}_at_most": (pl.when(~settled & (high < ENDLESS / 4)).then(high), pl.lit(None, pl.Float64), count),
    }


def _of_ranks() -> dict[str, Measure]:
    least, greatest = pl.col("least"), pl.col("greatest")
    sizes = pl.max_horizontal(least, -greatest, 0), pl.max_horizontal(-least, greatest)
    return {
        **_ranked_median("median_relative_error", least, greatest, floor=-1),
        **_ranked_median("median_absolute_relative_error", *sizes, floor=0),
        "beyond_cap_rate": _rate(pl.col("beyond")),
    }


def _share_without_interval() -> Measure:
    rate, mcse, count = _rate(pl.when(pl.col("covered").is_not_null()).then(~pl.col("has_interval")))
    return pl.when(rate > 0).then(rate), mcse, count


def _of_numbers() -> dict[str, Measure]:
    error, relative = pl.col("error"), pl.col("relative")
    return {
        "bias": _mean(error),
        "relative_bias": _mean(relative),
        "median_relative_error": median_of(relative),
        "median_absolute_relative_error": median_of(relative.abs()),
        "rmse": _root_mean_square(error),
        "empirical_se": (error.std(), error.std() / (2 * (error.count() - 1)).sqrt(), error.count()),
        "model_se": _root_mean_square(pl.col("se")),
        "coverage": _rate(pl.col("covered")),
        "no_interval_rate": _share_without_interval(),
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
    found = pl.concat(parts, how="vertical_relaxed")
    if numbers["beyond"].any():
        capped = numbers.filter(pl.col("beyond").any().over(keys), pl.col("truth") > 0)
        ranked = pl.concat(_summarised(capped, keys, _of_ranks()), how="vertical_relaxed")
        others = found.join(ranked, on=[*keys, "metric"], how="anti", nulls_equal=True, maintain_order="left")
        found = pl.concat([others, ranked], how="vertical_relaxed")
    found = found.filter(pl.col("n") > 0)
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
