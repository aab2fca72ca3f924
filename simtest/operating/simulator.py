"""Simulates replicates of one case, as a data table and a truth table."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from estimators.spec.parameter import Label
from simtest.operating import history, quantities, sampling, tagging
from simtest.operating.designs import CompositionDesign, IndexDesign, RemovalsDesign
from simtest.operating.formulas.world import world_of
from simtest.operating.streams import Streams
from simtest.operating.tabled.expected import Expectations
from simtest.operating.tabled.sampler import Sampler, design_of
from simtest.operating.tabled.world import tabled_world
from simtest.scenario.truth import Truth
from simtest.tables.columns import conform

CELLS_AT_ONCE = 2_000_000  # replicates × years × cells, which bounds the memory in use


class Simulated(NamedTuple):
    data: pl.DataFrame
    truth: pl.DataFrame


def repeated(labels: pl.DataFrame, replicates: Sequence[int], values: Floats) -> pl.DataFrame:
    rows = np.tile(np.arange(len(labels)), len(replicates))
    return labels[rows].with_columns(replicate=np.repeat(replicates, len(labels)), value=values.ravel())


def rows_of(series: sampling.Observed) -> pl.DataFrame:
    bins, unused = series.bins or [np.nan], np.full(len(series.years), np.nan)
    columns = {
        "year": np.repeat(series.years, len(bins)),
        "bin": np.tile(bins, len(series.years)),
        "cv": np.repeat(unused if series.cv is None else series.cv, len(bins)).astype(float),
        "n": np.repeat(unused if series.n is None else series.n, len(bins)).astype(float),
    }
    return pl.DataFrame(columns, nan_to_null=True).with_columns(kind=pl.lit(series.kind), fleet=pl.lit(series.fleet))


class Simulator:
    """Data of the kinds in `exact` have no sampling error. The stock and the other data are as they would have been."""

    def __init__(self, truth: Truth, case: str, samples_closures: bool = False, exact: Collection[str] = ()) -> None:
        self.case, self._exact = case, exact
        self.world = tabled_world(truth) if truth.schedules else world_of(truth, samples_closures)
        self.sampler = Sampler(Expectations(self.world), design_of(truth)) if truth.schedules else None
        self._labels: dict[str, pl.DataFrame] = {}

    def _sampling(self, kind: str, streams: Streams) -> Streams:
        return replace(streams, noise=False) if kind in self._exact else streams

    def _of_formulas(
        self, past: history.History, streams: Streams, true: quantities.Quantities
    ) -> list[sampling.Observed]:
        """Adds to `true` each q that the scenario does not give."""
        world, observed = self.world, []
        for design in world.designs:
            match design:
                case CompositionDesign():
                    expected = sampling.expected_proportions(design, past)
                case RemovalsDesign():
                    expected = sampling.expected_removals(design, past)
                case IndexDesign():
                    expected, q = sampling.expected_index(design, past, streams)
                    true |= {} if q is None else {Label("q", design.name): q}
            draws = self._sampling(design.kind, streams)
            observed.append(sampling.observe(design, expected, draws, len(world.schedules)))
        releases = world.truth.tagging.releases if world.truth.tagging else ()
        draws = self._sampling("tag_recoveries", streams)
        observed += [tagging.recoveries(world, past.apical_f, draws, name) for name in releases]
        return [series for series in observed if series.years]

    def observed(self, past: history.History, streams: Streams) -> list[sampling.Observed]:
        """The series that `tables` gives as data."""
        if not self.sampler:
            return self._of_formulas(past, streams, {})
        expected = self.sampler.expected(past, self.world.truth.years[0])
        return self.sampler.pooled(self.sampler.drawn(expected, lambda kind: self._sampling(kind, streams)))

    def _tables(self, streams: Streams) -> dict[str, pl.DataFrame]:
        tables = {}
        with np.errstate(all="ignore"):
            past = history.run(self.world, streams)
            true = quantities.true_quantities(past)
            if sampler := self.sampler:
                expected = sampler.expected(past, self.world.truth.years[0])
                drawn = sampler.drawn(expected, lambda kind: self._sampling(kind, streams))
                observed, tables["samples"] = sampler.pooled(drawn), repeated(sampler.labels, streams.replicates, drawn)
            else:
                observed = self._of_formulas(past, streams, true)
        if not self._labels:
            schema = {"quantity": pl.String, "fleet": pl.String, "year": pl.Int32}
            truth_labels = pl.DataFrame([tuple(label) for label in true], schema=schema, orient="row")
            self._labels = {"data": pl.concat(rows_of(series) for series in observed), "truth": truth_labels}
        count = len(streams.replicates)
        data = np.hstack([series.values.reshape(count, -1) for series in observed])
        values = np.empty((count, len(true)))
        for column, value in enumerate(true.values()):
            values[:, column] = value
        values[np.isinf(values)] = np.nan
        truth = repeated(self._labels["truth"], streams.replicates, values)
        tables["truth"] = truth.with_columns(pl.col("value").fill_nan(None))
        tables["data"] = repeated(self._labels["data"], streams.replicates, data)
        return {name: conform(table, name, case=self.case) for name, table in tables.items()}

    def tables(self, seed: int, replicates: Sequence[int], noise: bool = True) -> dict[str, pl.DataFrame]:
        """With the samples that were pooled, if the truth is given as tables."""
        size = max(CELLS_AT_ONCE // (self.world.weight.size * self.world.durations.shape[1]), 1)
        parts = [
            self._tables(Streams(seed, replicates[start : start + size], noise))
            for start in range(0, len(replicates), size)
        ]
        return {name: pl.concat(part[name] for part in parts) for name in parts[0]}

    def simulate(self, seed: int, replicates: Sequence[int], noise: bool = True) -> Simulated:
        """A replicate is the same whatever others are simulated with it."""
        tables = self.tables(seed, replicates, noise)
        return Simulated(tables["data"], tables["truth"])
