"""Completes a scenario that has `[schedules]` with the pooled description of its stock."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Annotated, Literal

import polars as pl
from pydantic import BeforeValidator, Field

from estimators.spec.base import Path, Positive, Proportion, Section, Span, nearest, without_removed
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.labelled import LabelError
from simtest.scenario.merge import holds, merged, nested
from simtest.scenario.messages import Problems, Refuse, validated
from simtest.scenario.tabled import design
from simtest.scenario.tabled.description import Description
from simtest.scenario.tabled.gear import in_season
from simtest.scenario.tabled.grids import labels_in
from simtest.scenario.tabled.keys import Tables
from simtest.scenario.tabled.pools import DISCARDS, Pooling
from simtest.scenario.tabled.stock import Frame, stock_of
from simtest.tables.toml import Table

SERIES = ("index", "age_comp", "length_comp")
ANY = "*"
FEW_DISCARDS = 1e-3  # per unit of F
ODD_SETTLEMENT = 1.5  # a sum nearer to 1 may allow for deaths before fish settle
OF_REMOVALS = ("unit", "cv", "reported_cv", "reported_share")
STATED = {
    *((key,) for key in ("years", "ages", "plus_group", "units", "schedules", "changes", "curves")),
    *(("benchmarks", key) for key in ("basis", "years", "msst", "proxy_recruitment", "recruitment_years", "max_f")),
    ("stock", "recruitment"),
    *(("stock", "spawning", key) for key in ("measure", "timing")),
    *(("fleets", ANY, key) for key in ("years", "f", "f_noise", "catch")),
    *(("fleets", ANY, kind, key) for kind in ("landings", "discards") for key in OF_REMOVALS),
    *((gears, ANY, kind, key) for gears in ("fleets", "surveys") for kind in SERIES for key in design.OVERRIDDEN),
}
Yearly = Positive | Annotated[dict[int, Positive], Field(min_length=1)]


class _Overrides(Section):
    years: Span | None = None
    cv: Yearly | Literal[0] | None = None
    reported_cv: Yearly | None = None
    n: Yearly | None = None
    effective_n: Yearly | None = None


class _Outline(Section):
    years: Span
    ages: Span
    plus_group: bool = True
    timing: Proportion = 0.0
    fleets: Annotated[dict[str, Table], BeforeValidator(without_removed), Field(min_length=1)]
    schedules: Tables


def _refuse_formulas(node: object, path: Path = ()) -> None:
    """A formula would change what the estimators assume, and leave the truth as it was."""
    pattern = (*path[:1], ANY, *path[2:]) if len(path) > 1 and path[0] in ("fleets", "surveys") else path
    if pattern in STATED or node is False:
        return
    if not (isinstance(node, dict) and any(key[: len(pattern)] == pattern for key in STATED)):
        how = (
            'To scale the true M, set changes."stock.natural_mortality"'
            if "natural_mortality" in path
            else "Edit its tables"
        )
        known = sorted({key[len(path) - 1] for key in STATED if key[: len(path) - 1] == pattern[:-1]})
        raise LabelError(
            path,
            f"cannot be set where [schedules] give the truth. {how}; for what an estimator assumes, set this key "
            f"under [estimators.NAME]. Here, {nearest(str(path[-1]), known)}".removesuffix("?"),
        )
    for key, inner in node.items():
        _refuse_formulas(inner, (*path, key))


def _refusal_at(refuse: Refuse, above: Path, found: Problems) -> InputError:
    return refuse([((*above, *path), cause) for path, cause in found])


def _under_its_keys(rows: pl.DataFrame, table: Table, refuse: Refuse, notes: list[Note]) -> pl.DataFrame:
    """The samples, less those that the scenario takes away, and with the errors and sizes that it states."""
    given = rows
    for gears in ("fleets", "surveys"):
        for name, gear in (table.get(gears) or {}).items():
            if gear is False:
                rows = rows.filter(~design.is_of(name))
            for kind in (kind for kind in SERIES if isinstance(gear, dict) and kind in gear):
                path, own = (gears, name, kind), design.is_of(name) & (pl.col("kind") == kind)
                if given.filter(own).is_empty():
                    raise LabelError(path, f"the table of samples has no {kind} of '{name}'")
                if gear[kind] is False:
                    rows = rows.filter(~own)
                    continue
                keys = validated(_Overrides, gear[kind], partial(_refusal_at, refuse, path))
                has_an_extra = len(rows.filter(own, pl.col("reported_cv") < pl.col("cv")))
                if keys.cv is not None and keys.reported_cv is None and has_an_extra:
                    text = 'scales reported_cv with it. To that, program = "ss3" still adds its whole extra SD'
                    notes.append(Note(f"{gears}.{name}.{kind}.cv", text))
                rows = design.overridden(rows, kind, name, {key: value for key, value in keys if value is not None})
    return rows


def frame_of(tables: Tables, outline: Frame, fleets: list[str]) -> Frame:
    """A survey is any other gear that the tables name."""
    named = [
        str(name)
        for key in ("selectivity", "length_selectivity")
        for name in labels_in(getattr(tables, key), key, "fleet")
    ]
    surveys = design.surveys_in(design.rows_of(tables.samples), fleets)
    known = {name.casefold() for name in (*fleets, *surveys)}
    unsampled = sorted({name for name in named if name.casefold() not in known})
    return outline._replace(fleets=tuple(fleets), surveys=(*surveys, *unsampled))


def _fishing_and_discarding(fleets: dict[str, Table]) -> tuple[list[str], list[str]]:
    fishing = [name for name, fleet in fleets.items() if not holds(fleet, ("discards",))]
    for name, fleet in fleets.items():
        if name in fishing:
            continue
        if name.removesuffix(DISCARDS) not in fishing:
            cause = (
                f'must be named after the fleet whose dead discards it holds, as "{(fishing or ["NAME"])[0]}{DISCARDS}"'
            )
            raise LabelError(("fleets", name), cause)
        if keys := [key for key in fleet if key != "discards" and fleet[key] is not False]:
            raise LabelError(("fleets", name, keys[0]), f"belongs to '{name.removesuffix(DISCARDS)}'")
    return fishing, [name.removesuffix(DISCARDS) for name in fleets if name not in fishing]


def _notes(pooling: Pooling) -> Iterator[Note]:
    stock, tables = pooling.stock, pooling.stock.tables
    counts = {
        "groups (sexes or morphs)": len(tables.groups),
        "seasons": len(tables.seasons),
        "areas": len(tables.areas),
    }
    if over := [f"{count} {what}" for what, count in counts.items() if count > 1]:
        yield Note(
            "schedules",
            f"built-in estimators get data pooled over the {', '.join(over)}, and assume each age's mean M, weight, "
            "spawning output and selectivity in the unfished stock. True F is that of the most fished age, over all "
            "its fish",
        )
    yield from pooling.notes()
    settling = float(stock.life(stock.frame.years[0]).settlement.sum())
    if not 1 / ODD_SETTLEMENT < settling < ODD_SETTLEMENT:
        text = f"sums to {settling:.3g}, so that many fish settle for each one in `recruits` and `r0`"
        yield Note("schedules.settlement", f"{text}. A blank label means each, not their total")
    for name in (name for name in stock.frame.fleets if name not in pooling.discarding):
        times = (
            (year, season) for year in set(map(stock.like, stock.frame.years)) for season in range(len(tables.seasons))
        )
        if any(in_season(stock, name, *time).fish("dead discards").sum(axis=-1).max() > FEW_DISCARDS for time in times):
            yield Note(
                f"fleets.{name}",
                f'has dead discards, which no estimator is told of; add fleets."{name}{DISCARDS}".discards',
            )


@lru_cache(maxsize=8)
def _described(stored: str, outline: Frame, discarding: tuple[str, ...]) -> tuple[Table, list[Note]]:
    tables = Tables.model_validate_json(stored)
    stock = stock_of(tables, frame_of(tables, outline, list(outline.fleets)))
    for name in tables.works_in.keys() - set(stock.gears):
        raise LabelError(("schedules", "works_in", name), f"no such fleet or survey; {nearest(name, stock.gears)}")
    for year in set(map(stock.like, stock.frame.years)):
        stock.life(year)  # which refuses shares that cannot be
    samples = list(design.samples_of(tables.samples, stock))
    for name in {sample.fleet for sample in samples if sample.unit not in design.OF_THE_STOCK}:
        in_season(stock, name, stock.frame.years[0], 0).fish("all")  # which refuses a gear with no selectivity
    pooling = Pooling(stock, samples, discarding)
    return Description(pooling).table(), list(_notes(pooling))


def filled(table: Table, refuse: Refuse, notes: list[Note]) -> Table:
    """Raises LabelError, or what `refuse` makes."""
    _refuse_formulas(table)
    keys = {key: table[key] for key in _Outline.model_fields if key in table}
    keys |= {"timing": table["stock"]["spawning"]["timing"]} if holds(table, ("stock", "spawning", "timing")) else {}
    given = validated(_Outline, keys, refuse)
    for key, span in (("years", given.years), ("ages", given.ages)):
        if len(span) < 3 or span[-1] - span[0] + 1 != len(span) or given.ages[0] > 1:
            raise LabelError((key,), "must be three or more in a row, and the first age 0 or 1")
    fishing, discarding = _fishing_and_discarding(given.fleets)
    rows = _under_its_keys(design.rows_of(given.schedules.samples).table, table, refuse, notes)
    samples = {"file": given.schedules.samples.file, "text": rows.write_csv()}
    stored = given.schedules.model_copy(update={"samples": given.schedules.samples.model_copy(update=samples)})
    outline = Frame(given.years, given.ages, given.plus_group, given.timing, tuple(fishing), ())
    described, said = _described(stored.model_dump_json(), outline, tuple(discarding))
    notes += said
    fleets = {
        name: {key: each for key, each in fleet.items() if key not in SERIES} for name, fleet in given.fleets.items()
    }
    stated = {key: value for key, value in table.items() if key != "surveys"} | {"fleets": fleets}
    return merged(described, merged(stated, nested(("schedules", "samples"), samples)))
