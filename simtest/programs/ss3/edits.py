"""Finds where a data file is not the one that its run was fitted to. The report repeats most of it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simtest.programs.ss3.data_file import BYCATCH, DataFile
from simtest.programs.ss3.placing import SIZE, VALUE
from simtest.programs.ss3.report import Report
from simtest.tables.names import name_of

REPEATED = {
    "landings": ("CATCH", "Obs"),
    "index": ("INDEX_2", "Obs"),
    "length_comp": ("FIT_LEN_COMPS", "Nsamp_in"),
    "age_comp": ("FIT_AGE_COMPS", "Nsamp_in"),
}
PRINTED = 1e-3


def _in_the_report(report: Report, kind: str) -> dict[tuple[float, float], list[float]]:
    (table, column), found = REPEATED[kind], defaultdict(list)
    rows = report.rows(table, "Fleet") if report.has(table) else None
    if rows and rows.has(column):
        for fleet, year, value in zip(*map(rows.numbers, ("Fleet", "Yr", column)), strict=True):
            found[fleet - 1, year].append(value)
    return found


def edited_series(report: Report, data: DataFile) -> Iterator[str]:
    """Each with the first year in which a value, or a sample's size, is none of the report's."""
    given: dict[tuple[str, int, int], list[float]] = defaultdict(list)
    for line, is_pooled in data.with_pooling():
        is_a_catch = line.kind == "landings" and data.fleets[line.fleet].kind != BYCATCH
        if is_a_catch or (line.kind in REPEATED and line.kind != "landings" and line.is_fitted and not is_pooled):
            given[line.kind, line.fleet, int(line.values[0])].append(line.values[SIZE.get(line.kind, VALUE)])
    printed, seen = {kind: _in_the_report(report, kind) for kind in REPEATED}, set()
    for (kind, fleet, year), ours in given.items():
        theirs = printed[kind].get((fleet, year))
        if not theirs or (kind, fleet) in seen:
            continue
        if kind == "landings":
            ours, theirs = [sum(ours)], [sum(theirs)]
        if not all(np.isclose(value, theirs, rtol=PRINTED).any() for value in ours if value > 0):
            seen.add((kind, fleet))
            yield f"{name_of(kind)} of '{data.fleets[fleet].name}' in {year}"
