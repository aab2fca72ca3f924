"""Figures of a single fit: its estimates, its fits to the data, and its curves."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from simtest.metrics.scoring import Z_95
from simtest.reporting import style
from simtest.reporting.content import TIME_SERIES, Content
from simtest.reporting.error_figures import bands, spread
from simtest.reporting.style import GREY, Drawing, Look
from simtest.tables.columns import CONVERGED
from simtest.tables.names import against, name_of, with_unit

OBSERVED = Look("black", "o", "")
OVER_TIME = (*TIME_SERIES, "exploitable_biomass", "relative_ssb", "relative_f")
MOST_BANDS = 4


def series_title(kind: object, fleet: object) -> str:
    return f"{style.short(fleet, 24, 1)}: {name_of(str(kind))}"


def bin_label(content: Content, kind: str) -> str:
    if "length" in kind:
        return f"length ({content.focus.truth.units.length})"
    return "seasons at liberty" if kind == "tag_recoveries" else "age (years)"


def time_series(content: Content) -> Drawing | None:
    wanted = pl.col("quantity").is_in(OVER_TIME) & pl.col("year").is_not_null()
    estimates, truth = (content.estimates(content.focus.name, wanted), content.truth(content.focus.name, wanted))
    quantities = [name for name in OVER_TIME if name in estimates["quantity"]]
    if not quantities:
        return None
    if content.replicates == 1:
        table, caption = (
            estimates.rename({"lower": "low", "estimate": "middle", "upper": "high"}),
            "Estimates, with 95% intervals where the fit gives them.",
        )
    else:
        table = estimates.group_by("estimator", "quantity", "year").agg(spread("estimate"))
        caption = "Medians of all fits; bands hold their middle 80%."
    if len(content.estimators) > MOST_BANDS:
        table, caption = table.with_columns(low=None), "Estimates, or their medians. So many bands would hide them."
    looks = style.looks(content.estimators)
    good = set(content.fits.filter(pl.col("status").is_in(CONVERGED), case=content.focus.name)["estimator"])
    figure, axes = style.panels(len(quantities), 3, left=1.1, gap=(1.0, 0.7))
    for panel, quantity in zip(axes, quantities, strict=True):
        rows, true = table.filter(quantity=quantity), truth.filter(quantity=quantity).sort("year")
        bands(panel, rows, looks)
        panel.plot(true["year"], true["value"].to_numpy(), ".", color="black", markersize=3)
        panel.set(
            xlabel="year",
            ylabel=style.short(
                against(quantity, content.focus.truth.benchmarks.basis) or with_unit(quantity, content.focus.truth), 30
            ),
        )
        trusted = rows.filter(pl.col("estimator").is_in(good)) if good else rows
        panel.set_ylim(bottom=0)
        style.fit_to(panel, [*trusted["middle"], *true["value"]], room=2)
    lines = {name + " *" * (name not in good): look._replace(marker="") for name, look in looks.items()}
    caption += " * Its fit did not converge or is not identified, and may run off the axis." * (len(good) < len(looks))
    style.legend(figure, lines | ({"truth": Look("black", ".", "")} if len(truth) else {}), markers=True)
    return Drawing("time-series", "The stock over time", caption + content.in_case, figure)


def series_fits(content: Content) -> Iterator[Drawing]:
    table = content.details.filter(pl.col("kind").is_in(["landings", "discards", "index"]))
    if table.is_empty():
        return
    looks, groups = style.looks(content.estimators), table.partition_by("kind", "fleet", as_dict=True)
    (fits, fit_axes), (residuals, residual_axes) = (style.panels(len(groups), 3, height) for height in (1.7, 1.3))
    for fit, residual, ((kind, fleet), rows) in zip(fit_axes, residual_axes, groups.items(), strict=True):
        data = rows.unique("year", keep="first").sort("year")
        observed, factor = (data["observed"].to_numpy(), np.exp(Z_95 * np.sqrt(np.log1p(data["cv"].to_numpy() ** 2))))
        fit.vlines(data["year"], observed / factor, observed * factor, color=GREY, linewidth=0.5)
        fit.plot(data["year"], observed, "o", color="black", markersize=2.5)
        residual.axhline(0, color=GREY, linewidth=0.6)
        for (estimator,), own in rows.partition_by("estimator", as_dict=True).items():
            look = looks[estimator]
            fit.plot(own["year"], own["value"], color=look.color, linestyle=look.linestyle)
            residual.plot(own["year"], own["residual"], look.marker, color=look.color, markersize=3)
        given = getattr(content.focus.truth.gears.get(fleet), kind, None)
        fit.set(ylim=(0, None), ylabel="index" if kind == "index" or given is None else given.unit)
        residual.set_ylabel("residual (SD)")
        for panel in (fit, residual):
            panel.set(title=series_title(kind, fleet), xlabel="year")
            style.whole_years(panel)
    style.legend(
        fits, {"observed": OBSERVED} | {name: look._replace(marker="") for name, look in looks.items()}, markers=True
    )
    style.legend(residuals, looks, lines=False, markers=True)
    yield Drawing(
        "series", "Fits to landings, discards and indices", "Bars are the data's 95% intervals, from their CVs.", fits
    )
    yield Drawing(
        "residuals",
        "Residuals of those series",
        "Log residuals, in standard deviations at each series' weight.",
        residuals,
    )


def selectivity(content: Content) -> Drawing | None:
    table = content.details.filter(pl.col("kind").str.starts_with("selectivity"))
    if table.is_empty():
        return None
    groups, looks = table.partition_by("kind", "fleet", as_dict=True), style.looks(content.estimators)
    figure, axes = style.panels(len(groups), 4, height=1.4, gap=(0.7, 0.85))
    for panel, ((kind, fleet), rows) in zip(axes, groups.items(), strict=True):
        blocks = rows["year"].unique().sort().to_list()
        blocks = blocks[:: math.ceil(len(blocks) / 6)]
        for (estimator, year), curve in (
            rows.filter(pl.col("year").is_in(blocks)).partition_by("estimator", "year", as_dict=True).items()
        ):
            look, labelled = looks[estimator], len(blocks) > 1 and estimator == rows["estimator"][0]
            marker = "os^DvP"[blocks.index(year)] if len(blocks) > 1 else ""
            panel.plot(
                curve["bin"],
                curve["value"],
                markevery=math.ceil(len(curve) / 16),
                label=year if labelled else None,
                markersize=3,
                linewidth=0.9,
                **look._replace(marker=marker)._asdict(),
            )
        if len(blocks) > 1:
            panel.legend(fontsize=6, frameon=False, handlelength=1.2)
        panel.set(title=style.short(fleet, 24), xlabel=bin_label(content, kind), ylabel="selectivity", ylim=(0, 1.05))
    style.legend(figure, {name: looks[name] for name in table["estimator"].unique(maintain_order=True)})
    return Drawing(
        "selectivity", "Selectivity", "Estimated or assumed curves; each block is marked with its first year.", figure
    )


def spawner_recruit(content: Content) -> Drawing | None:
    curves = content.details.filter(kind="spawner_recruit").partition_by("estimator", as_dict=True)
    if not curves:
        return None
    truth, looks = content.focus.truth, style.looks(content.estimators)
    estimates = content.estimates(content.focus.name, pl.col("quantity").is_in(["ssb", "recruits"]))
    figure, axes = style.panels(len(curves), 3, height=2.3, left=1.1, gap=(1.1, 0.85))
    for panel, ((estimator,), curve) in zip(axes, curves.items(), strict=True):
        own, look = estimates.filter(estimator=estimator), looks[estimator]
        parents = own.filter(quantity="ssb").with_columns(pl.col("year") + truth.ages[0])
        pairs = parents.join(own.filter(quantity="recruits"), on="year")
        panel.scatter(pairs["estimate"], pairs["estimate_right"], color=look.color, marker=look.marker, s=16)
        panel.plot(curve["bin"], curve["value"], color="black", linewidth=0.9)
        panel.set(
            title=style.short(estimator, 34),
            xlabel=with_unit("ssb", truth),
            ylabel=with_unit("recruits", truth),
            xlim=(0, None),
            ylim=(0, None),
        )
    return Drawing(
        "spawner-recruit",
        "Spawners and recruits",
        "Each year's recruits against their parents, with the fitted curve.",
        figure,
    )


def numbers(content: Content) -> Drawing | None:
    table = content.details.filter(pl.col("kind").str.starts_with("numbers_at"))
    groups = table.filter(pl.col("estimator") == pl.col("estimator").first()).partition_by("kind")
    if not groups:
        return None
    figure, axes = style.panels(len(groups), 2, height=2.4)
    for panel, rows in zip(axes, groups, strict=True):
        grid = rows.pivot("year", index="bin", values="value")
        values = grid.drop("bin").to_numpy()
        panel.pcolormesh(
            rows["year"].unique(maintain_order=True), grid["bin"], np.sqrt(values), cmap="Greys", rasterized=True
        )
        panel.set(xlabel="year", ylabel=bin_label(content, rows["kind"][0]))
        style.whole_years(panel)
    caption = f"As each year begins, in {groups[0]['estimator'][0]}. Shade goes with the square root of the number."
    return Drawing("numbers", "Numbers of fish", caption, figure)
