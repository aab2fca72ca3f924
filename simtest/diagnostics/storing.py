"""A diagnostic's record and tables, in a folder that other diagnostics may share."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path

from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.results.files import replace_file
from simtest.results.folder import FORMAT, Manifest
from simtest.scenario.load import from_table
from simtest.scenario.provenance import THE_IMPORT
from simtest.tables.parquet import write_parquet
from simtest.workers.version import versions


def settings_of(subject: Subject, options: Mapping[str, object]) -> Manifest:
    """All that decides a diagnostic's results."""
    return {
        "estimator": subject.estimator,
        "options": options,
        "seed": subject.seed,
        "source": subject.identity,
        "scenario": subject.scenario.table,
    }


def _has_settings(path: Path, settings: Manifest) -> bool:
    try:
        stored, now = json.loads(path.read_text(encoding="utf-8")), json.loads(json.dumps(settings, default=str))
        before, after = (from_table(each.pop("scenario"), path.stem) for each in (stored, now))
        # Scenarios are compared by what they mean, since versions write the tables that they name differently.
        same_scenario = before.cases == after.cases and before.study.ensemble == after.study.ensemble
        return same_scenario and all(stored[key] == value for key, value in now.items())
    except (OSError, ValueError, KeyError, TypeError):
        return False


def refuse_to_overwrite(kind: str, folder: Path, settings: Manifest) -> None:
    own = [folder / f"{kind}.{suffix}" for suffix in ("json", "parquet", "html", "png")]
    existing = [path for path in own if path.exists()]
    if existing and not _has_settings(own[0], settings):
        raise InputError(
            f"{existing[0]}: is from other settings, and would be lost; choose another --out, or give --overwrite"
        )


def notes_of(subject: Subject, diagnosis: Diagnosis) -> list[Note]:
    def holds(note: Note) -> bool:
        return not (note.about.startswith(diagnosis.reads) and note.text.startswith("has no effect"))

    return sorted([*diagnosis.notes, *filter(holds, subject.notes)], key=lambda note: note.about != THE_IMPORT)


def store(
    kind: str, folder: Path, subject: Subject, diagnosis: Diagnosis, settings: Manifest, command: list[str]
) -> Manifest:
    """Writes the tables, and returns the record that is written beside them."""
    record = {
        "format": FORMAT,
        "heading": f"{'explanation' if kind == 'explain' else kind} of {subject.estimator}, on {subject.origin}",
        "notes": [note._asdict() for note in notes_of(subject, diagnosis)],
        "finding": diagnosis.finding,
        "summary": {"columns": diagnosis.summary.columns, "rows": diagnosis.summary.rows()},
        "command": command,
        "versions": versions(),
    } | settings
    text = json.dumps(record, indent=1, default=str)
    replace_file(folder / f"{kind}.json", lambda path: path.write_text(text, encoding="utf-8"))
    for name, table in diagnosis.tables.items():
        replace_file(folder / f"{name}.parquet", functools.partial(write_parquet, table))
    return record
