"""What a run of SS3 leaves in its folder, as an estimator's estimates."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from simtest.programs.files import as_text, named, unpacked
from simtest.programs.ss3.population import THOUSAND, Population
from simtest.programs.ss3.report import LARGEST_FILE, Report, as_numbers
from simtest.tables.toml import Table

LARGEST_GRADIENT = 0.01
OF_MSY = {"msy": "Ret_Catch_MSY", "ssb_msy": "SSB_MSY"}
PARAMETERS = {"steepness": "SR_BH_steep", "sigma_r": "SR_sigmaR"}
Estimate = tuple[str, int | None, float, float]  # quantity, year, estimate and standard error


def gradient_of(report: Report) -> float:
    return float(as_numbers(report.after("", "Convergence_Level:")[:1] or ["nan"])[0])


def _yearly(population: Population) -> Iterator[Estimate]:
    derived = population.report.derived
    for quantity, column, label, scale in (
        ("ssb", "SpawnBio", "SSB", 1.0),
        ("recruits", "pred_recr", "Recr", THOUSAND),
    ):
        for year, value in zip(population.years, population.yearly(column), strict=True):
            yield quantity, year, scale * value, scale * derived.get(f"{label}_{year}", (0, np.nan))[1]
    yield from (("f", year, f, np.nan) for year, f in zip(population.years, population.apical_f, strict=True))


def _f_msy(population: Population, forecast: str) -> tuple[float, float] | None:
    """SS3 gives it on its own definition. That can be put on ours only for one fleet and one kind of fish."""
    report, multiplier = population.report, re.search(r"(?ms)^(?:calculate_FMSY|find_Fmsy).*?^Fmult (\S+)", forecast)
    is_simple = population.numbers.shape[1:4] == (1, 1, 1) and len(population.fishing) == 1 and not population.is_pope
    if not (
        multiplier
        and is_simple
        and np.allclose(population.of_catches("sel_num"), population.of_catches("dead_num", "kill_num"))
    ):
        return None
    rows = (
        report.rows("AGE_SELEX", "Factor", "Label").where("Factor", "Asel2").where("Fleet", str(population.fishing[0]))
    )
    selected = rows.where("Yr", str(population.years[0] - 3)).across(len(population.ages))
    f, (own, se) = as_numbers([multiplier[1]])[0] * selected.max(), report.derived.get("annF_MSY", (np.nan, np.nan))
    return f, f * se / own if "sum(full_Fs)" in report.section("DERIVED_QUANTITIES")[:500] else np.nan


def _benchmarks(population: Population, rules: Table) -> Iterator[Estimate]:
    """Those of MSY only if the run seeks MSY, and takes no proxy for it."""
    report, path = population.report, named(population.report.path.parent, "Forecast-report.sso")
    forecast, derived = as_text(unpacked(path, LARGEST_FILE)) if path else "", report.derived
    ssb = population.yearly("SpawnBio")[-1]
    yield "r0", None, THOUSAND * derived["Recr_Virgin"][0], THOUSAND * derived["Recr_Virgin"][1]
    if derived.get("SSB_unfished", (0,))[0] > 0:
        yield "ssb0", None, *derived["SSB_unfished"]
        yield "depletion", None, ssb / derived["SSB_unfished"][0], np.nan
    if not re.search("(?m)^(calculate_FMSY|find_Fmsy_to_maximize_(dead|retained)_catch)", forecast):
        return
    yield from ((name, None, *derived[label]) for name, label in OF_MSY.items())
    f_msy, is_the_basis = _f_msy(population, forecast), rules.get("basis") == "msy"
    if f_msy:
        yield "f_msy", None, *f_msy
    if is_the_basis and derived["SSB_MSY"][0] > 0:
        yield "ssb_ratio", None, ssb / derived["SSB_MSY"][0], np.nan
        if isinstance(rules["msst"], float):
            yield "overfished", None, float(ssb < rules["msst"] * derived["SSB_MSY"][0]), np.nan
    if is_the_basis and f_msy:
        recent = population.apical_f[-rules["years"] :]
        fished = recent[recent > 0]
        ratio = np.exp(np.log(fished).sum() / max(len(fished), 1)) * len(fished) / len(recent) / f_msy[0]
        yield from (("f_ratio", None, ratio, np.nan), ("overfishing", None, float(ratio > 1), np.nan))


def _parameters(report: Report) -> Iterator[Estimate]:
    free = report.parameters.only(np.isfinite(report.parameters.numbers("Active_Cnt")))
    for quantity, label in PARAMETERS.items():
        own = free.where("Label", label)
        yield from (
            (quantity, None, *pair) for pair in zip(own.numbers("Value"), own.numbers("Parm_StDev"), strict=True)
        )


def _verdict(report: Report) -> tuple[str, str]:
    gradient, hessian = gradient_of(report), " ".join(report.after("", "Hessian:"))
    if not np.isfinite(report.parameters.numbers("Active_Cnt")).any():
        return "not_converged", "it estimated nothing"
    if not gradient < LARGEST_GRADIENT:
        return "not_converged", f"its largest gradient is {gradient:.2g}"
    if "requested" not in hessian and not any(se > 0 for _, se in report.derived.values()):
        return "not_identified", "its Hessian gave no standard errors"
    on_bounds = [
        label
        for label, status in zip(*map(report.parameters.text, ("Label", "Status")), strict=True)
        if status in ("HI", "LO")
    ]
    return ("at_bound", f"on a bound: {', '.join(on_bounds[:5])}") if on_bounds else ("converged", "")


def answer_of(path: Path, rules: Table) -> pl.DataFrame:
    """From its report, in the columns of any outside estimator. `rules` are the scenario's for benchmarks."""
    report, rows = Report(path), list[Estimate]()
    if report.is_unfinished:
        status = "not_identified" if gradient_of(report) < LARGEST_GRADIENT else "not_converged"
        message = "it ended with the report that it writes before the Hessian, which it could not then invert"
        rows = list(_yearly(Population(report)))
    else:
        population, (status, message) = Population(report), _verdict(report)
        rows = [*_yearly(population), *_benchmarks(population, rules), *_parameters(report)]
    schema = {"quantity": pl.String, "year": pl.Int32, "estimate": pl.Float64, "se": pl.Float64}
    objective = as_numbers(report.after("LIKELIHOOD", "TOTAL")[:1] or ["nan"])[0]
    return pl.DataFrame(rows, schema=schema, orient="row").with_columns(
        se=pl.when(pl.col("se") > 0).then("se"),
        status=pl.lit(status),
        message=pl.lit(message),
        objective=objective,
        max_gradient=gradient_of(report),
    )
