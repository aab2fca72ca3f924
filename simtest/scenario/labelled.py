"""Joins the tables that a scenario names with its years, ages and length bins, by their labels.

A resolved scenario holds each as `{ file, column, rows, labels, cells }`, so that it needs no other file: `rows` says
what the `labels` of the rows are, and `cells` has each column under its name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from estimators.spec.base import Path, dotted, span_text
from estimators.spec.fishery import LengthBins
from simtest.messages.notes import Note
from simtest.tables.labels import column_labels

BY_YEAR = (
    *("f", "catch", "cv", "reported_cv", "reported_share", "n", "effective_n", "fish"),
    *("size_limits", "empty_samples", "release_mortality"),
)
UNLABELLED = ("effort", "weights", "within", "uniform", "years", "ages", "like")


class Axes(NamedTuple):
    years: tuple[int, ...]
    ages: tuple[int, ...]
    bins: LengthBins | None
    initial_ages: tuple[int, ...]


class LabelError(ValueError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(cause)
        self.path = path


def is_table(node: Any) -> bool:
    return isinstance(node, dict) and isinstance(node.get("file"), str)


def _shown(labels: Sequence[float]) -> str:
    if all(label == int(label) for label in labels) and (len(labels) < 2 or labels[1] - labels[0] == 1):
        return span_text([int(label) for label in labels])
    first = ", ".join(f"{label:g}" for label in labels[:3])
    return f"{first}, … {labels[-1]:g}" if len(labels) > 3 else first


def is_stored(table: dict[str, Any]) -> bool:
    """Whether it holds its numbers, in good order."""
    labels, cells = table.get("labels"), table.get("cells")
    if table.get("rows") not in ("year", "age", "length") or not (isinstance(cells, dict) and cells):
        return False
    columns = (labels, *cells.values())
    numbers = all(isinstance(column, list) and all(isinstance(x, int | float) for x in column) for column in columns)
    return numbers and bool(labels) and len(set(map(len, columns))) == 1  # type: ignore[arg-type]


def by_position(table: dict[str, Any]) -> Any:
    """The table's numbers in the order of its rows and columns, where there is nothing to join them with."""
    columns = list(table["cells"].values())
    return columns[0] if len(columns) == 1 else [list(row) for row in zip(*columns, strict=True)]


@dataclass
class Joiner:
    """Replaces each table in a description with its numbers, and keeps what there is to say of them."""

    axes: Axes
    notes: list[Note] = field(default_factory=list)
    files: dict[Path, str] = field(default_factory=dict)  # of each series by year
    above: Path = ()

    def joined(self, node: Any, path: Path = ()) -> Any:
        if path == ("schedules",):
            return node
        if is_table(node):
            return self._values(node, path)
        if isinstance(node, list):
            return [self.joined(item, (*path, place + 1)) for place, item in enumerate(node)]
        if not isinstance(node, dict) or path[-1:] == ("options",):
            return node
        return {key: self.joined(value, (*path, key)) for key, value in node.items()}

    def _note(self, path: Path, text: str) -> None:
        self.notes.append(Note(dotted((*self.above, *path)), text))

    def _places(self, file: str, what: str, labels: Sequence[float], wanted: Sequence[float], path: Path) -> list[int]:
        """Where each of `wanted` is among `labels`. Others are left out if they lie beyond the ends."""
        place_of = {round(label, 6): place for place, label in enumerate(labels)}
        has = f"{file} has the {what}s {_shown(sorted(labels))}"
        if missing := [label for label in wanted if round(label, 6) not in place_of]:
            raise LabelError(path, f"{has}, and lacks {_shown(missing)} of the model's ({_shown(wanted)})")
        extra = sorted(set(place_of) - {round(label, 6) for label in wanted})
        if extra and (path[-1] == "ageing_error" or (what == "length" and wanted[0] < extra[0] < wanted[-1])):
            raise LabelError(path, f"{has}, which are not the model's ({_shown(wanted)})")
        if extra:
            self._note(path, f"{has}; those that the model lacks ({_shown(extra)}) are left out")
        return [place_of[round(label, 6)] for label in wanted]

    def _values(self, table: dict[str, Any], path: Path) -> Any:
        rows, single = table["rows"], len(table["cells"]) == 1
        if path[-1] in UNLABELLED or isinstance(path[-1], int):
            return by_position(table)
        if rows == "year" and single:
            self.files[path] = table["file"]
            return dict(zip(map(str, table["labels"]), by_position(table), strict=True))
        of_deviations = path[-3:] == ("recruitment", "deviations", "values") or path[-2:] == ("random_walk", "values")
        if path[0] == "changes" or path[-1] in BY_YEAR or of_deviations:
            cause = "has several columns; name one" if rows == "year" else f"is by {rows}, and this key is by year"
            raise LabelError(path, f"{table['file']} {cause}")
        return self._list(table, path) if single else self._matrix(table, path)

    def _list(self, table: dict[str, Any], path: Path) -> list[float]:
        file, labels, bins = table["file"], table["labels"], self.axes.bins
        wanted: Sequence[float] = self.axes.initial_ages if path[-2:-1] == ("deviations",) else self.axes.ages
        if table["rows"] == "length":
            if bins is None or path[-1] != "values":
                raise LabelError(path, f"{file} is by length, and this key needs a value for each age")
            middles = [label + bins.width / 2 for label in bins.labels]
            wanted = middles if bins.label == "lower" and labels == middles else bins.labels
        values = by_position(table)
        return [values[place] for place in self._places(file, table["rows"], labels, wanted, path)]

    def _matrix(self, table: dict[str, Any], path: Path) -> list[list[float]]:
        file, ages, values = table["file"], self.axes.ages, by_position(table)
        by_year = path[-1] != "ageing_error"
        try:
            across = column_labels(list(table["cells"]))
        except ValueError as error:
            raise LabelError(path, f"{file}: {error}; name one column, or label each by its age") from None
        down = table["labels"]
        if across is None and table["rows"] == "age" and by_year:
            raise LabelError(path, f"{file} has several columns ({', '.join(list(table['cells'])[:4])}); name one")
        if across is None:
            if len(table["cells"]) != len(ages):
                raise LabelError(path, f"{file} has {len(table['cells'])} columns, for {len(ages)} ages; label them")
            self._note(path, f"the columns of {file} name no ages, and are taken to be {span_text(ages)} in order")
            across = list(ages)
        if by_year and table["rows"] == "age":
            down, across, values = across, down, list(zip(*values, strict=True))
        elif table["rows"] != ("year" if by_year else "age"):
            raise LabelError(path, f"{file} is by {table['rows']}, and this key is by {'year and ' * by_year}age")
        rows = self._places(file, "year" if by_year else "age", down, self.axes.years if by_year else ages, path)
        columns = self._places(file, "age", across, ages, path)
        return [[values[row][column] for column in columns] for row in rows]
