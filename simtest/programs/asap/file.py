"""The `.rdat` of ASAP 3, with each part's shape checked."""

from pathlib import Path

import numpy as np

from estimators.spec import limits
from estimators.spec.base import Floats
from simtest.messages.errors import InputError
from simtest.programs import rdat
from simtest.programs.files import as_text, unpacked


class AsapFile:
    def __init__(self, path: Path) -> None:
        self.path, self._parts = path, rdat.parse(as_text(unpacked(path, rdat.LARGEST_FILE)), path)
        if str(self._find("info", "program")) != str(["ASAP3"]):
            program = str(self._find("info", "program")).strip("[]")
            raise InputError(f"{path}: is from {program[:40]}, and simtest reads the output of ASAP3")
        first, last, ages, fleets, indices = (
            int(self.number("parms", key)) for key in ("styr", "endyr", "nages", "nfleets", "nindices")
        )
        if not (
            2 <= last - first < limits.YEARS
            and 3 <= ages <= limits.AGES
            and 0 < fleets <= fleets + indices <= limits.FLEETS
        ):
            raise InputError(f"{path}: parms: its years, ages or fleets are too few, or past the limits")
        self.years, self.ages = range(first, last + 1), range(1, ages + 1)
        self.fleets = [f"fleet{number}" for number in range(1, fleets + 1)]
        self.indices = [f"ind{number:02}" for number in range(1, indices + 1)]

    def _find(self, *keys: str) -> object:
        part: object = self._parts
        for key in keys:
            part = part.get(key) if isinstance(part, dict) else None
        return part

    def has(self, *keys: str) -> bool:
        return self._find(*keys) is not None

    def names(self, *keys: str) -> list[str]:
        part = self._find(*keys)
        return list(part) if isinstance(part, dict) else []

    def values(self, *keys: str, shape: tuple[int, ...] = (-1,)) -> Floats:
        part, where = self._find(*keys), f"{self.path}: {'$'.join(keys)}"
        values = np.asarray(part.values if isinstance(part, rdat.Matrix) else part)
        if values.dtype != float:
            raise InputError(f"{where} is missing, or is not numbers")
        is_a_matrix = len(shape) == values.ndim == 2 and -1 not in shape
        if (-1 not in shape and values.size != np.prod(shape)) or (is_a_matrix and values.shape != shape):
            raise InputError(
                f"{where} has {' × '.join(map(str, values.shape))} values, and not {' × '.join(map(str, shape))}"
            )
        if not np.isfinite(values).all():
            raise InputError(f"{where} has a value that is no number")
        return values.reshape(shape)

    def number(self, *keys: str) -> float:
        return float(self.values(*keys, shape=(1,))[0])

    def by_year_and_age(self, *keys: str) -> Floats:
        return self.values(*keys, shape=(len(self.years), len(self.ages)))

    def by_fleet_and_year(self, *keys: str) -> Floats:
        return self.values(*keys, shape=(len(self.fleets), len(self.years)))

    def of_indices(self, key: str) -> Floats:
        return self.values("control.parms", key, shape=(len(self.indices),))

    def ages_of(self, gear: str) -> Floats:
        """1 from its start age to its end age."""
        if gear in self.fleets:
            first, last = (self.values(f"fleet.sel.{end}.age")[self.fleets.index(gear)] for end in ("start", "end"))
        else:
            first, last = (
                self.of_indices(f"index.sel.{end}.age")[self.indices.index(gear)] for end in ("start", "end")
            )
        return ((np.array(self.ages) >= first) & (np.array(self.ages) <= last)).astype(float)
