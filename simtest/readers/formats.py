"""Opens a text, xlsx or Parquet file as tables, within limits on its size."""

import re
import zipfile
from pathlib import Path
from typing import Any

import polars as pl

from simtest.errors import InputError
from simtest.readers.sheets import MOST_ROWS, ROW, Sheet, from_rows, from_text, plain, without_unnamed
from simtest.readers.text import check_size, read_text

LARGEST_TEXT = 250_000_000  # bytes, also of a workbook once unpacked
LARGEST_PARQUET = 2_000_000_000
MOST_SHEET_CELLS = 20_000_000


def _from_text(path: Path) -> list[Sheet]:
    return from_text(path, read_text(path, LARGEST_TEXT))


def _check_workbook(path: Path) -> None:
    """A small workbook can unpack to a huge one, or name one cell far from the rest."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_TEXT:
            raise InputError(f"{path}: unpacks to more than the limit of {LARGEST_TEXT / 1e6:,.0f} MB")
        for name in archive.namelist():
            rows, columns = 0, 0
            for cell in re.finditer(
                rb"<(?:\w+:)?c\s[^>]*?r=\"([A-Z]{1,3})(\d+)\"[^>]*[^/>]?(?<!/)>", archive.read(name)
            ):
                column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(cell[1])))
                rows, columns = max(rows, int(cell[2])), max(columns, column)
            if rows * columns > MOST_SHEET_CELLS:
                raise InputError(f"{path}: a sheet spans more than the limit of {MOST_SHEET_CELLS:,} cells")


def _text_of(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    # The exponent marks the point as a decimal one, whatever the workbook's language.
    return str(int(cell)) if cell.is_integer() else f"{cell!r}{'' if 'e' in repr(cell) else 'e0'}"


def _from_workbook(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    check_size(path, LARGEST_TEXT)
    try:
        _check_workbook(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        tabs = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError, RuntimeError) as error:
        raise InputError(f"{path}: not a readable xlsx workbook: {error}") from None
    sheets = []
    for name, cells in tabs.items():
        rows = ((number, [_text_of(cell) for cell in row]) for number, row in enumerate(cells, 1))
        sheets.append(from_rows(f"{path}, sheet '{name}'", (name, path.stem), rows, "\t"))
    return [sheet for sheet in sheets if sheet]


def _from_parquet(path: Path) -> list[Sheet]:
    try:
        scan = pl.scan_parquet(path, glob=False)
        rows, columns = scan.select(pl.len()).collect().item(), scan.collect_schema().names()
        if rows > MOST_ROWS or rows * len(columns) > 12 * MOST_ROWS:
            raise InputError(
                f"{path}: {rows:,} rows of {len(columns)} columns are past the limit of {MOST_ROWS:,} rows"
            )
        cells = scan.rename({name: plain(name) or "\0" for name in columns}).collect()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{path}: not a readable Parquet file: {str(error).splitlines()[0]}") from None
    if cells.is_empty():
        raise InputError(f"{path}: has no rows")
    return [
        without_unnamed(Sheet(str(path), (path.stem,), cells.with_columns(pl.int_range(1, pl.len() + 1).alias(ROW))))
    ]


def read_sheets(path: Path) -> list[Sheet]:
    """The table in a text or Parquet file, or each table in a workbook. The content tells which it is."""
    check_size(path, LARGEST_PARQUET)
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or password-protected Excel file; save it as plain .xlsx or CSV")
    sheets = {b"PAR1": _from_parquet, b"PK\x03\x04": _from_workbook}.get(start, _from_text)(path)
    if not sheets:
        raise InputError(f"{path}: found no table; its header needs a column named year, age or value")
    return sheets
