"""One year in the life of a stock. Every array here is by replicate first."""

from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats, Mask
from simtest.dynamics.schedules import CELLS, Schedules, by_cell

HIGHEST_F = 5.0  # a catch that would need more is not taken in full
NEWTON_STEPS = 100
RECRUITING_ROUNDS = 30


class Stock(NamedTuple):
    """As a year begins."""

    numbers: Floats  # by area, group and age, before the year's recruits settle
    parents: Floats  # the SSB of the year before
    recruits: Floats | None = None  # if they are given, as the first year's are
    unsettled: tuple[Floats, ...] = ()  # the recruits of past years, latest first, where some settle late


class Effort(NamedTuple):
    """By season and fleet. A fleet whose catch is above zero fishes as hard as that needs."""

    f: Floats
    catches: Floats


class Season(NamedTuple):
    numbers: Floats  # by cell, as it begins
    f: Floats  # by fleet
    z: Floats  # by cell


class Year(NamedTuple):
    seasons: list[Season]
    ssb: Floats
    recruits: Floats
    following: Stock


def _newton_step(jacobian: Floats, shortfall: Floats, moving: Mask) -> Floats:
    """The change in each fleet's F. A fleet that is not moving gets a row of the identity, and so no change."""
    both_moving = moving[:, :, None] & moving[:, None]
    diagonal = np.eye(moving.shape[-1]) * (~moving[:, :, None] + 1e-300)
    system = np.where(both_moving, jacobian, 0) + diagonal
    return np.linalg.solve(system, (shortfall * moving)[..., None])[..., 0]


def _f_that_takes(catches: Floats, f: Floats, numbers: Floats, schedules: Schedules, season: int) -> Floats:
    """Newton's method on Baranov's equation, catch = F · available · exposure, for all the fleets together."""
    selectivity, duration = schedules.fleets.selectivity[season], schedules.durations[season]
    available = numbers[:, None] * selectivity * schedules.fleets.catch_per_fish[season]
    for _ in range(NEWTON_STEPS):
        fishing = by_cell(f, selectivity)
        z = schedules.mortality(season, fishing)
        exposure = schedules.exposure(season, fishing, z)
        catch_per_f = (available * exposure[:, None]).sum(axis=CELLS)
        shortfall = catches - f * catch_per_f
        is_capped = (f >= HIGHEST_F) & (shortfall > 0)
        can_move = (catches > 0) & ~is_capped
        seeking = can_move & (abs(shortfall) > 1e-13 * catches)
        if not seeking.any():
            break
        exposure_per_z = (duration * np.exp(-z * duration) - exposure) / z * (not schedules.pope)
        # How fleet g's F changes fleet f's catch per F, summed over the cells x, s, a and c of replicate r.
        competition = np.einsum("rfxsac,rxsac,gxsac->rfg", available, exposure_per_z, selectivity)
        jacobian = f[:, :, None] * competition + catch_per_f[:, :, None] * np.eye(f.shape[-1])
        moving = can_move & seeking.any(axis=1, keepdims=True)
        stepped = f + _newton_step(jacobian, shortfall, moving)
        f = np.where(moving, stepped.clip(f / 2, HIGHEST_F), f)
    return f


def _fished(numbers: Floats, schedules: Schedules, season: int, f: Floats, catches: Floats) -> Season:
    in_cells = numbers[..., None] * schedules.share[season]
    if catches.any():
        f = _f_that_takes(catches, f, in_cells, schedules, season)
    return Season(in_cells, f, schedules.mortality(season, by_cell(f, schedules.fleets.selectivity[season])))


def _settled(numbers: Floats, recruits: Floats, schedules: Schedules, season: int, delay: int = 0) -> Floats:
    return numbers + recruits[:, None, None, None] * schedules.settlement[delay, season]


def spawners(numbers: Floats, z: Floats, schedules: Schedules) -> Floats:
    """From the numbers in each cell as the season of spawning begins."""
    _, elapsed = schedules.season_at(schedules.spawning_time)
    return (numbers * np.exp(-z * elapsed) * schedules.spawning_output).sum(axis=CELLS)


def _recruits_of_this_spawning(
    numbers: Floats, schedules: Schedules, season: int, f: Floats, catches: Floats, luck: Floats
) -> tuple[Floats, Floats]:
    """Under a given catch they change the F that their own parents suffer, so that F comes back too."""
    recruits = np.zeros(len(numbers))
    for _ in range(RECRUITING_ROUNDS if catches.any() else 1):
        in_cells, f, z = _fished(_settled(numbers, recruits, schedules, season), schedules, season, f, catches)
        recruits = schedules.curve.recruits(spawners(in_cells, z, schedules)) * luck
    return recruits, f


def _survivors(lived: Season, schedules: Schedules, season: int) -> Floats:
    return (lived.numbers * np.exp(-lived.z * schedules.durations[season])).sum(axis=-1)


def _one_year_older(numbers: Floats, plus_group: bool) -> Floats:
    older = np.zeros_like(numbers)
    older[..., 1:] = numbers[..., :-1]
    if plus_group:
        older[..., -1] += numbers[..., -1]
    return older


def step(stock: Stock, schedules: Schedules, effort: Effort, luck: Floats, z_to_spawning: Floats | None = None) -> Year:
    """In each season recruits settle, then fish die, age if the year is over, change group and move.

    `luck` multiplies the curve's recruits. `z_to_spawning` stands in for the year's own Z, as in BAM's first year.
    """
    numbers, recruits, seasons = stock.numbers, stock.recruits, list[Season]()
    spawning_season, _ = schedules.season_at(schedules.spawning_time)
    if recruits is None and schedules.recruit_lag == 1:
        recruits = schedules.curve.recruits(stock.parents) * luck
    for season in range(len(schedules.durations)):
        f, catches = effort.f[:, season], effort.catches[:, season]
        for delay, earlier in enumerate(stock.unsettled, 1):
            numbers = _settled(numbers, earlier, schedules, season, delay)
        if recruits is None and season == spawning_season:
            recruits, f = _recruits_of_this_spawning(numbers, schedules, season, f, catches, luck)
        if recruits is not None:
            numbers = _settled(numbers, recruits, schedules, season)
        seasons.append(_fished(numbers, schedules, season, f, catches))
        numbers = _survivors(seasons[-1], schedules, season)
        if len(seasons) == len(schedules.durations):
            numbers = _one_year_older(numbers, schedules.plus_group)
        numbers = schedules.moved(numbers, season)
    assert recruits is not None
    spawning = seasons[spawning_season]
    ssb = spawners(spawning.numbers, spawning.z if z_to_spawning is None else z_to_spawning, schedules)
    unsettled = (recruits, *stock.unsettled)[: len(stock.unsettled)]
    return Year(seasons, ssb, recruits, Stock(numbers, ssb, unsettled=unsettled))
