"""`simtest merge`"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path

if TYPE_CHECKING:
    from simtest.results.folder import Results


def merge(
    folders: Annotated[
        Sequence["Results | options.PathLike"], Flag("The shards' folders.", "DIR...", Path, repeats=True)
    ],
    *,
    out: options.NeededOut,
) -> "Results":
    """Join the shards of a run, then score and report it."""
    from simtest.campaign.merging import checked_shards, merge_into
    from simtest.commands.campaigning import finish
    from simtest.results.files import locked
    from simtest.results.folder import Results
    from simtest.results.metrics import write_metrics

    given = [folders] if isinstance(folders, str | os.PathLike | Results) else list(folders)
    if not given:
        raise InputError("give the folders of the shards to merge")
    shards = checked_shards([each.folder if isinstance(each, Results) else typed_path(each) for each in given])
    folder = typed_path(out)
    with locked(folder):
        merge_into(folder, shards)
        write_metrics(folder)
        return finish(folder)
