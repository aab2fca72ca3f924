"""Prints measured tables, and writes them into the page that shows them."""

import functools
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import polars as pl

import simtest
from simtest.operating.simulator import Simulator
from simtest.programs.verdict import Import
from simtest.scenario.load import load

ROOT = Path(__file__).parents[1]
STOCKS = (
    "cobia",
    "tilefish",
    "gray-triggerfish",
    "red-porgy",
    "black-sea-bass",
    "vermilion-snapper",
    "red-snapper",
    "scamp",
    "gag",
    "menhaden",
)
RANDOM_RECRUITMENT = """
extends = "li2021-c1"
estimators.bam.stock.recruitment = { deviations.random = true, sigma.estimate = true }
"""
SELECTIVITY_FAULTS = {
    "right": "",
    "assumed half a year late": "estimators.bam.fleets.fleet1.selectivity = { a50 = 2.5, slope = 1 }",
    "a dome, fitted as logistic": """
fleets.fleet1.selectivity = { form = "at_age", values = [0.1, 0.5, 1, 1, 0.8, 0.5, 0.3, 0.2, 0.1, 0.1, 0.1, 0.1] }
estimators.bam.fleets.fleet1.selectivity = { form = "logistic", a50 = {}, slope = {} }
""",
}
Rows = Iterable[Mapping[str, object]]


def markdown(rows: Rows) -> str:
    rows = list(rows)
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def fill(page: Path, name: str, rows: Rows) -> None:
    """Replaces what stands between `<!-- table: NAME -->` and `<!-- end -->`. A new table goes at the page's end."""
    table = markdown(rows)
    print(f"\n{name}\n{table}", flush=True)
    marked = f"<!-- table: {name} -->\n{table}\n<!-- end -->"
    before = page.read_text(encoding="utf-8") if page.exists() else ""
    text, count = re.subn(f"<!-- table: {name} -->\n.*?<!-- end -->", lambda _: marked, before, flags=re.DOTALL)
    page.write_text(text if count else f"{before}\n{marked}\n", encoding="utf-8")


def reference() -> Path:
    if "SIMTEST_REFERENCE" not in os.environ:
        raise SystemExit(
            "Set SIMTEST_REFERENCE to the folder of reference data; docs/validation.md says what it holds."
        )
    return Path(os.environ["SIMTEST_REFERENCE"]).resolve()


@functools.cache
def imported(stock: str, scratch: Path) -> Import:
    return simtest.import_assessment(reference() / "bam" / stock, out=scratch / stock)


def empty_age_bins(folder: Path) -> tuple[float, float]:
    """Their share in an imported stock's real data, and in 20 simulated replicates."""
    simulated = Simulator(load(folder).cases[0].truth, "base").simulate(1, range(1, 21)).data
    real = pl.read_csv(folder / "data.csv", infer_schema_length=None)
    shares = [(table.filter(kind="age_comp")["value"] == 0).to_numpy().mean() for table in (real, simulated)]
    return float(shares[0]), float(shares[1])


def measure(page: Path, tables: Mapping[str, Callable[[Path], Rows]]) -> None:
    """Fills the tables named on the command line, or all. Each function gets a scratch folder, and may give no rows."""
    with tempfile.TemporaryDirectory(prefix="simtest-") as scratch:
        os.environ["SIMTEST_CACHE"] = str(Path(scratch, "cache"))  # shared with the commands that are timed
        for name in sys.argv[1:] or tables:
            if rows := list(tables[name](Path(scratch))):
                fill(page, name, rows)
