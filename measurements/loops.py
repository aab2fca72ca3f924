"""A closed loop, beside a run with as many fits."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from measurements.commands import ROUNDS, bam_run, command, spread
from simtest.tables.columns import Row

LOOP = """extends = "li2021-c0"
management.years = 20
procedures.bam = { estimator = "bam", rule = { form = "constant_f", f = "msy" } }
"""


def loops(scratch: Path) -> Iterator[Row]:
    (scratch / "loop.toml").write_text(LOOP, encoding="utf-8")
    seconds: dict[str, list[tuple[float, float]]] = {"empty": [], "warm": []}
    for _ in range(ROUNDS):
        for name in ("of loops", "of runs"):
            shutil.rmtree(scratch / name, ignore_errors=True)
        for pairs in seconds.values():
            loop = command(scratch, "manage", scratch / "loop.toml", "--replicates", 100, cache="of loops")
            if loop.results.advice["fallback"].any():
                raise SystemExit("a fit of the closed loop failed")
            pairs.append((loop.seconds, bam_run(scratch, 2000, cache="of runs").seconds))
    for cache, pairs in seconds.items():
        managed, run = np.array(pairs).T
        yield {
            "cache": cache,
            "100 replicates of 20 years": spread(managed, ".1f", " s"),
            "a run of 2,000": spread(run, ".1f", " s"),
            "ratio": spread(managed / run, ".2f", "×"),
        }
