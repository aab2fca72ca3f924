"""A fitted stock carried forward, under the recent mix of fleets and the last year's life history."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats

HIGHEST_F = 5.0  # a catch that would need more is not taken in full


class Outset(NamedTuple):
    """The last year of a fit. Arrays are by sex, age and length bin, as in the per-recruit sums."""

    numbers: Floats  # by sex and age alone
    z: Floats
    ssb: float
    share: Floats
    natural_mortality: Floats
    selectivity: Floats
    landed: Floats
    spawning_output: Floats
    spawning_time: float
    r0: float
    slope: float
    crowding: float
    correction: float
    sigma: float
    autocorrelation: float
    half_variance: float
    deviation: float
    current_f: float
    current_selectivity: Floats
    current_landed: Floats

    def at_status_quo(self) -> "Outset":
        """With the fleets as they fish now. The reference points assume others if nothing is being landed."""
        return self._replace(selectivity=self.current_selectivity, landed=self.current_landed)


class Projection(NamedTuple):
    ssb: Floats
    recruits: Floats
    f: Floats
    landings: Floats


class Future:
    def __init__(self, spec: Assessment, outset: Outset) -> None:
        self.spec, self.outset = spec, outset

    def _z(self, f: float) -> Floats:
        return self.outset.natural_mortality + f * self.outset.selectivity

    def _in_cells(self, numbers: Floats) -> Floats:
        return numbers[..., None] * self.outset.share

    def _landings(self, f: float, numbers: Floats) -> float:
        z = self._z(f)
        return float(np.sum(self._in_cells(numbers) * f * self.outset.landed * -np.expm1(-z) / z))

    def _ssb(self, f: float, numbers: Floats) -> float:
        spawners = self._in_cells(numbers) * np.exp(-self._z(f) * self.outset.spawning_time)
        return float(np.sum(spawners * self.outset.spawning_output))

    def _f_for(self, catch: float, numbers: Floats) -> float:
        if catch == 0:
            return 0.0
        if not self._landings(HIGHEST_F, numbers) > catch:
            return HIGHEST_F
        return brentq(lambda f: self._landings(f, numbers) - catch, 0.0, HIGHEST_F)

    def _older(self, numbers: Floats, z: Floats) -> Floats:
        survivors = (self._in_cells(numbers) * np.exp(-z)).sum(axis=-1)
        older = np.pad(survivors[:, :-1], ((0, 0), (1, 0)))
        if self.spec.plus_group and not self.spec.traits.by_length:
            older[:, -1] += survivors[:, -1]
        return older

    def _median_recruits(self, ssb: float) -> float:
        uncrowded, crowding = self.outset.slope * ssb, self.outset.crowding
        match self.spec.stock.recruitment.form:
            case "beverton_holt":
                return uncrowded / (1 + crowding * uncrowded)
            case "ricker":
                return uncrowded * np.exp(-crowding * uncrowded)
        return self.outset.r0

    def _luck(self, normals: Floats | None, years: int) -> Floats:
        """Recruitment relative to the curve: its mean without `normals`, or else drawn about that mean."""
        outset = self.outset
        if normals is None:
            return np.full(years, outset.correction)
        deviations = [outset.deviation]
        for normal in normals:
            deviations.append(outset.autocorrelation * deviations[-1] + outset.sigma * normal)
        lowered = outset.half_variance if self.spec.stock.recruitment.bias_correction == "deviations" else 0.0
        return np.exp(np.array(deviations[1:]) - lowered)

    def _rounds(self, under_a_catch: bool) -> int:
        """Age-1 recruits come from last year's spawners. Age-0 ones come from this year's, and change a catch's F."""
        if self.spec.ages[0] == 1:
            return 1
        return 10 if under_a_catch else 2

    def year(self, f: float | None, catch: float | None = None, luck: float | None = None) -> "Future":
        """The next year, as the outset of those after it. By default, its recruitment is the mean."""
        numbers, ssb = self._older(self.outset.numbers, self.outset.z), self.outset.ssb
        for _ in range(self._rounds(catch is not None)):
            recruits = self._median_recruits(ssb) * (self.outset.correction if luck is None else luck)
            numbers[:, 0] = recruits / len(numbers)
            rate = self._f_for(catch, numbers) if catch is not None else f or 0.0
            ssb = self._ssb(rate, numbers)
        return Future(self.spec, self.outset._replace(numbers=numbers, z=self._z(rate), ssb=ssb, current_f=rate))

    @property
    def landings(self) -> float:
        """Of a `year`."""
        return self._landings(self.outset.current_f, self.outset.numbers)

    def run(self, years: int, f: float | None, catch: float | None, normals: Floats | None) -> Projection:
        """Under a fixed apical `f`, or else a fixed `catch` in the unit of MSY."""
        now, rows = self, []
        for luck in self._luck(normals, years):
            now = now.year(f, catch, luck)
            rows.append((now.outset.ssb, now.outset.numbers[:, 0].sum(), now.outset.current_f, now.landings))
        return Projection(*np.array(rows).T)
