"""Some years of each replicate, and the typical F of those years."""

from collections.abc import Sequence

import numpy as np

from estimators.spec.base import Floats, Mask
from simtest.scenario.truth import Truth


def in_rows(values: Floats, rows: Sequence[int] | Mask) -> Floats:
    """Indexing would lay them out, and so round their sums, differently in batches of different sizes."""
    chosen = np.asarray(rows)
    return values.take(np.flatnonzero(chosen) if chosen.dtype == bool else chosen, axis=1)


def typical(f: Floats) -> Floats:
    """Along the second axis: the geometric mean of the years with fishing, times their share."""
    fished = (f > 0).sum(axis=1)
    product = np.log(f, out=np.zeros_like(f), where=f > 0).sum(axis=1)
    return np.exp(product / fished.clip(1)) * fished / f.shape[1]


def geometric_mean(f: Floats) -> Floats:
    """Along the second axis, of the years with fishing."""
    return typical(f) * f.shape[1] / (f > 0).sum(axis=1).clip(1)


def recent_rows(truth: Truth, f: Floats) -> slice:
    """The years whose mix of fleets the benchmarks assume: the last ones, or else the last with landings."""
    count, lands = truth.benchmarks.years, np.array([fleet.landings is not None for fleet in truth.fishing.values()])
    landed, fished = (f[:, :, lands] > 0).any(axis=(0, 2)), (f > 0).any(axis=(0, 2))
    active = np.asarray(landed if landed.any() else fished)
    ends_closed = active.any() and not active[-count:].any()
    stop = int(np.flatnonzero(active)[-1]) + 1 if ends_closed else len(active)
    return slice(max(stop - count, 0), stop)
