"""What an assessment believes, and the stock that it foresees."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

from estimators.reference_points.projection import Future
from simtest.dynamics.step import Stock
from simtest.operating.future.course import Course
from simtest.operating.future.fishing import Fished
from simtest.tables.names import f_of_basis, name_of


class UndefinedError(Exception):
    """Something that a rule needs has no value."""


class Foreseen(NamedTuple):
    """Of one year."""

    landings: float
    ssb: float
    f: float


class Outlook(Protocol):
    """A stock as `year` begins."""

    @property
    def year(self) -> int: ...

    @property
    def benchmarks(self) -> Mapping[str, float]:
        """By the names of their quantities."""
        ...

    def under_f(self, f: float) -> Foreseen: ...

    def under_catch(self, catch: float) -> tuple[Foreseen, "Outlook"]:
        """With the next year's outlook."""
        ...


class Belief(NamedTuple):
    """A fit that is not to be used has no outlook."""

    status: str
    message: str = ""
    outlook: Outlook | None = None


def benchmark(outlook: Outlook, quantity: str) -> float:
    value = outlook.benchmarks.get(quantity, math.nan)
    if not 0 < value < math.inf:
        raise UndefinedError(f"{name_of(quantity)} is undefined")
    return value


@dataclass(frozen=True)
class Perfect:
    course: Course
    stock: Stock
    row: int

    @property
    def year(self) -> int:
        return self.course.future.truth.years[0] + self.row

    @cached_property
    def benchmarks(self) -> Mapping[str, float]:
        found = {name: float(values[0]) for name, values in self.course.points(self.row).items()}
        proxies = {point: found[f"f_{point}"] for point in ("f30", "f40", "f01", "f_max")}
        return found | proxies | {"msy": found["yield_msy"], "ssb0": found["ssb_unfished"]}

    @staticmethod
    def _seen(fished: Fished) -> Foreseen:
        return Foreseen(float(fished.landings.sum()), float(fished.year.ssb[0]), fished.apical_f)

    def under_f(self, f: float) -> Foreseen:
        return self._seen(self.course.opening(self.stock, self.row).under_f(f))

    def under_catch(self, catch: float) -> tuple[Foreseen, Outlook]:
        fished = self.course.taking(catch, self.stock, self.row)
        return self._seen(fished), Perfect(self.course, fished.year.following, self.row + 1)


@dataclass(frozen=True)
class Projected:
    """By the estimator's own arithmetic."""

    future: Future
    year: int
    benchmarks: Mapping[str, float]

    @staticmethod
    def _seen(year: Future) -> Foreseen:
        return Foreseen(year.landings, year.outset.ssb, year.outset.current_f)

    def under_f(self, f: float) -> Foreseen:
        return self._seen(self.future.year(f))

    def under_catch(self, catch: float) -> tuple[Foreseen, Outlook]:
        year = self.future.year(None, catch)
        return self._seen(year), Projected(year, self.year + 1, self.benchmarks)


@dataclass(frozen=True)
class Standing:
    """An outside estimator gives no numbers at age, so its stock stays as it was in its last year."""

    year: int
    benchmarks: Mapping[str, float]
    ssb: float
    landings_per_f: float

    def under_f(self, f: float) -> Foreseen:
        if math.isnan(self.landings_per_f):
            raise UndefinedError("a catch needs the last year's ssb with msy, ssb_msy and f_msy, or the last year's f")
        return Foreseen(f * self.landings_per_f, self.ssb, f)

    def under_catch(self, catch: float) -> tuple[Foreseen, Outlook]:
        following = Standing(self.year + 1, self.benchmarks, self.ssb, self.landings_per_f)
        return Foreseen(catch, self.ssb, catch / self.landings_per_f), following


def standing(values: Mapping[str, float], last_year: int, last_landings: float, basis: str) -> Standing:
    """Landings are in proportion to F and SSB, as they are at a benchmark; or else to F, as in the last year."""

    def positive(name: str) -> float:
        return values[name] if values.get(name, 0.0) > 0 else math.nan

    at_points = (
        positive("msy" if point == "msy" else f"yield_{point}") / positive(f"ssb_{point}") / positive(f_of_basis(point))
        for point in (basis, "msy")
    )
    choices = [*(rate * positive("ssb") for rate in at_points), last_landings / positive("f")]
    return Standing(last_year + 1, values, positive("ssb"), next((each for each in choices if each > 0), math.nan))
