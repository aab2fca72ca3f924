"""One year, on the axes that only tables give: seasons, areas and movement."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simtest.dynamics.schedules import Fleets, Schedules, SpawnerRecruit
from simtest.dynamics.step import Effort, Stock, step
from simtest.operating.formulas.world import world_of
from tests.helpers import case

M, RECRUITS, AGES = 0.3, 1000.0, 4
NUMBERS = np.array([0, 600.0, 300.0, 200.0])
seasons = st.lists(st.floats(0.1, 1), min_size=1, max_size=4).map(lambda parts: np.array(parts) / sum(parts))


def schedules(durations, areas=1, **changed):
    """Two sexes, and a fleet in each area that selects all of its fish."""
    cells = np.ones((len(durations), areas, 2, AGES, 1))
    selectivity = cells[:, None] * np.eye(areas)[:, :, None, None, None]
    settlement = np.zeros((1, len(durations), areas, 2, AGES))
    settlement[0, 0, ..., 0] = 1 / (2 * areas)
    given = {
        "share": cells,
        "natural_mortality": M * cells,
        "weight": cells,
        "spawning_output": cells[0] * (np.arange(AGES) > 0)[:, None],
        "spawning_time": 0.6,
        "fleets": Fleets(selectivity, *[np.ones_like(selectivity)] * 3),
        "curve": SpawnerRecruit("mean", RECRUITS, np.nan, 1.0),
        "recruit_lag": 1,
        "settlement": settlement,
        "plus_group": True,
    }
    return Schedules(durations, **given | changed)


def year_of(given, f=0.0, catches=0.0):
    seasons, areas = given.settlement.shape[1:3]
    stock = Stock(np.tile(NUMBERS / (2 * areas), (1, areas, 2, 1)), np.ones(1))
    effort = Effort(*(np.broadcast_to(each, (1, seasons, areas)).astype(float) for each in (f, catches)))
    return step(stock, given, effort, np.ones(1))


def deaths(year, given):
    return [
        season.numbers * -np.expm1(-season.z * time) for season, time in zip(year.seasons, given.durations, strict=True)
    ]


@settings(max_examples=20)
@given(seasons, st.integers(1, 3))
def test_cutting_a_year_into_seasons_and_like_areas_changes_nothing(durations, areas):
    year = year_of(schedules(durations, areas), f=0.5)
    assert year.following.numbers.sum(axis=(0, 1, 2)) == pytest.approx(np.array([0, RECRUITS, 600, 500]) * np.exp(-0.8))
    assert year.ssb == pytest.approx(1100 * np.exp(-0.8 * 0.6))


@settings(max_examples=20)
@given(seasons, st.floats(0, 1), st.floats(0, 1))
def test_every_fish_is_accounted_for_as_they_move(durations, leaving, returning):
    shares = np.array([[1 - leaving, leaving], [returning, 1 - returning]])
    given = schedules(durations, 2, movement=np.tile(shares[:, :, None, None], (len(durations), 1, 1, 2, AGES)))
    year = year_of(given, f=[0.1, 0.9])
    assert year.following.numbers.sum() + np.sum(deaths(year, given)) == pytest.approx(NUMBERS.sum() + RECRUITS)


def test_fish_move_as_the_season_ends():
    to_the_second_area = np.zeros((2, 2, 2, 2, AGES))
    to_the_second_area[:, :, 1] = 1
    year = year_of(schedules(np.array([0.25, 0.75]), 2, movement=to_the_second_area), f=[2.0, 0.0])
    survivors = 2100 * np.exp(-M) * (np.exp(-2 * 0.25) + 1) / 2
    assert year.following.numbers.sum(axis=(0, 2, 3)) == pytest.approx([0, survivors])


def test_a_catch_is_taken_in_its_own_season_and_area():
    given, catches = schedules(np.array([0.4, 0.6]), 2), np.array([[0, 150.0], [220.0, 30.0]])
    year = year_of(given, catches=catches)
    fished = [
        (dead * (1 - M / season.z)).sum(axis=(0, 2, 3, 4))
        for dead, season in zip(deaths(year, given), year.seasons, strict=True)
    ]
    assert np.array(fished) == pytest.approx(catches)


def test_recruits_of_this_years_spawning_settle_after_it():
    late = np.zeros((1, 3, 1, 2, AGES))
    late[0, 2, ..., 0] = 0.5
    curve, durations = SpawnerRecruit("beverton_holt", RECRUITS, 0.7, 2.0), np.array([0.5, 0.3, 0.2])
    year = year_of(schedules(durations, recruit_lag=0, settlement=late, curve=curve))
    ssb = 1100 * np.exp(-M * 0.6)
    recruits = 4 * 0.7 * RECRUITS * ssb / (RECRUITS * 2.0 * 0.3 + 2.5 * ssb)
    assert year.following.numbers[..., 1].sum() == pytest.approx(recruits * np.exp(-M * 0.2))
    with pytest.raises(ValueError, match="before they are spawned"):
        schedules(durations, recruit_lag=0)


def test_a_bundled_stock_has_one_place_on_each_axis_that_it_lacks():
    assert world_of(case().truth).schedules[0].fleets.selectivity.shape == (1, 1, 1, 1, 12, 1)
