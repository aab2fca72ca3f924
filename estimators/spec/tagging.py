"""A tagging study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from estimators.spec.base import Count, NonNegative, Proportion, Section, TruthOnly, Whole
from estimators.spec.parameter import Parameter, Role


class Release(Section):
    """One batch of tagged fish. Its name is the `fleet` of its rows in the data."""

    year: Whole
    """Year of release."""
    season: Count = 1
    """Season of release, counting from 1. Fish are released as it begins."""
    high_reward: bool = False
    """Whether its tags carry a high reward."""
    tags: Annotated[Count | None, TruthOnly] = None
    """Number of fish released."""


class Tagging(Section):
    """Releases and recoveries of tagged, fully selected fish."""

    seasons: Annotated[Count, Field(le=52)] = 1
    """Seasons of equal length in a year."""
    effort: list[NonNegative] | None = None
    """Each season's share of a year's F; by default, equal shares."""
    last_year: Whole
    """Last year of recoveries."""
    releases: Annotated[dict[str, Release], Field(min_length=1)]
    """The releases, by name."""
    reporting_rate: Annotated[Parameter, Role("reporting_rate", (0.01, 1), 0.6, log=True, domain=(1e-9, 1))] = (
        Parameter(value=1.0)
    )
    """Share of recaptured ordinary tags that are reported. Free if there are high-reward tags too."""
    high_reward_reporting_rate: Annotated[Proportion, Field(gt=0)] = 1.0
    """Share of recaptured high-reward tags that are reported."""
    tag_loss: Annotated[Proportion, Field(lt=1)] = 0.0
    """Share of tags lost in a season."""
    non_mixing: bool = True
    """Whether fish released together get an F of their own in their first season."""
    f_by_season: bool = False
    """Whether each season gets an F of its own. Otherwise each year does, and `effort` splits it."""
    first_season_f_ratio: Annotated[NonNegative, TruthOnly] = 1.0
    """True F of newly tagged fish, as a multiple of the stock's."""

    @model_validator(mode="after")
    def _seasons_exist(self) -> Self:
        if self.effort is not None and (len(self.effort) != self.seasons or abs(sum(self.effort) - 1) > 1e-6):
            raise ValueError(f"effort needs {self.seasons} shares, one for each season, that sum to 1")
        for name, release in self.releases.items():
            if release.season > self.seasons or release.year > self.last_year:
                raise ValueError(f"release '{name}' is past the last season or the last year")
        return self

    @property
    def first_year(self) -> int:
        return min(release.year for release in self.releases.values())

    def first_period(self, name: str) -> int:
        """The season of a release, counting from 0 at the start of the study's first year."""
        release = self.releases[name]
        return (release.year - self.first_year) * self.seasons + release.season - 1

    @property
    def periods(self) -> int:
        return (self.last_year - self.first_year + 1) * self.seasons
