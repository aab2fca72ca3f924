"""A new user's first five minutes, from a built wheel in a clean environment."""

import os
import shutil
import subprocess
import sys
import venv
import zipfile

from tests.helpers import ROOT
from tests.test_docs import run_examples

SHIPPED = ("estimators", "simtest", "scenarios", "pyproject.toml", "README.md", "LICENSE")


def test_the_wheel_runs_a_bundled_scenario_and_the_tutorial(here, monkeypatch):
    (here / "source").mkdir()
    for name in SHIPPED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, here / "source" / name)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", "dist", "source"], check=True, capture_output=True
    )
    (wheel,) = (here / "dist").iterdir()
    files = set(zipfile.ZipFile(wheel).namelist())
    assert {name.partition("/")[0] for name in files if "dist-info" not in name} == {"estimators", "simtest"}
    assert {
        path.relative_to(ROOT).as_posix() for package in SHIPPED[:2] for path in (ROOT / package).rglob("*.py")
    } <= files
    assert {"simtest/py.typed", "estimators/py.typed", "simtest/bundled/schema.json"} <= files

    shutil.rmtree("source")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create("clean", with_pip=True)
    scripts = here / "clean" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([scripts / "python", "-m", "pip", "install", wheel], check=True, capture_output=True)

    def simtest(*arguments):
        return subprocess.run(
            [scripts / "simtest", *arguments], check=True, capture_output=True, encoding="utf-8"
        ).stdout

    assert "All 100 fits converged" in simtest("run", "li2021-c0")
    assert "not identified" in simtest("fit", "gray-triggerfish")
    printed = " ".join(run_examples(ROOT / "docs/tutorial.md", [scripts / "simtest"], scripts / "python").split())
    assert "high-m: It overestimates last-year SSB" in printed
    assert "cover the truth too seldom for" in printed.partition("right: ")[2].partition("high-m: ")[0]
