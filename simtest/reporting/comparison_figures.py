"""Figures that compare cases, and estimators. Each is None where it has nothing to show."""

import polars as pl

from simtest.metrics.scoring import Z_95
from simtest.reporting import style
from simtest.reporting.content import DRAWN_CASES, Content
from simtest.reporting.contrasts import estimator_differences, first_scored
from simtest.reporting.error_figures import RANGES, ranges, row_height, spread
from simtest.reporting.style import GREY, Drawing
from simtest.tables.names import name_of

MOST_FACTORS = 4


def _by_case(content: Content, table: pl.DataFrame, estimators: list[str], axis: str) -> style.Figure | None:
    """A row for each case and a panel for each quantity; with one case, a row for each quantity."""
    quantities = [name for name in content.headline_quantities if name in table["quantity"]]
    if not quantities:
        return None
    looks = {name: look for name, look in style.looks(content.estimators).items() if name in estimators}
    if len(content.cases) == 1:
        key, order, labels, shown = "quantity", quantities, [name_of(name, True) for name in quantities], [""]
    else:
        key, order = "case", [case.name for case in content.cases[:DRAWN_CASES]]
        labels, shown = (
            [style.short(name, 46, 1) for name in order],
            [name for name in quantities if name != "depletion"][:3],
        )
    figure, axes = style.panels(len(shown), 3, row_height(len(order), looks), style.label_room(labels), gap=(0.35, 0))
    for panel, quantity in zip(axes, shown, strict=True):
        rows = table.filter(pl.col(key).is_in(order), *([pl.col("quantity") == quantity] if quantity else []))
        ranges(panel, rows, key, order, looks)
        panel.set(title=name_of(quantity, True), xlabel=axis)
        panel.set_yticks([])
    axes[0].set_yticks(range(len(order)), labels)
    style.legend(figure, looks, lines=False, markers=True)
    return figure


def errors_by_case(content: Content) -> Drawing | None:
    if len(content.cases) == 1:
        return None
    table = content.summary_errors.drop_nulls("ranked").group_by("case", "estimator", "quantity").agg(spread("ranked"))
    figure = _by_case(content, table, content.estimators, "relative error")
    return Drawing("errors-by-case", "Errors in each case", RANGES, figure) if figure else None


def paired_differences(content: Content) -> Drawing | None:
    size, reach, first = pl.col("size"), Z_95 * pl.col("size_mcse"), first_scored(content)
    table = estimator_differences(content).with_columns(low=size - reach, middle=size, high=size + reach)
    figure = _by_case(content, table, [name for name in content.estimators if name != first], "extra absolute error")
    caption = (
        f"Each estimator's absolute relative error less that of {first} on the same data: the median, with its 95% "
        f"Monte Carlo interval. Right of zero, {first} does better."
    )
    return Drawing("paired-differences", "Paired differences between estimators", caption, figure) if figure else None


def metrics_by_factor(content: Content) -> Drawing | None:
    factors = [name for name in content.focus.factors if name != "case"][:MOST_FACTORS]
    if not factors or content.headline.is_empty():
        return None
    import seaborn as sns

    name, looks = content.headline["name"][0], style.looks(content.estimators)
    table, by_name = content.headline.filter(name=name), {case.name: case.factors for case in content.cases}
    metrics = {"error": ("median error", 0.0), "typical": ("typical error", 0.0), "coverage": ("95% coverage", 0.95)}
    figure, axes = style.panels(len(metrics) * len(factors), len(factors), height=1.7, gap=(0.8, 0.75))
    for panel, (metric, factor) in zip(axes, ((m, f) for m in metrics for f in factors), strict=True):
        levels = content.factors[factor]
        for (estimator,), rows in table.drop_nulls(metric).partition_by("estimator", as_dict=True).items():
            look, places = looks[estimator], [levels.index(by_name[case][factor]) for case in rows["case"]]
            sns.lineplot(x=places, y=rows[metric].to_numpy(), errorbar=None, ax=panel, **look._asdict())
            panel.plot(places, rows[metric].to_numpy(), ".", color=look.color, alpha=0.4, markersize=4)
        panel.axhline(metrics[metric][1], color=GREY, linewidth=0.6)
        every = -(-len(levels) * len(factors) // 12) if len(levels) > 4 else 1
        panel.set_xticks(range(0, len(levels), every), [style.short(level, 10) for level in levels[::every]])
        panel.set(xlabel=style.short(factor, 30, 1), ylabel=metrics[metric][0] if factor == factors[0] else "")
        style.as_percent(panel.yaxis)
    style.legend(figure, looks, markers=True)
    caption = f"Metrics of {name}. Dots are cases; lines join the means over the other factors."
    return Drawing("metrics-by-factor", "Metrics by factor", caption, figure)
