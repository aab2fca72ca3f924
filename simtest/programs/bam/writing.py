"""Writes a draft as a scenario, with its tables and its data."""

from pathlib import Path

import numpy as np
import polars as pl

from simtest.programs.bam.draft import Draft, Observations
from simtest.scenario.load import Case, load
from simtest.scenario.source import from_files
from simtest.scenario.trial import try_estimators
from simtest.scenario.writing import as_toml

BY_AGE_FILES = ("ages.csv", "ageing_error.csv")
HEADER = """\
# A BAM assessment, imported. The values here are its estimates, and are the truth of a self-test.
# [estimators.bam] says which of them are free, with their bounds and priors.
# Only the data are redrawn. To redraw recruitment too, set redraw = true in stock.recruitment.deviations.
"""


def _data(series: Observations) -> pl.DataFrame:
    bins = series.bins or [np.nan]
    spread, blank = np.repeat(series.spread, len(bins)), np.full(series.observed.size, np.nan)
    columns = {
        "year": np.repeat(series.years, len(bins)),
        "bin": np.tile(bins, len(series.years)),
        "value": series.observed.ravel(),
    }
    columns |= {"cv": blank if series.bins else spread, "n": spread if series.bins else blank}
    return pl.DataFrame(columns, nan_to_null=True).select(
        pl.lit(series.kind).alias("kind"), pl.lit(series.fleet).alias("fleet"), pl.all()
    )


def write_draft(draft: Draft, folder: Path) -> None:
    (folder / "scenario.toml").write_text(f"{HEADER}\n{as_toml(draft.table)}", encoding="utf-8")
    pl.concat(_data(series) for series in draft.observations).write_csv(folder / "data.csv")
    for name, columns in draft.sheets.items():
        keys = sorted({key for column in columns.values() for key in column})
        table = {"age" if name in BY_AGE_FILES else "year": keys} | {
            title: [column.get(key) for key in keys] for title, column in columns.items()
        }
        pl.DataFrame(table, strict=False).write_csv(folder / name)


def written_case(draft: Draft, folder: Path) -> tuple[Case, pl.DataFrame]:
    """The draft as a user would load it, with its real data."""
    write_draft(draft, folder)
    scenario = load(folder / "scenario.toml")
    scenario.require_simulable()
    case, data = scenario.cases[0], from_files(scenario, [folder / "data.csv"], None).tables["base"]["data"]
    try_estimators(case, data, ["bam"], "data.csv: ", from_files=True)
    return case, data
