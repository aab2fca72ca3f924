"""The stock and its gear as one sex, season and area: what an estimator assumes, unless it is told otherwise.

Each value is a mean over the unfished stock's fish of that age, so it tells nothing of the true history.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from estimators.spec import limits
from estimators.spec.base import Floats, span_text
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.fleet import KG_IN
from simtest.dynamics.schedules import season_at
from simtest.scenario.labelled import LabelError
from simtest.scenario.tabled.design import Sample
from simtest.scenario.tabled.gear import Gear, in_season
from simtest.scenario.tabled.pools import DISCARDS, Pool, Pooling, bins_of
from simtest.tables.toml import Table

SMALLEST_M = 1e-6  # of an age at which no fish has settled yet
SAME_CURVE = 1e-4
SMALLEST_INITIAL_F, SMALLEST_DEVIATION = 0.005, 0.02


def _tidy(values: Floats) -> list[float]:
    return [float(f"{value:.7g}") for value in values]


def _by_age(by_year: Floats) -> list[float] | list[list[float]]:
    """One row, if every year has the same."""
    return _tidy(by_year[0]) if np.allclose(by_year, by_year[0], rtol=1e-6, atol=0) else [_tidy(row) for row in by_year]


def _mean(values: Floats, weights: Floats) -> Floats:
    """By age, which is the last axis. An age with no weight gets its plain mean."""
    values, weights = np.broadcast_arrays(values, weights)
    others = tuple(range(values.ndim - 1))
    weights = np.where(weights.sum(axis=others) > 0, weights, 1.0)
    return (values * weights).sum(axis=others) / weights.sum(axis=others)


class Description:
    def __init__(self, pooling: Pooling) -> None:
        self.pooling, self.samples, self.stock = pooling, pooling.samples, pooling.stock
        self.years, self.ages, self.unfished = self.stock.frame.years, self.stock.frame.ages, self.stock.unfished
        self.growth_curves: Table = {}

    def _yearly(self, of_year: Callable[[int], Floats]) -> Floats:
        distinct = {year: of_year(year) for year in set(map(self.stock.like, self.years))}
        return np.array([distinct[self.stock.like(year)] for year in self.years])

    @cached_property
    def _settling(self) -> Floats:
        """By season and age."""
        return self.stock.life(self.years[0]).settlement.sum(axis=(0, 2, 3))

    @cached_property
    def _numbers(self) -> Floats:
        """As the year begins, per recruit. Fish that have yet to settle are counted."""
        to_come = self._settling.sum(axis=0)[::-1].cumsum()[::-1] - self._settling[0]
        return np.append(1.0, (self.unfished[0].sum(axis=(0, 1)) + to_come)[1:])

    def _mortality(self) -> float | list[float] | list[list[float]]:
        def of_year(year: int) -> Floats:
            by_season = map(_mean, self.stock.at("natural_mortality", year), self.unfished)
            return self.stock.durations @ np.array(list(by_season))

        by_year, young = (
            self._yearly(of_year),
            min(np.flatnonzero(self._settling.any(axis=0))[-1] + 1, len(self.ages) - 2),
        )
        by_year[:, :young] += -np.diff(np.log(self._numbers[: young + 1])) - by_year[0, :young]
        is_one_number = np.allclose(by_year, by_year[0, -1], rtol=1e-4)
        return _tidy(by_year[0])[-1] if is_one_number else _by_age(by_year.clip(SMALLEST_M))

    @cached_property
    def _output(self) -> Floats:
        numbers = self.unfished[season_at(self.stock.durations, self.stock.frame.spawning_time)[0]]
        return self._yearly(lambda year: _mean(self.stock.at("spawning_output", year), numbers))

    def _initial(self) -> Table:
        """Whether there was fishing before the first year, and whether its ages are off an equilibrium."""
        logs = np.log(_mean(self.stock.at("first_year", self.years[0]), self.unfished[0]).clip(1e-9))[1:]
        f = -np.polyfit(self.ages[1:], logs, 1)[0] if len(logs) > 1 else 0.0
        is_fished = f > SMALLEST_INITIAL_F or logs.mean() < -10 * SMALLEST_INITIAL_F
        initial: Table = {
            "f": {"value": max(round(f, 3), SMALLEST_INITIAL_F), "estimate": True}
            if is_fished
            else {"value": 0.0, "estimate": False}
        }
        deviations = {"deviations": True} if np.abs(logs).max() > SMALLEST_DEVIATION else {}
        return initial | deviations | {"first_year_mortality": "own"}

    def _members(self, pool: Pool) -> list[Sample]:
        return [self.samples[place] for own in pool.members.values() for place in own]

    def _series(self, pool: Pool) -> Table:
        years, first = sorted(pool.members), self._members(pool)[0]
        spread = dict(
            zip(map(str, years), _tidy(np.array([pool.spread(self.samples, year) for year in years])), strict=True)
        )
        series: Table = {"years": span_text(years), "n" if pool.kind in COMPOSITIONS else "cv": spread}
        if pool.kind == "age_comp":
            last = min(int(bins_of(self.stock, pool.kind)[-1]), self.ages[-1])
            is_misread = any(sample.ageing for sample in self._members(pool))
            series |= {"plus_group": last, "by_weight": first.unit in KG_IN, "ageing_error": is_misread}
        elif pool.kind == "index":
            series["unit"] = "weight" if first.unit in (*KG_IN, "ssb") else "numbers"
            series |= {"age": self.ages[0]} if first.unit == "recruits" else {}
            series |= {"selectivity": {"form": "at_age"}} if first.unit == "ssb" else {}
        return series

    def _moments(self, gear: Gear, part: str) -> Floats:
        """By age: the fish that it takes, and the sums of their weights, lengths and squared lengths."""
        numbers = self.unfished[gear.season]
        total = numbers.sum(axis=(0, 1))
        within_reach = (gear.reach * numbers).sum(axis=0) / np.where(total > 0, total, 1.0)
        edges = np.array(self.stock.tables.lengths or [0.0, 0.0])
        middles = (edges + np.append(np.diff(edges), edges[-1] - edges[-2]) / 2)[
            : len(self.stock.tables.lengths or [0])
        ]
        fish = gear.fish(part)
        return (within_reach * np.stack([fish, gear.kg(part), fish * middles, fish * middles**2]).sum(axis=-1)).sum(
            axis=1
        )

    def _taken(self, name: str, part: str, timed: list[Sample]) -> Floats:
        """`_moments` by year. A fleet's are over its usual seasons, and a survey's at its usual time."""
        stock = self.stock
        if name in stock.frame.fleets:
            shares = np.mean([stock.effort(year)[:, stock.frame.fleets.index(name)] for year in self.years], axis=0)
            times: list[tuple[int, float | None, float]] = [
                (season, None, share) for season, share in enumerate(shares)
            ]
        else:
            usual = sorted(timed, key=lambda sample: sample.month or 0)[len(timed) // 2]
            times = [(usual.season or 0, usual.month, 1.0)]

        def of_year(year: int) -> Floats:
            each = (
                share * self._moments(in_season(stock, name, year, season, month), part)
                for season, month, share in times
            )
            return np.sum(list(each), axis=0)

        return self._yearly(of_year)

    def _curves(self, fish: Floats) -> Table:
        peaks = fish.max(axis=1)
        fished = np.flatnonzero(peaks > 0)
        if not len(fished):
            return {"selectivity": {"form": "at_age"}}
        curves, last = {}, np.full(len(self.ages), np.inf)
        for row in fished:
            if np.abs(fish[row] / peaks[row] - last).max() > SAME_CURVE:
                last = fish[row] / peaks[row]
                curves[str(self.years[row])] = {"form": "at_age", "values": _tidy(last)}
        return {"selectivity": curves.pop(next(iter(curves))), "blocks": curves}

    def _growth(self, taken: Floats) -> Table:
        fish, _, lengths, squares = np.moveaxis(taken, 1, 0)
        of_the_stock = _mean(self.stock.at("mean_length", self.years[0])[0], self.unfished[0])
        mean = np.where(fish > 0, lengths / fish.clip(1e-300), of_the_stock)
        variance = _mean(squares / fish.clip(1e-300) - mean**2, fish)
        least = np.diff(self.stock.tables.lengths or ()).min() / 2
        return {"lengths": _by_age(mean), "sd": _tidy(np.sqrt(variance.clip(least**2)))}

    def _gear(self, name: str, pools: list[Pool]) -> Table:
        is_of_discards = name not in self.stock.gears
        sampled = [pool for pool in pools if pool.kind not in ("landings", "discards")]
        indices = [pool for pool in sampled if pool.kind == "index"]
        timed = [sample for pool in indices or sampled for sample in self._members(pool)]
        taken = self._taken(
            name.removesuffix(DISCARDS) if is_of_discards else name,
            "dead discards" if is_of_discards else "retained",
            timed,
        )
        fish, kg = taken[:, 0], taken[:, 1]
        weight = np.where(fish > 0, kg / fish.clip(1e-300), self._weight)
        times = [self.stock.timing_of(sample.season or 0, sample.month) for sample in timed] or [0.5]
        timing = {"ssb": self.stock.frame.spawning_time, "recruits": 0.0}.get(
            timed[0].unit if timed else "", np.mean(times)
        )
        is_of_ssb = timed and timed[0].unit == "ssb" and name not in self.stock.frame.fleets
        gear = self._curves(fish) | {
            "timing": max(round(float(timing), 6), 0.0),
            "weight": _by_age(self._output if is_of_ssb else weight),
        }
        if any(pool.kind == "length_comp" for pool in pools):
            self.growth_curves[name], gear["growth"] = self._growth(taken), name
        return gear | {pool.kind: self._series(pool) for pool in sampled}

    @cached_property
    def _weight(self) -> Floats:
        return self._yearly(lambda year: _mean(self.stock.at("weight", year), self.unfished[0]))

    def _ageing_error(self) -> list[list[float]] | None:
        """The samples' mean key. What is read in a bin is given to that bin's first age."""
        stock, pools = self.stock, (pool for pool in self.pooling.pools if pool.kind == "age_comp")
        misread = [sample for pool in pools for sample in self._members(pool) if sample.ageing]
        if not misread:
            return None
        keys = [stock.at("ageing", each.year)[stock.axes["ageing"].labels.index(each.ageing)] for each in misread]
        key = np.average(keys, axis=0, weights=[each.effective_n or 1.0 for each in misread])
        columns = np.clip(bins_of(stock, "age_comp"), self.ages[0], self.ages[-1]).astype(int) - self.ages[0]
        square = key.T @ np.eye(len(self.ages))[columns]
        read = square.sum(axis=1, keepdims=True)
        return [_tidy(row) for row in np.where(read > 0, square / read.clip(1e-300), np.eye(len(self.ages)))]

    def _length_bins(self) -> Table:
        edges = bins_of(self.stock, "length_comp")
        width = math.gcd(*np.round(np.diff(edges) * 1000).astype(int).tolist()) / 1000
        if not width or (edges[-1] - edges[0]) / width >= limits.LENGTH_BINS:
            cause = f"must be two or more, on a grid of fewer than {limits.LENGTH_BINS} equal steps"
            raise LabelError(("schedules", "sampled_lengths"), cause)
        return {"first": edges[0], "last": edges[-1], "width": width, "label": "lower"}

    def table(self) -> Table:
        by_gear: dict[str, list[Pool]] = {name: [] for name in self.stock.frame.fleets}
        by_gear |= {name + DISCARDS: [] for name in self.pooling.discarding}
        fleets = list(by_gear)
        for pool in self.pooling.pools:
            by_gear.setdefault(pool.fleet, []).append(pool)
        gears = {name: self._gear(name, pools) for name, pools in by_gear.items()}
        stock: Table = {
            "natural_mortality": self._mortality(),
            "weight": _by_age(self._weight),
            "spawning": {"output": _by_age(self._output)},
            "initial": self._initial(),
            "ageing_error": self._ageing_error(),
        }
        table: Table = {
            "stock": stock,
            "fleets": {name: gears[name] for name in fleets},
            "surveys": {name: gears[name] for name in self.stock.frame.surveys if name in gears},
        }
        if self.growth_curves:
            first = {
                key: _mean(self.stock.at(key, self.years[0])[0], self.unfished[0])
                for key in ("mean_length", "length_sd")
            }
            stock |= {
                "growth": {"lengths": _tidy(first["mean_length"]), "sd": _tidy(first["length_sd"])},
                "growth_curves": self.growth_curves,
            }
            table["length_bins"] = self._length_bins()
        table["stock"] = {key: value for key, value in stock.items() if value is not None}
        return table
