"""The stock as a report has it. Arrays are by year, season, area, group and age, in fish and per year."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.spec import limits
from estimators.spec.base import Floats, Mask
from simtest.dynamics.schedules import pooled_f
from simtest.programs.ss3.report import Report, Rows

THOUSAND = 1000.0  # SS3's numbers are in thousands


class Morph(NamedTuple):
    number: int
    pattern: int
    sex: int
    settlement: int
    platoon: int


class Population:
    def __init__(self, report: Report) -> None:
        self.report = report
        first, last, areas, oldest = (
            int(report.setting(key)[0]) for key in ("Start_year", "End_year", "N_areas", "Max_age")
        )
        if not (2 <= last - first < limits.YEARS and 0 < areas <= 50 and 2 <= oldest < limits.AGES):
            raise report.error("DEFINITIONS", f"must give 3 to {limits.YEARS} years and 3 to {limits.AGES} ages")
        self.years, self.ages, self.areas = range(first, last + 1), range(oldest + 1), range(1, areas + 1)
        lengths = report.setting("Season_Durations")
        self.seasons, self.durations = range(1, len(lengths) + 1), lengths / lengths.sum()
        self._rows = report.rows("NUMBERS_AT_AGE", "Area", "Era")
        labels = (self._rows.numbers(name) for name in ("Morph", "Bio_Pattern", "Sex", "Settlement", "Platoon"))
        self.morphs = [Morph(*map(int, row)) for row in np.unique(np.column_stack(list(labels)), axis=0)]
        if not 0 < len(self.years) * len(self.seasons) * areas * len(self.morphs) <= len(self._rows):
            raise self._rows.error("lacks some of its rows")
        self.numbers = self.at(self._rows.where("Beg/Mid", "B"), self.years) * THOUSAND
        middle = self.at(self._rows.where("Beg/Mid", "M"), self.years) * THOUSAND
        self.survival = np.where(middle > 0, (middle / self.numbers) ** 2, np.nan)
        self.z = -np.log(self.survival) / self.durations[:, None, None, None]

    def axes(self, years: range | None = None) -> dict[str, range | list[int]]:
        return {"Yr": years or self.years, "Seas": self.seasons, "Morph": [morph.number for morph in self.morphs]}

    def at(self, rows: Rows, years: range) -> Floats:
        axes = {"Yr": years, "Seas": self.seasons, "Area": self.areas, "Morph": self.axes()["Morph"]}
        return rows.whole(axes, rows.across(len(self.ages)))

    @cached_property
    def unfished(self) -> Floats:
        """With no axis of years."""
        return self.at(self._rows.where("Beg/Mid", "B"), range(self.years[0] - 2, self.years[0] - 1))[0] * THOUSAND

    @cached_property
    def initial(self) -> Floats:
        return self.at(self._rows.where("Beg/Mid", "B"), range(self.years[0] - 1, self.years[0]))[0] * THOUSAND

    @cached_property
    def is_pope(self) -> bool:
        return "Pope" in self.report.section("TIME_SERIES").partition("\n")[0]

    @cached_property
    def fleets(self) -> Rows:
        return self.report.rows("DEFINITIONS", "Fleet fleet_type")

    @cached_property
    def fishing(self) -> list[int]:
        """The numbers of the fleets that catch fish. What predators eat counts as M."""
        return self.fleets.numbers("Fleet")[self.fleets.numbers("fleet_type") <= 2].astype(int).tolist()

    def by_fleet(self, rows: Rows, fleets: list[int], whole: bool = True) -> Floats:
        """By year, season, fleet, group and age."""
        axes = {"Yr": self.years, "Seas": self.seasons, "Fleet": fleets, "Morph": self.axes()["Morph"]}
        return (rows.whole if whole else rows.gathered)(axes, rows.across(len(self.ages)))

    @cached_property
    def fishing_mortality(self) -> Floats:
        """The part of Z that is not M. `F_AT_AGE` would count the discards that live."""
        dead = self.by_fleet(self.report.rows("CATCH_AT_AGE", "Area", "Era"), self.fishing) * THOUSAND
        areas = self.fleets.numbers("area")[np.array(self.fishing) - 1]
        caught = np.stack([dead[:, :, areas == area].sum(axis=2) for area in self.areas], axis=2) / self.numbers
        if not self.is_pope:
            return np.where(caught > 0, caught / (1 - self.survival) * self.z, 0.0)
        to_the_middle = (caught + np.sqrt(caught**2 + 4 * self.survival)) / 2
        return np.where(caught > 0, -np.log(1 - caught / to_the_middle) / self.durations[:, None, None, None], 0.0)

    @property
    def is_near_the_cap(self) -> Mask:
        """Where SS3 may have capped a harvest under Pope's F, though its catches at age do not show that."""
        return self.is_pope & (self.fishing_mortality * self.durations[:, None, None, None] > np.log(1 / 0.3))

    @cached_property
    def apical_f(self) -> Floats:
        """As a truth with schedules defines it."""
        return pooled_f(self.numbers[..., None], np.nan_to_num(self.fishing_mortality)[..., None], self.durations).max(
            axis=-1
        )

    def yearly(self, column: str) -> Floats:
        rows = self.report.rows("SPAWN_RECRUIT", "Yr")
        rows = rows.only(np.isin(rows.numbers("Yr"), self.years))
        return rows.whole({"Yr": self.years}, rows.numbers(column))

    def of_catches(self, *columns: str) -> Floats:
        """By year, season and fishing fleet."""
        rows = self.report.rows("CATCH", "Fleet")
        return rows.whole({"Yr": self.years, "Seas": self.seasons, "Fleet": self.fishing}, rows.numbers(*columns))
