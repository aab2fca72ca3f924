"""One replicate under one procedure, year by year."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

from estimators.spec.observations import Sample
from simtest.management.assessors import Assessor
from simtest.management.beliefs import Belief, Foreseen, Outlook, Perfect, UndefinedError
from simtest.management.rules import Function, RuleError, Situation, advised
from simtest.operating.future.course import Course
from simtest.operating.future.records import Records
from simtest.scenario.management import PERFECT, Management, Procedure
from simtest.tables.columns import Row
from simtest.tables.names import f_of_basis
from simtest.workers.performing import beat


@dataclass(frozen=True)
class Manager:
    management: Management
    procedure: Procedure
    assessor: Assessor | None = None
    function: Function | None = None


def _believed(seen: Foreseen, outlook: Outlook, basis: str) -> Row:
    benchmarks = outlook.benchmarks
    ssb, f = (benchmarks.get(name) or math.nan for name in (f"ssb_{basis}", f_of_basis(basis)))
    return {"ssb": seen.ssb, "f": seen.f, "relative_ssb": seen.ssb / ssb, "relative_f": seen.f / f}


class Replicate:
    def __init__(self, manager: Manager, course: Course) -> None:
        self.manager, self.course, self.management = manager, course, manager.management
        truth = course.future.truth
        self.basis, self.years = (
            truth.benchmarks.basis,
            range(truth.years[-1] + 1, truth.years[-1] + 1 + self.management.years),
        )
        self.landings = dict(zip(truth.years, course.past_landings.tolist(), strict=True))
        self._seen_until = -math.inf
        interim = {"catch": self.landings[truth.years[-1]], "status": "interim"}
        self.advice: dict[int, Row] = {year: dict(interim) for year in self.years[: self.management.management_lag]}

    @cached_property
    def _records(self) -> Records:
        return Records(self.course)

    def _data(self, last_year: int) -> Sample:
        return self._records.until(last_year)

    def _catch_set_for(self, year: int) -> float:
        return self.advice[year]["catch"] if year in self.advice else self.landings[year]

    def _belief(self, last_year: int) -> Belief:
        if assessor := self.manager.assessor:
            beat()
            return assessor.assess(self._data(last_year), last_year, self.landings[last_year])
        if self.manager.procedure.estimator == PERFECT:
            return Belief("perfect", outlook=Perfect(self.course, self.course.stock, self.course.row))
        return Belief("not_assessed")

    def _advise(self, belief: Belief, years: range, last_year: int) -> list[Row]:
        """The stock is carried to each of `years` under the catches that have been set."""
        outlook, catch, rows = belief.outlook, self._catch_set_for(years[0] - 1), list[Row]()
        while outlook and outlook.year < years[0]:
            _, outlook = outlook.under_catch(self._catch_set_for(outlook.year))
        for year in years:
            if year == years[0] or (self.management.between == "project" and outlook):
                now = Situation(year, catch, self.basis, partial(self._data, last_year), outlook, self._seen_until)
                catch = advised(self.manager.procedure, self.manager.function, now)
            rows.append({"catch": catch})
            if outlook:
                seen, following = outlook.under_catch(catch)
                rows[-1] |= _believed(seen, outlook, self.basis)
                outlook = following
        return rows

    def _assess(self, year: int) -> None:
        first, last_year = year + self.management.management_lag, year - max(self.management.data_lag, 1)
        years, rows = range(first, min(first + self.management.every, self.years.stop)), None
        belief = self._belief(last_year)
        try:
            if belief.outlook or not self.manager.assessor:
                rows = self._advise(belief, years, last_year)
        except (UndefinedError, RuleError) as error:
            belief = Belief("undefined" if isinstance(error, UndefinedError) else "failed", str(error))
        self._seen_until = last_year
        shared = {"status": belief.status, "message": belief.message or None, "assessed": year, "fallback": not rows}
        kept = [{"catch": self._catch_set_for(first - 1)}] * len(years)
        self.advice |= {each: shared | row for each, row in zip(years, rows or kept, strict=True)}

    def run(self) -> list[Row]:
        """The rows of its advice."""
        management, errors = self.management, self.management.implementation
        (normals,) = self.course.streams.normals("implementation", len(self.years))
        if self.manager.assessor:
            self.manager.assessor.begin()
        for place, year in enumerate(self.years):
            if place % management.every == 0 and year + management.management_lag in self.years:
                self._assess(year)
            error = math.exp(errors.sd * normals[place] - errors.sd**2 / 2) if self.course.streams.noise else 1.0
            sought = self.advice[year]["catch"] * errors.bias * error
            self.landings[year] = float(self.course.fish(sought).landings.sum())
            self.advice[year] |= {"year": year, "sought": sought, "landings": self.landings[year]}
        return [self.advice[year] for year in self.years]
