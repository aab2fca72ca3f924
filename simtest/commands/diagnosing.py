"""What `diagnose` and `explain` do once they know their work."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from estimators.compiling import cache_folder
from simtest.diagnostics import storing
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Prepared
from simtest.messages.notes import log
from simtest.messages.progress import Progress
from simtest.reporting.diagnosis import write_diagnosis
from simtest.results.files import locked
from simtest.workers.compute import Compute
from simtest.workers.connecting import connect


def carry_out(
    kind: str,
    subject: Subject,
    work: Prepared,
    *,
    options: Mapping[str, object],
    command: list[str],
    folder: Path,
    overwrite: bool,
    compute: Compute,
) -> dict[str, pl.DataFrame]:
    settings = storing.settings_of(subject, options)
    with locked(folder):
        if not overwrite:
            storing.refuse_to_overwrite(kind, folder, settings)
        if compute.is_local:
            cache_folder.folder(warn=Progress().notify)
        with connect(compute, work.jobs, Progress().notify, ["estimators.solving.fit"]) as pool:
            diagnosis = work.carry_out(pool)
        record = storing.store(kind, folder, subject, diagnosis, settings, command)
        write_diagnosis(kind, folder, subject, diagnosis, record)
    log(storing.notes_of(subject, diagnosis))
    return diagnosis.tables
