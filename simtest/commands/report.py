"""`simtest report`"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.messages import notes
from simtest.messages.errors import InputError

if TYPE_CHECKING:
    from simtest.results.folder import Results


def _formats(given: options.Names, known: Sequence[str], what: str) -> list[str]:
    formats = [name.lower() for name in ([given] if isinstance(given, str) else given or ())]
    if unknown := [name for name in formats if name not in known]:
        raise InputError(f"{what} cannot be written as '{unknown[0]}'; choose from {', '.join(known)}")
    return formats


def report(
    folder: Annotated[options.PathLike, options.A_FOLDER],
    *,
    case: Annotated[str | None, Flag("The case to draw in detail; by default, the first.", "NAME")] = None,
    figures: Annotated[options.Names, Flag("Also write figures: pdf, svg or png.", "FORMAT", repeats=True)] = None,
    tables: Annotated[options.Names, Flag("Also write tables: csv or latex.", "FORMAT", repeats=True)] = None,
) -> "Results":
    """Rebuild the metrics and the report from the stored tables."""
    from simtest.commands.campaigning import finish_loops
    from simtest.reporting.build import FIGURE_FORMATS, TABLE_FORMATS, write_report
    from simtest.results.files import locked
    from simtest.results.folder import Results, is_managed, stored_notes, stored_scenario
    from simtest.results.metrics import write_metrics
    from simtest.results.notes import write_notes
    from simtest.results.store import Store

    formats = _formats(figures, FIGURE_FORMATS, "figures"), _formats(tables, TABLE_FORMATS, "tables")
    results = Results(folder)
    with locked(results.folder):
        stored = stored_scenario(results)
        if (results.folder / "parts").exists():
            results.manifest["unfinished"] = True  # which the parts will no longer show
            Store(results.folder).write_manifest(results.manifest)
        if is_managed(results.manifest):
            Store(results.folder).merge([each.name for each in stored.cases], stored.procedure_names)
            return finish_loops(results, case, *formats)
        Store(results.folder).merge([each.name for each in stored.cases], stored.estimator_names)
        if not (results.folder / "fits.parquet").exists():
            raise InputError(f"{folder}: holds no fits to report on")
        if not (results.folder / "estimates.parquet").exists():
            raise InputError(f"{folder}: has lost its estimates.parquet; run its command again to redo the fits")
        write_notes(results)
        write_metrics(results.folder)
        write_report(results, case, *formats)
    notes.log(stored_notes(results))
    return results
