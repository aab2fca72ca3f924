"""The selectivity forms that a pooled BAM estimates. The truth's curves choose the forms, and give no values."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from estimators.spec.base import Floats
from estimators.spec.fleet import Gear
from estimators.spec.selectivity import AtAge
from simtest.operating.formulas.selectivity import double_logistic, logistic
from simtest.programs.tabled.draft import Draft
from simtest.scenario.truth import Truth
from simtest.tables.toml import Table

MOST_BLOCKS = 4
NEAR = 0.05  # curves that differ by no more than this at any age are one
SLIGHT_MISS = 0.005
NOT_SELECTED, MOST_LOGITS = 1e-3, 10
FEWEST_YEARS = 3  # of compositions, for a curve to be estimated


def _worst_miss(function: Callable[..., Floats], start: list[float], ages: Floats, curve: Floats) -> float:
    def residuals(keys: Floats) -> Floats:
        values = function(ages, *keys)
        return values / max(values.max(), 1e-300) - curve

    return float(np.abs(least_squares(residuals, start, bounds=(0, np.inf), max_nfev=60).fun).max())


def _form(ages: Floats, curve: Floats) -> tuple[Table, float]:
    """The simplest that comes near the curve, and how near: a logistic, a dome, or values at the ages in between."""
    rise = float(ages[np.argmax(curve >= 0.5)])
    flat = _worst_miss(logistic, [rise, 2.0], ages, curve)
    domed = _worst_miss(double_logistic, [rise, 2.0, len(ages) / 3, 0.5], ages, curve) if curve[-1] < 0.8 else np.inf
    is_between = (curve > NOT_SELECTED) & (curve < 1 - NOT_SELECTED)
    if min(flat, domed) > NEAR and is_between.sum() <= MOST_LOGITS:
        logits = {str(int(age)): {"estimate": True} for age in ages[is_between]}
        return {"form": "at_age", "values": np.where(is_between, 1.0, curve.round()).tolist(), "logits": logits}, 0.0
    if flat > NEAR and domed < flat / 2:
        return {"form": "double_logistic"}, domed
    return {"form": "logistic"}, flat


def _estimated(draft: Draft, truth: Truth, name: str, gear: Gear) -> Table:
    sampled = {
        year for kind in ("age_comp", "length_comp") if getattr(gear, kind) for year in truth.sampled_years(kind, name)
    }
    if len(sampled) < FEWEST_YEARS:
        draft.note(
            f"selectivity of '{name}'", "'bam' has too few compositions to estimate it, and is told the true one"
        )
        return {}
    ages, curves = np.array(truth.ages, dtype=float), {truth.years[0]: gear.selectivity, **gear.blocks}
    blocks: dict[int, Floats] = {}
    for year, curve in curves.items():
        assert isinstance(curve, AtAge)
        values = np.array(curve.values or np.ones(len(ages)))
        if not blocks or np.abs(values - blocks[max(blocks)]).max() > NEAR:
            blocks[year] = values
    counts = np.bincount(np.searchsorted(list(blocks), sorted(sampled), side="right") - 1, minlength=len(blocks))
    if len(blocks) > MOST_BLOCKS or counts.min() < FEWEST_YEARS:
        draft.note(f"selectivity of '{name}'", "it changes with time, and 'bam' estimates one curve for all years")
        blocks = {truth.years[0]: np.average(list(blocks.values()), axis=0, weights=counts)}
    forms = [_form(ages, values / values.max()) for values in blocks.values()]
    first, *later = (keys for keys, _ in forms)
    worst, miss = max(forms, key=lambda each: each[1])
    if miss > SLIGHT_MISS:
        text = (
            f"'bam' estimates a {worst['form'].replace('_', ' ')}, which at best is {miss:.2g} off the true curve at "
            "some age. That alone can bias it; without its keys under [estimators.bam], it is told the true curve"
        )
        draft.note(f"selectivity of '{name}'", text)
    own = dict(zip(map(str, list(blocks)[1:]), later, strict=True))
    dropped = {str(year): False for year in gear.blocks}
    stated = {**dropped, **own} if own else False
    return {"selectivity": first} | ({"blocks": stated} if gear.blocks else {})


def pooled_bam(draft: Draft, truth: Truth) -> Table:
    """Gear with too few compositions keeps the truth's pooled curve."""
    section: Table = {"model": "bam"}
    for name, gear in truth.gears.items():
        if keys := _estimated(draft, truth, name, gear):
            section.setdefault(str(truth.gear_path(name)[0]), {})[name] = keys
    return section
