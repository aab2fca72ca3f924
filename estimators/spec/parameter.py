"""A number that may be estimated: its value, bounds and prior, and the name it is reported under."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from estimators.spec.base import Number, Path, Positive, Section, dotted, nearest, walk


class Normal(Section):
    """A normal prior."""

    mean: Number
    """Mean."""
    sd: Positive
    """Standard deviation."""


class Lognormal(Section):
    """A normal prior on the logarithm."""

    median: Positive
    """Median."""
    sd: Positive
    """Standard deviation of the logarithm."""


class Beta(Section):
    """A beta prior on 0–1."""

    mean: Annotated[Number, Field(gt=0, lt=1)]
    """Mean."""
    sd: Positive
    """Standard deviation."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.sd**2 >= self.mean * (1 - self.mean):
            raise ValueError(f"no beta distribution has mean {self.mean} and an sd as large as {self.sd}")
        return self


class Prior(Section):
    """A prior distribution: exactly one of these keys."""

    normal: Normal | None = None
    """`{ mean, sd }`."""
    lognormal: Lognormal | None = None
    """`{ median, sd }`, the sd being that of the logarithm."""
    beta: Beta | None = None
    """`{ mean, sd }`."""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(form is not None for form in (self.normal, self.lognormal, self.beta)) != 1:
            raise ValueError("give exactly one of normal, lognormal and beta")
        return self

    @property
    def form(self) -> str:
        return next(key for key, given in self if given is not None)

    @property
    def centre_and_sd(self) -> tuple[float, float]:
        if self.lognormal:
            return self.lognormal.median, self.lognormal.sd
        given = self.normal or self.beta
        assert given is not None
        return given.mean, given.sd


class Parameter(Section):
    """Any number that a model can estimate. A bare number is short for `{ value = ... }`."""

    value: Number | None = None
    """The true value, and what an estimator assumes if the parameter is fixed."""
    estimate: bool | None = None
    """Whether it is free. Without this key, each model frees its usual parameters."""
    start: Number | None = None
    """Starting value. Without one, it comes from the data."""
    lower: Number | None = None
    """Lower bound."""
    upper: Number | None = None
    """Upper bound."""
    prior: Prior | None = None
    """Prior distribution, used while the parameter is free."""
    same_as: str | None = None
    """The dotted key of another parameter, which this one always equals."""

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: object) -> object:
        return {"value": given} if isinstance(given, int | float) and not isinstance(given, bool) else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lower = float("-inf") if self.lower is None else self.lower
        upper = float("inf") if self.upper is None else self.upper
        if lower >= upper:
            raise ValueError(f"lower ({lower}) must be below upper ({upper})")
        if self.start is not None and not lower <= self.start <= upper:
            raise ValueError(f"start ({self.start}) is outside the bounds")
        if self.same_as is not None and self.model_dump(exclude_none=True).keys() != {"same_as"}:
            raise ValueError("same_as stands alone: the other parameter has the value, bounds and prior")
        return self

    @property
    def free(self) -> bool:
        return self.same_as is None and (self.value is None if self.estimate is None else self.estimate)


@dataclass(frozen=True)
class Role:
    """What kind of parameter a key holds.

    `quantity` is the name that it is reported under. `bounds` and `start` are defaults.
    Where `unit` is given, they are multiples of the oldest age or of
    the greatest length. `domain` is the range in which a value makes sense at all.

    Of a selectivity's parameter, `marks` says what it does to the curve, which starting values and importers go by.
    `gentler` is how many strides make a dome fall later and more gently, for a second try at a fit. A stride
    is the solver's unit for a parameter: a change that would matter to the fit.
    """

    quantity: str
    bounds: tuple[float, float]
    start: float
    _: KW_ONLY
    log: bool = False
    unit: Literal["age", "length", "per length"] | None = None
    domain: tuple[float, float] | None = None
    late: bool = False  # held at its start until the rest of the model is near its optimum
    of_deviations: bool = False  # it describes their distribution
    marks: Literal["rise", "peak", "fall", "slope"] | None = None
    gentler: float = 0.0


def role_of(field: FieldInfo) -> Role | None:
    return next((each for each in field.metadata if isinstance(each, Role)), None)


class Label(NamedTuple):
    """A row of an estimates or truth table."""

    quantity: str
    fleet: str | None = None
    year: int | None = None


class Located(NamedTuple):
    path: Path
    parameter: Parameter
    role: Role

    @property
    def key(self) -> str:
        return dotted(self.path)

    @property
    def label(self) -> Label:
        path, quantity = self.path, self.role.quantity
        if path[:2] == ("stock", "male"):
            return Label(f"male_{quantity}")
        if path[:2] == ("stock", "growth_curves"):
            return Label(quantity, str(path[2]))
        if path[0] not in ("fleets", "surveys", "curves"):
            return Label(quantity)
        if path[-2] == "logits":
            quantity = f"{quantity}_{path[-1]}"
        if path[2] in ("age_comp", "length_comp") or path[2:4] == ("index", "selectivity"):
            quantity = f"{path[2]}_{quantity}"
        return Label(quantity, str(path[1]), int(path[3]) if path[2] == "blocks" else None)


def parameters(description: Section) -> Iterator[Located]:
    """Every parameter in a description."""
    for path, value, field in walk(description):
        role = role_of(field)
        if role and isinstance(value, Parameter):
            yield Located(path, value, role)


def follow_ties(found: list[Located]) -> dict[Path, Located]:
    """For each parameter's path, the parameter that holds its value."""
    by_key = {item.key: item for item in found}
    owners = {}
    for item in found:
        owner, seen = item, {item.key}
        while (target := owner.parameter.same_as) is not None:
            if target not in by_key:
                raise ValueError(f"{owner.key}.same_as: no parameter '{target}'; {nearest(target, by_key)}")
            if target in seen:
                raise ValueError(f"{item.key}.same_as: the parameters refer to each other in a circle")
            seen.add(target)
            owner = by_key[target]
        owners[item.path] = owner
    return owners
