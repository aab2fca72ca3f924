"""An estimator that is the user's own Stock Synthesis executable, on the imported run's input files."""

import json
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from simtest.fitting.estimates import BadFitError
from simtest.fitting.program import ProgramFitter
from simtest.programs.files import as_text, named
from simtest.programs.ss3.answer import answer_of
from simtest.programs.ss3.data_file import DataFile
from simtest.programs.ss3.placing import InputFile, PlacingError
from simtest.programs.ss3.run import DATA, REPORT
from simtest.workers.processes import last_lines

PLACES = "the places"  # among its attachments: each sample's line, and what keeps its real values


class Ss3Fitter(ProgramFitter):
    """Given the pooled data, which must then be the real ones, it leaves its data file as it is."""

    reads = "samples"

    @cached_property
    def _input_file(self) -> InputFile:
        attached = self.estimator.attachments
        places, data = json.loads(attached[PLACES]), DataFile(as_text(attached[DATA]), DATA)
        return InputFile(data, dict(places["rows"]), places["kept"], keeps_pooled=self.how.unsimulated == "keep")

    def input_holding(self, samples: pl.DataFrame) -> str:
        if "sample" not in samples:
            return self._input_file.data.text
        return self._input_file.holding(samples.filter(~pl.format("{}.{}", "fleet", "kind").is_in(self.how.unwritten)))

    def write_inputs(self, folder: Path, data: pl.DataFrame) -> None:
        try:
            (folder / DATA).write_text(self.input_holding(data), encoding="utf-8")
        except PlacingError as error:
            raise BadFitError(f"its data file cannot be written: {error}") from None

    def reason(self, folder: Path, log: Path) -> str:
        """SS3 gives its reasons among its warnings."""
        warnings = named(folder, "warning.sso")
        lines = [line for line in last_lines(warnings, 4).splitlines() if line[:1] != "#"] if warnings else []
        return "; its last warnings were:\n" + "\n".join(lines) if lines else super().reason(folder, log)

    def read_answer(self, folder: Path, data: pl.DataFrame) -> pl.DataFrame:
        report = named(folder, REPORT)
        if report is None:
            raise BadFitError(f"the program wrote no {REPORT}")
        with np.errstate(all="ignore"):
            return answer_of(report, self.estimator.assumptions["benchmarks"])
