"""The age and length compositions of an assessment: whose they are, and how they were predicted and fitted."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from estimators.spec.base import Floats, Mask, span_text
from estimators.spec.fleet import ROUNDED
from simtest.programs.bam import likelihoods
from simtest.programs.bam.draft import Draft, Observations, Pool, Settings, place, tidy
from simtest.programs.bam.file import find, same, words
from simtest.programs.bam.gear import Gear, first_or_nearest, selectivities
from simtest.programs.bam.lengths import Growth, Lengths
from simtest.programs.bam.sampling import describe_fish
from simtest.programs.rdat import Matrix

KINDS = {"lcomp": ("length_comp", "lenc", "lc"), "acomp": ("age_comp", "agec", "ac")}
CLOSE = 2e-6  # in proportions
MOST_POOLS = 4


class Reading(NamedTuple):
    """A way from true ages to the bins of a composition."""

    matrix: Floats
    growth: Growth | None = None
    edge_width: float | None = None
    ageing_error: Floats | None = None
    drop_older: bool = False
    by_weight: bool = False


class Weights(NamedTuple):
    by_year: Floats
    solved_for: bool


class Explanation(NamedTuple):
    """A way to a composition's predictions. `pools` has the weights of the years behind a sample, by its year."""

    selectivity: Floats
    timing: float | None
    reading: Reading
    pools: dict[int, Weights]
    yearly: Floats


def _readings(draft: Draft, lengths: Lengths, kind: str, bins: list[float], gear: Gear | None) -> Iterator[Reading]:
    bam = draft.bam
    if kind == "length_comp" and lengths.bins:
        settled = any(series.kind == kind for series in draft.observations)
        for edge_width in [lengths.bins.edge_width] if settled else [None, 1.0]:
            curves = itertools.chain(lengths.alternatives(), lengths.tabulated())
            for growth in [gear.growth] if gear and gear.growth else curves:
                key = lengths.key(growth, edge_width)
                if key is not None:
                    yield Reading(key, growth, edge_width)
        return
    errors: list[Floats | None] = [None]
    for error in bam.table("age.error").values():
        if isinstance(error, Matrix) and error.values.shape == (len(bam.ages),) * 2:
            errors += [each for each in (error.values.T, error.values) if np.allclose(each.sum(axis=1), 1, atol=0.02)]
    weighings = (False, True) if gear and gear.kg is not None else (False,)
    for by_weight, drop_older, error in itertools.product(weighings, (False, True), errors):
        fold = ((bam.ages if drop_older else np.minimum(bam.ages, bins[-1]))[:, None] == np.array(bins)).astype(float)
        yield Reading(fold if error is None else error @ fold, None, None, error, drop_older, by_weight)


def _pooled(yearly: Floats, predicted: Floats, available: Mask) -> tuple[float, Floats]:
    """Weights of the `available` years whose average is `predicted`, and how far off that average is."""
    design, weights = yearly[available].T, np.zeros(len(yearly))
    # Neighbouring years are nearly alike, so of the weights that fit, the most even are taken.
    ridge = 1e-7 * np.eye(design.shape[1])
    weights[available] = nnls(
        np.vstack([design, ridge]), np.append(predicted, np.zeros(len(ridge))), maxiter=100 * len(ridge)
    )[0]
    weights = np.where(weights > 1e-4, weights, 0.0)
    weights /= max(weights.sum(), 1e-300)
    return float(np.abs(weights @ yearly - predicted).max()), weights


def _pools(draft: Draft, yearly: Floats, series: Observations, misses: Floats, available: Mask) -> dict[int, Weights]:
    """For each sample that its own year does not predict, the years that do. `misses` is brought up to date."""
    pools, unmatched = {}, np.flatnonzero(misses > CLOSE)
    known = np.array([*np.eye(len(yearly)), *draft.stated_pools])
    for row in unmatched:
        year, predicted = series.years[row], series.predicted[row]
        to_each = np.abs(known @ yearly / known.sum(axis=1, keepdims=True) - predicted).max(axis=1)
        if to_each.min() < CLOSE:
            misses[row], pools[year] = to_each.min(), Weights(known[to_each.argmin()], solved_for=False)
        elif len(unmatched) <= MOST_POOLS:
            misses[row], weights = _pooled(yearly, predicted, available)
            pools[year] = Weights(weights, solved_for=True)
    return pools


def _takings(draft: Draft, gear: Gear | None, name: str) -> Iterable[tuple[Floats, float | None]]:
    """The selectivities and timings that a sample may have. One from a fleet's catch has no timing."""
    if gear and gear.kind != "survey":
        return [(gear.selectivity, None)]
    own = [gear.selectivity] if gear else []
    timings = [gear.timing] if gear and gear.timing is not None else [0.5, 0.0]
    return itertools.product([*own, *selectivities(draft.bam, name, rows_too=True)], timings)


def _options(
    draft: Draft, lengths: Lengths, gear: Gear | None, name: str, series: Observations, pooling: bool
) -> Iterator[tuple[float, Explanation]]:
    bam, rows = draft.bam, np.searchsorted(draft.bam.years, series.years)
    readings = _readings(draft, lengths, series.kind, series.bins or [], gear)
    for (selectivity, timing), reading in itertools.product(_takings(draft, gear, name), readings):
        taken = selectivity * (bam.mean_numbers if timing is None else bam.alive_at(timing))
        if gear and gear.kg is not None and reading.by_weight:
            taken = taken * gear.kg
        yearly = (np.nan_to_num(taken / taken.sum(axis=1, keepdims=True))[:, None] @ reading.matrix)[:, 0]
        misses = np.abs(yearly[rows] - series.predicted).max(axis=1)
        available = gear.f > 0 if gear and timing is None else taken.sum(axis=1) != 0
        pools = _pools(draft, yearly, series, misses, available) if pooling else {}
        yield float(misses.max()) * 2e-5 / CLOSE, Explanation(selectivity, timing, reading, pools, yearly)


def _observations(draft: Draft, lengths: Lengths, prefix: str, name: str) -> Observations | None:
    bam, (kind, short, _) = draft.bam, KINDS[prefix]
    observed, predicted = (find(bam.table("comp.mats"), f"{prefix}.{name}.{part}") for part in ("ob", "pr"))
    sizes = find(bam.series, f"{prefix}.{name}.n")
    if (
        not (isinstance(observed, Matrix) and isinstance(predicted, Matrix))
        or sizes is None
        or observed.values.shape != predicted.values.shape
    ):
        return None
    years, bins = np.array(observed.rows, dtype=float), [float(label) for label in observed.columns]
    expected = lengths.bins.labels if kind == "length_comp" and lengths.bins else bam.ages[: len(bins)].tolist()
    if bins != expected or len(years) != len(observed.values) or not np.isin(years, bam.years).all():
        return None
    rows, fish = np.searchsorted(bam.years, years), find(bam.series, f"{prefix}.{name}.nfish")
    n, has_fish = sizes[rows], observed.values.sum(axis=1) > 0

    def of(kept: Mask) -> Observations:
        sampled, values = years[kept].astype(int).tolist(), (observed.values[kept], predicted.values[kept])
        return Observations(kind, name, sampled, *values, n[kept], find(bam.like, f"lk.{short}.{name}"), bins)

    series, empty = of((n > 0) & has_fish), of((n > 0) & ~has_fish)
    series.empty = empty if empty.years else None
    counted = np.fmax(np.nan if fish is None else fish[rows][(n > 0) & has_fish], 1)
    series.fish = counted if counted.max(initial=0) > 1 else None
    return series


def _describe_likelihood(draft: Draft, gear: Gear, series: Observations, prefix: str, name: str) -> None:
    bam, path, (_, short, shorter) = draft.bam, (*gear.path, series.kind), KINDS[prefix]
    weight = find(bam.like | bam.parms, f"w.{shorter}.{name}", f"w.{short}.{name}")
    own = bam.parameter(f"log.dm.{short}.{name}", f"log.dm.{shorter}.{name}")
    thetas = [
        *([own] if own else []),
        *(each for key, each in bam.constraints.items() if "dm" in words(key) and each != own),
    ]
    series.stated_weight = 1.0 if weight is None else weight
    if series.recorded and weight != 0:
        series.settings, doubt = likelihoods.of_composition(series, series.stated_weight, thetas)
    else:
        series.settings = Settings(weight=0.0)
        doubt = "has no likelihood in the file, so it is simulated but not fitted"
    effective, theta = series.spread * (series.settings.weight or 1), series.settings.theta
    draft.set((*path, "likelihood"), series.settings.likelihood)
    draft.unusual_settings(path, series.settings)
    if theta:
        draft.parameter((*path, "theta"), theta, free_unless_told=True)
        effective = (1 + effective * np.exp(theta.estimate)) / (1 + np.exp(theta.estimate))
    draft.set((*path, "n"), draft.series(f"{gear.name}.{series.kind}.n", series.years, series.spread))
    if not np.array_equal(effective, series.spread):
        draft.set(
            (*path, "effective_n"), draft.series(f"{gear.name}.{series.kind}.effective_n", series.years, effective)
        )
    if series.empty and series.settings.weight:
        sizes = dict(zip(map(str, series.empty.years), series.empty.spread.tolist(), strict=True))
        draft.accident((*path, "empty_samples"), sizes)
        habit = f"the assessment counts samples with no fish in {span_text(series.empty.years)}"
        draft.note(f"{gear.name} {series.kind}", f"{habit}; so does the estimator (empty_samples)")
    off_one = np.abs(series.observed.sum(axis=1) - 1).max()
    if ROUNDED < off_one < 0.99 and series.settings.weight:
        place(draft.assessment, (*path, "sum_tolerance"), math.ceil(100 * off_one + 1e-6) / 100)
        habit = f"its proportions miss a sum of 1 by up to {off_one:.2g}, and the assessment fits them as they are"
        draft.note(f"{gear.name} {series.kind}", f"{habit}; so does the estimator (sum_tolerance)")
    describe_fish(draft, path, series)
    if doubt:
        draft.solved_for.add(f"{series.fleet} {series.kind}")
        draft.note(f"{gear.name} {series.kind}", doubt)


def _describe_reading(draft: Draft, lengths: Lengths, gear: Gear, series: Observations, reading: Reading) -> None:
    path = (*gear.path, series.kind)
    if reading.growth and lengths.bins:
        gear.growth, lengths.bins = (reading.growth, lengths.bins.model_copy(update={"edge_width": reading.edge_width}))
        if curve := lengths.use(reading.growth):
            draft.set((*gear.path, "growth"), curve)
        return
    if series.bins and len(series.bins) < len(draft.bam.ages):
        draft.set((*path, "plus_group"), int(series.bins[-1]))
    habits = {
        "drop_older": "the assessment drops fish older than its last bin from its predictions",
        "by_weight": "the assessment predicts it by weight, not by number",
    }
    for key, habit in habits.items():
        if getattr(reading, key):
            draft.accident((*path, key), True)
            draft.note(f"{gear.name} {series.kind}", f"{habit}; so does the estimator ({key}), but not the truth")
    if reading.ageing_error is None:
        draft.set((*path, "ageing_error"), False)
        return
    ages = draft.bam.ages.tolist()
    columns = zip(ages, reading.ageing_error.T, strict=True)
    draft.sheets["ageing_error.csv"] = {
        str(read): dict(zip(ages, column.tolist(), strict=True)) for read, column in columns
    }
    draft.set(("stock", "ageing_error"), {"file": "ageing_error.csv"})


def _composition(draft: Draft, lengths: Lengths, gears: dict[str, Gear], prefix: str, name: str) -> None:
    bam, series = draft.bam, _observations(draft, lengths, prefix, name)
    if series is None:
        draft.note(
            f"{prefix}.{name}",
            "is left out: its predictions, sample sizes, years or bins are missing or are not the model's",
        )
        return
    if not series.years:
        return  # the assessment uses none of its samples
    gear = next((gear for gear in gears.values() if sorted(words(gear.name)) == sorted(words(name))), None)
    miss, best = first_or_nearest(_options(draft, lengths, gear, name, series, pooling=False))
    if miss > 2e-5:
        pooled_miss, pooled = first_or_nearest(_options(draft, lengths, gear, name, series, pooling=True))
        best = pooled if pooled_miss < miss / 10 else best
    if best is None:
        draft.note(f"{prefix}.{name}", "is left out: the file does not give the spread of length at age")
        return
    selectivity, timing, reading, pools, yearly = best
    rows = np.isin(bam.years, series.years) | (sum(weights.by_year for weights in pools.values()) > 0)
    if gear is None or not same(gear.selectivity[rows], selectivity[rows]):
        gear = Gear(name if gear is None else f"{name}.{prefix}", selectivity, rows)
        gears[gear.name] = gear
        draft.set((*gear.path, "selectivity"), None)
    gear.used, gear.timing, series.fleet = (gear.used | rows, gear.timing if timing is None else timing, gear.name)
    gear.weighed = gear.weighed | rows if reading.by_weight else gear.weighed
    draft.set((*gear.path, series.kind, "years"), span_text(series.years))
    _describe_reading(draft, lengths, gear, series, reading)
    for year, (weights, solved_for) in pools.items():
        possible, path = (gear.used & yearly.any(axis=1)) | (weights > 0), (*gear.path, series.kind, "pools", year)
        pool = Pool(path, bam.years[possible].tolist(), yearly[possible], weights[possible])
        if len(pool.table) == 1:
            draft.accident(pool.path, pool.table)
            habit = "the assessment predicts some of its years from the stock of other years"
            draft.note(f"{gear.name} {series.kind}", f"{habit}; so does the estimator (pools), but not the truth")
            continue
        draft.set(pool.path, pool.table)
        draft.pools += [pool] if solved_for else []
    _describe_likelihood(draft, gear, series, prefix, name)
    draft.observations.append(series)


def describe_compositions(draft: Draft, lengths: Lengths, gears: dict[str, Gear]) -> None:
    for key in draft.bam.table("comp.mats"):
        prefix = next((word for word in words(key) if word in KINDS), None)
        if prefix and "ob" in words(key):
            _composition(
                draft, lengths, gears, prefix, ".".join(word for word in words(key) if word not in (prefix, "ob"))
            )
    if lengths.bins:
        draft.set(("length_bins",), {key: tidy(value) for key, value in lengths.bins if isinstance(value, float)})
    if "ageing_error" not in draft.table["stock"]:
        for gear in gears.values():
            draft.table[gear.path[0]][gear.name].get("age_comp", {}).pop("ageing_error", None)
