"""The life of a stock that is given as tables. Arrays are by group and age, unless they say otherwise."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from estimators.spec import limits
from estimators.spec.base import Floats
from simtest.dynamics.equilibrium import survivorship
from simtest.dynamics.schedules import MOMENT, Fleets, Schedules, SpawnerRecruit, season_at
from simtest.scenario.labelled import LabelError
from simtest.scenario.tabled.grids import Axis, Grid, grid_of, labels_in
from simtest.scenario.tabled.keys import Tables

BY_FLEET = ("season", "fleet", "group", "age")
AXES = {
    "natural_mortality": ("season", "area", "group", "age"),
    "weight": ("group", "age"),
    "spawning_output": ("group", "age"),
    "settlement": ("delay", "season", "area", "group", "age"),
    "movement": ("season", "area", "to area", "group", "age"),
    "transition": ("season", "group", "to group", "age"),
    "first_year": ("area", "group", "age"),
    "effort": ("season", "fleet"),
    **dict.fromkeys(
        ("selectivity", "retention", "discard_mortality", "catch_weight", "landed_weight", "discard_weight"), BY_FLEET
    ),
    **dict.fromkeys(("mean_length", "length_sd"), ("month", "group", "age")),
    "weight_at_length": ("season", "group", "length"),
    **dict.fromkeys(
        ("length_selectivity", "length_retention", "length_discard_mortality"), ("fleet", "group", "length")
    ),
    "visible": ("visible month", "group", "age"),
    "ageing": ("ageing", "bin", "age"),
}
COLUMN_OF = {"to area": "to", "to group": "to", "visible month": "month"}
SPARSE = ("settlement", "movement", "transition")
SHARES = (
    "visible",
    "movement",
    "transition",
    "ageing",
    "retention",
    "discard_mortality",
    "length_retention",
    "length_discard_mortality",
)
ABOVE_ZERO = ("natural_mortality", "mean_length", "length_sd")
LONGEST_DELAY = 10
ROUNDING = 1e-4  # of shares that were printed


class Frame(NamedTuple):
    """What the tables are joined with."""

    years: tuple[int, ...]
    ages: tuple[int, ...]
    plus_group: bool
    spawning_time: float
    fleets: tuple[str, ...]
    surveys: tuple[str, ...]


def _with_those_that_stay(leaving: Floats, key: str) -> Floats:
    """The second and third axes are what they leave and what they reach."""
    same = np.eye(leaving.shape[1]).reshape(*leaving.shape[1:3], *[1] * (leaving.ndim - 3))
    leaving = leaving * (1 - same)
    staying = 1 - leaving.sum(axis=2, keepdims=True)
    if staying.min() < -ROUNDING:
        raise LabelError(("schedules", key), f"the shares that leave sum to {1 - staying.min():.4g}, which is above 1")
    return leaving + same * staying.clip(0)


def length_key(mean: Floats, sd: Floats, lower_edges: list[float], distribution: str) -> Floats:
    """The share in each length bin, along a new last axis."""
    edges, mean, sd = np.array(lower_edges[1:]), mean[..., None], sd[..., None]
    if distribution == "lognormal":
        edges, mean = np.log(edges), np.log(mean) - sd**2 / 2
    return np.diff(ndtr((edges - mean) / sd), prepend=0.0, append=1.0)


class TabledStock:
    def __init__(self, tables: Tables, frame: Frame) -> None:
        self.tables, self.frame, self.gears = tables, frame, (*frame.fleets, *frame.surveys)
        self.durations = np.array(tables.seasons) / sum(tables.seasons)
        self.shape = (len(tables.areas), len(tables.groups), len(frame.ages))
        if len(frame.years) * len(self.durations) * len(frame.fleets) * np.prod(self.shape) > limits.CELLS / 5:
            most = f"{limits.CELLS // 5:,}"
            raise LabelError(("schedules",), f"years × seasons × fleets × areas × groups × ages is over {most}")
        self.axes = self._axes()
        self.grids = {key: self._grid(key) for key in AXES if getattr(tables, key) is not None}
        self.length_key = lru_cache(16)(self._length_key)

    def _axes(self) -> dict[str, Axis]:
        tables = self.tables
        months = {
            month for key in ("mean_length", "length_sd") for month in labels_in(getattr(tables, key), key, "month")
        }
        delays = labels_in(tables.settlement, "settlement", "delay")
        labels = {
            "season": range(1, len(tables.seasons) + 1),
            "area": tables.areas,
            "group": tables.groups,
            "age": self.frame.ages,
            "fleet": self.gears,
            "delay": range(min(int(max([0.0, *map(float, delays)])), LONGEST_DELAY) + 1),
            "month": sorted(months) or [1.0],
            "visible month": labels_in(tables.visible, "visible", "month") or [1.0],
            "to area": tables.areas,
            "to group": tables.groups,
            "length": tables.lengths or (),
            "ageing": labels_in(tables.ageing, "ageing", "ageing") or [""],
            "bin": tables.sampled_ages or self.frame.ages,
        }
        return {name: Axis(COLUMN_OF.get(name, name), tuple(own)) for name, own in labels.items()}  # type: ignore[arg-type]

    def _grid(self, key: str) -> Grid:
        axes, first = [self.axes[name] for name in AXES[key]], self.frame.years[0]
        highest = 1 + ROUNDING if key in SHARES else np.inf
        grid = grid_of(getattr(self.tables, key), key, axes, first, highest, sparse=key in SPARSE)
        if key in ABOVE_ZERO and not grid.values[grid.period(first) :].all():
            raise LabelError(("schedules", key), "must be above zero")
        if key == "ageing" and np.nan_to_num(grid.values).sum(axis=-2).max() > 1.01:
            total = np.nan_to_num(grid.values).sum(axis=-2).max()
            raise LabelError(("schedules", key), f"the shares of one true age sum to {total:.4g}, which is above 1")
        return grid

    def at(self, key: str, year: int) -> Floats:
        return self.grids[key].at(year)

    @cached_property
    def _starts(self) -> Floats:
        return np.unique(
            np.concatenate([grid.starts for key, grid in self.grids.items() if key not in ("effort", "ageing")])
        )

    def like(self, year: int) -> int:
        """The first year whose schedules are those of `year`."""
        return int(max(self._starts[np.searchsorted(self._starts, year, side="right") - 1], self.frame.years[0]))

    def timing_of(self, season: int, month: float | None) -> float:
        """The part of the year that has passed; without a month, at the middle of the season."""
        middle = self.durations[:season].sum() + self.durations[season] / 2
        return float(middle if month is None else (month - 1) / 12)

    def month_at(self, timing: float, axis: str = "month") -> int:
        """The place of the month whose rows hold then."""
        begun = (np.array(self.axes[axis].labels) - 1) / 12 <= timing + 1000 * MOMENT
        return max(int(begun.sum()) - 1, 0)

    def _length_key(self, year: int, month: int) -> Floats:
        """By group, age and length."""
        if self.tables.lengths is None:
            return np.ones((*self.shape[1:], 1))
        mean, sd = (self.at(key, year)[month] for key in ("mean_length", "length_sd"))
        return length_key(mean, sd, self.tables.lengths, self.tables.length_distribution)

    def _settlement(self, year: int) -> Floats:
        if "settlement" in self.grids:
            return self.at("settlement", year)
        shares = np.zeros((1, len(self.durations), *self.shape))
        season = 0 if self.frame.ages[0] else season_at(self.durations, self.frame.spawning_time)[0]
        shares[0, season, :, :, 0] = 1 / np.prod(self.shape[:2])
        return shares

    def life(self, year: int) -> Schedules:
        """With no fleets, and one recruit a year."""
        cells = np.ones((len(self.durations), *self.shape, 1))
        moving = {key: _with_those_that_stay(self.at(key, year), key) for key in SPARSE[1:] if key in self.grids}
        settlement = self._settlement(year)
        too_early = (
            settlement[0, : season_at(self.durations, self.frame.spawning_time)[0]].any() and not self.frame.ages[0]
        )
        if too_early or not settlement.any():
            fault = (
                "has recruits settle before they are spawned; give them a delay of 1" if too_early else "is all zero"
            )
            raise LabelError(("schedules", "settlement"), f"in {year} it {fault}")
        return Schedules(
            durations=self.durations,
            share=cells,
            natural_mortality=self.at("natural_mortality", year)[..., None],
            weight=cells * self.at("weight", year)[..., None],
            spawning_output=cells[0] * self.at("spawning_output", year)[..., None],
            spawning_time=self.frame.spawning_time,
            fleets=Fleets(*[np.zeros((len(cells), 0, *cells.shape[1:]))] * 4),
            curve=SpawnerRecruit("mean", 1.0, np.nan, np.nan),
            recruit_lag=self.frame.ages[0],
            settlement=settlement,
            plus_group=self.frame.plus_group,
            movement=moving.get("movement"),
            transition=moving.get("transition"),
            pope=self.tables.catch_equation == "pope",
        )

    @cached_property
    def unfished(self) -> Floats:
        """Per recruit, under the first year's schedules. By season, area, group and age."""
        first = self.life(self.frame.years[0])
        return survivorship(first, first.natural_mortality)

    def effort(self, year: int) -> Floats:
        """Each season's share of each fleet's F."""
        given = (
            self.at("effort", year)[:, : len(self.frame.fleets)] if "effort" in self.grids else np.full((1, 1), np.nan)
        )
        shares = np.where(given.sum(axis=0) > 0, given, self.durations[:, None]) * np.ones(len(self.frame.fleets))
        return shares / shares.sum(axis=0)


@lru_cache(maxsize=8)
def _stock(tables: str, frame: Frame) -> TabledStock:
    return TabledStock(Tables.model_validate_json(tables), frame)


def stock_of(tables: Tables, frame: Frame) -> TabledStock:
    """Cases and commands that share their tables share their arrays."""
    return _stock(tables.model_dump_json(exclude={"samples": {"text"}}), frame)
