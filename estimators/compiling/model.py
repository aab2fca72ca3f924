"""A whole model as typed arrays: all that a compiled function is given."""

from estimators.compiling.arrays import ByBin, ByYear, Scalar, Static, Vector, pytree
from estimators.compiling.curves import Curve
from estimators.compiling.data import Observations, Sampled
from estimators.compiling.gear import Fishing, Fleet, Gear, Unit
from estimators.compiling.life_history import Growth, LengthBins, Mortality
from estimators.compiling.stock import Stock
from estimators.spec.parameter import Label


@pytree
class Horizon:
    """Masks, of ones and zeros, for all that depends on which year is the last. So that year can be an argument."""

    last: ByYear
    current: ByYear  # the years of current F
    recent: ByYear  # those whose mix of fleets the reference points assume


@pytree
class ShortSteps:
    per_year: Static[int]
    growth: Growth | None


@pytree
class Benchmarks:
    basis: Static[str]
    msst: Scalar | None  # None for 1 − M
    max_f: Scalar
    averaged: ByYear | None  # a mask of the years whose recruits the proxies assume, if not the curve's
    exploitable: ByBin | None  # a mask, if that is not the fleets' selectivity
    short_steps: ShortSteps | None


@pytree
class Units:
    kg_in_biomass: Scalar
    kg_in_yield: Scalar
    discards: Unit


@pytree
class Priors:
    """Those of one form: on `parameters`, and then on the mean F of the `fleets` at these places."""

    form: Static[str]
    fleets: Static[tuple[int, ...]]
    parameters: tuple[Scalar, ...]
    centre: Vector
    sd: Vector
    counted: Vector


@pytree
class Estimated:
    label: Static[Label]
    value: Scalar


@pytree
class Easing:
    """What the solver may do to ease its search. Both are zero in the objective proper."""

    warming_up: Scalar
    rounding: Scalar


@pytree
class RandomEffects:
    """The free parameters that are integrated out, in blocks. Only those `counted` enter the determinant."""

    blocks: Static[tuple[range, ...]]
    counted: Vector


@pytree
class Template:
    """What every model has."""

    name: Static[str]
    estimated: tuple[Estimated, ...]
    priors: tuple[Priors, ...]
    easing: Easing
    random: RandomEffects | None


@pytree
class StockModel(Template):
    as_in_the_paper: Static[bool]
    years: Static[tuple[int, ...]]
    ages: Static[tuple[int, ...]]
    plus_group: Static[bool]
    horizon: Horizon
    length_bins: LengthBins | None
    units: Units
    stock: Stock
    curves: tuple[Curve, ...]
    gears: tuple[Gear, ...]
    fishing: Fishing
    series: tuple[Sampled, ...]
    benchmarks: Benchmarks
    apical_f_penalty: Scalar | None

    @property
    def fleets(self) -> list[Fleet]:
        """They come first among the gears."""
        return [gear for gear in self.gears if isinstance(gear, Fleet)]


@pytree
class Release:
    name: Static[str]
    first_season: Static[int]
    reporting_rate: Scalar
    recoveries: Observations


@pytree
class TaggingModel(Template):
    """Seasons and years count from 0 at the start of `first_year`."""

    first_year: Static[int]
    seasons_a_year: Static[int]
    by_season: Static[bool]
    fished_periods: Static[tuple[int, ...]]  # years, or seasons, with an F of their own
    open_seasons: Static[tuple[int, ...]]  # of any year
    unmixed_seasons: Static[tuple[int, ...]]
    natural_mortality: Mortality
    tag_loss: Scalar
    effort: Vector
    log_f: Vector
    log_unmixed_f: Vector
    releases: tuple[Release, ...]
