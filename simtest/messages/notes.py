"""The one channel for doubt: whatever was done other than as asked, or was taken for granted.

Notes are printed, kept in the results folder, and shown at the top of its report.
"""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

LOG = logging.getLogger("simtest")
CASES_NAMED = 3
NO_RESULT = "No result"  # heads the notes that come before all else


class Note(NamedTuple):
    """`about` is the key, file, fleet or estimator concerned. Without a `case`, it holds in all of them."""

    about: str
    text: str
    case: str | None = None

    def __str__(self) -> str:
        where = "" if self.case is None else f" ({self.case})"
        return f"{self.about}{where}: {self.text}."


def of_all_cases(notes: Iterable[Note], cases: Sequence[str]) -> list[Note]:
    """Each note once, and with no case if every case has it."""
    where: dict[tuple[str, str], dict[str | None, None]] = {}
    for note in notes:
        where.setdefault((note.about, note.text), {})[note.case] = None
    merged = []
    for (about, text), own in where.items():
        everywhere = None in own or own.keys() >= set(cases)
        merged += [Note(about, text)] if everywhere else [Note(about, text, case) for case in own]
    return merged


def sentences(notes: Iterable[Note]) -> list[str]:
    """For reading. Where many cases have a note about one thing, the first few stand for the rest."""
    groups: dict[tuple[str, bool], list[Note]] = {}
    for note in notes:
        groups.setdefault((note.about, note.case is None), []).append(note)
    said: list[str] = []
    for (about, general), own in groups.items():
        shown = own if general else own[:CASES_NAMED]
        said += map(str, shown)
        if len(own) > len(shown):
            said.append(f"{about}: other cases have {len(own) - len(shown):,} more such notes.")
    return said


def log(notes: Iterable[Note]) -> None:
    """For callers in Python, who see these on standard error unless they configure logging."""
    for sentence in sentences(notes):
        LOG.warning("Note: %s", sentence)
