"""Kobe plots. Each is None where it has nothing to show."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from simtest.reporting import style
from simtest.reporting.content import Content
from simtest.reporting.error_figures import MOST_POINTS, focus_errors
from simtest.reporting.style import GREY, Drawing, Look
from simtest.tables.names import against

TRUTH = Look("black", "+", "")
MOST_LINKS = 100
QUADRANTS = "The shaded corner has too much fishing and too few spawners; the dotted line is MSST."


def _reach(*ratios: pl.Series) -> float:
    return 1.1 * max(float(np.quantile(np.concatenate(ratios), 0.995)), 1.3)


def _frame(panel: Axes, content: Content, title: str, quantities: tuple[str, str], ends: tuple[float, float]) -> None:
    rules = content.focus.truth.benchmarks
    panel.fill_between([0, 1], 1, ends[1], color=style.RED, alpha=0.12, linewidth=0)
    panel.axhline(1, color=GREY, linewidth=0.6)
    panel.axvline(1, color=GREY, linewidth=0.6)
    if not isinstance(rules.msst, str):
        panel.axvline(rules.msst, color=GREY, linewidth=0.6, linestyle=":")
    across, up = (against(quantity, rules.basis) for quantity in quantities)
    panel.set(xlim=(0, ends[0]), ylim=(0, ends[1]), title=style.short(title, 34), xlabel=across, ylabel=up)


def _quadrants(content: Content) -> str:
    return QUADRANTS.partition(";")[0] + "." if isinstance(content.focus.truth.benchmarks.msst, str) else QUADRANTS


def kobe(content: Content) -> Drawing | None:
    ratios = pl.col("quantity").is_in(["ssb_ratio", "f_ratio"]) & (pl.col("replicate").rank("dense") <= MOST_POINTS)
    errors, _ = focus_errors(content, ratios & ~pl.col("beyond"))
    pairs = errors.filter(quantity="ssb_ratio").join(
        errors.filter(quantity="f_ratio"), on=["estimator", "replicate"], suffix="_f", maintain_order="left"
    )
    if pairs.is_empty():
        return None
    looks, groups = style.looks(content.estimators), pairs.partition_by("estimator", as_dict=True)
    figure, axes = style.panels(len(groups), 3, height=2.6)
    ends = _reach(pairs["truth"], pairs["estimate"]), _reach(pairs["truth_f"], pairs["estimate_f"])
    for panel, ((estimator,), rows) in zip(axes, groups.items(), strict=True):
        _frame(panel, content, estimator, ("ssb_ratio", "f_ratio"), ends)
        links = rows.head(MOST_LINKS).select("truth", "truth_f", "estimate", "estimate_f").to_numpy().reshape(-1, 2, 2)
        panel.add_collection(LineCollection(list(links), colors="#aaaaaa", linewidths=0.4, zorder=1))
        look = looks[estimator]
        panel.plot(rows["estimate"], rows["estimate_f"], look.marker, color=look.color, markersize=3, alpha=0.6)
        panel.plot(rows["truth"], rows["truth_f"], TRUTH.marker, color=TRUTH.color, markersize=4, markeredgewidth=0.6)
    style.legend(figure, {"truth": TRUTH} | {name: looks[name] for (name,) in groups}, lines=False, markers=True)
    caption = f"A line joins a replicate's true status to its estimate. {_quadrants(content)}{content.in_case}"
    return Drawing("kobe", "True and estimated status", caption, figure)


def _path(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    ssb, f = (rows.filter(quantity=name).select("year", column) for name in ("relative_ssb", "relative_f"))
    return ssb.join(f, on="year").drop_nulls().sort("year").rename({column: "ssb", f"{column}_right": "f"})


def kobe_over_time(content: Content) -> Drawing | None:
    """Of a single replicate."""
    wanted, case = pl.col("quantity").is_in(["relative_ssb", "relative_f"]), content.focus.name
    by_estimator = content.estimates(case, wanted).partition_by("estimator", as_dict=True)
    paths = {name: _path(rows, "estimate") for (name,), rows in by_estimator.items()}
    paths = {name: path for name, path in paths.items() if len(path)}
    if not paths or content.replicates > 1:
        return None
    looks, true = style.looks(content.estimators), _path(content.truth(case, wanted), "value")
    both = pl.concat([true, *paths.values()])
    figure, axes = style.panels(len(paths), 3, height=2.6)
    for panel, (name, path) in zip(axes, paths.items(), strict=True):
        _frame(panel, content, name, ("relative_ssb", "relative_f"), (_reach(both["ssb"]), _reach(both["f"])))
        panel.plot(true["ssb"], true["f"], "+:", color="black", linewidth=0.5, markersize=4, markeredgewidth=0.6)
        panel.plot(path["ssb"], path["f"], markersize=2.5, linewidth=0.7, **looks[name]._asdict())
        for year, ssb, f in path[[0, -1]].iter_rows():
            panel.annotate(str(year), (ssb, f), xytext=(4, 4), textcoords="offset points", fontsize=8)
    style.legend(figure, ({"truth": TRUTH} if len(true) else {}) | {name: looks[name] for name in paths}, markers=True)
    return Drawing("kobe", "Status over time", f"{_quadrants(content)}{content.in_case}", figure)
