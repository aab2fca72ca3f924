"""The true value of everything that an estimator may report."""

from functools import lru_cache

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.fleet import KG_IN
from estimators.spec.parameter import Label
from simtest.dynamics.schedules import CELLS, by_cell
from simtest.operating import tagging
from simtest.operating.averages import geometric_mean, in_rows, recent_rows, typical
from simtest.operating.history import History
from simtest.operating.reference_points import POINTS, AtF, Equilibria, reference_points
from simtest.operating.tabled.fleets import pooled_by_fleet
from simtest.operating.world import World
from simtest.scenario.truth import Truth
from simtest.tables.columns import TAGGED_MORTALITY

Quantities = dict[Label, Floats | float]  # by replicate, or the same in all
Named = dict[str, Floats]


@lru_cache(maxsize=512)
def _points(world: World, row: int, fleet_weights: tuple[float, ...]) -> Floats:
    last = world.schedules[row].in_equilibrium
    by_season = np.reshape(fleet_weights, (len(last.durations), -1))
    stock = Equilibria(last, world.variation.correction, by_season, world.is_pooled)
    return reference_points(stock, world.truth.benchmarks.max_f)


def recent_mix(history: History) -> Floats:
    """By replicate, season and fleet."""
    recent = recent_rows(history.world.truth, history.full_f)
    weights = typical(history.full_f[:, recent])
    weights = (weights / weights.sum(axis=1, keepdims=True).clip(1e-300))[:, None]
    if history.world.seasonality is None:
        return weights
    return weights * history.f[:, recent].sum(axis=1) / history.full_f[:, recent].sum(axis=1)[:, None].clip(1e-300)


def average_recruits(history: History) -> Floats:
    truth = history.world.truth
    return in_rows(history.recruits, np.isin(truth.years, truth.benchmarks.recruitment_years or truth.years)).mean(
        axis=1
    )


def at_every_point(world: World, year_row: int, mixes: Floats, average: Floats) -> Named:
    """Under that year's life history, and each replicate's mix of fleets and average recruits."""
    truth, rules = world.truth, world.truth.benchmarks
    table = np.array([_points(world, year_row, tuple(weights.flat)) for weights in mixes])
    found: Named = {}
    for row, point in enumerate((*POINTS, "unfished")):
        at = AtF._make(table[:, row].T)
        is_averaged = point != "msy" and rules.proxy_recruitment == "average"
        recruits = average if is_averaged else at.recruits.clip(0)
        biomass = at.biomass / KG_IN[truth.units.biomass]
        totals = {"ssb": at.spawners, "biomass": biomass, "yield": at.landings, "d": at.discards}
        as_they_are = {"spr": at.spawners, "bpr": biomass, "ypr": at.landings, "f": at.f}
        found |= {f"{name}_{point}": values * recruits for name, values in totals.items()}
        found |= {f"{name}_{point}": values for name, values in as_they_are.items()}
    found["unfished_on_the_curve"] = at.recruits * at.spawners
    return found


def _reported_points(truth: Truth, found: Named) -> Named:
    names = ["f_msy", "ssb_msy", "ssb_f30", "ssb_f40", "yield_f30", "yield_f40"]
    if any(fleet.discards for fleet in truth.fleets.values()):
        names.append("d_msy")
    reported = {"msy": found["yield_msy"], "b0": found["biomass_unfished"], "ssb0": found["ssb_unfished"]}
    if truth.length_bins and not truth.schedules:
        reported |= {"spr_f0": found["spr_unfished"], "bpr_f0": found["bpr_unfished"]}
        columns = ("ssb", "yield", "biomass", "ypr", "spr", "bpr")
        names += [f"{column}_{point}" for point in POINTS[2:] for column in columns]
    return reported | {point: found[f"f_{point}"] for point in POINTS[1:]} | {name: found[name] for name in names}


def msst_share(world: World) -> float:
    share = world.truth.benchmarks.msst
    return 1 - world.parameters.get(Label("natural_mortality"), 0.0) if share == "1-M" else share


def _status(history: History, found: Named) -> Named:
    truth, rules, share = history.world.truth, history.world.truth.benchmarks, msst_share(history.world)
    ssb, target, unfished = history.ssb[:, -1], found[f"ssb_{rules.basis}"], found["ssb_unfished"]
    current = typical(history.apical_f[:, -rules.years :])
    f_ratio = current / found[f"f_{rules.basis}"]
    # A target that exists, but is undefined, lies beyond `max_f`.
    is_landed = [fleet.landings is not None for fleet in truth.fishing.values()]
    lands = (recent_mix(history) * is_landed).any(axis=(1, 2))
    has_a_target = (rules.basis in ("f30", "f40")) | (lands & (found["unfished_on_the_curve"] > 0))
    short_of_the_cap = np.where(has_a_target & (current <= rules.max_f), 0.0, np.nan)
    return {
        "depletion": ssb / unfished,
        "msst": share * target,
        "ssb_ratio": ssb / target,
        "f_ratio": f_ratio,
        "overfished": np.where(np.isfinite(ssb / target), ssb < share * target, np.nan),
        "overfishing": np.where(np.isfinite(f_ratio), f_ratio > 1, short_of_the_cap),
    }


def exploitable_share(history: History) -> Floats:
    """The share of each cell that counts: by year if a length is stated, or else by replicate."""
    if history.world.exploitable is not None:
        return history.world.exploitable
    in_a_year = recent_mix(history) * history.world.durations[-1, :, None]
    selected = by_cell(in_a_year, history.world.selectivity[-1]).sum(axis=1)
    return (selected / selected.max(axis=CELLS, keepdims=True))[:, None]


def _by_season(history: History) -> Quantities:
    """The F of tagged fish."""
    truth, study = history.world.truth, history.world.truth.tagging
    found: Quantities = {}
    for period in range(study.periods if study and study.seasons > 1 else 0):
        assert study is not None
        year, season = study.first_year + period // study.seasons, period % study.seasons
        share = study.effort[season] if study.effort else 1 / study.seasons
        found[Label(f"f_season_{season + 1}", None, year)] = share * history.apical_f[:, truth.years.index(year)]
    return found


def _by_fleet(history: History) -> dict[tuple[str, str | None], Floats]:
    series: dict[tuple[str, str | None], Floats] = {}
    for column, (name, fleet) in enumerate(history.world.truth.fleets.items()):
        series["full_f", name] = history.full_f[:, :, column]
        series[fleet.kind, name] = history.removals[:, :, column]
    return series


def time_series(history: History, points: Named, exploitable: Floats) -> dict[tuple[str, str | None], Floats]:
    """By quantity and fleet. `points` are by replicate and year."""
    truth, basis = history.world.truth, history.world.truth.benchmarks.basis
    kg = history.numbers[:, :, 0] * history.world.weight
    biomass = kg.sum(axis=CELLS) / KG_IN[truth.units.biomass]
    series: dict[tuple[str, str | None], Floats] = {
        ("ssb", None): history.ssb,
        ("biomass", None): biomass,
        ("recruits", None): history.recruits,
        ("f", None): history.apical_f,
        ("relative_biomass", None): biomass / points["biomass_unfished"],
        ("relative_ssb", None): history.ssb / points[f"ssb_{basis}"],
        ("relative_f", None): history.apical_f / points[f"f_{basis}"],
        ("exploitable_biomass", None): (kg * exploitable).sum(axis=CELLS) / KG_IN[truth.units.biomass],
    }
    return series | (pooled_by_fleet(history) if truth.schedules else _by_fleet(history))


def _by_year(history: History, points: Named) -> Quantities:
    truth, in_every_year = history.world.truth, {name: values[:, None] for name, values in points.items()}
    series = time_series(history, in_every_year, exploitable_share(history))
    found: Quantities = {}
    for (quantity, of_fleet), values in series.items():
        found |= {Label(quantity, of_fleet, year): values[:, row] for row, year in enumerate(truth.years)}
    for year in truth.deviation_years:
        found[Label("rec_dev", None, year)] = history.deviations[:, truth.years.index(year)]
    return found


def true_quantities(history: History) -> Quantities:
    world, truth = history.world, history.world.truth
    points = at_every_point(world, -1, recent_mix(history), average_recruits(history))
    found = _by_year(history, points) | _by_season(history)
    initial = truth.stock.initial.deviations
    if initial and not truth.schedules:
        ages = truth.initial_deviation_ages
        values = initial.values or [0.0] * len(ages)
        found |= {Label(f"initial_dev_{age}"): value for age, value in zip(ages, values, strict=True)}
    found |= {
        Label(name): values for name, values in (_reported_points(truth, points) | _status(history, points)).items()
    }
    for column, (name, fleet) in enumerate(() if truth.schedules else truth.fleets.items()):
        with_data = np.isin(truth.years, truth.sampled_years(fleet.kind, name))
        found[Label("mean_f", name)] = geometric_mean(in_rows(history.full_f[:, :, column], with_data))
    found |= world.parameters
    if truth.tagging and not truth.has_one_mortality:
        found[Label(TAGGED_MORTALITY)] = tagging.study_mortality(world)
    return found
