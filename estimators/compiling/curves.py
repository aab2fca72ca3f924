"""Selectivity curves, as typed arrays. A model lists each once, and refers to it by its place in that list."""

from collections.abc import Sequence

from estimators.compiling.arrays import ByAge, ByBin, Scalar, Static, Vector, pytree
from estimators.compiling.life_history import Growth, LifeHistory
from estimators.compiling.places import Numbers, OfRemovals, span_of
from estimators.spec import selectivity as described
from estimators.spec.base import Path


@pytree
class Formula:
    """The arguments of the equation of `form`."""

    form: Static[str]
    keys: Static[tuple[str, ...]]
    values: tuple[Scalar, ...]


@pytree
class Sublegal:
    full_age: Static[int]
    limit: Scalar
    growth: Growth


@pytree
class Mixture:
    parts: Static[tuple[int, ...]]
    weights: Vector


@pytree
class Maximum:
    parts: Static[tuple[int, ...]]


@pytree
class AgeCurve:
    peaks_at_one: Static[bool]
    constant_from: Static[int | None]
    flat_top: Static[bool]
    logit_ages: Static[tuple[int, ...]]
    logits: tuple[Scalar, ...]
    shape: Formula | Sublegal | Mixture | Maximum | ByAge


@pytree
class LengthCurve:
    shape: Formula | ByBin


Curve = AgeCurve | LengthCurve


def _formula(given: described.Formula, path: Path, numbers: Numbers) -> Formula:
    roles = given.arguments()
    values = (numbers.parameter(*path, key) if roles[key] else numbers.given(getattr(given, key)) for key in roles)
    return Formula(given.form, tuple(roles), tuple(values))


def curve_at(path: Path, every_path: Sequence[Path], life: LifeHistory) -> Curve:
    spec, numbers = life.spec, life.numbers
    given, parts = spec.curve(path), tuple(map(every_path.index, spec.part_paths(path)))
    shape: Formula | Sublegal | Mixture | Maximum | ByAge
    match given:
        case described.AtLength():
            return LengthCurve(numbers.given(given.values))
        case described.Formula() if given.by_length:
            return LengthCurve(_formula(given, path, numbers))
        case described.Formula():
            shape = _formula(given, path, numbers)
        case described.AtAge():
            shape = numbers.given(given.values or [1.0] * len(spec.ages))
        case described.Mixture():
            shape = Mixture(parts, numbers.given(given.weights or [1.0] * len(parts)))
            if rule := given.from_removals:
                numbers.of_removals.append(OfRemovals(span_of(shape.weights), rule.fleets, rule.years))
        case described.Maximum():
            shape = Maximum(parts)
        case described.Sublegal():
            growth = life.named_growth(given.growth) or life.stock_growth
            assert growth is not None
            shape = Sublegal(given.full_age, numbers.given(given.limit), growth)
    ages = tuple(given.logits) if isinstance(given, described.AgeCurve) else ()
    logits = tuple(numbers.parameter(*path, "logits", age) for age in ages)
    constant_from = given.constant_from if isinstance(given, described.AgeFormula) else None
    flat_top = isinstance(given, described.Dome) and given.flat_top
    return AgeCurve(given.peaks_at_one, constant_from, flat_top, ages, logits, shape)
