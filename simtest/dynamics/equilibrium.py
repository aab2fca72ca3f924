"""A stock under constant recruitment and mortality. Z is by season and cell, real or complex, after any other axes."""

import numpy as np

from estimators.spec.base import Floats
from simtest.dynamics.schedules import Schedules
from simtest.dynamics.step import spawners


def _is_one_cohort_an_age(schedules: Schedules) -> bool:
    """Whether each age's numbers are simply the survivors of the age before."""
    stays_put = schedules.movement is None and schedules.transition is None
    return stays_put and schedules.settlement.shape[:2] == (1, 1) and not schedules.settlement[..., 1:].any()


def _of_one_season(schedules: Schedules, surviving: Floats) -> Floats:
    numbers = np.cumprod(np.concatenate([np.ones_like(surviving[..., :1]), surviving[..., :-1]], axis=-1), axis=-1)
    if schedules.plus_group:
        numbers[..., -1] /= 1 - surviving[..., -1]
    return numbers * schedules.settlement[0, ..., :1]


def _through_a_year(
    schedules: Schedules, surviving: Floats, numbers: Floats, age: int, settling: Floats
) -> tuple[list[Floats], Floats]:
    """One age's numbers in each season, and as the next year begins. Their age axis has one place."""
    seasons, oldest, this_age = len(schedules.durations), surviving.shape[-1] - 1, slice(age, age + 1)
    by_season = []
    for season in range(seasons):
        by_season.append(numbers + settling[season, ..., this_age])
        reached = min(age + (season == seasons - 1), oldest)
        survivors = by_season[-1] * surviving[..., season, :, :, this_age]
        numbers = schedules.moved(survivors, season, slice(reached, reached + 1))
    return by_season, numbers


def _plus_group(schedules: Schedules, surviving: Floats, entering: Floats, settling: Floats) -> Floats:
    """Solves x = entering + what is left of x after a year."""
    areas, groups, ages = surviving.shape[-3:]
    size, leading = areas * groups, surviving.shape[:-4]
    _, settlers = _through_a_year(schedules, surviving, np.zeros_like(entering), ages - 1, settling)
    each_alone = np.eye(size).reshape(size, *[1] * len(leading), areas, groups, 1)
    _, left = _through_a_year(schedules, surviving, each_alone, ages - 1, 0 * settling)
    staying = np.moveaxis(left.reshape(size, *leading, size), 0, -1)
    arriving = (entering + settlers).reshape(*leading, size, 1)
    return np.asarray(np.linalg.solve(np.eye(size) - staying, arriving)).reshape(entering.shape)


def survivorship(schedules: Schedules, z: Floats) -> Floats:
    """Numbers by season, area, group and age, for one recruit a year."""
    surviving = (schedules.share * np.exp(-z * schedules.durations[:, None, None, None, None])).sum(axis=-1)
    if _is_one_cohort_an_age(schedules):
        return _of_one_season(schedules, surviving)
    settling, ages = schedules.settlement.sum(axis=0), surviving.shape[-1]
    numbers, by_age = np.zeros_like(surviving[..., 0, :, :, :1]), []
    for age in range(ages):
        if age == ages - 1 and schedules.plus_group:
            numbers = _plus_group(schedules, surviving, numbers, settling)
        by_season, numbers = _through_a_year(schedules, surviving, numbers, age, settling)
        by_age.append(np.stack(by_season, axis=-4))
    return np.concatenate(by_age, axis=-1)


def per_recruit(schedules: Schedules, z: Floats) -> Floats:
    """The same, by season and cell."""
    return survivorship(schedules, z)[..., None] * schedules.share


def spawners_among(schedules: Schedules, numbers: Floats, z: Floats) -> Floats:
    """From numbers by season and cell."""
    season, _ = schedules.season_at(schedules.spawning_time)
    return spawners(numbers[..., season, :, :, :, :], z[..., season, :, :, :, :], schedules)
