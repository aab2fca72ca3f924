"""Numbers as people and spreadsheets write them."""

from collections.abc import Iterable

import polars as pl

from simtest.tables.sheets import NOT_AVAILABLE, ROW, SPREADSHEET_ERROR, Sheet

MISSING_WORDS = ["", "na", "n/a", *NOT_AVAILABLE, "null", "none", ".", "-", "–", "—"]
MISSING_NUMBERS = [-999.0, -9999.0, -99999.0]
GROUPED = r"^[-+]?[1-9]\d{0,2}(MARK\d{3})+"
PLAIN = r"^(-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?)?$"
SPACED = r"^[-+]?\d{1,3}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d+)?$"


def _tidied(column: str) -> pl.Expr:
    text = pl.col(column).cast(pl.String).str.strip_chars().str.replace("−", "-", literal=True)
    text = pl.when(text.str.contains(SPACED)).then(text.str.replace_all(r"[^-+\d.,]", "")).otherwise(text)
    return pl.when(~text.str.to_lowercase().is_in(MISSING_WORDS)).then(text)


def _grouped_by(text: pl.Expr, mark: str, then: str = "$") -> pl.Expr:
    return text.str.contains(GROUPED.replace("MARK", f"[{mark}]") + then)


def _decimal_mark(sheet: Sheet, columns: list[str]) -> str:
    """A table has one decimal mark, which any number such as 0,5 or 12.25 gives away."""
    if not columns:
        return "."
    cells = pl.concat(sheet.cells.select(ROW, text=_tidied(column)) for column in columns).drop_nulls()
    text = pl.col("text")
    cells = cells.filter(text.str.contains(r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$") & text.str.contains("[.,]"))
    proof = {}
    for mark, other in (".,", ",."):
        last_and_only = text.str.contains(f"^[^{mark}]*[{mark}][^.,]*$") & ~_grouped_by(text, mark)
        proof[mark] = cells.filter(last_and_only | text.str.contains(f"^[^{mark}]*[{other}].*[{other}]"))
    if len(proof["."]) and len(proof[","]):
        usual, odd = sorted(proof.values(), key=len, reverse=True)
        cause = f"'{odd['text'][0]}' has another decimal mark than '{usual['text'][0]}' in row {usual[ROW][0]}"
        raise sheet.error(odd[ROW][0], f"{cause}; use one mark throughout")
    if len(proof["."]) or len(proof[","]):
        return "," if len(proof[","]) else "."
    doubtful = cells.filter(text.str.contains({",": "^$", ";": "[.,]"}.get(sheet.delimiter, ",")))
    if len(doubtful):
        cause = f"'{doubtful['text'][0]}' could be a decimal or thousands"
        raise sheet.error(doubtful[ROW][0], f"{cause}; drop the separators, or write one more decimal")
    return "."


def refuse_spreadsheet_errors(sheet: Sheet, columns: Iterable[str]) -> None:
    for column in (name for name in columns if sheet.cells.schema.get(name) == pl.String):
        broken = sheet.cells.filter(sheet.cells[column].str.contains(f"^(?:{SPREADSHEET_ERROR})$"))
        if len(broken):
            cause = f"column '{column}' has the spreadsheet error {broken[column][0]}; mend it, or empty the cell"
            raise sheet.error(sheet.row_of(broken, column), cause)


def _are_plain(sheet: Sheet, columns: list[str]) -> bool:
    """As programs write them. That spares a wide table some queries for each column."""
    if sheet.delimiter != "," or any(sheet.cells.schema[column] != pl.String for column in columns):
        return False
    return bool(pl.concat(sheet.cells[columns].iter_columns()).str.contains(PLAIN).all())


def as_numbers(sheet: Sheet, columns: Iterable[str], finite: bool = False) -> pl.DataFrame:
    """The sheet's cells, with `columns` as floats. What is missing is null. Unless `finite`, NaN and inf stay."""
    cells, columns = sheet.cells, list(columns)
    written = [column for column in columns if not cells.schema[column].is_numeric()]
    if written and _are_plain(sheet, written):
        cells, written = cells.with_columns(cells[column].cast(pl.Float64, strict=False) for column in written), []
    refuse_spreadsheet_errors(sheet, written)
    decimal = _decimal_mark(sheet, written)
    thousands = "," if decimal == "." else "."
    for column in written:
        text = _tidied(column)
        grouped = _grouped_by(text, thousands, f"([{decimal}]\\d*)?$")
        digits = pl.when(grouped).then(text.str.replace_all(thousands, "", literal=True)).otherwise(text)
        number = digits.str.replace(decimal, ".", literal=True).cast(pl.Float64, strict=False)
        unread = cells.filter(number.is_null() & text.is_not_null())
        if len(unread):
            cause = f"'{str(unread[column][0])[:40]}' in column '{column}' is not a number"
            raise sheet.error(sheet.row_of(unread, column), cause)
        cells = cells.with_columns(number.alias(column))
    for column in columns if finite else ():
        is_endless = cells[column].cast(pl.Float64).is_infinite()
        if is_endless.any():
            endless = cells.filter(is_endless)
            cause = f"'{endless[column][0]}' in column '{column}' is not a finite number"
            raise sheet.error(sheet.row_of(endless, column), cause)
    floats = (pl.col(column).cast(pl.Float64) for column in columns)
    return cells.with_columns(pl.when(~value.is_in(MISSING_NUMBERS)).then(value).name.keep() for value in floats)


def as_whole(sheet: Sheet, cells: pl.DataFrame, column: str, required: bool = True) -> pl.DataFrame:
    value = pl.col(column).fill_nan(None)
    wrong = cells.filter((value != value.round()) | (value.abs() > 1e9) | (value.is_null() & required))
    if len(wrong):
        found = wrong[column][0]
        raise sheet.error(
            wrong[ROW][0], f"{column} is {'missing' if found is None else f'{found:g}, not a whole number'}"
        )
    return cells.with_columns(value.cast(pl.Int32))
