"""A single fit's compositions: how they are fitted on average, their residuals, and tests of those."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from estimators.spec.fishery import COMPOSITIONS
from simtest.metrics.residuals import LAGS, residual_tests, with_fish_left
from simtest.reporting import style
from simtest.reporting.content import Content, Table
from simtest.reporting.fit_figures import bin_label, series_title
from simtest.reporting.style import GREY, Drawing, Look
from simtest.tables.columns import OSA
from simtest.tables.names import name_of

FILL = "#cccccc"
LARGEST_BUBBLE = 5
FEWEST_TESTED = 10


def _by_estimator(content: Content, kinds: tuple[str, ...]) -> Iterator[tuple[int, str, pl.DataFrame]]:
    table = content.details.filter(pl.col("kind").is_in(kinds))
    for number, ((estimator,), own) in enumerate(table.partition_by("estimator", as_dict=True).items(), 1):
        yield number, estimator, own


def _one_step_ahead(content: Content) -> pl.DataFrame:
    return with_fish_left(content.details.filter(pl.col("kind").str.ends_with(OSA)))


def mean_fits(content: Content) -> Iterator[Drawing]:
    for number, estimator, own in _by_estimator(content, (*COMPOSITIONS, "tag_recoveries")):
        groups, look = own.partition_by("kind", "fleet", as_dict=True), style.looks(content.estimators)[estimator]
        tags = own["kind"][0] == "tag_recoveries"
        figure, axes = style.panels(len(groups), 3, height=1.4)
        for panel, ((kind, fleet), rows) in zip(axes, groups.items(), strict=True):
            mean = rows.group_by("bin").agg(pl.col("observed", "value").mean()).sort("bin")
            panel.fill_between(mean["bin"], mean["observed"], step="mid", color=FILL, linewidth=0)
            panel.plot(mean["bin"], mean["value"], color=look.color)
            panel.set(title=series_title(kind, fleet), xlabel=bin_label(content, kind), ylim=(0, None))
            panel.set_ylabel("tags" if tags else "mean proportion")
        keys = {"observed": Look(FILL, "s", ""), estimator: look._replace(marker="", linestyle="-")}
        style.legend(figure, keys, markers=True)
        title = f"Fits of {estimator} to {'tags' if tags else 'compositions'}"
        caption = "Recoveries of each release." if tags else "Each is averaged over its years."
        yield Drawing(f"compositions-{number}", title, caption, figure)


def _bubbles(panel: Axes, rows: pl.DataFrame, name: str, area: float) -> None:
    residual = rows["residual"].to_numpy()
    faces = np.where(residual > 0, style.BLUE, "none").tolist()
    edges = np.where(residual > 0, style.BLUE, style.RED).tolist()
    sizes = area * np.minimum(np.abs(residual), LARGEST_BUBBLE)
    panel.scatter(rows["year"], rows["bin"], s=sizes, facecolors=faces, edgecolors=edges, linewidths=0.3)
    panel.set(title=f"{name}, up to {np.abs(residual).max():.1f} SD", xlabel="year")
    if rows["year"].n_unique() == 1:
        panel.set_xticks([rows["year"][0]])
    else:
        style.whole_years(panel)


def _quantiles(panel: Axes, residuals: pl.Series) -> None:
    ranks, count = np.arange(1, len(residuals) + 1), len(residuals)
    low, middle, high = (ndtri(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.025, 0.5, 0.975))
    panel.fill_between(middle, low, high, color=FILL, linewidth=0)
    panel.plot(middle, middle, color=GREY, linewidth=0.6)
    panel.plot(middle, residuals.sort(), ".", color="black", markersize=2)
    panel.set(title="Q-Q", xlabel="normal quantile", ylabel="one step ahead")


def residual_figures(content: Content) -> Iterator[Drawing]:
    for number, estimator, own in _by_estimator(content, COMPOSITIONS):
        groups = own.partition_by("kind", "fleet", as_dict=True)
        ahead = _one_step_ahead(content).filter(estimator=estimator)
        columns = 3 if len(ahead) else 1
        figure, axes = style.panels(columns * len(groups), 3, height=1.8, gap=(0.6, 1.0))
        for place, ((kind, fleet), rows) in enumerate(groups.items()):
            pearson, *others = axes[columns * place : columns * (place + 1)]
            area = min(190 / rows["year"].n_unique(), 130 / rows["bin"].n_unique(), 9) ** 2 / 2.5
            _bubbles(pearson, rows, f"{series_title(kind, fleet)}\nPearson", area)
            pearson.set_ylabel(bin_label(content, kind))
            found = ahead.filter(kind=kind + OSA, fleet=fleet)
            if len(found):
                _bubbles(others[0], found, "one step ahead", area)
                others[0].set(xlim=pearson.get_xlim(), ylim=pearson.get_ylim())
                _quantiles(others[1], found["residual"])
            for panel in others * found.is_empty():
                panel.set_axis_off()
        caption = "Residuals by area: filled where more fish were observed than predicted."
        caption += " Pearson's take no account of overdispersion."
        if len(ahead):
            caption += " One step ahead, each bin is predicted from the bins below it, while fish are left."
            caption += " The band holds 95% at each rank."
        if ahead.n_unique(["kind", "fleet"]) < len(groups):
            caption += " One-step-ahead residuals need whole fish, and a multinomial or Dirichlet-multinomial."
        caption += content.in_case
        yield Drawing(f"composition-residuals-{number}", f"Residuals of {estimator}'s compositions", caption, figure)


def _p_value(value: float) -> str:
    if np.isnan(value):
        return ""
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def residual_table(content: Content) -> list[Table]:
    ahead, rows = _one_step_ahead(content), []
    for (estimator, kind, fleet), own in ahead.partition_by("estimator", "kind", "fleet", as_dict=True).items():
        if len(own) < FEWEST_TESTED:
            continue
        found = residual_tests(own)
        row = {"estimator": estimator, "sample": f"{fleet} {name_of(kind.removesuffix(OSA))}", "n": f"{found.n:,}"}
        row |= {"mean": f"{found.mean:+.2f}", "SD": f"{found.sd:.2f}", "p, normal": _p_value(found.normal)}
        row |= {f"r, {lag}": f"{found.correlations[lag]:+.2f}" if lag in found.correlations else "" for lag in LAGS}
        rows.append(row | {"p, independent": _p_value(found.independent)})
    caption = (
        "One-step-ahead residuals, which a true model leaves independent and standard normal. r is the correlation "
        "with the next bin, the next year, or both, which follows a cohort. A small p is evidence against the model."
    )
    return [Table("residuals", caption + content.in_case, pl.DataFrame(rows))] if rows else []
