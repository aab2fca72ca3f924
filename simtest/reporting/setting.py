"""What was simulated and sampled, as tables."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from estimators.spec.base import by_year, span_text
from estimators.spec.fishery import COMPOSITIONS, KINDS
from estimators.spec.parameter import Parameter
from simtest.reporting.content import Content, Table
from simtest.scenario.truth import Truth
from simtest.tables.columns import at_last_year
from simtest.tables.names import against, name_of, number, with_unit

CURVES = {"beverton_holt": "a Beverton–Holt curve", "ricker": "a Ricker curve", "mean": "a constant mean"}
STATUS_WORDS = {"overfished": "overfished", "overfishing": "undergoing overfishing"}


def extent(values: Iterable[float | None]) -> str:
    known = sorted(value for value in values if value is not None)
    return " to ".join(dict.fromkeys(map(number, known[:1] + known[-1:])))


def _valued(name: str, parameter: Parameter | None) -> list[str]:
    return [f"{name} {number(parameter.value)}"] if parameter and parameter.value else []


def mortality_in_words(truth: Truth) -> str:
    given = truth.stock.natural_mortality
    if isinstance(given, Parameter):
        return f"{number(given.value)} a year"
    if isinstance(given, list):
        by_year = np.atleast_2d(given)
        varying = [
            name for axis, name in ((1, "age"), (0, "year")) if np.ptp(by_year, axis=axis).max() > 0.01 * by_year.max()
        ]
        return f"{extent(by_year.ravel().tolist())} a year" + f", by {' and '.join(varying)}" * bool(varying)
    return {"lorenzen": "by age, after Lorenzen", "hoenig": "from longevity, after Hoenig"}.get(
        given.form, "logistic in length"
    )


def recruitment_in_words(truth: Truth) -> str:
    given = truth.stock.recruitment
    numbers = [*_valued("R0", given.r0), *_valued("steepness", None if given.form == "mean" else given.steepness)]
    curve, rules = f"{CURVES[given.form]} ({', '.join(numbers)})", given.deviations
    if not rules or not (given.sigma.value or rules.values):
        return f"{curve}, with no deviations"
    if rules.values and not rules.redraw and len(rules.values) == len(truth.deviation_years):
        return f"{curve}, with the same deviations in every replicate"
    spread = [*_valued("σ_R", given.sigma), *_valued("autocorrelation", given.autocorrelation)]
    return f"{curve}, with lognormal deviations in {span_text(truth.deviation_years)} ({', '.join(spread)})"


def structure_in_words(truth: Truth) -> str:
    tables = truth.schedules
    if tables is None:
        return truth.stock.structure
    counts = {"sexes or morphs": len(tables.groups), "seasons": len(tables.seasons), "areas": len(tables.areas)}
    return ", ".join(["age", *(f"{count} {what}" for what, count in counts.items() if count > 1)]) + " (from tables)"


def changes_in_words(truth: Truth) -> list[str]:
    ends = {key: by_year(series, truth.years) for key, series in truth.changes.items()}
    return [
        f"{key} (times {number(each[0])} in the first year, {number(each[-1])} in the last)"
        for key, each in ends.items()
    ]


def _described(truth: Truth) -> dict[str, str]:
    plus = ", the last a plus group" * truth.plus_group
    rows = {
        "years": span_text(truth.years),
        "ages": f"{span_text(truth.ages)}{plus}; structured by {structure_in_words(truth)}",
        "natural mortality": mortality_in_words(truth),
        "recruitment": recruitment_in_words(truth),
        "fleets": ", ".join(name + " (discards)" * bool(fleet.discards) for name, fleet in truth.fleets.items()),
        "surveys": ", ".join(truth.surveys),
        "changing over time": ", ".join(changes_in_words(truth)),
    }
    return {name: text for name, text in rows.items() if text}


def _true_values(content: Content) -> dict[str, str]:
    truth, basis = content.focus.truth, content.focus.truth.benchmarks.basis
    points = ("msy", "f_msy", "ssb_msy") if basis == "msy" else (basis, f"ssb_{basis}")
    wanted = ["ssb0", *points, "ssb", "depletion", "ssb_ratio", "f_ratio", *STATUS_WORDS]
    table, rows = at_last_year(content.truth(content.focus.name, pl.col("quantity").is_in(wanted))), {}
    for quantity in (name for name in wanted if name in table["quantity"]):
        values = table.filter(quantity=quantity)["value"].drop_nulls()
        name = against(quantity, basis) or with_unit(quantity, truth, last_year=True)
        middle = extent(values.quantile(share, "linear") for share in (0.1, 0.9))
        if quantity in STATUS_WORDS:
            alone = {(0.0,): "no", (1.0,): "yes", (): "undefined"}.get(tuple(values[:2]))
            rows[STATUS_WORDS[quantity]] = alone or f"in {values.sum():,.0f} of {len(values):,}"
        elif " to " in middle:
            rows[name] = f"{number(values.quantile(0.5, 'linear'))} ({middle})"
        else:
            rows[name] = middle or "undefined"
    return rows


def stock_table(content: Content) -> list[Table]:
    rows = (_described(content.focus.truth) if content.is_simulated else {}) | _true_values(content)
    caption = "Where replicates differ: their median, and their middle 80%." if content.replicates > 1 else ""
    return (
        [Table("stock", caption + content.in_case, pl.DataFrame({"the truth": list(rows), "is": list(rows.values())}))]
        if rows
        else []
    )


def samples(content: Content) -> pl.DataFrame:
    """A row for each series and year, with its CV or its sample size."""
    rows = content.one_sample.filter(~pl.col("kind").is_in(["landings", "discards"]) | (pl.col("value") > 0))
    rows = rows.group_by("kind", "fleet", "year", maintain_order=True).agg(pl.col("cv", "n").first())
    rows = rows.filter(pl.col("n").ne_missing(0))
    return rows.sort(pl.col("kind").cast(pl.Enum(KINDS)), maintain_order=True)


def data_table(content: Content) -> list[Table]:
    rows = []
    for (kind, fleet), own in samples(content).partition_by("kind", "fleet", as_dict=True).items():
        if kind in COMPOSITIONS:
            precision = f"n = {extent(own['n'])}; {number(float(own['n'].sum()))} in all"
        elif kind == "tag_recoveries":
            precision = f"{extent(own['n'])} tags"
        else:
            precision = f"CV {extent(own['cv']) or 'not given'}"
        years = {"years": span_text(sorted(own["year"])), "count": len(own)}
        rows.append({"data": name_of(kind), "of": fleet} | years | {"as the estimators are told": precision})
    caption = "Each series of the first replicate. An estimator may leave some out, or weight them otherwise."
    return [Table("data", caption + content.in_case, pl.DataFrame(rows))] if rows else []
