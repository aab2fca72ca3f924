"""What a report draws on, read from a results folder."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import polars as pl

from estimators.spec.base import nearest
from simtest.messages.errors import InputError
from simtest.metrics import scoring
from simtest.results.folder import Results, data_of, scan, stored_notes
from simtest.results.slicing import Scorable
from simtest.scenario.load import Case
from simtest.scenario.merge import flattened
from simtest.tables.columns import at_last_year
from simtest.tables.names import HEADLINE, name_of

HEADLINE_METRICS = {
    "error": "median_relative_error",
    "error_at_least": "median_relative_error_at_least",
    "error_at_most": "median_relative_error_at_most",
    "typical": "median_absolute_relative_error",
    "typical_at_least": "median_absolute_relative_error_at_least",
    "typical_at_most": "median_absolute_relative_error_at_most",
    "coverage": "coverage",
    "no_interval": "no_interval_rate",
    "beyond": "beyond_cap_rate",
}
TIME_SERIES = ("ssb", "recruits", "f")
MAIN_QUANTITIES = 4  # of the headline ones, for the tables that compare cases and estimators
DRAWN_REPLICATES = 1000  # figures use no more, which bounds their memory and size; tables use all
DRAWN_CASES = 60


class Table(NamedTuple):
    name: str
    caption: str
    rows: pl.DataFrame


class Content:
    """`focus` is the case that the detailed figures show."""

    def __init__(self, results: Results, focus: str | None = None) -> None:
        self.results, self._tables, self.notes = results, Scorable(results), stored_notes(results)
        self.scenario = self._tables.scenario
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

        columns: dict[str, pl.Expr] = {}
        for name, metric in HEADLINE_METRICS.items():
            columns |= {name: of(metric, "value"), f"{name}_mcse": of(metric, "mcse"), f"{name}_n": of(metric, "n")}
        rows = rows.group_by(*scoring.RUN, "quantity", "year", maintain_order=True).agg(**columns)
        names = {quantity: name_of(quantity, last_year=True) for quantity in self.headline_quantities}
        return (
            rows.filter(pl.col("error").is_not_null() | pl.col("beyond").is_not_null())
            .with_columns(name=pl.col("quantity").replace(names), run=pl.struct(scoring.RUN).rle_id())
            .sort("run", pl.col("quantity").cast(pl.Enum(self.headline_quantities)))
            .drop("run")
        )

    def _drawn(self, table: pl.LazyFrame, rows: pl.Expr, in_full: bool) -> pl.DataFrame:
        last = self.fits["replicate"].unique().sort().head(DRAWN_REPLICATES).max() or 0
        return table.filter(in_full or pl.col("replicate") <= last).filter(rows).collect(engine="streaming")

    def estimates(self, case: str, rows: pl.Expr, in_full: bool = False) -> pl.DataFrame:
        return self._drawn(scan(self.results.folder, "estimates").filter(case=case), rows, in_full)

    def truth(self, case: str, rows: pl.Expr, estimator: str = "", in_full: bool = False) -> pl.DataFrame:
        """With an `estimator`, the truth that it is scored against."""
        return self._drawn(self._tables.truth(case, estimator), rows, in_full)

    def errors(self, case: str, rows: pl.Expr, in_full: bool = False) -> pl.DataFrame:
        """`ranked` is the relative error, with an estimate that lies beyond a cap put at the cap."""
        estimates = self.estimates(case, rows, in_full)
        found = pl.concat(
            scoring.errors(estimates.filter(estimator=name), self.truth(case, rows, name, in_full), self.fits)
            for name in self.estimators
        )
        at_the_cap = pl.coalesce("lower", "upper") / pl.col("truth") - 1
        return found.with_columns(ranked=pl.when("beyond").then(at_the_cap).otherwise("relative"))

    def _last_errors(self, cases: Iterable[str], quantities: list[str], in_full: bool) -> pl.DataFrame:
        wanted = pl.col("quantity").is_in(quantities) & pl.col("fleet").is_null()
        years = self.headline["year"].drop_nulls().unique().to_list()
        wanted &= pl.col("year").is_null() | pl.col("year").is_in(years)
        return at_last_year(pl.concat(self.errors(case, wanted, in_full) for case in cases), *scoring.RUN)

    @cached_property
    def summary_errors(self) -> pl.DataFrame:
        """Each fit's errors in the headline quantities, for the cases that are drawn."""
        cases = dict.fromkeys([self.focus.name, *(case.name for case in self.cases[:DRAWN_CASES])])
        return self._last_errors(cases, self.headline_quantities, in_full=False)

    @cached_property
    def main_quantities(self) -> list[str]:
        basis = self.focus.truth.benchmarks.basis
        preferred = dict.fromkeys(["ssb", "f_ratio", "ssb_ratio", basis, *self.headline_quantities])
        return [name for name in preferred if name in self.headline["quantity"]][:MAIN_QUANTITIES]

    @cached_property
    def main_errors(self) -> pl.DataFrame:
        """Of every fit of every case, in the main quantities. An estimate beyond a cap counts as at the cap."""
        is_all_drawn = self.replicates <= DRAWN_REPLICATES and len(self.cases) <= DRAWN_CASES
        cases, quantities = (case.name for case in self.cases), self.main_quantities
        errors = self.summary_errors if is_all_drawn else self._last_errors(cases, quantities, in_full=True)
        errors = errors.filter(pl.col("quantity").is_in(quantities))
        errors = errors.sort(pl.col("quantity").cast(pl.Enum(quantities)), maintain_order=True)
        return errors.select(*scoring.RUN, "replicate", "quantity", "year", relative="ranked")

    @property
    def in_case(self) -> str:
        """For the caption of what shows the case in focus alone."""
        return f" Case: {self.focus.name}." if len(self.cases) > 1 else ""

    @cached_property
    def factors(self) -> dict[str, list[str]]:
        """The levels of each."""
        return {name: list(dict.fromkeys(case.factors[name] for case in self.cases)) for name in self.focus.factors}

    def key_of(self, factor: str) -> str:
        """Cases are named by the ends of keys, which can be taken for other keys."""
        keys = flattened(self.scenario.study.grid, lambda _: False)
        return dict(zip(reversed(self.factors), reversed(keys), strict=False)).get(factor, factor)

    @property
    def is_simulated(self) -> bool:
        return "noise" in self.results.manifest["source"]

    @property
    def is_a_campaign(self) -> bool:
        return self.is_scored and self.replicates > 1

    @cached_property
    def one_sample(self) -> pl.DataFrame:
        """The data of the first replicate of the case in focus."""
        first = min(self.fits.filter(case=self.focus.name)["replicate"], default=1)
        return data_of(self.results, self.focus, first).filter(replicate=first).drop_nulls("value")

    @cached_property
    def details(self) -> pl.DataFrame:
        if self.replicates != 1:
            return scan(self.results.folder, "details").head(0).collect()
        return scan(self.results.folder, "details").filter(case=self.focus.name).collect()
