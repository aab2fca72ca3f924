"""A BAM file's parts, found by the words in their names, whatever the order or the separator."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.spec import limits
from estimators.spec.base import Floats
from estimators.spec.fleet import KG_IN
from simtest.messages.errors import InputError
from simtest.programs.bam.inputs import Inputs
from simtest.programs.bam.robjects import is_an_r_file, parse_r_file
from simtest.programs.rdat import LARGEST_FILE, Matrix, parse
from simtest.tables.text import read_bytes, read_text

MISSING = -99999
NEEDED = ("parms", "parm.cons", "like", "N.age", "Z.age", "sel.age", "t.series", "a.series")
MULTIPLES = {"billion|1e9": 1e9, "million|1e6": 1e6, "thousand|1,?000": 1e3}
SAME = 2e-5  # the file has seven significant figures, and sums of its numbers somewhat fewer


def words(name: str) -> list[str]:
    return re.split(r"[._]", name.partition("~")[0])


def find(table: dict[str, Any], *names: str) -> Any:
    """The entry whose name has just the words of one of `names`; None if there is none."""
    for name in names:
        wanted = sorted(words(name))
        for key, value in table.items():
            if sorted(words(key)) == wanted:
                return value
    return None


def difference(ours: ArrayLike, theirs: ArrayLike) -> float:
    """The largest relative difference. Values far below the largest are measured against a floor."""
    ours, theirs = np.broadcast_arrays(np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float))
    if not theirs.size:
        return 0.0
    scale = np.maximum(np.abs(theirs), 1e-4 * np.abs(theirs).max() + 1e-300)
    return float(np.nan_to_num(np.abs(ours - theirs) / scale, nan=np.inf).max())


def same(ours: ArrayLike, theirs: ArrayLike) -> bool:
    return difference(ours, theirs) < SAME


@dataclass(frozen=True)
class Constraint:
    """A column of `parm.cons`."""

    name: str
    start: float
    lower: float
    upper: float
    phase: float
    prior_mean: float
    prior_variance: float
    prior_form: float
    estimate: float

    @property
    def free(self) -> bool:
        return self.phase > 0

    @property
    def is_on_a_bound(self) -> bool:
        """ADMB only ever comes near one."""
        return min(self.estimate - self.lower, self.upper - self.estimate) < 1e-3 * (self.upper - self.lower)

    @classmethod
    def fixed(cls, name: str, value: float) -> "Constraint":
        return cls(name, value, value, value, -1, value, 0, 1, value)


def _read(path: Path) -> Any:
    content = read_bytes(path, LARGEST_FILE)
    return parse_r_file(content, path) if is_an_r_file(content) else parse(read_text(path, LARGEST_FILE), path)


def _multiple(unit: str) -> float:
    """What the words of a unit multiply it by: 1e9 for "billion fish"."""
    return next((size for pattern, size in MULTIPLES.items() if re.search(pattern, unit, re.IGNORECASE)), 1.0)


def _constraints(columns: dict[str, Floats]) -> dict[str, Constraint]:
    """Programs write some columns twice, and leave the estimate of some fixed parameters at zero."""
    found, seen = {}, set()
    for name, column in columns.items():
        each = Constraint(name, *column)
        if (
            each.free
            and tuple(column) in seen
            and each.estimate not in (each.start, each.prior_mean)
            and not each.is_on_a_bound
        ):
            continue
        seen.add(tuple(column))
        found[name] = each if each.free or each.estimate else replace(each, estimate=each.start)
    return found


class BamFile:
    """Its numbers of fish are in single fish, whatever the file's unit."""

    def __init__(self, path: Path, inputs: Path | None = None) -> None:
        self.path, self.parts, self.inputs = path, _read(path), Inputs(inputs)
        if not isinstance(self.parts, dict) or any(name not in self.parts for name in NEEDED):
            missing = [name for name in NEEDED if not isinstance(self.parts, dict) or name not in self.parts]
            raise InputError(f"{path}: not the output of a BAM assessment: it has no {', '.join(missing)}")
        z = self.parts["Z.age"]
        if not isinstance(z, Matrix) or not all(label.isdecimal() for label in [*z.rows, *z.columns] or [""]):
            raise self.error("Z.age", "is not a matrix of years by ages")
        self.parms, self.like = self.scalars("parms"), self.scalars("like")
        last = self.parms.get("endyr", np.inf)
        self.years, self.ages = (
            np.array([int(row) for row in z.rows if int(row) <= last]),
            np.array([int(age) for age in z.columns]),
        )
        if not (1 < len(self.years) <= limits.YEARS and 1 < len(self.ages) <= limits.AGES):
            raise self.error("Z.age", f"must have 2 to {limits.YEARS} years and 2 to {limits.AGES} ages")
        self.fish_in_unit = _multiple(self.text("units.naa") or self.text("units.numbers"))
        self.z, self.numbers = self._required("Z.age"), self._required("N.age") * self.fish_in_unit
        self.series, self.by_age = self.yearly("t.series"), self._vectors("a.series", len(self.ages))
        ssb = find(self.series, "SSB")
        if ssb is None or not np.isfinite(ssb).all():
            raise self.error("t.series", "has no SSB for every year")
        self.constraints = _constraints(self._vectors("parm.cons", 8))

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {place}: {cause}")

    def table(self, name: str) -> dict[str, Any]:
        part = self.parts.get(name)
        return part if isinstance(part, dict) else {}

    def text(self, key: str) -> str:
        value = self.table("info").get(key)
        if isinstance(value, list) and value:
            return str(value[0])
        return value if isinstance(value, str) else ""

    def scalars(self, name: str) -> dict[str, float]:
        values = {
            key: np.ravel(value) for key, value in self.table(name).items() if isinstance(value, np.ndarray | float)
        }
        return {key: float(value[0]) for key, value in values.items() if value.size == 1 and np.isfinite(value[0])}

    def _vectors(self, name: str, size: int) -> dict[str, Floats]:
        return {
            key: value
            for key, value in self.table(name).items()
            if isinstance(value, np.ndarray) and value.shape == (size,)
        }

    def yearly(self, name: str) -> dict[str, Floats]:
        """The columns of a table by year, over the model's years, with NaN for what is missing."""
        years = self.table(name).get("year")
        if not isinstance(years, np.ndarray) or not np.isin(self.years, years).all():
            if name in NEEDED:
                raise self.error(name, "does not cover the years of Z.age")
            return {}
        rows = [int(np.argmax(years == year)) for year in self.years]
        return {
            key: np.where(column == MISSING, np.nan, column)[rows]
            for key, column in self._vectors(name, len(years)).items()
        }

    def by_year_and_age(self, value: Any) -> Floats | None:
        """A matrix over the model's years, from a matrix or a vector by age. Years that it lacks are NaN."""
        if isinstance(value, dict) and all(isinstance(item, float) for item in value.values()):
            value = np.array(list(value.values()))
        if isinstance(value, np.ndarray) and value.shape == self.ages.shape:
            return np.tile(value, (len(self.years), 1))
        if not isinstance(value, Matrix) or value.values.shape != (len(value.rows), len(self.ages)):
            return None
        rows, blank = dict(zip(value.rows, value.values, strict=True)), np.full(len(self.ages), np.nan)
        return np.array([rows.get(str(year), blank) for year in self.years])

    def matrices(self, name: str) -> dict[str, Floats]:
        found = {key: self.by_year_and_age(value) for key, value in self.table(name).items()}
        return {key: value for key, value in found.items() if value is not None}

    def _required(self, name: str) -> Floats:
        values = self.by_year_and_age(self.parts[name])
        if values is None or not np.isfinite(values).all() or values.min() < 0:
            raise self.error(name, "lacks a number for some year or age")
        return values

    def age_vector(self, *names: str) -> Floats:
        values = find(self.by_age, *names)
        if values is None or not np.isfinite(values).all():
            raise self.error("a.series", f"has no {names[0]} for every age")
        return values

    @cached_property
    def weight(self) -> Floats:
        """The stock's, in kg: by age, or else by year and age."""
        for name, kg in (("wgt.mt", KG_IN["t"]), ("wgt.klb", KG_IN["1000 lb"])):
            weight = find(self.by_age, name)
            if weight is not None:
                return weight * kg
        biomass, unit = self.by_year_and_age(self.parts.get("B.age")), self.text("units.biomass")
        if biomass is None or not re.search(r"\bmt\b|ton|lb|pound", unit):
            raise self.error("a.series", "has no wgt.mt or wgt.klb, and the file has no B.age in a known unit")
        return biomass / self.numbers * _multiple(unit) * KG_IN["lb" if re.search("lb|pound", unit) else "t"]

    def parameter(self, *names: str) -> Constraint | None:
        """A parameter from `parm.cons`, or else from `parms`, as a fixed one."""
        if found := find(self.constraints, *names):
            return found
        value = find(self.parms, *names)
        return None if value is None else Constraint.fixed(names[0], value)

    def alive_at(self, timing: float) -> Floats:
        """BAM brings the first year's numbers forward under the initial Z."""
        return self.numbers * np.exp(-timing * np.vstack([self.first_year_z, self.z[1:]]))

    @property
    def first_year_z(self) -> Floats:
        initial, middle = find(self.by_age, "Z.initial"), self.by_year_and_age(self.parts.get("N.age.mdyr"))
        own = initial is None or (
            middle is not None
            and not same(self.numbers[0] * np.exp(-initial / 2), middle[0])
            and same(self.numbers[0] * np.exp(-self.z[0] / 2), middle[0])
        )
        return self.z[0] if own else initial

    @property
    def apical_f(self) -> Floats:
        return (self.z - self.age_vector("M")).max(axis=1)

    @property
    def mean_numbers(self) -> Floats:
        return self.numbers * -np.expm1(-self.z) / self.z
