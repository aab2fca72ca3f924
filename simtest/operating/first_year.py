"""The stock as its first year begins: in equilibrium with an initial F, or as its tables give it."""

import numpy as np

from estimators.spec.base import Floats, Mask
from simtest.dynamics.equilibrium import survivorship
from simtest.dynamics.schedules import CELLS, by_cell
from simtest.dynamics.step import Stock, spawners
from simtest.operating.averages import typical
from simtest.operating.world import World
from simtest.scenario.truth import Truth

SMALLEST_INITIAL_STOCK = 1e-4  # share of r0, where the initial F would collapse the stock


def _shares(truth: Truth, weighted_f: Floats) -> Floats:
    """Each fleet's part of a stated initial F."""
    initial, shape = truth.stock.initial, (len(weighted_f), len(truth.fleets))
    if initial.shares is not None:
        return np.broadcast_to([initial.shares.get(name, 0.0) for name in truth.fleets], shape)
    if any(fleet.catch is not None for fleet in truth.fleets.values()):
        return np.ones(shape)  # one fleet, or no initial fishing
    opening = int((weighted_f > 0).any(axis=(0, 2)).argmax())
    start = opening if opening >= initial.years else 0  # if the first years are closed, the first with fishing
    early = typical(weighted_f[:, start : start + initial.years])
    return early / early.sum(axis=1, keepdims=True).clip(1e-100)


def _initial_z(world: World, f: Floats) -> Floats:
    """By replicate and cell, from F by replicate, year and fleet."""
    truth, first, initial = world.truth, world.schedules[0], world.truth.stock.initial
    weighted_f = f * [initial.fleet_weights.get(name, 1.0) for name in truth.fleets]
    natural, selectivity = first.natural_mortality[0], first.fleets.selectivity[0]
    if world.initial_f is None:
        return natural + by_cell(typical(weighted_f[:, : initial.years]) * world.initial_ratio, selectivity)
    mix = by_cell(_shares(truth, weighted_f), selectivity)
    if initial.rescale:
        mix = mix / mix.max(axis=CELLS, keepdims=True).clip(1e-300)
    return natural + world.initial_f * mix


def _in_equilibrium(world: World, z: Floats, luck: Floats) -> tuple[Stock, Mask]:
    """With whether the initial F leaves no equilibrium."""
    truth, first = world.truth, world.schedules[0].in_equilibrium
    per_recruit = survivorship(first, z[:, None])[:, 0]
    phi = spawners(per_recruit[..., None] * first.share[0], z, first)
    correction = 1.0 if truth.years[0] in truth.deviation_years else world.variation.correction
    level, smallest = first.curve.equilibrium(phi, correction), SMALLEST_INITIAL_STOCK * first.curve.r0
    recruits = level.clip(smallest)
    numbers = recruits[:, None, None, None] * per_recruit
    numbers[..., 0] = 0.0
    deviations = truth.stock.initial.deviations
    if deviations and deviations.values:
        numbers[..., np.isin(truth.ages, truth.initial_deviation_ages)] *= np.exp(deviations.values)
    return Stock(numbers, recruits * phi, recruits * (luck / correction)), level < smallest


def opening(world: World, f: Floats, luck: Floats) -> tuple[Stock, Floats, Mask]:
    """The stock, the Z of the years before, and whether that leaves no equilibrium."""
    if given := world.first_stock:
        count = len(f)
        unsettled = tuple(each.repeat(count) for each in given.unsettled)
        stock = Stock(given.numbers.repeat(count, axis=0), given.parents.repeat(count), unsettled=unsettled)
        return stock, world.schedules[0].natural_mortality[:1], np.zeros(count, dtype=bool)
    z = _initial_z(world, f)
    stock, collapsed = _in_equilibrium(world, z, luck)
    return stock, z, collapsed
