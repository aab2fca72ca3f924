"""The figures of a closed loop."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from estimators.spec.base import Floats
from simtest.metrics.performance import ROUNDING
from simtest.reporting import style
from simtest.reporting.loops.content import LoopContent
from simtest.reporting.loops.words import limit_of
from simtest.reporting.style import GREY, Drawing, Look
from simtest.results.folder import scan
from simtest.tables.names import against, with_unit

MOST_PROCEDURES = 12
HISTORY = 10  # years of it that are drawn
PATHS = 3
KOBE = {
    "neither": ("#029e73", ""),
    "overfishing only": ("#de8f05", "//"),
    "SSB below target only": ("#ece133", ".."),
    "both": ("#d55e00", "xx"),
}


def _drawn(content: LoopContent) -> list[str]:
    return list(content.outcomes)[:MOST_PROCEDURES]


def _band(panel: Axes, years: Floats, values: Floats, look: Look, paths: int = 0) -> float:
    """Returns its top."""
    low, middle, high = np.nanquantile(values, [0.05, 0.5, 0.95], axis=0)
    panel.fill_between(years, low, high, color=look.color, alpha=0.2, linewidth=0)
    for path in values[: paths * (len(values) > 1)]:
        panel.plot(years, path, color=look.color, linewidth=0.4)
    panel.plot(years, middle, color=look.color, linewidth=1.8)
    style.whole_years(panel)
    return float(np.nan_to_num(high).max())


def _past_landings(content: LoopContent, name: str) -> pl.DataFrame:
    """By replicate and year. They are stored by fleet, so there are none unless all are in the unit of MSY."""
    truth = content.focus.truth
    if any(fleet.landings.unit != content.unit for fleet in truth.fleets.values() if fleet.landings):
        return pl.DataFrame()
    rows = scan(content.results.folder, "trajectories").filter(
        pl.col("year").is_between(truth.years[-1] - HISTORY + 1, truth.years[-1]),
        quantity="landings",
        case=content.focus.name,
        procedure=name,
    )
    return rows.collect().pivot("year", index="replicate", values="value", aggregate_function="sum").drop("replicate")


def _courses(content: LoopContent, name: str) -> list[tuple[Floats, Floats]]:
    """Years, and values by replicate and year: of SSB, landings and F."""
    own, last = content.outcomes[name], content.focus.truth.years[-1]
    rows = scan(content.results.folder, "trajectories").filter(
        pl.col("quantity").is_in(["ssb", "f"]), pl.col("year") > last - HISTORY, case=content.focus.name, procedure=name
    )
    ssb, f = (
        rows.filter(quantity=quantity).collect().pivot("year", index="replicate", values="value").drop("replicate")
        for quantity in ("ssb", "f")
    )
    by_year = [(np.array(table.columns, dtype=float), table.to_numpy()) for table in (ssb, f)]
    past = _past_landings(content, name)
    years = np.append(np.array(past.columns, dtype=float), own.years[0])
    landings = np.hstack([past.to_numpy(), own.landings]) if past.width else own.landings
    return [by_year[0], (years, landings), by_year[1]]


def trajectories(content: LoopContent) -> Drawing:
    names, truth = _drawn(content), content.focus.truth
    labels = (with_unit("ssb", truth), f"landings ({content.unit})", "apical F")
    figure, axes = style.panels(3 * len(names), 3, height=1.4, gap=(0.85, 0.6), sharex=True)
    looks, tops = style.looks(names), np.zeros(3)
    courses = {name: _courses(content, name) for name in names}
    for row, name in enumerate(names):
        yardstick = courses.get(content.focus.loop.yardsticks.get(name, ""))
        for column, (years, values) in enumerate(courses[name]):
            panel = axes[3 * row + column]
            tops[column] = max(tops[column], _band(panel, years, values, looks[name], PATHS))
            if yardstick:
                panel.plot(years, np.median(yardstick[column][1], axis=0), "--", color="black", linewidth=0.9)
            panel.axvline(truth.years[-1] + 0.5, color=GREY, linewidth=0.5)
            panel.set(ylabel=style.short(labels[column], 22), title=style.short(name, 40, 1) * (column == 0))
        own = content.outcomes[name]
        axes[3 * row].plot(own.years[0], np.nanmedian(own.limit, axis=0), ":", color=style.RED)
    # A collapse takes F to its cap, which would flatten every other procedure's.
    usual_f = [np.quantile(own[2][1], 0.95, axis=0).max() for own in courses.values()]
    for place, panel in enumerate(axes):
        own_f = max(usual_f[place // 3], float(np.median(usual_f)))
        panel.set_ylim(0, 1.1 * (own_f if place % 3 == 2 else tops[place % 3]) or 1)
    caption = (
        f"The median, the middle 90% of replicates, and the first {PATHS} of them. The dashed line is the median under "
        f"the yardstick of perfect information, and the dotted one is {limit_of(content.focus)}.{content.in_case}"
    )
    return Drawing("trajectories", "The true stock and its catch", caption, figure)


def trade_off(content: LoopContent) -> Drawing:
    names, periods = _drawn(content), list(content.focus.periods)[:6]
    figure, axes = style.panels(len(periods), 3, height=2.4, sharex=True, sharey=True)
    looks = style.looks(names)
    for panel, period in zip(axes, periods, strict=True):
        for name in names:
            risk, catch = (content.figure(name, metric, period) or {} for metric in ("risk_1", "mean_yield"))
            if risk.get("value") is not None:
                across, up = (1.96 * (each["mcse"] or 0) for each in (risk, catch))
                look = looks[name]
                panel.errorbar(
                    risk["value"], catch["value"], up, across, fmt=look.marker, color=look.color, elinewidth=0.7
                )
        style.as_percent(panel.xaxis)
        panel.set(
            title=style.short(period, 30, 1),
            xlabel=f"years below {limit_of(content.focus)}",
            ylabel=f"mean yield ({content.unit})",
        )
    style.legend(figure, looks, lines=False, markers=True)
    caption = f"Higher and further left is better. Bars are 95% Monte Carlo intervals.{content.in_case}"
    return Drawing("trade_off", "Yield against risk", caption, figure)


def status(content: LoopContent) -> Drawing:
    names, basis = _drawn(content), content.focus.truth.benchmarks.basis
    figure, axes = style.panels(len(names), 3, height=1.6, sharey=True)
    for panel, name in zip(axes, names, strict=True):
        own = content.outcomes[name]
        corner = (own.relative_f > 1 + ROUNDING) + 2 * (own.relative_ssb < 1 - ROUNDING)
        is_known, bottom = np.isfinite(own.relative_f + own.relative_ssb), np.zeros(own.years.shape[1])
        edges = np.append(own.years[0], own.years[0, -1] + 1) - 0.5
        for place, (label, (colour, hatch)) in enumerate(KOBE.items()):
            top = bottom + ((corner == place) & is_known).mean(axis=0)
            panel.stairs(
                top,
                edges,
                baseline=bottom,
                fill=True,
                facecolor=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=label,
            )
            bottom = top
        style.as_percent(panel.yaxis)
        style.whole_years(panel)
        panel.set(title=style.short(name, 34, 1), ylim=(0, 1), xlim=edges[[0, -1]])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="upper center", ncols=4 if len(names) > 1 else 2, frameon=False
    )
    ratios = f"{against('relative_ssb', basis)} and {against('relative_f', basis)}"
    caption = f"The share of replicates in each corner of the Kobe plot, by the true {ratios}.{content.in_case}"
    return Drawing("status", "Status over time", caption, figure)


def beliefs(content: LoopContent) -> Iterator[Drawing]:
    names = [
        name
        for name in _drawn(content)
        if content.focus.loop.procedures[name].is_fitted and np.isfinite(content.outcomes[name].believed_ssb).any()
    ]
    if not names:
        return
    figure, axes = style.panels(len(names), 3, height=1.8, sharey=True)
    looks = style.looks(_drawn(content))
    for panel, name in zip(axes, names, strict=True):
        own = content.outcomes[name]
        _band(panel, own.years[0], np.log2(own.believed_ssb / own.ssb), looks[name], PATHS)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.yaxis.set_major_formatter(lambda value, _: f"{2**value:.3g}")
        panel.set(title=style.short(name, 34, 1), ylabel="believed / true SSB")
    caption = (
        "The SSB that the assessment expected in each year of its advice, over the true one, on a log scale: the "
        f"median, the middle 90%, and {PATHS} replicates. Failed assessments are not here.{content.in_case}"
    )
    yield Drawing("beliefs", "Believed against true stock", caption, figure)
