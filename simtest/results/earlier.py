"""Results of an earlier version, whose operating model may have had a fault that is now corrected."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.operating.simulator import Simulator
from simtest.results.folder import Results, scan, stored_scenario
from simtest.scenario.load import Case
from simtest.workers.version import versions

STORED = "the stored results"
WRONG_STOCK = "an earlier version simulated the stock with a fault that is now corrected"


def _differ(stored: pl.DataFrame, now: pl.DataFrame) -> bool:
    ours, theirs = stored["value"].to_numpy(), now["value"].to_numpy()
    return len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=1e-6, equal_nan=True)


def _in_the_unfished_stock(case: Case, stored: pl.DataFrame, now: pl.DataFrame) -> str | None:
    before, after = (table.filter(quantity="depletion") for table in (stored, now))
    has_changed = case.truth.benchmarks.proxy_recruitment == "average" and _differ(before, after)
    return "an earlier version ignored proxy_recruitment in ssb0, b0 and depletion" if has_changed else None


def _fault(results: Results, case: Case) -> str | None:
    """Found by simulating the first replicate again."""
    data, truth = (
        scan(results.folder, name).filter(case=case.name, replicate=1).collect() for name in ("data", "truth")
    )
    if truth.is_empty():
        return None
    now = Simulator(case.truth, case.name).simulate(results.manifest["seed"], [1], results.manifest["source"]["noise"])
    if _differ(truth.filter(quantity="ssb"), now.truth.filter(quantity="ssb")):
        return WRONG_STOCK
    if data.is_empty():
        return _in_the_unfished_stock(case, truth, now.truth)
    every_series = pl.concat([data, now.data]).select("kind", "fleet").unique(maintain_order=True)
    changed = [
        f"the {kind} of '{fleet}'"
        for kind, fleet in every_series.iter_rows()
        if _differ(data.filter(kind=kind, fleet=fleet), now.data.filter(kind=kind, fleet=fleet))
    ]
    if changed:
        return f"an earlier version sampled {' and '.join(changed)} with a fault that is now corrected"
    return _in_the_unfished_stock(case, truth, now.truth)


def _faults(results: Results) -> Iterator[tuple[str, str]]:
    manifest = results.manifest
    has_other_versions = manifest.get("earlier_versions") or manifest.get("versions") != versions()
    if has_other_versions and "noise" in manifest["source"]:
        for case in stored_scenario(results).cases:
            if fault := _fault(results, case):
                yield case.name, fault


def fault_notes(results: Results) -> list[Note]:
    return [Note(STORED, f"{fault}; run it again with another --out", case) for case, fault in _faults(results)]


def refuse_a_wrong_stock(results: Results) -> None:
    if any(fault == WRONG_STOCK for _, fault in _faults(results)):
        raise InputError(
            f"{results.folder}: {WRONG_STOCK}, so its results cannot be added to. "
            "They were left as they are; choose another --out."
        )
