"""Lets one compiled model, the host, stand for every model that has fewer years, or fewer years of data.

The solver sees only the guest. Its parameters are put among the host's, and all that it lacks is masked out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.compiling.arrays import Array
from estimators.compiling.data import Index
from estimators.compiling.gear import IDLE_LOG_F
from estimators.compiling.layout import Layout, lay_out
from estimators.compiling.model import Priors, StockModel
from estimators.compiling.padding import padded
from estimators.compiling.places import span_of
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Mask
from estimators.spec.fishery import REMOVALS
from estimators.spec.observations import Series
from estimators.spec.parameter import Label

Places = NDArray[np.intp]


class Whole(NamedTuple):
    """An assessment and its data, of which a guest is the first years."""

    spec: Assessment
    series: list[Series]


class Rows(NamedTuple):
    """Where a guest's series is: which of the host's, its rows there, and its places among the constants."""

    series: int
    rows: Places
    values: Places
    spread: Places


def _typical_removals(series: list[Series], fleet: str, years: list[int]) -> float:
    """The geometric mean of the years with any, times their share."""
    own = (one for one in series if one.fleet == fleet and one.kind in REMOVALS)
    values = [value for one in own for year, value in zip(one.years, one.values, strict=True) if year in years]
    return float(np.exp(np.log(values).mean())) * len(values) / len(years) if values else 0.0


@dataclass(frozen=True)
class Hosting:
    """`matrix` turns the guest's free parameters into the host's; it is None where they are the same.

    `yearly` has the places of the guest's landings, discards and indices among those that the host predicts.
    """

    host: Layout
    guest: Layout
    constants: Floats
    rows: list[Rows]
    yearly: Places
    matrix: Floats | None
    idle: Floats  # the host's parameters that the guest lacks, with zeros for the others

    def constants_with(self, series: list[Series]) -> Floats:
        constants = self.constants.copy()
        for one, places in zip(series, self.rows, strict=True):
            constants[places.values], constants[places.spread] = one.values, one.spread
        for place, fleets, years in self.host.of_removals:
            weights = [_typical_removals(series, fleet, self._own(years)) for fleet in fleets]
            constants[place] = weights if any(weights) else 1.0
        return constants

    def _own(self, years: tuple[int, ...]) -> list[int]:
        assert isinstance(self.guest.template, StockModel)
        return [year for year in years if year in self.guest.template.years]

    def to_host(self, x: Floats) -> Floats:
        return x if self.matrix is None else self.idle + self.matrix @ x

    def by_guest(self, derivatives: Floats) -> Floats:
        """From derivatives by the host's parameters, along the last axis."""
        return derivatives if self.matrix is None else derivatives @ self.matrix

    def reports(self, labels: tuple[Label, ...]) -> Mask:
        """Which of the host's quantities the guest has."""
        ours, theirs = self.guest.template, self.host.template
        if not (isinstance(ours, StockModel) and isinstance(theirs, StockModel)):
            return np.ones(len(labels), dtype=bool)
        lacking = {each.label for each in theirs.estimated} - {each.label for each in ours.estimated}
        lacking |= {label._replace(quantity="q_exponent") for label in lacking if label.quantity == "q"}
        lacking |= {Label("mean_f", fleet.name) for fleet in ours.fleets if not fleet.own_f}
        own, every = (model.stock.recruitment.deviations for model in (ours, theirs))
        lacking |= (
            {Label("rec_dev", None, year) for year in set(every.years) - set(own.years)} if own and every else set()
        )
        later = set(theirs.years) - set(ours.years)
        return np.array([label not in lacking and label.year not in later for label in labels])


def _names(layout: Layout) -> list[str]:
    return [entry.name for entry in layout.free.entries]


def _stocks(guest: Layout, host: Layout) -> tuple[StockModel, StockModel]:
    assert isinstance(guest.template, StockModel) and isinstance(host.template, StockModel)
    return guest.template, host.template


def _can_host(guest: Layout, host: Layout) -> bool:
    """Not if the guest's closures, or its want of deviations, give it another form in its own years."""
    ours, theirs = _stocks(guest, host)
    forms = [
        (model.stock.initial.rows, deviations and deviations.shifted)
        for model in (ours, theirs)
        for deviations in [model.stock.recruitment.deviations]
    ]
    has_its_curves = all(host.curves_of_gear[gear][: len(own)] == own for gear, own in guest.curves_of_gear.items())
    return forms[0] == forms[1] and has_its_curves and set(_names(guest)) <= set(_names(host))


def _parameters(guest: Layout, host: Layout) -> tuple[Floats | None, Floats]:
    names, idle = _names(host), host.free.column("start")
    if _names(guest) == names:
        return None, idle
    matrix = np.eye(len(names))[:, [names.index(name) for name in _names(guest)]]
    ours, theirs = (model.stock.recruitment.deviations for model in _stocks(guest, host))
    if ours and theirs and ours.summed != theirs.summed and ours.summed:
        # The deviation that balances the guest's others is a free one of the host's.
        *others, balance = ours.summed
        matrix[span_of(theirs.free).start + balance, span_of(ours.free).start + np.array(others, dtype=int)] = -1
    idle[host.log_f] = IDLE_LOG_F
    return matrix, np.where(matrix.any(axis=1), 0.0, idle)


class _Masks:
    """Writes the guest's masks over the host's."""

    def __init__(self, guest: Layout, host: Layout) -> None:
        self.guest, self.host, self.constants = guest, host, host.constants.copy()
        self.ours, self.theirs = _stocks(guest, host)

    def _put(self, place: Array, values: ArrayLike, rows: Places | None = None) -> None:
        """At `rows`, or else at the start, with zeros elsewhere."""
        target = self.constants[span_of(place)]
        target[:] = 0.0
        target[slice(np.size(values)) if rows is None else rows] = values

    def _guests(self, place: Array) -> Floats:
        return self.guest.constants[span_of(place)]

    def years(self) -> None:
        ours, theirs = self.ours, self.theirs
        pairs = [(getattr(ours.horizon, mask), getattr(theirs.horizon, mask)) for mask in ("last", "current", "recent")]
        pairs += [(ours.benchmarks.averaged, theirs.benchmarks.averaged)] if ours.benchmarks.averaged else []
        for own, place in pairs:
            self._put(place, self._guests(own))
        own_deviations, deviations = (model.stock.recruitment.deviations for model in (ours, theirs))
        counted = {
            each.name: self._guests(each.counted) for each in (own_deviations.penalties if own_deviations else ())
        }
        for penalty in deviations.penalties if deviations else ():
            self._put(penalty.counted, counted.get(penalty.name, []))

    def fishing(self) -> None:
        ours, theirs = self.ours.fishing, self.theirs.fishing
        names = _names(self.host)[self.host.log_f]
        own = np.array([names.index(name) for name in _names(self.guest)[self.guest.log_f]])
        self._put(theirs.counted, 1.0, own)
        sources = (zip(*rows, strict=False) for rows in zip(ours.source, theirs.source, strict=True))
        for our_source, their_source in {pair for pairs in sources for pair in pairs}:
            if len(own) <= our_source < len(own) + len(ours.fills):
                self._put(theirs.fills[their_source - len(names)], self._guests(ours.fills[our_source - len(own)]), own)

    def priors(self) -> None:
        def subjects(priors: Priors, layout: Layout) -> list[str | int]:
            return [*(layout.free.entries[span_of(each).start].name for each in priors.parameters), *priors.fleets]

        own = {subject for priors in self.ours.priors for subject in subjects(priors, self.guest)}
        for priors in self.theirs.priors:
            self._put(priors.counted, [subject in own for subject in subjects(priors, self.host)])

    def random_effects(self) -> None:
        is_own = np.isin(_names(self.host), _names(self.guest))
        if self.theirs.random:
            self._put(self.theirs.random.counted, is_own[self.host.free.is_random])
        for sampled in self.theirs.series:
            walk = sampled.catchability.random_walk if isinstance(sampled, Index) else None
            if walk and walk.counted:
                self._put(walk.counted, is_own[span_of(walk.steps)])

    def observations(self, rows: list[Rows]) -> None:
        """What is not counted must still give finite terms."""
        for sampled in self.theirs.series:
            self.constants[span_of(sampled.observed.values)] = 0.5
            self.constants[span_of(sampled.observed.spread)] = 1.0
            self._put(sampled.observed.counted, [])
            if isinstance(sampled, Index) and sampled.catchability.trend:
                self._put(sampled.catchability.trend.elapsed, [])
        for own, places in zip(self.ours.series, rows, strict=True):
            sampled = self.theirs.series[places.series]
            self._put(sampled.observed.counted, 1.0, places.rows)
            if isinstance(own, Index) and isinstance(sampled, Index) and own.catchability.trend:
                assert sampled.catchability.trend is not None
                self._put(sampled.catchability.trend.elapsed, self._guests(own.catchability.trend.elapsed), places.rows)


def _rows(series: list[Series], hosted: list[Series], host: Layout) -> tuple[list[Rows], Places]:
    names, found, yearly = [one.name for one in hosted], [], [np.zeros(0, dtype=np.intp)]
    starts = np.cumsum([0, *(len(one.years) * (one.values.ndim == 1) for one in hosted)])
    everywhere = np.arange(len(host.constants))
    for one in series:
        place = names.index(one.name)
        observed, rows = host.observations[place], np.searchsorted(hosted[place].years, one.years)
        values = everywhere[span_of(observed.values)].reshape(hosted[place].values.shape)
        found.append(Rows(place, rows, values[rows], everywhere[span_of(observed.spread)][rows]))
        yearly += [starts[place] + rows] if one.values.ndim == 1 else []
    return found, np.concatenate(yearly)


def hosting(spec: Assessment, series: list[Series], whole: Whole | None = None) -> Hosting:
    """In the widest model that can stand for this one."""
    guest = lay_out(spec, series)
    for wider, given in [*filter(None, [whole]), Whole(spec, series)]:
        hosted = padded(wider, given)
        if wider is spec and hosted is series:
            break
        host = lay_out(wider, hosted)
        if _can_host(guest, host):
            masks, (rows, yearly) = _Masks(guest, host), _rows(series, hosted, host)
            masks.years()
            masks.fishing()
            masks.priors()
            masks.random_effects()
            masks.observations(rows)
            return Hosting(host, guest, masks.constants, rows, yearly, *_parameters(guest, host))
    return Hosting(guest, guest, guest.constants, *_rows(series, series, guest), None, np.zeros(0))
