"""Scores a results folder a slice at a time, and checks it."""

from pathlib import Path

import polars as pl

from simtest.campaign.results import Results, scan, stored_scenario
from simtest.campaign.slicing import estimates_and_truth, slice_count
from simtest.campaign.store import replace_file
from simtest.errors import InputError
from simtest.metrics import expectations, scoring
from simtest.tables import empty


def _runs(folder: Path) -> dict[tuple[str, str], pl.DataFrame]:
    fits = scan(folder, "fits").select(*scoring.RUN, "replicate", "status", "seconds").collect()
    return fits.partition_by(scoring.RUN, as_dict=True)


def metrics_of(folder: Path, rows: pl.Expr | None = None, first: int | None = None) -> pl.DataFrame:
    """The metrics of the quantities in `rows`, over the `first` replicates."""
    found = [empty("metrics")]
    early = pl.lit(True) if first is None else pl.col("replicate") <= first
    for (case, estimator), every_fit in _runs(folder).items():
        fits = every_fit.filter(early)
        parts = [scoring.convergence(fits)]
        for tables in estimates_and_truth(folder, case, estimator, fits, slice_count(fits), rows):
            parts.append(scoring.performance(*tables, fits))
        found.append(pl.concat(parts).sort(*scoring.LABEL, maintain_order=True))
    return pl.concat(found)


def write_metrics(folder: Path) -> None:
    replace_file(folder / "metrics.parquet", metrics_of(folder).write_parquet)


def _require_finished(results: Results) -> None:
    if (results.folder / "parts").exists() or not (results.folder / "fits.parquet").exists():
        raise InputError(f"{results.folder}: holds no finished fits; run its command again to resume it")


def check_expectations(results: Results) -> pl.DataFrame:
    _require_finished(results)
    expected = [entry.model_dump() for entry in stored_scenario(results).study.expect]
    if not expected:
        raise InputError(f"{results.folder}: its scenario has no [[expect]] entries; add some, or give a baseline")
    quantities = pl.col("quantity").is_in([entry["quantity"] or "" for entry in expected])
    found = expectations.check_expectations(metrics_of(results.folder, quantities), expected)
    if (found["verdict"] == "not run").all():
        raise InputError(f"{results.folder}: none of the estimators that its scenario expects things of was run")
    return found


def compare(results: Results, baseline: Results, max_slowdown: float | None) -> pl.DataFrame:
    from simtest.metrics import comparison

    _require_finished(results)
    _require_finished(baseline)
    ours, theirs, rows = _runs(results.folder), _runs(baseline.folder), []
    if not ours.keys() & theirs.keys():
        raise InputError(f"{results.folder} and {baseline.folder} have no case and estimator in common")
    for (case, estimator), old_fits in theirs.items():
        run: dict[str, object] = {"case": case, "estimator": estimator}
        if (fits := ours.get((case, estimator))) is None:
            rows.append(run | {"metric": "convergence_rate", "verdict": "missing", "failed": True})
            continue
        signatures = (
            comparison.data_signatures(scan(each.folder, "data").filter(case=case)) for each in (results, baseline)
        )
        pairs = sorted(set(comparison.same_data(*signatures)) & set(fits["replicate"]) & set(old_fits["replicate"]))
        paired = 2 * len(pairs) >= min(len(fits), len(old_fits))
        if paired:
            fits, old_fits = (table.filter(pl.col("replicate").is_in(pairs)) for table in (fits, old_fits))
        run["detail"] = f"{len(pairs)} paired" if paired else f"{len(fits)} against {len(old_fits)}, unpaired"
        found = comparison.compare_fits(fits, old_fits, paired, max_slowdown)
        count = max(slice_count(fits), slice_count(old_fits))
        for new, old in zip(
            estimates_and_truth(results.folder, case, estimator, fits, count),
            estimates_and_truth(baseline.folder, case, estimator, old_fits, count),
            strict=True,
        ):
            found += comparison.compare_quantities(scoring.errors(*new, fits), scoring.errors(*old, old_fits), paired)
        if not any(row.get("quantity") for row in found) and not found[0]["worse"]:
            few = f"{comparison.FEWEST} or more converged fits with a known truth"
            rows.append(run | {"metric": "bias", "verdict": "missing", "failed": True, "detail": f"needs {few}"})
        rows += [run | row for row in found]
    return comparison.adjusted(rows)
