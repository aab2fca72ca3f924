"""A parser for the R text that BAM and ASAP write. It knows lists, vectors and their attributes, and runs nothing."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtest.messages.errors import InputError

LARGEST_FILE = 50_000_000
DEEPEST = 30
MOST_VALUES = 5_000_000
# As Windows programs print them: 1.#INF, -1.#IND, 1.#QNAN and -nan(ind), with any padding.
NOT_FINITE = r"[-+]?(?:1\.#(?:(INF)|IND|[QS]NAN)\d*(?:[eE][-+]\d+)?|nan\(\w+\))"
NUMBER = (
    rf"{NOT_FINITE}|"
    r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?|[Ii]nf\b|nan\b|NaN\b)"
    r"|NA(?:_real_|_integer_|_character_)?(?![\w.])"
)
SKIPPED = re.compile(r"(?:\s+|#[^\n]*)*+")
TOKEN = re.compile(
    rf"""(?P<number>{NUMBER})|(?P<text>"(?:[^"\\]|\\.)*+"|`[^`]*`)|(?P<word>[A-Za-z.][\w.]*)|(?P<mark>[(),=:])"""
)
# Most of a file is long runs of plain numbers, which are read in one go.
RUN = re.compile(r"(?:\s*+(?:[-+]?(?:\d+\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?|NA)\s*+,){4,}+")
WORDS = {"TRUE": 1.0, "FALSE": 0.0, "T": 1.0, "F": 0.0}
EMPTY_VECTORS = ("character", "numeric", "integer", "logical")


@dataclass(frozen=True)
class Matrix:
    values: NDArray[np.float64]
    rows: list[str]
    columns: list[str]


def as_float(token: str) -> float:
    if printed := re.fullmatch(NOT_FINITE, token):
        return float(token.partition("1")[0] + "inf") if printed[1] else np.nan
    return np.nan if token.startswith("NA") else float(token.removesuffix("L"))


def _labels(values: Any) -> list[str]:
    if not isinstance(values, list | np.ndarray):
        return []
    return [f"{value:.12g}" if isinstance(value, float) else str(value) for value in values]


def _named(names: list[str], items: list[Any]) -> dict[str, Any]:
    """Edited programs sometimes write a name twice. The later one gets its place as a suffix."""
    named: dict[str, Any] = {}
    for place, (name, item) in enumerate(zip(names, items, strict=True)):
        named[f"{name}~{place}" if name in named else name] = item
    return named


def with_attributes(value: Any, attributes: dict[str, Any]) -> Any:
    """Named lists and vectors become dicts, and two-dimensional arrays become `Matrix`."""
    given = {name.lower().lstrip("."): attribute for name, attribute in attributes.items()}
    shape, names = given.get("dim"), _labels(given.get("names"))
    if isinstance(shape, np.ndarray) and isinstance(value, np.ndarray):
        if not (
            np.all(shape >= 0)
            and np.all(shape % 1 == 0)
            and np.all(shape <= MOST_VALUES)
            and shape.prod() == value.size
        ):
            raise ValueError("a matrix's dimensions do not match its values")
        if len(shape) != 2:
            return value
        axes = given.get("dimnames")
        axes = list(axes.values()) if isinstance(axes, dict) else axes
        rows, columns = (_labels(axis) for axis in axes) if isinstance(axes, list) and len(axes) == 2 else ([], [])
        return Matrix(value.reshape(shape.astype(int), order="F"), rows, columns)
    if names and isinstance(value, dict | list | np.ndarray):
        items = list(value.values()) if isinstance(value, dict) else list(value)
        return _named(names, items) if len(names) == len(items) else value
    return value


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.place, self.values = text, 0, 0

    def peek(self) -> tuple[str, str, int]:
        self.place = SKIPPED.match(self.text, self.place).end()  # type: ignore[union-attr]
        if match := TOKEN.match(self.text, self.place):
            return match.lastgroup or "", match[0], match.end()
        if self.place >= len(self.text):
            raise ValueError("the file ends too soon; it may have been cut short")
        raise ValueError(f"cannot read {self.text[self.place : self.place + 20]!r}")

    def take(self) -> tuple[str, str]:
        kind, token, self.place = self.peek()
        return kind, token

    def takes(self, mark: str) -> bool:
        start = SKIPPED.match(self.text, self.place).end()  # type: ignore[union-attr]
        self.place = start + 1 if self.text.startswith(mark, start) else self.place
        return self.place == start + 1

    def count(self, values: int) -> None:
        self.values += values
        if self.values > MOST_VALUES:
            raise ValueError(f"holds more than the limit of {MOST_VALUES:,} values")

    def number(self, token: str) -> NDArray[np.float64]:
        first = as_float(token)
        if not self.takes(":"):
            return np.array([first])
        kind, token = self.take()
        last = as_float(token) if kind == "number" else np.nan
        if not abs(last - first) < MOST_VALUES:
            raise ValueError("a range is too long, or has no end")
        self.count(int(abs(last - first)))
        return first + np.arange(int(abs(last - first)) + 1) * (1.0 if last >= first else -1.0)

    def value(self, kind: str, token: str, depth: int) -> Any:
        self.count(1)
        if kind == "number":
            return self.number(token)
        if kind == "text":
            return [token[1:-1].replace('\\"', '"')]
        if token in WORDS or token == "NULL":
            return np.array([WORDS[token]]) if token in WORDS else None
        if token not in ("c", "list", "structure", *EMPTY_VECTORS) or not self.takes("("):
            if self.place >= len(self.text):
                self.peek()
            raise ValueError(f"found {token[:40]!r} where a list or a vector should be")
        if depth > DEEPEST:
            raise ValueError(f"is nested more than the limit of {DEEPEST} deep")
        names, items = self.arguments(depth + 1, in_vector=token == "c")
        if token == "structure":
            if not items:
                raise ValueError("a structure is empty")
            return with_attributes(items[0], dict(zip(names[1:], items[1:], strict=True)))
        if token == "list":
            return _named(names, items) if names and all(names) else items
        return self.vector(names, items) if token == "c" else np.empty(0)

    @staticmethod
    def vector(names: list[str], items: list[Any]) -> Any:
        if not all(isinstance(item, list | np.ndarray) or item is None for item in items):
            raise ValueError("a vector holds something other than numbers and text")
        parts = [item for item in items if item is not None]
        numeric = all(isinstance(part, np.ndarray) for part in parts)
        values = np.concatenate([np.empty(0), *parts]) if numeric else [each for part in parts for each in part]
        return _named(names, list(values)) if names and all(names) and len(names) == len(values) else values

    def arguments(self, depth: int, in_vector: bool) -> tuple[list[str], list[Any]]:
        names, items = [], []
        while not self.takes(")"):
            run = RUN.match(self.text, self.place) if in_vector else None
            if run:
                self.count(run[0].count(","))
                names.append("")
                items.append(np.array(run[0].replace("NA", "nan").split(",")[:-1], dtype=float))
                self.place = run.end()
                continue
            name, (kind, token) = "", self.take()
            if kind in ("word", "text") and self.takes("="):
                name, (kind, token) = token.strip('"`'), self.take()
            names.append(name)
            items.append(self.value(kind, token, depth))
            if not self.takes(",") and self.peek()[1] != ")":
                raise ValueError(f"found {self.peek()[1][:40]!r} where a comma should be")
        return names, items


def parse(text: str, source: object = "rdat") -> Any:
    """Vectors of numbers are arrays, with NaN for NA; vectors of text are lists."""
    parser = _Parser(text)
    try:
        with np.errstate(all="ignore"):
            value = parser.value(*parser.take(), depth=0)
        if SKIPPED.match(text, parser.place).end() < len(text):  # type: ignore[union-attr]
            raise ValueError("more text follows the end of the list")
    except ValueError as error:
        line = text.count("\n", 0, parser.place) + 1
        raise InputError(f"{source}, line {line}: not a complete .rdat file: {error}") from None
    return value
