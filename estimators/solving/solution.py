"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from estimators.spec.observations import Floats

Z_95 = 1.959963984540054
SIGNED = ("rec_dev", "initial_dev", "t0", "autocorrelation", "q_trend", "q_density", "theta", "selectivity_logit")
SIGNED_SHAPES = ("selectivity_top", "selectivity_rise", "selectivity_fall", "selectivity_first", "selectivity_last")
LABELS = {"quantity": pl.String, "fleet": pl.String, "year": pl.Int32}


def is_signed(quantity: str) -> bool:
    return any(part in quantity for part in SIGNED + SIGNED_SHAPES)


class Labels:
    """What each reported value is. All fits of one model share an instance."""

    def __init__(self, labels: Sequence[Sequence[Any]]) -> None:
        self.table = pl.DataFrame(list(labels), schema=LABELS, orient="row")
        self.places = {tuple(label): place for place, label in enumerate(labels)}
        self.signed = np.array([is_signed(label[0]) for label in labels], dtype=bool)


def intervals(estimate: Floats, se: Floats, signed: Any) -> tuple[Floats, Floats]:
    """95% intervals, on the log scale where a quantity is positive."""
    logged = ~signed & (estimate > 0)
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(Z_95 * se / np.where(logged, estimate, np.inf))
        return np.where(logged, estimate / factor, estimate - Z_95 * se), np.where(
            logged, estimate * factor, estimate + Z_95 * se
        )


NOTHING = Labels([])


@dataclass(frozen=True)
class Fit:
    """One fit. A failed one keeps its reason, and whatever estimates it reached.

    `status` is converged, at_bound, not_identified, not_converged or failed; `message` says why.
    """

    status: str
    message: str
    objective: float = np.nan
    max_gradient: float = np.nan
    iterations: int = 0
    seconds: float = 0.0
    _labels: Labels = field(default=NOTHING, repr=False)
    _values: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    _errors: Floats = field(default_factory=lambda: np.empty(0), repr=False)

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "at_bound")

    @property
    def estimates(self) -> pl.DataFrame:
        """Columns quantity, fleet, year, estimate, se, lower and upper. What is undefined is null."""
        return estimates_of([self]).drop("fit")


def estimates_of(fits: Sequence[Fit]) -> pl.DataFrame:
    """The estimates of many fits in one table; `fit` is each one's place in the list."""
    estimate, se = (np.concatenate([fit._values for fit in fits]), np.concatenate([fit._errors for fit in fits]))
    lower, upper = intervals(estimate, se, np.concatenate([fit._labels.signed for fit in fits]))
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pl.concat([fit._labels.table for fit in fits], rechunk=True).with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()),
        pl.Series("fit", np.repeat(np.arange(len(fits)), [len(fit._values) for fit in fits])),
    )
