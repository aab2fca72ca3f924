"""Imports of Stock Synthesis and ASAP, against the numbers in their own files."""

import gzip
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simtest
from simtest.programs import rdat
from simtest.programs.ss3.data_file import DataFile
from simtest.scenario.load import load
from tests.helpers import command, fit_all, notes_of, observed, relative, simulate, values, write
from tests.simtest.programs.ss3.variants import copied, edit

LAST_SSB = {
    "ss3/li-c0": 1651.12,
    "ss3/hake-2018": 2286740,
    "ss3/big-skate": 1987.88,
    "ss3/simple-discard": 6203.71,
    "ss3/two-morph-seas-areas": 11218.6,
    "asap/snema-yellowtail": 240.6734,
    "asap/gb-haddock": 575636.9,
    "asap/pollock": 276304.7,
}


def text_of(folder, name):
    (path,) = folder.glob(f"{name}*")
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


@pytest.mark.parametrize("run", LAST_SSB)
def test_each_run_is_reproduced(run, reference, imported_run):
    outcome = imported_run(run)
    data, truth = simulate(load(outcome.folder).cases[0], noise=False)
    assert outcome.reproduced
    assert not re.search("solved for|differs from the report|retrospective", " ".join(outcome.table["note"]))
    assert values(truth, "ssb")[-1] == pytest.approx(LAST_SSB[run], rel=1e-4)
    assert len((outcome.folder / "scenario.toml").read_text().splitlines()) < 180
    if run.startswith("asap"):
        file = rdat.parse(text_of(reference / run, "asap3.rdat"))
        assert relative(observed(data, "index", "ind01"), file["index.pred"]["ind01"]) < 1e-5
        assert relative(values(truth, "landings"), file["catch.pred"].values.ravel()) < 1e-5
        return
    indices = re.findall(
        r"(?m)^\d+ (\S+) \d+ +(\d+) (?:\S+ +){6}(\S+) .* 1$",
        text_of(reference / run, "Report").split("\nINDEX_2 report")[1].split("\n\n")[0],
    )
    theirs = pl.DataFrame(
        indices, schema={"fleet": pl.String, "year": pl.String, "theirs": pl.String}, orient="row"
    ).cast({"year": pl.Int32, "theirs": pl.Float64})
    both = data.filter(kind="index").join(theirs, on=["fleet", "year"])
    assert len(both) == len(data.filter(kind="index")) > 10
    assert relative(both["value"], both["theirs"]) < 1e-3


@pytest.mark.parametrize(
    ("run", "known"),
    [
        ("ss3/li-c0", {"msy": 1069.03, "f_msy": 0.192263, "ssb_msy": 3382.72}),
        ("ss3/two-morph-seas-areas", {"msy": 6859.47}),
    ],
)
def test_true_benchmarks_are_the_runs_own_where_it_defines_them_alike(run, known, imported_run):
    """The second is the highest yield in that run's own profile."""
    truth = simulate(load(imported_run(run).folder).cases[0], noise=False).truth
    assert {name: values(truth, name)[0] for name in known} == pytest.approx(known, rel=3e-4)


def test_the_verdict_can_fail_and_what_is_not_simulated_is_named(reference, here, imported_run):
    folder = copied(reference, "li-c0", here / "run")
    edit(folder, "Report.sso", r"(Fecund +NA +12 .*Fecund \S+ \S+ \S+ \S+ \S+) \S+", r"\1 9")
    finished = command("import", folder, "--out", "out")
    assert finished.returncode == 1
    assert "DIFFERS from the assessment in Report.sso" in notes_of("out")
    assert "mean body size of 'Fishery_current' (16)" in notes_of(imported_run("ss3/big-skate").folder)
    assert "the report has no LEN_SELEX; set detailed output" in notes_of(
        imported_run("ss3/two-morph-seas-areas").folder
    )


def test_a_changed_truth_is_computed_and_gets_a_note(imported_run, here):
    folder = imported_run("ss3/hake-2018").folder
    usual = values(simulate(load(folder).cases[0]).truth, "ssb")
    closed = write("closed.toml", f'extends = "{folder.as_posix()}"\nfleets.Fishery.f = 0')
    redrawn = write("redrawn.toml", f'extends = "{folder.as_posix()}"\nstock.recruitment.deviations.redraw = true')
    assert (values(simulate(load(closed).cases[0]).truth, "ssb")[1:] > usual[1:]).all()
    assert len(set(values(simulate(load(redrawn).cases[0], 3).truth, "ssb", year=2017))) == 3
    assert "EDITED since: the truth" in notes_of(redrawn)
    assert "EDITED" not in notes_of(folder)


@pytest.mark.slow
def test_bam_comes_near_an_asap_assessment(imported_run):
    folder = imported_run("asap/snema-yellowtail").folder
    (fit,) = fit_all(
        load(folder).cases[0].estimators["bam"], pl.read_csv(folder / "data.csv", infer_schema_length=None)
    )
    assert fit.converged
    assert relative(values(fit.estimates, "ssb"), values(pl.read_csv(folder / "assessment.csv"), "ssb")) < 0.01


def test_windows_line_ends_gzip_other_cases_and_an_echo_of_the_data_change_nothing(reference, here, imported_run):
    folder = copied(reference, "li-c0", here / "li-c0")
    (folder / "data.ss").unlink()
    for path in list(folder.iterdir()):
        (folder / f"{path.name.upper()}.gz").write_bytes(gzip.compress(path.read_bytes().replace(b"\n", b"\r\n")))
        path.unlink()
    assert simtest.import_assessment(folder, out="out").reproduced
    for name in ("selectivity.csv", "samples.csv", "series.csv"):
        assert Path("out", name).read_bytes() == (imported_run("ss3/li-c0").folder / name).read_bytes()


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda text: text[: len(text) // 2], "is cut short"),
        (lambda text: text[: text.index("\nCATCH_AT_AGE report") + 1], "is cut short"),
        (lambda text: text[: text.index("\nSELEX_database report") + 1], "is cut short"),
        (lambda text: text.replace("#V3.30.18.00", "#V3.24z", 1), "is from SS3 3.24.*ss_trans"),
        (
            lambda text: text.replace("\nAGE_SELEX report", "\nOTHER report").replace("Y AGE_SELEX", "N AGE_SELEX"),
            "has no table AGE_SELEX; set detailed output.*with 32 in its list",
        ),
        (lambda text: re.sub(r"(?m)^(SSB_\w+) \S+", r"\1 0", text), "was written before the Hessian"),
        (lambda text: "Dear colleague\n", "is no report of Stock Synthesis"),
    ],
)
def test_a_report_that_cannot_be_used_is_refused_and_nothing_is_written(change, says, reference, here):
    report = copied(reference, "li-c0", here / "run") / "Report.sso"
    report.write_text(change(report.read_text()))
    with pytest.raises(simtest.InputError, match=f"Report.sso: {says}"):
        simtest.import_assessment("run", out="out")
    assert not Path("out").exists()


def test_a_gzip_past_the_limit_or_cut_short_is_refused(reference, here, monkeypatch):
    Path("run").mkdir()
    packed = (reference / "ss3/li-c0/Report.sso.gz").read_bytes()
    Path("run/Report.sso.gz").write_bytes(packed[:5000])
    with pytest.raises(simtest.InputError, match="damaged gzip"):
        simtest.import_assessment("run", out="out")
    Path("run/Report.sso.gz").write_bytes(packed)
    monkeypatch.setattr("simtest.programs.ss3.report.LARGEST_FILE", 200_000)
    with pytest.raises(simtest.InputError, match="unpacks to more than the limit"):
        simtest.import_assessment("run", out="out")


DAMAGE = st.tuples(
    st.floats(0, 1, exclude_max=True), st.sampled_from(["", "0", "-1", "1e300", "nan", "x", "9999", "\n", "#"])
)


def damaged(text, changes):
    """With some of its words replaced."""
    words = list(re.finditer(r"[^\s,()]+", text))
    for word, new in sorted(
        ((words[int(where * len(words))], new) for where, new in changes), key=lambda pair: -pair[0].start()
    ):
        text = text[: word.start()] + new + text[word.end() :]
    return text


@settings(max_examples=150)
@given(st.lists(DAMAGE, min_size=1, max_size=3), st.floats(0, 0.1))
def test_a_damaged_data_file_is_read_or_refused(reference, changes, early):
    text = re.sub("#.*", "", text_of(reference / "ss3/simple-discard", "data.ss"))
    try:
        data = DataFile(damaged(text, [*changes, (early, changes[0][1])]), "data.ss")
    except simtest.InputError as error:
        assert re.match(r"data\.ss, line \d+: ", str(error))
    else:
        assert all(data.labels(line).year in data.years for line in data.lines)


@settings(max_examples=20)
@given(
    st.sampled_from(["Report.sso", "CompReport.sso", "asap3.rdat"]),
    st.lists(DAMAGE, min_size=20, max_size=60),
    st.booleans(),
)
def test_a_damaged_output_is_refused_or_verified(reference, tmp_path_factory, name, changes, only_one):
    folder = tmp_path_factory.mktemp("damaged")
    is_asap = name == "asap3.rdat"
    run = folder if is_asap else copied(reference, "li-c0", folder / "run")
    text = text_of(reference / ("asap/snema-yellowtail" if is_asap else "ss3/li-c0"), name)
    (run / name).write_text(damaged(text, changes[: 1 if only_one else None]))
    try:
        outcome = simtest.import_assessment(run, out=folder / "out")
    except simtest.InputError as error:
        assert str(run) in str(error)
    else:
        ssb = values(simulate(load(outcome.folder).cases[0], noise=False).truth, "ssb")
        assert not outcome.reproduced or np.isclose(ssb[-1], 240.6734 if is_asap else 1651.12, rtol=2e-3)


def test_a_retrospective_run_and_an_edited_data_file_are_noted(reference, tmp_path):
    run = copied(reference, "simple-discard", tmp_path / "run")
    edit(run, "Report.sso", "Retro_year: 2001", "Retro_year: 1996")
    edit(run, "data.ss", "(.*)339689", r"\g<1>999")
    outcome = simtest.import_assessment(run, out=tmp_path / "out")
    notes, data = " ".join(outcome.table["note"]), pl.read_csv(tmp_path / "out/data.csv")
    assert "samples after 1996 are not fitted" in notes
    assert "differs from the report in the index of 'SURVEY1' in 1977" in notes
    assert data.filter(pl.col("kind").is_in(["index", "age_comp"]))["year"].max() <= 1996


def test_a_lambda_and_a_form_that_misses_the_true_curve_are_noted(reference, tmp_path):
    run = copied(reference, "simple-discard", tmp_path / "run")
    edit(run, "Report.sso", r"(Length_lambda: _ +)1", r"\g<1>0.25")
    notes = notes_of(simtest.import_assessment(run, out=tmp_path / "out").folder)
    assert "lengths of 'FISHERY': the run multiplies their likelihood by 0.25" in notes
    assert re.search(r"'bam' estimates a logistic, which at best is 0\.0\d+ off the true curve", notes)


@pytest.mark.parametrize("name", ["early", "prior", "NA"])
def test_a_fleets_name_is_not_taken_for_a_key_or_a_gap(name, reference, here):
    run = copied(reference, "li-c0", here / "run")
    for path in run.iterdir():
        path.write_bytes(path.read_bytes().replace(b"FISHERY1", name.encode()))
    if name == "NA":
        with pytest.raises(simtest.InputError, match=r"data\.ss: a fleet is named NA"):
            simtest.import_assessment(run, out="out")
    else:
        assert simtest.import_assessment(run, out="out").reproduced
        assert "no effect" not in notes_of("out")
