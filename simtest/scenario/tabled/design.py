"""The table of samples: a row for each index value, discard value and composition."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from estimators.spec.base import by_year, nearest, span_text
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.fleet import FISH_IN, KG_IN
from simtest.dynamics.schedules import season_at
from simtest.scenario.tabled.keys import Labelled
from simtest.scenario.tabled.reading import IN_THE_FILE, NAMED, Rows
from simtest.scenario.tabled.stock import TabledStock
from simtest.tables.columns import Row
from simtest.tables.sheets import plain

KINDS = ("index", "discards", *COMPOSITIONS)
AMOUNTS = (*KG_IN, *FISH_IN)
OF_THE_STOCK = ("ssb", "recruits", "depletion")  # indices that no gear selects
UNITS = {"index": (*AMOUNTS, *OF_THE_STOCK, "f"), "discards": (*AMOUNTS, "share by weight", "share by number")}
CHOICES = {
    "kind": KINDS,
    "part": ("all", "retained", "discarded"),
    "sex": ("both", "female", "male", "each"),
    "error": ("lognormal", "normal"),
    "fitted": ("yes", "no"),
}
MOST_FISH = 1e9


class Sample(NamedTuple):
    """`row` is its place in the file. `season` counts from 0. Without a `month` it is of the whole season."""

    row: int | None
    kind: str
    fleet: str
    year: int
    season: int | None
    month: float | None = None
    part: str = "all"
    sex: str = "both"
    length_from: float | None = None
    length_to: float | None = None
    ageing: str | None = None
    unit: str = "fish"
    q: float = 1.0
    cv: float | None = None
    reported_cv: float | None = None
    error: str = "lognormal"
    n: float | None = None
    effective_n: float | None = None
    fitted: bool = True

    @property
    def is_at_length(self) -> bool:
        return self.length_from is not None or self.length_to is not None


COLUMNS = Sample._fields[1:]
OVERRIDDEN = ("years", "cv", "reported_cv", "n", "effective_n")


def rows_of(samples: Labelled) -> Rows:
    """With every column, and the choices in lower case."""
    rows = Rows(samples, "samples")
    if strangers := [name for name in rows.columns if name not in COLUMNS]:
        raise rows.error(f"has a column '{strangers[0]}', which samples do not have; {nearest(strangers[0], COLUMNS)}")
    lacking = (
        pl.lit(None, pl.String if name in NAMED else pl.Float64).alias(name)
        for name in COLUMNS
        if name not in rows.columns
    )
    rows.table = rows.table.with_columns(lacking).with_columns(pl.col(*CHOICES, "unit").str.to_lowercase())
    for name in ("kind", "fleet", "year"):
        rows.refuse(pl.col(name).is_null(), f"{name} is missing")
    for name, choices in CHOICES.items():
        rows.places(name, choices)
    return rows


def overridden(table: pl.DataFrame, kind: str, name: str, keys: dict[str, object]) -> pl.DataFrame:
    """One series' rows, under the keys that a scenario states for it. They have been validated."""
    own, years = is_of(name) & (pl.col("kind") == kind), table["year"].cast(pl.Int64).to_list()
    follows = {"cv": "reported_cv", "n": "effective_n"}
    for key in (key for key in OVERRIDDEN[1:] if key in keys):
        stated = pl.Series(by_year(keys[key], years))  # type: ignore[arg-type]
        changed = {key: pl.when(own).then(stated).otherwise(key)}
        if key in follows:
            changed[follows[key]] = (
                pl.when(own).then(pl.col(follows[key]) * stated / pl.col(key)).otherwise(follows[key])
            )
        table = table.with_columns(**changed).fill_nan(None)
    kept = keys.get("years")
    return table.filter(~own | pl.col("year").cast(pl.Int64).is_in(kept)) if isinstance(kept, tuple) else table


def is_of(name: str) -> pl.Expr:
    return pl.col("fleet").str.to_lowercase() == name.lower()


def _check_times(rows: Rows, stock: TabledStock) -> None:
    years, month = stock.frame.years, pl.col("month")
    rows.refuse(~pl.col("year").is_in(list(map(float, years))), f"year {{year:g}} is not one of {span_text(years)}")
    rows.refuse((month < 0) | (month >= 13), "month is {month:g}; a year begins at 1, and the next at 13")
    rows.refuse(month.is_not_null() & pl.col("season").is_not_null(), "give month or season, not both")
    rows.places("season", stock.axes["season"].labels)
    is_untimed = month.is_null() & pl.col("season").is_null() & ~pl.col("unit").is_in(OF_THE_STOCK).fill_null(False)
    rows.refuse(is_untimed & (len(stock.durations) > 1), "needs a month, or a season for a sample of all of one")


def _check_values(rows: Rows, stock: TabledStock) -> None:
    kind, unit, is_composition = pl.col("kind"), pl.col("unit"), pl.col("kind").is_in(COMPOSITIONS)
    for name, units in (UNITS | dict.fromkeys(COMPOSITIONS, AMOUNTS)).items():
        is_unknown = (~unit.is_in(units)).fill_null(name in UNITS)
        rows.refuse((kind == name) & is_unknown, f"the unit of {name} must be one of {', '.join(units)}")
    rows.refuse(~is_composition & (pl.col("cv").fill_null(-1) < 0), "{kind} needs a cv of zero or more")
    rows.refuse(is_composition & (pl.col("n").fill_null(0) <= 0), "{kind} needs an n above zero")
    for name in ("q", "reported_cv", "effective_n"):
        rows.refuse(pl.col(name) <= 0, f"{name} must be above zero")
    rows.refuse(pl.max_horizontal("n", "effective_n") > MOST_FISH, f"a sample size is above {MOST_FISH:,.0f}")
    only_of = {
        "q": ("index",),
        **dict.fromkeys(("ageing", "length_from", "length_to"), ("age_comp",)),
        **dict.fromkeys(("n", "effective_n", "sex"), COMPOSITIONS),
        **dict.fromkeys(("cv", "reported_cv", "error"), ("index", "discards")),
        "part": ("index", *COMPOSITIONS),
    }
    for name, kinds in only_of.items():
        rows.refuse(pl.col(name).is_not_null() & ~kind.is_in(kinds), f"{{kind}} has no {name}; leave it blank")
    is_a_fleet = pl.any_horizontal(map(is_of, stock.frame.fleets))
    needs_a_catch = (kind == "discards") | (unit == "f") | (pl.col("part") == "discarded")
    rows.refuse(needs_a_catch & ~is_a_fleet, "'{fleet}' is not under [fleets], so it has no F and no discards")
    sexes = set(stock.tables.groups.values())
    by_sex = pl.col("sex").is_in(["female", "male", "each"])
    rows.refuse(by_sex & (sexes != {"female", "male"}), "sex is {sex}, which needs groups of females and of males")
    at_length = pl.col("length_from").is_not_null() | pl.col("length_to").is_not_null()
    rows.refuse(((kind == "length_comp") | at_length) & (stock.tables.lengths is None), "needs schedules.lengths")
    rows.refuse(pl.col("length_from") > pl.col("length_to"), "length_from is above length_to")
    for name in ("length_from", "length_to"):
        rows.places(name, stock.axes["length"].labels)
    rows.refuse(pl.col("ageing").is_not_null() & (stock.tables.ageing is None), "needs schedules.ageing")


def _sample(row: Row, stock: TabledStock) -> Sample:
    given = {key: value for key, value in row.items() if value is not None}
    month = given.get("month")
    season = int(given.get("season", 1)) - 1 if month is None else season_at(stock.durations, max(month - 1, 0) / 12)[0]
    usual = {
        "part": "retained" if given["kind"] == "index" else "all",
        "reported_cv": given.get("cv"),
        "effective_n": given.get("n"),
    }
    exact = {"year": int(given["year"]), "season": season, "fitted": given.get("fitted") != "no"}
    fields: Row = usual | given | exact
    return Sample(**fields)


def samples_of(samples: Labelled, stock: TabledStock) -> Iterator[Sample]:
    rows = rows_of(samples)
    _check_times(rows, stock)
    _check_values(rows, stock)
    keys = stock.axes["ageing"].labels
    fleets = [stock.gears[place or 0] for place in rows.places("fleet", stock.gears)]
    ageing = [None if place is None else keys[place] for place in rows.places("ageing", keys)]
    table = rows.table.with_columns(fleet=pl.Series(fleets, dtype=pl.String), ageing=pl.Series(ageing, dtype=pl.String))
    return (_sample(row, stock) for row in table.sort("year", IN_THE_FILE).iter_rows(named=True))


def surveys_in(rows: Rows, others: list[str]) -> list[str]:
    """The gears that the table names, less the `others`."""
    found = {plain(name): name for name in reversed(rows.table["fleet"].to_list())}
    return sorted(name for key, name in found.items() if key not in map(plain, others))
