"""Draws the samples of a truth that is given as tables, and pools them into yearly series.

Values are by replicate, and then by every bin of every sample in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from estimators.spec.base import Floats, by_year
from estimators.spec.fishery import COMPOSITIONS
from simtest.operating.history import History
from simtest.operating.sampling import Observed, draw_proportions, lognormal_errors
from simtest.operating.streams import Streams
from simtest.operating.tabled.expected import Expectations
from simtest.operating.tabled.world import discarding, tabled_stock
from simtest.scenario.tabled.design import Sample, samples_of
from simtest.scenario.tabled.pools import Pool, Pooling, bins_of
from simtest.scenario.truth import Truth
from simtest.tables.columns import SCHEMAS

LEAST = 1e-3  # of its expected value, for a normal draw


def _removals(truth: Truth, seasons: int) -> Iterator[Sample]:
    """Landings in every season, and dead discards once a year."""
    for name, fleet in truth.fleets.items():
        given, years = fleet.removals, truth.sampled_years(fleet.kind, name)
        series = (given.reported_share, given.cv or 0.0, given.reported_cv or given.cv or 0.0)
        for year, q, cv, reported in zip(years, *(by_year(each, years) for each in series), strict=True):
            for season in range(seasons) if fleet.landings else [None]:
                yield Sample(None, fleet.kind, name, year, season, unit=given.unit, q=q, cv=cv, reported_cv=reported)


def design_of(truth: Truth) -> list[Sample]:
    assert truth.schedules is not None
    stock = tabled_stock(truth)
    return [*_removals(truth, len(stock.durations)), *samples_of(truth.schedules.samples, stock)]


class Sampler:
    def __init__(self, expectations: Expectations, samples: Sequence[Sample]) -> None:
        self.samples, self.stock, self._expectations = samples, expectations.stock, expectations
        self.pools = Pooling(self.stock, samples, discarding(expectations.world.truth)).pools
        sizes = [max(len(bins_of(self.stock, each.kind)), 1) * (1 + (each.sex == "each")) for each in samples]
        self.cells = [np.arange(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        self._series: dict[tuple[str, str], list[int]] = {}
        for place, sample in enumerate(samples):
            self._series.setdefault((sample.kind, sample.fleet + " by sex" * (sample.sex == "each")), []).append(place)

    @cached_property
    def _of_each(self) -> list[Callable[[History, int], Floats]]:
        return list(map(self._expectations.of, self.samples))

    def expected(self, history: History, first_year: int) -> Floats:
        return np.hstack(
            [of(history, each.year - first_year) for of, each in zip(self._of_each, self.samples, strict=True)]
        )

    def _with_errors(self, expected: Floats, own: list[Sample], normals: Floats) -> Floats:
        cv, is_normal = np.array([each.cv for each in own]), np.array([each.error == "normal" for each in own])
        drawn = expected * np.where(is_normal, (1 + cv * normals).clip(LEAST), lognormal_errors(normals, cv))
        return np.where([each.unit.startswith("share") for each in own], drawn.clip(max=1), drawn)

    def drawn(self, expected: Floats, streams_of: Callable[[str], Streams]) -> Floats:
        """`streams_of` gives each kind's draws."""
        values = expected.copy()
        for (kind, name), places in self._series.items():
            streams, own = streams_of(kind), [self.samples[place] for place in places]
            cells = np.array([self.cells[place] for place in places])
            if kind not in COMPOSITIONS:
                normals = streams.normals(f"{kind}/{name}", len(own))
                values[:, cells[:, 0]] = self._with_errors(expected[:, cells[:, 0]], own, normals)
                continue
            n, effective = np.array([(each.n, each.effective_n) for each in own]).T
            for row, generator in zip(
                values, streams.generators(f"{kind}/{name}") if streams.noise else (), strict=False
            ):
                if np.isfinite(row[cells]).all():
                    row[cells] = draw_proportions(generator, row[cells], n, effective)
        return values

    def _pooled(self, pool: Pool, values: Floats) -> Observed:
        years, bins = tuple(sorted(pool.members)), bins_of(self.stock, pool.kind)
        pooled = np.zeros((len(values), len(years), max(len(bins), 1)))
        for row, year in enumerate(years):
            for place, weight in zip(pool.members[year], pool.weights(self.samples, year), strict=True):
                for of_one_sex in self.cells[place].reshape(-1, pooled.shape[-1]):
                    pooled[:, row] += weight * values[:, of_one_sex]
        spread = np.array([pool.spread(self.samples, year) for year in years])
        return Observed(
            pool.kind, pool.fleet, years, bins or None, pooled, *((None, spread) if bins else (spread, None))
        )

    def pooled(self, values: Floats) -> list[Observed]:
        return [self._pooled(pool, values) for pool in self.pools]

    @cached_property
    def labels(self) -> pl.DataFrame:
        """The columns of the table of samples that every replicate shares."""
        named = ("kind", "fleet", "year", "month", "part", "length_from", "length_to", "n")
        columns: dict[str, list[object]] = {key: [getattr(each, key) for each in self.samples] for key in named}
        columns["sample"] = [each.row for each in self.samples]
        columns["season"] = [None if each.season is None else each.season + 1 for each in self.samples]
        columns["cv"] = [each.reported_cv for each in self.samples]
        table = pl.DataFrame(columns, schema={key: SCHEMAS["samples"][key] for key in columns})
        bins, sexes = list[float | None](), list[str | None]()
        for each in self.samples:
            own: Sequence[float | None] = bins_of(self.stock, each.kind) or [None]
            for sex in ("female", "male") if each.sex == "each" else (each.sex,):
                bins += own
                sexes += [None if own == [None] else sex] * len(own)
        rows = table[np.repeat(np.arange(len(table)), list(map(len, self.cells)))]
        part = pl.when(pl.col("sample").is_not_null() & (pl.col("kind") != "discards")).then("part")
        return rows.with_columns(part, bin=pl.Series(bins, dtype=pl.Float64), sex=pl.Series(sexes, dtype=pl.String))
