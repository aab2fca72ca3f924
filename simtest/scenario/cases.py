"""Expands a scenario's grid and named cases into the table of each case."""

import itertools
import json
import math
from typing import Any, NamedTuple

from simtest.scenario.files import PER_CASE
from simtest.scenario.labelled import by_position, is_table
from simtest.scenario.merge import flattened, merged, nested, split_key
from simtest.scenario.schema import MOST_CASES, Study
from simtest.tables.toml import Table

BASE = "base"


class CaseTable(NamedTuple):
    name: str
    factors: dict[str, str]  # for each factor, this case's level
    table: Table


def _short_names(keys: list[str]) -> dict[str, str]:
    """The shortest ending of each key that tells it from the others."""

    def ending(key: str, size: int) -> str:
        return ".".join(key.split(".")[-size:])

    def unique(key: str, size: int) -> bool:
        return sum(ending(other, size) == ending(key, size) for other in keys) == 1

    return {key: next((ending(key, n) for n in range(1, key.count(".") + 1) if unique(key, n)), key) for key in keys}


def _shown(table: Table) -> object:
    return by_position(table) if "cells" in table else table["file"]


def _levels(values: list[Any]) -> list[str]:
    values = [_shown(value) if is_table(value) else value for value in values]
    texts = [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]
    return texts if all(len(text) <= 30 for text in texts) else [f"#{n + 1}" for n in range(len(values))]


def expand(table: Table, study: Study) -> list[CaseTable]:
    """Raises ValueError, with the key at fault in front."""
    base = {key: value for key, value in table.items() if key in PER_CASE or key not in Study.model_fields}
    grid = flattened(study.grid, lambda _: False)
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid.{key}: must be a list of one or more values")
        if len(set(_levels(values))) < len(values):
            raise ValueError(f"grid.{key}: lists a value twice")
        top = key.partition(".")[0]
        if top in Study.model_fields and top not in PER_CASE:
            raise ValueError(f"grid.{key}: {top} belongs to the whole study, and cannot differ between cases")
    count = max(len(study.cases), 1) * math.prod(len(values) for values in grid.values())
    if count > MOST_CASES:
        raise ValueError(f"grid: makes {count:,} cases, past the limit of {MOST_CASES:,}")
    short, cases = _short_names(list(grid)), []
    axes = [list(zip(_levels(values), values, strict=True)) for values in grid.values()]
    for name, overrides in (study.cases or {"": {}}).items():
        named = overrides["whole"] if "whole" in overrides else merged(base, overrides)
        for combination in itertools.product(*axes):
            factors, case = ({"case": name} if name else {}), named
            for key, (level, value) in zip(grid, combination, strict=True):
                factors[short[key]] = level
                names = case | {"estimators": dict.fromkeys(case.get("estimators", ()), case)}
                case = merged(case, nested(split_key(key, names), value))
            parts = [level if factor == "case" else f"{factor}={level}" for factor, level in factors.items()]
            cases.append(CaseTable(", ".join(parts) or BASE, factors, case))
    return cases
