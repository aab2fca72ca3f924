"""Which samples make up each series of the pooled data, which have one value or composition a year."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats, span_text
from estimators.spec.fishery import COMPOSITIONS
from simtest.messages.notes import Note
from simtest.scenario.tabled.design import AMOUNTS, Sample
from simtest.scenario.tabled.stock import TabledStock
from simtest.tables.names import name_of

DISCARDS = " discards"  # ends the name of the pooled fleet that holds a fleet's dead discards
POOLED_DATA = "the pooled data"


class Pool(NamedTuple):
    """`members` has each year's samples, by their places in the design."""

    kind: str
    fleet: str
    members: dict[int, list[int]]

    def weights(self, samples: Sequence[Sample], year: int) -> Floats:
        """Removals are summed. Indices are averaged, and compositions are, by their effective sizes."""
        sizes = np.array([samples[place].effective_n or 1.0 for place in self.members[year]])
        return sizes / sizes.sum() if self.kind in ("index", *COMPOSITIONS) else sizes

    def spread(self, samples: Sequence[Sample], year: int) -> float:
        """The CV or the sample size that an estimator is told."""
        own = [samples[place] for place in self.members[year]]
        if self.kind in COMPOSITIONS:
            return float(sum(sample.effective_n or 0.0 for sample in own))
        if self.kind != "index":
            return float(np.mean([sample.reported_cv or 0.0 for sample in own]))
        return float(np.sqrt(sum((sample.cv or sample.reported_cv or 0.0) ** 2 for sample in own)) / len(own))


def bins_of(stock: TabledStock, kind: str) -> list[float]:
    tables = stock.tables
    if kind == "age_comp":
        return tables.sampled_ages or list(map(float, stock.frame.ages))
    return tables.sampled_lengths or tables.lengths or [] if kind == "length_comp" else []


class Pooling:
    """`discarding` are the fleets whose dead discards are a pooled fleet of their own."""

    def __init__(self, stock: TabledStock, samples: Sequence[Sample], discarding: Sequence[str]) -> None:
        self.stock, self.samples, self.discarding = stock, samples, discarding
        self.left_out: dict[tuple[str, str], list[int]] = {}  # years, by reason and fleet
        members: dict[tuple[str, str], dict[int, list[int]]] = {}
        self._seasons = self._usual_seasons()
        for place, sample in enumerate(samples):
            if why := self._why_not(sample):
                self.left_out.setdefault((why, sample.fleet), []).append(sample.year)
                continue
            name = sample.fleet + DISCARDS * (sample.part == "discarded" and sample.kind in COMPOSITIONS)
            members.setdefault((sample.kind, name), {}).setdefault(sample.year, []).append(place)
        self.pools = [Pool(*series, own) for series, own in members.items()]

    def _usual_seasons(self) -> dict[str, tuple[int | None, str]]:
        """Of each gear: the season and unit that most of its index values have, or else its compositions."""
        counts: dict[str, Counter[tuple[int | None, str]]] = {}
        for kinds in (("index",), COMPOSITIONS):
            indexed = set(counts)
            for sample in self.samples:
                if sample.kind in kinds and sample.fitted and sample.fleet not in indexed:
                    counts.setdefault(sample.fleet, Counter())[sample.season, sample.unit] += 1
        return {name: own.most_common(1)[0][0] for name, own in counts.items()}

    def _spans_every_length(self, sample: Sample) -> bool:
        bins = bins_of(self.stock, "length_comp")
        return (sample.length_from or 0.0) <= bins[0] and (sample.length_to is None or sample.length_to >= bins[-1])

    def _why_not(self, sample: Sample) -> str | None:
        if sample.row is None:
            return None
        what, is_a_fleet = name_of(sample.kind), sample.fleet in self.stock.frame.fleets
        season, unit = self._seasons.get(sample.fleet, (None, ""))
        is_index, is_timed = sample.kind == "index", sample.kind == "index" or not is_a_fleet
        is_discarding = sample.fleet in self.discarding
        reasons = {
            "samples that the assessment does not fit": not sample.fitted,
            "samples of discards, live and dead": sample.kind == "discards",
            "ages at length": sample.is_at_length and not self._spans_every_length(sample),
            f"{what} of one sex": sample.sex in ("female", "male"),
            f"indices of {sample.unit.replace('f', 'F')}": is_index
            and sample.unit not in (*AMOUNTS, "ssb", "recruits"),
            "samples of a second season or unit": is_timed
            and (sample.season != season or (is_index and sample.unit != unit)),
            "samples of the whole catch, kept or not": is_discarding and sample.part == "all",
            "samples of discards": sample.part == "discarded" and (is_index or not is_discarding),
        }
        return next((why for why, holds in reasons.items() if holds), None)

    def notes(self) -> Iterator[Note]:
        by_reason: dict[str, list[str]] = {}
        for (why, fleet), years in self.left_out.items():
            span = span_text(range(min(years), max(years) + 1))
            by_reason.setdefault(why, []).append(f"{len(years):,} of '{fleet}' in {span}")
        if by_reason:
            yield Note(
                POOLED_DATA, "leave out " + "; ".join(f"{why} ({', '.join(own)})" for why, own in by_reason.items())
            )
        for pool in self.pools:
            q = [self.samples[place].q for own in pool.members.values() for place in own]
            if pool.kind == "index" and max(q) > 1.01 * min(q):
                text = f"its q varies {max(q) / min(q):.3g}-fold, which a pooled estimator is not told"
                yield Note(f"index of '{pool.fleet}'", text)
