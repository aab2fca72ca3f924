"""What all the replicates of a closed loop have in common: the truth with more years."""

import pickle
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high

from estimators.spec.base import replaced
from estimators.spec.fishery import REMOVALS
from estimators.spec.window import with_more_years
from simtest.operating.formulas.world import world_of
from simtest.operating.simulator import Simulator
from simtest.operating.tabled.world import tabled_world
from simtest.scenario.truth import Truth

BY_SAMPLED_YEAR = ("cv", "reported_cv", "reported_share", "n", "effective_n", "fish")
GAPS = 5  # the latest ones, of which the median is a series' usual one
LATE = 2  # years by which a series may be overdue, and still go on


def coming_years(truth: Truth, kind: str, name: str, sampled: Sequence[int], count: int) -> tuple[int, ...]:
    """Those of the next `count` in which a series is sampled."""
    last = truth.years[-1]
    if last not in truth.fishing_years(name):
        return ()
    if kind in REMOVALS:
        return tuple(range(last + 1, last + count + 1))
    gap = median_high([later - year for year, later in pairwise(sampled)][-GAPS:] or [1])
    if sampled[-1] + gap + LATE <= last:
        return ()
    return tuple(year for year in range(sampled[-1], last + count + 1, gap) if year > last)


def _continued(truth: Truth, count: int) -> Truth:
    """Lists become tables by year, which hold their last value."""
    longer = with_more_years(truth, count)
    for key, series in truth.changes.items():
        if isinstance(series, list):
            longer = replaced(longer, ("changes", key), dict(zip(truth.years, series, strict=True)))
    for kind, name, given in truth.series():
        path, years = (*truth.gear_path(name), kind), truth.sampled_years(kind, name)
        longer = replaced(longer, (*path, "years"), (*years, *coming_years(truth, kind, name, years, count)))
        for key in (key for key in BY_SAMPLED_YEAR if isinstance(getattr(given, key, None), list)):
            longer = replaced(longer, (*path, key), dict(zip(years, getattr(given, key), strict=True)))
    return longer


class Continuation:
    """`past` makes the history, just as it does for a run. `world` has `count` more years."""

    def __init__(self, truth: Truth, case: str, count: int) -> None:
        self.truth, self.count, self.past = truth, count, Simulator(truth, case)
        longer = _continued(truth, count)
        self.world = tabled_world(longer) if truth.schedules else world_of(longer, samples_closures=True)
        self.first_row = len(truth.years)
        seen: dict[bytes, int] = {}
        rows = range(self.first_row, self.first_row + count)
        # The first year with the same schedules, so that their benchmarks are worked out once.
        self.like = {row: seen.setdefault(pickle.dumps(self.world.schedules[row]), row) for row in rows}
