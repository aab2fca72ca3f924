"""The figures of a profile: its objective, and what the fit at each value says."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from estimators.spec.fishery import Fishery
from simtest.reporting import style
from simtest.reporting.style import GREY, Drawing, Look
from simtest.tables.columns import CONVERGED
from simtest.tables.names import against, name_of, number, with_unit

Tables = Mapping[str, pl.DataFrame]
MOST_LINES = 7
MOST_VALUES = 8  # that get a line each
MOST_INDICES = 12
ESTIMATES = ("r0", "f_init", "f_init_ratio", "b0", "ssb0", "depletion", "ssb_ratio", "f_ratio")
SERIES = ("relative_biomass", "relative_ssb", "relative_f", "exploitable_biomass", "recruits", "f")


def _objective(tables: Tables, spec: Fishery) -> Drawing:
    table = tables["profile"]
    key = table["parameter"][0]
    parts = table.filter(pl.col("component") != "total")
    largest = (
        parts.group_by("component")
        .agg(pl.col("change").max())
        .sort("change", "component", descending=True, nulls_last=True)
    )
    looks = {"total": style.Look("black", "o", "-")} | style.looks(largest["component"].head(MOST_LINES).to_list())
    figure, (objective, ssb) = style.panels(2, 2, height=2.8, gap=(1.0, 0))
    for name, look in looks.items():
        rows = table.filter(component=name)
        objective.plot(rows["value"], rows["change"].to_numpy(), markersize=3, **look._asdict())
    totals = table.filter(component="total")
    ssb.plot(totals["value"], totals["ssb"].cast(pl.Float64).to_numpy(), "o-", color="black", markersize=3)
    style.linear_then_log(objective, "objective above its lowest")
    objective.set_xlabel(style.short(key, 50))
    ssb.set(
        xlabel=style.short(key, 50), ylabel=with_unit("ssb", spec, last_year=True), ylim=(0, 1.1 * ssb.get_ylim()[1])
    )
    style.legend(figure, looks, markers=True)
    return Drawing(
        "profile", "Profile", "The total, and the components that change most, each from its own lowest value.", figure
    )


def _label(quantity: str, basis: str, spec: Fishery) -> str:
    return style.short(against(quantity, basis) or with_unit(quantity, spec), 30)


def _estimates(estimates: pl.DataFrame, key: str, spec: Fishery) -> Iterator[Drawing]:
    basis = estimates["basis"][0]
    points = ("msy", "f_msy", "ssb_msy") if basis == "msy" else (basis, f"ssb_{basis}")
    quantities = [name for name in (*ESTIMATES[:3], *points, *ESTIMATES[3:]) if name in estimates["quantity"]]
    if not quantities:
        return
    figure, axes = style.panels(len(quantities), 3, height=1.5, left=1.2, gap=(1.25, 0.65))
    for panel, quantity in zip(axes, quantities, strict=True):
        rows = estimates.filter(quantity=quantity)
        panel.plot(rows["value"], rows["estimate"].to_numpy(), "o-", color="black", markersize=3)
        panel.set(xlabel=style.short(key, 30, 1), ylabel=_label(quantity, basis, spec))
        panel.set_ylim(0, 1.1 * max(rows["estimate"].drop_nulls(), default=1.0) or 1.0)
    yield Drawing("profile-estimates", "Estimates at each value", "One that is undefined leaves a gap.", figure)


def _indices(indices: pl.DataFrame, looks: dict[float, Look], names: dict[str, Look]) -> Iterator[Drawing]:
    groups = indices.partition_by("fleet")[:MOST_INDICES]
    if not groups:
        return
    figure, axes = style.panels(len(groups), 2, height=2.4)
    for panel, rows in zip(axes, groups, strict=True):
        data = rows.unique("year", maintain_order=True)
        panel.plot(data["year"], data["observed"], "o", color="black", markerfacecolor="none", markersize=4)
        for value, look in looks.items():
            own = rows.filter(value=value)
            panel.plot(own["year"], own["predicted"], markevery=[-1] * bool(len(own)), linewidth=0.9, **look._asdict())
        panel.set(title=style.short(rows["fleet"][0], 40), xlabel="year", ylabel="index", ylim=(0, None))
        style.whole_years(panel)
    style.legend(figure, names, markers=True)
    yield Drawing("profile-indices", "Fits to the indices", "Open circles are the data.", figure)


def _series(
    estimates: pl.DataFrame, spec: Fishery, looks: dict[float, Look], names: dict[str, Look]
) -> Iterator[Drawing]:
    quantities = [name for name in SERIES if name in estimates["quantity"]]
    if not quantities:
        return
    figure, axes = style.panels(len(quantities), 3, height=2.1, left=1.1, gap=(1.1, 0.65))
    for panel, quantity in zip(axes, quantities, strict=True):
        for value, look in looks.items():
            rows = estimates.filter(quantity=quantity, value=value).drop_nulls("estimate")
            panel.plot(
                rows["year"], rows["estimate"], markevery=[-1] * bool(len(rows)), linewidth=0.9, **look._asdict()
            )
        if quantity in ("relative_ssb", "relative_f") and panel.get_ylim()[1] > 0.2:
            panel.axhline(1, color=GREY, linewidth=0.6)
        panel.set(xlabel="year", ylabel=_label(quantity, estimates["basis"][0], spec), ylim=(0, None))
        style.fit_to(panel, estimates.filter("converged", quantity=quantity)["estimate"])
        style.whole_years(panel)
    style.legend(figure, names, markers=True)
    caption = f"A line for each of up to {MOST_VALUES} values. A fit that did not converge may run off the axis."
    yield Drawing("profile-series", "The stock over time", caption, figure)


def _figures(tables: Tables, spec: Fishery) -> Iterator[Drawing]:
    yield _objective(tables, spec)
    estimates, key = tables["profile_estimates"], tables["profile"]["parameter"][0].rpartition(".")[2]
    if estimates.is_empty():
        return
    values = estimates["value"].unique().sort().to_numpy()
    looks = style.looks(np.unique(values[np.linspace(0, len(values) - 1, MOST_VALUES).round().astype(int)]).tolist())
    good = tables["profile"].filter(pl.col("status").is_in(CONVERGED))["value"].unique().to_list()
    estimates = estimates.with_columns(converged=pl.col("value").is_in(good))
    names = {f"{name_of(key)} {number(value)}{' *' * (value not in good)}": look for value, look in looks.items()}
    yield from _estimates(estimates, name_of(key), spec)
    yield from _indices(tables["profile_indices"], looks, names)
    yield from _series(estimates, spec, looks, names)


def every_figure(tables: Tables, spec: Fishery) -> Iterator[Drawing]:
    """Each carries the warning itself, since it may be pasted on its own."""
    statuses = tables["profile"].filter(component="total")["status"]
    counts = statuses.filter(~statuses.is_in(CONVERGED)).value_counts(sort=True).iter_rows()
    warning = "; ".join(f"* {count} of {len(statuses)} fits: {status.replace('_', ' ')}" for status, count in counts)
    for drawing in _figures(tables, spec):
        drawing.figure.text(0.005, 0.005, warning, va="bottom", fontsize=8, fontweight="bold")
        yield drawing
