"""Writes a draft as a scenario, with its tables beside it."""

from pathlib import Path

import numpy as np
import polars as pl

from estimators.spec.base import Floats, span_text
from estimators.spec.fishery import COMPOSITIONS
from simtest.programs.tabled.draft import Draft
from simtest.scenario.tabled.design import COLUMNS, OF_THE_STOCK, Sample
from simtest.scenario.tabled.pools import DISCARDS
from simtest.scenario.writing import as_toml
from simtest.tables.toml import Table

SERIES, SAMPLES = "series.csv", "samples.csv"
PRINTED = 1e-5  # by which two figures differ, if a report has rounded one
HEADER = """\
# An assessment by {program}, imported. Its arrays, in the tables beside this file, are the truth.
# Only the data are redrawn. {redrawing}
# To scale the true M, add a section [changes] with "stock.natural_mortality" = 1.2.
"""
REDRAWING = "To redraw recruitment too, set redraw = true in stock.recruitment.deviations."
DRAWING = "To draw recruitment deviations, which it lacks, set stock.recruitment.deviations = {}."
OWN_PROGRAM = """
# For a self-test with your own executable, take the marks off these lines:
# [estimators.ss3]
# program = "ss3"
# executable = "ss3"
"""


def tidy(value: float) -> float:
    return float(f"{value:.7g}")


def _row(sample: Sample, seasons: int) -> dict[str, object]:
    """Blank where the usual value holds."""
    usual = Sample(None, "", "", 0, None, reported_cv=sample.cv, effective_n=sample.n)._asdict()
    usual["part"] = "retained" if sample.kind == "index" else "all"
    usual["unit"] = "fish" if sample.kind in COMPOSITIONS else ""
    row = {key: None if value == usual[key] else value for key, value in sample._asdict().items()}
    needs_a_season = sample.month is None and seasons > 1 and sample.unit not in OF_THE_STOCK
    row |= {"season": (sample.season or 0) + 1 if needs_a_season else None, "fitted": None if sample.fitted else "no"}
    row["year"] = sample.year
    if sample.cv and sample.reported_cv and abs(sample.reported_cv / sample.cv - 1) < PRINTED:
        row["reported_cv"] = None
    return {key: f"{row[key]:.7g}" if isinstance(row[key], float) else row[key] for key in COLUMNS}


class Writer:
    def __init__(self, draft: Draft, folder: Path) -> None:
        self.draft, self.folder, self._columns = draft, folder, dict[str, list[float | None]]()
        self._written: dict[str, Floats] = {}

    def _series(self, column: str, values: Floats) -> float | Table:
        """One number, or a column of the table of series."""
        if np.ptp(values) <= 1e-7 * np.abs(values).max():
            return tidy(values[0])
        return self._column(column, values)

    def _column(self, column: str, values: Floats) -> Table:
        self._columns[column] = [tidy(value) if np.isfinite(value) else None for value in values]
        return {"file": SERIES, "column": column}

    def _fleets(self) -> Table:
        draft, fleets = self.draft, dict[str, Table]()
        seasons = np.array(draft.table["schedules"].get("seasons", [12]))
        for name, removals in draft.removals.items():
            kind = "landings" if name in draft.f else "discards"
            series = {
                "unit": removals.unit,
                "cv": self._series(f"{name} {kind} cv".replace(2 * DISCARDS, DISCARDS), removals.cv),
            }
            if removals.reported_share is not None:
                series["reported_share"] = self._series(f"{name} reported share", removals.reported_share)
            fleets[name] = {kind: series}
            if name in draft.f:
                fleets[name]["f"] = self._series(f"{name} f", draft.f[name] @ seasons / seasons.sum())
        return fleets

    def _schedules(self) -> Table:
        draft, keys = self.draft, dict(self.draft.table["schedules"])
        for key, values in draft.arrays.items():
            if np.ptp(values) == 0 and key in ("natural_mortality", "first_year", "retention", "discard_mortality"):
                keys[key] = tidy(values.flat[0])
                continue
            keys[key] = {"file": f"{key}.csv"}
            if self._written.get(key) is not values:
                draft.sheet(key).write_csv(self.folder / f"{key}.csv")
                self._written[key] = values
        rows = [_row(each.sample, len(keys.get("seasons", [12]))) for each in draft.observations]
        table = pl.DataFrame(rows, infer_schema_length=None)
        table.select(column for column in table if column.count()).write_csv(self.folder / SAMPLES)
        return keys | {"samples": {"file": SAMPLES}}

    def _stock(self) -> Table:
        stock, deviations = self.draft.table["stock"], self.draft.series.get("deviations")
        rules: Table | bool = False
        if deviations is not None:
            years = np.array(self.draft.frame.years)[np.isfinite(deviations)].tolist()
            rules = {
                "years": span_text(years),
                "values": self._column("recruitment deviation", deviations),
                "redraw": False,
            }
        return stock | {"recruitment": stock["recruitment"] | {"deviations": rules}}

    def write(self, more: Table) -> Path:
        draft, frame = self.draft, self.draft.frame
        table: Table = {"title": f"{draft.source.resolve().parent.name}, from {draft.program}"}
        table |= {"years": span_text(frame.years), "ages": span_text(frame.ages), "data": "data.csv"} | draft.table
        table |= {"stock": self._stock(), "schedules": self._schedules(), "fleets": self._fleets()}
        pl.DataFrame({"year": frame.years} | self._columns).write_csv(self.folder / SERIES)
        header = HEADER.format(program=draft.program, redrawing=REDRAWING if "deviations" in draft.series else DRAWING)
        text = f"{header}\n{as_toml(table | more)}{OWN_PROGRAM * bool(draft.inputs)}"
        (self.folder / "scenario.toml").write_text(text, encoding="utf-8")
        return self.folder / "scenario.toml"
