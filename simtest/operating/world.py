"""The true stock's schedules through time, and its spawner-recruit curve."""

from functools import cached_property

import numpy as np

from estimators.spec.base import by_year
from estimators.spec.parameter import follow_ties, parameters
from simtest.operating.biology import Biology
from simtest.operating.streams import Floats
from simtest.scenario.truth import Truth

CELLS = (-3, -2, -1)
RECRUITMENT = ("stock", "recruitment")


class World:
    """What all replicates of a case have in common. Arrays are by year, then as in `Biology`."""

    def __init__(self, truth: Truth) -> None:
        self.truth, self.owners = truth, follow_ties(list(parameters(truth)))
        changes = {key: by_year(series, truth.years) for key, series in truth.changes.items()}
        self.years = [
            Biology(truth, year, self.owners, {key: series[row] for key, series in changes.items()})
            for row, year in enumerate(truth.years)
        ]
        self.first, self.last = self.years[0], self.years[-1]
        self.share = np.array([year.share for year in self.years])
        self.natural_mortality = np.array([year.natural_mortality for year in self.years])
        self.weight = np.array([year.weight for year in self.years])
        self.spawning_output = np.array([year.spawning_output for year in self.years])
        self.selectivity = np.array([[year.selectivity(name) for name in truth.fleets] for year in self.years])
        self.per_fish = np.array(
            [[year.per_fish(name, fleet.removals.unit) for name, fleet in truth.fleets.items()] for year in self.years]
        )
        given = truth.stock.recruitment
        self.sigma = self.first.value(*RECRUITMENT, "sigma")
        self.rho = self.first.value(*RECRUITMENT, "autocorrelation") if given.autocorrelation else 0.0
        self.variance = self.sigma**2 / (1 - self.rho**2)
        self.log_bias = (self.variance if given.correct_for_autocorrelation else self.sigma**2) / 2
        self.correction = np.exp(self.log_bias) if given.bias_correction == "equilibrium" else 1.0

    def per_recruit(self, z: Floats, share: Floats) -> Floats:
        """Equilibrium numbers in each cell, for one recruit."""
        surviving = (share * np.exp(-z)).sum(axis=-1)
        numbers = np.cumprod(np.concatenate([np.ones_like(surviving[..., :1]), surviving[..., :-1]], axis=-1), axis=-1)
        if self.truth.plus_group:
            numbers[..., -1] /= 1 - surviving[..., -1]
        return numbers[..., None] * share / len(self.first.sexes)

    def spawners(self, numbers: Floats, z: Floats, output: Floats) -> Floats:
        return (numbers * np.exp(-z * self.truth.stock.spawning.timing) * output).sum(axis=CELLS)

    @cached_property
    def unfished_per_recruit(self) -> Floats:
        return self.per_recruit(self.natural_mortality[0], self.share[0])

    @cached_property
    def phi0(self) -> float:
        phi0 = float(self.spawners(self.unfished_per_recruit, self.natural_mortality[0], self.spawning_output[0]))
        if not phi0 > 0:
            raise ValueError("stock: no fish of any age spawns; check maturity, weight and growth")
        return phi0

    def _alpha_beta(self, year: Biology) -> tuple[float, float]:
        """Recruits per spawner at the origin, and the strength of density dependence."""
        steepness = year.value(*RECRUITMENT, "steepness")
        unfished = year.value(*RECRUITMENT, "r0") * self.phi0
        if self.truth.stock.recruitment.form == "ricker":
            return np.exp(steepness) / self.phi0, steepness / unfished
        ratio = 4 * steepness / max(1 - steepness, 1e-15)
        return ratio / self.phi0, (ratio - 1) / unfished

    def recruits(self, spawners: Floats, year: Biology) -> Floats:
        form = self.truth.stock.recruitment.form
        if form == "mean":
            return np.full_like(spawners, year.value(*RECRUITMENT, "r0"))
        alpha, beta = self._alpha_beta(year)
        return alpha * spawners * (np.exp(-beta * spawners) if form == "ricker" else 1 / (1 + beta * spawners))

    def equilibrium_recruits(self, phi: Floats, year: Biology, correction: float) -> Floats:
        form = self.truth.stock.recruitment.form
        if form == "mean":
            return np.full_like(phi, correction * year.value(*RECRUITMENT, "r0"))
        alpha, beta = self._alpha_beta(year)
        replacement = correction * alpha * phi
        return (np.log(replacement) if form == "ricker" else replacement - 1) / (beta * phi)
