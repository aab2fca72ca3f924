"""Selectivity curves. Each class here with a `form` is one that a scenario can name."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from estimators.spec.base import ByAge, NonNegative, Number, Positive, Section, Span, Whole
from estimators.spec.parameter import Parameter, Role, role_of

FREE = Parameter()
Midpoint = Annotated[Parameter, Role("selectivity_a50", (0, 1), 0.25, unit="age", marks="rise")]
Slope = Annotated[Parameter, Role("selectivity_slope", (0.01, 12), 1.5, log=True, marks="slope")]
FallingSlope = Annotated[Parameter, Role("selectivity_slope2", (0.01, 12), 0.7, log=True, marks="slope", gentler=-0.85)]


class Form(Section):
    form: str

    by_length: ClassVar[bool] = False
    rescaled: ClassVar[bool] = False  # to a maximum of 1

    @property
    def peaks_at_one(self) -> bool:
        return self.rescaled

    @property
    def parts(self) -> list[str]:
        """The curves that it is made of."""
        return []

    @classmethod
    def name(cls) -> str:
        return str(get_args(cls.model_fields["form"].annotation)[0])


class Formula(Form):
    """A form with an equation. Its keys are the arguments of that equation, in the estimators and in the truth."""

    @classmethod
    def arguments(cls) -> dict[str, Role | None]:
        """One without a role is a plain number, which cannot be estimated."""
        return {key: role_of(field) for key, field in cls.model_fields.items() if key not in Dome.model_fields}


class AgeCurve(Form):
    logits: Annotated[dict[int, Parameter], Role("selectivity_logit", (-10, 10), 0.0)] = Field(default_factory=dict)
    """Single ages set on the logit scale, by age. They replace the form's values, before any rescaling."""


class AgeFormula(AgeCurve, Formula):
    rescaled = True

    constant_from: Whole | None = None
    """Older fish are selected as this age is. It applies after any rescaling."""


class Dome(AgeFormula):
    flat_top: bool = False
    """Whether it stays at its peak from there on."""


class Logistic(AgeFormula):
    """1 / (1 + exp(−slope (age − a50))), not rescaled."""

    rescaled = False

    form: Literal["logistic"]
    a50: Midpoint = FREE
    """Age at half selection."""
    slope: Slope = FREE
    """Steepness of the rise."""


class DoubleLogistic(Dome):
    """A rising logistic times a falling one, rescaled to a maximum of 1."""

    form: Literal["double_logistic"]
    a50: Midpoint = FREE
    """Midpoint of the rise."""
    slope: Slope = FREE
    """Steepness of the rise."""
    offset: Annotated[Parameter, Role("selectivity_offset", (0, 1), 0.5, unit="age", marks="fall", gentler=3)] = FREE
    """Midpoint of the fall, less `a50`."""
    slope2: FallingSlope = FREE
    """Steepness of the fall."""


class LogisticExponential(Dome):
    """Logistic below `full_age`, 1 at it, exp(−((age − full_age) / sigma)²) above."""

    form: Literal["logistic_exponential"]
    a50: Midpoint = FREE
    """Midpoint of the rise."""
    slope: Slope = FREE
    """Steepness of the rise."""
    full_age: Number
    """Age at full selection."""
    sigma: Annotated[Parameter, Role("selectivity_sigma", (0.01, 10), 0.3, log=True, unit="age")] = FREE
    """Width of the fall."""


class JoinedLogistic(Dome):
    """Logistic below `full_age`, 1 at it, then a logistic fall to `floor`."""

    form: Literal["joined_logistic"]
    a50: Midpoint = FREE
    """Midpoint of the rise."""
    slope: Slope = FREE
    """Steepness of the rise."""
    full_age: Number
    """Age at the joint."""
    a50_fall: Annotated[Parameter, Role("selectivity_a50_fall", (0, 1), 0.7, unit="age", marks="fall", gentler=3)] = (
        FREE
    )
    """Midpoint of the fall."""
    slope2: FallingSlope = FREE
    """Steepness of the fall."""
    floor: Annotated[Parameter, Role("selectivity_floor", (0, 1), 0.5, domain=(0, 1))] = FREE
    """Level that the fall ends at."""


class DoubleNormal(Dome):
    """Two half-normal limbs joined by a plateau (six parameters), rescaled to a maximum of 1."""

    form: Literal["double_normal"]
    peak: Annotated[Parameter, Role("selectivity_peak", (0.02, 0.9), 0.3, unit="age", marks="peak")] = FREE
    """Age at which the plateau begins."""
    top: Annotated[Parameter, Role("selectivity_top", (-10, 10), -1.0)] = FREE
    """Width of the plateau, on the logit scale."""
    rise: Annotated[Parameter, Role("selectivity_rise", (-10, 10), 1.0)] = FREE
    """Log width of the rising limb."""
    fall: Annotated[Parameter, Role("selectivity_fall", (-10, 10), 2.0, gentler=1)] = FREE
    """Log width of the falling limb."""
    first: Annotated[Parameter, Role("selectivity_first", (-15, 10), -2.0)] = FREE
    """Logit of selectivity at the first age."""
    last: Annotated[Parameter, Role("selectivity_last", (-15, 10), 0.0)] = FREE
    """Logit of selectivity at the last age."""


class AtAge(AgeCurve):
    """Selectivity given, or estimated, age by age."""

    form: Literal["at_age"]
    values: ByAge | None = None
    """One value for each age. Without them, ages that have no logit are fully selected."""
    rescale: bool = False
    """Whether to rescale to a maximum of 1."""

    @property
    def peaks_at_one(self) -> bool:
        return self.rescale


class Sublegal(AgeCurve):
    """Discards under a size limit: 1 up to `full_age`, then the share of each age below the limit."""

    form: Literal["sublegal"]
    limit: Positive
    """The size limit."""
    full_age: Whole
    """Age at full selection. Younger ages usually have `logits`."""
    growth: str | None = None
    """The growth curve to use, if not the stock's."""


class FromRemovals(Section):
    """Weights that an estimator works out from its data: each fleet's geometric mean landings or discards, as they are
    given, in that fleet's own unit. Years with none count as they do for current F; if no fleet has any, the
    weights are equal, with a note."""

    fleets: list[str]
    """One fleet for each curve."""
    years: Span
    """The years of the mean."""


class Mixture(Form):
    """A weighted sum of curves, rescaled to a maximum of 1: discards in a closed season, say."""

    rescaled = True

    form: Literal["mixture"]
    of: Annotated[list[str], Field(min_length=1)]
    """The curves: each a name under `curves`, or `"fleet"`, or `"fleet@year"`."""
    weights: list[NonNegative] | None = None
    """One weight for each curve. The truth needs them."""
    from_removals: FromRemovals | None = None
    """In an estimator, takes the place of `weights`."""

    @property
    def parts(self) -> list[str]:
        return self.of

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if self.from_removals and len(self.from_removals.fleets) != len(self.of):
            raise ValueError("give from_removals one fleet for each curve")
        weights = self.weights or []
        if (weights or not self.from_removals) and (len(self.of) != len(weights) or not any(weights)):
            raise ValueError("give one weight for each curve, and at least one above zero")
        return self


class Maximum(Form):
    """At each age, the greatest of several curves."""

    form: Literal["maximum"]
    of: Annotated[list[str], Field(min_length=1)]
    """The curves, named as in a mixture."""
    rescale: bool = False
    """Whether to rescale to a maximum of 1."""

    @property
    def peaks_at_one(self) -> bool:
        return self.rescale

    @property
    def parts(self) -> list[str]:
        return self.of


class LogisticLength(Formula):
    """1 / (1 + exp(−slope (length − l50))). Models by age average it over each age's lengths."""

    by_length = True

    form: Literal["logistic_length"]
    l50: Annotated[Parameter, Role("selectivity_l50", (0, 1), 0.4, unit="length", marks="rise")] = FREE
    """Length at half selection."""
    slope: Annotated[Parameter, Role("selectivity_slope", (1, 500), 25, log=True, unit="per length", marks="slope")] = (
        FREE
    )
    """Steepness of the rise, per unit of length."""


class AtLength(Form):
    """Selectivity given bin by bin: LTM's partial recruitment."""

    by_length = True

    form: Literal["at_length"]
    values: list[NonNegative]
    """One value for each length bin."""
