"""The years in which an estimator's intervals fail."""

from typing import TYPE_CHECKING

import polars as pl

from estimators.spec.base import span_text
from simtest.metrics.scoring import RUN
from simtest.reporting.content import TIME_SERIES, Content, Table
from simtest.reporting.findings import FEWEST, LOW_COVERAGE, is_too_seldom
from simtest.reporting.tables import by_case
from simtest.results.folder import scan
from simtest.tables.names import name_of, percent

if TYPE_CHECKING:
    from simtest.reporting.style import Drawing

QUANTITIES = (*TIME_SERIES, "relative_biomass", "relative_ssb", "relative_f")


def by_year(content: Content) -> pl.DataFrame:
    """Coverage, and whether it `fails`, allowing for all the years and quantities of that run."""
    wanted = pl.col("quantity").is_in(QUANTITIES) & pl.col("fleet").is_null() & (pl.col("n") >= FEWEST)
    rows = scan(content.results.folder, "metrics").filter(wanted, metric="coverage").collect()
    order = pl.col("quantity").cast(pl.Enum(QUANTITIES))
    rows = rows.sort(pl.struct(RUN).rle_id(), order, "year")
    runs = rows.partition_by(RUN) or [rows]
    return pl.concat(own.with_columns(fails=is_too_seldom(own["value"], own["n"])) for own in runs)


def failing_years(content: Content) -> list[Table]:
    rows = []
    for (case, estimator), own in by_year(content).partition_by(RUN, as_dict=True).items():
        run = {"case": case, "estimator": estimator}
        for failed in own.filter("fails").partition_by("quantity"):
            worst = failed.sort("value").row(0, named=True)
            lowest = f"{percent(worst['value'], worst['mcse'])} of {worst['n']:,}, in {worst['year']}"
            rows.append(
                run
                | {
                    "quantity": name_of(worst["quantity"]),
                    "years": span_text(failed["year"].to_list()),
                    "lowest": lowest,
                }
            )
        if not own["fails"].any():
            rows.append(run | {"quantity": "all", "years": "none", "lowest": ""})
    caption = f"The years in which the coverage of 95% intervals is under {LOW_COVERAGE:.0%}, and clearly under 95%."
    return by_case(content, "failing_years", caption, rows)


def coverage_over_time(content: Content) -> "Drawing | None":
    from simtest.reporting import style

    rows, looks = by_year(content).filter(case=content.focus.name), style.looks(content.estimators)
    quantities = [name for name in QUANTITIES if name in rows["quantity"]]
    if not quantities:
        return None
    figure, axes = style.panels(len(quantities), 3, height=1.4, gap=(0.7, 0.8))
    for panel, quantity in zip(axes, quantities, strict=True):
        panel.axhline(0.95, color=style.GREY, linewidth=0.6)
        for own in rows.filter(quantity=quantity).partition_by("estimator"):
            failing, look = own["fails"].to_list(), looks[own["estimator"][0]]
            panel.plot(own["year"], own["value"], markevery=failing, markersize=3, **look._asdict())
        panel.set(title=name_of(quantity), xlabel="year", ylim=(-0.03, 1.03))
        style.whole_years(panel)
        style.as_percent(panel.yaxis)
    style.legend(figure, looks, markers=True)
    caption = f"The share of 95% intervals that hold the truth. Markers are the years that fail.{content.in_case}"
    return style.Drawing("coverage-over-time", "Interval coverage by year", caption, figure)
