"""A results folder's notes, which its manifest keeps."""

from collections.abc import Iterable, Iterator

import polars as pl

from simtest.messages.notes import NO_RESULT, Note, of_all_cases
from simtest.operating.departures import departures_of_replicates
from simtest.results.earlier import fault_notes
from simtest.results.folder import Results, kept_by, scan, stored_scenario
from simtest.results.store import Store
from simtest.scenario.doubts import scenario_notes
from simtest.scenario.provenance import THE_IMPORT
from simtest.tables.columns import CONVERGED, Row, commonest_message


def entries(notes: Iterable[Note], source: str) -> list[Row]:
    """`source` is "inputs" for what was known before the run, and "results" for what its tables show."""
    return [note._asdict() | {"source": source} for note in notes]


def _wholly_failed(results: Results) -> Iterator[Note]:
    fits = scan(results.folder, "fits").select("case", "estimator", "status", "message").collect()
    none_converged = ~pl.col("status").is_in(CONVERGED).any()
    for (name,), own in fits.partition_by("estimator", as_dict=True).items():
        lost = own.filter(none_converged.over("case"))
        groups = {None: own} if len(lost) == len(own) else {rows["case"][0]: rows for rows in lost.partition_by("case")}
        for case, rows in groups.items():
            if (rows["status"] == "failed").all():
                text = f"every fit of '{name}' failed ({len(rows):,} of {len(rows):,})"
            elif len(rows) > 1:
                text = f"none of the {len(rows):,} fits of '{name}' converged"
            else:
                continue  # a single fit's verdict leads its own findings
            yield Note(NO_RESULT, f"{text}; most often: {commonest_message(rows)}", case)


def of_the_run(results: Results) -> Iterator[Note]:
    manifest, kept = results.manifest, kept_by(results)
    if shard := manifest.get("shard"):
        text = f"this folder is only shard {shard['number']}/{shard['of']}; `simtest merge` joins them all"
        yield Note("the run", text)
    if manifest.get("unfinished"):
        yield Note("the run", "is not finished, and these are only the fits that ended first; its command resumes it")
    if kept.quantities:
        yield Note(
            "keep.quantities",
            f"only {', '.join(kept.quantities)} are stored, so nothing else that an estimator gives is scored",
        )
    clients = [manifest.get("versions", {}), *manifest.get("earlier_versions", [])]
    for theirs in manifest.get("worker_versions", []):
        if theirs not in clients:
            ours = clients[0]
            others = [
                f"{name} {each} (not {ours.get(name)})" for name, each in theirs.items() if each != ours.get(name)
            ]
            yield Note("the workers", f"some had {', '.join(others)}, so their numbers may differ from this machine's")


def write_notes(results: Results) -> None:
    """Brings the notes up to date with the tables. A folder from before there were notes gets its scenario's."""
    manifest, scenario = results.manifest, stored_scenario(results)
    simulated = "noise" in manifest["source"]
    stored = manifest["notes"] if "notes" in manifest else entries(scenario_notes(scenario, simulated), "inputs")
    found = [
        note._replace(case=case.name)
        for case in (scenario.cases if simulated else ())
        for note in departures_of_replicates(case.truth, scan(results.folder, "truth").filter(case=case.name))
    ]
    found += [*fault_notes(results), *_wholly_failed(results), *of_the_run(results)]
    store_notes(results, entries(of_all_cases(found, [case.name for case in scenario.cases]), "results"), stored)


def store_notes(results: Results, fresh: list[Row], stored: list[Row]) -> None:
    manifest, notes = results.manifest, [*fresh, *(entry for entry in stored if entry["source"] == "inputs")]
    notes.sort(key=lambda entry: (entry["about"] != NO_RESULT, entry["about"] != THE_IMPORT))
    if notes != manifest.get("notes", []):
        manifest["notes"] = notes
        Store(results.folder).write_manifest(manifest)
