"""What all the replicates of a case have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.parameter import Label
from simtest.operating.designs import Design
from simtest.operating.schedules import Schedules
from simtest.scenario.truth import Truth


class Variation(NamedTuple):
    """Of recruitment about its curve."""

    sigma: float
    autocorrelation: float
    lowered: float  # what is taken from each deviation
    correction: float  # what raises the curve to mean recruitment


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
