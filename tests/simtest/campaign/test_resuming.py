import errno
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simtest
from simtest.commands import campaigning
from simtest.results import files, slicing
from tests.helpers import assert_same_results, write


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def fits_made(log):
    return len(Path(log).read_text().splitlines())


def test_more_replicates_and_cases_add_only_what_is_missing(study, undisturbed, here):
    grid = {"grid": {"stock.recruitment.sigma": [0.2, 0.4]}}
    simtest.run(
        study(log=str(here / "log"), extra={"grid": {"stock.recruitment.sigma": [0.4]}}),
        replicates=5,
        out="out",
        workers=0,
    )
    for _ in range(2):
        grown = simtest.run(study(log=str(here / "log"), extra=grid), out="out", workers=0)
        assert fits_made("log") == 24
    assert_same_results(grown, undisturbed(extra=grid))


def test_another_estimator_is_added_to_simulated_data(c0_results, here):
    simtest.simulate("li2021-c0", replicates=7, out="out")
    aspm = simtest.run("li2021-c0", replicates=20, estimator="aspm", out="out", workers=0).fits
    both = simtest.run("li2021-c0", replicates=20, out="out", workers=0)
    assert both.fits.filter(estimator="aspm").equals(aspm)  # with their times, so they were not fitted again
    assert_same_results(both, c0_results)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"extra": {"seed": 2}}, "seed was 1, and is now 2"),
        ({"extra": {"stock": {"natural_mortality": 0.3}}}, "stock.natural_mortality was 0.2, and is now 0.3"),
        ({"sleep": 0.001}, "estimators.mean.options.sleep was not set, and is now 0.001"),
        ({"extra": {"grid": {"stock.recruitment.sigma": [0.2]}}}, "no longer has the case 'base'"),
        ({"edit": True}, "outside.py, which estimator 'mean' runs, has changed"),
    ],
)
def test_a_changed_scenario_is_refused_and_nothing_is_touched(study, change, message):
    simtest.run(study(), replicates=2, out="out", workers=0)
    before = snapshot("out")
    if change.pop("edit", None):
        write("outside.py", Path("outside.py").read_text() + "# edited\n")
    with pytest.raises(simtest.InputError, match=message):
        simtest.run(study(**change), out="out", workers=0)
    assert snapshot("out") == before


def test_other_data_and_other_peoples_files_are_not_overwritten(study, here):
    for seed in (1, 2):
        simtest.simulate("li2021-c0", replicates=2, seed=seed, out=f"seed{seed}")
    simtest.fit(study(), data="seed1/data.parquet", out="out", workers=0)
    with pytest.raises(simtest.InputError, match="the data differ"):
        simtest.fit(study(), data="seed2/data.parquet", out="out", workers=0)
    (here / "seed2/manifest.json").unlink()
    with pytest.raises(simtest.InputError, match="would be lost"):
        simtest.run(study(), out="seed2", workers=0)


def test_failed_fits_can_be_rerun_alone(study, undisturbed, here):
    scenario = study(victim=4, fault="raise", unless=str(here / "mended"), log=str(here / "log"))
    failed = simtest.run(scenario, out="out", workers=0).fits.filter(status="failed")
    assert failed["replicate"].to_list() == [4]
    assert failed["message"][0].startswith("ZeroDivisionError: no fish (outside.py, line")
    (here / "mended").touch()
    assert_same_results(simtest.run(scenario, out="out", workers=0, rerun_failed=True), undisturbed())
    assert fits_made("log") == 13


def test_a_write_that_fails_at_any_step_loses_nothing(study, undisturbed, monkeypatch):
    expected, fsync, calls = undisturbed(replicates=3), files.os.fsync, []

    def failing(descriptor):
        calls.append(descriptor)
        if len(calls) == step:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(files.os, "fsync", failing)
    monkeypatch.setattr(campaigning, "write_report", lambda _: None)
    for step in range(1, 100):
        calls.clear()
        try:
            simtest.run(study(), replicates=3, out=f"out{step}", workers=0)
        except OSError:
            assert_same_results(simtest.run(study(), replicates=3, out=f"out{step}", workers=0), expected)
        else:
            break
    assert step > 12


def test_a_precision_is_sought_up_to_its_cap(study):
    def run(mcse, out):
        precision = {"metric": "relative_bias", "quantity": "msy", "mcse": mcse, "max_replicates": 230}
        metrics = simtest.run(study(extra={"precision": precision}), out=out, workers=0).metrics
        return metrics.filter(metric="relative_bias").select("n", "mcse").row(0)

    count, mcse = run(0.005, "reached")
    assert 12 < count < 230
    assert mcse <= 0.005
    assert run(1e-5, "capped")[0] == 230


def test_a_replicate_with_nan_data_fails_alone(c0_results, here):
    spoiled = (pl.col("replicate") == 2) & (pl.col("kind") == "index") & (pl.col("year") == 7)
    absurd = (pl.col("replicate") == 3) & (pl.col("kind") == "landings") & (pl.col("year") == 20)
    value = pl.when(spoiled).then(np.nan).when(absurd).then(1e200).otherwise("value")
    c0_results.data.filter(pl.col("replicate") <= 4).with_columns(value=value).write_parquet("data.parquet")
    fitted = simtest.fit(
        "li2021-c0",
        data="data.parquet",
        truth=c0_results.folder / "truth.parquet",
        estimator="bam",
        out="out",
        workers=0,
    )
    assert [status == "converged" for status in fitted.fits["status"]] == [True, False, False, True]
    assert fitted.fits["message"][1] == "the index of 'survey1' is not a finite number in 7"
    untouched = pl.col("replicate").is_in([1, 4])
    assert fitted.estimates.filter(untouched).equals(c0_results.estimates.filter(untouched, estimator="bam"))
    assert fitted.metrics.filter(quantity="msy", metric="bias").select("n", "left_out").row(0) == (2, 2)


def test_scoring_in_slices_gives_the_same_metrics_and_checks(c0_results, here, monkeypatch):
    def checks():  # most slices of the expected quantities are empty
        return [simtest.check(c0_results, against=against).table for against in (None, c0_results)]

    shutil.copytree(c0_results.folder, "copy")
    whole = checks()
    monkeypatch.setattr(slicing, "REPLICATES_AT_ONCE", 6)
    assert_same_results(simtest.report("copy"), c0_results)
    for sliced, expected in zip(checks(), whole, strict=True):
        assert_frame_equal(sliced, expected, check_row_order=False)


def test_a_folder_of_a_later_format_is_refused(c0_results, here):
    (here / "manifest.json").write_text(json.dumps(c0_results.manifest | {"format": 2}))
    with pytest.raises(simtest.InputError, match="reads format 1, not 2"):
        simtest.report(here)


@pytest.mark.parametrize("table", ["data", "truth", "estimates", "fits"])
def test_a_table_that_was_deleted_is_made_again(table, study, undisturbed, here):
    simtest.run(study(), out="out", workers=0)
    (here / f"out/{table}.parquet").unlink()
    assert_same_results(simtest.run(study(), out="out", workers=0), undisturbed())


def test_the_report_of_an_interrupted_run_says_that_it_is_not_finished(study, monkeypatch):
    def interrupt(self, part):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            "simtest.campaign.plan.Plan.note", lambda *_: patch.setattr("simtest.campaign.plan.Plan.note", interrupt)
        )
        simtest.run(study(), out="out", workers=0)
    for _ in range(2):
        assert "is not finished" in simtest.report("out").notes.filter(about="the run")["text"][0]
    assert simtest.run(study(), out="out", workers=0).notes.filter(about="the run").is_empty()
