"""The tables of `Report.sso`, by name. Columns are found by name too, since their places change between versions."""

import contextlib
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from estimators.spec.base import Floats
from simtest.messages.errors import InputError
from simtest.programs.files import as_text, unpacked
from simtest.programs.rdat import as_float

LARGEST_FILE = 250_000_000
OLDEST = (3, 30, 16)  # the first to number its tables
HEADING = re.compile(r"^(\S+) report:\s*(\d+)", re.MULTILINE)
LISTED = re.compile(r"^([YN]) +(\S+) report:\s*(\d+)", re.MULTILINE)
ALWAYS_WRITTEN = ("CATCH_AT_AGE", "Natural_Mortality", "SELEX_database")  # in order
RERUN = "run SS3 again; `-stopph 0 -nohess`, with the starter set to read the .par file, keeps its estimates"


def as_number(token: str) -> float:
    """NaN for `_`, and for anything else that is no number."""
    with contextlib.suppress(ValueError):
        return as_float(token)
    return np.nan


def as_numbers(tokens: Sequence[str]) -> Floats:
    try:
        return np.array(tokens, dtype=float)
    except ValueError:
        return np.array([as_number(token) for token in tokens])


class Rows:
    """Where the header ends in ages or lengths, those cells stay text until they are asked for."""

    def __init__(self, error: Callable[[str], InputError], header: list[str], cells: list[list[str]]) -> None:
        self.error, self.header, self.cells = error, header, cells

    def __len__(self) -> int:
        return len(self.cells)

    def has(self, name: str) -> bool:
        return name in self.header

    def text(self, *names: str) -> list[str]:
        """The first of those columns that it has."""
        place = next((self.header.index(name) for name in names if self.has(name)), None)
        if place is None:
            raise self.error(f"has no column {names[0]}")
        if any(len(row) <= place for row in self.cells):
            raise self.error(f"has a row that ends before its {names[0]}")
        return [row[place] for row in self.cells]

    def numbers(self, *names: str) -> Floats:
        return as_numbers(self.text(*names))

    def where(self, column: str, wanted: str) -> "Rows":
        return self.only([text == wanted for text in self.text(column)])

    def only(self, kept: Sequence[bool] | np.ndarray) -> "Rows":
        return Rows(self.error, self.header, list(itertools.compress(self.cells, kept)))

    def across(self, count: int) -> Floats:
        values = [as_numbers(row[-1].split()) for row in self.cells]
        if any(len(row) != count for row in values):
            raise self.error(f"has a row without {count} values")
        return np.reshape(values, (len(values), count))

    def gathered(self, axes: Mapping[str, Sequence[float]], values: Floats) -> Floats:
        """`values`, which are by row, laid out by those columns. It is NaN where there is no row."""
        found = np.full((*map(len, axes.values()), *values.shape[1:]), np.nan)
        places = []
        for column, labels in axes.items():
            place_of = {float(label): place for place, label in enumerate(labels)}
            places.append(np.array([place_of.get(label, -1) for label in self.numbers(column).tolist()], dtype=int))
        is_wanted = np.all(np.array(places) >= 0, axis=0)
        found[tuple(own[is_wanted] for own in places)] = values[is_wanted]
        return found

    def whole(self, axes: Mapping[str, Sequence[float]], values: Floats) -> Floats:
        """The same, where every row must be there."""
        found = self.gathered(axes, values)
        if not np.isfinite(found).all():
            cell = zip(axes.items(), np.argwhere(~np.isfinite(found))[0], strict=False)
            where = ", ".join(f"{name} {own[place]:g}" for (name, own), place in cell)
            raise self.error(f"has no number for {where}" + "; the run itself failed" * bool(np.isnan(values).any()))
        return found


class Report:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, as_text(unpacked(path, LARGEST_FILE))
        self.version = self._version()
        headings = list(HEADING.finditer(self._text))
        ends = [each.start() for each in headings[1:]] + [len(self._text)]
        self._spans: dict[str, slice] = {}
        for heading, end in zip(headings, ends, strict=False):
            self._spans.setdefault(heading[1], slice(heading.start(), end))
        self.opening = self._text[: headings[0].start() if headings else 100_000]
        self._listed = {name: (flag == "Y", int(number)) for flag, name, number in LISTED.findall(self.opening)}
        if not (headings and self._text.endswith("\n")) or self._lacks_its_last_tables():
            raise InputError(
                f"{path}: is cut short, at line {self._text.count(chr(10)) + 1}; copy it again, or {RERUN}"
            )

    def _lacks_its_last_tables(self) -> bool:
        """One that is listed and always written, after all that are there."""
        lacking = [name for name in ALWAYS_WRITTEN if self.lists(name) and not self.has(name)]
        return bool(lacking) and self._listed.get(list(self._spans)[-1], (True, 0))[1] < self._listed[lacking[-1]][1]

    def _version(self) -> tuple[int, ...]:
        found = re.match(r"\s*#V(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?", self._text)
        if not found:
            raise InputError(f"{self.path}: is no report of Stock Synthesis; it does not begin with #V and a version")
        version = tuple(int(part) for part in found.groups() if part)
        if version[:2] != OLDEST[:2] or (len(version) == 3 and version < OLDEST):
            convert = "convert its inputs with ss_trans, and " * (version < (3, 30))
            supported = ".".join(map(str, OLDEST))
            raise InputError(
                f"{self.path}: is from SS3 {'.'.join(map(str, version))}, and simtest reads 3.30 from {supported} on; "
                f"{convert}run it with such a version"
            )
        return version

    def has(self, name: str) -> bool:
        return name in self._spans

    def lists(self, name: str) -> bool:
        """Whether the run was asked for it."""
        return self._listed.get(name, (False,))[0]

    def remedy(self, name: str) -> str:
        number = f", or to 3 with {self._listed[name][1]} in its list" if name in self._listed else ""
        return f"set detailed output, the fifth value of starter.ss, to 1{number}, and {RERUN}"

    def section(self, name: str) -> str:
        if name in self._spans:
            return self._text[self._spans[name]]
        if self.lists(name):
            raise InputError(
                f"{self.path}: is cut short: its index lists {name}, which is not there; copy it again, or {RERUN}"
            )
        raise InputError(f"{self.path}: has no table {name}; {self.remedy(name)}")

    def error(self, name: str, cause: str) -> InputError:
        cut = "; the file may have been cut short" * (self._spans[name].stop == len(self._text))
        return InputError(f"{self.path}: {name} {cause}{cut}")

    def rows(self, name: str, first: str, last_label: str | None = None, after: str = "") -> Rows:
        """The table whose header begins with `first`. Ages or lengths follow the column `last_label`."""
        text = self.section(name)
        header = re.compile(rf"^ *{first} .*\n", re.MULTILINE).search(text, max(text.find(after), 0))
        if not header:
            raise self.error(name, f"has no header that begins with {first.split('|')[0].strip('(')}")
        names = header[0].split()
        if last_label and last_label not in names:
            raise self.error(name, f"has no column {last_label}")
        body = re.split(r"(?m)^ *(?:#|$)", text[header.end() :], maxsplit=1)[0]
        splits = names.index(last_label) + 1 if last_label else -1
        return Rows(
            lambda cause: self.error(name, cause), names, [line.split(None, splits) for line in body.splitlines()]
        )

    def after(self, name: str, label: str) -> list[str]:
        """The words after a label that begins a line; none if there is no such line."""
        found = re.search(rf"(?m)^ *{re.escape(label)}(?=\s)(.*)$", self.section(name) if name else self.opening)
        return found[1].split() if found else []

    def setting(self, label: str, *later_names: str) -> Floats:
        words = next(filter(None, (self.after("DEFINITIONS", f"{name}:") for name in (label, *later_names))), [])
        values = as_numbers(list(itertools.takewhile(lambda word: word[0] != "#", words)))
        if not (len(values) and np.isfinite(values).all()):
            raise self.error("DEFINITIONS", f"gives no {label}")
        return values

    @cached_property
    def derived(self) -> dict[str, tuple[float, float]]:
        """Each value, with its standard error."""
        rows = self.rows("DERIVED_QUANTITIES", "Label")
        return {row[0]: (as_number(row[1]), as_number(row[2])) for row in rows.cells if len(row) > 2}

    @cached_property
    def parameters(self) -> Rows:
        rows = self.rows("PARAMETERS", "Num")
        return rows.only([len(row) > 10 and row[0].isdecimal() for row in rows.cells])

    def parameter(self, pattern: str) -> float | None:
        """The first whose label matches."""
        values = zip(self.parameters.text("Label"), self.parameters.numbers("Value").tolist(), strict=True)
        return next((value for label, value in values if re.fullmatch(pattern, label)), None)

    @property
    def is_unfinished(self) -> bool:
        """SS3 writes a first report before the Hessian, and writes it again when it ends."""
        return not self.derived.get("SSB_Virgin", (0.0,))[0] > 0
