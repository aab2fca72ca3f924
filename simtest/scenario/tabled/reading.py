"""A table of a schedule: from a user's file to the text that a scenario keeps, and from that text to rows."""

from pathlib import Path

import polars as pl

from estimators.spec.base import Path as Key
from estimators.spec.base import nearest
from simtest.messages.notes import Note
from simtest.scenario.labelled import LabelError
from simtest.scenario.tabled.keys import Labelled
from simtest.tables.formats import read_sheets
from simtest.tables.numbers import as_numbers, refuse_spreadsheet_errors
from simtest.tables.sheets import REMARKS, ROW, plain

NAMED = ("area", "group", "fleet", "to", "ageing", "kind", "part", "sex", "unit", "error", "fitted")
IN_THE_FILE = "row"


def text_of(path: Path, notes: list[Note]) -> str:
    """As plain CSV, with each row's place in the file."""
    sheet, *others = read_sheets(path, notes)
    if others:
        raise sheet.error(None, "is one of several sheets; give each table a file of its own")
    columns = [name for name in sheet.columns if not REMARKS.fullmatch(name) and name != IN_THE_FILE]
    refuse_spreadsheet_errors(sheet, NAMED)
    cells = as_numbers(sheet, [name for name in columns if name not in NAMED], finite=True)
    names = (
        pl.col(name).cast(pl.String).str.strip_chars().replace(["", "NA"], None) for name in NAMED if name in cells
    )
    cells = cells.with_columns(names).with_columns(cells[ROW].alias(IN_THE_FILE))
    return cells[[IN_THE_FILE, *columns]].fill_nan(None).write_csv()


class Rows:
    """Its errors name the key, the file and the row."""

    def __init__(self, given: Labelled, key: str) -> None:
        self.file, self.key = given.file, key
        try:
            table = pl.read_csv(given.text.encode(), infer_schema=False)
            numbers = (table[name].cast(pl.Float64) for name in table.columns if name not in NAMED)
            self.table = table.with_columns(numbers).with_columns(pl.col(IN_THE_FILE).cast(pl.Int64))
        except pl.exceptions.PolarsError:
            raise self.error("is not held as simtest stores it; give its file alone") from None
        self.columns = [name for name in self.table.columns if name != IN_THE_FILE]

    @property
    def path(self) -> Key:
        return ("schedules", self.key)

    def error(self, cause: str, row: int | None = None) -> LabelError:
        return LabelError(self.path, f"{self.file}{'' if row is None else f', row {row}:'} {cause}")

    def refuse(self, wrong: pl.Expr, cause: str) -> None:
        """`cause` may name the row's columns, in braces."""
        for row in self.table.filter(wrong).head(1).iter_rows(named=True):
            raise self.error(cause.format_map(row), row[IN_THE_FILE])

    def places(self, column: str, labels: tuple[str, ...] | tuple[float, ...]) -> list[int | None]:
        """Where each row's label is among `labels`; None where it is blank."""
        known: dict[object, int] = {_comparable(label): place for place, label in enumerate(labels)}
        found = {
            given: known.get(_comparable(given))
            for given in self.table[column].drop_nulls().unique(maintain_order=True)
        }
        for given, place in found.items():
            if place is None:
                row = self.table.filter(self.table[column] == given)[IN_THE_FILE][0]
                shown = [label if isinstance(label, str) else f"{label:g}" for label in (given, *labels)]
                hint = nearest(shown[0], shown[1:]) if isinstance(given, str) else f"they run {shown[1]} to {shown[-1]}"
                raise self.error(f"there is no {column} '{shown[0]}'; {hint}", row)
        return [found.get(given) for given in self.table[column]]


def _comparable(label: object) -> str | float:
    return round(label, 6) if isinstance(label, int | float) else plain(str(label))
