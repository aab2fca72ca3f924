"""`simtest manage`: its folder, its report and its checks."""

import shutil
import subprocess

import pytest
from polars.testing import assert_frame_equal

import simtest
from tests.helpers import SIMTEST, command, posix_only, wait_for, write
from tests.simtest.management.helpers import procedure

LOOP = (
    'extends = "li2021-c0"\nmanagement.years = 6\n'
    + procedure("<b>index", "{ form = 'index_ratio' }", None)
    + "expect = [{ metric = 'mean_yield', procedure = '<b>index', within = [500, 1500] }]\n"
)


def assert_same(ours, theirs):
    for table in ("trajectories", "advice", "performance"):
        assert_frame_equal(getattr(ours, table), getattr(theirs, table), check_exact=True)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    return simtest.manage(write(folder / "loop.toml", LOOP), replicates=8, out=folder / "out", workers=0)


def test_the_report_opens_with_the_answer_beside_perfect_information(done):
    page = (done.folder / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("<img") == 3
    assert "Against &#39;target F (perfect)&#39;, it gains" in page.partition("</p>\n\n<section")[0]


def test_expectations_and_baselines_are_checked(done, here):
    assert simtest.check(done).passed and simtest.check(done, against=done).passed
    shutil.copytree(done.folder, "copy")
    stricter = write("loop.toml", LOOP.replace("[500, 1500]", "[100, 600]"))
    printed = command("manage", stricter, "--replicates", 8, "--out", "copy")
    assert "'<b>index' lands" in printed.stdout
    assert command("check", "copy").returncode == 1
    changed = simtest.manage(
        write("loop.toml", "management.implementation.bias = 1.01\n" + LOOP), replicates=8, workers=0
    )
    assert not simtest.check(changed, against=done).passed


def test_a_stock_that_never_rebuilds_fails_its_check_as_such_and_each_case_can_be_the_answer(here):
    text = LOOP.replace("mean_yield", "rebuild_year") + "grid.'management.every' = [1, 2]\n"
    results = simtest.manage(write("loop.toml", text), replicates=2, workers=0)
    assert simtest.check(results).table["detail"].to_list() == ["it is undefined, or beyond the last year"] * 2
    assert "This is case 'every=2'" in " ".join(command("report", results.folder, "--case", "every=2").stdout.split())


def test_a_folder_refuses_other_results(done, here):
    with pytest.raises(simtest.InputError, match=r"management\.years was 6, and is now 7"):
        simtest.manage(write("loop.toml", LOOP.replace("years = 6", "years = 7")), out=done.folder)
    with pytest.raises(simtest.InputError, match="kind that `manage` writes"):
        simtest.simulate("li2021-c0", out=done.folder)


@pytest.mark.slow
@posix_only
def test_a_killed_run_resumes_to_the_same_tables(here):
    path = write("loop.toml", LOOP + procedure("bam", estimator="bam"))
    whole = simtest.manage(path, replicates=14, out="whole", workers=0)
    arguments = ["manage", path, "--replicates", "14", "--out", "killed"]
    process = subprocess.Popen([*SIMTEST, *arguments, "--workers", "0"], stdout=subprocess.DEVNULL)
    wait_for(lambda: list(here.glob("killed/parts/0*")))
    process.kill()
    assert process.wait() != 0 and not (here / "killed/advice.parquet").exists()
    assert command(*arguments, "--workers", 2).returncode == 0
    assert_same(simtest.Results("killed"), whole)


@pytest.mark.slow
def test_a_rule_that_kills_its_worker_loses_no_replicate(here):
    write("fatal.py", "import os\ndef rule(data, told):\n    os._exit(1)")
    path = write("loop.toml", LOOP + procedure("fatal", "{ form = 'function', function = 'fatal:rule' }", None))
    advice = simtest.manage(path, procedure="fatal", replicates=1, workers=1).advice.filter(procedure="fatal")
    assert advice["status"].to_list() == ["failed"] * 6 and advice["catch"].n_unique() == 1
