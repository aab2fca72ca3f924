"""What each factor of a grid does, and how estimators differ on the same data."""

import polars as pl

from simtest.metrics.contrasts import paired
from simtest.metrics.scoring import SMALLEST_BIAS
from simtest.reporting.content import Content, Table
from simtest.reporting.findings import z_among
from simtest.reporting.tables import by_case
from simtest.tables.columns import Row
from simtest.tables.names import name_of, percent

HOW = "Figures are medians of paired differences, in points of relative error, where both sides were scored."


def factor_effects(content: Content) -> pl.DataFrame:
    """Each level against its factor's first, averaged over the other factors."""
    found = []
    for factor, levels in content.factors.items():
        cases = pl.DataFrame(
            {"case": case.name, "level": case.factors[factor], "others": repr({**case.factors, factor: ""})}
            for case in content.cases
        )
        errors = content.main_errors.join(cases, on="case", maintain_order="left")
        effects = paired(errors, "level", levels[0], by=["estimator", "quantity"], over=["others"])
        found.append(effects.with_columns(factor=pl.lit(content.key_of(factor)), base=pl.lit(levels[0])))
    return pl.concat(found) if found else pl.DataFrame()


def first_scored(content: Content) -> str:
    scored = content.main_errors.drop_nulls("relative")["estimator"]
    return next((name for name in content.estimators if name in scored), content.estimators[0])


def estimator_differences(content: Content) -> pl.DataFrame:
    """Each against the first that was scored, in each case."""
    errors = content.main_errors.with_columns(pl.col("year").fill_null(-1))
    return paired(errors, "estimator", first_scored(content), by=["case", "quantity"], over=["year"])


def _points(row: Row, name: str) -> str:
    return percent(row[name], row[f"{name}_mcse"], "+").replace("%", "")


def _cells(row: Row) -> dict[str, object]:
    closer = f"{percent(row['closer'], row['closer_mcse'])} of {row['n']:,}"
    return {
        "quantity": name_of(row["quantity"], last_year=True),
        "change in error": _points(row, "error"),
        "change in its size": _points(row, "size"),
        "closer to the truth": closer if row["differs"] else f"the same in all {row['n']:,}",
    }


def tables(content: Content) -> list[Table]:
    found, effects, differences = [], factor_effects(content), estimator_differences(content)
    if len(effects):
        effects = effects.sort(
            pl.col("factor").rle_id(), pl.col("estimator").cast(pl.Enum(content.estimators)), maintain_order=True
        )
        rows = [
            {"factor": row["factor"], "estimator": row["estimator"], "change": f"{row['base']} → {row['level']}"}
            | _cells(row)
            for row in effects.rows(named=True)
        ]
        caption = f"The effect of each factor, averaged in each replicate over the other factors. {HOW}"
        found.append(Table("factor_effects", caption, pl.DataFrame(rows)))
    if len(differences):
        order = pl.col("case").cast(pl.Enum([case.name for case in content.cases]))
        differences = differences.sort(
            order, pl.col("estimator").cast(pl.Enum(content.estimators)), maintain_order=True
        )
        rows = [
            {"case": row["case"], "estimator": row["estimator"]} | _cells(row) for row in differences.rows(named=True)
        ]
        caption = f"Each estimator against {first_scored(content)}, on the same data. {HOW}"
        found += by_case(content, "paired_differences", caption, rows)
    return found


def findings(content: Content) -> list[tuple[str, str]]:
    """Each factor's largest effect on the first of the main quantities."""
    effects, found = factor_effects(content), []
    if effects.is_empty():
        return []
    for rows in effects.filter(quantity=content.main_quantities[0]).drop_nulls("size_mcse").partition_by("factor"):
        name, said = name_of(content.main_quantities[0], last_year=True), []
        for measure, words in (("error", "the error"), ("size", "the size of the error")):
            size = pl.col(measure).abs()
            clear = rows.filter(size > z_among(2 * len(rows)) * pl.col(f"{measure}_mcse"), size >= SMALLEST_BIAS).sort(
                size
            )
            if len(clear):
                row = clear.row(-1, named=True)
                change = f"{row['estimator']}, from {row['base']} to {row['level']}"
                said.append(f"It changes {words} in {name} by up to {_points(row, measure)} points ({change}).")
        found.append(
            (
                rows["factor"][0],
                " ".join(said)
                or f"It has no effect on {name} of a point or more that stands out from Monte Carlo error.",
            )
        )
    return found
