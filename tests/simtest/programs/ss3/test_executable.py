"""`program = "ss3"`: with a stand-in that hands back a reference run's output, and with the real one if there is one.

`SIMTEST_SS3` names the real executable.
"""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import simtest
from simtest.programs.ss3.data_file import DataFile
from simtest.scenario.writing import as_toml
from tests.helpers import observed, relative, values, write
from tests.simtest.programs.ss3.variants import VARIANTS, copied, edit, run_variant

STAND_IN = """
    import shutil, sys
    output, seen = sys.argv[1:3]
    shutil.copytree(".", seen, dirs_exist_ok=True)
    for name in ("Report.sso", "Forecast-report.sso", "warning.sso"):
        shutil.copy(f"{output}/{name}", name)
    sys.exit(int(sys.argv[3]))
"""
NEEDS_LENGTHS = "a spring survey in a brief report"


def with_ss3(folder, extra=None, **keys):
    table = {"extends": folder.as_posix(), "estimators": {"ss3": {"program": "ss3"} | keys}} | (extra or {})
    return write("ss3.toml", as_toml(table))


@pytest.fixture
def stand_in(reference, here, imported_run):
    output = copied(reference, "li-c0", here / "output")
    script = write(here / "stand_in.py", STAND_IN)

    def scenario(run="li-c0", status=0, extra=None, **keys):
        arguments = [str(script), str(output), str(here / "seen"), str(status)]
        return with_ss3(
            imported_run(f"ss3/{run}").folder, extra, executable=sys.executable, arguments=arguments, **keys
        )

    return scenario


@pytest.fixture
def executable():
    if not os.environ.get("SIMTEST_SS3"):
        pytest.skip("SIMTEST_SS3 does not name an executable of Stock Synthesis")
    return str(Path(shutil.which(os.environ["SIMTEST_SS3"])).absolute())


def seen(kind):
    data = DataFile(Path("seen/data.ss").read_text(), "data.ss")
    return np.array([line.values for line in data.lines if line.kind == kind])


def first_replicate(reference):
    data = pl.read_parquet(reference / "li2021/c0/data.parquet").filter(replicate=1).drop("case", strict=False)
    data.with_columns(pl.col("fleet").replace("fleet1", "FISHERY1")).write_parquet("first.parquet")
    return data


def test_each_replicate_is_written_and_the_estimates_are_read_back(stand_in):
    results = simtest.run(stand_in(), estimator="ss3", replicates=1, workers=0, out="out")
    assert relative(seen("index")[:, 3], observed(results.data, "index", "SURVEY1")) < 1e-9
    assert relative(seen("landings")[:, 3], observed(results.data, "landings", "FISHERY1")) < 1e-9
    assert seen("age_comp")[:30, 9:].ravel() == pytest.approx(200 * observed(results.data, "age_comp", "FISHERY1"))
    assert results.fits.select("status", "objective", "max_gradient").row(0) == ("converged", 270.436, 0.000157542)
    assert results.estimates.filter(quantity="recruits", year=1).select("estimate", "se").row(0) == pytest.approx(
        (1235370, 63282.4)
    )
    both = results.estimates.join(results.truth, on=["quantity", "year"], nulls_equal=True)
    assert {"ssb", "f", "msy", "f_msy", "ssb_msy", "depletion", "f_ratio", "ssb_ratio", "overfished"} <= set(
        both["quantity"]
    )
    assert relative(both["estimate"], both["value"]) < 1e-3
    assert "starting values" in " ".join(results.notes["text"])
    assert "control file" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("pattern", "replacement", "exit_status", "status", "says"),
    [
        (r"Convergence_Level: \S+", "Convergence_Level: 3.2", 0, "not_converged", "gradient is 3.2"),
        (r"(SSB_\w+) \S+", r"\1 0", 0, "not_identified", "before the Hessian"),
        (r"(\d+ SR_LN.*) OK ", r"\1 HI ", 0, "at_bound", "SR_LN(R0)"),
        ("Hessian", "Hessian", 1, "failed", "exited with status 1; its last warnings"),
    ],
)
def test_exit_0_is_not_convergence(pattern, replacement, exit_status, status, says, stand_in, here):
    edit(here / "output", "Report.sso", pattern, replacement)
    fit = simtest.run(stand_in(status=exit_status), estimator="ss3", replicates=1, workers=0, out="out").fits.row(
        0, named=True
    )
    assert fit["status"] == status
    assert says in fit["message"]


def test_a_file_of_data_gets_its_errors_written_as_sds_of_logs(stand_in, reference):
    data = first_replicate(reference)
    simtest.fit(stand_in(), data="first.parquet", estimator="ss3", workers=0, out="out")
    assert (
        pytest.approx(np.array([observed(data, "index", "survey1"), [np.sqrt(np.log(1.04))] * 30]), rel=1e-5)
        == seen("index")[:, 3:].T
    )


def test_sexes_parts_and_ages_at_length_keep_their_places_and_the_rest_is_kept_or_dropped(stand_in, reference):
    real = DataFile((reference / "ss3/big-skate/BSKT2019_data.ss").read_text(), "")
    results = simtest.run(stand_in("big-skate"), estimator="ss3", replicates=1, workers=0, out="kept")
    assert Path("seen/starter.ss").read_text().count("\n0 # 0=use init values") == 1
    ages = np.array([line.values for line in real.lines if line.kind == "age_comp"])
    assert (seen("age_comp")[:, :9] == ages[:, :9]).all()
    males = seen("age_comp")[ages[:, 3] == 2]
    assert males[:, 9 + len(real.age_bins) :].sum(axis=1) == pytest.approx(males[:, 8])
    assert seen("discards")[:, 3] == pytest.approx(
        results.samples.filter(kind="discards", fleet="Fishery_current")["value"]
    )
    assert (seen("mean_body_size")[:, 2] == 1).all()
    path = stand_in("big-skate", extra={"surveys": {"Triennial": {"length_comp": False}}}, unsimulated="drop")
    simtest.run(path, estimator="ss3", replicates=1, workers=0, out="dropped")
    assert (seen("mean_body_size")[:, 2] == -1).all()
    assert set(seen("length_comp")[:, 2]) == {1, 5, -6}


def test_data_that_the_file_has_no_place_for_are_refused_before_any_fit(stand_in, imported_run):
    folder = imported_run("ss3/big-skate").folder
    write("other.csv", (folder / "data.csv").read_text().replace("208.3", "208.4"))
    with pytest.raises(simtest.InputError, match="are split further"):
        simtest.fit(stand_in("big-skate"), data="other.csv", estimator="ss3", workers=0, out="out")
    assert not Path("seen").exists()


@pytest.mark.slow
def test_the_real_program_gives_the_published_estimates(executable, reference, imported_run, here):
    first_replicate(reference)
    scenario = with_ss3(imported_run("ss3/li-c0").folder, executable=executable)
    ours = simtest.fit(scenario, data="first.parquet", estimator="ss3", workers=0, out="out")
    published = pl.read_parquet(reference / "li2021/c0/published.parquet").filter(model="ss", replicate=1)
    for quantity in ("ssb", "msy"):
        assert relative(values(ours.estimates, quantity), values(published, quantity)) < 1e-4
    assert ours.fits["objective"][0] == pytest.approx(255.136, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_that_the_real_program_ran_is_reproduced(name, executable, reference, here):
    outcome = simtest.import_assessment(run_variant(executable, reference, name, here / "run"), out="out")
    differing = outcome.table.filter(note="DIFFERS")["what"].to_list()
    assert differing == (["expected ages (at worst, of 'SURVEY1')"] if name == NEEDS_LENGTHS else [])
    if name.startswith("growth"):
        assert "solved for" not in " ".join(outcome.table["note"])
