"""The fitted stock under a constant F: yield and spawners per recruit, and the sizes of its fish."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats
from estimators.spec.observations import Series
from simtest.diagnostics.rates import BENCHMARKS, known_rate, rate_of, read_rate
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis, Prepared, Work, doubt_about, estimator_for
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.tables.names import name_of, number, unit_of

POINTS = 101
HIGHEST_F = 50.0
NAMED = ("f01", "f40", "f30", "msy", "f_max", "current")


def _name(f: float | str) -> str:
    if f == "current":
        return "current F"
    return name_of(BENCHMARKS[f]) if isinstance(f, str) else f"F = {f:g}"


def _recruits(spec: Assessment, estimates: pl.DataFrame, on_the_curve: Floats, is_msy: Floats) -> Floats:
    """As the benchmarks take them."""
    if spec.benchmarks.proxy_recruitment != "average":
        return on_the_curve
    years = pl.col("year").is_in(spec.benchmarks.recruitment_years or spec.years)
    return np.where(is_msy, on_the_curve, estimates.filter(years, quantity="recruits")["estimate"].to_numpy().mean())


def _summary(points: pl.DataFrame, spec: Assessment) -> pl.DataFrame:
    of_yield, of_ssb = unit_of("yield", spec), unit_of("ssb", spec)
    names = {
        "f": "F",
        "ypr": f"yield per recruit ({of_yield})",
        "spr": f"SSB per recruit ({of_ssb})",
        "bpr": f"biomass per recruit ({spec.units.biomass})",
        "recruits": "recruits",
        "yield": f"yield ({of_yield})",
        "ssb": f"SSB ({of_ssb})",
        "biomass": f"biomass ({spec.units.biomass})",
    }
    rows = points.rows(named=True)
    return pl.DataFrame({"at": row["at"]} | {name: number(row[key]) for key, name in names.items()} for row in rows)


def _notes(spec: Assessment, known: dict[str, float | None]) -> Iterator[Note]:
    absent = {_name("msy")} if spec.traits.by_length else set()
    if undefined := [name for name, f in known.items() if f is None and name not in absent]:
        yield Note("the fit", f"has no {' or '.join(undefined)} below F = {spec.benchmarks.max_f:g} (max_f)")
    if spec.benchmarks.proxy_recruitment == "average" and known[_name("msy")] is not None:
        yield Note("benchmarks.proxy_recruitment", "F_MSY's row has the curve's recruits, and all else the average")


def _equilibria(arguments: tuple[Assessment, list[Series], float | str | None]) -> list[Diagnosis]:
    from estimators.solving.equilibria import equilibria

    spec, series, asked = arguments
    estimator = estimator_for(spec)
    solved = estimator.solve(series)
    fit = estimator.summarise(solved)
    if fit.status == "failed":
        raise InputError(f"the fit failed, so it has no equilibrium: {fit.message}")
    current = float(solved.details.outset.current_f)
    known = {_name(f): known_rate(f, current, fit.estimates) for f in (0.0, *NAMED)}
    known |= {} if asked is None else {_name(asked): rate_of(asked, current, fit.estimates)}
    named = {name: f for name, f in known.items() if f is not None}
    rates = np.concatenate([np.linspace(0, 1.25 * max(*named.values(), 0.8), POINTS), list(named.values())])
    labels, found = [*[None] * POINTS, *named], equilibria(solved, rates)
    recruits = _recruits(spec, fit.estimates, found.recruits, np.equal(np.array(labels), _name("msy")))
    per_recruit = {"ypr": found.landings, "spr": found.spawners, "bpr": found.biomass}
    totals = dict(zip(("yield", "ssb", "biomass"), (recruits * each for each in per_recruit.values()), strict=True))
    curves = pl.DataFrame(
        {"at": pl.Series(labels, dtype=pl.String), "f": rates, **per_recruit, "recruits": recruits, **totals}
    )

    size = "length" if found.is_by_length else "age"
    sizes = spec.length_bins.labels if spec.length_bins and found.is_by_length else spec.ages
    shown = {_name(f) for f in (0.0, spec.benchmarks.basis, "current" if asked is None else asked)}
    by_size = pl.concat(
        pl.DataFrame({"at": name, "f": f, size: sizes, "per_recruit": numbers, "share": numbers / numbers.sum()})
        for name, f, numbers in zip(labels, rates, found.numbers, strict=True)
        if name in shown
    )
    mortality = pl.DataFrame({size: sizes, "natural_mortality": found.natural_mortality}, nan_to_null=True)
    tables = {"equilibrium": curves, "equilibrium_sizes": by_size.join(mortality, on=size, maintain_order="left")}
    points = curves.drop_nulls("at").sort("f", maintain_order=True)
    left = points.filter(at=_name("current"))["spr"].item() / found.spawners[0]
    finding = f"At the current F of {number(current)}, a recruit spawns {left:.0%} of what it would unfished."
    notes = [*doubt_about(fit.status, fit.message), *_notes(spec, known)]
    reads = ("length_bins", "stock.growth") if found.is_by_length else ()
    return [Diagnosis(tables, _summary(points, spec), finding, notes, reads)]


def prepare(subject: Subject, f: float | str | None = None) -> Prepared:
    if subject.spec.model == "tagging":
        raise InputError("equilibrium needs a model of the stock, not the tagging model")
    f = None if f is None else read_rate(f)
    if isinstance(f, int | float) and not 0 <= f <= HIGHEST_F:
        raise InputError(f"f must be from 0 to {HIGHEST_F:g}, not {f}")
    return Work(_equilibria, [(subject.spec, subject.series, f)], lambda found: found[0])
