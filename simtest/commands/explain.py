"""`simtest explain`"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag, as_flags
from simtest.tables.paths import typed_path
from simtest.workers.compute import TIMEOUT, Compute

if TYPE_CHECKING:
    import polars as pl


def explain(
    scenario: options.ScenarioName,
    *,
    out: options.NeededOut,
    estimator: options.OneEstimator = None,
    case: options.OneCase = None,
    quantity: Annotated[str | None, Flag("The quantity; by default, last-year SSB, or M from tags.", "NAME")] = None,
    replicates: Annotated[int, Flag("Replicates to refit under each change.", "N", int)] = 30,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
) -> dict[str, "pl.DataFrame"]:
    """Say where a self-test's bias comes from, by refitting its replicates with one thing changed at a time.

    Returns the tables `explain` and `explain_fits`.
    """
    from simtest.scenario.load import load

    loaded = load(scenario).with_settings(seed=seed)
    loaded.require_simulable()

    from simtest.commands.diagnosing import carry_out
    from simtest.diagnostics.explaining.refits import checked_count, prepare
    from simtest.diagnostics.subject import choose_subject

    subject = choose_subject(loaded, None, estimator, case, 1, checked_count(replicates))
    of_case = f" of case '{subject.case.name}'" if len(loaded.cases) > 1 else ""
    subject = replace(subject, origin=f"{replicates} simulated replicates{of_case}")
    compute, work = Compute(workers, scheduler, cluster, timeout), prepare(subject, quantity, replicates)
    settings = {"quantity": quantity, "replicates": replicates}
    flags = as_flags(estimator=subject.estimator, case=case, **settings, seed=subject.seed, out=out)
    command = ["simtest", "explain", str(scenario), *flags]
    return carry_out(
        "explain",
        subject,
        work,
        options=settings,
        command=command,
        folder=typed_path(out),
        overwrite=overwrite,
        compute=compute,
    )
