"""The description of the truth, and what it must hold before it can be simulated."""

from typing import Literal, Self

from pydantic import Field, model_validator

from estimators.spec.base import Path, PositiveSeries, nearest, span_text, walk
from estimators.spec.checks import check_fishery, check_length_structure, require
from estimators.spec.fishery import COMPOSITIONS, Fishery
from estimators.spec.fleet import Fleet
from estimators.spec.parameter import Parameter, parameters
from estimators.spec.selectivity import Mixture
from estimators.spec.stock import Hoenig
from simtest.scenario.tabled.keys import Tables

NATURAL_MORTALITY = "stock.natural_mortality"
UNCHANGING = ("sigma_r", "autocorrelation", "f_init", "f_init_ratio", "theta", "reporting_rate", "q_trend", "q_walk_sd")


class Truth(Fishery):
    """The fishery as it really is."""

    changes: dict[str, PositiveSeries] = Field(default_factory=dict)
    """Truth that changes over time: dotted keys of parameters, each with a series of multipliers."""

    sampler: Literal["effective", "fish", "overdispersed"] = "effective"
    """How compositions that give their `fish` are drawn: as variable as `effective_n` says; as a random sample of those
    fish; or as those fish with their `overdispersion`."""
    schedules: Tables | None = None
    """The truth as tables, for sexes, seasons and areas. The stock and the gear are then worked out from them."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_fishery(self)
        found = [item for item in parameters(self) if item.role.quantity not in UNCHANGING]
        known = [NATURAL_MORTALITY, *(item.key for item in found if item.parameter.value is not None)]
        for key, series in self.changes.items():
            require(key in known, ("changes", key), f"is no parameter that can change; {nearest(key, known)}")
            if isinstance(series, dict) and min(series) > self.years[-1]:
                cause = f"has no year in or around {span_text(self.years)}; a change that is to come must begin at 1"
                require(series[min(series)] == 1, ("changes", key), cause)
            else:
                _check_series(series, self.years, ("changes", key))
        return self

    @property
    def fishing(self) -> dict[str, Fleet]:
        """The fleets that have an F of their own. With `schedules`, discards die by the F of the fleet that lands."""
        return {name: fleet for name, fleet in self.fleets.items() if fleet.landings or not self.schedules}

    @property
    def has_one_mortality(self) -> bool:
        """Whether every fish has the same M, in every year."""
        male = self.stock.male.natural_mortality if self.stock.male else None
        constant = isinstance(self.stock.natural_mortality, Parameter | Hoenig) and male is None
        return constant and NATURAL_MORTALITY not in self.changes


def _check_series(series: object, years: tuple[int, ...], path: Path) -> None:
    if isinstance(series, list):
        require(len(series) == len(years), path, f"has {len(series)} values, for the years {span_text(years)}")
    elif isinstance(series, dict):
        meets = min(series) <= years[-1] and max(series) >= years[0]
        require(meets, path, f"has no year in or around {span_text(years)}; give its value in one of them too")


def check_simulable(truth: Truth) -> None:
    """Real data can be fitted without any of this."""
    needed = "is needed to simulate"
    for path, parameter, role in parameters(truth):
        optional = role.quantity in ("q", "theta") or parameter.same_as
        require(optional or parameter.value is not None, path, f"a true value {needed}")
    for path, curve, _ in walk(truth):
        require(not isinstance(curve, Mixture) or curve.weights, (*path, "weights"), f"a true value {needed}")
    if truth.stock.structure == "length":
        check_length_structure(truth)
    else:
        require(not truth.stock.male, "stock.male", 'needs stock.structure = "length"')
    _check_histories(truth)
    for kind, name, sampled in truth.series():
        path, years = (*truth.gear_path(name), kind), truth.sampled_years(kind, name)
        key = "n" if kind in COMPOSITIONS else "cv"
        require(getattr(sampled, key) is not None, (*path, key), needed)
        for key in ("cv", "reported_cv", "reported_share", "n", "effective_n", "fish"):
            _check_series(getattr(sampled, key, None), years, (*path, key))
    for name, release in (truth.tagging.releases if truth.tagging else {}).items():
        require(release.tags, ("tagging", "releases", name, "tags"), needed)
    if deviations := truth.stock.recruitment.deviations:
        path, window = ("stock", "recruitment", "deviations", "values"), truth.deviation_years
        if isinstance(deviations.values, dict):
            outside = sorted(set(deviations.values) - set(window))
            require(
                not outside, path, f"{span_text(outside)} is outside the years with deviations ({span_text(window)})"
            )
        else:
            _check_series(deviations.values, window, path)
    initial = truth.stock.initial.deviations
    if initial and initial.values is not None:
        ages = truth.initial_deviation_ages
        require(
            len(initial.values) == len(ages),
            "stock.initial.deviations.values",
            f"needs one for each of the ages {span_text(ages)}",
        )


def _check_histories(truth: Truth) -> None:
    initial = truth.stock.initial
    for name, fleet in truth.fishing.items():
        require(fleet.f is not None or fleet.catch is not None, ("fleets", name), "f or catch is needed to simulate")
        for key in ("f", "catch"):
            _check_series(getattr(fleet, key), truth.fishing_years(name), ("fleets", name, key))
        if fleet.catch is not None and not truth.schedules:
            why = "a history of catches leaves early F unknown, so"
            require(initial.f, "stock.initial.f", f"{why} give the initial F")
            mixed = len(truth.fleets) > 1 and initial.f and initial.f.value and initial.shares is None
            require(not mixed, "stock.initial.shares", f"{why} give each fleet's share of the initial F")
