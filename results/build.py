"""Rebuilds the studies' tables and figures: `make results`. The full results go to out/results/."""

import itertools
import shutil
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import polars as pl

import simtest
from measurements.pages import ROOT, fill
from simtest.metrics.contrasts import paired
from simtest.reporting import style
from simtest.reporting.content import Content
from simtest.reporting.export import as_csv
from simtest.reporting.loops.content import LoopContent
from simtest.reporting.loops.figures import trajectories
from simtest.tables.columns import CONVERGED, at_last_year
from simtest.tables.names import percent

HERE, OUT = ROOT / "results", ROOT / "out/results"
TRUE_STEEPNESS = 0.75


def run(study: str) -> simtest.Results:
    shutil.rmtree(OUT / study, ignore_errors=True)
    return simtest.run(HERE / study / "scenario.toml", out=OUT / study)


def keep(results: simtest.Results, quantities: list[str], metrics: list[str]) -> pl.DataFrame:
    """Saves the metrics that a study rests on beside its summary, and returns them."""
    chosen = (pl.col("quantity").is_in(quantities) & pl.col("metric").is_in(metrics)) | pl.col("quantity").is_null()
    table = at_last_year(results.metrics.filter(chosen), "case", "estimator").drop("fleet")
    (HERE / results.folder.name / "metrics.csv").write_text(
        as_csv(table.with_columns(pl.col("value", "mcse").round_sig_figs(4))), encoding="utf-8"
    )
    return table


def show(study: str, name: str, rows: Iterable[Mapping[str, object]]) -> None:
    fill(HERE / study / "README.md", name, rows)


def save(study: str, figure: style.Figure) -> None:
    (HERE / study / "figure.png").write_bytes(style.render(figure, "png"))


def interval_coverage() -> None:
    study, names = (
        "interval-coverage",
        {
            "msy": "MSY",
            "ssb_msy": "SSB_MSY",
            "ssb": "last-year SSB",
            "ssb_ratio": "SSB / SSB_MSY",
            "f_ratio": "F / F_MSY",
        },
    )
    table = keep(run(study), [*names, "f_msy"], ["coverage", "median_relative_error", "median_absolute_relative_error"])
    coverage, cases = table.filter(metric="coverage"), table["case"].unique(maintain_order=True).to_list()
    looks = style.looks(table["estimator"].unique(maintain_order=True).to_list())

    def share(**keys: str) -> str:
        return f"{100 * coverage.filter(**keys)['value'].item():.1f}"

    def extent(values: pl.Series) -> str:
        return f"{100 * values.to_numpy().min():.1f} to {100 * values.to_numpy().max():.1f}"

    show(
        study,
        "msy",
        (
            {"estimator": name} | {case: share(case=case, estimator=name, quantity="msy") for case in cases}
            for name in looks
        ),
    )
    ranges = [
        {"": f"coverage of {label}"}
        | {name: extent(coverage.filter(estimator=name, quantity=key)["value"]) for name in looks}
        for key, label in names.items()
    ]
    for label, keys in (
        ("median error of MSY", {"quantity": "msy", "metric": "median_relative_error"}),
        ("fits converged", {"metric": "convergence_rate"}),
    ):
        ranges.append({"": label} | {name: extent(table.filter(estimator=name, **keys)["value"]) for name in looks})
    show(study, "ranges", ranges)
    figure, axes = style.panels(2, 2, height=2.4)
    for panel, quantity in zip(axes, ("msy", "ssb"), strict=True):
        panel.axhspan(0.93, 0.97, color="#dddddd", linewidth=0)
        for place, (name, look) in enumerate(looks.items()):
            shares = coverage.filter(estimator=name, quantity=quantity)["value"]
            panel.plot(np.arange(len(cases)) + 0.2 * (place - 1), shares, look.marker, color=look.color, markersize=4)
        panel.set_xticks(range(len(cases)), cases, fontsize=7)
        panel.set(title=names[quantity], xlabel="case", ylabel="coverage of 95% intervals", ylim=(0, 1.03))
        style.as_percent(panel.yaxis)
    style.legend(figure, looks, lines=False, markers=True)
    save(study, figure)


def value_of_compositions() -> None:
    study, twins = "value-of-compositions", {"ltm": "ltm-no-lengths", "bam": "bam-no-ages"}
    results = run(study)
    metrics = ["median_relative_error", "median_absolute_relative_error", "miss_rate", "false_alarm_rate"]
    table = keep(results, ["ssb", "f", "f40", "f_ratio", "overfishing"], metrics)

    def cell(rows: pl.DataFrame, quantity: str, metric: str, sign: str = "") -> str:
        return percent(*rows.filter(quantity=quantity, metric=metric).select("value", "mcse").row(0), sign)

    def calls(rows: pl.DataFrame, metric: str) -> str:
        rate, count = rows.filter(quantity="overfishing", metric=metric).select("value", "n").row(0)
        return f"{round(rate * count)} of {count}"

    errors = [
        {
            "case": case,
            "estimator": estimator,
            "converged": percent(rows.filter(metric="convergence_rate")["value"].item()),
            "SSB, median error": cell(rows, "ssb", "median_relative_error", "+"),
            "SSB, typical error": cell(rows, "ssb", "median_absolute_relative_error"),
            "F / F40%, median error": cell(rows, "f_ratio", "median_relative_error", "+"),
            "overfishing missed": calls(rows, "miss_rate"),
            "false alarms": calls(rows, "false_alarm_rate"),
        }
        for (case, estimator), rows in table.partition_by("case", "estimator", as_dict=True).items()
    ]
    show(study, "errors", errors)
    of_ssb, pairs = Content(results).main_errors.filter(quantity="ssb"), []
    for model, twin in twins.items():
        found = paired(of_ssb.filter(pl.col("estimator").is_in([model, twin])), "estimator", twin, by=["case"])
        pairs += [
            {
                "model": model,
                "case": row["case"],
                "pairs": row["n"],
                "change in the size of the error, points": percent(row["size"], row["size_mcse"], "+").replace("%", ""),
                "closer with compositions": percent(row["closer"], row["closer_mcse"]),
            }
            for row in found.rows(named=True)
        ]
    show(study, "pairs", pairs)
    simtest.report(results.folder, figures="png")
    shutil.copy(results.folder / "figures/errors-by-case.png", HERE / study / "figure.png")


def _steepness_by_case(results: simtest.Results, coverage: pl.DataFrame) -> pl.DataFrame:
    estimate, true = pl.col("estimate"), pl.col("value")
    converged = results.fits.filter(pl.col("status").is_in(CONVERGED))
    estimates = results.estimates.filter(quantity="steepness").join(
        converged, on=["case", "replicate"], maintain_order="left"
    )
    spread = estimates.group_by("case", maintain_order=True).agg(
        n=pl.len(),
        low=estimate.quantile(0.1),
        middle=estimate.median(),
        high=estimate.quantile(0.9),
        size=(estimate - TRUE_STEEPNESS).abs().median(),
        bound=(estimate >= 0.99 - 1e-9).mean(),
    )
    ranges = results.truth.filter(quantity="ssb").group_by("case", "replicate").agg(contrast=true.max() / true.min())
    depletion = results.truth.filter(quantity="depletion").group_by("case").agg(depletion=true.median())
    for more in (
        ranges.group_by("case").agg(pl.median("contrast")),
        depletion,
        coverage.select("case", coverage="value"),
    ):
        spread = spread.join(more, on="case", maintain_order="left")
    return spread


def steepness() -> None:
    study = "steepness"
    results = run(study)
    metrics = ["median_relative_error", "median_absolute_relative_error", "coverage"]
    table = keep(results, ["steepness", "msy"], metrics)
    spread = _steepness_by_case(results, table.filter(quantity="steepness", metric="coverage"))
    rows = [
        {
            "fishing": row["case"].partition(",")[0],
            "σ_R": row["case"].rpartition("=")[2],
            "final depletion": f"{row['depletion']:.2f}",
            "contrast": f"{row['contrast']:.1f}",
            "converged": row["n"],
            "median": f"{row['middle']:.2f}",
            "middle 80%": f"{row['low']:.2f} to {row['high']:.2f}",
            "typical error": f"{row['size']:.2f}",
            "at the upper bound": f"{row['bound']:.0%}",
            "coverage": f"{row['coverage']:.0%}",
        }
        for row in spread.sort(pl.col("case").str.slice(-3), maintain_order=True).rows(named=True)
    ]
    show(study, "spread", rows)
    values = [0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]
    profile = simtest.diagnose("profile", "gray-triggerfish", values=values, out=OUT / "triggerfish", overwrite=True)[
        "profile"
    ].filter(component="total")
    heights = {str(value): f"{change:.2f}" for value, change in profile.select("value", "change").iter_rows()}
    statuses = {str(value): status.replace("_", " ") for value, status in profile.select("value", "status").iter_rows()}
    show(
        study,
        "triggerfish",
        [{"steepness": "objective above its lowest"} | heights, {"steepness": "status"} | statuses],
    )
    figure, (*simulated, real) = style.panels(3, 3, height=2.4)
    looks = style.looks(["light", "moderate", "heavy"])
    for panel, sigma in zip(simulated, ("0.2", "0.6"), strict=True):
        for final, look in looks.items():
            own = spread.filter(pl.col("case").str.ends_with(f"to {final}, sigma={sigma}")).sort("contrast")
            panel.plot(own["contrast"], own["size"], **look._asdict())
        panel.set(
            title=f"σ_R = {sigma}", xlabel="highest SSB / lowest", ylabel="typical error of steepness", ylim=(0, 0.3)
        )
    real.plot(profile["value"], profile["change"], "o-", color="black", markersize=3)
    real.axhline(1.92, color=style.GREY, linewidth=0.6, linestyle="--")
    real.set(title="gray triggerfish: ASPM's profile", xlabel="steepness", ylabel="objective above its lowest")
    style.legend(figure, {f"ends in {final} fishing": look for final, look in looks.items()}, markers=True)
    save(study, figure)


def random_effects() -> None:
    study, names = "random-effects", {"sigma_r": "σ_R", "ssb": "SSB", "msy": "MSY"}
    results = run(study)
    table = keep(results, list(names), ["median_relative_error", "median_absolute_relative_error", "coverage"])
    looks = style.looks(table["estimator"].unique(maintain_order=True).to_list())
    at_zero = pl.col("message").str.contains("sigma (lower)", literal=True) & pl.col("status").is_in(CONVERGED)

    def cell(rows: pl.DataFrame, quantity: str, metric: str, sign: str = "") -> str:
        found = rows.filter(quantity=quantity, metric=metric)
        if found.is_empty():
            return ""
        return f"{100 * found['value'].item():{sign}.1f} ± {100 * found['mcse'].item():.1f}"

    rows = []
    for (case, estimator), own in table.partition_by("case", "estimator", as_dict=True).items():
        fits, (fish, _, sigma) = results.fits.filter(case=case, estimator=estimator), case.partition(" fish, sigma=")
        row = {"fish": fish, "true σ_R": sigma, "estimator": estimator}
        row |= {"converged": fits["status"].is_in(CONVERGED).sum(), "σ_R on its floor": len(fits.filter(at_zero))}
        row |= {f"bias of {name}": cell(own, key, "median_relative_error", "+") for key, name in names.items()}
        rows.append(row | {f"coverage of {name}": cell(own, key, "coverage") for key, name in names.items()})
    show(study, "errors", rows)
    cases = table["case"].unique(maintain_order=True).to_list()
    figure, axes = style.panels(6, 3, height=1.9, gap=(0.8, 1.1))
    metrics = {"median_relative_error": ("bias", 0.0), "coverage": ("coverage", 0.95)}
    for panel, (metric, quantity) in zip(axes, itertools.product(metrics, names), strict=True):
        panel.axhline(metrics[metric][1], color=style.GREY, linewidth=0.6)
        for place, (name, look) in enumerate(looks.items()):
            own = table.filter(estimator=name, quantity=quantity, metric=metric)
            places = np.array([cases.index(case) for case in own["case"]]) + 0.17 * (place - 1.5)
            panel.plot(places, own["value"], look.marker, color=look.color, markersize=3)
        panel.set_xticks(range(len(cases)), [case.rpartition("=")[2].lstrip("0") for case in cases], fontsize=7)
        for edge in (2.5, 5.5):
            panel.axvline(edge, color="#dddddd", linewidth=0.6)
        panel.set(title=f"{metrics[metric][0]} of {names[quantity]}", xlabel="σ_R, at 200 | 20 | 5 fish")
        style.as_percent(panel.yaxis)
    style.legend(figure, looks, lines=False, markers=True)
    save(study, figure)


def cost_of_error() -> None:
    study = "cost-of-error"
    shutil.rmtree(OUT / study, ignore_errors=True)
    results = simtest.manage(HERE / study / "scenario.toml", out=OUT / study)
    figures = results.performance.with_columns(pl.col("value", "mcse").round_sig_figs(4))
    (HERE / study / "metrics.csv").write_text(as_csv(figures), encoding="utf-8")
    content, columns = (
        LoopContent(results),
        {
            "yield (t)": ("mean_yield", "all"),
            "yield lost": ("yield_lost", "all"),
            "years below MSST, 41-50": ("risk_1", "second half"),
            "years of overfishing": ("overfishing", "all"),
            "final SSB / SSB_MSY": ("final_relative_ssb", "all"),
            "AAV": ("aav", "all"),
            "error in SSB": ("ssb_error", "all"),
            "no advice": ("fallback_rate", "all"),
        },
    )
    rows = (
        {"procedure": name} | {heading: content.shown(name, *keys) for heading, keys in columns.items()}
        for name in content.procedures(content.focus)
    )
    show(study, "performance", rows)
    save(study, trajectories(content).figure)


def baseline() -> None:
    shutil.rmtree(OUT / "baseline", ignore_errors=True)
    # A path from the project's root, so that the manifest names no folder of this machine.
    folder = simtest.run(Path("results/baseline/scenario.toml"), out="out/results/baseline").folder
    for name in ("manifest.json", "data.parquet", "truth.parquet", "estimates.parquet", "fits.parquet"):
        shutil.copy(folder / name, HERE / "baseline")


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (interval_coverage, value_of_compositions, steepness, random_effects, cost_of_error)
    }
    with style.styled():
        for chosen in sys.argv[1:] or studies:
            (studies | {"baseline": baseline})[chosen]()
