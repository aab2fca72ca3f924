"""Splits a description into its shape and its numbers.

A traced function sees only the template, in which every real number is a reference into one of two
vectors. No value can be baked into compiled code, so the template is a safe key for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.spec.base import Path, Section
from estimators.spec.parameter import Parameter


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


def split(description: Mapping[str, Any], resolved: Mapping[Path, Free | float]) -> tuple[Any, np.ndarray]:
    """The template of `description` and its constants; `resolved` says what each parameter is."""
    constants: list[np.ndarray] = []
    size = 0

    def convert(node: Any, path: Path) -> Any:
        nonlocal size
        if isinstance(node, Parameter):
            node = resolved[path]
        if isinstance(node, Section):
            node = dict(node)
        if isinstance(node, dict):
            return {key: convert(value, (*path, key)) for key, value in node.items()}
        if isinstance(node, list) and not (node and isinstance(node[0], float | list)):
            return [convert(item, path) for item in node]
        if isinstance(node, float | list | np.ndarray):
            constants.append(np.ravel(node))
            size += constants[-1].size
            return Given(size - constants[-1].size, np.shape(node))
        return node

    return convert(dict(description), ()), np.concatenate(constants)
