"""What all the replicates of a case have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.parameter import Label
from estimators.spec.stock import Recruitment
from simtest.dynamics.schedules import Schedules
from simtest.dynamics.step import Effort, Stock
from simtest.operating.designs import Design
from simtest.scenario.truth import Truth


class Variation(NamedTuple):
    """Of recruitment about its curve."""

    sigma: float
    autocorrelation: float
    lowered: float  # what is taken from each deviation
    correction: float  # what raises the curve to mean recruitment


def variation_of(given: Recruitment, sigma: float, rho: float) -> Variation:
    variance = sigma**2 / (1 - rho**2) if given.correct_for_autocorrelation else sigma**2
    lowered = variance / 2 if given.bias_correction == "deviations" else 0.0
    correction = np.exp(variance / 2) if given.bias_correction == "equilibrium" else 1.0
    return Variation(sigma, rho, lowered, correction)


@dataclass(frozen=True, eq=False)
class World:
    """`truth` is read for its years, names, histories of F and catch, and rules. All else is worked out."""

    truth: Truth
    schedules: tuple[Schedules, ...]  # by year
    variation: Variation
    designs: tuple[Design, ...]
    initial_f: float | None
    initial_ratio: float
    tag_reporting_rate: float
    parameters: dict[Label, float]  # those that made the data, in the last year
    exploitable: Floats | None = None  # by year and cell: the share of its weight from the stated length up
    seasonality: Floats | None = None  # by year, season and fleet: F as a multiple of the year's
    first_stock: Stock | None = None  # of one replicate, where it is not an equilibrium

    @property
    def is_pooled(self) -> bool:
        """Whether its apical F is that of an age over all areas and groups, and not that of one cell."""
        return self.truth.schedules is not None

    def effort(self, row: int, f: Floats, catches: Floats) -> Effort:
        """From a year's F and catches by replicate and fleet. A catch is shared among the seasons as F would be."""
        if self.seasonality is None:
            return Effort(f[:, None], catches[:, None])
        multiples = self.seasonality[row]
        return Effort(f[:, None] * multiples, catches[:, None] * multiples * self.durations[row, :, None])

    @cached_property
    def weight(self) -> Floats:
        """As each year begins, by cell."""
        return np.array([year.weight[0] for year in self.schedules])

    @cached_property
    def selectivity(self) -> Floats:
        """By year, season, fleet and cell."""
        return np.array([year.fleets.selectivity for year in self.schedules])

    @cached_property
    def catch_per_fish(self) -> Floats:
        return np.array([year.fleets.catch_per_fish for year in self.schedules])

    @cached_property
    def durations(self) -> Floats:
        """By year and season."""
        return np.array([year.durations for year in self.schedules])
