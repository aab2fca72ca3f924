"""A schedule's array as a labelled table, with no more rows and columns than its values need."""

import itertools
from collections.abc import Sequence

import numpy as np
import polars as pl

from estimators.spec.base import Floats
from simtest.scenario.tabled.grids import Axis

PRINTED = 2e-5  # two numbers that were printed with six digits may differ by this share


def _same(first: Floats, second: Floats) -> bool:
    return bool(np.allclose(first, second, rtol=PRINTED, atol=1e-12, equal_nan=True))


def _text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.7g}"


def _rows(values: Floats, axes: Sequence[Axis], years: Sequence[int], zeros: bool) -> list[dict[str, str | None]]:
    """An axis along which nothing differs is left blank."""
    labels: list[Sequence[str | float | None]] = []
    for place, axis in enumerate(axes[:-1], 1):
        is_needed = (
            not _same(values, values.take([0], axis=place))
            or axis.name in ("to", "ageing")
            or (not zeros and len(axis.labels) > 1)
        )
        labels.append(axis.labels if is_needed else [None])
    rows = []
    for cell in itertools.product(*(range(len(own)) for own in labels)):
        named = {axis.name: own[place] for axis, own, place in zip(axes, labels, cell, strict=False)}
        held = np.full(values.shape[-1], np.nan if zeros else 0.0)
        for year, row in zip(years, np.moveaxis(values, 0, -2)[cell], strict=True):
            if not _same(row, held):
                held, texts = row, {name: None if label is None else _text(label) for name, label in named.items()}
                rows.append(
                    {"year": str(year)} | texts | dict(zip(map(_text, axes[-1].labels), map(_text, row), strict=True))
                )
    return rows


def sheet_of(values: Floats, axes: Sequence[Axis], years: Sequence[int], zeros: bool = True) -> pl.DataFrame:
    """`values` is by year and then by `axes`, the last of which runs across. It is NaN for a fleet that has none.

    Without `zeros`, rows of them are left out until one is needed to end another.
    """
    names = [axis.name for axis in axes]
    if "fleet" not in names[:-1]:
        rows = _rows(values, axes, years, zeros)
    else:
        place, rows = names.index("fleet"), []
        for fleet, own in zip(axes[place].labels, np.moveaxis(values, place + 1, 0), strict=True):
            rows += [
                {"fleet": str(fleet)} | row for row in _rows(own, [*axes[:place], *axes[place + 1 :]], years, zeros)
            ]
    table = pl.DataFrame(rows, schema=dict.fromkeys(["year", *names[:-1], *map(_text, axes[-1].labels)], pl.String))
    return table.select(column for column in table if column.count())
