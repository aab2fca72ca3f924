"""From a finished run of ASAP to its scenario. Its numbers are taken to be in thousands, and its weights in kg."""

import re
from pathlib import Path

import numpy as np

from estimators.spec.base import Floats
from simtest.programs.asap.assessment import Assessment
from simtest.programs.asap.file import AsapFile
from simtest.programs.files import as_text, named, plain_name, unpacked
from simtest.programs.rdat import LARGEST_FILE
from simtest.programs.tabled.draft import Draft, Observation, Removals
from simtest.programs.tabled.importing import import_draft, refusals
from simtest.programs.tabled.writing import tidy
from simtest.programs.verdict import Import
from simtest.scenario.tabled.design import Sample
from simtest.scenario.tabled.pools import DISCARDS
from simtest.scenario.tabled.stock import Frame
from simtest.tables.toml import Table

PROGRAM = "ASAP"
THOUSAND = 1000.0
UNITS = {1: "t", 2: "1000 fish"}
SMALLEST_CV = 1e-3
PER_RECRUIT = {"f30": "F30", "f40": "F40", "f01": "F01"}


def _index_weights(asap: AsapFile, place: int) -> Floats:
    if asap.has("WAA.mats", f"index.WAA.{asap.indices[place]}"):
        return asap.by_year_and_age("WAA.mats", f"index.WAA.{asap.indices[place]}")
    pointers = asap.values("control.parms", "WAA.point.bio").tolist()
    pointer, in_numbers = (
        asap.of_indices("index.WAA.point")[place],
        asap.of_indices("index.units.aggregate")[place] == 2,
    )
    if pointer not in pointers and in_numbers:
        return asap.by_year_and_age("WAA.mats", "WAA.jan1")
    return asap.by_year_and_age("WAA.mats", asap.names("WAA.mats")[pointers.index(pointer)])


def _gear(draft: Draft, asap: AsapFile) -> None:
    def of_fleets(part: str, prefix: str) -> list[Floats]:
        return [asap.by_year_and_age(part, f"{prefix}.{name}") for name in asap.fleets]

    def by_gear(arrays: list[Floats]) -> Floats:
        """NaN for the surveys, if they have none."""
        padded = [*arrays, *[np.nan * arrays[0]] * (len(asap.fleets) + len(asap.indices) - len(arrays))]
        return np.stack(padded, axis=1)[:, None, :, None]

    selected, released = of_fleets("fleet.sel.mats", "sel.m"), of_fleets("fleet.prop.release", "prop.release")
    counted, own = (
        [asap.ages_of(name) for name in asap.fleets],
        asap.values("index.sel", shape=(len(asap.indices), len(asap.ages))),
    )
    for place, name in enumerate(asap.indices):
        fleet = int(asap.of_indices("index.sel.choice")[place])
        selected.append(
            (selected[fleet - 1] if fleet > 0 else np.ones_like(selected[0]) * own[place]) * asap.ages_of(name)
        )
    weights = [
        *np.multiply(of_fleets("WAA.mats", "WAA.catch"), np.array(counted)[:, None]),
        *(_index_weights(asap, place) for place in range(len(asap.indices))),
    ]
    draft.arrays |= {"selectivity": by_gear(selected), "catch_weight": by_gear(weights)}
    if np.any(released):
        dying = asap.values("initial.guesses", "release.mort", shape=(len(asap.fleets),))
        draft.arrays["retention"] = by_gear([1 - each for each in released])
        draft.arrays["discard_mortality"] = by_gear([np.full_like(released[0], each) for each in dying])
        draft.arrays["discard_weight"] = by_gear(
            list(np.multiply(of_fleets("WAA.mats", "WAA.discard"), np.array(counted)[:, None]))
        )


def _recruitment(asap: AsapFile) -> Table:
    alpha, beta = asap.number("SR.parms", "SR.alpha") * THOUSAND, asap.number("SR.parms", "SR.beta")
    keys: Table = (
        {"form": "beverton_holt", "alpha": alpha, "beta": beta} if beta > 0 else {"form": "mean", "r0": tidy(alpha)}
    )
    is_penalised = asap.number("control.parms", "singles", "lambda.recruit.devs") > 0
    stated = np.median(np.sqrt(np.log1p(asap.values("control.parms", "recruit.cv") ** 2)))
    return keys | {
        "sigma": tidy(stated if is_penalised else asap.values("SR.resids", "logR.dev").std()),
        "bias_correction": "none",
    }


def _compositions(draft: Draft, asap: AsapFile, like: Sample, keys: tuple[str, str], sizes: Floats) -> None:
    observed, expected = (asap.by_year_and_age(keys[0], f"{keys[1]}.{side}") for side in ("ob", "pr"))
    for row in np.flatnonzero((sizes > 0) & (observed.sum(axis=1) > 0) & (expected.sum(axis=1) > 0)):
        sample = like._replace(
            kind="age_comp", year=asap.years[row], n=float(sizes[row]), effective_n=float(sizes[row])
        )
        draft.add(Observation(sample, observed[row] / observed[row].sum(), expected[row]))


def _fleets(draft: Draft, asap: AsapFile) -> None:
    keys: dict[str, Floats] = {}
    for place, name in enumerate(asap.fleets):
        draft.f[name] = asap.by_fleet_and_year("fleet.Fmult")[place, :, None]
        ageing = None if asap.ages_of(name).all() else f"the ages of {name}"
        keys |= {ageing: np.diag(asap.ages_of(name))} if ageing else {}
        for kind, pooled, part in (("catch", name, "retained"), ("discard", name + DISCARDS, "discarded")):
            observed, expected = (asap.by_fleet_and_year(f"{kind}.{side}")[place, :, None] for side in ("obs", "pred"))
            if kind == "discard" and not expected.any():
                continue
            cv = asap.values("control.parms", f"{kind}.tot.cv", shape=(len(asap.years), len(asap.fleets)))[:, place]
            draft.removals[pooled] = Removals("t", observed.clip(0), expected, cv.clip(SMALLEST_CV))
            like, sizes = (
                Sample(None, "", name, 0, 0, part=part, ageing=ageing),
                asap.by_fleet_and_year(f"fleet.{kind}.Neff.init"),
            )
            _compositions(draft, asap, like, ("catch.comp.mats", f"{kind}.{name}"), sizes[place])
    if keys:
        draft.labels["ageing"], draft.arrays["ageing"] = tuple(keys), np.array([list(keys.values())])


def _index(draft: Draft, asap: AsapFile, place: int, name: str) -> None:
    month, has_a_walk = (
        float(asap.of_indices("index.month")[place]),
        asap.number("control.parms", "phases", "phase.q.devs") > 0,
    )
    like = Sample(None, "index", name, 0, 0, None if month < 0 else month, part="retained")
    if 0 <= month < 1:
        draft.note(
            f"index of '{name}'",
            f"ASAP takes its month, {month:g}, to be before the year begins, and so does the truth",
        )
    if has_a_walk:
        draft.unmatched_q[name] = "it changes with time"
    years = asap.values("index.year", name)
    q = 1.0 if has_a_walk else float(asap.values("q.indices")[place])
    keys = {
        "unit": UNITS[int(asap.of_indices("index.units.aggregate")[place])],
        "q": q,
        "fitted": bool(asap.of_indices("lambda.ind")[place]),
    }
    series = (asap.values(f"index.{key}", name, shape=years.shape) for key in ("obs", "pred", "cv"))
    for year, observed, expected, cv in zip(years, *series, strict=True):
        sample = like._replace(year=int(year), cv=float(cv), reported_cv=float(cv), **keys)  # type: ignore[arg-type]
        draft.add(Observation(sample, np.array([observed]), np.array([expected])))
    if asap.of_indices("index.age.comp.flag")[place]:
        unit = "t" if asap.of_indices("index.units.proportions")[place] == 1 else "fish"
        sizes = asap.values("index.Neff.init", shape=(len(asap.indices), len(asap.years)))[place]
        _compositions(
            draft,
            asap,
            like._replace(part="all", unit=unit),
            ("index.comp.mats", name),
            sizes * np.isin(asap.years, years),
        )


def _benchmarks(asap: AsapFile, apical_f: Floats) -> dict[str, float]:
    """Its F is a mean over ages, which the last year's selectivity turns into an apical one."""
    to_apical = apical_f[-1] / asap.values("F.report")[-1]
    found = {name: asap.number("Fref", key) * to_apical for name, key in PER_RECRUIT.items() if asap.has("Fref", key)}
    path = named(asap.path.parent, f"{Path(plain_name(asap.path)).stem}.std")
    msy = re.search(r"\sMSY\s+(\d[\d.]*(?:e[-+]?\d+)?)\s", as_text(unpacked(path, LARGEST_FILE))) if path else None
    return {name: value for name, value in (found | ({"msy": float(msy[1])} if msy else {})).items() if value > 0}


def import_asap(path: Path, out: Path) -> Import:
    with refusals(path, PROGRAM):
        asap = AsapFile(path)
        timing = asap.number("options", "frac.yr.spawn")
        frame = Frame(tuple(asap.years), tuple(asap.ages), True, timing, tuple(asap.fleets), tuple(asap.indices))
        stock = {"recruitment": _recruitment(asap), "spawning": {"measure": "mature_biomass", "timing": timing}}
        table: Table = {"units": {"biomass": "t"}, "stock": stock, "benchmarks": {"years": 1}, "schedules": {}}
        if asap.number("options", "isfecund"):
            table["units"]["ssb"], stock["spawning"]["measure"] = "spawning output", "fecundity"
        draft, numbers = Draft(path, PROGRAM, frame, table), asap.by_year_and_age("N.age") * THOUSAND
        draft.note(
            "units",
            "ASAP states none; its numbers are taken to be thousands of fish, its weights kg and its catches tonnes",
        )
        draft.numbers, apical_f = numbers[:, None, None, None], asap.by_year_and_age("F.age").max(axis=1)
        draft.series = {"ssb": asap.values("SSB", shape=(len(asap.years),)), "recruits": numbers[:, 0], "f": apical_f}
        draft.arrays = {
            "natural_mortality": asap.by_year_and_age("M.age")[:, None, None, None],
            "weight": asap.by_year_and_age("WAA.mats", "WAA.jan1")[:, None],
            "spawning_output": asap.by_year_and_age("fecundity")[:, None] / THOUSAND,
        }
        _gear(draft, asap)
        _fleets(draft, asap)
        for place, name in enumerate(asap.indices):
            _index(draft, asap, place, name)
        draft.benchmarks = _benchmarks(asap, apical_f)
        return import_draft(draft, out, assessed=lambda own, truth: Assessment(asap, own, truth).section())
