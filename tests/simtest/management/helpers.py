"""What the tests of closed loops share."""

import textwrap
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

import simtest
from simtest.campaign.campaign import Campaign
from simtest.management.batches import Setting, continuation
from simtest.management.running import run_procedures
from simtest.messages.progress import Progress
from simtest.operating import history
from simtest.operating.future.course import Course
from simtest.operating.future.records import Records
from simtest.operating.streams import Streams
from simtest.results.loops import score_loops
from simtest.scenario.load import load
from simtest.scenario.source import Source
from simtest.workers.compute import Compute
from tests.helpers import write

AT_F_MSY = "{ form = 'constant_f', f = 'msy' }"


def procedure(name, rule=AT_F_MSY, estimator="truth", more=""):
    named = f"estimator = '{estimator}', " if estimator else ""
    return f"procedures.'{name}' = {{ {named}rule = {rule}{more and ', ' + more} }}\n"


def managed(folder, text, extends="li2021-c0", noise=False, replicates=1):
    """With no report, which takes most of a small loop's time."""
    path = write(Path(folder, "loop.toml"), f'extends = "{extends}"\n' + textwrap.dedent(text))
    scenario, out = load(path).with_settings(replicates=replicates), Path(mkdtemp(dir=folder))
    campaign = Campaign(scenario, Source(noise), scenario.procedure_names, [])
    run_procedures(campaign, out, Compute(workers=0), Progress(shown=False))
    score_loops(simtest.Results(out))
    return simtest.Results(out)


def course(results, name, quantity, first=31, **keys):
    rows = results.trajectories.filter(pl.col("year") >= first, procedure=name, quantity=quantity, **keys)
    return rows["value"].to_numpy()


def advised(results, name, column="catch"):
    return results.advice.filter(procedure=name)[column].to_numpy()


def score(results, name, metric, period="all", column="value"):
    return results.performance.filter(procedure=name, metric=metric, period=period)[column].item()


def sampled(one, catches, seed=1, replicate=1):
    future, streams = continuation(Setting(one.truth, one.loop.management), "base"), Streams(seed, [replicate])
    stock = Course(future, history.run(future.past.world, streams), streams)
    for catch in catches:
        stock.fish(catch)
    return Records(stock).until(one.truth.years[-1] + len(catches))
