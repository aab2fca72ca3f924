"""`simtest manage`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from simtest.commands import options
from simtest.commands.declaring import Flag, as_flags
from simtest.tables.paths import typed_path
from simtest.workers.compute import TIMEOUT, Compute

if TYPE_CHECKING:
    from simtest.results.folder import Results


def manage(
    scenario: options.ScenarioName,
    *,
    procedure: Annotated[options.Names, Flag("A procedure to run; by default, all.", "P", repeats=True)] = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    noise: options.Noise = True,
    out: Annotated[options.PathLike | None, Flag("Results folder; by default, NAME-managed.", "DIR", Path)] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    timeout: options.Timeout = TIMEOUT,
    progress: bool = True,
) -> "Results":
    """Close the loop: assess, set a catch, fish the true stock, and repeat. Run again, it adds what is missing.

    Without `noise` nothing is drawn, and there is one replicate unless more are asked for.
    """
    from simtest.scenario.load import load

    loaded = load(scenario).with_settings(replicates=1 if replicates is None and not noise else replicates, seed=seed)
    chosen, compute = loaded.choose_procedures(procedure), Compute(workers, scheduler, cluster, timeout)
    loaded.require_simulable()

    from simtest.campaign.campaign import Campaign
    from simtest.commands.campaigning import default_folder, finish_loops
    from simtest.management.running import run_procedures
    from simtest.messages.progress import Progress
    from simtest.results.files import locked
    from simtest.results.folder import Results
    from simtest.scenario.source import Source

    study, campaign = loaded.study, Campaign(loaded, Source(noise), chosen, [])
    folder = typed_path(out or default_folder(campaign, "managed"))
    flags = as_flags(replicates=study.replicates, seed=study.seed, noise=noise, procedure=chosen if procedure else None)
    command = ["simtest", "manage", str(scenario), *flags, "--out", str(folder)]
    with locked(folder):
        run_procedures(replace(campaign, command=command), folder, compute, Progress(progress))
        return finish_loops(Results(folder))
