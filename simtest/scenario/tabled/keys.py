"""The keys under `[schedules]`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from estimators.spec import limits
from estimators.spec.base import NonNegative, Positive, Section, nearest


def _rising(edges: list[float]) -> list[float]:
    if edges != sorted(set(edges)):
        raise ValueError("must rise from each to the next")
    return edges


Edges = Annotated[list[NonNegative], Field(min_length=1, max_length=limits.LENGTH_BINS), AfterValidator(_rising)]


class Labelled(Section):
    """A table of a schedule, or of the samples."""

    file: str
    """Its file, from the scenario's folder."""
    text: str = Field(default="", repr=False)
    """Its rows as they were read, which a results folder keeps. It is not written by hand."""


Schedule = NonNegative | list[NonNegative] | Labelled


class Tables(Section):
    """The truth as tables, in place of formulas. Each is a number, a list by age, or a file."""

    seasons: Annotated[list[Positive], Field(min_length=1, max_length=52)] = Field(default=[12.0])
    """The length of each season, in months. They sum to 12."""
    areas: Annotated[list[str], Field(min_length=1, max_length=50)] = Field(default=["all"])
    """The areas' names."""
    groups: Annotated[dict[str, Literal["female", "male", "both"]], Field(min_length=1, max_length=100)] = Field(
        default={"all": "both"}
    )
    """The sexes or morphs, by name, each with its sex."""
    works_in: dict[str, str] = Field(default_factory=dict)
    """The area of each fleet or survey; by default, all of them."""
    catch_equation: Literal["baranov", "pope"] = "baranov"
    """Under `pope`, a season's catch is taken at its middle, and F times the season's length is a harvest rate."""
    natural_mortality: Schedule
    """M, per year. By season, area, group and age."""
    weight: Schedule
    """Weight in kg as the year begins. By group and age."""
    spawning_output: Schedule
    """What one fish adds to `ssb`. By group and age."""
    settlement: Labelled | None = None
    """The share of a year's recruits that settle. By delay (in years), season, area, group and age; zero where it has
    no row. By default they settle at the first age as soon as they can, equally in every area and group."""
    movement: Labelled | None = None
    """The share that leaves an area as a season ends. By season, area, `to` (an area), group and the age that they
    then have; zero where it has no row."""
    transition: Labelled | None = None
    """The share that changes group as a season ends. By season, group, `to` (a group) and the age that they then
    have; zero where it has no row."""
    first_year: Schedule = 1.0
    """Numbers as the first year begins, as multiples of the unfished numbers. By area, group and age."""
    effort: Labelled | None = None
    """Each season's share of a fleet's yearly F. By season and fleet; by default, F is the same all year."""
    selectivity: Schedule | None = None
    """Selectivity, which multiplies `length_selectivity`. By season, fleet (or survey), group and age."""
    retention: Schedule = 1.0
    """The share of the catch that is landed, which multiplies `length_retention`. By season, fleet, group and age."""
    discard_mortality: Schedule = 1.0
    """The share of discards that die, which multiplies `length_discard_mortality`. By season, fleet, group and age."""
    catch_weight: Schedule | None = None
    """Weight in kg of the fish that are caught. By season, fleet, group and age; by default, from
    `weight_at_length`, or else `weight`."""
    landed_weight: Schedule | None = None
    """The same for the fish that are landed, where lengths do not give it. The discards weigh what is left."""
    discard_weight: Schedule | None = None
    """The same for the fish that are discarded."""
    visible: Schedule = 1.0
    """The share that indices and compositions can see. By month, group and age; a month's rows hold until the next."""
    lengths: Edges | None = None
    """Lower edges of the stock's length bins. The first reaches down to zero, and the last is a plus group."""
    mean_length: Schedule | None = None
    """Mean length. By month, group and age; a month's rows hold until the next month that has any."""
    length_sd: Schedule | None = None
    """Standard deviation of length, or of its logarithm. By month, group and age."""
    length_distribution: Literal["normal", "lognormal"] = "normal"
    """The distribution of length at age."""
    weight_at_length: Labelled | None = None
    """Weight in kg. By season, group and length."""
    length_selectivity: Labelled | None = None
    """Selectivity. By fleet (or survey), group and length."""
    length_retention: Labelled | None = None
    """The share that is landed. By fleet, group and length."""
    length_discard_mortality: Labelled | None = None
    """The share of discards that die. By fleet, group and length."""
    sampled_lengths: Edges | None = None
    """Lower edges of the samples' length bins; by default, `lengths`."""
    sampled_ages: Edges | None = None
    """The first age of each of the samples' age bins; by default, every age. The end bins hold all beyond them."""
    ageing: Labelled | None = None
    """The share of each true age that is read in each bin. By `ageing` (a key's name), bin and age."""
    samples: Labelled
    """A row for each index value, discard value and composition."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if abs(sum(self.seasons) - 12) > 0.01:
            raise ValueError(f"seasons are in months, and must sum to 12, not {sum(self.seasons):g}")
        for names in (self.areas, list(self.groups)):
            if len({name.strip().casefold() for name in names} - {""}) < len(names):
                raise ValueError(f"the names {', '.join(names)} must all differ, and none may be blank")
        for gear, area in self.works_in.items():
            if area not in self.areas:
                raise ValueError(f"works_in.{gear}: there is no area '{area}'; {nearest(area, self.areas)}")
        of_lengths = [key for key, given in self if "length" in key and key != "length_distribution" and given]
        lacking = sorted({"lengths", "mean_length", "length_sd"} - set(of_lengths))
        if of_lengths and lacking:
            raise ValueError(f"{of_lengths[0]} needs {lacking[0]}")
        if self.lengths and len(self.lengths) < 2:
            raise ValueError("lengths needs two or more bins")
        return self
