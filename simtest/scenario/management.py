"""The keys of a closed loop: how the stock is managed, and the procedures that are compared."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from estimators.spec.base import Count, NonNegative, Positive, Proportion, Section, Span, Whole
from simtest.dynamics.step import HIGHEST_F
from simtest.tables.toml import Table

PERFECT = "truth"  # as a procedure's estimator
ALL_YEARS = "all"
MOST_YEARS = 200
LARGEST_MULTIPLE = 9  # a larger one is a percentage, or an SSB
Multiple = Annotated[NonNegative, Field(le=LARGEST_MULTIPLE)]
Lag = Annotated[Whole, Field(ge=0, le=20)]
Point = Literal["msy", "f30", "f40", "f01", "f_max"]
Scale = Literal["target", "msst", "ssb0", "absolute"]
Performance = Literal[
    "mean_yield",
    "aav",
    "risk_1",
    "risk_2",
    "risk_3",
    "overfishing",
    "final_relative_ssb",
    "rebuilt",
    "rebuild_year",
    "closure_rate",
    "shortfall_rate",
    "fallback_rate",
    "ssb_error",
    "yield_lost",
    "added_risk",
]
PERFORMANCE = get_args(Performance)


def _require_a_multiple(key: str, value: float, scale_key: str, scale: str) -> None:
    if scale != "absolute" and value > (1 if scale == "ssb0" else LARGEST_MULTIPLE):
        advice = f'it is a multiple, not a percentage; for an SSB, set {scale_key} = "absolute"'
        raise ValueError(f"{key} is {value:g} times {scale}; {advice}")


class Implementation(Section):
    """The catch that is sought is the advice × bias × exp(sd·ε − sd²/2)."""

    bias: Positive = 1.0
    """Its mean, as a multiple of the advice."""
    sd: Annotated[NonNegative, Field(le=3)] = 0.0
    """Standard deviation of its logarithm."""


class Management(Section):
    """What all the procedures of `simtest manage` have in common."""

    years: Annotated[Count, Field(le=MOST_YEARS)] = 20
    """Years that are managed, after the scenario's last."""
    every: Count = 1
    """Years between assessments."""
    data_lag: Lag = 1
    """An assessment in year y has the data up to y less this. A year's own data do not exist yet, so 0 is as 1."""
    management_lag: Lag = 0
    """Its advice applies from y plus this."""
    between: Literal["hold", "project"] = "hold"
    """Whether advice is held until the next assessment, or the rule is applied to each year of the projection."""
    implementation: Implementation = Implementation()
    """How the catch departs from the advice."""
    allocation: dict[str, NonNegative] | None = None
    """Each fleet's share of the landings. By default, the fleets keep their recent shares of F."""
    limit: Positive = 1.0
    """Risk is that of a true SSB below this multiple of `limit_of`."""
    limit_of: Scale = "msst"
    """`target` is the SSB of `benchmarks.basis`. With `absolute`, the limit is in the unit of SSB."""
    periods: dict[str, Span] = Field(default_factory=dict)
    """Named spans of years to score, beside `all`. By default, the first and second half."""

    @model_validator(mode="after")
    def _on_its_scale(self) -> Self:
        _require_a_multiple("limit", self.limit, "limit_of", self.limit_of)
        return self


class FRule(Section):
    f: Point | NonNegative | None = None
    """The F aimed at: a benchmark, or an apical F. By default, `benchmarks.basis`."""
    fraction: Multiple = 1.0
    """Multiplies it."""

    @model_validator(mode="after")
    def _can_be_fished(self) -> Self:
        if isinstance(self.f, float) and self.f > HIGHEST_F:
            raise ValueError(f'f is {self.f:g}, above the cap of {HIGHEST_F:g}; a benchmark is named, as in "f40"')
        return self


class ConstantF(FRule):
    """The landings that the projected stock gives at one F."""

    form: Literal["constant_f"]


class HockeyStick(FRule):
    """Less fishing below a trigger, and none below a limit. SSB is that of the advice's year, under the full F."""

    form: Literal["hockey_stick"]
    limit: NonNegative = 0.0
    """The SSB at which fishing stops, as a multiple of `of`."""
    trigger: Positive = 1.0
    """The SSB below which it is cut."""
    of: Scale = "target"
    """What these are multiples of, as the assessment estimates it."""
    ramp: Literal["f", "catch"] = "f"
    """Whether F falls in a straight line, or the catch does."""
    closed_below: Positive | None = None
    """No catch if SSB would be below this multiple even without fishing."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limit >= self.trigger:
            raise ValueError("limit must be below trigger")
        _require_a_multiple("trigger", self.trigger, "of", self.of)
        return self


class Buffer(FRule):
    """The catch at that F, times exp(sigma·Φ⁻¹(p_star))."""

    form: Literal["p_star"]
    p_star: Annotated[Proportion, Field(gt=0, lt=1)]
    """The chance of overfishing that is accepted."""
    sigma: NonNegative
    """The assumed standard deviation of the logarithm of the overfishing limit."""


class IndexRatio(Section):
    """The last advice, times the mean of an index's latest values over the mean of those before."""

    form: Literal["index_ratio"]
    index: str | None = None
    """The fleet or survey; needed if there are several indices."""
    latest: Count = 2
    """Values in the first mean."""
    before: Count = 3
    """Values in the second."""


class ConstantCatch(Section):
    """The same advice in every year."""

    form: Literal["constant_catch"]
    catch: NonNegative
    """Landings, in the unit of MSY."""


class OwnRule(Section):
    """A Python function of the data and of what is believed, which returns the catch."""

    form: Literal["function"]
    function: Annotated[str, Field(pattern=r"^[\w.]+:[\w.]+$")]
    """As `"module:name"`. The module may be a file beside the scenario."""
    options: Table = Field(default_factory=dict)
    """Passed on to it."""


Rule = ConstantF | HockeyStick | Buffer | IndexRatio | ConstantCatch | OwnRule


class Procedure(Section):
    """A way from data to a catch."""

    estimator: str | None = None
    """One under `[estimators]`, or `"truth"` for perfect information. A rule on F needs one."""
    rule: Annotated[Rule, Field(discriminator="form")]
    """The harvest control rule."""
    max_decrease: Proportion | None = None
    """Largest fall from the last advice, as a share. Limits are lifted below a trigger, and after a zero."""
    max_increase: Multiple | None = None
    """Largest rise."""

    @property
    def uses_its_estimator(self) -> bool:
        return self.estimator is not None and not isinstance(self.rule, IndexRatio | ConstantCatch)

    @property
    def is_fitted(self) -> bool:
        return self.uses_its_estimator and self.estimator != PERFECT


def periods_of(management: Management, last_year: int) -> dict[str, tuple[int, ...]]:
    years = tuple(range(last_year + 1, last_year + 1 + management.years))
    half = len(years) // 2
    halves = {"first half": years[:half], "second half": years[half:]} if half > 1 else {}
    return {ALL_YEARS: years} | (management.periods or halves)
