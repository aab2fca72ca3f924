"""Refits an estimator as its data grow."""

from functools import lru_cache
from typing import Protocol

import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.observations import Sample
from estimators.spec.window import with_more_years
from simtest.fitting.fitter import Fitter, fitter_for
from simtest.management.beliefs import Belief, standing
from simtest.operating.future.records import as_table
from simtest.scenario.assumptions import visible
from simtest.scenario.estimators import ThirdParty
from simtest.tables.columns import CONVERGED


class Assessor(Protocol):
    def begin(self) -> None:
        """Forgets the last replicate."""
        ...

    def assess(self, sample: Sample, last_year: int, last_landings: float) -> Belief: ...


def described(given: Assessment | ThirdParty) -> Assessment:
    if isinstance(given, Assessment):
        return given
    told = {key: value for key, value in given.assumptions.items() if key != "options"}
    return Assessment.model_validate(told | {"model": "bam"})


class OutsideAssessor:
    def __init__(self, given: ThirdParty) -> None:
        self._given, self._spec = given, described(given)
        self._fitter = lru_cache(None)(self._fitter_to)

    def _fitter_to(self, last_year: int) -> Fitter:
        given, spec = self._given, with_more_years(self._spec, last_year - self._spec.years[-1])
        told = visible(spec, "bam") | {"years": list(spec.years), "ages": list(spec.ages), "options": given.how.options}
        return fitter_for(ThirdParty(given.how, told, given.attachments, given.command))

    def begin(self) -> None:
        pass

    def assess(self, sample: Sample, last_year: int, last_landings: float) -> Belief:
        tables = self._fitter(last_year).fit(as_table(sample), False, 0)
        fit = tables["fits"].row(0, named=True)
        if fit["status"] not in CONVERGED:
            return Belief(fit["status"], fit.get("message") or "")
        is_latest = pl.col("year").is_null() | (pl.col("year") == last_year)
        estimates = tables["estimates"].filter(pl.col("fleet").is_null(), is_latest).drop_nulls("estimate")
        values = dict(estimates.select("quantity", "estimate").iter_rows())
        outlook = standing(values, last_year, last_landings, self._spec.benchmarks.basis)
        return Belief(fit["status"], fit.get("message") or "", outlook)


class Lost:
    """Stands in for an estimator that no worker survived."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def begin(self) -> None:
        pass

    def assess(self, sample: Sample, last_year: int, last_landings: float) -> Belief:
        return Belief("failed", self._reason)
