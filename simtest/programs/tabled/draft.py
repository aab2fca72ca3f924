"""An assessment as the arrays of `[schedules]`, with its samples and the numbers that it must give back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from simtest.programs.tabled.sheets import sheet_of
from simtest.scenario.tabled.design import Sample
from simtest.scenario.tabled.grids import Axis
from simtest.scenario.tabled.stock import AXES, COLUMN_OF, SPARSE, Frame
from simtest.tables.toml import Table

FIRST_ROW = 2  # of the table of samples, under its header


class Observation(NamedTuple):
    """`observed` and `expected` are by bin. The file may lack the second."""

    sample: Sample
    observed: Floats
    expected: Floats | None = None


class Removals(NamedTuple):
    """By year and season; dead discards have one. `observed` is `reported_share` of `expected`, with errors."""

    unit: str
    observed: Floats
    expected: Floats
    cv: Floats
    reported_share: Floats | None = None


@dataclass
class Draft:
    """Each array is by year, and then by the axes of its key. Numbers are in fish, and weights in kg."""

    source: Path
    program: str
    frame: Frame
    table: Table  # with the keys of `schedules` that are no arrays
    arrays: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...] | tuple[float, ...]] = field(default_factory=dict)  # of the axes of its own
    f: dict[str, Floats] = field(default_factory=dict)  # by year and season, per year
    removals: dict[str, Removals] = field(default_factory=dict)  # of each pooled fleet
    observations: list[Observation] = field(default_factory=list)
    numbers: Floats = field(default_factory=lambda: np.empty(0))  # by year, season, area, group and age
    series: dict[str, Floats] = field(default_factory=dict)  # its SSB, recruits and so on, by year
    benchmarks: dict[str, float] = field(default_factory=dict)
    unmatched_q: dict[str, str] = field(default_factory=dict)  # why the arrays may not give a gear's index
    unsimulated: list[str] = field(default_factory=list)  # series, as fleet.kind
    inputs: dict[str, bytes] = field(default_factory=dict)  # the files that its program runs on
    notes: list[tuple[str, str]] = field(default_factory=list)

    def note(self, about: str, text: str) -> None:
        if (about, text) not in self.notes:
            self.notes.append((about, text))

    def add(self, observation: Observation) -> int:
        """Returns its row in the table of samples."""
        row = FIRST_ROW + len(self.observations)
        self.observations.append(observation._replace(sample=observation.sample._replace(row=row)))
        return row

    def axis(self, name: str) -> Axis:
        keys, frame = self.table["schedules"], self.frame
        labels = {
            "season": tuple(range(1, len(keys.get("seasons", [12])) + 1)),
            "area": tuple(keys.get("areas", ["all"])),
            "group": tuple(keys.get("groups", ["all"])),
            "age": frame.ages,
            "fleet": (*frame.fleets, *frame.surveys),
            "length": tuple(keys.get("lengths", ())),
            "bin": tuple(keys.get("sampled_ages", frame.ages)),
        } | self.labels
        return Axis(COLUMN_OF.get(name, name), labels[name.removeprefix("to ")])

    def sheet(self, key: str) -> pl.DataFrame:
        axes, values = [self.axis(name) for name in AXES[key]], self.arrays[key]
        if key == "effort":
            axes, values = [*axes, Axis("value", ("value",))], values[..., None]
        return sheet_of(values, axes, self.frame.years[: len(values)], zeros=key not in SPARSE)
