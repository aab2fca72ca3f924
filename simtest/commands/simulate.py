"""`simtest simulate`"""

from typing import TYPE_CHECKING

from simtest.commands import options
from simtest.commands.declaring import as_flags
from simtest.workers.compute import Compute

if TYPE_CHECKING:
    from simtest.results.folder import Results


def simulate(
    scenario: options.ScenarioName,
    *,
    out: options.Out = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    noise: options.Noise = True,
) -> "Results":
    """Write data and truth, and fit nothing.

    Without `noise` nothing is drawn, and there is one replicate unless more are asked for.
    """
    from simtest.scenario.load import load

    loaded = load(scenario).with_settings(replicates=1 if replicates is None and not noise else replicates, seed=seed)
    loaded.require_simulable()

    from simtest.campaign.campaign import Campaign
    from simtest.commands.campaigning import carry_out
    from simtest.scenario.source import Source

    flags = as_flags(replicates=loaded.study.replicates, seed=loaded.study.seed, noise=noise)
    return carry_out(Campaign(loaded, Source(noise), [], ["simulate", str(scenario), *flags]), out, Compute(workers=0))
