"""Figures of what was simulated and sampled. Each is None where it has nothing to show."""

import numpy as np
import polars as pl

from simtest.operating.formulas.world import at_age
from simtest.reporting import style
from simtest.reporting.content import TIME_SERIES, Content
from simtest.reporting.error_figures import bands, spread
from simtest.reporting.setting import samples
from simtest.reporting.style import Drawing, Look
from simtest.tables.names import name_of, with_unit

TRUTH = Look("black", "", "-")
MOST_GEARS = 10
MOST_SERIES = 80


def true_stock(content: Content) -> Drawing | None:
    truth, wanted = content.focus.truth, pl.col("quantity").is_in([*TIME_SERIES, "full_f"])
    rows = content.truth(content.focus.name, wanted)
    table = rows.group_by("quantity", "fleet", "year", maintain_order=True).agg(spread("value")).sort("year")
    quantities = [name for name in (*TIME_SERIES[:2], "full_f") if name in table["quantity"]]
    if not quantities:
        return None
    looks = style.looks(list(truth.gears)[:MOST_GEARS])
    figure, axes = style.panels(len(quantities) + 3 * content.is_simulated, 3, height=1.6, left=1.1, gap=(1.0, 0.7))
    for panel, quantity in zip(axes, quantities, strict=False):
        shown = "f" if quantity == "full_f" else quantity
        bands(panel, table.filter(quantity=shown).with_columns(estimator=pl.lit("")), {"": TRUTH})
        for name, look in looks.items() if quantity == "full_f" and len(truth.fleets) > 1 else ():
            own = table.filter(quantity=quantity, fleet=name)
            panel.plot(own["year"], own["middle"], markevery=8, markersize=3, linewidth=0.8, **look._asdict())
        panel.set(xlabel="year", ylabel=style.short(with_unit(shown, truth), 26), ylim=(0, None))
    if content.is_simulated:
        life, (mortality, weight, selectivity) = at_age(truth, row=-1), axes[-3:]
        mortality.plot(truth.ages, life.natural_mortality, color="black")
        weight.plot(truth.ages, life.weight, color="black")
        for name, look in looks.items():
            selectivity.plot(
                truth.ages,
                life.selectivity[name],
                markevery=len(truth.ages) // 12 + 1,
                markersize=3,
                linewidth=0.8,
                **look._asdict(),
            )
        output = life.spawning_output / max(life.spawning_output.max(), 1e-300)
        selectivity.fill_between(truth.ages, output, color="#dddddd", linewidth=0)
        for panel, label in zip(axes[-3:], ("M (per year)", "weight (kg)", "selectivity"), strict=True):
            panel.set(xlabel="age", ylabel=label, ylim=(0, 1.05 * panel.get_ylim()[1]))
            style.whole_years(panel)
    style.legend(
        figure,
        looks if content.is_simulated else {name: looks[name] for name in truth.fleets if name in looks},
        markers=True,
    )
    caption = "Medians, with the middle 80% of replicates. " * (content.replicates > 1)
    caption += "Each fleet's own F is beside the apical F. " * (len(truth.fleets) > 1)
    caption += (
        "Below is the last year's life history; grey is a fish's share of the greatest spawning output."
        * content.is_simulated
    )
    caption += " It is pooled over sexes, seasons and areas." * bool(truth.schedules and content.is_simulated)
    return Drawing("true-stock", "The true stock and its fishery", caption.strip() + content.in_case, figure)


def data_by_year(content: Content) -> Drawing | None:
    amount = pl.coalesce("n", 1 / pl.col("cv") ** 2, 1.0)
    table = samples(content).with_columns(area=amount / amount.max().over("kind"))
    groups = table.partition_by("kind", "fleet")[:MOST_SERIES]
    if not groups:
        return None
    labels = [f"{style.short(rows['fleet'][0], 30, 1)}: {name_of(rows['kind'][0])}" for rows in groups]
    figure, (axes,) = style.panels(1, 1, height=0.25 + 0.19 * len(groups), left=style.label_room(labels))
    years = content.focus.truth.years
    widest = min(400 / len(years), 10) ** 2
    heights = np.concatenate([np.full(len(rows), place) for place, rows in enumerate(groups)])
    shown = pl.concat(groups)
    axes.scatter(shown["year"], heights, s=(widest * shown["area"]).clip(1.5), color=style.GREY, linewidth=0)
    axes.set_yticks(range(len(groups)), labels)
    axes.set(xlabel="year", xlim=(years[0] - 1, years[-1] + 1), ylim=(len(groups) - 0.4, -0.6))
    style.whole_years(axes)
    caption = "Areas are sample sizes, or 1/CV², relative to the largest of that kind of data."
    return Drawing("data", "Which data exist in which years", caption + content.in_case, figure)
