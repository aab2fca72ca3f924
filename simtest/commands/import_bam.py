"""`simtest import-bam`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.tables.paths import typed_path

if TYPE_CHECKING:
    import polars as pl


def import_bam(
    rdat: Annotated[options.PathLike, Flag("The output of a BAM assessment.", "FILE.rdat", Path)],
    *,
    out: options.NeededOut,
) -> "pl.DataFrame":
    """Write scenario.toml and data.csv from a finished BAM assessment, without the refit that verifies them.

    Returns how near the scenario comes to the file's own numbers, and what had to be held or inferred.
    """
    from simtest.programs.bam.importing import import_run

    return import_run(typed_path(rdat), typed_path(out), refit=False).table
