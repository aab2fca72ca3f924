"""What a fitted model reports."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from estimators.compiling.gear import LEAST_F
from estimators.compiling.model import StockModel, Template
from estimators.models.assembly import Terms
from estimators.population.at_length import AtLength
from estimators.population.base import Population
from estimators.population.rows import by_block, in_last_year
from estimators.processes import fishing, recruitment
from estimators.reference_points.per_recruit import exploitation
from estimators.reference_points.status import current_f, points_and_status
from estimators.spec.parameter import Label

Reported = list[tuple[list[Label], Array]]


class State(NamedTuple):
    """What figures and projections need. Selectivities are by year, for each gear."""

    selectivity_at_age: dict[str, Array]
    selectivity_at_length: dict[str, Array]
    curve_spawners: Array
    curve_recruits: Array
    outset: dict[str, Array]  # the fields of a projection's `Outset`
    numbers_at_age: Array  # by year
    numbers_at_length: Array | None
    exploitation: dict[str, Array]  # the fields of `Exploitation`
    curve: dict[str, Array]  # those of `SpawnerRecruit`, but for its form
    length_key: Array | None  # of a model by age that has one


class Evaluation(NamedTuple):
    """A model at one set of parameters. The last two are traced only where they are wanted."""

    terms: Terms
    predictions: list[Array]  # one for each series
    reported: Callable[[], Reported]
    state: Callable[[], State | None]


def free_parameters(model: Template) -> Reported:
    labels = [each.label for each in model.estimated]
    if isinstance(model, StockModel) and model.name == "ltm" and model.as_in_the_paper:
        labels = [label._replace(quantity="q_exponent") if label.quantity == "q" else label for label in labels]
    return [(labels, jnp.stack([each.value for each in model.estimated]))] if labels else []


def _reported(population: Population) -> Reported:
    model, stock = population.model, population.stock

    def yearly(quantity: str, values: Array, fleet: str | None = None) -> tuple[list[Label], Array]:
        return [Label(quantity, fleet, year) for year in model.years], values

    points, relative = points_and_status(population)
    found = [
        yearly("ssb", population.ssb),
        yearly("biomass", population.biomass),
        yearly("recruits", population.recruits),
        yearly("f", population.apical_f),
        *(yearly(quantity, values) for quantity, values in relative.items()),
    ]
    for place, fleet in enumerate(model.fleets):
        found.append(yearly("full_f", population.full_f[place], fleet.name))
        removals = population.removals[place] * (population.full_f[place] > LEAST_F)
        found.append(yearly("landings" if fleet.lands else "discards", removals, fleet.name))
    if given := stock.recruitment.deviations:
        found.append(([Label("rec_dev", None, year) for year in given.years], recruitment.deviations(given)))
    if initial := stock.initial.deviations:
        found.append(([Label(f"initial_dev_{age}") for age in initial.ages], initial.values))
    scalars = {Label(name): value for name, value in points.items()}
    for fleet in sorted(model.fleets, key=lambda fleet: not fleet.lands):
        if fleet.own_f:
            scalars[Label("mean_f", fleet.name)] = fishing.mean_f(model.fishing, fleet)
    return [*found, (list(scalars), jnp.stack(list(scalars.values()))), *free_parameters(model)]


def _last_deviation(model: StockModel) -> Array:
    given = model.stock.recruitment.deviations
    if given is None:
        return jnp.zeros(())
    return model.horizon.last[np.isin(model.years, given.years)] @ recruitment.deviations(given)


def _outset(population: Population) -> dict[str, Array]:
    model, curve, given = population.model, population.spawner_recruit, population.stock.recruitment
    stock = exploitation(model, population.schedules, population.full_f, model.horizon.recent)
    now = exploitation(model, population.schedules, population.full_f, model.horizon.current)
    z = in_last_year(population.z, model.horizon)
    return {
        "numbers": in_last_year(population.numbers, model.horizon).reshape(-1, len(model.ages)),
        "z": z[:, None] if isinstance(population, AtLength) else z[None, :, None],
        "ssb": in_last_year(population.ssb, model.horizon),
        "share": stock.share,
        "natural_mortality": stock.natural_mortality,
        "selectivity": stock.selectivity,
        "landed": stock.landed,
        "spawning_output": stock.spawning_output,
        "spawning_time": stock.spawning_time,
        "r0": curve.r0,
        "slope": curve.slope,
        "crowding": curve.crowding,
        "correction": curve.correction,
        "sigma": given.sigma,
        "autocorrelation": jnp.zeros(()) if given.autocorrelation is None else given.autocorrelation,
        "half_variance": recruitment.half_variance(given),
        "deviation": _last_deviation(model),
        "current_f": current_f(population),
        "current_selectivity": jnp.nan_to_num(now.selectivity),
        "current_landed": jnp.nan_to_num(now.landed),
    }


def _state(population: Population) -> State:
    model, curve = population.model, population.spawner_recruit
    at_age, at_length, every_year = {}, {}, np.ones((len(model.years), 1))
    for gear in model.gears:
        if isinstance(population, AtLength) and all(map(population.is_by_length, gear.periods.curves)):
            at_length[gear.name] = by_block(gear.curve_of_year, population.curve_by_length) * every_year
        else:
            at_age[gear.name] = by_block(gear.curve_of_year, population.curve_by_age) * every_year
    spawners = jnp.linspace(0, 1.1, 56) * jnp.maximum(population.ssb.max(), curve.r0 * curve.phi0)
    by_length, growth = isinstance(population, AtLength), population.stock.sexes[0].growth
    has_a_key = model.length_bins and growth and (growth.cv is not None or growth.sd is not None)
    return State(
        at_age,
        at_length,
        spawners,
        curve.recruits(spawners),
        _outset(population),
        numbers_at_age=population.numbers.reshape(len(model.years), -1, len(model.ages)).sum(axis=1),
        numbers_at_length=population.numbers_at_length.sum(axis=1) if isinstance(population, AtLength) else None,
        exploitation=exploitation(model, population.schedules, population.full_f, model.horizon.recent)._asdict(),
        curve={"r0": curve.r0, "steepness": curve.steepness, "phi0": curve.phi0, "correction": curve.correction},
        length_key=population.stock_key if has_a_key and not by_length else None,
    )


def evaluation(population: Population, terms: Terms, predictions: list[Array]) -> Evaluation:
    return Evaluation(terms, predictions, lambda: _reported(population), lambda: _state(population))
