"""`simtest fit`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag, as_flags
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path
from simtest.workers.compute import TIMEOUT, Compute

if TYPE_CHECKING:
    from simtest.results.folder import Results


def fit(
    scenario: options.ScenarioName,
    *,
    data: options.Data = None,
    truth: Annotated[options.PathLike | None, Flag("True values to score the fits against.", "FILE", Path)] = None,
    estimator: options.Estimators = None,
    out: options.Out = None,
    rerun_failed: options.RerunFailed = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    progress: bool = True,
) -> "Results":
    """Fit real or outside data, one replicate or many; by default, the scenario's own."""
    from simtest.scenario.load import load

    loaded = load(scenario)
    chosen = loaded.choose_estimators(estimator)

    from simtest.campaign.campaign import Campaign
    from simtest.commands.campaigning import carry_out
    from simtest.scenario.source import data_files, from_files

    files = data_files(loaded, data)
    if not files:
        raise InputError(f"{scenario}: has no data of its own; give --data, or use `simtest run` to simulate some")
    compute = Compute(workers, scheduler, cluster, timeout)
    source = from_files(loaded, files, typed_path(truth) if truth else None)
    flags = as_flags(data=files if data else None, truth=truth, estimator=chosen if estimator else None)
    campaign = Campaign(loaded, source, chosen, ["fit", str(scenario), *flags])
    return carry_out(campaign, out, compute, rerun_failed, progress)
