"""The three sentences that open a report, and what in the fits themselves casts doubt on them."""

from collections.abc import Iterator

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.metrics.scoring import RUN, STATUS_QUANTITIES
from simtest.reporting.content import Content
from simtest.reporting.findings import FEWEST, WORDS, amount, flagged, listed
from simtest.reporting.setting import extent
from simtest.tables.columns import CONVERGED, Row, at_last_year
from simtest.tables.names import against, name_of, number, percent, unit_of

NAMED = 3  # runs; of more, only the extremes are given
MOST_SCORED = 0.95
MANY_ON_A_BOUND = 0.25
FEW_REPLICATES = 50
FINAL = "The 95% intervals of last-year values and benchmarks"


def _who(content: Content, row: Row) -> str:
    if len(content.cases) == 1:
        return str(row["estimator"])
    return f"{row['estimator']} in {row['case']}" if len(content.estimators) > 1 else str(row["case"])


def _accuracy(content: Content, rows: pl.DataFrame) -> str:
    def error(row: Row) -> str:
        return f"{percent(row['error'], row['error_mcse'], '+')} for {_who(content, row)}"

    own = rows.filter(quantity=rows["quantity"][0])
    if len(own) > NAMED:
        own = own.sort("error")
        said = f"runs from {error(own.row(0, named=True))} to {error(own.row(-1, named=True))}"
    else:
        said = f"is {listed([error(row) for row in own.rows(named=True)])}"
    ends = dict.fromkeys(
        f"{each:.0%}" for each in own["typical"].drop_nulls().sort().gather([0, -1], null_on_oob=True).drop_nulls()
    )
    typical = f", and a typical fit is off by {' to '.join(ends)}" if ends else ""
    return f"The median error of {own['name'][0]} {said}{typical}."


def _status(content: Content) -> str:
    """The most frequent wrong call."""
    wrong = content.metrics.filter(
        pl.col("quantity").is_in(STATUS_QUANTITIES), pl.col("metric").is_in(["miss_rate", "false_alarm_rate"])
    )
    if wrong.is_empty():
        return ""
    if not wrong["value"].max():
        return "; every call on the stock's status is right"
    row = wrong.sort(pl.col("value") * pl.col("n")).row(-1, named=True)
    state = "overfishing" if row["quantity"] == "overfishing" else "an overfished stock"
    count = f"{round(row['value'] * row['n']):,} of the {row['n']:,} replicates"
    call = (
        f"misses {state} in {count} with it"
        if row["metric"] == "miss_rate"
        else f"wrongly reports {state} in {count} without it"
    )
    return f"; on status, {_who(content, row)} {call}"


def _bias(content: Content, rows: pl.DataFrame) -> str:
    biased = rows.filter("biased").sort(pl.col("error").abs())
    if biased.is_empty():
        return f"No bias stands out from Monte Carlo error{_status(content)}."
    row = biased.row(-1, named=True)
    side = "high" if row["error"] > 0 else "low"
    size = f"{amount(row)} too {side} for {_who(content, row)}"
    return f"The largest clear bias is in {row['name']}, {size}{_status(content)}."


def _intervals(content: Content, rows: pl.DataFrame) -> str:
    rows = rows.drop_nulls("coverage").sort("coverage")
    if rows.is_empty():
        return "There are no intervals to check."
    if narrow := rows.filter("narrow").rows(named=True):
        worst = narrow[0]
        at_worst = f"{worst['coverage']:.0%} for {worst['name']} ({_who(content, worst)})"
        return f"{FINAL} cover the truth too seldom in {len(narrow)} of {len(rows)} checks, at worst {at_worst}."
    return f"{FINAL} cover the truth {rows['coverage'][0]:.0%} to {rows['coverage'][-1]:.0%} of the time."


def _convergence(content: Content) -> str:
    fits = content.fits
    if len(fits) == 1:
        status = fits["status"][0]
        return f"The fit {'is ' * (status == 'not_identified')}{WORDS.get(status, 'converged')}."
    return f"{fits['status'].is_in(CONVERGED).sum():,} of {len(fits):,} fits converged."


def _of_one_fit(content: Content) -> list[str]:
    case, wanted = content.focus, pl.col("quantity").is_in(["ssb", "f", "ssb_ratio", "f_ratio"])
    good = content.fits.filter(pl.col("status").is_in(CONVERGED), case=case.name)["estimator"]
    if good.is_empty():
        return ["There is no estimate to rely on, of the stock's size or of its status."]
    rows = at_last_year(content.estimates(case.name, wanted).filter(estimator=good[0])).drop_nulls("estimate")
    truth = {
        (name, year): value
        for name, year, value in content.truth(case.name, wanted, good[0])["quantity", "year", "value"].iter_rows()
    }
    said = {}
    for row in rows.rows(named=True):
        quantity, true = row["quantity"], truth.get((row["quantity"], row["year"]))
        details = [] if row["lower"] is None else [f"95% interval {number(row['lower'])} to {number(row['upper'])}"]
        details += [] if true is None else [f"truth {number(true)}"]
        name = against(quantity, case.truth.benchmarks.basis) or name_of(quantity, last_year=True)
        value = f"{number(row['estimate'])} {unit_of(quantity, case.truth)}".strip()
        said[quantity] = f"{name} at {value}" + (f" ({'; '.join(details)})" if details else "")
    status = [said[key] for key in ("ssb_ratio", "f_ratio") if key in said]
    where = f"In {case.name}, " if len(content.cases) > 1 else "The estimator "
    of_others = pl.col("estimator").is_in(good[1:].to_list()) & (pl.col("quantity") == "ssb")
    others = extent(at_last_year(content.estimates(case.name, of_others), "estimator")["estimate"])
    besides = f"; the other estimators put SSB at {others}" * bool(others)
    return [
        f"{where}{good[0]} puts {said.get('ssb') or said.get('f') or 'no figure on SSB or F'}{besides}.",
        f"It puts {listed(status)}." if status else "It gives no status.",
    ]


def answer(content: Content) -> list[str]:
    if content.replicates == 1:
        return [_convergence(content), *_of_one_fit(content)]
    if not content.is_scored:
        return [_convergence(content), "None could be set against a truth, so nothing is known of bias or coverage."]
    order = pl.col("quantity").cast(pl.Enum(content.headline_quantities))
    rows = flagged(content.headline.drop_nulls("error")).sort(order, maintain_order=True)
    if rows.is_empty():
        return [
            _convergence(content),
            f"No estimator has {FEWEST} scored fits, which is too few to judge bias or coverage.",
        ]
    return [_accuracy(content, rows), _bias(content, rows), _intervals(content, rows)]


def _earlier_years(content: Content) -> Iterator[str]:
    last = {case.name: case.truth.years[-1] for case in content.cases}
    early = content.headline.filter(pl.col("year") < pl.col("case").replace_strict(last, return_dtype=pl.Int32))
    for row in early.unique("estimator", keep="first", maintain_order=True).head(NAMED).rows(named=True):
        yield f"{row['estimator']}: its {row['name']} is that of {row['year']}; the stock ends in {last[row['case']]}."


def _summing_to_zero(content: Content) -> Iterator[str]:
    cases, said = {case.name: case for case in content.cases}, []
    for case, name in flagged(content.headline).filter("narrow").select(RUN).unique(maintain_order=True).iter_rows():
        spec = cases[case].estimators.get(name)
        rules = (
            spec.stock.recruitment.deviations
            if isinstance(spec, Assessment) and spec.estimated_deviation_years
            else None
        )
        said += [name] * bool(rules and rules.sum_to_zero and name not in said)
    if said:
        yield (
            f"{listed(said)}: recruitment deviations are made to sum to zero, which is known to narrow intervals. "
            "To test that, set stock.recruitment.deviations.sum_to_zero = false in a second estimator."
        )


def _of_the_fits(content: Content) -> list[str]:
    if content.replicates == 1:
        bad = content.fits.filter(~pl.col("status").is_in(CONVERGED)).head(NAMED).rows(named=True)
        return [f"{_who(content, row)}: {WORDS[row['status']]}, so do not rely on it: {row['message']}." for row in bad]
    runs = content.fits.group_by(RUN, maintain_order=True).agg(
        n=pl.len(), scored=pl.col("status").is_in(CONVERGED).sum(), bound=(pl.col("status") == "at_bound").sum()
    )
    kinds = (
        (pl.col("n") - pl.col("scored"), 1 - MOST_SCORED, "are left out, and the rest may flatter it"),
        (pl.col("bound"), MANY_ON_A_BOUND, "ended on a bound, so their intervals leave out part of the doubt"),
    )
    said = []
    for count, share, meaning in kinds:
        rows = runs.with_columns(count=count).filter(pl.col("count") > share * pl.col("n"), pl.col("scored") > 0)
        for row in (
            rows.sort(pl.col("count") / pl.col("n"), descending=True, maintain_order=True).head(NAMED).rows(named=True)
        ):
            said.append(f"{_who(content, row)}: {row['count']:,} of {row['n']:,} fits {meaning}.")
        said += [f"So it is in {len(rows) - NAMED:,} more pairs of case and estimator."] * (len(rows) > NAMED)
    if content.is_scored and content.replicates < FEW_REPLICATES:
        said.append(
            f"With only {content.replicates} replicates, a bias or a failure of the intervals has to be large to show."
        )
    return said


def doubts(content: Content) -> list[str]:
    of_scores = [*_earlier_years(content), *_summing_to_zero(content)] if content.is_scored else []
    return [*_of_the_fits(content), *of_scores]
