"""SS3's data file: a stream of numbers, in which lines mean nothing. Each number keeps its place, to be replaced."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.spec import limits
from estimators.spec.base import Floats
from simtest.dynamics.schedules import season_at
from simtest.messages.errors import InputError
from simtest.programs.ss3.report import as_number
from simtest.scenario.tabled.design import Sample

LARGEST_FILE = 50_000_000
WORD = re.compile(r"#[^\n]*|([^\s#]+)")
END_OF_LIST, END_OF_FILE = -9999, 999
CATCH, BYCATCH, SURVEY = 1, 2, 3
PARTS, SEXES = ("all", "discarded", "retained"), ("both", "female", "male", "each")
AT_ITS_MONTH = 1000  # added to a month, it overrides a fleet's timing of the whole season
FLEET = 2  # the place of the fleet in a row


class Fleet(NamedTuple):
    name: str
    kind: int
    timing: float
    area: int
    is_in_weight: bool


class Line(NamedTuple):
    """One observation. `start` is the place of its year among the file's words."""

    kind: str
    start: int
    values: Floats

    @property
    def fleet(self) -> int:
        return abs(int(self.values[FLEET])) - 1

    @property
    def is_fitted(self) -> bool:
        return bool(self.values[FLEET] > 0)


class Units(NamedTuple):
    """SS3's codes for a fleet's index or discards."""

    fleet: int
    unit: int
    error: int


class Tails(NamedTuple):
    """What SS3 does to a composition before it fits it."""

    added: float
    sexes_combined_to: int


class DataFile:
    def __init__(self, text: str, source: object) -> None:
        self.text, self.source, self._place, self._part = text, source, 0, "its dimensions"
        self.words = [match for match in WORD.finditer(text) if match[1]]
        self.lines: list[Line] = []
        self.tails: dict[tuple[str, int, int], Tails] = {}  # by kind, fleet and part
        self.length_bins, self.age_bins, self.lengths = np.empty(0), np.empty(0), np.empty(0)
        self.has_tags = self.has_morph_compositions = False
        for part, read in {
            "its dimensions": self._dimensions,
            "its catches and indices": self._catches_and_indices,
            "its discards and mean sizes": self._discards_and_mean_sizes,
            "its lengths": self._lengths,
            "its ages": self._ages,
            "its data after the ages": self._rest,
        }.items():
            self._part = part
            read()

    def error(self, cause: str, place: int | None = None) -> InputError:
        place = min(self._place if place is None else place, len(self.words) - 1)
        line = self.text.count("\n", 0, self.words[place].start()) + 1 if self.words else 1
        return InputError(f"{self.source}, line {line}: {cause}")

    def _take(self, count: float) -> Floats:
        if not 0 <= count <= len(self.words) - self._place:
            raise self.error(f"the file ends within {self._part}; it is cut short, or is no data file of SS3 3.30")
        words = self.words[self._place : self._place + int(count)]
        values = np.array([as_number(word[0]) for word in words])
        if not np.isfinite(values).all():
            place = int(np.isfinite(values).argmin())
            raise self.error(f"'{words[place][0][:30]}' is no number, within {self._part}", self._place + place)
        self._place += len(words)
        return values

    def _whole(self, what: str, lowest: int = 0, highest: int = 1_000_000) -> int:
        (value,) = self._take(1)
        if not (lowest <= value <= highest and value % 1 == 0):
            raise self.error(f"{what} is {value:g}, and must be from {lowest} to {highest}", self._place - 1)
        return int(value)

    def _list(self, kind: str, width: int) -> list[Line]:
        lines = []
        while (line := Line(kind, self._place, self._take(width))).values[0] != END_OF_LIST:
            lines.append(line)
        return lines

    def _observe(self, lines: list[Line]) -> None:
        """Keeps those of the model's years."""
        for line in (line for line in lines if self.years[0] <= line.values[0] <= self.years[-1]):
            if not 0 <= line.fleet < len(self.fleets):
                raise self.error(f"there is no fleet {line.values[FLEET]:g}, within {self._part}", line.start)
            self.lines.append(line)

    def _dimensions(self) -> None:
        first = self._whole("the first year", -limits.LAST_YEAR, limits.LAST_YEAR)
        self.years = range(first, self._whole("the last year", first, first + limits.YEARS) + 1)
        self.months = self._take(self._whole("the number of seasons", 1, 52))
        if not (self.months > 0).all():
            raise self.error("a season has no length", self._place - 1)
        self.subseasons = self._whole("the number of subseasons", 1, 100)
        self._take(1)
        self.sexes = abs(self._whole("the number of sexes", -1, 2))
        self.oldest = self._whole("the oldest age", 1, limits.AGES)
        self._whole("the number of areas", 1, 50)
        self.fleets = []
        for _ in range(self._whole("the number of fleets", 1, limits.FLEETS)):
            kind, timing, area, unit, _ = self._take(5)
            name = self.words[min(self._place, len(self.words) - 1)][0]
            self.fleets.append(Fleet(name, int(kind), timing, int(area), bool(unit == 1)))
            self._place += 1
        self._take(6 * sum(fleet.kind == BYCATCH for fleet in self.fleets))

    def _units(self, count: int, width: int) -> list[Units]:
        return [
            Units(int(row[0]) - 1, int(row[1]), int(row[2])) for row in self._take(count * width).reshape(-1, width)
        ]

    def _catches_and_indices(self) -> None:
        catches = self._list("landings", 5)
        self.has_equilibrium_catch = any(line.values[0] == -999 and line.values[3] > 0 for line in catches)
        self._observe(catches)
        self.index_units = dict(enumerate(self._units(len(self.fleets), 4)))
        self._observe(self._list("index", 5))

    def _discards_and_mean_sizes(self) -> None:
        self.discard_units = {each.fleet: each for each in self._units(self._whole("the fleets with discards"), 3)}
        if self.discard_units:
            self._observe(self._list("discards", 5))
        if self._whole("the switch for mean body sizes"):
            self._take(1)
            self._observe(self._list("mean_body_size", 7))

    def _tails(self, kind: str) -> None:
        for fleet in range(len(self.fleets)):
            _, added, combined, *_ = self._take(7)
            self.tails |= {(kind, fleet, part): Tails(added, int(combined)) for part in range(len(PARTS))}

    def _tails_by_part(self) -> None:
        """A negative fleet fills that one and all after it."""
        for line in self._list("", 9):
            fleet, part, _, added, combined = line.values[:5]
            fleets = range(int(-fleet) - 1, len(self.fleets)) if fleet < 0 else [int(fleet) - 1]
            parts = range(len(PARTS)) if fleet < 0 else [int(part)]
            self.tails |= {("length_comp", each, one): Tails(added, int(combined)) for each in fleets for one in parts}

    def _lengths(self) -> None:
        method = self._whole("the method of the length bins", 1, 3)
        if method == 2:
            width, smallest, largest = self._take(3)
            count = (largest - smallest) / width + 1 if width > 0 else 0
            if not 1 <= count <= limits.LENGTH_BINS:
                raise self.error(f"the length bins must number 1 to {limits.LENGTH_BINS}", self._place - 1)
            self.lengths = smallest + width * np.arange(int(count + 1e-9))
        elif method == 3:
            self.lengths = self._take(self._whole("the number of length bins", 1, limits.LENGTH_BINS))
        if use := self._whole("the switch for length compositions", 0, 2):
            if use == 1:
                self._tails("length_comp")
            else:
                self._tails_by_part()
            self.length_bins = self._take(self._whole("the number of length bins", 1, limits.LENGTH_BINS))
            self._observe(self._list("length_comp", 6 + self.sexes * len(self.length_bins)))
        self.lengths = self.length_bins if method == 1 else self.lengths

    def _ages(self) -> None:
        self.age_bins = self._take(self._whole("the number of age bins", 0, limits.AGES))
        if len(self.age_bins):
            self._take(2 * (self.oldest + 1) * self._whole("the number of ageing errors"))
            self._tails("age_comp")
            self._length_method = self._whole("the method of the ages' length ranges", 1, 3)
            self._observe(self._list("age_comp", 9 + self.sexes * len(self.age_bins)))
        if self._whole("the switch for mean sizes at age"):
            self._observe(self._list("mean_size_at_age", 7 + 2 * self.sexes * len(self.age_bins)))

    def _size_frequencies(self) -> None:
        count = self._whole("the number of size-frequency methods", -1, 1000)
        has_errors, count = count < 0, self._whole("that number", 0, 1000) if count < 0 else count
        bins, _, _, _, observations = self._take(5 * count).reshape(5, count)
        self._take(2 * count * has_errors + bins.sum())
        for size, own in zip(bins, observations, strict=True):
            for _ in range(int(min(own, len(self.words)))):
                self._take(1)  # its method
                self._observe([Line("size_frequency", self._place, self._take(6 + self.sexes * max(size, 0)))])

    def _rest(self) -> None:
        if self._whole("the number of environmental variables"):
            self._list("", 3)
        self._size_frequencies()
        if tags := self._whole("the switch for tags", 0, 2):
            releases, recaptures = self._take(3 + tags)[:2]
            self._take(8 * releases + 5 * recaptures)
        self.has_tags, self.has_morph_compositions = bool(tags), bool(self._whole("the switch for morphs", 0, 1))
        if self.has_morph_compositions:
            count, morphs, _ = self._take(3)
            self._take(count * (5 + morphs))
        self._take(1)
        self._whole("the value that ends the file", END_OF_FILE, END_OF_FILE)

    @cached_property
    def durations(self) -> Floats:
        return self.months / self.months.sum()

    @cached_property
    def subseason_months(self) -> Floats:
        """In which each begins. By season and subseason."""
        starts = np.cumsum(self.durations) - self.durations
        return 1 + 12 * (starts[:, None] + self.durations[:, None] * np.arange(self.subseasons) / self.subseasons)

    @property
    def year_length(self) -> float:
        """In years. A model may call a quarter a year."""
        return 1.0 if self.months.sum() >= 11.9 else float(self.months.sum() / 12)

    def _length_range(self, line: Line) -> dict[str, float]:
        lowest, highest = line.values[6:8]
        edges = self.length_bins if self._length_method == 2 else self.lengths
        if not len(edges):
            return {}
        if self._length_method == 3:
            lowest, highest = max(lowest, edges[0]), min(highest, edges[-1]) if highest > 0 else edges[-1]
        else:
            last = int(highest) if 0 < highest < len(edges) else len(edges)
            lowest, highest = edges[int(np.clip(lowest, 1, len(edges))) - 1], edges[last - 1]
        is_all = lowest <= self.lengths[0] and highest >= self.lengths[-1]
        return {} if is_all else {"length_from": float(lowest), "length_to": float(highest)}

    def labels(self, line: Line) -> Sample:
        """What tells an observation from the others."""
        fleet, month = self.fleets[line.fleet], abs(float(line.values[1]))
        is_of_a_season = line.kind == "discards" or (fleet.timing < 0 and month < AT_ITS_MONTH)
        month = max(month % AT_ITS_MONTH, 1.0) if self.year_length == 1 else 7.0
        season, _ = season_at(self.durations, (month - 1) / 12)
        sample = Sample(None, line.kind, fleet.name, int(line.values[0]), season, None if is_of_a_season else month)
        if line.kind not in ("length_comp", "age_comp"):
            return sample._replace(part="retained" if line.kind == "index" else "all")
        sex, part = (int(np.clip(line.values[place], 0, len(names) - 1)) for place, names in ((3, SEXES), (4, PARTS)))
        sample = sample._replace(sex=SEXES[sex * (self.sexes == 2)], part=PARTS[part])
        if line.kind == "length_comp":
            return sample
        return sample._replace(ageing=f"key {line.values[5]:g}", **self._length_range(line))  # type: ignore[arg-type]

    def with_pooling(self) -> Iterator[tuple[Line, bool]]:
        """Each observation, and whether it is in a super-period, which a negative month begins and ends."""
        within: set[tuple[str, int]] = set()
        for line in self.lines:
            series, is_an_end = (line.kind, line.fleet), line.values[1] < 0 and line.kind != "landings"
            yield line, series in within or bool(is_an_end)
            within ^= {series} if is_an_end else set()

    def bins_of(self, line: Line) -> slice:
        """Where a composition's own bins are in its row: those of its sex, or of both."""
        start, count = (6, len(self.length_bins)) if line.kind == "length_comp" else (9, len(self.age_bins))
        first, last = {"male": (1, 2), "each": (0, 2)}.get(self.labels(line).sex, (0, 1))
        return slice(start + first * count, start + last * count)

    def replacing(self, values: dict[int, float]) -> str:
        """The text, with other values at those places among its words."""
        parts, end = [], 0
        for place in sorted(values):
            parts += [self.text[end : self.words[place].start()], f"{values[place]:.10g}"]
            end = self.words[place].end()
        return "".join([*parts, self.text[end:]])
