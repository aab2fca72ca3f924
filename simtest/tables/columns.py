"""The columns of the tables in a results folder."""

from typing import Any

import polars as pl

Row = dict[str, Any]  # of a table that was read from a file
_KEY = {"quantity": pl.String, "fleet": pl.String, "year": pl.Int32}
_FIT = {"case": pl.String, "estimator": pl.String, "replicate": pl.Int32}
_LOOP = {"case": pl.String, "procedure": pl.String, "replicate": pl.Int32}


def _floats(*names: str) -> dict[str, type[pl.Float64]]:
    return dict.fromkeys(names, pl.Float64)


SCHEMAS: dict[str, dict[str, type[pl.DataType]]] = {
    "data": {
        "case": pl.String,
        "replicate": pl.Int32,
        "kind": pl.String,
        "fleet": pl.String,
        "year": pl.Int32,
        **_floats("bin", "value", "cv", "n"),
    },
    "samples": {
        "case": pl.String,
        "replicate": pl.Int32,
        "sample": pl.Int32,
        "kind": pl.String,
        "fleet": pl.String,
        "year": pl.Int32,
        "season": pl.Int32,
        "month": pl.Float64,
        "part": pl.String,
        "sex": pl.String,
        **_floats("length_from", "length_to", "bin", "value", "cv", "n"),
    },
    "truth": {"case": pl.String, "replicate": pl.Int32, **_KEY, "value": pl.Float64},
    "estimates": {**_FIT, **_KEY, **_floats("estimate", "se", "lower", "upper")},
    "fits": {
        **_FIT,
        "status": pl.String,
        "message": pl.String,
        **_floats("objective", "max_gradient"),
        "iterations": pl.Int32,
        "seconds": pl.Float64,
    },
    "details": {
        **_FIT,
        "kind": pl.String,
        "fleet": pl.String,
        "year": pl.Int32,
        **_floats("bin", "value", "observed", "cv", "residual"),
    },
    "metrics": {
        "case": pl.String,
        "estimator": pl.String,
        **_KEY,
        "metric": pl.String,
        **_floats("value", "mcse"),
        "n": pl.Int32,
        "left_out": pl.Int32,
    },
    "trajectories": {**_LOOP, **_KEY, "value": pl.Float64},
    "advice": {
        **_LOOP,
        "year": pl.Int32,
        "catch": pl.Float64,
        "status": pl.String,
        "message": pl.String,
        "assessed": pl.Int32,
        "fallback": pl.Boolean,
        **_floats("ssb", "f", "relative_ssb", "relative_f", "sought", "landings"),
    },
    "performance": {
        **dict.fromkeys(("case", "procedure", "metric", "period"), pl.String),
        **_floats("value", "mcse"),
        "n": pl.Int32,
    },
}
TAGGED_MORTALITY = "tagged_natural_mortality"  # in the truth, where it is not `natural_mortality`
OSA = "_osa"  # in `details`, ends the kind of a composition's one-step-ahead residuals
CONVERGED = ("converged", "at_bound")
AT_AN_OPTIMUM = (*CONVERGED, "not_identified")
STATUSES = (*AT_AN_OPTIMUM, "not_converged", "failed")


def conform(table: pl.DataFrame, name: str, **constants: object) -> pl.DataFrame:
    """`table` with exactly the columns of `name`. One that it lacks comes from `constants`, or is null."""
    columns = [
        (pl.col(column) if column in table and column not in constants else pl.lit(constants.get(column)))
        .cast(kind)
        .alias(column)
        for column, kind in SCHEMAS[name].items()
    ]
    return table.with_columns(columns).select(*SCHEMAS[name])


def empty(name: str) -> pl.DataFrame:
    return pl.DataFrame(schema=SCHEMAS[name])


def at_last_year(table: pl.DataFrame, *groups: str) -> pl.DataFrame:
    return table.filter(pl.col("year").eq_missing(pl.col("year").max().over("quantity", *groups)))


def commonest_message(fits: pl.DataFrame) -> str:
    """Messages that differ only in their figures count as one."""
    kind = pl.col("message").str.replace_all(r"[-+]?\d[\d.e+-]*", "")
    counted = fits.group_by(kind.alias("kind"), maintain_order=True).agg(pl.col("message").first(), pl.len())
    return counted.sort("len", descending=True, maintain_order=True)["message"][0] or "no reason given"
