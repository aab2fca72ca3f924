"""The models of the `estimators` package."""

import polars as pl

from estimators.solving.fit import Estimator
from estimators.solving.solution import Fit, estimates_of
from estimators.spec.assessment import Assessment
from estimators.spec.observations import split_replicates
from simtest.fitting.details import details_table
from simtest.tables.columns import conform, empty
from simtest.workers.performing import beat


class BuiltInFitter:
    reads = "data"

    def __init__(self, spec: Assessment) -> None:
        self._estimator = Estimator(spec)

    def fit(self, data: pl.DataFrame, detailed: bool, seed: int) -> dict[str, pl.DataFrame]:
        fits, details = {}, [empty("details")]
        for replicate, sample in split_replicates(data):
            beat()
            try:
                fits[replicate], solved = self._estimator.fit_with_workings(sample)
            except Exception as error:  # one replicate must not take the others with it
                fits[replicate], solved = Fit("failed", f"{type(error).__name__}: {error}"), None
            if detailed and solved and fits[replicate].status != "failed":
                details.append(conform(details_table(solved, seed, replicate), "details", replicate=replicate))
        estimates, replicates = estimates_of(list(fits.values())), pl.Series(list(fits))
        columns = ("status", "message", "objective", "max_gradient", "iterations", "seconds")
        summary = pl.DataFrame({key: [getattr(fit, key) for fit in fits.values()] for key in columns}, strict=False)
        tables = {
            "estimates": estimates.with_columns(replicate=replicates.gather(estimates["fit"])),
            "fits": summary.with_columns(pl.col("objective", "max_gradient").fill_nan(None), replicate=replicates),
        }
        return tables | {"details": pl.concat(details)} if detailed else tables
