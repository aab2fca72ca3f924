"""The first year's numbers and the recruitment deviations that give an assessment's stock."""

from dataclasses import replace

import numpy as np

from estimators.spec.base import Floats
from simtest.dynamics.schedules import Schedules
from simtest.operating.tabled.world import first_stock
from simtest.programs.tabled.draft import Draft
from simtest.scenario.tabled.stock import TabledStock

ON_THE_CURVE = 1e-4


def first_year_multiples(draft: Draft, stock: TabledStock, r0: float) -> Floats:
    """Fish that settle late in the year are counted as they do."""
    settlement, unfished = stock.life(draft.frame.years[0]).settlement, r0 * stock.unfished
    season = (settlement[1:].sum(axis=0) > 0).argmax(axis=0)[None]
    ours, theirs = (np.take_along_axis(each, season, axis=0)[0] for each in (unfished, draft.numbers[0]))
    multiples = np.where((ours > 0) & (settlement[0, 0] == 0), theirs / ours.clip(1e-300), 1.0)
    return np.where(np.abs(multiples - 1) < ON_THE_CURVE / 2, 1.0, multiples)[None]


def deviations(draft: Draft, first: Schedules, lowered: float) -> Floats | None:
    """NaN before the first year whose recruits are off the curve; None if none are."""
    ssb, opening = draft.series["ssb"], first_stock(first, draft.arrays["first_year"][0])
    if first.recruit_lag:
        parents = np.append(opening.parents, ssb[:-1])
    else:
        season, _ = first.season_at(first.spawning_time)
        newborn = draft.series["recruits"][0] * (first.settlement[0, season] * first.spawning_output[..., 0]).sum()
        parents = np.append(ssb[0] - newborn, ssb[1:])
    logs = np.log(draft.series["recruits"] / first.curve.recruits(parents))
    is_off = np.maximum.accumulate(np.abs(logs) > ON_THE_CURVE)
    return np.where(is_off, logs + lowered, np.nan) if is_off.any() else None


def with_curve_of(first: Schedules, draft: Draft, phi0: float) -> Schedules:
    given = draft.table["stock"]["recruitment"]
    curve = replace(
        first.curve, form=given["form"], r0=given["r0"], steepness=given.get("steepness", np.nan), phi0=phi0
    )
    return replace(first, curve=curve)
