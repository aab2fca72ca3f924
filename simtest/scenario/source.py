"""Where a campaign's data come from: the operating model, or users' files as the tables of each case."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from estimators.spec.fishery import Fishery
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.completing import completed
from simtest.scenario.load import Case, Scenario
from simtest.tables.columns import conform
from simtest.tables.data import read_data, read_truth
from simtest.tables.paths import typed_path


@dataclass(frozen=True)
class Source:
    """Where data come from: the operating model, or tables for each case, sorted by replicate."""

    noise: bool = True
    tables: dict[str, dict[str, pl.DataFrame]] = field(default_factory=dict)
    digests: dict[str, str | None] = field(default_factory=dict)
    origin: str = ""  # the files, for messages
    notes: list[Note] = field(default_factory=list)  # from reading them

    @property
    def identity(self) -> dict[str, object]:
        return dict(self.digests) if self.tables else {"noise": self.noise}

    def replicates(self, case: str, count: int) -> Sequence[int]:
        return self.tables[case]["data"]["replicate"].unique().sort().to_list() if self.tables else range(1, count + 1)


def _of_case(table: pl.DataFrame, case: Case, scenario: Scenario, path: Path) -> pl.DataFrame:
    """A table with one case, or none, serves every case."""
    names = table["case"].unique(maintain_order=True).to_list()
    if len(names) == 1:
        return table
    if case.name not in names or set(names) - {each.name for each in scenario.cases}:
        raise InputError(f"{path}: its cases ({', '.join(map(str, names[:5]))}) are not those of {scenario.name}")
    return table.filter(case=case.name)


def _digest(tables: Sequence[pl.DataFrame]) -> str:
    digest = hashlib.sha256()
    for rows in (rows for table in tables for rows in table.drop("case").iter_slices(100_000)):
        digest.update(rows.write_csv(float_scientific=True, float_precision=12).encode())
    return digest.hexdigest()


def data_files(scenario: Scenario, data: Sequence[str | Path] | str | Path | None) -> list[Path]:
    if not isinstance(data, Sequence | os.PathLike | None):
        raise InputError(f"data must be the paths of files, not a {type(data).__name__}; write it to CSV or Parquet")
    given = data or scenario.study.data or []
    return [typed_path(given)] if isinstance(given, str | Path) else list(map(typed_path, given))


def from_files(scenario: Scenario, paths: list[Path], truth_path: Path | None) -> Source:
    described = (each for case in scenario.cases for each in (case.truth, *case.estimators.values()))
    fisheries = [each for each in described if isinstance(each, Fishery)]
    notes: list[Note] = []
    data = read_data(paths, fisheries, notes)
    truth = read_truth(truth_path, fisheries[0], notes) if truth_path else None
    tables = {}
    for case in scenario.cases:
        own = tables[case.name] = {"data": completed(_of_case(data, case, scenario, paths[0]), case, notes)}
        if truth is None or truth_path is None:
            continue
        known, replicates = (_of_case(truth, case, scenario, truth_path), own["data"].select("replicate").unique())
        if known["replicate"].null_count() == len(known):
            known = replicates.join(known.drop("replicate"), how="cross")
        lacking = replicates.join(known, on="replicate", how="anti")
        if len(lacking):
            raise InputError(f"{truth_path}: has no truth for replicate {lacking['replicate'].min()!s} of the data")
        own["truth"] = conform(known, "truth", case=case.name).sort("replicate", maintain_order=True)
    shared = data["case"].n_unique() == 1
    distinct = list(tables.values())[: 1 if shared else None]
    digests = {"data": _digest([own["data"] for own in distinct])}
    return Source(
        tables=tables,
        notes=notes,
        origin=", ".join(map(str, paths)),
        digests=digests | {"true values": None if truth is None else _digest([truth])},
    )
