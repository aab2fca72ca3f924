"""The whole system: the one language that describes both truth and assumption."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from estimators.spec import limits
from estimators.spec.base import (
    Count,
    NonNegative,
    Path,
    Positive,
    Section,
    Span,
    at,
    in_force,
    nearest,
    without_removed,
)
from estimators.spec.fleet import (
    AgeComposition,
    Composition,
    Fleet,
    Gear,
    LengthComposition,
    Sampled,
    Survey,
    Unit,
    WeightUnit,
)
from estimators.spec.forms import Curve
from estimators.spec.selectivity import Form
from estimators.spec.stock import Stock
from estimators.spec.tagging import Tagging

KINDS = ("landings", "discards", "index", "age_comp", "length_comp", "tag_recoveries")
REMOVALS = ("landings", "discards")
COMPOSITIONS = ("age_comp", "length_comp")


class Units(Section):
    """Units of what is reported. Weights of single fish are always in kg, and recruits in fish."""

    biomass: WeightUnit
    """Unit of biomass and spawning biomass."""
    length: Literal["mm", "cm", "in"] | None = None
    """Unit of every length; needed if there is a growth curve."""
    msy: WeightUnit | None = None
    """Unit of MSY and other yields; by default, that of biomass."""
    d_msy: Unit = "1000 fish"
    """Unit of dead discards at MSY."""
    ssb: str | None = None
    """What to call the unit of `ssb` in reports, where it is not biomass."""


class LengthBins(Section):
    """Evenly spaced length bins. The first reaches down to zero, and the last is a plus group."""

    first: NonNegative
    """Label of the first bin."""
    last: Positive
    """Label of the last bin."""
    width: Positive
    """Width of a bin."""
    label: Literal["midpoint", "lower"] = "midpoint"
    """Whether labels, here and in the data, are midpoints or lower edges."""
    edge_width: Positive | None = None
    """Width used to place the bins' edges, for BAM programs in which it is not the bins' spacing."""

    @model_validator(mode="after")
    def _whole_number_of_bins(self) -> Self:
        steps = (self.last - self.first) / self.width
        if steps >= limits.LENGTH_BINS:
            raise ValueError(f"more than the limit of {limits.LENGTH_BINS} bins")
        if steps < 1 or abs(steps - round(steps)) > 1e-6:
            raise ValueError("last must lie a whole number of widths above first")
        return self

    @property
    def labels(self) -> list[float]:
        count = round((self.last - self.first) / self.width) + 1
        return [round(self.first + step * self.width, 9) for step in range(count)]

    def index_from(self, length: float | None) -> int:
        """Position of the first bin whose label is at least `length`."""
        return sum(label < (length or 0) for label in self.labels)


class ShortSteps(Section):
    """The classical length-based per-recruit sum: fish follow the mean growth curve, and grow while fished."""

    per_year: Annotated[Count, Field(le=100)] = 20
    """Steps in a year."""
    growth: str | None = None
    """The growth curve under `stock.growth_curves` that they follow, if not their own sex's."""


class Benchmarks(Section):
    """How reference points and status are defined, for truth and estimates alike."""

    basis: Literal["msy", "f30", "f40", "f01", "f_max"] = "msy"
    """The benchmark that status is measured against."""
    years: Count = 3
    """Fleets are weighted by, and current F is, the geometric mean F of this many last years. If those
    have no landings, the weights come from as many years up to the last that has."""
    msst: Positive | Literal["1-M"] = 0.75
    """Minimum stock size threshold as a share of the basis's SSB."""
    proxy_recruitment: Literal["equilibrium", "average"] = "equilibrium"
    """Recruitment at the proxies, and unfished: from the spawner-recruit curve, or the average of yearly recruits."""
    recruitment_years: Span | None = None
    """Years in that average; by default, all."""
    max_f: Annotated[Positive, Field(le=50)] = 3.0
    """A benchmark that lies beyond this F is undefined."""
    exploitable_length: Positive | None = None
    """`exploitable_biomass` counts the length bins whose label is at least this. Without it, it counts fish as the
    benchmarks' mix of fleets selects them."""
    short_steps: ShortSteps | None = None
    """Makes SCALE and LTM also report F0.1, Fmax and F40% from a per-recruit sum in short time steps."""


class Fishery(Section):
    """A stock and the gear that fishes and samples it."""

    years: Span
    """The years, as `"1978-2010"`."""
    ages: Span
    """The ages, as `"0-11"`. The first is 0 or 1."""
    plus_group: bool = True
    """Whether fish stay in the last age, or die. SCALE and LTM never have a plus group."""
    length_bins: LengthBins | None = None
    """Length bins, for anything that depends on length."""
    units: Units
    """Units."""
    stock: Stock
    """The stock."""
    fleets: Annotated[dict[str, Fleet], BeforeValidator(without_removed), Field(min_length=1)]
    """Fleets, by name."""
    surveys: Annotated[dict[str, Survey], BeforeValidator(without_removed)] = Field(default_factory=dict)
    """Surveys, by name."""
    curves: Annotated[dict[str, Curve], BeforeValidator(without_removed)] = Field(default_factory=dict)
    """Selectivity curves, by name, for fleets, surveys and mixtures to refer to."""
    tagging: Tagging | None = None
    """A tagging study."""
    benchmarks: Benchmarks = Benchmarks()
    """Reference points and status."""

    @property
    def gears(self) -> dict[str, Gear]:
        return {**self.fleets, **self.surveys}

    def gear_path(self, name: str) -> Path:
        return ("fleets" if name in self.fleets else "surveys", name)

    def series(self) -> Iterator[tuple[str, str, Sampled]]:
        """Kind, fleet and description of each series of data, tags aside."""
        for kind in KINDS[:-1]:
            for name, gear in self.gears.items():
                if (sampled := getattr(gear, kind, None)) is not None:
                    yield kind, name, sampled

    def sampled(self, kind: str, name: str) -> Sampled:
        sampled = getattr(self.gears[name], kind)
        assert isinstance(sampled, Sampled)
        return sampled

    def composition(self, kind: str, name: str) -> Composition:
        composition = self.sampled(kind, name)
        assert isinstance(composition, Composition)
        return composition

    def fishing_years(self, name: str) -> tuple[int, ...]:
        years = self.fleets[name].years if name in self.fleets else None
        return self.years if years is None else years

    def filled_years(self, name: str) -> set[int]:
        fills = self.fleets[name].fill if name in self.fleets else []
        return {year for fill in fills for year in fill.years}

    def sampled_years(self, kind: str, name: str) -> tuple[int, ...]:
        """The years of a series that the operating model samples."""
        sampled = self.sampled(kind, name)
        if sampled.years:
            return sampled.years
        if isinstance(sampled, Composition) and sampled.pools:
            return tuple(sorted(sampled.pools))
        filled = self.filled_years(name) if kind in REMOVALS else set()
        return tuple(year for year in self.fishing_years(name) if year not in filled)

    def bins(self, kind: str, name: str) -> list[float]:
        """Labels of a composition's bins."""
        composition = self.composition(kind, name)
        if isinstance(composition, AgeComposition):
            last = self.ages[-1] if composition.plus_group is None else composition.plus_group
            return [float(age) for age in self.ages if age <= last]
        assert self.length_bins is not None and isinstance(composition, LengthComposition)
        return self.length_bins.labels[self.length_bins.index_from(composition.min_length) :]

    @property
    def deviation_years(self) -> tuple[int, ...]:
        deviations = self.stock.recruitment.deviations
        return (deviations.years or self.years[1:]) if deviations else ()

    @property
    def initial_deviation_ages(self) -> tuple[int, ...]:
        deviations = self.stock.initial.deviations
        return (deviations.ages or self.ages[1:]) if deviations else ()

    def curve_path(self, name: str, year: int, seen: tuple[str, ...] = ()) -> Path:
        """Where the curve that `name` means in `year` is written, with mirrors and blocks followed."""
        if name in seen:
            raise ValueError(f"selectivities refer to each other in a circle: {' → '.join((*seen, name))}")
        if name in self.curves:
            return ("curves", name)
        gear, _, stated = (name, "", "") if name in self.gears else name.rpartition("@")
        if gear not in self.gears or not (stated or "0").isdecimal():
            raise ValueError(f"no selectivity '{name}'; {nearest(name, [*self.curves, *self.gears])}")
        year = int(stated) if stated else year
        blocks: dict[int, Path] = {start: ("blocks", start) for start in self.gears[gear].blocks}
        path = (*self.gear_path(gear), *in_force(blocks, year, ("selectivity",)))
        curve = at(self, path)
        return self.curve_path(curve, year, (*seen, name)) if isinstance(curve, str) else path

    def index_curve_path(self, name: str, year: int) -> Path:
        index = self.gears[name].index
        own = index.selectivity if index else None
        if own is None or isinstance(own, str):
            return self.curve_path(own or name, year)
        return (*self.gear_path(name), "index", "selectivity")

    def curve(self, path: Path) -> Form:
        curve = at(self, path)
        assert isinstance(curve, Form)
        return curve

    def part_paths(self, whole: Path) -> tuple[Path, ...]:
        """The curves that the one at `whole` is made of. A bare fleet means its curve as that block begins."""
        year = int(whole[-1]) if whole[-2] == "blocks" else self.years[0]
        return tuple(self.curve_path(name, year) for name in self.curve(whole).parts)

    def with_their_parts(self, curves: Iterable[Path]) -> set[Path]:
        found, waiting = set(), list(curves)
        while waiting:
            path = waiting.pop()
            if path not in found:
                found.add(path)
                waiting += self.part_paths(path)
        return found
