"""The tables of a report, formatted for reading."""

import polars as pl

from simtest.metrics.scoring import RUN, STATUS_QUANTITIES
from simtest.reporting.content import Content, Table
from simtest.tables.columns import CONVERGED, Row, at_last_year, commonest_message
from simtest.tables.names import number, percent, with_unit

ALSO_ESTIMATED = ("r0", "sigma_r", "msst", "reporting_rate", *STATUS_QUANTITIES)


def by_case(content: Content, name: str, caption: str, rows: list[dict[str, object]]) -> list[Table]:
    if not rows:
        return []
    table = pl.DataFrame(rows, infer_schema_length=None).fill_null("")
    return [Table(name, caption, table if len(content.cases) > 1 else table.drop("case"))]


def _run(row: dict[str, object]) -> dict[str, object]:
    return {key: row[key] for key in RUN}


def _median(row: Row, name: str, sign: str = "") -> str:
    """With its error and its count, or else the limits that estimates beyond a cap leave it."""
    if row[name] is not None:
        return f"{percent(row[name], row[f'{name}_mcse'], sign)} of {row[f'{name}_n']:,}"
    ends = {end: row[f"{name}_at_{end}"] for end in ("least", "most")}
    limits = [f"at {end} {percent(limit, sign=sign)}" for end, limit in ends.items() if limit is not None]
    return f"{', '.join(limits) or 'unknown'} of {row['beyond_n']:,}"


def _coverage(row: Row) -> str:
    if row["coverage"] is None:
        return "no intervals"
    lacking = f" ({round(row['no_interval'] * row['coverage_n']):,} with no interval)" if row["no_interval"] else ""
    return f"{percent(row['coverage'], row['coverage_mcse'])} of {row['coverage_n']:,}{lacking}"


def performance(content: Content) -> list[Table]:
    rows = [
        _run(row)
        | {
            "quantity": row["name"],
            "median error": _median(row, "error", "+"),
            "typical error": _median(row, "typical"),
            "95% coverage": _coverage(row),
        }
        for row in content.headline.rows(named=True)
    ]
    caption = "Relative errors, each with its number of fits. The typical error is the median absolute one."
    return by_case(content, "performance", caption, rows)


def overview(content: Content) -> list[Table]:
    """One row for each case and estimator."""
    quantities, rows = content.headline["name"].unique(maintain_order=True).head(4), []
    for (case, estimator), fits in content.fits.partition_by(RUN, as_dict=True).items():
        found = {row["name"]: row for row in content.headline.filter(case=case, estimator=estimator).rows(named=True)}
        errors = {name: _median(found[name], "error", "+") if name in found else "" for name in quantities}
        converged = f"{fits['status'].is_in(CONVERGED).sum()}/{len(fits)}"
        rows.append({"case": case, "estimator": estimator, **errors, "converged": converged})
    return by_case(content, "overview", "Median relative errors, each with its number of fits.", rows)


def status_errors(content: Content) -> list[Table]:
    rows, names = [], {"accuracy": "right", "false_alarm_rate": "false alarms", "miss_rate": "misses"}
    statuses = content.metrics.filter(pl.col("quantity").is_in(STATUS_QUANTITIES))
    for (case, estimator, status), metrics in statuses.partition_by(*RUN, "quantity", as_dict=True).items():
        found = {
            row["metric"]: f"{percent(row['value'], row['mcse'])} of {row['n']}" for row in metrics.rows(named=True)
        }
        rows.append(
            {"case": case, "estimator": estimator, "status": status}
            | {names[key]: found.get(key, "–") for key in names}
        )
    caption = (
        "Status errors. False alarms are among the replicates where the status is false, and misses among the rest."
    )
    return by_case(content, "status", caption, rows)


def estimates(content: Content) -> list[Table]:
    """The estimates of a single replicate, beside the truth if it is known."""
    wanted, rows = [*content.headline_quantities, *ALSO_ESTIMATED], []
    chosen = pl.col("quantity").is_in(wanted) & pl.col("fleet").is_null()
    for case in content.cases:
        truth = {
            (estimator, quantity, year): value
            for estimator in content.estimators
            for quantity, year, value in content.truth(case.name, chosen, estimator)
            .select("quantity", "year", "value")
            .iter_rows()
        }
        found = at_last_year(content.estimates(case.name, chosen), "estimator")
        statuses = dict(content.fits.filter(case=case.name).select("estimator", "status").iter_rows())
        for row in sorted(
            found.rows(named=True),
            key=lambda row: (content.estimators.index(row["estimator"]), wanted.index(row["quantity"])),
        ):
            status = statuses[row["estimator"]]
            shown: dict[float | None, str] = {0.0: "no", 1.0: "yes"} if row["quantity"] in STATUS_QUANTITIES else {}
            ends = [number(row[end]) for end in ("lower", "upper") if row[end] is not None]
            interval = " to ".join(ends) if len(ends) == 2 else ""
            if row["estimate"] is None and len(ends) == 1:
                shown = {None: f"{'above' if row['upper'] is None else 'below'} {ends[0]}"}
            true = truth.get((row["estimator"], row["quantity"], row["year"]))
            as_true = "" if true is None else shown.get(true) or number(true)
            rows.append(
                _run(row)
                | {
                    "quantity": with_unit(row["quantity"], case.truth, last_year=True),
                    "estimate": shown.get(row["estimate"]) or number(row["estimate"]),
                    "95% interval": interval if status in CONVERGED else f"({status.replace('_', ' ')})",
                }
                | ({"truth": as_true} if truth else {})
            )
    return by_case(content, "estimates", "Estimates.", rows)


def fit_outcomes(content: Content) -> list[Table]:
    rows = [
        {"case": case, "estimator": estimator, "status": status, "fits": len(fits)}
        | {"seconds each": number(fits["seconds"].median()) if fits["seconds"].count() else ""}  # type: ignore[arg-type]
        | {"commonest message": commonest_message(fits) if (fits["message"] != "").any() else ""}
        for (case, estimator, status), fits in content.fits.partition_by(*RUN, "status", as_dict=True).items()
    ]
    return by_case(
        content, "fits", "How the fits ended. Only those that converged, or did so on a bound, are scored.", rows
    )


def main_table(content: Content) -> list[Table]:
    """The one that answers the question, for the terminal and the top of the page."""
    if content.replicates == 1:
        return estimates(content)
    return performance(content) if len(content.cases) == 1 else overview(content)


def objectives(content: Content) -> list[Table]:
    """Of a single replicate."""
    rows = content.details.filter(kind="objective")
    if rows.is_empty():
        return []
    totals = rows.group_by("estimator", maintain_order=True).agg(fleet=pl.lit("total"), value=pl.col("value").sum())
    rows = pl.concat([totals, rows.select(totals.columns)]).rename({"fleet": "component"})
    parts = {(estimator, component): f"{value:,.2f}" for estimator, component, value in rows.iter_rows()}
    components = rows["component"].unique(maintain_order=True)
    table = {f"{name} ": [parts.get((name, each), "") for each in components] for name in totals["estimator"]}
    caption = (
        "The objective, by component. Estimators can be compared only where they fit the same data in the same way."
    )
    return [Table("objectives", caption, pl.DataFrame({"component": components} | table))]
