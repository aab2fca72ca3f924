"""Sets a refit's standard errors beside ADMB's. The two name parameters differently, so they are matched by value."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.solving.fit import Solved
from estimators.spec.base import Floats, dotted
from simtest.messages.errors import InputError
from simtest.programs.bam.draft import Draft
from simtest.programs.bam.file import words
from simtest.programs.rdat import as_float
from simtest.tables.text import read_text

LARGEST_FILE = 20_000_000
SAME_SCALAR, SAME_VECTOR = 1e-4, 0.05  # the file has five figures; the vectors are the refit's own


class Estimates(NamedTuple):
    """A parameter or a vector of them, on ADMB's scale."""

    name: str
    values: Floats
    errors: Floats


def _read(path: Path) -> Iterator[Estimates]:
    rows = [line.split() for line in read_text(path, LARGEST_FILE).splitlines()[1:] if line.strip()]
    for name, group in itertools.groupby(rows, lambda row: row[1] if len(row) == 4 else ""):
        try:
            values, errors = np.array([[as_float(each) for each in row[2:]] for row in group]).T
        except ValueError:
            raise InputError(
                f"{path}: not ADMB's standard errors, with an index, name, value and std.dev in each row"
            ) from None
        yield Estimates(name, values, errors)


def _scalars(draft: Draft, solved: Solved, root: Floats) -> Iterator[Estimates]:
    """Under the assessment's own estimate. On a bound, neither program's error means anything.

    Nor are a curve's errors alike where the two programs stop on different bounds of it.
    """
    places = {item.key: place for item, place in solved.problem.model.layout.free.named}
    free = {key for key, place in places.items() if root[place.start].any()}
    unlike = draft.limited | {
        use.path[:-1]
        for use in draft.uses.values()
        if "sel" in use.constraint.name and dotted(use.path) not in free and not use.constraint.is_on_a_bound
    }
    for name, use in draft.uses.items():
        if dotted(use.path) not in free or use.constraint.is_on_a_bound or use.path[:-1] in unlike:
            continue
        place = places[dotted(use.path)]
        unlogged = np.exp(solved.x[place.start]) if place.log and not use.log else 1.0
        yield Estimates(
            name, np.array([use.constraint.estimate]), unlogged * np.linalg.norm(root[[place.start]], axis=1)
        )


def _vectors(solved: Solved, root: Floats) -> Iterator[Estimates]:
    model, x = solved.problem.model, solved.x

    def of(name: str, mapping: Floats) -> Estimates:
        return Estimates(name, mapping @ x, np.linalg.norm(mapping @ root, axis=1))

    for prefix in dict.fromkeys(name.rpartition(".")[0] for name in model.names if name.rpartition(".")[2].isdecimal()):
        own = np.eye(len(x))[[name.rpartition(".")[0] == prefix for name in model.names]]
        if prefix.endswith(".f"):
            yield of(f"log.avg.F.{prefix}", own.mean(axis=0, keepdims=True))
            yield of(prefix, own - own.mean(axis=0))
        elif len(own) > 1:
            yield of(prefix, own)
            yield of(prefix, np.vstack([own, -own.sum(axis=0)]))  # if they sum to zero


def _is(ours: Estimates, theirs: Estimates) -> bool:
    if len(ours.values) != len(theirs.values) or ("avg" in words(ours.name)) != ("avg" in words(theirs.name)):
        return False
    is_a_refits = len(ours.values) > 1 or "avg" in words(ours.name)
    allowed = SAME_VECTOR if is_a_refits else SAME_SCALAR * abs(theirs.values[0])
    return bool(np.abs(ours.values - theirs.values).max() <= allowed)


def error_ratios(draft: Draft, solved: Solved, path: Path) -> tuple[list[tuple[float, str]], int]:
    """How far ours is from each standard error that can be matched, with its name; and how many the file has."""
    root, ratios, count = solved.attempt.verdict.root, list[tuple[float, str]](), 0
    candidates = [] if root is None else [*_scalars(draft, solved, root), *_vectors(solved, root)]
    for theirs in _read(path):
        count += len(theirs.values)
        if matches := [ours for ours in candidates if _is(ours, theirs)]:
            ours = max(matches, key=lambda each: len(set(words(each.name)) & set(words(theirs.name))))
            ratios += [(float(miss), theirs.name) for miss in np.abs(ours.errors / theirs.errors - 1)]
    return ratios, count
