"""A fitted stock in equilibrium, at each of several F."""

from typing import NamedTuple

import jax
import numpy as np

from estimators.compiling.cache import double_precision
from estimators.processes.recruitment import SpawnerRecruit
from estimators.reference_points.per_recruit import Exploitation, numbers_per_recruit, per_recruit
from estimators.solving.fit import Solved
from estimators.spec.base import Floats


class Equilibria(NamedTuple):
    """By F. All but `recruits`, which are the curve's, are per recruit."""

    landings: Floats
    spawners: Floats
    biomass: Floats
    recruits: Floats
    numbers: Floats  # by F and size
    natural_mortality: Floats  # by size: the mean of the unfished stock's fish
    is_by_length: bool  # or else sizes are ages


def equilibria(solved: Solved, rates: Floats) -> Equilibria:
    spec, state = solved.problem.model.spec, solved.details.state
    assert state is not None, "only a model of the stock has an equilibrium"
    stock, plus_group = Exploitation(**state.exploitation), spec.plus_group and not spec.traits.by_length

    def at(f: jax.Array) -> tuple[jax.Array, ...]:
        each = per_recruit(f, stock, plus_group)
        recruits = SpawnerRecruit(spec.stock.recruitment.form, **state.curve).equilibrium(each.spawners)
        return each.landings, each.spawners, each.biomass, recruits.clip(0), numbers_per_recruit(f, stock, plus_group)

    with double_precision():
        *totals, cells = map(np.asarray, jax.jit(jax.vmap(at))(np.append(rates, 0.0)))
    is_by_length = spec.traits.by_length or state.length_key is not None
    cells = cells if state.length_key is None else cells * np.asarray(state.length_key)
    others = (-3, -2) if is_by_length else (-3, -1)
    numbers, dying = cells.sum(axis=others), (cells[-1] * stock.natural_mortality).sum(axis=others)
    landings, spawners, biomass, recruits = (values[:-1] for values in totals)
    with np.errstate(invalid="ignore"):
        return Equilibria(landings, spawners, biomass, recruits, numbers[:-1], dying / numbers[-1], is_by_length)
