"""Takes runs of replicates out of stored tables. Whole row groups are copied as they are, at next to no cost."""

import io
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import polars as pl

from simtest.results.folder import scan
from simtest.tables.columns import SCHEMAS, conform
from simtest.tables.parquet import Joined, can_be_copied
from simtest.tables.parquet_footer import RowGroup, read_footer

Key = tuple[str, str | None]  # a case, and an estimator or procedure, or None for its data
FEWEST_COPIED = 10_000  # rows; smaller groups are put together, since each one slows every later reading
ROW_GROUP = 100_000
LONGEST_EXACT_TEXT = 60  # bytes; writers cut longer ones in their statistics


class _Stretch(NamedTuple):
    """The replicates of one key in one row group."""

    first: int
    last: int
    group: RowGroup
    offset: int
    can_be_copied: bool


def _as_stated(group: RowGroup, columns: list[str]) -> tuple[Key, int, int] | None:
    """What a group holds, if its statistics show that it has a single key."""
    stated = {column.pages.path[0].decode(): column.pages.statistics for column in group.columns}
    ends = []
    for statistics in (stated[column] for column in (*columns, "replicate")):
        if statistics is None or statistics.least is None or statistics.greatest is None:
            return None
        ends.append((statistics.least, statistics.greatest))
    *texts, replicates = ends
    if any(least != greatest or len(least) > LONGEST_EXACT_TEXT for least, greatest in texts):
        return None
    case, *estimator = (least.decode() for least, _ in texts)
    first, last = (int.from_bytes(end, "little", signed=True) for end in replicates)
    return (case, estimator[0] if estimator else None), first, last


class StoredTable:
    """A table of a folder, with the place of each key's replicates."""

    def __init__(self, folder: Path, table: str) -> None:
        self.path, self._table, self._rows = folder / f"{table}.parquet", table, scan(folder, table)
        self._keys: list[str] = [column for column in ("case", "estimator", "procedure") if column in SCHEMAS[table]]
        self._stretches: dict[Key, list[_Stretch]] = {}
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            footer = read_footer(file)
        offset, is_ours = 0, can_be_copied(footer, table)
        for group in footer.groups:
            stated = _as_stated(group, self._keys) if is_ours else None
            held = [stated] if stated else list(self._as_read(offset, group.rows))
            for key, first, last in held:
                stretch = _Stretch(first, last, group, offset, is_ours and len(held) == 1)
                self._stretches.setdefault(key, []).append(stretch)
            offset += group.rows

    def _as_read(self, offset: int, rows: int) -> Iterator[tuple[Key, int, int]]:
        replicate = pl.col("replicate")
        ends = self._rows.slice(offset, rows).group_by(self._keys).agg(first=replicate.min(), last=replicate.max())
        for row in ends.collect().iter_rows(named=True):
            yield (row["case"], row.get("estimator", row.get("procedure"))), row["first"], row["last"]

    def decoded(self, offset: int, rows: int) -> pl.DataFrame:
        return conform(self._rows.slice(offset, rows).collect(), self._table)

    def stretches(self, key: Key, first: int, last: int) -> list[_Stretch]:
        return [each for each in self._stretches.get(key, ()) if each.first <= last and each.last >= first]


class Extract(NamedTuple):
    """The replicates of `key` from `first` to `last`."""

    source: StoredTable
    key: Key
    first: int
    last: int

    def filtered(self, rows: pl.DataFrame) -> pl.DataFrame:
        case, estimator = self.key
        column = "procedure" if "procedure" in rows else "estimator"
        of_key = {"case": case} | ({} if estimator is None else {column: estimator})
        return rows.filter(pl.col("replicate").is_between(self.first, self.last), **of_key)


def write_extracts(file: BinaryIO, table: str, extracts: Iterable[Extract]) -> None:
    joined, decoded = Joined(file, table), lru_cache(maxsize=1)(StoredTable.decoded)
    waiting: list[pl.DataFrame] = []

    def flush() -> None:
        if waiting:
            joined.add(pl.concat(waiting))
            waiting.clear()

    for extract in extracts:
        for stretch in extract.source.stretches(extract.key, extract.first, extract.last):
            is_whole = extract.first <= stretch.first and stretch.last <= extract.last
            if is_whole and stretch.can_be_copied and stretch.group.rows >= FEWEST_COPIED:
                flush()
                with extract.source.path.open("rb") as source:
                    joined.copy(source, [stretch.group])
                continue
            waiting.append(extract.filtered(decoded(extract.source, stretch.offset, stretch.group.rows)))
            if sum(map(len, waiting)) >= ROW_GROUP or len(waiting) > 1000:
                flush()
    flush()
    joined.finish()


def extracted(table: str, extract: Extract) -> bytes:
    buffer = io.BytesIO()
    write_extracts(buffer, table, [extract])
    return buffer.getvalue()
