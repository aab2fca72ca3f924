"""Whether a self-test's samples look like the real ones, and whether its verdict rests on how they are drawn."""

import math
from collections.abc import Iterator

import polars as pl

from simtest.metrics.likeness import appearances
from simtest.metrics.scoring import SMALLEST_BIAS, Z_95
from simtest.operating.simulator import Simulator
from simtest.reporting.content import Content, Table
from simtest.results.folder import data_of, scan
from simtest.scenario.load import Case
from simtest.scenario.schema import Likeness
from simtest.tables.columns import Row
from simtest.tables.names import name_of, number, percent

REPLICATES_LOOKED_AT = 50


def _one_for_each_sampler(content: Content) -> list[Case]:
    """The cases that differ from the one in focus only in their sampler."""
    factors = {name: level for name, level in content.focus.factors.items() if name != "sampler"}
    return [case for case in content.cases if factors.items() <= case.factors.items()]


def _likeness_of(content: Content, case: Case, samples: dict[str, Likeness]) -> Iterator[Row]:
    first, folder = pl.col("replicate") <= REPLICATES_LOOKED_AT, content.results.folder
    data = data_of(content.results, case, REPLICATES_LOOKED_AT)
    ssb = scan(folder, "truth").filter(first, case=case.name, quantity="ssb").collect()
    if data.is_empty():  # a later shard
        return
    expected = Simulator(case.truth, case.name).simulate(0, [1], noise=False)
    # Residuals are about the stock without noise, which is each replicate's only if just the data are redrawn.
    is_one_stock = set(ssb["value"]) <= set(expected.truth.filter(quantity="ssb")["value"])
    for name, simulated in appearances(data, expected.data).items():
        if real := samples.get(name):
            fleet, _, kind = name.rpartition(".")
            row = {"sample": f"{fleet} {name_of(kind)}", "sampler": case.truth.sampler}
            row["empty bins"] = f"{real.empty_bins:.0%} / {simulated.empty_bins:.0%}"
            if is_one_stock:
                unit = "years" if kind == "age_comp" else case.truth.units.length
                row["residual SD"] = f"{number(real.residual_sd)} / {number(simulated.residual_sd)}"
                row["error of the mean"] = f"{number(real.mean_error)} / {number(simulated.mean_error)} {unit}"
            yield row


def likeness(content: Content) -> list[Table]:
    imported = content.scenario.study.imported
    if not (imported and imported.samples and content.results.manifest["source"].get("noise")):
        return []
    rows = [row for case in _one_for_each_sampler(content) for row in _likeness_of(content, case, imported.samples)]
    caption = (
        "Real / simulated compositions. The error is the root mean square of mean age or length, about its prediction. "
        "A real series of few samples is fitted closely, so its own residuals are too small."
    )
    return [Table("likeness", caption, pl.DataFrame(rows).sort("sample", maintain_order=True))] if rows else []


def _depends(rows: pl.DataFrame) -> bool:
    lowest, highest = rows.row(0, named=True), rows.row(-1, named=True)
    reach = Z_95 * math.hypot(lowest["error_mcse"], highest["error_mcse"])
    return bool(highest["error"] - lowest["error"] > max(reach, SMALLEST_BIAS))


def dependence_on_the_sampler(content: Content) -> list[tuple[str, str]]:
    samplers = {case.name: case.truth.sampler for case in _one_for_each_sampler(content)}
    if len(set(samplers.values())) < 2 or not content.is_scored:
        return []
    rows = content.headline.filter(pl.col("case").is_in(list(samplers))).drop_nulls(["error", "error_mcse"])
    found = []
    for (estimator,), own in rows.partition_by("estimator", as_dict=True).items():
        by_quantity = [each.sort("error") for each in own.partition_by("quantity")]
        depending = [each for each in by_quantity if _depends(each)]
        shown = (depending or by_quantity)[0]
        errors = ", ".join(
            f"{percent(row['error'], row['error_mcse'], '+')} with {samplers[row['case']]}"
            for row in shown.rows(named=True)
        )
        names = ", ".join(each["name"][0] for each in depending)
        said = (
            f"Its bias depends on the sampler, in {names}" if depending else "No bias is seen to depend on the sampler"
        )
        found.append((f"{estimator} (samplers)", f"{said}. In {shown['name'][0]} it is {errors}."))
    return found
