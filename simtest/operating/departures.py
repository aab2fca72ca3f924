"""Where the truth is not, or could not be, just what its description asks for."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.spec.base import span_text
from simtest.dynamics.step import HIGHEST_F
from simtest.messages.notes import Note
from simtest.operating import history
from simtest.operating.averages import recent_rows
from simtest.operating.drivers import given_catches
from simtest.operating.first_year import SMALLEST_INITIAL_STOCK
from simtest.operating.simulator import Simulator
from simtest.operating.streams import Streams
from simtest.scenario.truth import Truth

POINTS = {"f_msy": "F_MSY", "f30": "F30%", "f40": "F40%", "f01": "F0.1", "f_max": "Fmax"}
SHORTFALL = 1e-6


def departures(simulator: Simulator) -> Iterator[Note]:
    """Those that every replicate shares."""
    truth = simulator.world.truth
    with np.errstate(all="ignore"):
        past = history.run(simulator.world, Streams(0, [1], noise=False))
    if past.began_collapsed.any():
        share = f"{SMALLEST_INITIAL_STOCK:.2%}"
        yield Note("stock.initial", f"the initial F would collapse the stock, which starts at {share} of r0 instead")
    recent = truth.years[recent_rows(truth, past.full_f)]
    if recent[-1] != truth.years[-1]:
        closed = span_text(truth.years[-truth.benchmarks.years :])
        text = f"there are no landings in {closed}, so benchmarks assume the fleets of {span_text(recent)}"
        yield Note("benchmarks", text)
    for design in simulator.world.designs:
        if closed := np.array(design.years)[~design.has_a_catch].tolist():
            about = f"{design.kind} of '{design.name}'"
            yield Note(about, f"is not sampled in {span_text(closed)}, when the fleet has no catch")


def _of(count: int, replicates: int) -> str:
    return f"{count:,} of {replicates:,} replicates"


def _catches_not_taken(truth: Truth, values: pl.LazyFrame, replicates: int) -> Iterator[Note]:
    for column, (name, fleet) in enumerate(truth.fishing.items()):
        if fleet.catch is None:
            continue
        asked = pl.LazyFrame({"year": truth.years, "asked": given_catches(truth)[:, column]})
        taken = values.filter(quantity=fleet.kind, fleet=name).join(asked.cast({"year": pl.Int32}), on="year")
        share = pl.col("value").fill_null(0) / pl.col("asked")
        short = taken.filter(pl.col("asked") > 0, share < 1 - SHORTFALL).select("replicate", "year", share).collect()
        if len(short):
            where = f"{_of(short['replicate'].n_unique(), replicates)}, in {span_text(sorted(set(short['year'])))}"
            text = (
                f"the catch of '{name}' was not taken in full in {where}: F stops at {HIGHEST_F:g}, "
                f"and as little as {short['value'].to_numpy().min():.0%} of a year's catch is taken"
            )
            yield Note(f"fleets.{name}.catch", text)


def _undefined(truth: Truth, values: pl.LazyFrame, replicates: int) -> Iterator[Note]:
    nulls = values.filter(pl.col("value").is_null()).group_by("quantity").agg(pl.col("replicate").n_unique())
    counts = dict(nulls.collect(engine="streaming").iter_rows())
    if lost := counts.get("ssb") or counts.get("depletion"):
        yield Note(
            "stock", f"dies out, or cannot replace itself, in {_of(lost, replicates)}; some values are undefined"
        )
    if lost := values.filter(quantity="msst", value=0).select(pl.len()).collect(engine="streaming").item():
        text = f"the stock cannot replace itself at the target F in {_of(lost, replicates)}"
        yield Note("benchmarks", f"{text}, so its true SSB / target is undefined there")
    names: dict[int, list[str]] = {}
    for quantity in POINTS.keys() & counts.keys():
        names.setdefault(counts[quantity], []).append(POINTS[quantity])
    for count, own in sorted(names.items()):
        yield Note(
            "benchmarks",
            f"the truth has no {' or '.join(sorted(own))} below F = {truth.benchmarks.max_f:g} (max_f) in "
            f"{_of(count, replicates)}, so what rests on that is undefined there, and is not scored",
        )


def departures_of_replicates(truth: Truth, values: pl.LazyFrame) -> Iterator[Note]:
    """From the truth table of one case."""
    if replicates := values.select(pl.col("replicate").n_unique()).collect(engine="streaming").item():
        yield from _catches_not_taken(truth, values, replicates)
        yield from _undefined(truth, values, replicates)


def quantities_for_notes(truth: Truth) -> list[str]:
    """Those of the truth table that `departures_of_replicates` reads."""
    catches = [fleet.kind for fleet in truth.fishing.values() if fleet.catch is not None]
    return ["ssb", "depletion", "msst", *POINTS, *catches]
