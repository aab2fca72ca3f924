"""`simtest import`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.tables.paths import typed_path

if TYPE_CHECKING:
    from simtest.programs.verdict import Import


def import_assessment(
    path: Annotated[
        options.PathLike, Flag("A BAM, SS3 or ASAP run's folder, or its .rdat, .RData or .rds.", "PATH", Path)
    ],
    *,
    out: options.NeededOut,
) -> "Import":
    """Write scenario.toml and data.csv from a finished assessment, and verify them. Exits 1 if they differ."""
    from simtest.programs.recognising import recognised

    program, found = recognised(typed_path(path))
    if program == "ss3":
        from simtest.programs.ss3.importing import import_ss3

        return import_ss3(found, typed_path(out))
    if program == "asap":
        from simtest.programs.asap.importing import import_asap

        return import_asap(found, typed_path(out))
    from simtest.programs.bam.importing import import_run

    return import_run(found, typed_path(out), refit=True)
