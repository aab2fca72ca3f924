"""Steps the scenario's truth through the assessment's years, and sets it beside the file's own numbers."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from estimators.spec.base import Floats, at, replaced, span_text
from simtest.operating import history
from simtest.operating.formulas.world import world_of
from simtest.operating.simulator import Simulated, Simulator
from simtest.operating.streams import Streams
from simtest.programs.bam.answer import benchmarks
from simtest.programs.bam.draft import Draft, place
from simtest.programs.bam.file import difference, find, same
from simtest.programs.bam.likelihoods import value_of
from simtest.programs.bam.stock import DEVIATIONS
from simtest.programs.bam.writing import write_draft
from simtest.programs.verdict import Comparison
from simtest.scenario.load import Case, load

CLOSE = 1e-4
CLOSE_BENCHMARK = 0.01  # BAM's come from a grid of F


def replayed(draft: Draft, case: Case) -> Simulated:
    """Without noise, and sampled as the assessment predicts: with its accidents, and even without a catch."""
    truth, spec = case.truth, case.estimators["bam"]
    for path, _ in draft.accidents:
        truth = replaced(truth, path[:4], at(spec, path[:4]))
    return Simulator(truth, "base", samples_closures=True).simulate(1, [1], noise=False)


def _true(simulated: Simulated, quantity: str) -> Floats:
    return simulated.truth.filter(quantity=quantity)["value"].to_numpy()


def _numbers(folder: Path) -> Floats:
    """The scenario's true numbers, by year and age."""
    world = world_of(load(folder / "scenario.toml").cases[0].truth)
    return history.run(world, Streams(1, [1], noise=False)).numbers[0, :, 0, 0, 0, :, 0]


def condition_on_numbers(draft: Draft, folder: Path) -> None:
    """Where the assessment's numbers do not follow from its parameters, the truth gets deviations that give them."""
    bam, stock, years = draft.bam, draft.table["stock"], draft.bam.years.tolist()
    write_draft(draft, folder)
    if difference(_numbers(folder), bam.numbers) < CLOSE / 2:
        return
    draft.solved_for |= {"SSB", "recruits"}
    rules, initial = stock["recruitment"]["deviations"], stock["initial"].get("deviations")
    # The estimator keeps the assessment's own deviations.
    place(draft.assessment, (*DEVIATIONS, "years") if rules else DEVIATIONS, rules and rules["years"])
    first = ("stock", "initial", "deviations")
    place(draft.assessment, (*first, "ages") if initial else first, bool(initial) and initial.get("ages", False))
    draft.note(
        "numbers at age",
        "the file's recruits or first year do not follow from its parameters; "
        "the truth has them, but the estimator may differ from the assessment",
    )
    yearly, by_age = np.zeros(len(years)), np.zeros(len(bam.ages) - 1)
    for _ in range(len(years) + 1):  # each round settles at least one more year
        draft.sheets.setdefault("series.csv", {})["true_deviation"] = dict(zip(years, yearly.tolist(), strict=True))
        values = {"file": "series.csv", "column": "true_deviation"}
        draft.set(DEVIATIONS, {"years": span_text(years), "values": values, "redraw": False})
        draft.set(first, {"values": by_age.tolist()})
        write_draft(draft, folder)
        ratio = bam.numbers / _numbers(folder)
        if same(ratio[0], 1.0) and same(ratio[:, 0], 1.0):
            return
        yearly, by_age = yearly + np.log(ratio[:, 0]), by_age + np.log(ratio[0, 1:])


def _of_predictions(draft: Draft, simulated: Simulated) -> Iterator[Comparison]:
    misses: dict[str, list[float]] = {}
    components = [(ours, theirs) for _, ours, theirs in draft.penalties]
    for series in draft.observations:
        rows, name = simulated.data.filter(kind=series.kind, fleet=series.fleet), f"{series.fleet} {series.kind}"
        ours = rows["value"].to_numpy().reshape(series.predicted.shape)
        miss = float(np.abs(ours - series.predicted).max()) if series.bins else difference(ours, series.predicted)
        misses.setdefault(series.kind, []).append(miss)
        if miss > CLOSE:
            draft.note(name, f"its predictions differ from the file's by up to {miss:.2g}")
        if series.settings.weight:
            multiplier, recorded = series.settings.multiplier, series.recorded or math.nan
            components.append((multiplier * value_of(series, ours, series.settings), multiplier * recorded))
        if series.settings.weight and series.recorded and name in draft.solved_for:
            as_stated = value_of(series, ours, series.settings._replace(weight=series.stated_weight))
            yield Comparison(f"likelihood of {name}, at the file's weight", abs(as_stated / series.recorded - 1), 0.0)
    yield from (Comparison(f"predicted {kind}", max(found), CLOSE) for kind, found in misses.items())
    checked = [abs(ours - theirs) / max(abs(theirs), 1) for ours, theirs in components if math.isfinite(theirs)]
    yield Comparison(f"{len(checked)} likelihood components", max(checked, default=0.0), 10 * CLOSE)
    if total := draft.bam.like.get("lk.total"):
        miss = abs(sum(ours for ours, _ in components) / total - 1)
        yield Comparison("objective", miss, CLOSE, "priors" not in draft.solved_for)


def compare_replay(draft: Draft, simulated: Simulated) -> Iterator[Comparison]:
    bam = draft.bam
    for name, quantity, theirs in (
        ("SSB", "ssb", find(bam.series, "SSB")),
        ("recruits", "recruits", bam.numbers[:, 0]),
    ):
        yield Comparison(name, difference(_true(simulated, quantity), theirs), CLOSE, name not in draft.solved_for)
    yield from _of_predictions(draft, simulated)
    names = {"MSY": ("msy", "msy.klb"), "F30": ("f30", "F30"), "F40": ("f40", "F40"), "MSST": ("msst", "msst")}
    on_its_grid = benchmarks(bam)
    for name, (quantity, key) in names.items():
        ours, recorded = _true(simulated, quantity), (bam.scalars("spr.brps") | bam.parms).get(key)
        if recorded and np.isfinite(ours).all():
            yield Comparison(name, difference(ours, recorded), CLOSE_BENCHMARK)
        elif on_its_grid.get(quantity) and "eq.series" in bam.parts:
            yield Comparison(f"{name}: defined in the file alone", math.inf, CLOSE_BENCHMARK)
