"""What many tests share."""

import os
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from estimators.compiling.places import span_of
from estimators.spec.observations import split_replicates
from measurements.pages import ROOT, STOCKS  # noqa: F401
from simtest.campaign.preflight import check_campaign
from simtest.operating.simulator import Simulator
from simtest.scenario.load import load
from simtest.scenario.source import Source, from_files

SIMTEST = [sys.executable, "-m", "simtest"]
SMALL = (Path(__file__).parent / "small_stock.toml").as_posix()
EVERY_FEATURE = (Path(__file__).parent / "every_feature.toml").as_posix()


def write(path, text):
    path = Path(path)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def scenario(text="", extends="li2021-c0"):
    with tempfile.TemporaryDirectory() as folder:
        head = f'extends = "{extends}"\n' if extends else ""
        return load(write(Path(folder, "test.toml"), head + textwrap.dedent(text)))


def case(text="", extends="li2021-c0"):
    return scenario(text, extends).cases[0]


def small(text="", name="small.toml"):
    """Writes a variant of the small stock into the working folder, where it finds the tables that it names."""
    return write(name, f'extends = "{SMALL}"\n' + textwrap.dedent(text))


def data_of(path, *files):
    """What a fit of the scenario at `path` gets from `files`, and the notes that come with it."""
    loaded = load(path)
    source = from_files(loaded, [Path(file) for file in files], None)
    notes = check_campaign(loaded, source, loaded.estimator_names, source.origin)
    return source.tables[loaded.cases[0].name]["data"], "\n".join(map(str, notes))


def notes_of(path):
    """What is said of a scenario before it is run."""
    loaded = load(path)
    return "\n".join(map(str, check_campaign(loaded, Source(), loaded.estimator_names, loaded.name)))


def simulate(one_case, replicates=1, noise=True, seed=1):
    return Simulator(one_case.truth, one_case.name).simulate(seed, range(1, replicates + 1), noise)


def fit_all(spec, data):
    from estimators.solving.fit import Estimator

    estimator = Estimator(spec)
    return [estimator.fit(sample) for _, sample in split_replicates(data)]


def evaluated(spec, series):
    """All that a fit would rest on, at one point near its start. Nothing is compiled."""
    import jax

    from estimators.compiling.cache import double_precision
    from estimators.solving import functions
    from estimators.solving.problem import Model

    model = Model(spec, series)
    x = model.start + 0.1 * model.stride * np.sin(np.arange(len(model.start)))
    with double_precision(), jax.disable_jit():
        found = functions.evaluate(model.layout.template, x, constants_of(model.layout, series))
        parts = [term.value for term in found.terms.values()] + [values for _, values in found.reported()]
    return np.concatenate([np.ravel(part) for part in (*parts, model.lower, model.upper)])


def values(table, quantity, **keys):
    return table.filter(quantity=quantity, **keys)["value" if "value" in table else "estimate"].to_numpy()


def observed(data, kind, fleet):
    return data.filter(kind=kind, fleet=fleet)["value"].to_numpy()


def beside_truth(estimates, truth):
    return estimates.join(truth, on=["quantity", "fleet", "year"], nulls_equal=True)


def largest_error(estimates, truth):
    """The largest relative error over all that both tables hold, with its label."""
    both = beside_truth(estimates, truth).filter(pl.col("value") != 0).drop_nulls("estimate")
    assert len(both) > 3
    return (
        both.select((pl.col("estimate") / pl.col("value") - 1).abs().alias("error"), "quantity", "year")
        .sort("error")
        .row(-1)
    )


def command(*arguments, **options):
    return subprocess.run(
        [*SIMTEST, *map(str, arguments)], capture_output=True, encoding="utf-8", check=False, **options
    )


def assert_same_results(ours, theirs):
    for table in ("data", "truth", "estimates", "fits", "metrics"):
        assert_frame_equal(
            *(getattr(each, table).drop("seconds", strict=False) for each in (ours, theirs)), check_exact=True
        )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def relative(ours, theirs):
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def complaints(stderr):
    """What a command wrote to standard error, besides its progress."""
    progress = ("fits done", "loops done", "Waiting for workers", "Refitting the replicates")
    return [line for line in stderr.splitlines() if not any(words in line for words in progress)]


posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals, limits or shell scripts")


def constants_of(layout, series):
    """Those of a model's own layout, with no host."""
    constants = layout.constants.copy()
    for one, places in zip(series, layout.observations, strict=True):
        constants[span_of(places.values)], constants[span_of(places.spread)] = one.values.ravel(), one.spread
    return constants
