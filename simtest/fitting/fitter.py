"""What a campaign needs of any estimator."""

from typing import Protocol

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.fitting.function import FunctionFitter
from simtest.fitting.program import ProgramFitter
from simtest.scenario.estimators import ThirdParty


class Fitter(Protocol):
    reads: str  # the table that it is fitted to: "data", or "samples" where there are any

    def fit(self, data: pl.DataFrame, detailed: bool, seed: int) -> dict[str, pl.DataFrame]:
        """The estimates and fits of every replicate in `data`; if asked for, and if it has any, their details too."""
        ...


def fitter_for(given: Assessment | ThirdParty) -> Fitter:
    if isinstance(given, ThirdParty) and given.how.program == "ss3":
        from simtest.fitting.ss3_program import Ss3Fitter

        return Ss3Fitter(given)
    if isinstance(given, ThirdParty) and given.how.program:
        from simtest.fitting.bam_program import BamFitter  # which imports the readers of BAM's files

        return BamFitter(given)
    if isinstance(given, ThirdParty):
        return ProgramFitter(given) if given.command else FunctionFitter(given)
    from simtest.fitting.built_in import BuiltInFitter  # which imports JAX

    return BuiltInFitter(given)
