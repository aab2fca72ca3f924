"""Users' data and truth files, read into the long tables and checked against the scenario."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from estimators.spec.base import nearest, span_text
from estimators.spec.fishery import COMPOSITIONS, KINDS, Fishery
from simtest.errors import InputError
from simtest.readers import wide
from simtest.readers.formats import read_sheets
from simtest.readers.numbers import as_numbers, as_whole
from simtest.readers.sheets import ROW, Sheet, plain
from simtest.tables import SCHEMAS, conform

SOURCE = "\0source"
DATA_KEY = ("case", "replicate", "kind", "fleet", "year", "bin")
TEXT = ("case", "kind", "fleet", "quantity")
OF_A_FLEET = ("landings", "full_f")


def refuse(table: pl.DataFrame, wrong: pl.Expr, cause: str) -> None:
    """Refuses the first row where `wrong` holds. `cause` may name that row's columns, in braces."""
    if len(found := table.filter(wrong).head(1)):
        row = found.row(0, named=True)
        raise InputError(f"{row[SOURCE]}, row {row[ROW]}: {cause.format_map(row)}")


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def _long(sheet: Sheet, name: str, required: Sequence[str]) -> pl.DataFrame:
    if name == "data" and "bin" not in sheet.columns:
        given = [
            pl.col(key).cast(pl.String).replace(["", "NA"], None) for key in ("age", "length") if key in sheet.columns
        ]
        sheet = replace(sheet, cells=sheet.cells.with_columns(bin=pl.coalesce(given))) if given else sheet
    strangers = [column for column in sheet.columns if column not in SCHEMAS[name]]
    for column in SCHEMAS[name]:
        # A misspelt column would otherwise be dropped, and its values taken from the scenario.
        close = difflib.get_close_matches(column, strangers, n=1, cutoff=0.75)
        if column not in sheet.columns and (close or column in required):
            raise sheet.error(None, f"has no column '{column}'" + (f"; is it '{close[0]}'?" if close else ""))
    if "bin" in sheet.columns and not sheet.cells.schema["bin"].is_numeric():
        text = pl.col("bin").cast(pl.String)
        cells = sheet.cells.with_columns(plus=text.str.ends_with("+"), bin=text.str.strip_chars_end("+ "))
        sheet = replace(sheet, cells=cells)
    return as_numbers(sheet, [column for column in SCHEMAS[name] if column in sheet.columns and column not in TEXT])


def _typed(sheet: Sheet, cells: pl.DataFrame, name: str) -> pl.DataFrame:
    if "replicate" in cells:
        cells = as_whole(sheet, cells, "replicate")
    if "year" in cells:
        cells = as_whole(sheet, cells, "year", required=name == "data")
    texts = (pl.col(key).cast(pl.String).str.strip_chars().replace(["", "NA"], None) for key in TEXT if key in cells)
    cells = cells.with_columns(texts)
    extras = cells.select(ROW, plus=pl.col("plus") if "plus" in cells else pl.lit(False))
    table = conform(cells, name).hstack(extras).with_columns(pl.lit(sheet.source).alias(SOURCE))
    refuse(table, pl.col("replicate") < 1, "replicate is {replicate}, but replicates count from 1")
    return table


def _respelled(table: pl.DataFrame, column: str, known: Sequence[str], what: str) -> pl.DataFrame:
    """The column in the scenario's own spelling."""
    spelling = {plain(name): name for name in known}
    spelling |= {name.replace("_", " "): name for name in known} if column == "kind" else {}
    refuse(table, pl.col(column).is_null(), f"{column} is missing")
    found = {text: spelling.get(plain(text)) for text in table[column].unique(maintain_order=True)}
    for text, name in found.items():
        if name is None:
            refuse(table, pl.col(column) == text, _literal(f"'{text}' is no {what}; {nearest(text, known)}"))
    return table.with_columns(pl.col(column).replace(found))


def _refuse_duplicates(table: pl.DataFrame, key: Sequence[str]) -> None:
    if table.select(key).is_duplicated().any():
        first = {"first_row": pl.col(ROW).first().over(key), "first_source": pl.col(SOURCE).first().over(key)}
        named = ", ".join(f"{column} {{{column}}}" for column in key if table[column].null_count() == 0)
        refuse(
            table.with_columns(**first),
            ~pl.struct(key).is_first_distinct(),
            f"duplicates row {{first_row}} of {{first_source}} ({named})",
        )


def _check_bins(table: pl.DataFrame, fishery: Fishery) -> None:
    kind, bin_ = pl.col("kind"), pl.col("bin")
    binned = kind.is_in([*COMPOSITIONS, "tag_recoveries"])
    refuse(table, binned & bin_.is_null(), "{kind} needs a bin")
    refuse(table, ~binned & bin_.is_not_null(), "{kind} has no bins, but this row has the bin {bin:g}")
    young = (bin_ < fishery.ages[0]) | (bin_ != bin_.round())
    refuse(table, (kind == "age_comp") & young, f"age {{bin:g}} is not among the model's ({span_text(fishery.ages)})")
    if bins := fishery.length_bins:
        steps = (bin_ - bins.first) / bins.width
        astray = ((steps - steps.round()).abs() > 1e-6) | (steps < -0.5)
        described = f"{bins.first:g}, {bins.first + bins.width:g}, … {bins.last:g}"
        refuse(table, (kind == "length_comp") & astray, f"length {{bin:g}} is not among the model's bins ({described})")
    for composition, name, _ in fishery.series():
        if composition in COMPOSITIONS:
            last = fishery.bins(composition, name)[-1]
            early = pl.col("plus") & (kind == composition) & (pl.col("fleet") == name) & (bin_ < last)
            fix = "set its plus_group" if composition == "age_comp" else "end length_bins there"
            refuse(table, early, f"{{bin:g}}+ is a plus group, but the {{kind}} of '{{fleet}}' runs to {last:g}; {fix}")


def _check(table: pl.DataFrame, fisheries: Sequence[Fishery]) -> None:
    years = sorted({year for fishery in fisheries for year in fishery.years})
    refuse(table, ~pl.col("year").is_in(years), f"year {{year}} is outside the model's years ({span_text(years)})")
    refuse(table, pl.col("value") < 0, "the {kind} of '{fleet}' in {year} is negative ({value:g})")
    needs_cv = pl.col("kind").is_in(["landings", "discards", "index"]) & (pl.col("value") > 0)
    refuse(
        table,
        needs_cv & (pl.col("cv") <= 0),
        "the CV of the {kind} of '{fleet}' in {year} is {cv:g}; it must be above zero",
    )
    refuse(table, pl.col("n") < 0, "the sample size n is negative ({n:g})")
    _check_bins(table, fisheries[0])
    _refuse_duplicates(table, DATA_KEY)
    differs = pl.col("n") != pl.col("n").drop_nulls().first().over(DATA_KEY[:-1])
    refuse(table, differs, "n is {n:g}, but other rows of the {kind} of '{fleet}' in {year} give another")


def read_data(paths: Sequence[Path], fisheries: Sequence[Fishery]) -> pl.DataFrame:
    """The observations in `paths`, with each one's file and row. Missing ones are dropped."""
    known = {(kind, name) for fishery in fisheries for kind, name, _ in fishery.series()}
    known |= {("tag_recoveries", name) for fishery in fisheries if fishery.tagging for name in fishery.tagging.releases}
    parts = []
    for sheet in (sheet for path in paths for sheet in read_sheets(path)):
        long = "value" in sheet.columns
        cells = _long(sheet, "data", ("kind", "fleet", "year")) if long else wide.to_long(sheet, known)
        parts.append(_typed(sheet, cells, "data"))
    table = pl.concat(parts).with_columns(pl.col("bin", "cv", "n").fill_nan(None)).drop_nulls("value")
    if table.is_empty():
        raise InputError(f"{paths[0]}: every value is missing")
    if table["replicate"].null_count() < len(table):
        refuse(table, pl.col("replicate").is_null(), "has no replicate, but other tables do")
    table = _respelled(table, "kind", KINDS, "kind of data")
    table = _respelled(table, "fleet", sorted({name for _, name in known}), "fleet or survey of the scenario")
    for kind, name in table.select("kind", "fleet").unique(maintain_order=True).iter_rows():
        if (kind, name) not in known:
            refuse(
                table, (pl.col("kind") == kind) & (pl.col("fleet") == name), "the scenario gives '{fleet}' no {kind}"
            )
    _check(table, fisheries)
    return table.with_columns(pl.col("replicate").fill_null(1)).drop("plus")


def read_truth(path: Path, fishery: Fishery) -> pl.DataFrame:
    """True values. Without a replicate they hold for every replicate."""
    table = pl.concat(
        _typed(sheet, _long(sheet, "truth", ("quantity", "value")), "truth") for sheet in read_sheets(path)
    )
    refuse(table, pl.col("quantity").is_null(), "quantity is missing")
    table = table.with_columns(pl.col("quantity").str.to_lowercase(), pl.col("value").fill_nan(None))
    spelling = {plain(name): name for name in fishery.gears}
    fleet = pl.col("fleet").replace(
        {text: spelling.get(plain(text), text) for text in table["fleet"].drop_nulls().unique()}
    )
    if len(fishery.fleets) == 1:
        fleet = fleet.fill_null(pl.when(pl.col("quantity").is_in(OF_A_FLEET)).then(pl.lit(next(iter(fishery.fleets)))))
    table = table.with_columns(fleet.alias("fleet"))
    _refuse_duplicates(table, ("case", "replicate", "quantity", "fleet", "year"))
    return conform(table, "truth")
