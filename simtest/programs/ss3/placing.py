"""Writes a replicate's samples into the run's own data file."""

from collections import defaultdict, deque
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from estimators.spec.fishery import COMPOSITIONS
from simtest.programs.ss3.data_file import BYCATCH, FLEET, DataFile, Line
from simtest.scenario.tabled.design import Sample
from simtest.tables.names import name_of

VALUE, ERROR = 3, 4  # their places in a row of catches, indices or discards
SIZE = {"length_comp": 5, "age_comp": 8}
SAME = 1e-5


class PlacingError(ValueError):
    """Its message says what has no place in the file."""


def _key(sample: Sample) -> tuple[object, ...]:
    labels = (sample.month, sample.length_from, sample.length_to)
    of_a_composition = (sample.part, sample.sex, sample.ageing) if sample.kind in COMPOSITIONS else ()
    is_of_the_year = sample.month is None and sample.unit in ("ssb", "recruits", "depletion")
    season = None if is_of_the_year else sample.season
    return (*sample[1:4], season, *(label and round(label, 4) for label in labels), *of_a_composition)


def places_of(data: DataFile, design: Sequence[Sample]) -> dict[int, int]:
    """For each sample's row, where its line starts. Samples with the same labels take their lines in turn."""
    waiting: dict[tuple[object, ...], deque[Line]] = defaultdict(deque)
    for line, is_pooled in data.with_pooling():
        if not is_pooled and line.kind != "landings":
            is_of_the_stock = line.kind == "index" and data.index_units[line.fleet].unit >= 30
            waiting[_key(data.labels(line)._replace(unit="ssb" if is_of_the_stock else ""))].append(line)
    places = {}
    for sample in sorted((each for each in design if each.row), key=lambda each: each.row or 0):
        if not waiting[_key(sample)]:
            what = f"the {name_of(sample.kind)} of '{sample.fleet}' in {sample.year} (row {sample.row} of the samples)"
            raise PlacingError(f"it has no line for {what}; add one with the same labels to both")
        places[sample.row or 0] = waiting[_key(sample)].popleft().start
    return places


class InputFile:
    """A line that gets no sample is no longer fitted, unless it is `kept`: as `fleet.kind`, or by being pooled."""

    def __init__(self, data: DataFile, places: dict[int, int], kept: Collection[str], keeps_pooled: bool) -> None:
        self.data, lines = data, {line.start: line for line in data.lines}
        self._lines = {row: lines[start] for row, start in places.items()}
        self._catches: dict[tuple[str, int, int], list[Line]] = defaultdict(list)
        self._unfitted: dict[int, float] = {}
        for line, is_pooled in data.with_pooling():
            name = data.fleets[line.fleet].name
            if line.kind == "landings" and data.fleets[line.fleet].kind != BYCATCH:
                self._catches[name, int(line.values[0]), int(min(line.values[1], len(data.months)))].append(line)
            elif line.kind != "landings" and not (f"{name}.{line.kind}" in kept or (is_pooled and keeps_pooled)):
                self._unfitted[line.start + FLEET] = -abs(line.values[FLEET])

    def _landings(self, samples: pl.DataFrame) -> dict[int, float]:
        """SS3 adds up the lines of one season, and spreads one of season 0 over the year."""
        values: dict[int, float] = {}
        for fleet, year, season, value, cv in samples.select("fleet", "year", "season", "value", "cv").iter_rows():
            own = self._catches.get((fleet, year, season)) or self._catches.get((fleet, year, 0), [])
            for line in own:
                values[line.start + VALUE] = values.get(line.start + VALUE, 0.0) + value * (line is own[0])
                is_one_error = (
                    len(
                        {
                            each.values[ERROR]
                            for step in range(53)
                            for each in self._catches.get((fleet, year, step), ())
                            if each.values[VALUE] > 0
                        }
                    )
                    == 1
                )
                values |= _with_error(line, cv) if is_one_error and line.values[ERROR] < 1 else {}
            if value > 0 and not own and any(key[0] == fleet for key in self._catches):
                raise PlacingError(f"it has no line for the catch of '{fleet}' in season {season} of {year}")
        return values

    def _sample(self, line: Line, rows: pl.DataFrame) -> dict[int, float]:
        if line.kind not in COMPOSITIONS:
            is_of_a_log = line.kind == "index" and self.data.index_units[line.fleet].error >= 0
            return {line.start + VALUE: rows["value"][0]} | (_with_error(line, rows["cv"][0]) if is_of_a_log else {})
        places = range(line.start, line.start + len(line.values))[self.data.bins_of(line)]
        if len(places) != len(rows):
            raise PlacingError(f"its {name_of(line.kind)} have {len(places)} bins, and the samples {len(rows)}")
        return dict(zip(places, rows["value"] * rows["n"], strict=True)) | {line.start + SIZE[line.kind]: rows["n"][0]}

    def holding(self, samples: pl.DataFrame) -> str:
        values = dict(self._unfitted)
        if not samples["value"].is_finite().all():
            raise PlacingError("a sample is not a number")
        for (row,), rows in samples.drop_nulls("sample").partition_by("sample", as_dict=True).items():
            values.pop(self._lines[row].start + FLEET, None)
            values |= self._sample(self._lines[row], rows)
        return self.data.replacing(values | self._landings(samples.filter(kind="landings")))


def _with_error(line: Line, cv: float) -> dict[int, float]:
    """The SD of the logarithm, if it is not the file's."""
    se = float(np.sqrt(np.log1p(cv**2)))
    return {line.start + ERROR: se} if abs(se - line.values[ERROR]) > SAME * se else {}
