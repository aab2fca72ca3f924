"""Landings, discards, indices and compositions: what is expected, and what is observed."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from estimators.spec.base import Floats
from simtest.dynamics.schedules import CELLS
from simtest.operating.averages import in_rows
from simtest.operating.designs import CompositionDesign, Design, IndexDesign, RemovalsDesign, YearlyDesign
from simtest.operating.history import History
from simtest.operating.streams import Streams


class Observed(NamedTuple):
    """One series. `values` is by replicate, year and bin; `cv` and `n` are by year."""

    kind: str
    fleet: str
    years: tuple[int, ...]
    bins: list[float] | None
    values: Floats
    cv: Floats | None = None
    n: Floats | None = None


def lognormal_errors(normals: Floats, cv: Floats) -> Floats:
    return np.exp(normals * np.sqrt(np.log(1 + cv**2)))


def draw_proportions(generator: np.random.Generator, expected: Floats, n: Floats, effective: Floats) -> Floats:
    """Samples of `n` fish that vary as much as multinomial samples of `effective` fish do."""
    fish = np.maximum(np.round(n), 1)
    overdispersed = (effective < n) & (effective < fish) & (effective > 1.05)
    fish = np.where(overdispersed, fish, np.maximum(np.round(effective), 1))
    chances = expected / expected.sum(axis=1, keepdims=True)
    for row in np.flatnonzero(overdispersed):
        concentration = fish[row] * (effective[row] - 1) / (fish[row] - effective[row])
        chances[row] = generator.dirichlet(concentration * chances[row] + 1e-300)
    return generator.multinomial(fish.astype(np.int64), chances) / fish[:, None]


def effective_size(n: Floats, theta: float) -> Floats:
    """Of a Dirichlet-multinomial sample whose concentration is n·exp(θ)."""
    return n * expit(theta) + expit(-theta)


def _relative_catchability(design: IndexDesign, history: History, streams: Streams) -> Floats:
    relative = np.ones((len(streams.replicates), 1)) * design.trend
    if dependence := design.density_dependence:
        biomass = (history.numbers[:, :, 0] * dependence.weight).sum(axis=CELLS)
        relative *= (dependence.unfished / in_rows(biomass, design.rows)) ** dependence.power
    if walk := design.random_walk:
        steps = walk.sd * streams.normals(f"random_walk/{design.name}", len(history.world.schedules))
        if walk.steps is not None:
            steps[:] = walk.steps
        steps[:, : design.rows[0] + 1] = 0.0
        relative *= np.exp(steps.cumsum(axis=1))[:, design.rows]
    return relative


def expected_index(design: IndexDesign, history: History, streams: Streams) -> tuple[Floats, Floats | None]:
    """The index, and each replicate's q if the scenario gives none."""
    abundance = (history.alive_at(design.timing, design.rows) * design.per_fish).sum(axis=CELLS)
    if design.hyperstability != 1:
        abundance = abundance[:, :1] * (abundance / abundance[:, :1]) ** design.hyperstability
    unscaled = abundance * _relative_catchability(design, history, streams)
    if design.q is not None:
        return unscaled * design.q, None
    q = 1 / unscaled.mean(axis=1)
    return unscaled * q[:, None], q


def expected_removals(design: RemovalsDesign, history: History) -> Floats:
    return history.removals[:, design.rows, design.fleet] * design.reported_share / design.share_dying


def expected_proportions(design: CompositionDesign, history: History) -> Floats:
    if design.timing is None:
        present = in_rows(history.exposed, design.covered)
    else:
        present = history.alive_at(design.timing, design.covered)[:, :, None]
    taken = (present * design.selectivity).sum(axis=(2, 3, 4))  # leaves the ages and length classes
    if design.reading is None:
        counted = taken.sum(axis=-2)[..., -len(design.bins) :]
    else:
        counted = (taken.sum(axis=-1, keepdims=True) * design.reading).sum(axis=-2)
    total = counted.sum(axis=-1) if design.sums_to_one else taken.sum(axis=(-2, -1))
    yearly = counted / total[..., None]
    return yearly if design.pooling is None else np.array([design.pooling @ replicate for replicate in yearly])


def _drawn(design: CompositionDesign, expected: Floats, generator: np.random.Generator) -> Floats:
    """A stock that has died out gives NaN, which fails that replicate's fits and no others."""
    is_alive = np.isfinite(expected).all()
    return draw_proportions(generator, expected, design.fish, design.effective_n) if is_alive else expected


def observe(design: Design, expected: Floats, streams: Streams, year_count: int) -> Observed:
    """Closed years are drawn and then dropped, so that a closure leaves the other years' draws as they were."""
    process, kept = f"{design.kind}/{design.name}", design.has_a_catch
    years = tuple(np.array(design.years)[kept].tolist())
    if isinstance(design, YearlyDesign):
        normals = streams.normals(process, year_count)[:, design.rows]
        values = expected * lognormal_errors(normals, design.cv)
        return Observed(design.kind, design.name, years, None, values[:, kept, None], cv=design.reported_cv[kept])
    assert isinstance(design, CompositionDesign)
    if streams.noise:
        pairs = zip(expected, streams.generators(process), strict=True)
        expected = np.array([_drawn(design, proportions, generator) for proportions, generator in pairs])
    return Observed(design.kind, design.name, years, design.bins, expected[:, kept], n=design.n[kept])
