"""Writes a draft's scenario, steps it through the assessment's years, and says whether it is that assessment."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from estimators.spec.fishery import COMPOSITIONS
from simtest.dynamics.equilibrium import spawners_among
from simtest.messages.errors import InputError
from simtest.operating import history
from simtest.operating.simulator import Simulator, rows_of
from simtest.operating.streams import Streams
from simtest.operating.tabled.sampler import Sampler
from simtest.programs.files import move_in
from simtest.programs.tabled import conditioning
from simtest.programs.tabled.draft import FIRST_ROW, Draft, Observation
from simtest.programs.tabled.forms import pooled_bam
from simtest.programs.tabled.writing import Writer, tidy
from simtest.programs.verdict import Comparison, Import, grouped, table_of
from simtest.scenario.load import Case, load
from simtest.scenario.provenance import THE_TRUTH, digest_of, digest_of_file
from simtest.scenario.tabled.keys import Labelled, Tables
from simtest.scenario.tabled.reading import text_of
from simtest.scenario.tabled.stock import AXES, TabledStock
from simtest.scenario.truth import Truth
from simtest.tables.names import name_of, number
from simtest.tables.toml import Table

CLOSE = 1e-3
CLOSE_BENCHMARK = 0.02
FLAT = 0.98  # a steepness
NEGLIGIBLE = 1e-6  # of a series' largest value
INPUTS = "input"  # the folder of the program's own files
Shown = Callable[[Observation, Floats], Floats]  # our expected composition, as the file prints its own


def _difference(ours: Floats, theirs: Floats) -> float:
    floor = NEGLIGIBLE * np.abs(theirs).max(initial=0) + 1e-300
    return float(np.nan_to_num(np.abs(ours - theirs) / np.abs(theirs).clip(floor), nan=np.inf).max(initial=0))


def _condition(draft: Draft, folder: Path) -> None:
    """Only the stock's life is needed for it."""
    keys = {key: given for key, given in draft.table["schedules"].items() if key in ("seasons", "areas", "groups")}
    for key in set(list(AXES)[: list(AXES).index("first_year")]) & set(draft.arrays):
        draft.sheet(key).write_csv(folder / "life.csv")
        keys[key] = Labelled(file=key, text=text_of(folder / "life.csv", []))
    (folder / "life.csv").unlink()
    stock = TabledStock(Tables(samples=Labelled(file=""), **keys), draft.frame)
    first, given = stock.life(draft.frame.years[0]), draft.table["stock"]["recruitment"]
    phi0 = float(spawners_among(first, stock.unfished[..., None], first.natural_mortality))
    if "alpha" in given:  # of α·S/(β + S)
        alpha, beta = given.pop("alpha"), given.pop("beta")
        given |= {"r0": tidy(alpha - beta / phi0), "steepness": tidy(alpha * phi0 / (4 * beta + alpha * phi0))}
    if given.get("steepness", 1) > FLAT and given["form"] != "ricker":
        draft.table["benchmarks"] = draft.table.get("benchmarks", {}) | {"basis": "f40"}
        draft.note("benchmarks", "recruits hardly depend on SSB, so status is measured against F40%")
    draft.arrays["first_year"] = conditioning.first_year_multiples(draft, stock, given["r0"])
    lowered = given["sigma"] ** 2 / 2 * (given["bias_correction"] == "deviations")
    first = conditioning.with_curve_of(first, draft, phi0)
    if (found := conditioning.deviations(draft, first, lowered)) is not None:
        draft.series["deviations"] = found
    theirs = draft.series.get("curve")
    apart = 0.0 if theirs is None else _difference(first.curve.recruits(draft.series["ssb"]), theirs)
    if apart > 10 * CLOSE:
        text = (
            f"its expected recruits differ from our curve's by up to {apart:.0%}, as they do if its curve has another "
            "form or changes with time, or if the stock collapses. The deviations give its recruits, but the true "
            "benchmarks, and the recruits of a stock that you change, follow our curve"
        )
        draft.note("recruitment", text)


class Replay:
    """The written scenario, without noise."""

    def __init__(self, draft: Draft, path: Path) -> None:
        scenario = load(path)
        scenario.require_simulable()
        self.draft, self.case = draft, scenario.cases[0]
        self.simulator = Simulator(self.case.truth, "base")
        assert self.simulator.sampler is not None
        self.sampler: Sampler = self.simulator.sampler
        self.history = history.run(self.simulator.world, Streams(0, [1], noise=False))
        (self.expected,) = self.sampler.expected(self.history, draft.frame.years[0])

    def each(self) -> Iterator[tuple[Observation, Floats]]:
        """With our expected values."""
        for sample, cells in zip(self.sampler.samples, self.sampler.cells, strict=True):
            if sample.row is not None:
                yield self.draft.observations[sample.row - FIRST_ROW], self.expected[cells]
                continue
            given, cell = (
                self.draft.removals[sample.fleet],
                (sample.year - self.draft.frame.years[0], sample.season or 0),
            )
            theirs = sample.q * given.expected[cell][None] if np.isfinite(given.expected[cell]) else None
            yield Observation(sample, given.observed[cell][None], theirs), self.expected[cells]

    def real_data(self) -> pl.DataFrame:
        series = self.sampler.pooled(np.concatenate([each.observed for each, _ in self.each()])[None])
        table = pl.concat(rows_of(one).with_columns(value=one.values.ravel()) for one in series)
        is_fittable = (pl.col("kind") != "index") | (pl.col("value") > 0)
        columns = (pl.col(key).round_sig_figs(7) for key in ("value", "cv", "n"))
        return table.filter(is_fittable).select("kind", "fleet", "year", "bin", *columns)


def _match_q(replay: Replay) -> None:
    """Where the draft has a reason for it, and the index needs it."""
    draft, ratios = replay.draft, dict[str, dict[int, float]]()
    for each, ours in replay.each():
        if each.sample.kind == "index" and each.sample.fleet in draft.unmatched_q and each.expected is not None:
            ratios.setdefault(each.sample.fleet, {})[each.sample.row or 0] = each.expected[0] / ours[0]
    ratios = {name: own for name, own in ratios.items() if max(abs(ratio - 1) for ratio in own.values()) > CLOSE / 2}
    draft.unmatched_q = {name: draft.unmatched_q[name] for name in ratios}
    for name, own in ratios.items():
        why = draft.unmatched_q[name]
        draft.note(f"index of '{name}'", f"its q is solved for in each year, to give the run's own index, since {why}")
        for row, ratio in own.items():
            each = draft.observations[row - FIRST_ROW]
            draft.observations[row - FIRST_ROW] = each._replace(sample=each.sample._replace(q=each.sample.q * ratio))


def _comparisons(replay: Replay, shown: Shown) -> Iterator[Comparison]:
    draft, past = replay.draft, replay.history
    yield Comparison("SSB", _difference(past.ssb[0], draft.series["ssb"]), CLOSE)
    yield Comparison("recruits", _difference(past.recruits[0], draft.series["recruits"]), CLOSE)
    yield Comparison("numbers at age", _difference(past.numbers[0, ..., 0], draft.numbers), CLOSE)
    pairs: dict[tuple[str, bool], dict[str, list[tuple[Floats, Floats]]]] = {}
    for each, ours in replay.each():
        if each.expected is not None:
            kind, fleet = each.sample.kind, each.sample.fleet
            what = "dead discards" if kind == "discards" and each.sample.row is None else name_of(kind)
            by_fleet = pairs.setdefault((what, kind != "index" or fleet not in draft.unmatched_q), {})
            by_fleet.setdefault(fleet, []).append((shown(each, ours) if kind in COMPOSITIONS else ours, each.expected))
    for (what, is_evidence), by_fleet in pairs.items():
        misses = {}
        for fleet, own in by_fleet.items():
            ours, theirs = (np.concatenate(side) for side in zip(*own, strict=True))
            misses[fleet] = (
                float(np.abs(ours - theirs).max()) if what in map(name_of, COMPOSITIONS) else _difference(ours, theirs)
            )
        worst = max(misses, key=lambda fleet: np.nan_to_num(misses[fleet], nan=np.inf))
        label = f"expected {what}" + f" (at worst, of '{worst}')" * (not misses[worst] <= CLOSE)
        yield Comparison(label, misses[worst], CLOSE, is_evidence)


def _benchmarks(replay: Replay) -> str:
    """The truth's, beside the run's."""
    true = replay.simulator.simulate(0, [1], noise=False).truth.filter(pl.col("year").is_null())
    ours, draft = dict(true.select("quantity", "value").iter_rows()), replay.draft
    pairs = {name: (ours.get(name), theirs) for name, theirs in draft.benchmarks.items()}
    if not pairs:
        return "the run gives none to set beside the truth's"
    said = ", ".join(f"{name_of(name)} {number(own)} ({number(theirs)})" for name, (own, theirs) in pairs.items())
    agree = all(own and abs(own / theirs - 1) < CLOSE_BENCHMARK for own, theirs in pairs.values())
    why = (
        ". The truth's assume the last year's life history and the recent mix of fleets, and maximise landings; the "
        "run has its own rules. Errors in the benchmarks of its own program include that difference"
    )
    return f"the truth's, with the run's own in brackets: {said}{why * (not agree)}"


def _record(draft: Draft, case: Case, found: list[Comparison], folder: Path) -> Table:
    differing = [each for each in found if each.differs]
    sizes = ", ".join(f"{each.what} {each.difference:.2g}" for each in differing or found if each.is_evidence)
    files = ["data.csv", *(f"{INPUTS}/{name}" for name in draft.inputs)]
    return {
        "source": draft.source.name,
        **({"input": INPUTS} if draft.inputs else {}),
        "verdict": "differs" if differing else "reproduced",
        "evidence": f"Largest differences: {sizes}.",
        "covers": {THE_TRUTH: digest_of(case.truth)}
        | {name: digest_of_file((folder / name).read_bytes()) for name in files},
        **({"unsimulated": draft.unsimulated} if draft.unsimulated else {}),
        "notes": grouped(draft.notes),
    }


def _write_files(draft: Draft, replay: Replay, folder: Path) -> None:
    replay.real_data().write_csv(folder / "data.csv")
    own = (
        pl.DataFrame({"quantity": name, "year": draft.frame.years, "value": draft.series[name]})
        for name in ("ssb", "recruits", "f")
    )
    pl.concat(own).with_columns(pl.col("value").round_sig_figs(7)).write_csv(folder / "assessment.csv")
    for name, content in draft.inputs.items():
        (folder / INPUTS).mkdir(exist_ok=True)
        (folder / INPUTS / name).write_bytes(content)


@contextlib.contextmanager
def refusals(source: Path, program: str) -> Iterator[None]:
    """A file that can be read may still hold arrays that do not go together."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        MemoryError,
        pl.exceptions.PolarsError,
    ) as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(
            f"{source}: its parts do not fit together as those of a run of {program} do ({cause})"
        ) from error


def import_draft(
    draft: Draft, out: Path, shown: Shown = lambda _, ours: ours, assessed: Callable[[Draft, Truth], Table] = pooled_bam
) -> Import:
    """`assessed` gives the section of the estimator `bam`."""
    if not draft.observations:
        raise InputError(f"{draft.source}: has no index or composition that can be simulated")
    with tempfile.TemporaryDirectory(prefix="simtest-") as name:
        folder = Path(name)
        writer = Writer(draft, folder)
        try:
            _condition(draft, folder)
            replay = Replay(draft, writer.write({}))
            _match_q(replay)
            if draft.unmatched_q:
                replay = Replay(draft, writer.write({}))
            found = list(_comparisons(replay, shown))
            draft.note("benchmarks", _benchmarks(replay))
            _write_files(draft, replay, folder)
            estimators = {"bam": assessed(draft, replay.case.truth), "aspm": {"model": "aspm"}}
            record = _record(draft, replay.case, found, folder)
            load(writer.write({"estimators": estimators, "imported": record}))
        except InputError as error:
            cause = str(error).replace(str(folder), ".")
            raise InputError(f"{draft.source}: cannot be expressed as a scenario: {cause}") from None
        move_in(folder, out)
    notes = [*draft.notes, *((note.about, note.text) for note in replay.case.notes)]
    return Import(out, record["verdict"], record["evidence"], table_of(found, notes))
