"""Fleets and surveys, and the data that they give."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from estimators.spec.base import (
    NonNegative,
    Number,
    Positive,
    PositiveSeries,
    Proportion,
    Section,
    Series,
    Span,
    TruthOnly,
    Whole,
    in_force,
    without_removed,
)
from estimators.spec.forms import Curve
from estimators.spec.parameter import Parameter, Prior, Role
from estimators.spec.stock import Weight

ROUNDED = 0.005

WeightUnit = Literal["t", "1000 t", "kg", "lb", "1000 lb"]
Unit = Literal["t", "1000 t", "kg", "lb", "1000 lb", "fish", "1000 fish"]
KG_IN = {"t": 1000.0, "1000 t": 1e6, "kg": 1.0, "lb": 0.45359237, "1000 lb": 453.59237}
FISH_IN = {"fish": 1.0, "1000 fish": 1000.0}


class Sampled(Section):
    years: Annotated[Span | None, TruthOnly] = None
    """Years that are sampled; by default, all of the fleet's, or those that its `pools` are filed under. A fleet
    gives no index or composition in a year without a catch. An estimator uses the years in its data."""
    weight: NonNegative = 1.0
    """Weight of this component in the objective; 0 leaves it out."""
    multiplier: Positive = 1.0
    """Multiplies its negative log-likelihood. `weight` acts on a CV or a sample size instead."""
    epsilon: NonNegative = 1e-5
    """Small constant inside the likelihood's logarithms. It shrinks with a yearly series whose mean is under 0.1."""


class Noisy(Sampled):
    cv: Annotated[Series | None, TruthOnly] = None
    """True CV of the lognormal error, whose median is 1."""
    reported_cv: Annotated[PositiveSeries | None, TruthOnly] = None
    """CV written in the data, if not the true one."""


class Removals(Noisy):
    """A series of landings or discards."""

    unit: Unit
    """Unit of the data."""
    reported_share: Annotated[PositiveSeries, TruthOnly] = 1.0
    """Share of the true removals that is reported."""


class Discards(Removals):
    """A series of discards. They are dead fish, unless `release_mortality` is given."""

    release_mortality: Annotated[Proportion, Field(gt=0)] | dict[int, Annotated[Proportion, Field(gt=0)]] | None = None
    """Says that the data are total releases, of which this share die: a number, or a table of the years
    from which each value holds."""

    def share_dying(self, year: int) -> float:
        """Of the fish in that year's data."""
        if isinstance(self.release_mortality, dict):
            return in_force(self.release_mortality, year, 1.0)
        return self.release_mortality or 1.0


def _number_or_table(given: object) -> str:
    return "parameter" if isinstance(given, dict | Parameter) else "number"


# A bare number stays one, since outside estimators are handed it.
StepSize = Annotated[
    Annotated[Positive, Tag("number")] | Annotated[Parameter, Tag("parameter")], Discriminator(_number_or_table)
]


class RandomWalk(Section):
    """Yearly steps in log catchability, from an index's second year on."""

    sd: Annotated[StepSize, Role("q_walk_sd", (0.005, 1), 0.1, log=True, late=True, of_deviations=True)]
    """Standard deviation of a step."""
    random: bool = False
    """Whether the steps are random effects, integrated out by the Laplace approximation."""
    bound: Positive = 3.0
    """Largest size of an estimated step."""
    values: Annotated[dict[int, Number] | None, TruthOnly] = None
    """The true step into each year, in place of draws."""


class Index(Noisy):
    """An index of abundance."""

    unit: Literal["numbers", "weight", WeightUnit]
    """Whether it follows fish or their biomass. `weight` is in `units.biomass`; the unit only scales `q`."""
    q: Annotated[Parameter, Role("q", (1e-25, 1e15), 1e-6, log=True)] = Parameter()
    """Catchability. With no true value, each replicate's expected index has a mean of 1."""
    selectivity: Curve | str | None = None
    """The index's selectivity, if not its fleet's."""
    age: Whole | None = None
    """Makes it an index of this one age, fully selected: a recruitment index."""
    min_length: Positive | None = None
    """Counts only the length bins from this one up."""
    trend: Annotated[Parameter | None, Role("q_trend", (-0.02, 0.5), 0.0)] = None
    """β in q · (1 + β · years since the index began)."""
    trend_until: Whole | None = None
    """Year after which the trend stops."""
    density_dependence: Annotated[Parameter | None, Role("q_density_dependence", (-1, 1), 0.0, late=True)] = None
    """ψ in q · (biomass / unfished biomass)^−ψ."""
    density_age: Whole | None = None
    """Youngest age in that biomass; by default, the first."""
    random_walk: RandomWalk | None = None
    """A random walk in catchability."""
    hyperstability: Annotated[Positive, TruthOnly] = 1.0
    """Power of abundance that the index follows, about its first year. Below 1 it is hyperstable."""


class Composition(Sampled):
    likelihood: Literal["multinomial", "robust_multinomial", "dirichlet_multinomial"] = "multinomial"
    """The likelihood."""
    theta: Annotated[Parameter | None, Role("theta", (-10, 10), 1.0, late=True)] = None
    """θ of the Dirichlet-multinomial, whose concentration is n·exp(θ). A true value makes the samples that
    variable, unless `effective_n` is given. Free in an estimator with that likelihood."""
    minimum_n: NonNegative = 0.0
    """Years with a smaller sample size are left out."""
    sum_tolerance: Annotated[NonNegative, Field(lt=1)] = ROUNDED
    """Proportions that sum to 1 this nearly are fitted as they are, as BAM fits them. Others are rescaled."""
    pools: dict[int, Span | dict[int, NonNegative]] = Field(default_factory=dict)
    """Samples pooled over years: the year a pool is filed under, and its years or their sample sizes."""
    empty_samples: dict[int, Positive] = Field(default_factory=dict)
    """Sample sizes, by year, that an estimator counts although they hold no fish, as some BAM programs do."""
    n: Annotated[PositiveSeries | None, TruthOnly] = None
    """Sample size."""
    effective_n: Annotated[PositiveSeries | None, TruthOnly] = None
    """Size of the multinomial sample that is as variable, if the true sample is overdispersed."""

    fish: Annotated[PositiveSeries | None, TruthOnly] = None
    """Number of fish that were measured or aged, for `sampler`. The data still give `n` as their sample size."""
    overdispersion: Annotated[Proportion, Field(lt=1), TruthOnly] = 0.0
    """For `sampler = "overdispersed"`: ρ, which makes the variance 1 + (fish − 1)·ρ times the multinomial's."""

    @model_validator(mode="before")
    @classmethod
    def _theta_goes_with_its_likelihood(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("likelihood") == "dirichlet_multinomial":
            return {"theta": {}, **table}
        return table

    def pool(self, year: int) -> dict[int, float]:
        """The weight of each year that the sample filed under `year` covers."""
        covered = self.pools.get(year, (year,))
        return covered if isinstance(covered, dict) else dict.fromkeys(covered, 1.0)


class AgeComposition(Composition):
    """Proportions at age."""

    plus_group: Whole | None = None
    """Older ages are counted with this one; by default, the stock's last age."""
    drop_older: bool = False
    """Leaves older ages out of the predicted proportions instead, as some BAM programs do."""
    by_weight: bool = False
    """Whether the proportions are of biomass, and not of fish."""
    ageing_error: bool = True
    """Whether `stock.ageing_error` applies."""


class LengthComposition(Composition):
    """Proportions at length."""

    min_length: Positive | None = None
    """Only the bins from this one up are sampled and fitted."""


class Gear(Section):
    selectivity: Curve | str
    """A curve, or the name of one under `curves`, or a `"fleet"` to mirror, or a `"fleet@year"`."""
    blocks: Annotated[dict[int, Curve | str], BeforeValidator(without_removed)] = Field(default_factory=dict)
    """Later selectivities, by the year in which each begins."""
    timing: Proportion = 0.5
    """Part of the year that has passed when an index, or a survey's composition, is taken."""
    growth: str | None = None
    """Its growth curve under `stock.growth_curves`, if not the stock's."""
    weight: Weight | None = None
    """Weight of its fish, in kg, if not by `stock.weight`."""
    weight_factor: Positive = 1.0
    """Multiplies those weights: gutted over whole weight, say."""
    index: Index | None = None
    """Its index of abundance."""
    age_comp: AgeComposition | None = None
    """Its age compositions."""
    length_comp: LengthComposition | None = None
    """Its length compositions."""


class Survey(Gear):
    """Gear that samples the stock and removes nothing."""


class Fill(Section):
    """Years without data, fished at the geometric mean F of other years."""

    years: Span
    """The years to fill."""
    like: Span
    """The years to average."""


class FishingNoise(Section):
    """Lognormal noise on the true F, with a median of 1."""

    sd: NonNegative
    """Standard deviation of its logarithm."""
    shared: bool = False
    """Whether every replicate has the same noise."""


class Fleet(Gear):
    """Gear that kills fish. It has `landings` or `discards`: dead discards are a fleet of their own."""

    years: Span | None = None
    """Years in which it fishes; by default, all."""
    landings: Removals | None = None
    """Its landings."""
    discards: Discards | None = None
    """Its discards."""
    fill: list[Fill] = Field(default_factory=list)
    """Years without data, and where their F comes from."""
    size_limits: dict[int, NonNegative] = Field(default_factory=dict)
    """Size limits, by the year in which each begins; 0 is none. Discards' lengths are cut to the bins
    below the limit, and landings' to the rest."""
    binned_weight_years: Span | None = None
    """Years in which weight at age comes from the mean of the binned lengths, as under a size limit."""
    mean_f_prior: Prior | None = None
    """Prior on the geometric mean of its estimated F."""
    f: Annotated[Series | None, TruthOnly] = None
    """True fully selected F."""
    f_noise: Annotated[FishingNoise | None, TruthOnly] = None
    """Noise on `f`."""
    catch: Annotated[Series | None, TruthOnly] = None
    """True dead removals, in the unit of its data, in place of `f`."""

    @model_validator(mode="after")
    def _one_series(self) -> Self:
        if (self.landings is None) == (self.discards is None):
            raise ValueError("a fleet has landings or discards, and only one of them")
        if self.catch is not None and (self.f is not None or self.f_noise or self.fill):
            raise ValueError("catch takes the place of f, f_noise and fill; remove them with `f = false`")
        return self

    @property
    def kind(self) -> str:
        return "landings" if self.landings else "discards"

    @property
    def removals(self) -> Removals:
        series = self.landings or self.discards
        assert series is not None
        return series
