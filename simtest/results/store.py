"""A results folder, for writing.

Each finished batch lands whole in `parts/`, by a rename. At the end the parts are merged into the tables,
and only then removed. A part outranks the tables, so a merge that was cut short can simply be repeated.
"""

import functools
import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, groupby, product
from pathlib import Path

import polars as pl

from simtest.messages.errors import InputError
from simtest.results.extracts import Extract, Key, StoredTable, write_extracts
from simtest.results.files import rename, replace_file, write_durably
from simtest.results.folder import MANIFEST, Manifest, Results, scan
from simtest.tables.columns import AT_AN_OPTIMUM

SIMULATED = ("truth", "samples", "data")
FITTED = ("details", "estimates", "fits", "trajectories", "advice")  # fits and advice say what those before them hold
SCORED = ("metrics", "performance")
OWN_FILES = (*(f"{table}.parquet" for table in (*SIMULATED, *FITTED, *SCORED)), "report.html", "parts")
OPEN_TABLES = 256
Holdings = dict[Key, dict[int, Path]]  # the folder that holds each replicate


@dataclass(frozen=True)
class Part:
    """A finished batch: its tables as Parquet, and what they hold."""

    case: str
    replicates: tuple[int, ...]
    estimators: tuple[str, ...]
    tables: dict[str, bytes] = field(repr=False)
    seconds: float = 0.0
    rows: int = 0


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._parts = folder, folder / "parts"
        clash = [name for name in OWN_FILES if (folder / name).exists()]
        if clash and not self.exists:
            raise InputError(f"{folder}: is not a results folder, and its {clash[0]} would be lost; choose another")
        self._numbers = count(max((int(part.name) for part in self._part_folders()), default=0) + 1)

    @property
    def exists(self) -> bool:
        return (self.folder / MANIFEST).exists()

    def write_manifest(self, manifest: Manifest) -> None:
        text = json.dumps(manifest, indent=1, ensure_ascii=False, default=str)
        replace_file(self.folder / MANIFEST, lambda path: path.write_text(text + "\n", encoding="utf-8"))

    def _part_folders(self) -> list[Path]:
        return sorted(path for path in self._parts.glob("*") if path.name.isdecimal())

    def add(self, part: Part) -> None:
        partial = self._parts / "partial"
        shutil.rmtree(partial, ignore_errors=True)
        try:
            partial.mkdir(parents=True)
            for table, content in part.tables.items():
                write_durably(partial / f"{table}.parquet", content)
            holds = [*part.estimators, *([None] if part.tables.keys() & SIMULATED else [])]
            index = {"case": part.case, "replicates": part.replicates, "holds": holds}
            write_durably(partial / "index.json", json.dumps(index).encode())
            rename(partial, self._parts / f"{next(self._numbers):08}")
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def _contents(self) -> Iterator[tuple[Path, Key, list[int]]]:
        """Each part with the replicates that it has of each case and estimator, oldest first."""
        for part in self._part_folders():
            index = json.loads((part / "index.json").read_bytes())
            yield from ((part, (index["case"], estimator), index["replicates"]) for estimator in index["holds"])

    def holdings(self) -> Holdings:
        held: Holdings = {}
        manifest = Results(self.folder).manifest if self.exists else {"source": {}}
        simulated = ["data"] if manifest.get("keep", {}).get("data", True) else []
        simulated += ["truth"] if "noise" in manifest["source"] else []
        # What has lost one of its tables is not held, and so is done again.
        if all((self.folder / f"{table}.parquet").exists() for table in simulated):
            rows = scan(self.folder, simulated[-1]).select("case", "replicate").unique().collect(engine="streaming")
            for case, replicate in rows.iter_rows():
                held.setdefault((case, None), {})[replicate] = self.folder
        for table, index, key_column in (("estimates", "fits", "estimator"), ("trajectories", "advice", "procedure")):
            if (self.folder / f"{table}.parquet").exists():
                rows = scan(self.folder, index).select("case", key_column, "replicate").collect()
                for case, name, replicate in rows.iter_rows():
                    held.setdefault((case, name), {})[replicate] = self.folder
        for part, key, replicates in self._contents():
            held.setdefault(key, {}).update(dict.fromkeys(replicates, part))
        return held

    def unconverged(self) -> set[tuple[str, str, int]]:
        """The stored fits that failed or did not converge. Merge the parts first."""
        fits = scan(self.folder, "fits").filter(~pl.col("status").is_in(AT_AN_OPTIMUM))
        return set(fits.select("case", "estimator", "replicate").collect().iter_rows())

    def _write_table(self, table: str, keys: list[Key], held: Holdings) -> None:
        opened = functools.lru_cache(OPEN_TABLES)(functools.partial(StoredTable, table=table))

        def extracts() -> Iterator[Extract]:
            for key in keys:
                for holder, run in groupby(sorted(held[key]), held[key].__getitem__):
                    replicates = list(run)
                    yield Extract(opened(holder), key, replicates[0], replicates[-1])

        def write(path: Path) -> None:
            with path.open("wb") as file:
                write_extracts(file, table, extracts())

        replace_file(self.folder / f"{table}.parquet", write)

    def merge(self, cases: list[str], estimators: list[str], others: Sequence["Store"] = ()) -> None:
        """Writes the tables in the order of case, estimator and replicate. What `others` hold is taken in too."""
        parts = self._part_folders()
        if not parts and not others:
            return
        held = self.holdings()
        for other in others:
            for key, holders in other.holdings().items():
                held.setdefault(key, {}).update(holders)
        for table in SCORED:
            (self.folder / f"{table}.parquet").unlink(missing_ok=True)  # it no longer describes the tables
        for table in (*SIMULATED, *FITTED):
            if any((new / f"{table}.parquet").exists() for new in (*parts, *(other.folder for other in others))):
                names: Sequence[str | None] = [None] if table in SIMULATED else estimators
                self._write_table(table, [key for key in product(cases, names) if key in held], held)
        for part in parts:  # oldest first, so that no older part is left to outrank a newer one's rows
            shutil.rmtree(self._parts / "partial", ignore_errors=True)
            rename(part, self._parts / "partial")
        if parts:
            shutil.rmtree(self._parts)
