"""An estimator that is a program, which reads and writes CSV."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import polars as pl

from simtest.fitting.estimates import NUMBERS, BadFitError, Outcome, checked
from simtest.fitting.outside import OutsideFitter
from simtest.messages.errors import InputError
from simtest.tables.formats import read_sheets
from simtest.tables.numbers import as_numbers, as_whole, refuse_spreadsheet_errors
from simtest.workers.environment import for_a_program
from simtest.workers.processes import kill_tree, last_lines

LAST_LINES = 8
MARGIN = 30.0  # seconds, for a program's time limit to act before the worker's does
PLACES = {"{data}": "data.csv", "{estimates}": "estimates.csv", "{assumptions}": "assumptions.json"}


def _read_estimates(path: Path) -> pl.DataFrame:
    if not path.exists():
        raise BadFitError(f"the program wrote no {path.name}")
    sheet = read_sheets(path, [])[0]
    refuse_spreadsheet_errors(sheet, ("quantity", "fleet", "status"))
    cells = as_numbers(sheet, [column for column in NUMBERS if column in sheet.columns])
    return as_whole(sheet, cells, "year", required=False) if "year" in cells else cells


def found_program(name: str) -> str:
    """Windows finds a .bat or .cmd file by its bare name only when it is looked up."""
    found = shutil.which(name)
    return str(Path(found).absolute()) if found else name


class ProgramFitter(OutsideFitter):
    @property
    def seconds_allowed(self) -> float:
        return self.how.timeout + MARGIN

    def reason(self, folder: Path, log: Path) -> str:
        """For the end of a failure's message."""
        lines = last_lines(log, LAST_LINES)
        return f"; it ended with:\n{lines}" if lines else ""

    def read_answer(self, folder: Path, data: pl.DataFrame) -> pl.DataFrame:
        return _read_estimates(folder / PLACES["{estimates}"])

    def write_inputs(self, folder: Path, data: pl.DataFrame) -> None:
        data.write_csv(folder / PLACES["{data}"])
        assumptions = json.dumps(self.estimator.assumptions, default=str)
        (folder / PLACES["{assumptions}"]).write_text(assumptions, encoding="utf-8")

    def _run(self, folder: Path, log: Path) -> None:
        program, *arguments = (PLACES.get(argument, argument) for argument in self.estimator.command)
        program = str(folder / program) if program in self.estimator.attachments else found_program(program)
        with log.open("wb") as output:
            process = subprocess.Popen(
                [program, *arguments],
                cwd=folder,
                env=for_a_program(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        try:
            if code := process.wait(self.how.timeout):
                raise BadFitError(f"the program exited with status {code}")
        except subprocess.TimeoutExpired:
            raise BadFitError(f"the program passed its time limit of {self.how.timeout:g} s") from None
        finally:
            if process.poll() is None:
                kill_tree(process.pid)
                process.wait()

    def answer(self, data: pl.DataFrame) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="simtest-", ignore_cleanup_errors=True) as name:
            folder, log = Path(name) / "fit", Path(name) / "log"
            folder.mkdir()
            self.unpack(folder)
            self.write_inputs(folder, data)
            try:
                self._run(folder, log)
                return checked(self.read_answer(folder, data), self.recruitment_form)
            except (BadFitError, InputError) as error:
                raise BadFitError(str(error).replace(str(folder), ".") + self.reason(folder, log)) from None
