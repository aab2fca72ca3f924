"""A replicate's data, which grow by a year at a time. Each year of each series has a stream of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from estimators.spec.fishery import REMOVALS
from estimators.spec.observations import Rows, Sample
from simtest.operating import sampling
from simtest.operating.designs import CompositionDesign, Design, IndexDesign, RemovalsDesign, YearlyDesign
from simtest.operating.future.continuation import Continuation, coming_years
from simtest.operating.future.course import Course
from simtest.operating.history import History
from simtest.operating.sampling import Observed
from simtest.operating.streams import Streams
from simtest.operating.tabled.expected import Expectations
from simtest.operating.tabled.sampler import Sampler
from simtest.scenario.tabled.pools import DISCARDS, Pool
from simtest.tables.columns import conform


class Ongoing(NamedTuple):
    """A series in the managed years. `draw` takes some of them, with each one's streams."""

    kind: str
    fleet: str
    years: tuple[int, ...]
    draw: Callable[[History, dict[int, Streams]], Iterator[Observed]]


def _expected(design: Design, history: History, streams: Streams) -> Floats:
    if isinstance(design, CompositionDesign):
        return sampling.expected_proportions(design, history)
    if isinstance(design, RemovalsDesign):
        return sampling.expected_removals(design, history)
    assert isinstance(design, IndexDesign)
    return sampling.expected_index(design, history, streams)[0]


def _of_a_design(design: Design, original: Design, course: Course) -> Ongoing:
    if isinstance(design, IndexDesign) and isinstance(original, IndexDesign) and design.q is None:
        design = replace(design, q=sampling.expected_index(original, course.past, course.streams)[1])
    process = f"{design.kind}/{design.name}"

    def draw(history: History, streams: dict[int, Streams]) -> Iterator[Observed]:
        expected = _expected(design, history, course.streams)
        for year, own in streams.items():
            place, named = design.years.index(year), (design.kind, design.name, (year,))
            row = slice(place, place + 1)
            values = expected[0, row]
            if isinstance(design, YearlyDesign):
                values = values * sampling.lognormal_errors(own.normals(process, 1), design.cv[row])
                yield Observed(*named, None, values, cv=design.reported_cv[row])
            elif isinstance(design, CompositionDesign):
                if own.noise and np.isfinite(values).all():
                    (generator,) = own.generators(process)
                    values = sampling.draw_proportions(generator, values, design.fish[row], design.effective_n[row])
                yield Observed(*named, design.bins, values, n=design.n[row])

    return Ongoing(design.kind, design.name, design.years[len(original.years) :], draw)


def _of_a_pool(pool: Pool, future: Continuation, expectations: Expectations) -> Ongoing:
    """The samples of its last year are taken again."""
    assert future.past.sampler is not None
    latest = [future.past.sampler.samples[place] for place in pool.members[max(pool.members)]]
    years = coming_years(future.truth, pool.kind, pool.fleet, sorted(pool.members), future.count)
    samplers = {year: Sampler(expectations, [sample._replace(year=year) for sample in latest]) for year in years}

    def draw(history: History, streams: dict[int, Streams]) -> Iterator[Observed]:
        for year, own in streams.items():
            sampler, of_the_pool = samplers[year], replace(own, within=f"{own.within}/{pool.fleet}")
            expected = sampler.expected(history, future.truth.years[0])
            yield from sampler.pooled(sampler.drawn(expected, lambda _: of_the_pool))  # noqa: B023

    return Ongoing(pool.kind, pool.fleet, years, draw)


@lru_cache(maxsize=4)
def _of_tables(future: Continuation) -> list[Ongoing]:
    assert future.past.sampler is not None
    expectations = Expectations(future.world)
    return [_of_a_pool(pool, future, expectations) for pool in future.past.sampler.pools]


def _rows(series: Observed) -> Rows:
    bins, unused = series.bins or [np.nan], np.full(len(series.years), np.nan)
    cv, n = (np.repeat(unused if each is None else each, len(bins)).astype(float) for each in (series.cv, series.n))
    years = np.repeat(np.array(series.years, dtype=np.int64), len(bins))
    return Rows(years, np.tile(bins, len(series.years)), series.values.ravel(), cv, n)


class Records:
    def __init__(self, course: Course) -> None:
        self._course, future = course, course.future
        self._sampled_to = future.truth.years[-1]
        observed = future.past.observed(course.past, course.streams)
        self._rows = {(series.kind, series.fleet): _rows(series) for series in observed}
        pairs = zip(future.world.designs, future.past.world.designs, strict=True)
        self.ongoing = _of_tables(future) if future.past.sampler else [_of_a_design(*pair, course) for pair in pairs]

    def _has_a_sample(self, series: Ongoing, year: int, history: History) -> bool:
        """A fleet without a catch gives none. A catch of zero is itself a datum."""
        truth, fishing = self._course.future.truth, list(self._course.future.truth.fishing)
        if series.kind in REMOVALS or series.fleet not in truth.fleets:
            return True
        column = fishing.index(series.fleet if series.fleet in fishing else series.fleet.removesuffix(DISCARDS))
        return bool(history.f[0, year - truth.years[0], :, column].any())

    def _sample_to(self, last: int) -> None:
        history, streams = self._course.history(), self._course.streams
        for series in self.ongoing:
            due = (year for year in series.years if self._sampled_to < year <= last)
            own = {
                year: replace(streams, within=f"/{year}") for year in due if self._has_a_sample(series, year, history)
            }
            if own:
                key = (series.kind, series.fleet)
                pieces = [*filter(None, [self._rows.get(key)]), *map(_rows, series.draw(history, own))]
                self._rows[key] = Rows._make(map(np.concatenate, zip(*pieces, strict=True)))
        self._sampled_to = last

    def until(self, last: int) -> Sample:
        """The data of the years up to `last`, which must have been fished."""
        assert last < self._course.future.truth.years[0] + self._course.row
        if last > self._sampled_to:
            self._sample_to(last)
        counts = {key: np.searchsorted(rows.year, last, side="right") for key, rows in self._rows.items()}
        return {key: Rows._make(column[:count] for column in self._rows[key]) for key, count in counts.items() if count}


def as_table(sample: Sample) -> pl.DataFrame:
    """With the columns of `data`."""
    pieces = (
        pl.DataFrame(rows._asdict(), nan_to_null=True).with_columns(kind=pl.lit(kind), fleet=pl.lit(fleet))
        for (kind, fleet), rows in sample.items()
    )
    return conform(pl.concat(pieces), "data", replicate=1)
