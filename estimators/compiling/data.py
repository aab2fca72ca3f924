"""Each series of data, with all that is needed to predict it, as typed arrays."""

from collections.abc import Sequence

import numpy as np

from estimators.compiling.arrays import Array, ByObservation, Matrix, Scalar, Static, Vector, pytree
from estimators.compiling.free import FreeParameters
from estimators.compiling.places import Free, Numbers, as_array
from estimators.spec import fleet as described
from estimators.spec.base import Floats, Path, dotted
from estimators.spec.fishery import Fishery
from estimators.spec.fleet import KG_IN
from estimators.spec.observations import Series


@pytree
class Observations:
    """`values` is by observation, and perhaps by bin. `spread` is each one's CV or sample size.

    An observation whose `counted` is 0 has no part in the objective, so which years have data can be an argument.
    """

    values: Array
    spread: ByObservation
    counted: ByObservation


@pytree
class Sampled:
    """`gear` is its place among the model's gears, and `rows` has the places of its years."""

    kind: Static[str]
    gear: Static[int]
    rows: Static[tuple[int, ...]]
    observed: Observations
    weight: Scalar
    epsilon: Scalar
    multiplier: Scalar | None


@pytree
class Removals(Sampled):
    reported_per_dead: ByObservation | None


@pytree
class Trend:
    rate: Scalar
    elapsed: ByObservation


@pytree
class DensityDependence:
    from_age: Static[int]
    power: Scalar


@pytree
class RandomWalk:
    """A step into each year after the index's first. `counted` marks those whose density has its log `sd`."""

    steps: Vector
    sd: Scalar
    counted: Vector | None


@pytree
class Catchability:
    q: Scalar
    trend: Trend | None
    density_dependence: DensityDependence | None
    random_walk: RandomWalk | None


@pytree
class Index(Sampled):
    """`curves` has its selectivity in each of the model's years, unless it is of one `age`."""

    curves: Static[tuple[int, ...]]
    age: Static[int | None]
    first_bin: Static[int]
    kg_in_unit: Scalar | None
    catchability: Catchability


@pytree
class Composition(Sampled):
    """`grouping` sums the model's bins into the data's, and `pooling` averages the `rows` into observations."""

    likelihood: Static[str]
    theta: Scalar | None
    grouping: Matrix | None
    pooling: Matrix | None


@pytree
class AgeComposition(Composition):
    bin_count: Static[int]
    drop_older: Static[bool]
    by_weight: Static[bool]
    ageing_error: Static[bool]


@pytree
class LengthComposition(Composition):
    first_bin: Static[int]


def observations_of(series: Series, numbers: Numbers) -> Observations:
    """Each replicate's values and spread are put in their places later."""
    values, spread = numbers.given(np.zeros_like(series.values)), numbers.given(np.zeros_like(series.spread))
    return Observations(values, spread, counted=numbers.given(np.ones(len(series.years))))


def covered_years(spec: Fishery, series: Series) -> list[int]:
    """Those of a series, or of its pools."""
    given = spec.sampled(series.kind, series.fleet)
    if not isinstance(given, described.Composition):
        return list(series.years)
    return sorted({year for filed_under in series.years for year in given.pool(filed_under)})


def index_curve_paths(spec: Fishery, series: Series) -> list[Path]:
    """In each of the model's years. Before and after the index's own, its first and last curves stand in."""
    held = np.clip(spec.years, series.years[0], series.years[-1]).tolist()
    return [spec.index_curve_path(series.fleet, year) for year in held]


def _first_bin(spec: Fishery, min_length: float | None) -> int:
    return spec.length_bins.index_from(min_length) if spec.length_bins else 0


def _random_walk(
    given: described.RandomWalk, path: Path, years: tuple[int, ...], numbers: Numbers, free: FreeParameters
) -> RandomWalk:
    names = [f"{dotted(path)}.{year}" for year in range(years[0] + 1, years[-1] + 1)]
    steps = as_array(free.add(names, 0.0, -given.bound, given.bound, given.random))
    sd = numbers.given(given.sd) if isinstance(given.sd, float) else numbers.parameter(*path, "sd")
    is_a_density = given.random or isinstance(sd, Free)
    return RandomWalk(steps, sd, numbers.given(np.ones(len(names))) if is_a_density else None)


def _catchability(
    given: described.Index, path: Path, years: tuple[int, ...], numbers: Numbers, free: FreeParameters
) -> Catchability:
    trend = density_dependence = walk = None
    if given.trend is not None:
        until = years[-1] if given.trend_until is None else given.trend_until
        elapsed = np.maximum(np.minimum(years, until) - years[0], 0)
        trend = Trend(numbers.parameter(*path, "trend"), numbers.given(elapsed))
    if given.density_dependence is not None:
        density_dependence = DensityDependence(given.density_age or 0, numbers.parameter(*path, "density_dependence"))
    if given.random_walk is not None:
        walk = _random_walk(given.random_walk, (*path, "random_walk"), years, numbers, free)
    return Catchability(numbers.parameter(*path, "q"), trend, density_dependence, walk)


def _grouping(spec: Fishery, series: Series) -> Floats | None:
    if series.groups is None:
        return None
    return np.add.reduceat(np.eye(len(spec.bins(series.kind, series.fleet))), series.groups, axis=1)


def _pooling(given: described.Composition, series: Series, covered: list[int]) -> Floats | None:
    if not given.pools:
        return None
    weights = np.array([[given.pool(filed_under).get(year, 0.0) for year in covered] for filed_under in series.years])
    return weights / weights.sum(axis=1, keepdims=True)


def _reported_per_dead(given: described.Sampled, series: Series) -> list[float] | None:
    if not (isinstance(given, described.Discards) and given.release_mortality):
        return None
    return [1 / given.share_dying(year) for year in series.years]


def sampled_of(
    spec: Fishery, series: Series, gear: int, curves: Sequence[Path], numbers: Numbers, free: FreeParameters
) -> Sampled:
    given, covered = spec.sampled(series.kind, series.fleet), covered_years(spec, series)
    path, rows = (*spec.gear_path(series.fleet), series.kind), tuple(map(spec.years.index, covered))
    observed = observations_of(series, numbers)
    weight, epsilon = numbers.given(given.weight), numbers.given(given.epsilon)
    multiplier = None if given.multiplier == 1 else numbers.given(given.multiplier)
    shared = (series.kind, gear, rows, observed, weight, epsilon, multiplier)
    if isinstance(given, described.Index):
        unit = spec.units.biomass if given.unit == "weight" else given.unit
        return Index(
            *shared,
            curves=tuple(map(curves.index, index_curve_paths(spec, series))),
            age=given.age,
            first_bin=_first_bin(spec, given.min_length),
            kg_in_unit=numbers.optional(KG_IN.get(unit)),
            catchability=_catchability(given, path, series.years, numbers, free),
        )
    if not isinstance(given, described.Composition):
        return Removals(*shared, numbers.optional(_reported_per_dead(given, series)))
    grouping, pooling = numbers.optional(_grouping(spec, series)), numbers.optional(_pooling(given, series, covered))
    composition = (*shared, given.likelihood, numbers.optional_parameter(*path, "theta"), grouping, pooling)
    if isinstance(given, described.AgeComposition):
        bin_count = len(spec.bins(series.kind, series.fleet))
        return AgeComposition(*composition, bin_count, given.drop_older, given.by_weight, given.ageing_error)
    assert isinstance(given, described.LengthComposition)
    return LengthComposition(*composition, _first_bin(spec, given.min_length))
