"""From a truth that is given as tables to its `World`."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from estimators.spec.base import Floats, by_year
from estimators.spec.parameter import Label, Parameter
from simtest.dynamics.equilibrium import spawners_among, survivorship
from simtest.dynamics.schedules import Fleets, Schedules, SpawnerRecruit
from simtest.dynamics.step import Stock
from simtest.operating.world import World, variation_of
from simtest.scenario.idle import idle_true_parameters
from simtest.scenario.tabled.filling import frame_of
from simtest.scenario.tabled.gear import in_season
from simtest.scenario.tabled.pools import DISCARDS
from simtest.scenario.tabled.stock import Frame, TabledStock, stock_of
from simtest.scenario.truth import NATURAL_MORTALITY, Truth


def tabled_stock(truth: Truth) -> TabledStock:
    assert truth.schedules is not None
    outline = Frame(truth.years, truth.ages, truth.plus_group, truth.stock.spawning.timing, (), ())
    return stock_of(truth.schedules, frame_of(truth.schedules, outline, list(truth.fishing)))


def _fleets(truth: Truth, stock: TabledStock, year: int) -> Fleets:
    def of(name: str, season: int) -> list[Floats]:
        gear, units = in_season(stock, name, year, season), truth.units
        dead = gear.amount("retained", "fish") + gear.amount("dead discards", "fish")
        fates = [
            ("retained", truth.fleets[name].removals.unit),
            ("retained", units.msy or units.biomass),
            ("dead discards", units.d_msy),
        ]
        return [dead, *(gear.amount(*fate) / dead.clip(1e-300) for fate in fates)]

    arrays = np.array([[of(name, season) for name in truth.fishing] for season in range(len(stock.durations))])
    return Fleets(*np.moveaxis(arrays, 2, 0)[..., None])


def _value(truth: Truth, key: str) -> Floats:
    """A recruitment parameter in each year."""
    given: Parameter | None = getattr(truth.stock.recruitment, key)
    change = by_year(truth.changes.get(f"stock.recruitment.{key}", 1.0), truth.years)
    return np.array(change) * (np.nan if given is None or given.value is None else given.value)


def first_stock(first: Schedules, multiples: Floats) -> Stock:
    """`multiples` of the unfished numbers, by area, group and age. They apply to the fish that settle late too."""
    unfished = first.curve.r0 * survivorship(first, first.natural_mortality)
    numbers = multiples * (unfished[0] - first.curve.r0 * first.settlement[:, 0].sum(axis=0)).clip(0)
    unsettled = (first.curve.r0 * (late * multiples).sum() / (late.sum() or 1) for late in first.settlement[1:])
    parents = spawners_among(first, (multiples * unfished)[..., None], first.natural_mortality)
    return Stock(numbers[None], parents[None], unsettled=tuple(np.array([each]) for each in unsettled))


@np.errstate(all="ignore")
def tabled_world(truth: Truth) -> World:
    stock, given = tabled_stock(truth), truth.stock.recruitment
    distinct = {
        year: replace(stock.life(year), fleets=_fleets(truth, stock, year))
        for year in set(map(stock.like, truth.years))
    }
    changes = by_year(truth.changes.get(NATURAL_MORTALITY, 1.0), truth.years)
    years = [distinct[stock.like(year)] for year in truth.years]
    years = [
        replace(year, natural_mortality=year.natural_mortality * change)
        for year, change in zip(years, changes, strict=True)
    ]
    unfished = survivorship(years[0], years[0].natural_mortality)[..., None]
    phi0 = float(spawners_among(years[0], unfished, years[0].natural_mortality))
    if not phi0 > 0 and given.form != "mean":
        raise ValueError("schedules.spawning_output: no fish of any age spawns")
    values = {key: _value(truth, key) for key in ("r0", "steepness", "sigma", "autocorrelation")}
    curves = (SpawnerRecruit(given.form, *pair, phi0) for pair in zip(values["r0"], values["steepness"], strict=True))
    years = [replace(year, curve=curve) for year, curve in zip(years, curves, strict=True)]
    variation = variation_of(given, values["sigma"][0], np.nan_to_num(values["autocorrelation"][0]))
    idle = idle_true_parameters(truth)
    parameters = {
        Label(key.replace("sigma", "sigma_r")): float(own[-1])
        for key, own in values.items()
        if np.isfinite(own[-1]) and ("stock", "recruitment", key) not in idle
    }
    if isinstance(truth.stock.natural_mortality, Parameter):
        parameters[Label("natural_mortality")] = (truth.stock.natural_mortality.value or 0.0) * changes[-1]
    mean_recruits = years[0].curve.equilibrium(np.array(phi0), variation.correction)
    opening = replace(years[0], curve=replace(years[0].curve, r0=float(mean_recruits)))
    return World(
        truth,
        schedules=tuple(years),
        variation=variation,
        designs=(),
        initial_f=None,
        initial_ratio=1.0,
        tag_reporting_rate=np.nan,
        parameters=parameters,
        seasonality=np.array([stock.effort(year) for year in truth.years]) / stock.durations[:, None],
        first_stock=first_stock(opening, stock.at("first_year", truth.years[0])),
    )


def discarding(truth: Truth) -> list[str]:
    """The fleets whose dead discards are a pooled fleet of their own."""
    return [name.removesuffix(DISCARDS) for name in truth.fleets if name not in truth.fishing]


@lru_cache(maxsize=256)
def removed(world: World, name: str) -> Floats:
    """What a unit of F takes for a pooled fleet, in fish and then in its own unit. By year, season and cell."""
    stock, fleet = tabled_stock(world.truth), world.truth.fleets[name]
    gear, part = (name, "retained") if fleet.landings else (name.removesuffix(DISCARDS), "dead discards")

    def of_year(year: int) -> list[list[Floats]]:
        gears = [in_season(stock, gear, year, season) for season in range(len(stock.durations))]
        return [[each.amount(part, unit) for each in gears] for unit in ("fish", fleet.removals.unit)]

    distinct = {year: of_year(year) for year in set(map(stock.like, world.truth.years))}
    return np.array([distinct[stock.like(year)] for year in world.truth.years]).swapaxes(0, 1)[..., None]
