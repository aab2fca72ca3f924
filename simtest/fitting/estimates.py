"""An outside estimator's answer, checked and put into our columns."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from estimators.solving.solution import intervals, is_signed, possible_range
from simtest.tables.columns import CONVERGED, SCHEMAS, STATUSES, Row

NUMBERS = ("year", "estimate", "se", "lower", "upper", "objective", "max_gradient")


class Outcome(NamedTuple):
    estimates: pl.DataFrame
    fit: Row


class BadFitError(Exception):
    """Its message is the fit's."""


def _first_given(column: pl.Series) -> object:
    return next((each for each in column.to_list() if each is not None), None)


def _status(column: pl.Series) -> str:
    """It need not be in every row."""
    given = [each for each in dict.fromkeys(str(each).strip() for each in column.to_list() if each is not None) if each]
    stated = [each for each in given if each not in ("NA", "nan")] or given
    if len(stated) > 1:
        raise BadFitError(f"its rows give more than one status: {', '.join(stated[:5])}")
    if not stated or stated[0] not in STATUSES:
        shown = f"'{stated[0]}'" if stated else "is blank, and so"
        raise BadFitError(f"its status {shown} is not one of {', '.join(STATUSES)}")
    return stated[0]


def _columns(table: pl.DataFrame) -> dict[str, pl.Series]:
    return {
        name: table[name].cast(kind) if name in table else pl.Series(name, [None] * len(table), kind)
        for name, kind in SCHEMAS["estimates"].items()
        if name in ("quantity", "fleet", *NUMBERS)
    }


def checked(table: Any, recruitment_form: str) -> Outcome:
    """Anything doubtful fails the fit. It makes no query of Polars, each of which would cost more than all this."""
    if not isinstance(table, pl.DataFrame):
        table = pl.DataFrame(table.to_dict("list") if hasattr(table, "to_dict") else table, strict=False)
    if missing := {"quantity", "estimate"} - set(table.columns):
        raise BadFitError(f"its estimates have no column '{min(missing)}'")
    fit: Row = {key: _first_given(table[key]) for key in ("message", "objective", "max_gradient") if key in table}
    fit["status"] = _status(table["status"]) if "status" in table else "converged"
    columns = _columns(table)
    quantities = columns["quantity"].to_list()
    fleets = [None if fleet in ("", "NA") else fleet for fleet in columns["fleet"].to_list()]
    numbers = np.array([columns[key].to_list() for key in NUMBERS[1:5]], dtype=float)
    estimate, se, lower, upper = np.where(np.isfinite(numbers), numbers, np.nan)
    if None in quantities or (se < 0).any() or (lower > upper).any():
        raise BadFitError("its estimates have a row with no quantity, a negative se, or lower above upper")
    times = Counter(zip(quantities, fleets, columns["year"].to_list(), strict=True))
    if twice := [quantity for (quantity, _, _), count in times.items() if count > 1]:
        raise BadFitError(f"its estimates give {twice[0]} twice for one fleet and year")
    if np.isnan(estimate).all() and fit["status"] in CONVERGED:
        raise BadFitError("it gave no finite estimate")
    signed = np.array([is_signed(quantity) for quantity in quantities], dtype=bool)
    ranges = np.reshape([possible_range(quantity, recruitment_form) for quantity in quantities], (-1, 2))
    ends = np.where(np.isnan([lower, upper]), intervals(estimate, se, signed, ranges), [lower, upper])
    columns["fleet"] = pl.Series("fleet", fleets, pl.String)
    for key, values in zip(NUMBERS[1:5], (estimate, se, *ends), strict=True):
        columns[key] = pl.Series(key, values, nan_to_null=True)
    return Outcome(pl.DataFrame(columns), fit | {"message": str(fit.get("message") or "")})
