"""The outcome of an import."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl


class Comparison(NamedTuple):
    what: str
    difference: float
    allowed: float
    is_evidence: bool = True

    @property
    def differs(self) -> bool:
        return not self.difference <= self.allowed


@dataclass(frozen=True)
class Import:
    """`table` has a row for each comparison with the assessment, then one for each note."""

    folder: Path
    verdict: str
    evidence: str
    table: pl.DataFrame

    @property
    def reproduced(self) -> bool:
        return self.verdict == "reproduced"


def table_of(found: list[Comparison], notes: list[tuple[str, str]]) -> pl.DataFrame:
    rows: list[tuple[str, float | None, str]] = []
    for each in found:
        remark = "" if each.is_evidence else "solved for: no evidence"
        rows.append((each.what, each.difference, "DIFFERS" if each.differs else remark))
    rows += [(about, None, text) for about, text in notes]
    return pl.DataFrame(rows, schema={"what": pl.String, "difference": pl.Float64, "note": pl.String}, orient="row")


def grouped(notes: list[tuple[str, str]]) -> list[str]:
    """Each text once, as `about: text`."""
    subjects: dict[str, list[str]] = {}
    for about, text in notes:
        subjects.setdefault(text, []).append(about)
    return [f"{', '.join(own)}: {text}" for text, own in subjects.items()]
