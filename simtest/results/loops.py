"""The folder of a closed loop: its performance, its notes and its checks."""

from collections.abc import Iterator

import polars as pl

from simtest.messages.errors import InputError
from simtest.messages.notes import NO_RESULT, Note, of_all_cases
from simtest.metrics.expectations import check_expectations
from simtest.metrics.performance import ROUNDING, Outcomes, as_metrics, compared, performance
from simtest.results.files import replace_file
from simtest.results.folder import Results, is_managed, scan, stored_scenario
from simtest.results.notes import entries, of_the_run, store_notes
from simtest.scenario.load import Case
from simtest.scenario.management import ALL_YEARS
from simtest.tables.columns import commonest_message, conform, empty
from simtest.tables.names import counted, name_of


def limit_quantity(case: Case) -> str:
    scale = case.loop.management.limit_of
    return f"ssb_{case.truth.benchmarks.basis}" if scale == "target" else scale


def outcomes_of(results: Results, case: Case) -> dict[str, Outcomes]:
    keys, management = ["procedure", "replicate", "year"], case.loop.management
    joined = (
        scan(results.folder, "advice")
        .filter(case=case.name)
        .select(*keys, "landings", "sought", "catch", "assessed", "fallback", believed_ssb="ssb")
    )
    true = scan(results.folder, "trajectories").filter(pl.col("year") > case.truth.years[-1], case=case.name)
    for name in ("ssb", "relative_ssb", "relative_f", "limit"):
        own = true.filter(quantity=limit_quantity(case) if name == "limit" else name)
        joined = joined.join(own.select(*keys, pl.col("value").alias(name)), keys, "left", maintain_order="left")
    unit = pl.lit(1.0) if management.limit_of == "absolute" else pl.col("limit")
    rows = joined.with_columns(limit=management.limit * unit, years="year", replicates="replicate").collect()
    return {
        name: Outcomes._make(
            own[field].cast(pl.Float64).to_numpy().reshape(-1, management.years) for field in Outcomes._fields
        )
        for (name,), own in rows.partition_by("procedure", as_dict=True).items()
    }


def _performance(results: Results) -> pl.DataFrame:
    tables = [
        conform(
            performance(outcomes_of(results, case), case.loop.yardsticks, case.periods), "performance", case=case.name
        )
        for case in stored_scenario(results).cases
    ]
    return pl.concat([empty("performance"), *tables])


def _of_advice(name: str, advice: pl.DataFrame, has_discards: bool) -> Iterator[Note]:
    assessments = advice.drop_nulls("assessed").unique(["replicate", "assessed"], maintain_order=True)
    failed, about = assessments.filter("fallback"), f"procedure '{name}'"
    if len(failed) == len(assessments):
        text = f"'{name}' never gave advice, so its results are those of a constant catch"
        yield Note(NO_RESULT, f"{text}; most often: {commonest_message(failed)}")
    elif len(failed):
        text = f"{len(failed):,} of {counted(len(assessments), 'assessment')} gave no advice, and the last was kept"
        yield Note(about, f"{text}; most often: {commonest_message(failed)}")
    short = advice.filter(pl.col("landings") < pl.col("sought") * (1 - ROUNDING))
    if len(short):
        years = f"{len(short):,} of {len(advice):,} years, in {counted(short['replicate'].n_unique(), 'replicate')}"
        yield Note(
            about, f"the stock could not give the catch in {years}; the F of its most fished fish was at its cap"
        )
    closed = len(advice.filter(catch=0))
    if has_discards and closed:
        text = f"it lands nothing in {closed:,} of {len(advice):,} years, and then has no dead discards either"
        yield Note(about, f"{text}. That flatters a closure, if other fisheries would still discard")


def _notes(results: Results, table: pl.DataFrame) -> Iterator[Note]:
    for case in stored_scenario(results).cases:
        advice = scan(results.folder, "advice").filter(case=case.name).collect()
        has_discards = any(fleet.discards for fleet in case.truth.fleets.values())
        for (name,), own in advice.partition_by("procedure", as_dict=True).items():
            yield from (note._replace(case=case.name) for note in _of_advice(name, own, has_discards))
        figures = table.filter(case=case.name, period=ALL_YEARS)
        is_partial = pl.col("n") < pl.col("n").max().over("procedure")
        lacking = set(figures.filter(is_partial)["metric"])
        for metric, needed in (("risk_1", name_of(limit_quantity(case))), ("overfishing", "the target F")):
            if metric in lacking:
                yield Note(
                    "the truth", f"{needed} is undefined in some replicates, which {metric} leaves out", case.name
                )


def score_loops(results: Results) -> None:
    """Writes the performance, and brings the notes up to date with the tables."""
    table, cases = _performance(results), [case.name for case in stored_scenario(results).cases]
    replace_file(results.folder / "performance.parquet", lambda path: table.write_parquet(path, compression="snappy"))
    found = of_all_cases([*_notes(results, table), *of_the_run(results)], cases)
    store_notes(results, entries(found, "results"), results.manifest["notes"])


def _finished(results: Results) -> pl.DataFrame:
    if not is_managed(results.manifest):
        raise InputError(f"{results.folder}: holds no closed loop, so it cannot be compared with one")
    if results.manifest.get("unfinished") or not (results.folder / "advice.parquet").exists():
        raise InputError(f"{results.folder}: is not finished; run its command again to resume it")
    return _performance(results)


def check_loops(results: Results) -> pl.DataFrame:
    table = _finished(results)
    expected = [
        entry.model_dump() | {"estimator": entry.procedure, "quantity": entry.period or ALL_YEARS}
        for entry in stored_scenario(results).study.expect
        if entry.is_of_a_loop
    ]
    if not expected:
        raise InputError(f"{results.folder}: its scenario has no [[expect]] entries on a closed loop's metrics")
    undefined = table.filter(pl.col("value").is_null())
    found = check_expectations(as_metrics(table.drop_nulls("value")), expected, "replicates")
    if (found["verdict"] == "not run").all():
        raise InputError(f"{results.folder}: none of the procedures that its scenario expects things of was run")
    # One procedure's figure must not stand for another that has none.
    keys = ["case", "estimator", "quantity", "metric"]
    rows = [
        row | {"verdict": "missing", "failed": True, "detail": "it is undefined, or beyond the last year"}
        for row in as_metrics(undefined).rows(named=True)
        if any(all(entry[key] in (None, row[key]) for key in keys) for entry in expected)
    ]
    lacking = pl.DataFrame([{key: row.get(key) for key in found.columns} for row in rows], schema=found.schema)
    return pl.concat([found.join(lacking, keys, "anti", maintain_order="left"), lacking])


def compare_loops(results: Results, baseline: Results) -> pl.DataFrame:
    now, before = _finished(results), _finished(baseline)
    draws = [
        (each.manifest["seed"], each.manifest["source"], table["n"].max())
        for each, table in ((results, now), (baseline, before))
    ]
    return compared(now, before, is_paired=draws[0] == draws[1])
