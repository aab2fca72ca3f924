"""Finds the table in a file: its header and its cells, each with its row in the file."""

import csv
import io
import itertools
import re
import statistics
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from simtest.errors import InputError
from simtest.readers.text import check_size, read_text

LARGEST_TEXT = 250_000_000  # bytes, also of a workbook once unpacked
LARGEST_PARQUET = 2_000_000_000
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
MOST_SHEET_CELLS = 20_000_000
TITLE_LINES = 50
ROW = "\0row"
FIRST_COLUMNS = ("year", "yr", "years", "age", "ages", "length", "value", "quantity")
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """`cells` has the header's names, in lower case, and `ROW`. Columns are text unless the file typed them."""

    source: str
    hints: tuple[str, ...]  # its title, then its sheet's name, then its file's
    cells: pl.DataFrame
    delimiter: str = ","

    @property
    def columns(self) -> list[str]:
        return [name for name in self.cells.columns if name != ROW]

    def error(self, row: int | None, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}" if row is None else f"{self.source}, row {row}: {cause}")


def plain(text: str) -> str:
    """A name without its letter case or stray spaces."""
    visible = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split()).casefold()


def _is_header(cells: list[str]) -> bool:
    return sum(bool(cell.strip()) for cell in cells) > 1 and any(plain(cell) in FIRST_COLUMNS for cell in cells)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^ \t\n]+)', line)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def _has_content(row: Row) -> bool:
    first = next((cell.strip() for cell in row[1] if cell.strip()), "")
    return bool(first) and (not first.startswith("#") or first.upper() == "#N/A")


def _looks_like_data(cells: list[str]) -> bool:
    return any(re.fullmatch(r"\s*[-+]?[\d.,]*\d\+?\s*", cell) for cell in cells)


def _header_place(rows: list[Row]) -> int | None:
    """The header is the last row that names a known column, before the numbers begin."""
    found = None
    for place, (_, cells) in enumerate(rows):
        if _is_header(cells) and (found is None or cells != rows[found][1]):
            found = place
        elif found is not None and _looks_like_data(cells):
            break
    return found


def _unlabelled_header(rows: list[Row]) -> int | None:
    """R writes a matrix with its years as row names, and no name above them."""
    for place, ((_, cells), (_, following)) in enumerate(itertools.pairwise(rows)):
        blank_corner = len(cells) > 1 and not cells[0].strip() and len(cells) == len(following)
        if (blank_corner or len(following) == len(cells) + 1 > 2) and following[0].strip().isdecimal():
            return place
    return None


def _sheet(source: str, names: tuple[str, ...], rows: Iterator[Row], delimiter: str) -> Sheet | None:
    rows = filter(_has_content, rows)
    top = list(itertools.islice(rows, TITLE_LINES))
    place = _header_place(top)
    if (place := _unlabelled_header(top) if place is None else place) is None:
        return None
    title = " ".join(cell for _, cells in top[:place] for cell in cells)
    (header_row, header), body = top[place], top[place + 1 :]
    one_longer = all(len(cells) == len(header) + 1 and cells[-1].strip() for _, cells in body)
    if body and one_longer and header[-1].strip() and len({cells[0] for _, cells in body}) == len(body):
        header = ["", *header]  # R's row names
    width = max((column + 1 for column, cell in enumerate(header) if cell.strip()), default=0)
    if width > MOST_COLUMNS:
        raise InputError(f"{source}: {width:,} columns are past the limit of {MOST_COLUMNS:,}")
    columns = [plain(cell) or f"\0{column}" for column, cell in enumerate(header[:width])]
    if twice := [name for name in set(columns) if columns.count(name) > 1]:
        raise InputError(f"{source}, row {header_row}: two columns are named '{twice[0]}'")
    usual = max(len(header), statistics.median_low([len(cells) for _, cells in body] or [0]))
    parts, rows = [], itertools.chain(body, rows)
    while chunk := list(itertools.islice(rows, 1_000_000 // width)):
        for number, cells in chunk:
            short = len(cells) < width and delimiter == " "
            # One cell too many, even an empty one, means that a stray delimiter has shifted the others.
            if short or len(cells) > usual or any(cell.strip() for cell in cells[width:]):
                raise InputError(f"{source}, row {number}: has {len(cells)} cells, but the header has {width}")
        padded = (cells[:width] + [""] * (width - len(cells)) for _, cells in chunk)
        part = pl.DataFrame(dict(zip(columns, zip(*padded, strict=True), strict=True)))
        parts.append(part.with_columns(pl.all().str.strip_chars(), pl.Series(ROW, [number for number, _ in chunk])))
        if sum(len(part) for part in parts) > MOST_ROWS:
            raise InputError(f"{source}: has more than the limit of {MOST_ROWS:,} rows")
    if not parts:
        raise InputError(f"{source}: has a header, but no rows")
    return _without_unnamed(Sheet(source, (title, *names), pl.concat(parts), delimiter))


def _without_unnamed(sheet: Sheet) -> Sheet:
    """Drops empty columns and row names. Row names are the years, if no column is."""
    cells = sheet.cells
    for name in sheet.columns:
        if not (name.startswith("\0") or re.fullmatch(r"x|\.\.\.1|unnamed: \d+|__index_level_0__", name)):
            continue
        filled = cells.filter(pl.col(name).cast(pl.String) != "")
        if len(filled) and cells.columns[0] != name:
            if name == "x":
                continue
            raise sheet.error(filled[ROW][0], f"'{filled[name][0]}' is in a column that has no name")
        keyed = any(column in FIRST_COLUMNS for column in cells.columns)
        cells = cells.rename({name: "year"}) if len(filled) and not keyed else cells.drop(name)
    aliases = {"yr": "year", "years": "year", "ages": "age"}
    renamed = {old: new for old, new in aliases.items() if old in cells and new not in cells}
    return Sheet(sheet.source, sheet.hints, cells.rename(renamed), sheet.delimiter)


def _from_text(path: Path) -> list[Sheet]:
    text = read_text(path, LARGEST_TEXT)
    top = list(itertools.islice(io.StringIO(text[:2_000_000]), 4 * TITLE_LINES))
    try:
        for find in (_header_place, _unlabelled_header):
            for delimiter in ("\t", ";", ",", "|", " "):
                if find(list(filter(_has_content, _split(top, delimiter)))[:TITLE_LINES]) is not None:
                    sheet = _sheet(str(path), (path.stem,), _split(io.StringIO(text), delimiter), delimiter)
                    return [sheet] if sheet else []
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}") from None
    return []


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
        sheets.append(_sheet(f"{path}, sheet '{name}'", (name, path.stem), rows, "\t"))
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
        _without_unnamed(Sheet(str(path), (path.stem,), cells.with_columns(pl.int_range(1, pl.len() + 1).alias(ROW))))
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
