"""Joins a schedule's rows with its axes, by their labels.

A blank label, or a column that the table lacks, means all. A row holds from its year until a later row replaces it.
Among the rows of one year, one with more labels overrides one with fewer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec import limits
from estimators.spec.base import Floats, nearest
from simtest.scenario.labelled import LabelError
from simtest.scenario.tabled.keys import Labelled, Schedule
from simtest.scenario.tabled.reading import IN_THE_FILE, Rows
from simtest.tables.labels import column_labels

ALWAYS = -math.inf
SPREAD_OVER = ("age", "length")  # which may have a column each, in place of `value`


class Axis(NamedTuple):
    name: str
    labels: tuple[str, ...] | tuple[float, ...]


@dataclass(frozen=True)
class Grid:
    """`values` is by period, then by each axis. It is NaN for a fleet that the table does not name."""

    starts: Floats
    values: Floats

    def period(self, year: int) -> int:
        return int(np.searchsorted(self.starts, year, side="right")) - 1

    def at(self, year: int) -> Floats:
        return self.values[self.period(year)]


def _value_columns(rows: Rows, axes: Sequence[Axis]) -> list[str]:
    """`value`, or a column for each label of the last axis, in that axis's order."""
    known, last = ["year", *(axis.name for axis in axes)], axes[-1]
    others = [name for name in rows.columns if name not in known]
    if others == ["value"]:
        return others
    strangers = [name for name in others if not any(letter.isdigit() or letter == "+" for letter in name)]
    if strangers and strangers != ["value"]:
        stranger = next(name for name in strangers if name != "value")
        raise rows.error(f"has a column '{stranger}', which this key does not have; {nearest(stranger, known)}")
    if strangers or not others or last.name not in SPREAD_OVER or last.name in rows.columns:
        spread = f", or else a column for each {last.name}" * (last.name in SPREAD_OVER)
        raise rows.error(f"needs one column named value{spread}")
    try:
        columns = dict(zip((round(label, 6) for label in column_labels(others) or ()), others, strict=True))
    except ValueError as error:
        raise rows.error(f"cannot be read: {error}") from None
    wanted = [round(float(label), 6) for label in last.labels]
    for label in sorted(set(wanted) ^ set(columns)):
        fault = "has no column" if label in wanted else "has a column, which the model lacks,"
        raise rows.error(f"{fault} for the {last.name} {label:g}")
    return [columns[label] for label in wanted]


def _painted(rows: Rows, axes: Sequence[Axis], highest: float) -> Grid:
    columns, table = _value_columns(rows, axes), rows.table
    rows.refuse(pl.any_horizontal(table[name].is_null() for name in columns), "a value is missing")
    rows.refuse(pl.any_horizontal(table[name] < 0 for name in columns), "a value is negative")
    rows.refuse(pl.any_horizontal(table[name] > highest for name in columns), f"a value is above {highest:g}")
    years = table["year"].fill_null(ALWAYS).to_numpy() if "year" in table else np.full(len(table), ALWAYS)
    starts, periods = np.unique(np.append(years, ALWAYS), return_inverse=True)
    is_spread = columns != ["value"]
    labelled = [rows.places(*axis) if axis.name in table else [None] * len(table) for axis in axes]
    shape = [len(axis.labels) if axis.name in table else 1 for axis in axes]
    shape[-1] = max(shape[-1], len(columns))
    if len(starts) * math.prod(shape) > limits.CELLS:
        raise rows.error(f"spans more than the limit of {limits.CELLS:,} values")
    values, painted_at = np.full((len(starts), *shape), np.nan), np.full((len(starts), *shape), -1, dtype=np.int8)
    places, given = list(zip(*labelled, strict=True)), table[columns].to_numpy()
    labels = [len(own) - own.count(None) for own in places]
    for row in np.argsort(labels, kind="stable"):
        cells = (periods[row], *(slice(None) if place is None else place for place in places[row]))
        if np.any(painted_at[cells] == labels[row]):
            raise rows.error("gives a value that another row of its year gives too", table[IN_THE_FILE][int(row)])
        values[cells], painted_at[cells] = given[row] if is_spread else given[row, 0], labels[row]
    for period in range(1, len(starts)):
        values[period] = np.where(np.isnan(values[period]), values[period - 1], values[period])
    return Grid(starts, values)


def _refuse_gaps(rows: Rows, first: Floats, ever: Floats, axes: Sequence[Axis], year: int) -> None:
    lacking = np.isnan(first)
    if fleets := [place for place, axis in enumerate(axes) if axis.name == "fleet"]:
        others = tuple(place for place in range(len(axes)) if place != fleets[0])
        lacking &= ~np.isnan(ever).all(axis=others, keepdims=True)
    if lacking.any():
        cell = zip(axes, np.argwhere(lacking)[0], first.shape, strict=True)
        named = "".join(f", {axis.name} {axis.labels[place]}" for axis, place, size in cell if size > 1)
        raise rows.error(f"has no row for the year {year}{named}")


def grid_of(
    given: Schedule, key: str, axes: Sequence[Axis], first_year: int, highest: float = math.inf, sparse: bool = False
) -> Grid:
    """A `sparse` one is zero where it has no row."""
    shape = [len(axis.labels) for axis in axes]
    if isinstance(given, Labelled):
        rows = Rows(given, key)
        grid = _painted(rows, axes, highest)
        if not sparse:
            _refuse_gaps(rows, grid.at(first_year), grid.values[-1], axes, first_year)
        values = np.nan_to_num(grid.values) if sparse else grid.values
        return Grid(grid.starts, np.broadcast_to(values, (len(values), *shape)))
    if isinstance(given, list) and len(given) != shape[-1]:
        raise LabelError(("schedules", key), f"has {len(given)} values, for {shape[-1]} ages")
    if np.max(given) > highest:
        raise LabelError(("schedules", key), f"must be at most {highest:g}")
    return Grid(np.array([ALWAYS]), np.broadcast_to(np.array(given, dtype=float), (1, *shape)))


def labels_in(given: Schedule | None, key: str, column: str) -> list[str | float]:
    """Of an axis that a table itself defines."""
    table = Rows(given, key).table if isinstance(given, Labelled) else pl.DataFrame()
    return table[column].drop_nulls().unique().sort().to_list() if column in table else []
