"""Gives series every year that they could have, so that sampling designs share one compiled model.

The choice rests on the shape of the data alone. If it rested on a run's size, a replicate's last digits would too.
"""

import numpy as np

from estimators.spec.assessment import Assessment
from estimators.spec.base import in_force
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.observations import Series

SMALL_MODEL = 1500  # cells, below which a fit's time hardly depends on them
DEAREST = 0.05  # share of a larger model's cells that may be added


def _possible_years(spec: Assessment, one: Series) -> tuple[int, ...]:
    """Those that need no curve, size limit or free parameter that its own years do not."""
    fleet, index = spec.fleets.get(one.fleet), spec.gears[one.fleet].index
    if one.kind == "index" and index and not index.random_walk:
        curve_in = spec.index_curve_path
    elif one.kind in COMPOSITIONS and not spec.composition(one.kind, one.fleet).pools:
        curve_in = spec.curve_path
    else:
        return one.years
    limits = fleet.size_limits if fleet else {}
    gear = {
        year: (curve_in(one.fleet, year), spec.curve_path(one.fleet, year), in_force(limits, year, 0.0))
        for year in spec.years
    }
    own = {gear[year] for year in one.years}
    return tuple(year for year in spec.years if gear[year] in own)


def _cells(spec: Assessment, series: list[Series]) -> int:
    return sum(
        len(one.years) * max(one.values[0].size, len(spec.ages) if one.kind in COMPOSITIONS else 1) for one in series
    )


def _over(one: Series, years: tuple[int, ...]) -> Series:
    return one._replace(years=years, values=np.ones((len(years), *one.values.shape[1:])), spread=np.ones(len(years)))


def padded(spec: Assessment, series: list[Series]) -> list[Series]:
    """The shape of the data to compile for: `series` itself, if nothing can be added at little cost."""
    if spec.model == "tagging":
        return series
    widest = [_over(one, _possible_years(spec, one)) for one in series]
    of_indices = [wide if one.kind == "index" else one for one, wide in zip(series, widest, strict=True)]
    own = _cells(spec, series)
    for choice in (widest, of_indices):
        if own < _cells(spec, choice) <= max(SMALL_MODEL, (1 + DEAREST) * own):
            return choice
    return series
