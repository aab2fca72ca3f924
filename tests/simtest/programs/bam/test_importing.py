import gzip
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

import simtest
from measurements.pages import empty_age_bins
from simtest.programs.bam.file import BamFile
from simtest.scenario.load import load
from tests.helpers import STOCKS, command, notes_of, relative, simulate, values, write


@pytest.mark.parametrize("stock", STOCKS)
def test_the_truth_is_the_assessment_and_is_sampled_as_the_fishery_was(stock, reference, imported):
    (folder, report), bam = imported(stock), BamFile(reference / "bam" / stock / "bam.rdat")
    data, truth = simulate(load(folder).cases[0], noise=False)
    assert relative(values(truth, "ssb"), bam.series["SSB"]) < 1e-4
    assert relative(values(truth, "recruits"), bam.numbers[:, 0]) < 1e-4
    assert report.filter(pl.col("what").str.starts_with("predicted"))["difference"].max() < 1e-4
    assert "DIFFERS" not in report["note"]
    assert report["note"].str.contains("no form fits").any() == (stock == "vermilion-snapper")
    assert not report["note"].str.contains("left out|nothing here was found to depend on").any()
    real = pl.read_csv(folder / "data.csv", infer_schema_length=None)
    assert set(data["kind", "fleet", "year", "bin"].rows()) == set(real["kind", "fleet", "year", "bin"].rows())
    sums = data.filter(kind="age_comp").group_by("fleet", "year").agg(pl.sum("value"))["value"]
    np.testing.assert_allclose(sums, 1, atol=0.003)  # no old fish are dropped; ageing errors are rounded
    assert abs(np.subtract(*empty_age_bins(folder))) < 0.1


@pytest.mark.parametrize(
    "stock", [pytest.param(each, marks=() if each == "cobia" else pytest.mark.slow) for each in STOCKS]
)
def test_the_refit_reproduces_the_assessment(stock, reference, tmp_path):
    run = reference / "bam" / stock
    outcome = simtest.import_assessment(run, out=tmp_path)
    assert outcome.reproduced, outcome.evidence
    found = dict(outcome.table["what", "difference"].drop_nulls().iter_rows())
    assert max(found[f"refit: {name}"] for name in ("SSB", "recruits", "F")) < 0.005
    errors = [miss for what, miss in found.items() if "standard errors" in what]
    assert len(errors) == (run / "bam.std").exists()
    assert all(miss < 0.05 for miss in errors)
    assert "the assessment in bam.rdat is reproduced" in notes_of(tmp_path)
    assert "start =" not in (tmp_path / "scenario.toml").read_text(encoding="utf-8")
    if stock in STOCKS[:5]:
        (msy,) = values(simtest.fit(tmp_path, estimator="bam", out=tmp_path / "fit", workers=0).estimates, "msy")
        theirs = BamFile(run / "bam.rdat").parms["msy.klb"]
        assert np.isnan(msy) if stock in ("cobia", "gray-triggerfish") else relative(msy, theirs) < 0.01


@pytest.mark.slow
def test_a_tilted_index_differs_and_every_report_says_so(reference, here):
    text = (reference / "bam/cobia/bam.rdat").read_text()
    series = re.search(r"U\.rHB\.ob = c\([^)]*\)", text)[0]
    tilts = iter(np.geomspace(0.4, 2.5, 25))
    tilted = re.sub(r"\d\.\d+e[-+]\d+", lambda value: f"{float(value[0]) * next(tilts):.6e}", series)
    write("tilted.rdat", text.replace(series, tilted))
    finished = command("import", "tilted.rdat", "--out", "out")
    assert finished.returncode == 1
    assert "To self-test" not in finished.stdout
    assert "DIFFERS from the assessment in tilted.rdat" in simtest.simulate("out", replicates=1).notes["text"][0]


def test_a_verdict_lapses_with_an_edit_to_its_estimator_and_not_to_the_sampling(imported, here):
    extends = f'extends = "{imported("cobia")[0].as_posix()}"\n'
    kept = notes_of(write("sampled.toml", extends + 'sampler = "fish"\nfleets.rGN.age_comp.n = 50'))
    assert "lapsed" not in kept
    assert "EDITED" not in kept
    assert "drops fish older than its last bin" in kept
    lapsed = notes_of(write("edited.toml", extends + "estimators.bam.fleets.rGN.age_comp.drop_older = false"))
    assert "its verdict has lapsed" in lapsed
    assert "drops fish older" not in lapsed


@pytest.mark.parametrize("name", ["bam.RData", "bam.rds"])
def test_a_run_that_r_saved_gives_the_same_stock(name, reference, imported, here):
    run = reference / "bam/tilefish"
    shutil.copy(run / "bam.dat", here)
    if name == "bam.RData":
        shutil.copy(run / name, here)
    elif shutil.which("Rscript"):
        subprocess.run(["Rscript", "-e", "saveRDS(dget(commandArgs(TRUE)), 'bam.rds')", run / "bam.rdat"], check=True)
        assert gzip.decompress((here / name).read_bytes()).startswith(b"X\n")
    else:
        pytest.skip("R is not installed")
    simtest.import_bam(here, out="out")
    ours, theirs = (simulate(load(folder).cases[0]).data["value"] for folder in ("out", imported("tilefish")[0]))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.slow
def test_the_retrospective_matches_admbs(reference, imported, tmp_path):
    ours = simtest.diagnose("retro", imported("red-porgy")[0], out=tmp_path)["retro"]
    theirs = pl.read_csv(reference / "bam/red-porgy/retrospective.csv").unpivot(
        index=["last_year", "year"], variable_name="quantity"
    )
    both = ours.join(theirs.cast({"last_year": pl.Int32, "year": pl.Int32}), on=["last_year", "year", "quantity"])
    assert len(both) == 3 * sum(range(41, 46))
    assert relative(both["estimate"], both["value"]) < 0.01


def edited(reference, here, edit):
    (here / "x.rdat").write_text(edit((reference / "bam/tilefish/bam.rdat").read_text()))
    return simtest.import_bam("x.rdat", out="out")


def test_no_rule_depends_on_a_fleets_name(reference, here):
    report = edited(
        reference, here, lambda text: text.replace("cLL", "deep").replace("sBL", "x9").replace("selpar.", "selpar_")
    )
    assert set(load("out").cases[0].truth.gears) == {"cHL", "deep", "rGN", "x9"}
    assert report["difference"].head(6).max() < 1e-5


def test_a_curve_of_unknown_form_is_held_and_said_so(reference, here):
    report = edited(reference, here, lambda text: text.replace("selpar.slope.sBL", "mystery"))
    assert "held at the assessment's values" in report.filter(what="sBL selectivity")["note"][0]
    assert "mystery" in report.filter(what="parameters")["note"][0]
    assert report["difference"].head(6).max() < 1e-5


def test_numbers_that_no_rule_gives_are_kept_in_the_truth(reference, here):
    report = edited(
        reference,
        here,
        lambda text: text.replace('"BH.biascorr"', '"BH.unknown"').replace('"rec.lag"', '"BH.biascorr"', 1),
    )
    assert "the estimator may differ" in report.filter(what="numbers at age")["note"][0]
    assert report["difference"].head(6).max() < 1e-4
    assert load("out").cases[0].estimators["bam"].deviation_years == tuple(range(1982, 2012))


def test_a_selectivity_that_is_filed_nowhere_comes_from_the_catch_at_age(reference, here):
    report = edited(reference, here, lambda text: text.replace("sel.m.cHL", "sel.m.wgted.other"))
    assert report["difference"].head(6).max() < 1e-4
    assert load("out").cases[0].truth.fleets["cHL"].blocks[2009].form == "logistic"


def test_a_mismatch_is_reported(reference, here):
    report = edited(
        reference,
        here,
        lambda text: text.replace('"lk.U.cLL", "lk.U.sBL", "lk.lenc.rGN"', '"lk.U.cLL", "lk.U.sBL", "lk.other"'),
    )
    assert report.filter(what="objective")["note"].to_list() == ["DIFFERS"]
    assert "simulated but not fitted" in report.filter(what="rGN length_comp")["note"][0]


def test_an_edited_scenario_is_not_overwritten(reference, here):
    (here / "out").mkdir()
    write("out/scenario.toml", "# my edits")
    with pytest.raises(simtest.InputError, match="would be overwritten"):
        edited(reference, here, lambda text: text)
    assert [path.read_text() for path in (here / "out").iterdir()] == ["# my edits"]


def test_an_edit_to_the_truth_or_the_real_data_is_noted(imported, here):
    shutil.copytree(imported("cobia")[0], "copy")
    write("copy/data.csv", (here / "copy/data.csv").read_text().replace(",94.424", ",9.4424"))
    assert "EDITED since: the truth, data.csv" in notes_of(write("x.toml", 'extends = "copy"\nfleets.cGN.f = 0.01'))


def test_benchmarks_that_are_not_the_files_are_never_passed_over(reference, here):
    text = (reference / "bam/cobia/bam.rdat").read_text()
    write("x.rdat", re.sub(r"\nmsst = [^,]+", "\nmsst = 5000", re.sub(r"\nFmsy = [^,]+", "\nFmsy = 0.3", text)))
    shutil.copy(reference / "bam/tilefish/bam.dat", here)
    report = simtest.import_bam("x.rdat", out="out")
    assert report.filter(what="MSY: defined in the file alone")["note"].to_list() == ["DIFFERS"]
    assert "rules for stock status were NOT found" in notes_of("out")
    assert "another run's" in report.filter(what="bam.dat")["note"][0]
    assert not (here / "out/bam.dat").exists()


def test_a_report_sets_each_sampler_beside_the_real_samples(imported, here):
    text = f'extends = "{imported("cobia")[0].as_posix()}"\ngrid.sampler = ["fish", "effective"]'
    results = simtest.run(write("grid.toml", text), estimator="bam", replicates=5, workers=0)
    simtest.report(results.folder, tables="csv")
    rows = pl.read_csv(results.folder / "tables/likeness.csv").filter(pl.col("sample").str.starts_with("rGN"))
    assert rows["sampler"].to_list() == ["fish", "effective"]
    assert rows["empty bins"].str.starts_with("27% / ").all()
    assert "on the sampler" in (results.folder / "report.html").read_text(encoding="utf-8")
