"""The tables that a scenario names: a series by year, values by age, or a matrix."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from estimators.spec.base import nearest
from simtest.errors import InputError
from simtest.readers.formats import read_sheets
from simtest.readers.numbers import as_numbers, as_whole
from simtest.readers.sheets import ROW, Sheet, plain

KEYS = ("year", "age", "length")


def _find(path: Path, column: str | None) -> Sheet:
    sheets = read_sheets(path)
    holding = [sheet for sheet in sheets if column is None or plain(column) in sheet.columns]
    if not holding:
        known = [name for sheet in sheets for name in sheet.columns]
        raise InputError(f"{path}: has no column '{column}'; {nearest(plain(column or ''), known)}")
    if len(holding) > 1:
        raise InputError(f"{path}: more than one sheet could be meant; name a column that only one has")
    return holding[0]


def read_series(path: Path, column: Any) -> tuple[Any, list[int]]:
    """A table of years, a list by age or length, or a list of rows; and the ages, if it is by age."""
    sheet = _find(path, None if column is None else str(column))
    key = next((name for name in KEYS if name in sheet.columns), None)
    if key is None:
        raise sheet.error(None, "needs a column named year, age or length")
    wanted = [name for name in sheet.columns if name != key] if column is None else [plain(str(column))]
    if not sheet.cells.schema[key].is_numeric():
        sheet = replace(sheet, cells=sheet.cells.with_columns(pl.col(key).cast(pl.String).str.strip_chars("+ ")))
    cells = as_numbers(sheet, dict.fromkeys([key, *wanted]))
    cells = (cells if key == "length" else as_whole(sheet, cells, key)).sort(key, maintain_order=True)
    if len(twice := cells.filter(~pl.col(key).is_first_distinct())):
        raise sheet.error(twice[ROW][0], f"{key} {twice[key][0]} appears twice")
    if key == "year" and len(wanted) == 1:
        return {str(year): value for year, value in cells.select(key, value=wanted[0]).drop_nulls().iter_rows()}, []
    if len(gaps := cells.filter(pl.any_horizontal(pl.col(name).is_null() for name in wanted))):
        raise sheet.error(gaps[ROW][0], f"a value is missing, and every {key} needs one")
    values = cells[wanted[0]].to_list() if len(wanted) == 1 else [list(row) for row in cells.select(wanted).iter_rows()]
    return values, cells[key].to_list() if key == "age" else []
