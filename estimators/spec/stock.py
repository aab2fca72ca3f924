"""The stock: life history, recruitment and the state it starts in."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from estimators.spec.base import (
    AgeValues,
    ByAge,
    ByYearAndAge,
    Count,
    NonNegative,
    Number,
    Positive,
    Proportion,
    ProportionByAge,
    Section,
    Span,
    TruthOnly,
)
from estimators.spec.parameter import Parameter, Role

INFINITY = float("inf")
MORTALITY = Role("natural_mortality", (0.01, 3), 0.25, log=True, late=True)
SIGMA = Role("sigma_r", (0.05, 2), 0.6, log=True, domain=(0, 10), late=True, of_deviations=True)
AUTOCORRELATION = Role("autocorrelation", (-0.99, 0.99), 0.0, domain=(-0.999, 0.999), late=True, of_deviations=True)


class Growth(Section):
    """Length at age: a von Bertalanffy curve, or given lengths, and the spread about them."""

    linf: Annotated[Parameter | None, Role("linf", (0.2, 3), 0.8, log=True, unit="length")] = None
    """Asymptotic length."""
    k: Annotated[Parameter | None, Role("k", (0.01, 3), 0.25, log=True)] = None
    """Growth rate, per year."""
    t0: Annotated[Parameter | None, Role("t0", (-6, 0), -0.5)] = None
    """Age at zero length."""
    timing: Proportion = 0.0
    """Part of a year added to each age; 0.5 gives mid-year lengths."""
    lengths: ByAge | ByYearAndAge | None = None
    """Mean length at each age, in place of the curve. That of a fleet or survey may have a row for each year."""
    cv: Annotated[Parameter | None, Role("length_cv", (0.01, 0.6), 0.15, log=True)] = None
    """CV of length at age."""
    sd: Positive | ByAge | None = None
    """Standard deviation of length at age, in place of `cv`."""

    @property
    def is_by_year(self) -> bool:
        return isinstance(self.lengths, AgeValues) and self.lengths.is_by_year

    @model_validator(mode="after")
    def _complete(self) -> Self:
        curve = [part is not None for part in (self.linf, self.k, self.t0)]
        if any(curve) if self.lengths else not all(curve):
            raise ValueError("give linf, k and t0, or else lengths")
        if self.cv is not None and self.sd is not None:
            raise ValueError("give cv or sd, not both")
        if isinstance(self.sd, list) and min(self.sd) <= 0:
            raise ValueError("sd must be above zero at every age")
        return self


class LengthWeight(Section):
    """Weight in kg as a · length^b."""

    a: Positive
    """Coefficient, for lengths in `units.length`."""
    b: Positive
    """Exponent."""


class Ogive(Section):
    """A logistic share, by age or by length. A negative slope makes it fall."""

    a50: Number | None = None
    """Age at one half."""
    l50: Positive | None = None
    """Length at one half, in place of `a50`."""
    slope: Number
    """Slope, per year or per unit of length."""

    @model_validator(mode="after")
    def _one_midpoint(self) -> Self:
        if (self.a50 is None) == (self.l50 is None):
            raise ValueError("give a50 or l50")
        return self


class Lorenzen(Section):
    """M that falls with weight, rescaled to give the survival of a constant M."""

    form: Literal["lorenzen"]
    constant: Annotated[Parameter, MORTALITY]
    """The constant M whose cumulative survival is matched."""
    ages: Span | None = None
    """Ages over which survival is matched; by default, all. They may pass the last age of a growth curve."""
    exponent: Number = -0.305
    """Power of weight."""


class LogisticMortality(Section):
    """M that moves from `small` to `large` as fish grow."""

    form: Literal["logistic_length"]
    small: NonNegative
    """M of the smallest fish."""
    large: NonNegative
    """M of the largest fish."""
    l50: Positive
    """Length at the midpoint."""
    slope: Positive
    """Slope, per unit of length."""


class Hoenig(Section):
    """A constant M from longevity: log M = 1.44 − 0.982 log(maximum age)."""

    form: Literal["hoenig"]
    maximum_age: Positive
    """Oldest age observed."""


def _mortality_form(given: object) -> str:
    if isinstance(given, list):
        return "by year and age" if given and isinstance(given[0], list) else "by age"
    if isinstance(given, dict):
        return str(given.get("form", "constant"))
    return getattr(given, "form", "constant")


Mortality = Annotated[
    Annotated[Parameter, Tag("constant")]
    | Annotated[ByAge, Tag("by age")]
    | Annotated[ByYearAndAge, Tag("by year and age")]
    | Annotated[Lorenzen, Tag("lorenzen")]
    | Annotated[LogisticMortality, Tag("logistic_length")]
    | Annotated[Hoenig, Tag("hoenig")],
    Discriminator(_mortality_form),
]
Share = Proportion | ProportionByAge | Ogive
Weight = LengthWeight | ByAge | ByYearAndAge


class BatchSize(Section):
    """Eggs in a batch as exp(intercept + slope · weight in kg)."""

    intercept: Number
    """Intercept."""
    slope: Number
    """Slope, per kg."""


class Spawning(Section):
    """How the spawning stock is measured."""

    measure: Literal["female_biomass", "mature_biomass", "fecundity"] = "female_biomass"
    """What `ssb` counts."""
    timing: Proportion = 0.0
    """Part of the year that has passed at spawning."""
    growth: str | None = None
    """The growth curve of spawners, if not the stock's."""
    male_maturity: Share | None = None
    """Share of males that are mature, for `mature_biomass`; by default, as for females."""
    batch_size: ByAge | BatchSize | None = None
    """Eggs in a batch, for `fecundity`. Its unit is the unit of `ssb`."""
    batches: Positive | ByAge = 1.0
    """Batches in a year, for `fecundity`."""
    output: ByAge | ByYearAndAge | None = None
    """What one fish of each age adds to `ssb`, in place of all of the above but `timing`."""
    equilibrium_output: ByAge | None = None
    """The same for every equilibrium and benchmark, where it is not that of the first or the last year."""

    @model_validator(mode="after")
    def _has_eggs(self) -> Self:
        if self.measure == "fecundity" and self.batch_size is None and self.output is None:
            raise ValueError("fecundity needs batch_size")
        return self


class Window(Section):
    """An extra penalty on the recruitment deviations of some years."""

    years: Span
    """The years."""
    weight: NonNegative = 1.0
    """Its weight."""
    squares: bool = False
    """Whether the penalty is the plain sum of squares, and not the main penalty again."""


class Deviations(Section):
    """Yearly lognormal deviations of recruitment."""

    years: Span | None = None
    """Years that have one; by default, all but the first."""
    random: bool = False
    """Whether they are random effects, integrated out by the Laplace approximation, and not penalised parameters."""
    sum_to_zero: bool | Span = True
    """Whether the estimated deviations sum to zero, as in BAM, or the years over which they do. Random ones do not."""
    weight: NonNegative = 1.0
    """Weight of their penalty."""
    shifted: bool | None = None
    """Whether the penalty centres them on −σ²/2, as in BAM; by default, only if they sum to zero."""
    early: Window | None = None
    """An extra penalty on early years."""
    late: Window | None = None
    """An extra penalty on late years."""
    bound: Positive = 10.0
    """Largest size of an estimated deviation."""
    values: Annotated[list[Number] | dict[int, Number] | None, TruthOnly] = None
    """The true deviations, in place of draws: one for each of `years`, or a table of some years."""
    redraw: Annotated[bool, TruthOnly] = False
    """Draw new deviations for each replicate even though `values` are given."""

    @model_validator(mode="before")
    @classmethod
    def _random_ones_are_unconstrained(cls, table: object) -> object:
        return {"sum_to_zero": False, **table} if isinstance(table, dict) and table.get("random") is True else table


def _true_is_a_table(given: object) -> object:
    return {} if given is True else given


class Recruitment(Section):
    """The spawner-recruit curve and the deviations from it."""

    form: Literal["beverton_holt", "ricker", "mean"] = "beverton_holt"
    """The curve; `mean` has none."""
    r0: Annotated[Parameter, Role("r0", (1e-3, 1e16), 1e6, log=True)] = Parameter()
    """Unfished recruits, in fish."""
    steepness: Annotated[Parameter | None, Role("steepness", (0.21, 0.99), 0.7, domain=(0, INFINITY), late=True)] = None
    """Steepness: 0.2 to 1 for Beverton–Holt; for Ricker, the log of the recruitment compensation ratio."""
    sigma: Annotated[Parameter, SIGMA] = Parameter(value=0.0)
    """Standard deviation of the deviations' yearly innovations."""
    autocorrelation: Annotated[Parameter | None, AUTOCORRELATION] = None
    """AR(1) coefficient of the deviations."""
    bias_correction: Literal["none", "equilibrium", "deviations"] = "equilibrium"
    """`equilibrium`: `r0` and `steepness` are medians, and equilibria and years with no deviation are
    raised by exp(σ²/2). `deviations`: they are means, and deviations are lowered by σ²/2. `none`: neither."""
    correct_for_autocorrelation: bool = True
    """Whether σ² in that correction is the long-run variance, σ²/(1 − ρ²). BAM leaves ρ out."""
    deviations: Annotated[Deviations | Literal[False], BeforeValidator(_true_is_a_table)] = Deviations()
    """The deviations, or `false` for none."""

    @model_validator(mode="after")
    def _has_steepness(self) -> Self:
        if self.form != "mean" and self.steepness is None:
            raise ValueError(f"{self.form} needs steepness")
        given = self.steepness.value if self.steepness else None
        if self.form == "beverton_holt" and given is not None and not 0.2 < given <= 1:
            raise ValueError(f"Beverton–Holt steepness must be above 0.2 and at most 1, not {given}")
        return self


class InitialDeviations(Section):
    """Log deviations of the first year's numbers from equilibrium."""

    ages: Span | None = None
    """Ages that have one; by default, all but the first."""
    weight: NonNegative = 1.0
    """w in the penalty w·Σd²."""
    bound: Positive = 15.0
    """Largest size of an estimated deviation."""
    values: Annotated[list[Number] | None, TruthOnly] = None
    """The true deviations, one for each of `ages`; by default, zero."""


class Initial(Section):
    """The first year is in equilibrium with an initial F."""

    f: Annotated[Parameter | None, Role("f_init", (1e-5, 3), 0.05, log=True, domain=(0, 100))] = None
    """The initial F. Without it, each fleet fishes at `ratio` times its early F."""
    ratio: Annotated[Parameter, Role("f_init_ratio", (1e-3, 5), 1.0, log=True, domain=(0, 100))] = Parameter(value=1.0)
    """Initial F as a multiple of early F."""
    years: Count = 1
    """A fleet's early F is its geometric mean over this many first years."""
    fleet_weights: dict[str, NonNegative] = Field(default_factory=dict)
    """Multipliers of fleets' early F; 1 unless named, and 0 leaves a fleet out."""
    shares: dict[str, NonNegative] | None = None
    """Each fleet's share of `f`; by default, its share of early F."""
    rescale: bool = False
    """Whether the mix of selectivities under `f` is rescaled to a maximum of 1."""
    deviations: Annotated[InitialDeviations | None, BeforeValidator(_true_is_a_table)] = None
    """Deviations from the equilibrium; `true` takes the defaults."""
    first_year_mortality: Literal["initial", "own"] = "initial"
    """The Z that brings the first year's numbers to spawning and survey time. BAM uses the initial one."""


class Male(Section):
    """Males, where they differ from females. Recruits are split equally."""

    growth: Growth
    """Their growth."""
    natural_mortality: Annotated[Mortality | None, MORTALITY] = None
    """Their M; by default, the females'."""


class Stock(Section):
    """The fish."""

    structure: Literal["age", "length"] = "age"
    """Whether mortality, weight and maturity act by age, or by length within each age. In the second case
    BAM and ASPM average them over each age's lengths."""
    natural_mortality: Annotated[Mortality, MORTALITY]
    """M: a constant, a list by age, a row by age for each year, or a form."""
    growth: Growth | None = None
    """Length at age."""
    growth_curves: dict[str, Growth] = Field(default_factory=dict)
    """Other curves, by name, for fleets, surveys or spawners."""
    weight: Weight
    """Weight in kg: `{ a, b }`, a list by age, or a row by age for each year."""
    maturity: Share = 1.0
    """Share of females that are mature."""
    proportion_female: Share = 0.5
    """Share that is female. A falling ogive gives protogyny."""
    male: Male | None = None
    """A second sex, for a stock structured by length, SCALE and LTM."""
    spawning: Spawning = Spawning()
    """The measure of spawning stock."""
    recruitment: Recruitment
    """Recruitment."""
    initial: Initial = Initial()
    """The first year."""
    ageing_error: list[list[Proportion]] | None = None
    """For each true age (a row), the share read as each age (a column)."""
