"""The truth that an estimator is scored against."""

from dataclasses import dataclass

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.operating.simulator import Simulator
from simtest.scenario.comparable import unscored
from simtest.scenario.load import Case
from simtest.tables.columns import TAGGED_MORTALITY, empty


@dataclass(frozen=True)
class Yardstick:
    """`noise` is None where the data were read from files."""

    case: Case
    estimator: str
    seed: int
    noise: bool | None

    def _unrecorded_tagged_mortality(self, truth: pl.LazyFrame) -> pl.DataFrame:
        """Replicates from before it was recorded are simulated again for it."""
        recorded = truth.filter(quantity=TAGGED_MORTALITY)
        lacking = truth.select("replicate").unique().join(recorded, on="replicate", how="anti").collect()
        if lacking.is_empty():
            return empty("truth")
        simulator = Simulator(self.case.truth, self.case.name)
        again = simulator.simulate(self.seed, sorted(lacking["replicate"]), bool(self.noise))
        return again.truth.filter(quantity=TAGGED_MORTALITY)

    def of(self, truth: pl.LazyFrame) -> pl.LazyFrame:
        """Less what is not the same thing in the truth as in this estimator. Tags tell the M of tagged fish."""
        spec, quantity = self.case.estimators.get(self.estimator), pl.col("quantity")
        if not isinstance(spec, Assessment):
            return truth
        if left_out := unscored(self.case.truth, spec):
            truth = truth.filter(~quantity.is_in(left_out))
        if spec.model != "tagging" or self.case.truth.has_one_mortality:
            return truth
        if self.noise is not None:
            truth = pl.concat([truth, self._unrecorded_tagged_mortality(truth).lazy()])
        elif truth.filter(quantity=TAGGED_MORTALITY).head(1).collect().is_empty():
            return truth
        renamed = quantity.replace(TAGGED_MORTALITY, "natural_mortality")
        return truth.filter(quantity != "natural_mortality").with_columns(renamed)
