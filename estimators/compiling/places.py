"""Where a model's numbers are: in the vector of free parameters, or in the vector of constants.

A model is first built as a template, in which each array is only such a place. No value can then be baked into
compiled code, so the template is a safe key for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from estimators.compiling.arrays import Array
from estimators.spec.base import Floats, Path


@dataclass(frozen=True)
class Given:
    """A part of the vector of constants."""

    start: int
    shape: tuple[int, ...]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))


@dataclass(frozen=True)
class Free:
    """A part of the vector of free parameters; a single one if `size` is None."""

    start: int
    size: int | None = None
    log: bool = False

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + (1 if self.size is None else self.size))


def as_array(place: Given | Free) -> Array:
    """A place, typed as the array that will fill it."""
    return cast(Array, place)


def span_of(array: Array) -> slice:
    """Where an array of a template is."""
    return cast(Given | Free, array).span


class OfRemovals(NamedTuple):
    """Constants that each replicate's data fill in: the typical removals of `fleets` in `years`."""

    place: slice
    fleets: list[str]
    years: tuple[int, ...]


class Numbers:
    """Hands out places, and collects the constants. `resolved` says what each parameter of the description is."""

    def __init__(self, resolved: Mapping[Path, Free | float]) -> None:
        self._resolved = resolved
        self._constants: list[Floats] = []
        self._size = 0
        self.of_removals: list[OfRemovals] = []

    def given(self, value: ArrayLike) -> Array:
        place = Given(self._size, np.shape(value))
        self._constants.append(np.ravel(value).astype(float))
        self._size = place.span.stop
        return as_array(place)

    def optional(self, value: ArrayLike | None) -> Array | None:
        return None if value is None else self.given(value)

    def parameter(self, *path: str | int) -> Array:
        found = self._resolved[path]
        return as_array(found) if isinstance(found, Free) else self.given(found)

    def optional_parameter(self, *path: str | int) -> Array | None:
        return self.parameter(*path) if path in self._resolved else None

    @property
    def constants(self) -> Floats:
        return np.concatenate(self._constants)
