"""The rules by which BAM's ensemble leaves out members that converged."""

from collections.abc import Iterator

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.messages.notes import Note
from simtest.tables.columns import CONVERGED
from simtest.tables.names import f_of_basis

R0_TAIL = 0.005


def _ranges(spec: Assessment) -> dict[str, tuple[float, float]]:
    basis = spec.benchmarks.basis
    return {f_of_basis(basis): (0, 5), "f_ratio": (0, 5), "sigma_r": (0.2, 1.0)}


def _rules(spec: Assessment, base: pl.DataFrame, good: pl.DataFrame) -> Iterator[tuple[str, str, bool, pl.Expr]]:
    """Each one's quantity, its words, whether the base fit keeps it, and the test of an estimate."""
    estimate, r0 = pl.col("estimate"), good.filter(quantity="r0")["estimate"]
    ranges = {quantity: (f"{low:g} to {high:g}", low, high) for quantity, (low, high) in _ranges(spec).items()}
    if len(r0):
        low, high = (r0.quantile(share, "nearest") or 0.0 for share in (R0_TAIL, 1 - R0_TAIL))
        ranges["r0"] = (f"its middle {1 - 2 * R0_TAIL:.0%}", low, high)
    for quantity, (words, low, high) in ranges.items():
        passes, own = estimate.is_between(low, high).fill_null(False), base.filter(quantity=quantity)
        if len(own):
            yield quantity, f"{quantity} outside {words}", quantity == "r0" or own.select(passes.all()).item(), passes


def trimmed(
    spec: Assessment, base: pl.DataFrame, members: pl.DataFrame, estimates: pl.DataFrame
) -> tuple[pl.DataFrame, list[Note]]:
    """`members`, with the first rule that each breaks. One that the base fit breaks would leave few, and is dropped."""
    converged, notes = pl.col("status").is_in(CONVERGED), []
    good = estimates.join(members.filter(converged), on="member", how="semi").filter(pl.col("fleet").is_null())
    reasons = [pl.col("trimmed")]
    for quantity, words, is_kept, passes in _rules(spec, base.filter(pl.col("fleet").is_null()), good):
        if is_kept:
            breaking = good.filter(~passes, quantity=quantity)["member"].to_list()
            reasons.append(pl.when(pl.col("member").is_in(breaking)).then(pl.lit(words)))
        else:
            notes.append(Note("the ensemble", f"the base fit itself has {words}, so no member is trimmed for that"))
    return members.with_columns(trimmed=pl.when(converged).then(pl.coalesce(reasons))), notes
