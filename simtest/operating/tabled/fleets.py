"""The true F and removals of each pooled fleet: a fleet's landings, or its dead discards."""

import numpy as np

from estimators.spec.base import Floats
from simtest.dynamics.schedules import CELLS, pooled_f
from simtest.operating.history import History
from simtest.operating.tabled.world import removed
from simtest.scenario.tabled.pools import DISCARDS


def pooled_by_fleet(history: History) -> dict[tuple[str, str | None], Floats]:
    """Its F is that of the age that it fishes most."""
    world, series = history.world, dict[tuple[str, str | None], Floats]()
    survival = np.exp(-history.z * world.durations[..., None, None, None, None])
    # Under Pope's approximation too, F is each fleet's part of Z.
    rate = history.exposed * history.z / (history.numbers * (1 - survival) + 1e-300)
    for name, fleet in world.truth.fleets.items():
        column = list(world.truth.fishing).index(name if fleet.landings else name.removesuffix(DISCARDS))
        fish, amount = removed(world, name)
        f = history.f[..., column, None, None, None, None]
        series["full_f", name] = pooled_f(history.numbers, f * fish * rate, world.durations).max(axis=-1)
        series[fleet.kind, name] = (f * amount * history.exposed).sum(axis=CELLS).sum(axis=2)
    return series
