"""The manual's examples run as they are written, and what is generated is current."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

import simtest
from docs.generate import GENERATED, json_schema
from simtest.scenario import bundle
from tests.helpers import ROOT, SIMTEST, complaints

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("results/**/*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def run_examples(page, simtest_command=SIMTEST, python=sys.executable):
    """Runs a page's examples in the working folder, and gives what they printed."""
    printed = ""
    for name, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        commands = []
        if name:
            Path(name).write_text(text, encoding="utf-8")
        elif language == "sh":
            commands = [[*simtest_command, *shlex.split(line)[1:]] for line in text.splitlines()]
        elif language == "python":
            Path("example.py").write_text(text, encoding="utf-8")
            commands = [
                [python, *(["-m", "pytest", "-p", "no:cacheprovider"] if "def test_" in text else []), "example.py"]
            ]
        for each in commands:
            finished = subprocess.run(each, capture_output=True, encoding="utf-8", check=False)
            assert finished.returncode == 0, f"{each}\n{finished.stdout}\n{finished.stderr}"
            assert complaints(finished.stderr) == []
            printed += finished.stdout
    return printed


@pytest.mark.parametrize(
    ("page", "says"),
    [
        pytest.param("scenarios", "4 cases, 800 fits", marks=pytest.mark.slow),
        ("data", "The fit converged"),
        ("estimator", "catch-curve: "),
        pytest.param("checks", "50 paired", marks=pytest.mark.slow),
        pytest.param("diagnostics", "The probability that", marks=pytest.mark.slow),
        pytest.param("random-effects", "laplace: ", marks=pytest.mark.slow),
        pytest.param("management", "Passed: ", marks=pytest.mark.slow),
        ("schedules", "Wrote data.parquet"),
        ("metrics", "shape: (10, 10)"),
        ("results", "converged"),
    ],
)
def test_examples_run(page, says, here):
    if page == "estimator" and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    printed = run_examples(ROOT / "docs" / f"{page}.md")
    assert says in printed
    assert "failed" not in printed


@pytest.mark.parametrize("name", GENERATED)
def test_generated_files_are_current(name):
    assert (ROOT / name).read_text(encoding="utf-8") == GENERATED[name](), "run `make reference`"


def test_the_json_schema_takes_real_scenarios_and_refuses_typos():
    validator = jsonschema.Draft202012Validator(json.loads(json_schema()))
    texts = [simtest.scenarios(name) for name in bundle.names()] + [
        path.read_text(encoding="utf-8") for path in ROOT.glob("results/*/scenario.toml")
    ]
    texts += [
        text
        for page in PAGES
        for name, _, text in BLOCK.findall(page.read_text(encoding="utf-8"))
        if name.endswith(".toml")
    ]
    for text in [*texts, (ROOT / "tests/every_feature.toml").read_text()]:
        validator.validate(tomllib.loads(text))
    for typo in (
        "replicats = 5",
        "stock.recruitment.sigmaa = 1",
        'fleets.a.landings.unit = "tons"',
        "estimators.a.stock.weigth = [1]",
    ):
        assert not validator.is_valid(tomllib.loads(typo))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"<!-- table: \w+ -->\n<!-- end", text)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        headings = re.findall("^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
            target,
            anchor,
        )
