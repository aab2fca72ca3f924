"""Lays a description and the shape of its data out as a template, its constants and its free parameters."""

from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field

import numpy as np

from estimators.compiling import closures
from estimators.compiling.curves import curve_at
from estimators.compiling.data import Observations, index_curve_paths, observations_of, sampled_of
from estimators.compiling.free import FreeParameters, named_parameters
from estimators.compiling.gear import LOG_F_BOUNDS, fishing_of, gear_of, unit_of
from estimators.compiling.life_history import LifeHistory
from estimators.compiling.model import (
    Benchmarks,
    Easing,
    Estimated,
    Horizon,
    Priors,
    RandomEffects,
    Release,
    ShortSteps,
    StockModel,
    TaggingModel,
    Template,
    Units,
)
from estimators.compiling.places import Numbers, OfRemovals, as_array, span_of
from estimators.compiling.stock import stock_of
from estimators.compiling.used import used_parameters
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Path
from estimators.spec.fleet import KG_IN
from estimators.spec.observations import Series
from estimators.spec.parameter import Prior, parameters


@dataclass(frozen=True)
class Layout:
    template: Template
    constants: Floats
    free: FreeParameters
    observations: list[Observations]  # of the template, for each series
    log_f: slice  # of the free parameters
    f_of_fleet: dict[str, range] = field(default_factory=dict)  # places among them too
    curves: list[Path] = field(default_factory=list)  # all that the model has
    curves_of_gear: dict[str, tuple[Path, ...]] = field(default_factory=dict)  # in each year
    notes: tuple[str, ...] = ()  # what a closed fishery made it do
    of_removals: tuple[OfRemovals, ...] = ()


def _priors(free: FreeParameters, on_fleets: dict[int, Prior], numbers: Numbers) -> tuple[Priors, ...]:
    on_parameters = {place: item.parameter.prior for item, place in free.named if item.parameter.prior}
    priors = [*on_parameters.values(), *on_fleets.values()]
    found = []
    for form in dict.fromkeys(prior.form for prior in priors):
        subjects = tuple(as_array(place) for place, prior in on_parameters.items() if prior.form == form)
        fleets = tuple(place for place, prior in on_fleets.items() if prior.form == form)
        centre, sd = zip(*(prior.centre_and_sd for prior in priors if prior.form == form), strict=True)
        found.append(
            Priors(form, fleets, subjects, numbers.given(centre), numbers.given(sd), numbers.given(np.ones(len(sd))))
        )
    return tuple(found)


def _mean_f_priors(spec: Assessment, own_f: Mapping[str, Sized]) -> dict[int, Prior]:
    """By the fleet's place, for the fleets whose F is estimated."""
    return {
        place: fleet.mean_f_prior
        for place, (name, fleet) in enumerate(spec.fleets.items())
        if fleet.mean_f_prior and own_f[name]
    }


def _estimated(free: FreeParameters) -> tuple[Estimated, ...]:
    return tuple(Estimated(item.label, as_array(place)) for item, place in free.named)


def _no_easing(numbers: Numbers) -> Easing:
    return Easing(numbers.given(0.0), numbers.given(0.0))


def _random_effects(free: FreeParameters, numbers: Numbers) -> RandomEffects | None:
    blocks = tuple(range(place.span.start, place.span.stop) for place in free.random)
    return RandomEffects(blocks, numbers.given(np.ones(sum(map(len, blocks))))) if blocks else None


def _horizon(spec: Assessment, fished: closures.Fished, numbers: Numbers) -> Horizon:
    last, current = spec.years[-1:], spec.years[-spec.benchmarks.years :]
    recent = spec.years[slice(*closures.recent_rows(spec, fished))]
    return Horizon(*(numbers.given(np.isin(spec.years, years)) for years in (last, current, recent)))


def _benchmarks(spec: Assessment, life: LifeHistory) -> Benchmarks:
    given, numbers, steps = spec.benchmarks, life.numbers, spec.benchmarks.short_steps
    bins, smallest = spec.length_bins, given.exploitable_length
    averaged = np.isin(spec.years, given.recruitment_years or spec.years)
    return Benchmarks(
        basis=given.basis,
        msst=None if isinstance(given.msst, str) else numbers.given(given.msst),
        max_f=numbers.given(given.max_f),
        averaged=numbers.given(averaged) if given.proxy_recruitment == "average" else None,
        exploitable=numbers.given(np.array(bins.labels) >= smallest) if bins and smallest else None,
        short_steps=ShortSteps(steps.per_year, life.named_growth(steps.growth)) if steps else None,
    )


def _units(spec: Assessment, numbers: Numbers) -> Units:
    units = spec.units
    biomass, of_yield = numbers.given(KG_IN[units.biomass]), numbers.given(KG_IN[units.msy or units.biomass])
    return Units(biomass, of_yield, unit_of(units.d_msy, numbers))


def _curves_of_gears(spec: Assessment, series: list[Series]) -> dict[str, tuple[Path, ...]]:
    """Each one's curve in each year, for the gears that the model needs."""
    needed = {*spec.fleets, *(one.fleet for one in series)}
    return {name: tuple(spec.curve_path(name, year) for year in spec.years) for name in spec.gears if name in needed}


def _every_curve(spec: Assessment, series: list[Series], of_gears: dict[str, tuple[Path, ...]]) -> list[Path]:
    curves = [path for paths in of_gears.values() for path in paths]
    curves += [path for one in series if one.kind == "index" for path in index_curve_paths(spec, one)]
    return sorted(spec.with_their_parts(curves), key=repr)


def _without_removals(fished: closures.Fished, numbers: Numbers) -> Iterator[str]:
    for rule in numbers.of_removals:
        if not any(fished[name] & set(rule.years) for name in rule.fleets):
            yield f"a mixture's fleets ({', '.join(rule.fleets)}) remove nothing in its years, so its weights are equal"


def _stock_layout(spec: Assessment, series: list[Series]) -> Layout:
    fished, of_gears = closures.fished_years(spec, series), _curves_of_gears(spec, series)
    curves = _every_curve(spec, series, of_gears)
    free, resolved = named_parameters(spec, used_parameters(spec, series))
    unknown = closures.unknown_curves(spec, curves, free)
    of_gears |= {name: closures.with_known_curves(of_gears[name], unknown) for name in spec.fleets}
    numbers, names = Numbers(resolved), list(of_gears)
    life = LifeHistory(spec, numbers)
    fishing, own_f = fishing_of(spec, series, free, numbers)
    places_of_curves = {name: [curves.index(path) for path in paths] for name, paths in of_gears.items()}
    model = StockModel(
        name=spec.model,
        estimated=_estimated(free),
        priors=_priors(free, _mean_f_priors(spec, own_f), numbers),
        easing=_no_easing(numbers),
        as_in_the_paper=spec.objective == "paper",
        years=spec.years,
        ages=spec.ages,
        plus_group=spec.plus_group and not spec.traits.by_length,
        horizon=_horizon(spec, fished, numbers),
        length_bins=life.length_bins(),
        units=_units(spec, numbers),
        stock=stock_of(spec, fished, life, free),
        curves=tuple(curve_at(path, curves, life) for path in curves),
        gears=tuple(gear_of(name, places_of_curves[name], own_f, life) for name in names),
        fishing=fishing,
        series=tuple(sampled_of(spec, one, names.index(one.fleet), curves, numbers, free) for one in series),
        benchmarks=_benchmarks(spec, life),
        apical_f_penalty=numbers.optional(spec.apical_f_penalty),
        random=_random_effects(free, numbers),
    )
    log_f = span_of(fishing.log_f)
    return Layout(
        template=model,
        constants=numbers.constants,
        free=free,
        observations=[one.observed for one in model.series],
        log_f=log_f,
        f_of_fleet={name: range(log_f.start + own.start, log_f.start + own.stop) for name, own in own_f.items()},
        curves=curves,
        curves_of_gear=of_gears,
        notes=(*closures.notes(spec, fished, unknown), *_without_removals(fished, numbers)),
        of_removals=tuple(numbers.of_removals),
    )


def _tagging_layout(spec: Assessment, series: list[Series]) -> Layout:
    study, mortality, reporting = spec.tagging, ("stock", "natural_mortality"), ("tagging", "reporting_rate")
    assert study is not None
    has_ordinary_tags = not all(release.high_reward for release in study.releases.values())
    roots = [mortality, reporting] if has_ordinary_tags else [mortality]
    free, resolved = named_parameters(spec, {item.path for item in parameters(spec) if item.path[:2] in roots})
    numbers = Numbers(resolved)

    def release(one: Series) -> Release:
        high_reward = study.releases[one.fleet].high_reward
        rate = numbers.given(study.high_reward_reporting_rate) if high_reward else numbers.parameter(*reporting)
        return Release(one.fleet, study.first_period(one.fleet), rate, observations_of(one, numbers))

    releases = tuple(map(release, series))
    starts = {each.first_season for each in releases}
    effort = np.resize(study.effort or 1 / study.seasons, study.periods)
    fished = np.flatnonzero(effort).tolist()
    # An F is free only if some fish are at liberty, and mixed, in one of its fished seasons.
    seasons_an_f = 1 if study.f_by_season else study.seasons
    periods = sorted({season // seasons_an_f for season in fished if season >= min(starts) + study.non_mixing})
    dates = (divmod(period * seasons_an_f, study.seasons) for period in periods)
    names = [f"f.{study.first_year + year}" + f".season.{season + 1}" * study.f_by_season for year, season in dates]
    unmixed = sorted(starts.intersection(fished)) if study.non_mixing else []
    log_f = free.add(names, np.log(0.3), -12.0, LOG_F_BOUNDS[1])
    log_unmixed_f = free.add([f"f.first_season.{season + 1}" for season in unmixed], np.log(0.3), -12.0, 4.0)
    model = TaggingModel(
        name=spec.model,
        estimated=_estimated(free),
        priors=_priors(free, {}, numbers),
        easing=_no_easing(numbers),
        random=None,
        first_year=study.first_year,
        seasons_a_year=study.seasons,
        by_season=study.f_by_season,
        fished_periods=tuple(periods),
        open_seasons=tuple(np.flatnonzero(effort[: study.seasons]).tolist()),
        unmixed_seasons=tuple(unmixed),
        natural_mortality=LifeHistory(spec, numbers).mortality(spec.stock.natural_mortality, mortality),
        tag_loss=numbers.given(study.tag_loss),
        effort=numbers.given(effort),
        log_f=as_array(log_f),
        log_unmixed_f=as_array(log_unmixed_f),
        releases=releases,
    )
    return Layout(model, numbers.constants, free, [each.recoveries for each in releases], log_f.span)


def lay_out(spec: Assessment, series: list[Series]) -> Layout:
    """The layout for data with the kinds, fleets and years of `series`. Their values play no part."""
    return _tagging_layout(spec, series) if spec.model == "tagging" else _stock_layout(spec, series)
