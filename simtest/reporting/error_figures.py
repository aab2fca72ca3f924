"""Figures of one case: errors, intervals and status. Each is None where it has nothing to show."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from simtest.reporting import style
from simtest.reporting.content import DRAWN_CASES, TIME_SERIES, Content
from simtest.reporting.style import GREY, Drawing
from simtest.tables.names import name_of, with_unit

CASES_IN_ROWS = 4
MOST_PARAMETERS = 40
MOST_POINTS = 300
WIDEST_ERROR = 1.5
COVERS = "#9ecae1"  # far lighter than a miss, so that print tells them apart
RANGES = "Points are medians; lines hold the middle 80% of replicates, and may run off the axis. "
RANGES += "An estimate beyond a cap counts as at the cap."
UNSHOWN = r"^(yield|ypr|spr|bpr|biomass|initial_dev|mean_f|overfish)"


def spread(values: str) -> list[pl.Expr]:
    shares = {"low": 0.1, "middle": 0.5, "high": 0.9}
    return [pl.col(values).quantile(share, "linear").alias(name) for name, share in shares.items()]


def axis_end(automatic: float, medians: pl.Series) -> float:
    """Where an axis of errors stops, so that a few wild ranges do not flatten the rest. Every median stays in view."""
    return min(automatic, max(WIDEST_ERROR, 1.25 * max(medians.drop_nulls(), default=0.0)))


def bands(axes: Axes, table: pl.DataFrame, looks: dict[str, style.Look]) -> None:
    for (estimator,), rows in table.sort("year").partition_by("estimator", as_dict=True).items():
        look = looks[estimator]
        if rows["low"].count():
            ends = rows["low"].to_numpy(), rows["high"].to_numpy()
            axes.fill_between(rows["year"], *ends, color=look.color, alpha=0.15, linewidth=0)
            axes.plot(rows["year"], np.transpose(ends), color=look.color, linestyle=look.linestyle, linewidth=0.4)
        axes.plot(rows["year"], rows["middle"].to_numpy(), color=look.color, linestyle=look.linestyle)
    style.whole_years(axes)


def error_over_time(content: Content) -> Drawing | None:
    cases, looks = content.cases[:DRAWN_CASES], style.looks(content.estimators)
    quantities = [name for name in TIME_SERIES if name in content.metrics["quantity"]]
    few = len(cases) <= CASES_IN_ROWS
    if not quantities:
        return None
    if few:
        figure, axes = style.panels(len(cases) * len(quantities), len(quantities))
    else:
        quantities = quantities[:1]
        figure, axes = style.panels(len(cases), 5, height=1.2, gap=(0.3, 0.75), sharey=True)
    medians, cases_in_a_row = [], 1 if few else 5
    for row, case in enumerate(cases):
        errors = content.errors(case.name, pl.col("quantity").is_in(quantities) & pl.col("year").is_not_null())
        table = errors.drop_nulls("relative").group_by("estimator", "quantity", "year").agg(spread("relative"))
        for column, quantity in enumerate(quantities):
            panel = axes[row * len(quantities) + column]
            panel.axhline(0, color=GREY, linewidth=0.6)
            bands(panel, table.filter(quantity=quantity), looks)
            medians.append(table.filter(quantity=quantity)["middle"])
            style.as_percent(panel.yaxis)
            panel.set_title(style.short(case.name if len(cases) > 1 else "", 36 if few else 24), fontsize=8)
            if few or row % 5 == 0:
                panel.set_ylabel(f"error in {name_of(quantity)}")
            else:
                panel.tick_params(labelleft=False)
            panel.set_xlabel("year" if row >= len(cases) - cases_in_a_row else "")
    for panel, own in zip(axes, medians, strict=True):
        bottom, top = panel.get_ylim()
        panel.set_ylim(max(bottom, -1.0), axis_end(top, own if few else pl.concat(medians)))
    style.legend(figure, looks)
    return Drawing(
        "error-over-time",
        "Relative error over time",
        "Lines are medians; bands hold the middle 80% of replicates, and may run off the axis.",
        figure,
    )


def ranges(axes: Axes, table: pl.DataFrame, key: str, order: list[str], looks: dict[str, style.Look]) -> None:
    """A point and a range for each estimator, on the row of its `key`."""
    axes.axvline(0, color=GREY, linewidth=0.6)
    for place, (estimator, look) in enumerate(looks.items()):
        rows = table.filter(estimator=estimator)
        heights = np.array([order.index(name) for name in rows[key]]) + 0.7 * ((place + 0.5) / len(looks) - 0.5)
        axes.hlines(heights, rows["low"].to_numpy(), rows["high"].to_numpy(), color=look.color, linewidth=1.2)
        axes.plot(rows["middle"].to_numpy(), heights, look.marker, color=look.color, markersize=4)
    left, right = axes.get_xlim()
    lowest = min(table["low"].drop_nulls(), default=left)
    right = axis_end(right, table["middle"])
    axes.set(xlim=(max(left, min(lowest, 0) - 0.05 * (right - lowest)), right), ylim=(len(order) - 0.4, -0.6))
    style.as_percent(axes.xaxis)


def row_height(rows: int, looks: dict[str, style.Look]) -> float:
    return 0.3 + rows * max(0.2, 0.085 * len(looks))


def parameter_errors(content: Content) -> Drawing | None:
    single = pl.col("year").is_null() | pl.col("quantity").str.starts_with("selectivity")
    errors = content.errors(content.focus.name, single & ~pl.col("quantity").str.contains(UNSHOWN)).drop_nulls("ranked")
    table = errors.group_by("estimator", "quantity", "fleet", "year", maintain_order=True).agg(spread("ranked"))
    if table.is_empty():
        return None
    names = [
        style.short(" ".join(str(part) for part in (fleet, year, name_of(quantity)) if part is not None), 40, 1)
        for quantity, fleet, year in table.select("quantity", "fleet", "year").iter_rows()
    ]
    order, looks = list(dict.fromkeys(names))[:MOST_PARAMETERS], style.looks(content.estimators)
    figure, (axes,) = style.panels(1, 1, row_height(len(order), looks), left=style.label_room(order))
    ranges(axes, table.with_columns(name=pl.Series(names)).filter(pl.col("name").is_in(order)), "name", order, looks)
    axes.set_yticks(range(len(order)), order)
    axes.set_xlabel("relative error")
    style.legend(figure, looks, lines=False, markers=True)
    caption = RANGES + content.in_case
    return Drawing("parameter-errors", "Errors of benchmarks and parameters", caption, figure)


def focus_errors(content: Content, usable: pl.Expr) -> tuple[pl.DataFrame, list[str]]:
    errors = content.summary_errors.filter(usable, case=content.focus.name)
    present = set(errors["quantity"].unique())
    return errors, [quantity for quantity in content.headline_quantities if quantity in present]


def estimate_against_truth(content: Content) -> Drawing | None:
    errors, quantities = focus_errors(content, ~pl.col("beyond") & (pl.col("replicate").rank("dense") <= MOST_POINTS))
    if not quantities:
        return None
    looks = style.looks(content.estimators)
    figure, axes = style.panels(len(quantities[:3]), 3, height=2.4)
    for panel, quantity in zip(axes, quantities, strict=False):
        rows = errors.filter(quantity=quantity)
        for (estimator,), own in rows.partition_by("estimator", as_dict=True).items():
            look = looks[estimator]
            face = "none" if content.estimators.index(estimator) % 2 else look.color  # hollow, for print
            panel.scatter(
                own["truth"],
                own["estimate"],
                12,
                marker=look.marker,
                facecolor=face,
                edgecolor=look.color,
                linewidth=0.5,
                alpha=0.7,
            )
        ends = np.quantile(np.concatenate([rows["truth"], rows["estimate"]]), [0.002, 0.998])
        ends += np.array([-0.05, 0.05]) * max(np.ptp(ends), 1e-3 * abs(ends[1]))
        panel.plot(ends, ends, color=GREY, linewidth=0.7)
        panel.set(
            xlim=ends,
            ylim=ends,
            xlabel="truth",
            ylabel="estimate",
            title=style.short(with_unit(quantity, content.focus.truth, True), 34),
        )
    style.legend(figure, looks, lines=False, markers=True)
    return Drawing(
        "estimate-against-truth",
        "Estimate against truth",
        f"A point for each fit, up to {MOST_POINTS}.{content.in_case}",
        figure,
    )


def zip_plot(content: Content) -> Drawing | None:
    errors, quantities = focus_errors(content, pl.col("covered").is_not_null() & (pl.col("truth") > 0))
    quantities = [name for name in quantities if name not in ("f", "depletion")][:3] or quantities[:3]
    estimators = errors["estimator"].unique(maintain_order=True).to_list()
    if not quantities:
        return None
    figure, axes = style.panels(len(estimators) * len(quantities), len(quantities), height=1.6, gap=(0.85, 1.05))
    for panel, (estimator, quantity) in zip(axes, ((e, q) for e in estimators for q in quantities), strict=True):
        # Ranked by how many half-widths the truth lies from the estimate, on the truth's side.
        reach = (
            pl.when(pl.col("error") > 0)
            .then(pl.col("estimate") - pl.col("lower"))
            .otherwise(pl.col("upper") - pl.col("estimate"))
        )
        rows = errors.filter(estimator=estimator, quantity=quantity).sort(
            pl.col("error").abs() / reach, nulls_last=True
        )
        if rows.is_empty():
            panel.set_axis_off()
            continue
        drawn = rows.with_columns(rank=pl.int_range(1, len(rows) + 1) / len(rows)).gather_every(-(-len(rows) // 100))
        lower, upper = ((drawn[end] / drawn["truth"] - 1).to_numpy().clip(-3, 3) for end in ("lower", "upper"))
        share = np.mean(~rows["has_interval"].to_numpy())
        if share > 0:
            panel.axhspan(1 - share, 1, color=style.ORANGE, alpha=0.25, hatch="//", linewidth=0)
        panel.hlines(
            drawn["rank"],
            lower,
            upper,
            colors=np.where(drawn["covered"], COVERS, "black").tolist(),
            linewidth=0.8,
        )
        panel.axvline(0, color="black", linewidth=0.6)
        panel.axhline(0.95, color=GREY, linewidth=0.7, linestyle="--")
        title = (
            f"{style.short(estimator, 30, 1)}\n{name_of(quantity, True)}: "
            f"{np.mean(rows['covered'].to_numpy()):.0%} of {len(rows)} cover"
        )
        panel.set(title=title, xlabel="interval, relative to truth", ylabel="rank")
        style.as_percent(panel.xaxis)
        style.as_percent(panel.yaxis)
    style.legend(figure, {"covers the truth": style.Look(COVERS, "", "-"), "misses it": style.Look("black", "", "-")})
    caption = (
        "95% intervals, ranked by their distance from the truth, and cut at +300%. "
        f"Only those above the dashed line should miss. "
        f"A hatched band holds the fits with no interval.{content.in_case}"
    )
    return Drawing("coverage", "Interval coverage", caption, figure)
