"""Checks a results folder: against its scenario's expectations, or against a baseline."""

from collections.abc import Iterator

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.messages.errors import InputError
from simtest.metrics import comparison, expectations, paired, scoring, unpaired
from simtest.results.folder import Results, kept_by, scan, stored_scenario
from simtest.results.metrics import metrics_of, runs_of
from simtest.results.slicing import Scorable, slice_count
from simtest.tables.columns import CONVERGED, Row

IN_EVERY_YEAR = ("ssb", "biomass", "recruits", "f", "full_f", "landings", "discards")


def _require_finished(results: Results) -> None:
    if (results.folder / "parts").exists() or not (results.folder / "fits.parquet").exists():
        raise InputError(f"{results.folder}: holds no finished fits; run its command again to resume it")


def check_expectations(results: Results) -> pl.DataFrame:
    _require_finished(results)
    expected = [entry.model_dump() for entry in stored_scenario(results).study.expect if not entry.is_of_a_loop]
    if not expected:
        raise InputError(f"{results.folder}: its scenario has no [[expect]] entries; add some, or give a baseline")
    quantities = [entry["quantity"] or "" for entry in expected]
    found = expectations.check_expectations(metrics_of(results.folder, quantities), expected)
    if (found["verdict"] == "not run").all():
        raise InputError(f"{results.folder}: none of the estimators that its scenario expects things of was run")
    lacking = pl.DataFrame(list(_incomplete(results, found)), schema=expectations.CHECKS)
    return pl.concat([found, lacking])


def _converged(fits: pl.DataFrame) -> set[int]:
    return set(fits.filter(pl.col("status").is_in(CONVERGED))["replicate"])


def _lacking(metric: str, verdict: str, replicates: set[int], before: int) -> Iterator[Row]:
    if replicates:
        counts = {"value": before - len(replicates), "baseline": before}
        yield counts | {"metric": metric, "verdict": verdict, "failed": True, "replicates": paired.named([*replicates])}


def _with_every_year(results: Results, run: tuple[str, str], quantity: str, years: int) -> set[int]:
    estimates = scan(results.folder, "estimates").filter(case=run[0], estimator=run[1], quantity=quantity)
    counts = estimates.group_by("replicate", "fleet").agg(pl.col("estimate").is_finite().sum())
    whole = counts.group_by("replicate").agg((pl.col("estimate") == years).all()).filter("estimate")
    return set(whole.collect(engine="streaming")["replicate"])


def _incomplete(results: Results, checked: pl.DataFrame) -> Iterator[Row]:
    """An expectation must not be met by the replicates, or the years, that happen to be left."""
    scenario, runs = stored_scenario(results), runs_of(results.folder)
    cases = {case.name: case for case in scenario.cases}
    asked = set(range(1, scenario.study.replicates + 1)) if "noise" in results.manifest["source"] else set()
    for run, rows in checked.drop_nulls("value").partition_by(scoring.RUN, as_dict=True).items():
        fits, spec = runs[run], cases[run[0]].estimators.get(run[1])
        found = list(_lacking("replicates", "missing", asked - set(fits["replicate"]), len(asked)))
        if isinstance(spec, Assessment) and spec.model != "tagging":
            for quantity in sorted(set(rows["quantity"]) & set(IN_EVERY_YEAR)):
                gappy = _converged(fits) - _with_every_year(results, run, quantity, len(spec.years))
                found += (row | {"quantity": quantity} for row in _lacking("years", "missing", gappy, len(fits)))
        for row in found:
            yield row | {"case": run[0], "estimator": run[1], "baseline": None, "detail": row["replicates"]}


class _Comparison:
    """Of one case and estimator."""

    def __init__(
        self, new: Scorable, old: Scorable, run: tuple[str, str], fits: pl.DataFrame, old_fits: pl.DataFrame
    ) -> None:
        self.new, self.old, self.run, self.fits, self.old_fits = new, old, run, fits, old_fits
        self.shared = set(fits["replicate"]) & set(old_fits["replicate"])
        self.pairs = self._with_the_same_data() & self.shared
        self.is_paired = 2 * len(self.pairs) >= min(len(fits), len(old_fits))

    @property
    def basis(self) -> str:
        return (
            f"{len(self.pairs)} paired"
            if self.is_paired
            else f"{len(self.fits)} against {len(self.old_fits)}, unpaired"
        )

    def _with_the_same_data(self) -> set[int]:
        """Data that were not kept are taken to be what their seed and truth give."""
        both = (self.new, self.old)
        if not all(kept_by(each.results).data for each in both):
            return self.shared if self._should_share_data() else set()
        signatures = (comparison.data_signatures(scan(each.folder, "data").filter(case=self.run[0])) for each in both)
        return set(comparison.same_data(*signatures))

    def _should_share_data(self) -> bool:
        ours, theirs = (each.results.manifest for each in (self.new, self.old))
        simulated_alike = "noise" in ours["source"] and (ours["seed"], ours["source"]) == (
            theirs["seed"],
            theirs["source"],
        )
        return simulated_alike and self.new.cases[self.run[0]].truth == self.old.cases[self.run[0]].truth

    def _of_replicates(self) -> Iterator[Row]:
        had, has = set(self.old_fits["replicate"]), set(self.fits["replicate"])
        if self.is_paired or self._should_share_data():
            yield from _lacking("data", "differs", self.shared - self.pairs, len(self.shared))
        if self.is_paired:
            converged = _converged(self.old_fits) & self.pairs
            yield from _lacking("replicates", "missing", had - has, len(had))
            yield from _lacking("converged_fits", "worse", converged - _converged(self.fits), len(converged))
        elif "noise" in self.new.results.manifest["source"]:
            asked = set(range(1, self.new.scenario.study.replicates + 1))
            yield from _lacking("replicates", "missing", asked - has, len(asked))
        enough = 1 if self.is_paired else comparison.FEWEST
        if min(len(_converged(self.fits)), len(_converged(self.old_fits))) < enough:
            yield {
                "metric": "estimate",
                "verdict": "missing",
                "failed": True,
                "replicates": f"needs {enough} or more converged fits",
            }

    def rows(self, max_slowdown: float | None) -> Iterator[Row]:
        yield from self._of_replicates()
        fits, old_fits = self.fits, self.old_fits
        if self.is_paired:
            fits, old_fits = (table.filter(pl.col("replicate").is_in(self.pairs)) for table in (fits, old_fits))
        yield from comparison.compare_fits(fits, old_fits, self.is_paired, max_slowdown)
        count, converged = max(slice_count(fits), slice_count(old_fits)), (_converged(fits), _converged(old_fits))
        has_truth = False
        for new, old in zip(
            self.new.slices(*self.run, fits, count), self.old.slices(*self.run, old_fits, count), strict=True
        ):
            now, before = scoring.beside_truth(*new, fits), scoring.beside_truth(*old, old_fits)
            has_truth |= before["truth"].count() > 0
            if self.is_paired:
                yield from paired.compare_replicates(now, before, [*set.intersection(*converged)])
            elif all(converged):
                yield from unpaired.compare_wholes(now, before, (len(converged[0]), len(converged[1])))
            yield from comparison.compare_quantities(
                scoring.with_errors(now), scoring.with_errors(before), self.is_paired
            )
        if not (self.is_paired or has_truth):
            yield {
                "metric": "bias",
                "verdict": "missing",
                "failed": True,
                "replicates": "needs the same data, or a truth",
            }


def compare(results: Results, baseline: Results, max_slowdown: float | None) -> pl.DataFrame:
    _require_finished(results)
    _require_finished(baseline)
    ours, theirs, rows = runs_of(results.folder), runs_of(baseline.folder), []
    if not ours.keys() & theirs.keys():
        raise InputError(f"{results.folder} and {baseline.folder} have no case and estimator in common")
    new, old = Scorable(results), Scorable(baseline)
    for (case, estimator), old_fits in theirs.items():
        run: Row = {"case": case, "estimator": estimator}
        fits = ours.get((case, estimator))
        if fits is None:
            rows.append(run | {"metric": "convergence_rate", "verdict": "missing", "failed": True})
            continue
        compared = _Comparison(new, old, (case, estimator), fits, old_fits)
        for row in compared.rows(max_slowdown):
            rows.append(run | row | {"detail": "; ".join(filter(None, (row.get("replicates"), compared.basis)))})
    return comparison.adjusted(rows)
