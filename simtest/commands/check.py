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
    from simtest.results import gate, loops
    from simtest.results.folder import Results, is_managed

    def opened(given: Results | options.PathLike) -> Results:
        return given if isinstance(given, Results) else Results(given)

    if max_slowdown is not None and (against is None or not max_slowdown > 0):
        raise InputError("max_slowdown needs a baseline to compare with, and must be above zero")
    ours = opened(results)
    baseline = None if against is None else opened(against)
    if not any(is_managed(each.manifest) for each in (ours, baseline) if each):
        outcome = Check(gate.compare(ours, baseline, max_slowdown) if baseline else gate.check_expectations(ours))
    elif max_slowdown is not None:
        raise InputError("max_slowdown: a closed loop stores no times")
    else:
        outcome = Check(loops.compare_loops(ours, baseline) if baseline else loops.check_loops(ours))
    if junit:
        write_junit(outcome, typed_path(junit))
    return outcome
