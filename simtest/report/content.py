"""What a report draws on, read from a results folder."""

from functools import cached_property
from typing import NamedTuple

import polars as pl

from estimators.spec.base import nearest
from simtest.campaign.results import Results, scan, stored_scenario
from simtest.errors import InputError
from simtest.metrics import scoring
from simtest.report.names import name_of
from simtest.scenario.load import Case

HEADLINE = (
    "ssb",
    "f",
    "depletion",
    "msy",
    "f_msy",
    "ssb_msy",
    "ssb_ratio",
    "f_ratio",
    "natural_mortality",
    "steepness",
)
TIME_SERIES = ("ssb", "recruits", "f")
DRAWN_REPLICATES = 1000  # figures use no more, which bounds their memory and size; tables use all
DRAWN_CASES = 60


class Table(NamedTuple):
    name: str
    caption: str
    rows: pl.DataFrame


def at_last_year(table: pl.DataFrame, *groups: str) -> pl.DataFrame:
    return table.filter(pl.col("year").eq_missing(pl.col("year").max().over("quantity", *groups)))


class Content:
    """`focus` is the case that the detailed figures show."""

    def __init__(self, results: Results, focus: str | None = None) -> None:
        self.results, self.scenario = results, stored_scenario(results)
        self.fits = (
            scan(results.folder, "fits").select(*scoring.RUN, "replicate", "status", "message", "seconds").collect()
        )
        fitted = set(self.fits["case"].unique())
        self.cases = [case for case in self.scenario.cases if case.name in fitted] or self.scenario.cases
        self.estimators = self.fits["estimator"].unique(maintain_order=True).to_list()
        names = [case.name for case in self.cases]
        if focus is not None and focus not in names:
            raise InputError(f"{results.folder}: has no case '{focus}'; {nearest(focus, names)}")
        self.focus: Case = self.cases[names.index(focus) if focus else 0]

    @cached_property
    def replicates(self) -> int:
        return self.fits["replicate"].n_unique()

    @cached_property
    def headline_quantities(self) -> list[str]:
        basis = self.focus.truth.benchmarks.basis
        proxy = [] if basis == "msy" else [basis, f"ssb_{basis}"]
        return [*HEADLINE[:6], *proxy, *HEADLINE[6:]]

    @cached_property
    def metrics(self) -> pl.DataFrame:
        """The metrics of the stock as a whole, with time series at their last year."""
        return at_last_year(
            scan(self.results.folder, "metrics").filter(pl.col("fleet").is_null()).collect(), *scoring.RUN
        )

    @property
    def is_scored(self) -> bool:
        return self.metrics["quantity"].count() > 0

    @cached_property
    def headline(self) -> pl.DataFrame:
        """A row for each case, estimator and headline quantity, with metrics and their errors as columns."""
        rows = self.metrics.filter(pl.col("quantity").is_in(self.headline_quantities))

        def of(metric: str, column: str) -> pl.Expr:
            return pl.col(column).filter(pl.col("metric") == metric).first()

        metrics = {
            "error": "median_relative_error",
            "typical": "median_absolute_relative_error",
            "coverage": "coverage",
        }
        columns = {name: of(metric, "value") for name, metric in metrics.items()}
        columns |= {f"{name}_mcse": of(metric, "mcse") for name, metric in metrics.items()}
        rows = rows.group_by(*scoring.RUN, "quantity", "year", maintain_order=True).agg(
            **columns, n=of(metrics["error"], "n")
        )
        names = {quantity: name_of(quantity, last_year=True) for quantity in self.headline_quantities}
        return (
            rows.drop_nulls("error")
            .with_columns(name=pl.col("quantity").replace(names), run=pl.struct(scoring.RUN).rle_id())
            .sort("run", pl.col("quantity").cast(pl.Enum(self.headline_quantities)))
            .drop("run")
        )

    def _drawn(self, table: str, case: str, rows: pl.Expr) -> pl.DataFrame:
        last = self.fits["replicate"].unique().sort().head(DRAWN_REPLICATES).max() or 0
        found = scan(self.results.folder, table).filter(pl.col("replicate") <= last, case=case).filter(rows)
        return found.collect(engine="streaming")

    def estimates(self, case: str, rows: pl.Expr) -> pl.DataFrame:
        return self._drawn("estimates", case, rows)

    def truth(self, case: str, rows: pl.Expr) -> pl.DataFrame:
        return self._drawn("truth", case, rows)

    def errors(self, case: str, rows: pl.Expr) -> pl.DataFrame:
        return scoring.errors(self.estimates(case, rows), self.truth(case, rows), self.fits)

    @cached_property
    def summary_errors(self) -> pl.DataFrame:
        """Each fit's errors in the headline quantities, for the cases that are drawn."""
        wanted = pl.col("quantity").is_in(self.headline_quantities) & pl.col("fleet").is_null()
        years = self.headline["year"].drop_nulls().unique().to_list()
        wanted &= pl.col("year").is_null() | pl.col("year").is_in(years)
        cases = dict.fromkeys([self.focus.name, *(case.name for case in self.cases[:DRAWN_CASES])])
        return at_last_year(pl.concat(self.errors(case, wanted) for case in cases), *scoring.RUN)

    @cached_property
    def details(self) -> pl.DataFrame:
        if self.replicates != 1:
            return scan(self.results.folder, "details").head(0).collect()
        return scan(self.results.folder, "details").filter(case=self.focus.name).collect()
