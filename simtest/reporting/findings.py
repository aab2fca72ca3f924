"""The answer in plain words: which estimator is biased, by how much, and how many fits failed."""

from statistics import NormalDist

import numpy as np
import polars as pl
from scipy.special import bdtr

from simtest.metrics.scoring import SMALLEST_BIAS, Z_95
from simtest.reporting.content import Content
from simtest.tables.columns import CONVERGED, Row, commonest_message
from simtest.tables.names import counted

LOW_COVERAGE = 0.90
FEWEST = 10  # converged fits, to say anything of bias
CASES_IN_FULL = 3
WORDS = {"not_identified": "not identified", "not_converged": "did not converge", "failed": "failed"}


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def z_among(count: int) -> float:
    """For a two-sided test at 5% over that many comparisons."""
    return NormalDist().inv_cdf(1 - 0.025 / max(count, 1))


def is_too_seldom(coverage: pl.Series, fits: pl.Series) -> pl.Series:
    """By the exact binomial, at 5% over all of them."""
    shares, counts = coverage.fill_null(1).to_numpy(), fits.fill_null(1).to_numpy().astype(int)
    chance = bdtr(np.round(shares * counts), counts, 0.95)
    return pl.Series((shares < LOW_COVERAGE) & (chance < 0.05 / max(len(shares), 1)))


def flagged(rows: pl.DataFrame) -> pl.DataFrame:
    """Marks what Monte Carlo error does not explain, allowing for the number of rows looked at."""
    error, enough = pl.col("error").abs(), rows.filter(pl.col("error_n") >= FEWEST)
    return enough.with_columns(
        biased=(error > z_among(len(rows)) * pl.col("error_mcse")) & (error >= SMALLEST_BIAS),
        narrow=is_too_seldom(enough["coverage"], enough["coverage_n"]),
    )


def amount(row: Row) -> str:
    return f"{100 * abs(row['error']):.1f}% ± {100 * row['error_mcse']:.1f}"


def _covering(row: Row) -> str:
    lacking = f"; {round(row['no_interval'] * row['coverage_n']):,} gave no interval" if row["no_interval"] else ""
    return f"{row['coverage']:.0%} of {row['coverage_n']:,} fits{lacking}"


def _of_caps(rows: pl.DataFrame) -> list[str]:
    """What estimates beyond `max_f` do to the figures."""
    capped = rows.filter(pl.col("beyond") > 0, pl.col("quantity") != "f_ratio")
    said = []
    for (name,), own in capped.partition_by("name", as_dict=True).items():
        count, fits = round((own["beyond"] * own["beyond_n"]).sum()), own["beyond_n"].sum()
        ranked = "They are too many to settle its median" if own["error"].null_count() else "Its median ranks them"
        said.append(
            f"{name} lies beyond max_f in {count:,} of {fits:,} fits. {ranked}; its means, and the other "
            "quantities that rest on it, leave out that one tail."
        )
    return said


def _in_one_case(rows: pl.DataFrame) -> list[str]:
    rows = flagged(rows)
    if rows.is_empty():
        return [f"Fewer than {FEWEST} fits could be scored, which is too few to judge bias."]
    said = []
    for verb, side in (("overestimates", pl.col("error") > 0), ("underestimates", pl.col("error") < 0)):
        if found := [f"{row['name']} by {amount(row)}" for row in rows.filter("biased", side).rows(named=True)]:
            said.append(f"It {verb} {listed(found)}.")
    rest = rows.filter(~pl.col("biased"))
    if len(rest):
        reach = rest.select((pl.col("error").abs() + Z_95 * pl.col("error_mcse")).max()).item()
        which = "other bias" if said else "bias"
        said.append(
            f"No {which} stands out from Monte Carlo error, though one of up to {100 * reach:.1f}% could hide in it."
        )
    if narrow := [f"{row['name']} ({_covering(row)})" for row in rows.filter("narrow").rows(named=True)]:
        said.append(f"Its 95% intervals cover the truth too seldom for {listed(narrow)}.")
    return said


def _across_cases(rows: pl.DataFrame) -> list[str]:
    rows, said = flagged(rows), []
    if rows.is_empty():
        return [f"No case has {FEWEST} fits that could be scored, which is too few to judge bias."]
    for (name,), of_quantity in rows.partition_by("name", as_dict=True).items():
        biased = of_quantity.filter("biased")
        if len(biased):
            worst = biased.sort(pl.col("error").abs()).row(-1, named=True)
            size = f"{amount(worst)} too {'high' if worst['error'] > 0 else 'low'}"
            said.append(
                f"Its {name} is biased in {len(biased)} of {len(of_quantity)} cases, at worst {size} ({worst['case']})."
            )
    said = said or ["It shows no bias beyond Monte Carlo error in any case."]
    narrow = rows.filter("narrow")
    if len(narrow):
        worst, names = (
            narrow.sort("coverage").row(0, named=True),
            narrow["name"].unique(maintain_order=True).to_list(),
        )
        said.append(
            f"In {counted(narrow['case'].n_unique(), 'case')} its 95% intervals cover the truth too seldom, "
            f"for {listed(names)}; "
            f"at worst {worst['coverage']:.0%} ({worst['name']}, {worst['case']})."
        )
    return said


def _of_fits(fits: pl.DataFrame) -> list[str]:
    if len(fits) == 1:
        status, message = fits.select("status", "message").row(0)
        verdict = "is not identified" if status == "not_identified" else WORDS.get(status, "converged")
        warning = "" if status in CONVERGED else " Do not rely on its estimates."
        return [f"The fit {verdict}{': ' + message if message else ''}.{warning}"]
    good, bound = fits.filter(pl.col("status").is_in(CONVERGED)), fits.filter(status="at_bound")
    said = [f"{'All ' if len(good) == len(fits) else f'{len(good):,} of '}{len(fits):,} fits converged."]
    if len(bound):
        which = commonest_message(bound).split(";")[0].partition(": ")[2]
        said.append(f"Of those, {len(bound):,} ended on a bound{f', most often {which}' if which else ''}.")
    for status, words in WORDS.items():
        left_out = fits.filter(status=status)
        if len(left_out):
            said.append(f"{len(left_out):,} {words}, and left out; most often: {commonest_message(left_out)}.")
    if undefined := good["message"].str.contains("F_MSY is undefined").sum():
        why = good["message"].str.extract("F_MSY is undefined: ([^;]*)").drop_nulls().mode().sort()[0]
        said.append(f"F_MSY is undefined in {undefined:,}: {why}.")
    return said


def findings(content: Content) -> list[tuple[str, str]]:
    """A heading and a paragraph for each estimator; for each case too, if there are few."""
    found, in_full = [], len(content.cases) <= CASES_IN_FULL
    groups = [[case.name] for case in content.cases] if in_full else [[case.name for case in content.cases]]
    for cases in groups:
        for estimator in content.estimators:
            chosen = (pl.col("case").is_in(cases), pl.col("estimator") == estimator)
            fits = content.fits.filter(*chosen)
            if fits.is_empty():
                continue
            bias = []
            if content.is_a_campaign:
                rows = content.headline.filter(*chosen)
                bias = [*(_in_one_case(rows) if in_full else _across_cases(rows)), *_of_caps(rows)]
            heading = f"{estimator} ({cases[0]})" if len(groups) > 1 else estimator
            found.append((heading, " ".join([*bias, *_of_fits(fits)])))
    return found
