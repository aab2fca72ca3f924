"""An outside estimator's answer, checked and put into our columns."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from estimators.solving.solution import intervals, is_signed, possible_range
from simtest.tables.columns import CONVERGED, STATUSES, Row, conform

NUMBERS = ("year", "estimate", "se", "lower", "upper", "objective")


class Outcome(NamedTuple):
    estimates: pl.DataFrame
    fit: Row


class BadFitError(Exception):
    """Its message is the fit's."""


def _status(column: pl.Series) -> str:
    """It need not be in every row."""
    given = [each for each in dict.fromkeys(str(each).strip() for each in column.drop_nulls()) if each]
    stated = [each for each in given if each not in ("NA", "nan")] or given
    if len(stated) > 1:
        raise BadFitError(f"its rows give more than one status: {', '.join(stated[:5])}")
    if not stated or stated[0] not in STATUSES:
        shown = f"'{stated[0]}'" if stated else "is blank, and so"
        raise BadFitError(f"its status {shown} is not one of {', '.join(STATUSES)}")
    return stated[0]


def checked(table: Any, recruitment_form: str) -> Outcome:
    """Anything doubtful fails the fit."""
    if not isinstance(table, pl.DataFrame):
        table = pl.DataFrame(table.to_dict("list") if hasattr(table, "to_dict") else table, strict=False)
    if missing := {"quantity", "estimate"} - set(table.columns):
        raise BadFitError(f"its estimates have no column '{min(missing)}'")
    fit: Row = {key: table[key].drop_nulls().first() for key in ("message", "objective") if key in table}
    fit["status"] = _status(table["status"]) if "status" in table else "converged"
    table = conform(table, "estimates").with_columns(pl.col("fleet").replace(["", "NA"], None))
    table = table.with_columns(pl.when(pl.col(key).is_finite()).then(key).alias(key) for key in NUMBERS[1:5])
    if table["quantity"].null_count() or (table["se"] < 0).any() or (table["lower"] > table["upper"]).any():
        raise BadFitError("its estimates have a row with no quantity, a negative se, or lower above upper")
    twice = table.filter(pl.struct("quantity", "fleet", "year").is_duplicated())
    if len(twice):
        raise BadFitError(f"its estimates give {twice['quantity'][0]} twice for one fleet and year")
    if not table["estimate"].count() and fit["status"] in CONVERGED:
        raise BadFitError("it gave no finite estimate")
    signed = np.array([is_signed(quantity) for quantity in table["quantity"]], dtype=bool)
    ranges = np.reshape([possible_range(quantity, recruitment_form) for quantity in table["quantity"]], (-1, 2))
    bounds = intervals(table["estimate"].to_numpy(), table["se"].to_numpy(), signed, ranges)
    filled = (
        pl.col(key).fill_null(pl.Series(values, nan_to_null=True))
        for key, values in zip(NUMBERS[3:5], bounds, strict=True)
    )
    return Outcome(table.with_columns(filled), fit | {"message": str(fit.get("message") or "")})
