"""What the commands print. Users' text is never read as markup, and cannot drive the terminal."""

from __future__ import annotations

import json
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from simtest.messages.notes import NO_RESULT, Note, sentences

if TYPE_CHECKING:
    import polars as pl

    from simtest.metrics.verdicts import Check
    from simtest.results.folder import Results
    from simtest.tables.columns import Row

MOST_ROWS = 60
MOST_COMPARISONS = 15
LOG_WIDTH = 200  # a log has no edge to wrap a table at
TEXT_WIDTH = 100


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else LOG_WIDTH)


def harmless(text: object) -> str:
    """Without the control characters that a terminal would obey."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def say(text: str, style: str = "") -> None:
    _console().print(harmless(text), style=style, soft_wrap=True)


def paragraph(text: str) -> None:
    width = min(_console().width, TEXT_WIDTH)
    for line in text.splitlines():
        say(textwrap.fill(line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False))


def verbatim(text: str) -> None:
    """As UTF-8, which TOML and JSON require, whatever the locale."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()


def rows(header: Sequence[str], body: Iterable[Sequence[object]], repeats: int = 0) -> None:
    """In the first `repeats` columns, a value that the row above has too is left blank."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(harmless(name), overflow="fold")
    body, above = list(body), tuple[object, ...]()
    for row in body[:MOST_ROWS]:
        same = [tuple(row[: place + 1]) == above[: place + 1] and place < repeats for place in range(len(row))]
        table.add_row(*("" if blank or cell is None else harmless(cell) for cell, blank in zip(row, same, strict=True)))
        above = tuple(row)
    _console().print(table)
    if len(body) > MOST_ROWS:
        say(f"and {len(body) - MOST_ROWS:,} more rows")


def notes(found: Sequence[Note]) -> None:
    """Each on one line, so that a log can be searched for it."""
    for sentence in sentences(found):
        say(f"Note: {sentence}", "yellow")
    if found:
        say("")


def simulated(results: Results) -> None:
    from simtest.results.folder import stored_notes

    notes(stored_notes(results))
    say(f"Wrote data.parquet and truth.parquet in {results.folder}")


def _failures_first(found: Sequence[Note]) -> list[Note]:
    """Says which estimators gave no result, and gives the other notes."""
    for sentence in sentences(note for note in found if note.about == NO_RESULT):
        say(sentence + "\n", "bold red")
    return [note for note in found if note.about != NO_RESULT]


def shard(results: Results) -> None:
    from simtest.results.folder import stored_notes
    from simtest.tables.columns import CONVERGED

    notes(_failures_first(stored_notes(results)))
    statuses = results.fits["status"]
    say(f"Wrote {len(statuses):,} fits, of which {statuses.is_in(CONVERGED).sum():,} converged, in {results.folder}")


def plan(cases: pl.DataFrame, found: Sequence[Note]) -> None:
    notes(found)
    rows(cases.columns, cases.iter_rows())
    say(f"\n{len(cases):,} case{'s' * (len(cases) != 1)}, {cases['fits'].sum():,} fits")


def _of_loops(results: Results, case: str | None) -> None:
    from simtest.reporting.loops import words
    from simtest.reporting.loops.content import LoopContent

    content = LoopContent(results, case)
    others, table = _failures_first(content.notes), words.main_table(content)
    say(content.scenario.title, "bold")
    say(words.subtitle(content) + "\n")
    notes(others)
    rows(table.rows.columns, table.rows.iter_rows(), repeats=1)
    paragraph(table.caption + "\n")
    say("")
    paragraph("".join(words.answer(content)))
    say(f"\nReport: {results.folder / 'report.html'}")


def summary(results: Results, case: str | None = None) -> None:
    from simtest.reporting.build import all_findings, subtitle
    from simtest.reporting.content import Content
    from simtest.reporting.tables import main_table
    from simtest.results.folder import is_managed
    from simtest.tables.names import PLUS_OR_MINUS

    if is_managed(results.manifest):
        _of_loops(results, case)
        return
    content = Content(results, case)
    others = _failures_first(content.notes)
    say(content.scenario.title, "bold")
    say(subtitle(content) + "\n")
    notes(others)
    for table in main_table(content):
        rows(table.rows.columns, table.rows.iter_rows(), repeats=table.rows.columns.index("estimator") + 1)
        if content.replicates > 1:
            paragraph(f"{table.caption} {PLUS_OR_MINUS}")
        say("")
    for heading, text in all_findings(content):
        paragraph(f"{heading}: {text}")
    say(f"\nReport: {results.folder / 'report.html'}")


def check(outcome: Check, subject: str = "estimator") -> None:
    import polars as pl

    from simtest.metrics.verdicts import what

    table = outcome.table
    compared = table["baseline"].count() > 0
    notable = table.filter(pl.col("quantity").is_null() | (pl.col("verdict") != "same")) if compared else table
    # One year stands for a series: the last of those with its verdict.
    notable = notable.unique(
        ["case", "estimator", "quantity", "fleet", "metric", "verdict"], keep="last", maintain_order=True
    )
    # Every kind of failure is seen before a second row of any.
    turn = pl.int_range(pl.len()).over("estimator", "metric", "verdict")
    notable = notable.sort("failed", turn, descending=[True, False], maintain_order=True)

    figures = {"baseline": "baseline", "value": "now"} if compared else {"value": "value"}

    def cells(row: Row) -> list[str]:
        numbers = ("" if row[key] is None else f"{row[key]:.{3 + (999 < row[key] < 9999)}g}" for key in figures)
        return [row["case"], row["estimator"], what(row), *numbers, row["verdict"], row["detail"]]

    header = ["case", subject, "metric", *figures.values(), "verdict", "basis" if compared else "expected"]
    rows(header, map(cells, notable.head(MOST_COMPARISONS).rows(named=True)))
    if len(notable) > MOST_COMPARISONS:
        say(f"and {len(notable) - MOST_COMPARISONS:,} more")
    failed = table["failed"].sum()
    say(
        f"\nFAILED: {failed:,} of {len(table):,} comparisons" if failed else f"\nPassed: {len(table):,} comparisons",
        "bold",
    )


def imported(table: pl.DataFrame, out: Path, verdict: str, test: str = "self-test") -> None:
    checks, notes = (table.filter(table["difference"].is_not_null()), table.filter(table["difference"].is_null()))
    say("Largest differences between the scenario and the assessment's own numbers:\n")
    rows(
        ["what", "difference", ""], ((what, f"{difference:.1e}", note) for what, difference, note in checks.iter_rows())
    )
    say("")
    for what, _, note in notes.iter_rows():
        paragraph(f"{what}: {note}")
    verdicts = {
        "reproduced": f"The assessment is reproduced. To {test}: simtest run {out / 'scenario.toml'}",
        "differs": f"The scenario DIFFERS from the assessment, so a {test} of it would test another model.",
        "not refitted": "It has not been refitted. To verify it, use `simtest import` instead.",
    }
    say(f"\nWrote {out / 'scenario.toml'} and {out / 'data.csv'}.")
    say(verdicts[verdict], "bold")


def diagnosis(kind: str, out: Path) -> None:
    record = json.loads((out / f"{kind}.json").read_text(encoding="utf-8"))
    say(record["heading"] + "\n", "bold")
    notes([Note(**entry) for entry in record["notes"]])
    rows(record["summary"]["columns"], record["summary"]["rows"])
    say("")
    paragraph(record["finding"])
    say(f"\nReport: {out / f'{kind}.html'}")
