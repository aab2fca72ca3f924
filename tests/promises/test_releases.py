"""What a release promised. Each folder here was written by the release that it is named for, and is never edited.

`bam.rdat` is a made-up assessment, `imported` is that release's import of it, and `results` is a run of that which
was stopped in its third replicate. `simulated_*.parquet` hold replicate 3 of seed 20240607.
"""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import typer
from polars.testing import assert_frame_equal

import estimators
import simtest
from simtest.cli.app import app
from simtest.operating.simulator import Simulator
from simtest.scenario.load import load

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
FIT = ["estimator", "replicate", "quantity", "fleet", "year"]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, here):
    shutil.copytree(request.param, here, dirs_exist_ok=True)
    return json.loads(Path("surface.json").read_text())


def assert_same(ours, theirs, tolerance=1e-9):
    assert_frame_equal(ours, theirs, rel_tol=tolerance, abs_tol=1e-12)


def test_a_program_written_for_it_still_works(release):
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr


def test_every_name_argument_default_and_flag_is_still_there_and_in_that_program(release):
    words, commands = set(re.findall(r"[-\w]+", Path("script.py").read_text())), typer.main.get_command(app).commands
    for name, flags in release["commands"].items():
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts} & words
    for name, members in release["functions"].items():
        package, _, own = name.partition(".")
        public = getattr({"simtest": simtest, "estimators": estimators}[package], own)
        if inspect.isfunction(public):
            now = [str(each.replace(annotation=each.empty)) for each in inspect.signature(public).parameters.values()]
        else:
            now = [*dir(public), *getattr(public, "__annotations__", ())]
        assert set(members) <= set(now)
        assert {own, *(member.strip("*").partition("=")[0] for member in members)} <= words


def test_the_same_seed_gives_the_same_data(release):
    data, truth = (pl.read_parquet(f"simulated_{table}.parquet") for table in ("data", "truth"))
    assert data["case"].n_unique() == 19
    for (name,), released in data.partition_by("case", as_dict=True).items():
        stock = load(name).cases[0].truth
        now = Simulator(stock, name).simulate(20240607, [3])
        assert_same(now.data, released)
        # The release wrongly ignored proxy_recruitment in these three.
        corrected = {"ssb0", "b0", "depletion"} if stock.benchmarks.proxy_recruitment == "average" else set()
        kept = pl.col("quantity").is_in(set(truth["quantity"]) - corrected)
        assert_same(now.truth.filter(kept), truth.filter(kept, case=name))


def test_its_results_open_whole(release):
    tables = ("data", "truth", "estimates", "fits", "metrics")
    stored = {name: pl.read_parquet(f"results/{name}.parquet") for name in tables}
    for name, table in stored.items():
        assert getattr(simtest.Results("results"), name).equals(table)
    reported = simtest.report("results")
    assert reported.fits["replicate"].to_list() == [1, 2, 3] * 2
    assert reported.estimates.filter(pl.col("replicate") < 3).equals(stored["estimates"])
    assert "A made-up stock" in Path("results/report.html").read_text(encoding="utf-8")


def test_its_stopped_run_resumes_as_if_it_had_never_stopped(release):
    before = pl.read_parquet("results/fits.parquet")
    resumed, fresh = (simtest.run("imported", replicates=4, out=out, workers=0) for out in ("results", "fresh"))
    assert resumed.fits.filter(pl.col("replicate") < 3).equals(before)
    assert_same(resumed.data, fresh.data)
    of_note = pl.col("quantity").is_in(["ssb", "f", "msy"])
    ours, theirs = (each.estimates.filter(of_note).select(*FIT, "estimate", "se") for each in (resumed, fresh))
    assert_same(ours.drop("se"), theirs.drop("se"), 1e-4)
    # Stored fits keep their verdicts, and one of ASPM's is now known not to fix the stock's size.
    assert fresh.fits.filter(status="not_identified", replicate=2)["estimator"].to_list() == ["aspm"]
    assert_same(
        *(each.filter((pl.col("estimator") == "bam") | (pl.col("replicate") != 2)) for each in (ours, theirs)), 1e-4
    )
    assert resumed.notes.equals(fresh.notes)


def test_its_diagnostic_can_be_run_again_without_overwrite(release):
    before = pl.read_parquet("diagnostic/jitter.parquet")
    now = simtest.diagnose("jitter", "imported/scenario.toml", starts=2, out="diagnostic", workers=0)["jitter"]
    assert_same(now.select("objective", "ssb"), before.select("objective", "ssb"), 1e-5)


def test_an_import_gives_the_same_stock_and_expected_data(release):
    simtest.import_bam("bam.rdat", out="again")
    ours, theirs = (
        Simulator(load(name).cases[0].truth, "base").simulate(1, [1], False) for name in ("again", "imported")
    )
    assert_same(ours.truth, theirs.truth, 1e-6)
    assert_same(ours.data, theirs.data, 1e-6)
