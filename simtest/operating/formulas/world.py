"""From a description to its `World`: a stock of one season and one area."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats, by_year
from estimators.spec.parameter import Label, follow_ties, parameters
from estimators.spec.stock import LengthWeight
from simtest.dynamics.equilibrium import per_recruit
from simtest.dynamics.schedules import Fleets, Schedules, SpawnerRecruit
from simtest.dynamics.step import spawners
from simtest.operating.formulas.biology import Biology
from simtest.operating.formulas.gear import Gear
from simtest.operating.formulas.sampling import Designer
from simtest.operating.world import Variation, World, variation_of
from simtest.scenario.idle import idle_true_parameters
from simtest.scenario.truth import Truth

RECRUITMENT, INITIAL = ("stock", "recruitment"), ("stock", "initial")


def _years(truth: Truth) -> list[Biology]:
    owners = follow_ties(list(parameters(truth)))
    changes = {key: by_year(series, truth.years) for key, series in truth.changes.items()}
    return [
        Biology(truth, year, owners, {key: series[row] for key, series in changes.items()})
        for row, year in enumerate(truth.years)
    ]


def _fleets(year: Biology) -> Fleets:
    units, nothing, by_fleet = year.truth.units, np.zeros(year.shape), []
    for name, fleet in year.truth.fleets.items():
        gear = Gear(year, name)
        landed = gear.per_fish(units.msy or units.biomass) if fleet.landings else nothing
        discarded = gear.per_fish(units.d_msy) if fleet.discards else nothing
        by_fleet.append((gear.selectivity(), gear.per_fish(fleet.removals.unit), landed, discarded))
    return Fleets(*(np.array(values)[None, :, None] for values in zip(*by_fleet, strict=True)))


def _schedules(year: Biology, phi0: float) -> Schedules:
    truth, form, sexes = year.truth, year.stock.recruitment.form, len(year.sexes)
    steepness = np.nan if form == "mean" else year.value(*RECRUITMENT, "steepness")
    output = year.stock.spawning.equilibrium_output
    return Schedules(
        durations=np.ones(1),
        share=year.share[None, None],
        natural_mortality=year.natural_mortality[None, None],
        weight=year.weight[None, None],
        spawning_output=year.spawning_output[None],
        spawning_time=year.stock.spawning.timing,
        fleets=_fleets(year),
        curve=SpawnerRecruit(form, year.value(*RECRUITMENT, "r0"), steepness, phi0),
        recruit_lag=truth.ages[0],
        settlement=np.tile((year.ages == year.ages[0]) / sexes, (1, 1, 1, sexes, 1)),
        plus_group=truth.plus_group,
        equilibrium_output=None if output is None else year.given_output(output)[None],
    )


def _variation(first: Biology) -> Variation:
    given = first.stock.recruitment
    rho = first.value(*RECRUITMENT, "autocorrelation") if given.autocorrelation else 0.0
    return variation_of(given, first.value(*RECRUITMENT, "sigma"), rho)


def _parameters(last: Biology) -> dict[Label, float]:
    idle = idle_true_parameters(last.truth)
    used = (item for item in parameters(last.truth) if item.parameter.value is not None and item.path not in idle)
    found = {item.label: last.value(*item.path) for item in used}
    for name, gear in last.truth.gears.items():
        walk = gear.index.random_walk if gear.index else None
        if walk and walk.values is None and isinstance(walk.sd, float):
            found[Label("q_walk_sd", name)] = walk.sd
    mortality = last.single_mortality()
    return found if mortality is None else found | {Label("natural_mortality"): mortality}


def _unfished(first: Biology, correction: float) -> tuple[float, Floats]:
    """Spawners per recruit, and the numbers in each cell."""
    schedules = _schedules(first, phi0=np.nan).in_equilibrium
    (numbers,) = per_recruit(schedules, schedules.natural_mortality)
    phi0 = spawners(numbers, schedules.natural_mortality[0], schedules)
    if not phi0 > 0 and schedules.curve.form != "mean":
        raise ValueError("stock: no fish of any age spawns; check maturity, weight and growth")
    return float(phi0), replace(schedules.curve, phi0=float(phi0)).equilibrium(phi0, correction) * numbers


def _exploitable(years: list[Biology]) -> Floats | None:
    bins, smallest = years[0].truth.length_bins, years[0].truth.benchmarks.exploitable_length
    if not (bins and smallest):
        return None
    long_enough = np.arange(len(bins.labels)) >= bins.index_from(smallest)
    relation = years[0].stock.weight
    heaviness = years[0].middles ** (relation.b if isinstance(relation, LengthWeight) else 0.0)
    shares = (year.from_lengths(heaviness * long_enough) / year.from_lengths(heaviness) for year in years)
    return np.array([np.broadcast_to(share, years[0].shape)[None] for share in shares])


class AtAge(NamedTuple):
    """A year's life history and selectivities, each averaged over sexes and lengths."""

    weight: Floats
    natural_mortality: Floats
    spawning_output: Floats
    selectivity: dict[str, Floats]


@np.errstate(all="ignore")
def at_age(truth: Truth, row: int) -> AtAge:
    year = _years(truth)[row]

    def mean(cells: Floats) -> Floats:
        return (year.share * cells).sum(axis=-1).mean(axis=0)

    curves = {name: mean(Gear(year, name).selectivity()) for name in truth.gears}
    return AtAge(mean(year.weight), mean(year.natural_mortality), mean(year.spawning_output), curves)


@np.errstate(all="ignore")
def world_of(truth: Truth, samples_closures: bool = False) -> World:
    """With `samples_closures`, a fleet is sampled even in a year without a catch, as an assessment predicts it."""
    years = _years(truth)
    first, variation = years[0], _variation(years[0])
    phi0, unfished = _unfished(first, variation.correction)
    return World(
        truth,
        schedules=tuple(_schedules(year, phi0) for year in years),
        variation=variation,
        designs=tuple(
            Designer(years, unfished, kind, name, samples_closures).design() for kind, name, _ in truth.series()
        ),
        initial_f=first.value(*INITIAL, "f") if truth.stock.initial.f else None,
        initial_ratio=first.value(*INITIAL, "ratio"),
        tag_reporting_rate=first.value("tagging", "reporting_rate") if truth.tagging else np.nan,
        parameters=_parameters(years[-1]),
        exploitable=_exploitable(years),
    )
