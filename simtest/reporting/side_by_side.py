"""An assessment's own program beside the built-in model of it, replicate by replicate."""

from collections.abc import Iterator

import polars as pl

from simtest.reporting.content import TIME_SERIES, Content, Table
from simtest.scenario.estimators import ThirdParty
from simtest.tables.columns import CONVERGED
from simtest.tables.names import name_of, number

AGREEMENT = 0.005
MOST_ROWS = 100
NAMED = 5


def _pairs(content: Content) -> Iterator[tuple[str, str]]:
    imported = content.scenario.study.imported
    for name, given in content.focus.estimators.items():
        is_a_program = isinstance(given, ThirdParty) and given.how.program
        if imported and imported.estimator and is_a_program and {name, imported.estimator} <= set(content.estimators):
            yield name, imported.estimator


def _compared(content: Content, theirs: str, ours: str) -> pl.DataFrame:
    """Of the replicates in which both converged: last-year SSB, and each series' largest difference."""
    case, keys = content.focus.name, ["replicate", "quantity", "year"]
    converged = content.fits.filter(pl.col("status").is_in(CONVERGED), case=case)
    rows = content.estimates(case, pl.col("quantity").is_in(TIME_SERIES) & pl.col("fleet").is_null())
    rows = rows.join(converged, on=["estimator", "replicate"], how="semi")
    both = rows.filter(estimator=ours).join(rows.filter(estimator=theirs), on=keys).sort(keys)
    own, other, quantity = pl.col("estimate"), pl.col("estimate_right"), pl.col("quantity")
    miss = (own - other).abs() / pl.max_horizontal(other, 1e-4 * other.max().over("replicate", "quantity"))
    return (
        both.with_columns(miss=miss)
        .group_by("replicate", maintain_order=True)
        .agg(
            *(pl.col("miss").filter(quantity == each).max().alias(each) for each in TIME_SERIES),
            ours=own.filter(quantity == "ssb").last(),
            theirs=other.filter(quantity == "ssb").last(),
        )
        .with_columns(worst=pl.max_horizontal(TIME_SERIES))
    )


def agreement(content: Content) -> list[tuple[str, str]]:
    found = []
    for theirs, ours in _pairs(content):
        rows = _compared(content, theirs, ours)
        apart = rows.filter(pl.col("worst") > AGREEMENT).sort("worst", descending=True)
        text = (
            f"SSB, recruits and F agree to {AGREEMENT:.1%} in every year in {len(rows) - len(apart)} of the "
            f"{len(rows)} replicates in which both converged."
        )
        if len(apart):
            listed = (f"{number} ({miss:.1%})" for number, miss in apart["replicate", "worst"].head(NAMED).iter_rows())
            text += f" They differ most in replicate {', '.join(listed)}."
        found.append((f"{theirs} and {ours}", text if len(rows) else "There is no replicate in which both converged."))
    return found


def side_by_side(content: Content) -> list[Table]:
    tables = []
    for place, (theirs, ours) in enumerate(_pairs(content)):
        compared = _compared(content, theirs, ours).sort("worst", descending=True).head(MOST_ROWS).sort("replicate")
        rows = [
            {
                "replicate": row["replicate"],
                f"SSB, {theirs}": number(row["theirs"]),
                f"SSB, {ours}": number(row["ours"]),
            }
            | {f"difference in {name_of(each)}": f"{row[each]:.3%}" for each in TIME_SERIES}
            for row in compared.rows(named=True)
        ]
        caption = "The program beside the built-in model: last-year SSB, and the largest difference in any year."
        caption += f" These {MOST_ROWS} replicates differ most." if len(rows) == MOST_ROWS else ""
        tables += [Table(f"side_by_side{place or ''}", caption, pl.DataFrame(rows))] if rows else []
    return tables
