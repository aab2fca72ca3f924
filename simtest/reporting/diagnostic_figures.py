"""A figure for each diagnostic."""

from collections.abc import Callable, Iterable, Mapping

import polars as pl

from estimators.spec.fishery import Fishery
from simtest.diagnostics.ensemble import is_headline, last_estimates
from simtest.diagnostics.explaining.ranking import AS_IT_IS, causes
from simtest.reporting import profile_figures, style
from simtest.reporting.style import Drawing
from simtest.tables.names import name_of, unit_of, with_unit

Tables = Mapping[str, pl.DataFrame]


def retrospective(tables: Tables, spec: Fishery) -> Drawing:
    table = tables["retro"]
    ends = table["last_year"].unique(maintain_order=True).to_list()
    looks = dict.fromkeys(ends[:1], style.Look("black", "o", "-")) | style.looks(ends[1:])
    figure, axes = style.panels(3, 3, height=2.3, left=1.0, gap=(1.0, 0))
    for panel, quantity in zip(axes, ("ssb", "recruits", "f"), strict=True):
        for (end,), rows in table.filter(quantity=quantity).partition_by("last_year", as_dict=True).items():
            panel.plot(
                rows["year"], rows["estimate"], markevery=[-1], markersize=4, linewidth=1, **looks[end]._asdict()
            )
        panel.set(xlabel="year", ylabel=with_unit(quantity, spec), ylim=(0, None))
        style.whole_years(panel)
    style.legend(figure, looks, markers=True)
    return Drawing("retro", "Retrospective", "Each line is a fit to the data up to the year of its marker.", figure)


def jitter(tables: Tables, spec: Fishery) -> Drawing:
    table = tables["jitter"]
    table = table.with_columns(above=pl.col("objective") - pl.col("objective").min())
    groups = {
        "the usual fit": pl.col("start") == 0,
        "reached an optimum": (pl.col("start") > 0) & pl.col("optimum").is_not_null(),
    }
    groups["did not converge"] = (pl.col("start") > 0) & pl.col("optimum").is_null()
    looks, quantity = style.looks(list(groups)), "ssb" if table["ssb"].count() else "f"
    figure, (objective, outcome) = style.panels(2, 2, height=2.4, gap=(1.0, 0))
    for name, chosen in groups.items():
        rows, look = table.filter(chosen), looks[name]
        for panel, column in ((objective, "above"), (outcome, quantity)):
            panel.plot(rows["start"], rows[column].to_numpy(), look.marker, color=look.color, markersize=4)
    style.linear_then_log(objective, "objective above the lowest")
    objective.set_xlabel("start")
    outcome.set(xlabel="start", ylabel=with_unit(quantity, spec, last_year=True), ylim=(0, 1.1 * outcome.get_ylim()[1]))
    style.legend(figure, looks, lines=False, markers=True)
    return Drawing("jitter", "Scattered starts", "Where the fit from each start ended.", figure)


def reweighting(tables: Tables, spec: Fishery) -> Drawing:
    groups = tables["reweight"].partition_by("component", as_dict=True)
    looks = style.looks([name for (name,) in groups])
    figure, (weights, spread) = style.panels(2, 2, height=2.4, gap=(1.0, 0))
    for (name,), rows in groups.items():
        for panel, column in ((weights, "weight"), (spread, "sdnr")):
            panel.plot(rows["round"], rows[column].to_numpy(), markersize=4, **looks[name]._asdict())
    for panel, label in ((weights, "weight"), (spread, "SD of normalised residuals")):
        panel.axhline(1, color=style.GREY, linewidth=0.6)
        panel.set(xlabel="round", ylabel=label, ylim=(0, None))
        style.whole_years(panel)
    style.legend(figure, looks, markers=True)
    return Drawing("reweight", "Reweighting", "Each component's weight, and its residuals at that weight.", figure)


def ensemble(tables: Tables, spec: Fishery) -> Drawing:
    import seaborn as sns

    kept = last_estimates(tables["ensemble"], tables["ensemble_members"])
    groups = kept.filter(is_headline(spec)).partition_by("quantity", as_dict=True)
    figure, axes = style.panels(max(len(groups), 1), 4, height=1.4, gap=(0.65, 0.75))
    for panel, ((quantity,), rows) in zip(axes, groups.items(), strict=False):
        sns.histplot(
            x=rows["estimate"].to_numpy().astype("float32"), bins=20, color=style.BLUE, element="step", ax=panel
        )
        if quantity.endswith("_ratio"):
            panel.axvline(1, color="black", linewidth=0.8)
        panel.set(xlabel=style.short(with_unit(quantity, spec, last_year=True), 28), ylabel="members")
    return Drawing("ensemble", "Ensemble", "Estimates of the members that converged and were not trimmed.", figure)


def projection(tables: Tables, spec: Fishery) -> Drawing:
    yearly, target = tables["project_summary"], tables["project"].select(pl.median("target")).item()
    figure, (*axes, chance) = style.panels(4, 2, height=1.9, left=1.0, gap=(1.0, 0.7))
    labels = {
        "ssb": with_unit("ssb", spec),
        "f": with_unit("f", spec),
        "landings": f"landings ({spec.units.msy or spec.units.biomass})",
    }
    for panel, (quantity, label) in zip(axes, labels.items(), strict=True):
        panel.fill_between(
            yearly["year"],
            yearly[f"{quantity}_lower"],
            yearly[f"{quantity}_upper"],
            color=style.BLUE,
            alpha=0.2,
            linewidth=0,
        )
        panel.plot(yearly["year"], yearly[f"{quantity}_median"], color=style.BLUE)
        if quantity == "ssb" and target:
            panel.axhline(target, color="black", linewidth=0.8, linestyle="--")
        panel.set(xlabel="year", ylabel=label, ylim=(0, 1.1 * panel.get_ylim()[1]))
    chance.plot(yearly["year"], yearly["rebuilt"].to_numpy(), color=style.BLUE)
    chance.axhline(0.5, color=style.GREY, linewidth=0.6)
    chance.set(xlabel="year", ylabel="probability rebuilt", ylim=(-0.02, 1.02))
    for panel in (*axes, chance):
        style.whole_years(panel)
    caption = f"Medians, and the middle 80% of draws. The dashed line is {name_of(f'ssb_{spec.benchmarks.basis}')}."
    return Drawing("project", "Projection", caption, figure)


def explanation(tables: Tables, spec: Fishery) -> Drawing:
    table = tables["explain"].drop_nulls("bias")
    labels = [style.short(change, 48) for change in table["change"].replace(AS_IT_IS, "no change")]
    height, left = 0.34 * max(len(table), 2), style.label_room(labels or [""])
    figure, (bias, removed) = style.panels(2, 2, height=height, left=left, gap=(0.4, 0), sharey=True)
    named = set(causes(tables["explain"])["change"])
    for place, row in enumerate(table.rows(named=True)):
        color, hatch = (style.ORANGE, "//") if row["change"] in named else (style.BLUE, "")
        bias.errorbar(row["bias"], place, xerr=row["bias_mcse"], fmt="o", color=color if place else "black")
        removed.barh(place, 100 * row["removed"], 0.6, xerr=100 * row["removed_mcse"] or None, color=color, hatch=hatch)
    for panel in (bias, removed):
        panel.axvline(0, color=style.GREY, linewidth=0.6)
    bias.set_yticks(range(len(table)), labels)
    bias.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"bias in {name_of(tables['explain']['quantity'][0], True)}")
    removed.set_xlabel("points of bias removed")
    removed.tick_params(labelleft=False)
    style.as_percent(bias.xaxis)
    caption = "The same replicates under each change, ± one Monte Carlo standard error. Clear causes are hatched."
    return Drawing("explain", "Where the bias comes from", caption, figure)


def equilibrium(tables: Tables, spec: Fishery) -> Drawing:
    curves, sizes = tables["equilibrium"], tables["equilibrium_sizes"]
    line, points = curves.filter(pl.col("at").is_null()), curves.drop_nulls("at")
    looks, size = style.looks(points["at"].to_list()), "length" if "length" in sizes else "age"
    figure, (*over_f, shares, mortality) = style.panels(6, 2, height=1.9, left=1.1, gap=(1.1, 0.7))
    labels = {"ypr": ("yield per recruit", "yield"), "spr": ("SSB per recruit", "ssb")}
    labels |= {"yield": ("yield", "yield"), "ssb": ("SSB", "ssb")}
    for panel, (column, (name, quantity)) in zip(over_f, labels.items(), strict=True):
        panel.plot(line["f"], line[column], color="black", linewidth=0.9)
        for at, f, value in points.select("at", "f", column).iter_rows():
            panel.plot(f, value, looks[at].marker, color=looks[at].color, clip_on=False)
        panel.set(xlabel="F", ylabel=f"{name} ({unit_of(quantity, spec)})", xlim=(0, None), ylim=(0, None))
    for (at,), rows in sizes.partition_by("at", as_dict=True).items():
        shares.plot(rows[size], rows["per_recruit"], markevery=len(rows) // 12 + 1, markersize=3, **looks[at]._asdict())
    unfished = sizes.unique(size, maintain_order=True)
    mortality.plot(unfished[size], unfished["natural_mortality"].to_numpy(), color="black")
    for panel, label in ((shares, "fish per recruit"), (mortality, with_unit("natural_mortality", spec))):
        unit = spec.units.length if size == "length" else "years"
        panel.set(xlabel=f"{size} ({unit})", ylabel=label, ylim=(0, 1.1 * panel.get_ylim()[1]))
    style.legend(figure, looks, lines=False, markers=True)
    caption = "Under the benchmarks' mix of fleets and the last year's life history. Fish are counted as a year begins."
    return Drawing("equilibrium", "The stock in equilibrium", caption, figure)


FIGURES: dict[str, Callable[[Tables, Fishery], Drawing | Iterable[Drawing]]] = {
    "explain": explanation,
    "profile": profile_figures.every_figure,
    "equilibrium": equilibrium,
    "retro": retrospective,
    "jitter": jitter,
    "reweight": reweighting,
    "ensemble": ensemble,
    "project": projection,
}
