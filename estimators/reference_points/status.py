"""The reference points that a fit reports, and the stock's status against them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from estimators.population.at_length import AtLength
from estimators.population.base import Population
from estimators.population.rows import in_last_year
from estimators.processes import fishing, mortality
from estimators.reference_points.per_recruit import Exploitation, exploitation, per_recruit
from estimators.reference_points.targets import POINTS, solve

Quantities = dict[str, Array]
NEVER_SUSTAINABLE = -np.inf  # F_MSY of a stock that dies out unfished, where NaN would say that it is beyond `max_f`
UNDIFFERENTIATED = ("overfished", "overfishing", "f01_short_step", "f40_short_step", "f_max_short_step")


def _proxy_recruits(population: Population, on_the_curve: Array) -> Array:
    averaged = population.model.benchmarks.averaged
    if averaged is None:
        return on_the_curve
    average = jnp.sum(population.recruits * averaged) / averaged.sum()
    return jnp.where(np.array([*POINTS, "unfished"]) == "msy", on_the_curve, average)


def _last_ssb(population: Population) -> Scalar:
    return in_last_year(population.ssb, population.model.horizon)


def _relative(population: Population, b0: Scalar, target: tuple[Scalar, Scalar] | None) -> Quantities:
    found = {"relative_biomass": population.biomass / b0}
    if target:
        found |= {"relative_ssb": population.ssb / target[1], "relative_f": population.apical_f / target[0]}
    return found


def _exploitable_biomass(population: Population, stock: Exploitation) -> Array:
    long_enough = population.model.benchmarks.exploitable
    return population.biomass_of(stock.selectivity if long_enough is None else long_enough[None, None])


def points_and_status(population: Population) -> tuple[Quantities, Quantities]:
    """Reference points and status; and what rests on them, by year. One that is undefined is NaN."""
    model, curve, plus_group = population.model, population.spawner_recruit, population.model.plus_group
    stock = exploitation(model, population.schedules, population.full_f, model.horizon.recent)
    f, defined = solve(stock, curve, model.benchmarks.max_f, plus_group)
    each = jax.vmap(lambda f: per_recruit(f, stock, plus_group))(jnp.append(f, 0.0))
    level = jnp.maximum(curve.equilibrium(each.spawners), 0.0)
    replaces_itself = level[-1] * each.spawners[-1] > 0
    with_unfished = _proxy_recruits(population, level)
    recruits, unfished = with_unfished[:-1], with_unfished[-1]
    spawners, biomass, landings, discards = (part[:-1] for part in each)
    table = {"f": f, "ssb": spawners * recruits, "biomass": biomass * recruits, "yield": landings * recruits}
    table |= {"discards": discards * recruits, "spr": spawners, "bpr": biomass, "ypr": landings}
    table = {name: jnp.where(defined, values, jnp.nan) for name, values in table.items()}

    def at(point: str, column: str) -> Scalar:
        return table[column][POINTS.index(point)]

    found = {"b0": each.biomass[-1] * unfished, "ssb0": each.spawners[-1] * unfished}
    found |= {point: at(point, "f") for point in POINTS[1:]}
    found |= {f"{column}_{point}": at(point, column) for column in ("ssb", "yield") for point in ("f30", "f40")}
    if isinstance(population, AtLength):
        columns = ("ssb", "yield", "biomass", "ypr", "spr", "bpr")
        found |= {f"{column}_{point}": at(point, column) for point in POINTS[2:] for column in columns}
        found |= {"spr_f0": each.spawners[-1], "bpr_f0": each.biomass[-1]} | _short_steps(population)
    else:
        f_msy = jnp.where(replaces_itself, at("msy", "f"), NEVER_SUSTAINABLE)
        found |= {"msy": at("msy", "yield"), "f_msy": f_msy, "ssb_msy": at("msy", "ssb")}
        if not all(fleet.lands for fleet in model.fleets):
            found["d_msy"] = at("msy", "discards")
    found["depletion"] = _last_ssb(population) / found["ssb0"]
    basis, target = model.benchmarks.basis, None
    if basis != "msy" or "msy" in found:
        has_a_target = basis in ("f30", "f40") or (stock.landed.sum() > 0) & replaces_itself
        target = at(basis, "f"), at(basis, "ssb")
        found |= _status(population, *target, has_a_target)
    yearly = _relative(population, found["b0"], target)
    return found, yearly | {"exploitable_biomass": _exploitable_biomass(population, stock)}


def current_f(population: Population) -> Scalar:
    return fishing.typical_f(population.apical_f, population.model.horizon.current)


def _status(population: Population, f_target: Scalar, ssb_target: Scalar, has_a_target: Scalar | bool) -> Quantities:
    """A target that exists, but is undefined, lies beyond `max_f`. A current F below that is no overfishing."""
    rules = population.model.benchmarks
    share = 1 - mortality.single_rate(population.stock.natural_mortality) if rules.msst is None else rules.msst
    current = current_f(population)
    f_ratio = current / f_target
    short_of_the_cap = jnp.where(has_a_target & (current <= rules.max_f), 0.0, jnp.nan)
    ssb_ratio = _last_ssb(population) / ssb_target
    return {
        "msst": share * ssb_target,
        "ssb_ratio": ssb_ratio,
        "f_ratio": f_ratio,
        "overfished": jnp.where(jnp.isfinite(ssb_ratio), ssb_ratio < share, jnp.nan),
        "overfishing": jnp.where(jnp.isfinite(f_ratio), f_ratio > 1, short_of_the_cap),
    }


def _short_steps(population: AtLength) -> Quantities:
    model, given = population.model, population.model.benchmarks.short_steps
    if given is None:
        return {}
    steps = given.per_year
    stock = exploitation(model, population.schedules_in_steps(given), population.full_f, model.horizon.recent)
    stock, curve = jax.lax.stop_gradient((stock, population.spawner_recruit))
    f, defined = solve(stock, curve, model.benchmarks.max_f / steps, plus_group=False)
    yearly = jnp.where(defined, f * steps, jnp.nan)
    return {f"{point}_short_step": yearly[POINTS.index(point)] for point in POINTS[2:]}
