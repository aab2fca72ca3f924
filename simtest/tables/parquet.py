"""Writing Parquet, and joining files without decoding them, which neither Polars nor Arrow can do."""

import functools
import io
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import polars as pl

from simtest.tables.columns import empty
from simtest.tables.parquet_footer import MAGIC, ColumnChunk, Footer, RowGroup, read_footer, write_footer


def write_parquet(table: pl.DataFrame, file: Path | BinaryIO) -> None:
    """With snappy, since R's arrow is often built without zstd."""
    table.rechunk().write_parquet(file, compression="snappy")


def encoded(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    write_parquet(table, buffer)
    return buffer.getvalue()


@functools.cache
def _blank(table: str) -> Footer:
    return read_footer(io.BytesIO(encoded(empty(table))))


def can_be_copied(footer: Footer, table: str) -> bool:
    """Whether its columns are stored just as this Polars would store them."""
    blank = _blank(table)
    return (footer.schema[1:], footer.orders) == (blank.schema[1:], blank.orders)


class Joined:
    """A file of one of our tables, written a row group at a time."""

    def __init__(self, file: BinaryIO, table: str) -> None:
        self._file, self._table, self._end = file, table, file.write(MAGIC)
        self._groups: list[RowGroup] = []

    def _copy_column(self, source: BinaryIO, column: ColumnChunk) -> ColumnChunk:
        pages = column.pages
        start = pages.dictionary_offset or pages.data_offset
        source.seek(start)
        moved = replace(
            pages,
            data_offset=pages.data_offset - start + self._end,
            dictionary_offset=self._end if pages.dictionary_offset else None,
        )
        self._end += self._file.write(source.read(pages.size))
        return ColumnChunk(0, moved)

    def copy(self, source: BinaryIO, groups: Iterable[RowGroup]) -> None:
        for group in groups:
            self._groups.append(replace(group, columns=[self._copy_column(source, each) for each in group.columns]))

    def add(self, rows: pl.DataFrame) -> None:
        if len(rows):
            source = io.BytesIO(encoded(rows))
            self.copy(source, read_footer(source).groups)

    def finish(self) -> None:
        rows = sum(group.rows for group in self._groups)
        write_footer(self._file, replace(_blank(self._table), groups=self._groups, rows=rows))


def in_own_groups(pieces: Iterable[pl.DataFrame], table: str) -> bytes:
    """One file, in which no two pieces share a row group."""
    buffer = io.BytesIO()
    joined = Joined(buffer, table)
    for piece in pieces:
        joined.add(piece)
    joined.finish()
    return buffer.getvalue()
