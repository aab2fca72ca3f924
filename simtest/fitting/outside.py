"""What anyone's estimator has in common, whether a Python function or a program."""

import time
import traceback
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import polars as pl

from simtest.fitting.estimates import BadFitError, Outcome
from simtest.scenario.estimators import ThirdParty
from simtest.tables.columns import empty
from simtest.workers.performing import beat


class OutsideFitter(ABC):
    reads = "data"

    def __init__(self, estimator: ThirdParty) -> None:
        self.estimator, self.how = estimator, estimator.how

    @property
    def recruitment_form(self) -> str:
        return self.estimator.assumptions["stock"]["recruitment"]["form"]

    @property
    def seconds_allowed(self) -> float:
        return self.how.timeout

    @abstractmethod
    def answer(self, data: pl.DataFrame) -> Outcome:
        """For one replicate."""

    def unpack(self, folder: Path) -> None:
        for name, content in self.estimator.attachments.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            (folder / name).chmod(0o700)

    def _outcome(self, data: pl.DataFrame) -> Outcome:
        """Whatever goes wrong, the answer is a fit that says so."""
        try:
            return self.answer(data)
        except BadFitError as error:
            message = str(error)
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            message = f"{type(error).__name__}: {str(error)[:500]} ({Path(place.filename).name}, line {place.lineno})"
        return Outcome(empty("estimates"), {"status": "failed", "message": message})

    def fit(self, data: pl.DataFrame, detailed: bool, seed: int) -> dict[str, pl.DataFrame]:
        estimates, fits, replicates = [], [], data["replicate"].unique(maintain_order=True)
        given = data.drop("case").filter(pl.col("year") >= self.estimator.assumptions["years"][0])
        samples = given.partition_by("replicate", as_dict=True, include_key=False)
        for replicate in replicates:
            beat(self.seconds_allowed)
            began = time.perf_counter()
            outcome = self._outcome(samples[replicate,] if (replicate,) in samples else given.drop("replicate").clear())
            fits.append(outcome.fit | {"seconds": time.perf_counter() - began, "replicate": replicate})
            estimates.append(outcome.estimates)
        beat()
        of_rows = replicates.gather(np.repeat(np.arange(len(replicates)), list(map(len, estimates))))
        return {
            "estimates": pl.concat(estimates, how="diagonal").with_columns(of_rows),
            "fits": pl.DataFrame(fits, infer_schema_length=None),
        }
