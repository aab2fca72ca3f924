"""`simtest import`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.tables.paths import typed_path

if TYPE_CHECKING:
    from simtest.programs.verdict import Import


def import_assessment(
    path: Annotated[options.PathLike, Flag("A BAM run's folder, or its .rdat, .RData or .rds.", "PATH", Path)],
    *,
    out: options.NeededOut,
) -> "Import":
    """Write scenario.toml and data.csv from a finished assessment, and verify them. Exits 1 if they differ."""
    from simtest.programs.bam.importing import import_run

    return import_run(typed_path(path), typed_path(out), refit=True)
