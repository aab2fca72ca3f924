import json
import sys

import numpy as np
import pytest

import simtest
from simtest.commands.run import plan
from tests.helpers import write

GOOD = 'open("estimates.csv", "w").write("quantity,fleet,year,estimate,se\\nssb,NA,30,2000,100\\nmsy,,,1000,\\n")\n'


def run_program(source, arguments=(), **keys):
    write("fit.py", source)
    settings = "".join(f"{key} = {value}\n" for key, value in keys.items())
    text = f'extends = "li2021-c0"\n[estimators.mine]\ncommand = {json.dumps([sys.executable, "fit.py", *arguments])}\n{settings}'
    return simtest.run(write("study.toml", text), estimator="mine", replicates=2, out="out", workers=0)


def test_a_program_gets_data_and_assumptions_in_a_fresh_folder_and_is_scored(here):
    source = f"""
import json, os, sys
assert sorted(os.listdir()) == ["assumptions.json", "data.csv", "fit.py"]
assert sys.argv[1:] == ["data.csv", "$(touch ran); a b"]
assert open("data.csv").readline() == "kind,fleet,year,bin,value,cv,n\\n"
told = json.load(open("assumptions.json"))
assert told["stock"]["natural_mortality"]["value"] == 0.2
assert told["stock"]["recruitment"]["r0"] == {{"estimate": True}} and "f" not in told["fleets"]["fleet1"]
{GOOD}"""
    results = run_program(source, ["{data}", "$(touch ran); a b"])
    assert results.fits.select("status", "message").rows() == [("converged", "")] * 2
    assert results.estimates["upper"][0] == pytest.approx(2000 * np.exp(1.96 * 0.05), rel=1e-5)
    assert results.metrics.filter(quantity="msy", metric="bias")["value"][0] == pytest.approx(1000 - 1044.315, abs=0.01)
    assert set(results.metrics["quantity"]) == {None, "ssb", "msy"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            'print("x" * 99999); raise SystemExit("Hessian not positive definite")',
            "exited with status 1(.|\n)*Hessian not positive definite",
        ),
        ('print("done")', "wrote no estimates.csv; it ended with:\ndone"),
        (GOOD.replace("2000", "oops"), "row 2: 'oops' in column 'estimate' is not a number"),
        (GOOD.replace("estimate,", "value,"), "no column 'estimate'"),
        (GOOD.replace("msy,,", "ssb,,30"), "ssb twice"),
        ('import time; print("thinking", flush=True); time.sleep(99)', "time limit of 2 s; it ended with:\nthinking"),
    ],
)
def test_a_crash_or_bad_output_is_a_failed_fit(source, message, here):
    fits = run_program(source, timeout=2).fits
    assert fits["status"].to_list() == ["failed"] * 2
    assert fits["message"].str.contains(message).all()
    assert fits["message"].str.len_chars().max() < 3000


def test_a_function_can_be_an_entry_point(here, monkeypatch):
    (here / "plug-1.dist-info").mkdir()
    write("plug-1.dist-info/METADATA", "Name: plug\nVersion: 1\n")
    write("plug-1.dist-info/entry_points.txt", "[simtest.estimators]\nguess = plug:guess\n")
    write(
        "plug.py",
        'def guess(data, assumptions):\n    return {"quantity": ["msy"], "estimate": [assumptions["options"]["msy"]]}\n',
    )
    monkeypatch.syspath_prepend(here)
    scenario = write("study.toml", 'extends = "li2021-c0"\nestimators.mine = { model = "guess", options.msy = 900 }')
    assert simtest.run(scenario, estimator="mine", replicates=2, out="out", workers=1).estimates[
        "estimate"
    ].to_list() == [900, 900]


@pytest.mark.parametrize(
    ("how", "message"),
    [('function = "nowhere:fit"', "cannot be loaded"), ('command = ["no-such-program"]', "not on the PATH")],
)
def test_an_estimator_that_cannot_start_is_refused_first(how, message, here):
    with pytest.raises(simtest.InputError, match=message):
        simtest.run(write("study.toml", f'extends = "li2021-c0"\nestimators.mine.{how}'), out="out", workers=0)


def test_only_commands_that_fit_run_the_code(here):
    write(
        "spy.py",
        f'open({str(here / "ran")!r}, "w")\ndef fit(data, assumptions):\n    return {{"quantity": ["msy"], "estimate": [1.0]}}\n',
    )
    expect = 'expect = [{ metric = "convergence_rate", within = [1, 1] }]'
    scenario = write("study.toml", f'extends = "li2021-c0"\n{expect}\nestimators.spy.function = "spy:fit"')
    simtest.run(scenario, estimator="spy", replicates=2, out="out", workers=0)
    (here / "ran").unlink()
    simtest.simulate(scenario, replicates=1, out="simulated")
    plan(scenario, None, None, None)
    assert simtest.check(simtest.report("out")).passed
    assert not (here / "ran").exists()


@pytest.mark.parametrize(
    ("statuses", "outcome"),
    [
        (["", ""], "is blank"),
        ([None, None], "is blank"),
        ([False, False], "'False' is not one of"),
        ([0, 0], "'0' is not one of"),
        (["NA", "NA"], "'NA' is not one of"),
        (["converged", "not_converged"], "more than one status: converged, not_converged"),
        (["", "not_converged"], None),
        (["not_converged", "NA"], None),
    ],
)
def test_only_a_table_without_statuses_has_converged_by_default(statuses, outcome):
    from simtest.fitting.estimates import BadFitError, checked

    table = {"quantity": ["msy", "r0"], "estimate": [1.0, 2.0]}
    assert checked(table, "beverton_holt").fit["status"] == "converged"
    if outcome is None:
        assert checked(table | {"status": statuses}, "beverton_holt").fit["status"] == "not_converged"
    else:
        with pytest.raises(BadFitError, match=outcome):
            checked(table | {"status": statuses}, "beverton_holt")


def test_a_program_is_started_by_the_path_that_was_found_for_it(here, monkeypatch):
    """As Windows finds `assess.bat` for `assess`."""
    write("fit.py", "open('estimates.csv', 'w').write('quantity,estimate\\nmsy,1')")
    scenario = write("s.toml", 'extends = "li2021-c0"\nestimators.mine.command = ["assess", "fit.py"]')
    monkeypatch.setattr("shutil.which", {"assess": sys.executable}.get)
    assert simtest.run(scenario, estimator="mine", replicates=1, workers=0).fits["status"].to_list() == ["converged"]


@pytest.mark.parametrize(("own", "status"), [("", "failed"), (", timeout = 60", "converged")])
def test_the_runs_timeout_holds_for_a_program_without_its_own(own, status, here):
    write("fit.py", "import time; time.sleep(0.5); open('estimates.csv', 'w').write('quantity,estimate\\nmsy,1')")
    scenario = write(
        "s.toml",
        f'extends = "li2021-c0"\nestimators.mine = {{ command = {json.dumps([sys.executable, "fit.py"])}{own} }}',
    )
    assert simtest.run(scenario, estimator="mine", replicates=1, workers=0, timeout=0.2).fits["status"][0] == status
