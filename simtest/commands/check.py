"""`simtest check`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path

if TYPE_CHECKING:
    from simtest.metrics.verdicts import Check
    from simtest.results.folder import Results


def check(
    results: Annotated["Results | options.PathLike", options.A_FOLDER],
    *,
    against: Annotated["Results | options.PathLike | None", Flag("A baseline results folder.", "DIR", Path)] = None,
    max_slowdown: Annotated[
        float | None, Flag("Fail if fits take this many times the baseline's time.", "RATIO", float)
    ] = None,
    junit: Annotated[options.PathLike | None, Flag("Write JUnit XML.", "FILE", Path)] = None,
) -> "Check":
    """Test the scenario's expectations, or compare with a baseline. The command exits 1 on a failure."""
    from simtest.metrics.verdicts import Check
    from simtest.reporting.junit import write_junit
    from simtest.results import gate
    from simtest.results.folder import Results

    def opened(given: Results | options.PathLike) -> Results:
        return given if isinstance(given, Results) else Results(given)

    if max_slowdown is not None and (against is None or not max_slowdown > 0):
        raise InputError("max_slowdown needs a baseline to compare with, and must be above zero")
    ours = opened(results)
    outcome = Check(
        gate.check_expectations(ours) if against is None else gate.compare(ours, opened(against), max_slowdown)
    )
    if junit:
        write_junit(outcome, typed_path(junit))
    return outcome
