"""Measures the tables of docs/validation.md: `make validation`."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import simtest
from measurements.other_programs import asap_refits, cross_tests, tabled_imports
from measurements.pages import (
    RANDOM_RECRUITMENT,
    ROOT,
    SELECTIVITY_FAULTS,
    STOCKS,
    empty_age_bins,
    imported,
    measure,
    reference,
)
from simtest.campaign.campaign import Campaign
from simtest.campaign.execute import execute
from simtest.diagnostics.explaining.ranking import bias_of, causes, points
from simtest.fitting.fitter import fitter_for
from simtest.messages.progress import Progress
from simtest.metrics.residuals import residual_tests, with_fish_left
from simtest.operating.simulator import Simulator
from simtest.scenario.load import load
from simtest.scenario.source import Source
from simtest.tables.columns import CONVERGED
from simtest.tables.names import percent
from simtest.workers.compute import Compute

Row = dict[str, Any]
LI_TOLERANCES = {"ssb": 1e-4, "recruits": 1e-4, "f": 1e-4, "msy": 1e-4, "f_msy": 0.005, "ssb_msy": 0.005}
# The constant-M columns of the SCALE paper's Tables 14-16, with its selectivity for 2001-2007.
SCALE_PAPER = {
    0.4: (28.55, 0.72, 0.368, 0.975, 0.419),
    0.5: (28.71, 0.8, 0.478, 1.597, 0.594),
    0.6: (28.95, 0.81, 0.603, None, 0.847),
}
SEED_PAIRS = 60
SELF_TESTS, EXPLAINED = 100, 20  # replicates
FEWER = {"menhaden": 4}  # times, since its fits take many times as long


def _scenario(scratch: Path, name: str, text: str) -> Path:
    (scratch / f"{name}.toml").write_text(text, encoding="utf-8")
    return scratch / f"{name}.toml"


def _median_error(metrics: pl.DataFrame, quantity: str) -> str:
    rows = metrics.filter(pl.col("fleet").is_null(), quantity=quantity, metric="median_relative_error")
    return percent(*rows.select("value", "mcse").row(-1), "+") if len(rows) else "–"


def _recovery(results: simtest.Results, **run: str) -> Row:
    metrics, fits = results.metrics.filter(**run), results.fits.filter(**run)
    errors = {
        name: _median_error(metrics, quantity)
        for name, quantity in (("last-year SSB", "ssb"), ("last-year F", "f"), ("MSY", "msy"))
    }
    return {
        "converged": f"{fits['status'].is_in(CONVERGED).sum()} of {len(fits)}",
        "on a bound": (fits["status"] == "at_bound").sum(),
    } | errors


def li(scratch: Path) -> Iterator[Row]:
    for folder in sorted((reference() / "li2021").iterdir(), key=lambda folder: int(folder.name[1:])):
        results = simtest.fit(
            f"li2021-{folder.name}", estimator="bam", data=folder / "data.parquet", out=scratch / folder.name
        )
        both = (
            pl.read_parquet(folder / "published.parquet")
            .filter(model="bam")
            .join(results.estimates, on=["replicate", "quantity", "year"], nulls_equal=True)
        )
        worst = both.group_by("replicate", "quantity").agg(miss=(pl.col("estimate") / pl.col("value") - 1).abs().max())
        within = worst.group_by("replicate").agg(
            (pl.col("miss") <= pl.col("quantity").replace_strict(LI_TOLERANCES)).all()
        )
        medians = dict(worst.group_by("quantity").agg(pl.col("miss").median()).iter_rows())
        names = {"ssb": "SSB", "recruits": "recruits", "f": "F", "msy": "MSY", "f_msy": "F_MSY"}
        yield {"case": folder.name, "replicates that match": f"{within['miss'].sum()} of {len(within)}"} | {
            name: f"{medians[key]:.0e}" for key, name in names.items()
        }


def admb(scratch: Path) -> Iterator[Row]:
    for stock in STOCKS:
        outcome = imported(stock, scratch)
        found = dict(outcome.table["what", "difference"].drop_nulls().iter_rows())
        errors = [
            f"{miss:.1%}, in {what.split(': ')[1].split(' standard')[0]}"
            for what, miss in found.items()
            if "standard errors" in what
        ]
        truth = max(miss for what, miss in found.items() if what in ("SSB", "recruits") or what.startswith("predicted"))
        yield {
            "stock": stock,
            "verdict": outcome.verdict,
            "truth": f"{truth:.0e}",
            **{name: f"{found[f'refit: {name}']:.0e}" for name in ("SSB", "recruits", "F")},
            "standard errors": errors[0] if errors else "no bam.std",
        }


def samples(scratch: Path) -> Iterator[Row]:
    for stock in STOCKS:
        folder = imported(stock, scratch).folder
        real, simulated = empty_age_bins(folder)
        sampler = load(folder).cases[0].truth.sampler
        yield {"stock": stock, "sampler": sampler, "real": f"{real:.0%}", "simulated": f"{simulated:.0%}"}


def self_tests(scratch: Path) -> Iterator[Row]:
    for stock in STOCKS:
        folder, out = imported(stock, scratch).folder, scratch / f"{stock}-test"
        yield {"stock": stock} | _recovery(
            simtest.run(folder, estimator="bam", replicates=SELF_TESTS // FEWER.get(stock, 1), out=out)
        )


def explanations(scratch: Path) -> Iterator[Row]:
    for stock in STOCKS:
        folder, out = imported(stock, scratch).folder, scratch / f"{stock}-why"
        table = simtest.explain(folder, replicates=max(EXPLAINED // FEWER.get(stock, 1), 6), out=out)["explain"]
        base, noiseless = table.row(0, named=True), table.filter(group="noise").row(0, named=True)
        named = [f"{row['change']}: {points(row)}" for row in causes(table).head(3).rows(named=True)]
        yield {
            "stock": stock,
            "replicates": base["n"],
            "bias": bias_of(base),
            "without noise": bias_of(noiseless) or "no fit",
            "clear causes, and the points that each removes": "; ".join(named) or "none",
        }


def retrospective(scratch: Path) -> Iterator[Row]:
    ours = simtest.diagnose("retro", imported("red-porgy", scratch).folder, out=scratch / "retro")["retro"]
    theirs = pl.read_csv(reference() / "bam/red-porgy/retrospective.csv").unpivot(
        index=["last_year", "year"], variable_name="quantity"
    )
    both = ours.join(theirs.cast({"last_year": pl.Int32, "year": pl.Int32}), on=["last_year", "year", "quantity"])
    for (last_year,), rows in both.sort("last_year", descending=True).partition_by("last_year", as_dict=True).items():
        misses = dict(rows.group_by("quantity").agg((pl.col("estimate") / pl.col("value") - 1).abs().max()).iter_rows())
        yield {"last year": last_year} | {
            name: f"{misses[key]:.2%}" for name, key in (("SSB", "ssb"), ("recruits", "recruits"), ("F", "f"))
        }


def bundled(scratch: Path) -> Iterator[Row]:
    for name, estimators in (
        ("black-sea-bass", ["bam"]),
        ("cobia", ["bam"]),
        ("northern-sea-bass-large", ["scale", "ltm", "tagging"]),
    ):
        results = simtest.run(name, estimator=estimators, replicates=100, out=scratch / f"bundled-{name}")
        yield from ({"scenario": name, "estimator": each} | _recovery(results, estimator=each) for each in estimators)


def robust(scratch: Path) -> Iterator[Row]:
    results = simtest.run("cobia-samples", replicates=100, out=scratch / "robust")
    for case in results.fits["case"].unique(maintain_order=True):
        yield {"recreational samples": case} | _recovery(results, case=case)


def _per_recruit_points(scratch: Path) -> pl.DataFrame:
    """From LTM fits to exact data, with 20 steps a year and with one."""
    text = 'extends = "northern-sea-bass-large"\nstock.recruitment.deviations = false\nbenchmarks.max_f = 2\n'
    text += 'estimators.one-step = { model = "ltm", benchmarks.short_steps.per_year = 1 }\n'
    for mortality, (l50, slope, *_) in SCALE_PAPER.items():
        text += f'[cases."{mortality}"]\nstock.natural_mortality = {mortality}\n'
        text += f"fleets.fishery.blocks.2001 = {{ l50 = {l50}, slope = {slope} }}\n"
    scenario = _scenario(scratch, "per-recruit", text)
    data = simtest.simulate(scenario, noise=False, out=scratch / "per-recruit-data").folder / "data.parquet"
    return simtest.fit(scenario, data=data, estimator=["ltm", "one-step"], out=scratch / "per-recruit").estimates


def per_recruit(scratch: Path) -> Iterator[Row]:
    estimates, names = _per_recruit_points(scratch), {"f01": "F0.1", "f_max": "Fmax", "f40": "F40%"}
    for mortality, (_, _, *published) in SCALE_PAPER.items():
        ours, one_step = (
            dict(estimates.filter(case=str(mortality), estimator=name).select("quantity", "estimate").iter_rows())
            for name in ("ltm", "one-step")
        )
        for (point, name), theirs in zip(names.items(), published, strict=True):
            short = f"{point}_short_step"
            values = {
                "paper": theirs,
                "short steps": ours[short],
                "one step": one_step[short],
                "the model's": ours[point],
            }
            shown = {column: "none" if value is None else f"{value:.3f}" for column, value in values.items()}
            share = (one_step[short] - ours[short]) / (ours[point] - ours[short]) if all(values.values()) else None
            yield {"M": mortality, "point": name} | shown | {"gap due to the step": f"{share:.0%}" if share else ""}


def tagging(scratch: Path) -> Iterator[Row]:
    text = (
        'extends = "northern-sea-bass-large"\nestimators.naive = { model = "tagging", '
        "tagging = { high_reward_reporting_rate = 1, tag_loss = 0 } }"
    )
    estimates = simtest.run(
        _scenario(scratch, "tags", text), estimator=["tagging", "naive"], replicates=100, out=scratch / "tags"
    ).estimates
    for name, assumed in (
        ("tagging", "75% reported, 9% lost a season (the truth)"),
        ("naive", "all reported, none lost"),
    ):
        values = estimates.filter(estimator=name, quantity="natural_mortality")["estimate"].to_numpy()
        yield {
            "assumed of high-reward tags": assumed,
            "median M": f"{np.median(values):.2f}",
            "middle 80%": "{:.2f} to {:.2f}".format(*np.quantile(values, [0.1, 0.9])),
        }


def laplace(scratch: Path) -> Iterator[Row]:
    tmb, data = pl.read_csv(reference() / "laplace/c1.csv"), scratch / "c1.parquet"
    pl.read_parquet(reference() / "li2021/c1/data.parquet").join(tmb, on="replicate", how="semi").write_parquet(data)

    def estimates(name: str, text: str) -> Callable[[str], pl.DataFrame]:
        study = _scenario(scratch, name, RANDOM_RECRUITMENT + text)
        table = simtest.fit(study, data=data, estimator="bam", out=scratch / name).estimates
        return lambda quantity: table.filter(quantity=quantity).unique("replicate", keep="last").sort("replicate")

    modes, means = estimates("modes", ""), estimates("means", "estimators.bam.epsilon_correction = true")
    sigma, ssb = modes("sigma_r"), modes("ssb")
    pairs = {
        "σ_R": (sigma["estimate"], "sigma_r"),
        "R₀": (modes("r0")["estimate"], "r0"),
        "last SSB": (ssb["estimate"], "ssb"),
        "with the epsilon correction": (means("ssb")["estimate"], "ssb_mean"),
        "SE of log σ_R": (sigma["se"] / sigma["estimate"], "log_sigma_r_se"),
        "SE of SSB": (ssb["se"], "ssb_se"),
    }
    yield {name: f"{np.abs(ours / tmb[key] - 1).max():.0e}" for name, (ours, key) in pairs.items()}


def random_porgy(scratch: Path) -> Iterator[Row]:
    text = f'extends = "{(imported("red-porgy", scratch).folder / "scenario.toml").as_posix()}"\n'
    text += "estimators.bam.stock.recruitment.deviations = { random = true, late = false }"
    study = _scenario(scratch, "random-porgy", text)
    for name, results in (
        ("real", simtest.fit(study, estimator="bam", out=scratch / "real-porgy")),
        ("self-test", simtest.run(study, estimator="bam", replicates=100, out=scratch / "simulated-porgy")),
    ):
        fits, sigma = results.fits, results.estimates.filter(quantity="sigma_r")["estimate"]
        yield {
            "data": name,
            "converged": f"{fits['status'].is_in(CONVERGED).sum()} of {len(fits)}",
            "on a bound": (fits["status"] == "at_bound").sum(),
            "median σ_R": f"{np.median(sigma):.3f}",
            "median fit": f"{np.median(fits['seconds']):.1f} s",
        }


def residuals(scratch: Path) -> Iterator[Row]:
    for name, text in SELECTIVITY_FAULTS.items():
        case = load(_scenario(scratch, "residuals", f'extends = "li2021-c0"\n{text}')).cases[0]
        data = Simulator(case.truth, case.name).simulate(1, range(1, 201)).data
        details = fitter_for(case.estimators["bam"]).fit(data, detailed=True, seed=1)["details"]
        ahead = with_fish_left(details.filter(kind="age_comp_osa", fleet="fleet1"))
        tests = list(map(residual_tests, ahead.partition_by("replicate")))
        yield {
            "the fleet's selectivity": name,
            "SD": f"{np.mean([each.sd for each in tests]):.2f}",
            "r, diagonal": f"{np.mean([each.correlations['diagonal'] for each in tests]):+.2f}",
            "fail normality": f"{np.mean([each.normal < 0.05 for each in tests]):.1%}",
            "fail independence": f"{np.mean([each.independent < 0.05 for each in tests]):.1%}",
        }


def false_alarms(scratch: Path) -> Iterator[Row]:
    def fitted(seed: int) -> Path:
        folder = scratch / f"seed{seed}"
        folder.mkdir()
        campaign = Campaign(load("li2021-c0").with_settings(seed=seed, replicates=100), Source(), ["bam"], [])
        execute(campaign, folder, Compute(workers=0), Progress(shown=False))
        return folder

    alarms = caught = 0
    for pair in range(SEED_PAIRS):
        baseline, other = fitted(2 * pair), fitted(2 * pair + 1)
        alarms += not simtest.check(other, against=baseline).passed
        for name in ("data", "truth", "fits"):
            (other / f"{name}.parquet").write_bytes((baseline / f"{name}.parquet").read_bytes())
        shift = pl.when(quantity="ssb").then(1.02 if pair % 2 else 0.98).otherwise(1.0)
        simtest.Results(baseline).estimates.with_columns(pl.col("estimate", "lower", "upper") * shift).write_parquet(
            other / "estimates.parquet"
        )
        caught += not simtest.check(other, against=baseline).passed
    yield {"comparison": "two seeds, the same estimator (unpaired)", "checks that fail": f"{alarms} of {SEED_PAIRS}"}
    yield {"comparison": "the same data, SSB shifted by ±2% (paired)", "checks that fail": f"{caught} of {SEED_PAIRS}"}


if __name__ == "__main__":
    tables = (
        li,
        admb,
        samples,
        self_tests,
        explanations,
        tabled_imports,
        asap_refits,
        cross_tests,
        retrospective,
        bundled,
        robust,
        per_recruit,
        tagging,
        laplace,
        random_porgy,
        residuals,
        false_alarms,
    )
    measure(ROOT / "docs/validation.md", {table.__name__: table for table in tables})
