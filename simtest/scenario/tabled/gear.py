"""What a fleet or survey takes from a stock that is given as tables, per fish present and per unit of F."""

from functools import cached_property

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.fleet import FISH_IN, KG_IN
from simtest.scenario.labelled import LabelError
from simtest.scenario.tabled.stock import TabledStock


class Gear:
    """At one time. Arrays are by group, age and length. A `part` is all, retained, discarded or dead discards."""

    def __init__(self, stock: TabledStock, name: str, year: int, season: int, timing: float) -> None:
        self.stock, self.name, self.year, self.season = stock, name, stock.like(year), season
        self._place, self._month = stock.gears.index(name), stock.month_at(timing)
        self.visible = stock.at("visible", year)[stock.month_at(timing, "visible month")]

    def _by_age(self, key: str) -> Floats | None:
        given = self.stock.at(key, self.year)[self.season, self._place] if key in self.stock.grids else None
        return None if given is None or np.isnan(given).any() else given[..., None]

    def _by_length(self, key: str) -> Floats | None:
        given = self.stock.at(key, self.year)[self._place] if key in self.stock.grids else None
        return None if given is None or np.isnan(given).any() else given[:, None]

    def _product(self, key: str) -> Floats:
        """Of its schedules by age and by length."""
        by_age, by_length = self._by_age(key), self._by_length(f"length_{key}")
        if key == "selectivity" and by_age is None and by_length is None:
            raise LabelError(("schedules", key), f"has no row for '{self.name}', and nor has length_selectivity")
        return np.ones(1) * (1.0 if by_age is None else by_age) * (1.0 if by_length is None else by_length)

    @cached_property
    def reach(self) -> Floats:
        """Whether it works in each area, with axes for groups and ages."""
        own = self.stock.tables.works_in.get(self.name)
        return np.array([own in (None, area) for area in self.stock.tables.areas], dtype=float)[:, None, None]

    @cached_property
    def _caught(self) -> Floats:
        return self.stock.length_key(self.year, self._month) * self._product("selectivity")

    def fish(self, part: str) -> Floats:
        if part == "all":
            return self._caught
        retention = self._product("retention").clip(max=1) if self.name in self.stock.frame.fleets else np.ones(1)
        if part == "retained":
            return self._caught * retention
        dying = self._product("discard_mortality") if part == "dead discards" else 1.0
        return self._caught * (1 - retention) * dying

    def _weighing(self, part: str, mean: Floats | None) -> Floats:
        """Weight at length, scaled so that the fish of that part weigh `mean` at each age."""
        if "weight_at_length" not in self.stock.grids:
            return self.stock.at("weight", self.year)[..., None] if mean is None else mean
        at_length, fish = self.stock.at("weight_at_length", self.year)[self.season, :, None], self.fish(part)
        if mean is None:
            return at_length
        return (
            at_length
            * mean
            * fish.sum(axis=-1, keepdims=True)
            / ((fish * at_length).sum(axis=-1, keepdims=True) + 1e-300)
        )

    def kg(self, part: str) -> Floats:
        each = self._weighing("all", self._by_age("catch_weight"))
        landed, discarded = self._by_age("landed_weight"), self._by_age("discard_weight")
        if landed is None and discarded is None:
            return self.fish(part) * each
        if part == "all":
            return self.kg("retained") + self.kg("discarded")
        if part == "retained":
            return self.fish(part) * (each if landed is None else self._weighing(part, landed))
        if discarded is None:
            left = (self._caught * each - self.kg("retained")).sum(axis=-1, keepdims=True).clip(0)
            discarded = left / (self.fish("discarded").sum(axis=-1, keepdims=True) + 1e-300)
        return self.fish(part) * self._weighing("discarded", discarded)

    def amount(self, part: str, unit: str) -> Floats:
        """By area, group and age."""
        by_length = self.kg(part) / KG_IN[unit] if unit in KG_IN else self.fish(part) / FISH_IN[unit]
        return self.reach * by_length.sum(axis=-1)


def in_season(stock: TabledStock, name: str, year: int, season: int, month: float | None = None) -> Gear:
    return Gear(stock, name, year, season, stock.timing_of(season, month))
