"""The stock as typed arrays: its life history, its recruitment, and the state that it starts in."""

import numpy as np

from estimators.compiling import closures
from estimators.compiling.arrays import ByFleet, Matrix, Scalar, Static, Vector, pytree
from estimators.compiling.free import FreeParameters
from estimators.compiling.life_history import Growth, LifeHistory, Mortality, Sex, Share, Spawning, Weight
from estimators.compiling.places import Numbers, as_array
from estimators.spec.assessment import Assessment

RECRUITMENT, INITIAL = ("stock", "recruitment"), ("stock", "initial")


@pytree
class Penalty:
    """On the deviations that `counted` marks with a 1."""

    name: Static[str]
    squares: Static[bool]
    counted: Vector
    weight: Scalar


@pytree
class Deviations:
    """Those at the places `summed` add up to zero, so the last of them is not among the `free`."""

    years: Static[tuple[int, ...]]
    summed: Static[tuple[int, ...]]
    shifted: Static[bool]
    random: Static[bool]
    free: Vector
    penalties: tuple[Penalty, ...]


@pytree
class Recruitment:
    form: Static[str]
    bias_correction: Static[str]
    correct_for_autocorrelation: Static[bool]
    r0: Scalar
    steepness: Scalar
    sigma: Scalar
    autocorrelation: Scalar | None
    deviations: Deviations | None


@pytree
class InitialDeviations:
    ages: Static[tuple[int, ...]]
    values: Vector
    weight: Scalar


@pytree
class Initial:
    """The fleets' early F is that of the years `rows`."""

    rows: Static[closures.Rows]
    rescale: Static[bool]
    keeps_initial_z: Static[bool]
    f: Scalar | None
    ratio: Scalar
    fleet_weights: ByFleet
    shares: ByFleet | None
    deviations: InitialDeviations | None


@pytree
class Stock:
    by_length: Static[bool]
    sexes: tuple[Sex, ...]
    weight: Weight
    maturity: Share
    proportion_female: Share
    spawning: Spawning
    recruitment: Recruitment
    initial: Initial
    ageing_error: Matrix | None

    @property
    def growth(self) -> Growth:
        growth = self.sexes[0].growth
        assert growth is not None, "a description that needs lengths is refused without a growth curve"
        return growth

    @property
    def natural_mortality(self) -> Mortality:
        return self.sexes[0].natural_mortality


def _deviations(spec: Assessment, numbers: Numbers, free: FreeParameters) -> Deviations | None:
    years, given = spec.estimated_deviation_years, spec.stock.recruitment.deviations
    if not (years and given):
        return None

    def penalty(name: str, counted: tuple[int, ...], weight: float, squares: bool) -> Penalty:
        return Penalty(name, squares, numbers.given(np.isin(years, counted)), numbers.given(weight))

    as_in_the_paper = spec.objective == "paper"
    penalties = [penalty("recruitment", years, given.weight, squares=as_in_the_paper)]
    for key, window in (("early", given.early), ("late", given.late)):
        if window and not as_in_the_paper:
            penalties.append(penalty(f"recruitment_{key}", window.years, window.weight, window.squares))
    summed = years if given.sum_to_zero is True else given.sum_to_zero or ()
    names = [f"stock.recruitment.deviations.{year}" for year in years if year not in summed[-1:]]
    return Deviations(
        years=years,
        summed=tuple(map(years.index, summed)),
        # With unconstrained deviations, BAM's centre of −σ²/2 would only shift r0.
        shifted=bool(summed) if given.shifted is None else given.shifted,
        random=given.random,
        free=as_array(free.add(names, 0.0, -given.bound, given.bound, given.random)),
        penalties=tuple(penalties),
    )


def _recruitment(spec: Assessment, numbers: Numbers, free: FreeParameters) -> Recruitment:
    given = spec.stock.recruitment
    return Recruitment(
        form=given.form,
        bias_correction=given.bias_correction,
        correct_for_autocorrelation=given.correct_for_autocorrelation,
        r0=numbers.parameter(*RECRUITMENT, "r0"),
        steepness=numbers.given(1.0) if given.form == "mean" else numbers.parameter(*RECRUITMENT, "steepness"),
        sigma=numbers.parameter(*RECRUITMENT, "sigma"),
        autocorrelation=numbers.optional_parameter(*RECRUITMENT, "autocorrelation"),
        deviations=_deviations(spec, numbers, free),
    )


def _initial_deviations(spec: Assessment, numbers: Numbers, free: FreeParameters) -> InitialDeviations | None:
    given, ages = spec.stock.initial.deviations, spec.initial_deviation_ages
    if given is None or spec.model != "bam":
        return None
    values = free.add([f"stock.initial.deviations.{age}" for age in ages], 0.0, -given.bound, given.bound)
    return InitialDeviations(ages, as_array(values), numbers.given(given.weight))


def _initial(spec: Assessment, fished: closures.Fished, numbers: Numbers, free: FreeParameters) -> Initial:
    given = spec.stock.initial
    shares = None if given.shares is None else [given.shares.get(name, 0.0) for name in spec.fleets]
    return Initial(
        # A stated initial F is shared out even if the first years are closed; a multiple of their F is zero then.
        rows=closures.Rows(0, given.years) if given.f is None else closures.early_rows(spec, fished),
        rescale=given.rescale,
        keeps_initial_z=given.first_year_mortality == "initial",
        f=numbers.optional_parameter(*INITIAL, "f"),
        ratio=numbers.parameter(*INITIAL, "ratio"),
        fleet_weights=numbers.given([given.fleet_weights.get(name, 1.0) for name in spec.fleets]),
        shares=numbers.optional(shares),
        deviations=_initial_deviations(spec, numbers, free),
    )


def stock_of(spec: Assessment, fished: closures.Fished, life: LifeHistory, free: FreeParameters) -> Stock:
    given, numbers = spec.stock, life.numbers
    return Stock(
        by_length=given.structure == "length",
        sexes=life.sexes(),
        weight=life.weight(given.weight),
        maturity=life.share(given.maturity),
        proportion_female=life.share(given.proportion_female),
        spawning=life.spawning(),
        recruitment=_recruitment(spec, numbers, free),
        initial=_initial(spec, fished, numbers, free),
        ageing_error=numbers.optional(given.ageing_error),
    )
