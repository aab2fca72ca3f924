"""A results folder, for reading."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.load import Case, Scenario, from_table
from simtest.scenario.schema import MOST_REPLICATES, Keep
from simtest.tables.columns import empty
from simtest.tables.paths import typed_path

FORMAT = 1
MANIFEST = "manifest.json"
MANAGED = "management"  # the kind of a closed loop's folder
Manifest = dict[str, Any]


class Results:
    """The tables of a results folder. Each is read when it is asked for."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = typed_path(folder)
        self._place, path = self.folder.absolute(), self.folder / MANIFEST  # the caller may change its working folder
        try:
            self.manifest: Manifest = json.loads(path.read_text(encoding="utf-8"))
            version = self.manifest["format"]
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.folder}: not a results folder; it has no {MANIFEST}") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: not a simtest manifest ({error})") from None
        if version != FORMAT:
            raise InputError(f"{path}: this simtest reads format {FORMAT}, not {version!r}; try upgrading it")
        if missing := {"name", "scenario", "seed", "source"} - self.manifest.keys():
            raise InputError(f"{path}: not a simtest manifest (it has no {min(missing)})")

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @property
    def notes(self) -> pl.DataFrame:
        """What was done other than as asked: `about`, `text`, and the `case` if it is not all of them."""
        return pl.DataFrame(stored_notes(self), schema=dict.fromkeys(Note._fields, pl.String), orient="row")

    @property
    def data(self) -> pl.DataFrame:
        """Data that the scenario did not keep are simulated again."""
        if kept_by(self).data:
            return scan(self._place, "data").collect()
        return pl.concat(
            [empty("data"), *(data_of(Results(self._place), case) for case in stored_scenario(self).cases)]
        )

    @property
    def samples(self) -> pl.DataFrame:
        """Of a truth with `[schedules]`: each sample by season, sex and part, before it was pooled into `data`."""
        return scan(self._place, "samples").collect()

    @property
    def truth(self) -> pl.DataFrame:
        return scan(self._place, "truth").collect()

    @property
    def estimates(self) -> pl.DataFrame:
        return scan(self._place, "estimates").collect()

    @property
    def fits(self) -> pl.DataFrame:
        return scan(self._place, "fits").collect()

    @property
    def metrics(self) -> pl.DataFrame:
        return scan(self._place, "metrics").collect()

    @property
    def trajectories(self) -> pl.DataFrame:
        return scan(self._place, "trajectories").collect()

    @property
    def advice(self) -> pl.DataFrame:
        return scan(self._place, "advice").collect()

    @property
    def performance(self) -> pl.DataFrame:
        return scan(self._place, "performance").collect()


def is_managed(manifest: Manifest) -> bool:
    return manifest.get("kind") == MANAGED


def scan(folder: Path, table: str) -> pl.LazyFrame:
    """A table of a folder; empty if the folder has none."""
    path = folder / f"{table}.parquet"
    if not path.exists():
        return empty(table).lazy()
    try:
        rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        missing = set(empty(table).columns) - set(rows.collect_schema())
    except (pl.exceptions.PolarsError, OSError) as error:
        raise InputError(f"{path}: not a readable Parquet file: {str(error).splitlines()[0]}") from None
    if missing:
        raise InputError(f"{path}: has no column '{min(missing)}'")
    return rows


def stored_notes(results: Results) -> list[Note]:
    return [Note(entry["about"], entry["text"], entry["case"]) for entry in results.manifest.get("notes", [])]


def stored_scenario(results: Results) -> Scenario:
    return from_table(results.manifest["scenario"], results.manifest["name"])


def kept_by(results: Results) -> Keep:
    return Keep(**results.manifest.get("keep", {}))


def data_of(results: Results, case: Case, last: int = MOST_REPLICATES) -> pl.DataFrame:
    """Of a simulated case's stored replicates, up to `last`."""
    from simtest.operating.simulator import Simulator

    is_kept = kept_by(results).data
    rows = scan(results.folder, "data" if is_kept else "truth").filter(pl.col("replicate") <= last, case=case.name)
    if is_kept:
        return rows.collect()
    replicates = sorted(rows.select("replicate").unique().collect()["replicate"])
    if not replicates:
        return empty("data")
    seed, noise = results.manifest["seed"], results.manifest["source"]["noise"]
    return Simulator(case.truth, case.name).simulate(seed, replicates, noise).data
