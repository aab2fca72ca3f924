"""The vector of free parameters, on the scale that the solver works in."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimators.compiling.places import Free
from estimators.spec import limits
from estimators.spec.assessment import Assessment
from estimators.spec.base import Floats, Mask, Path
from estimators.spec.observations import DataError
from estimators.spec.parameter import Located, follow_ties, parameters


class Entry(NamedTuple):
    """One free parameter. `stride` is the longest step that it may take in an iteration."""

    name: str
    start: float
    lower: float
    upper: float
    stride: float = 1.0
    late: bool = False


@dataclass
class FreeParameters:
    entries: list[Entry] = field(default_factory=list)
    named: list[tuple[Located, Free]] = field(default_factory=list)  # those with a key in the description
    random: list[Free] = field(default_factory=list)  # the blocks that are integrated out

    def add(self, names: list[str], start: float, lower: float, upper: float, random: bool = False) -> Free:
        """A run of like parameters, such as a fleet's yearly F. Random ones are integrated over the whole line."""
        place, bounds = Free(len(self.entries), len(names)), (-math.inf, math.inf) if random else (lower, upper)
        self.entries += [Entry(name, start, *bounds) for name in names]
        if len(self.entries) > limits.FREE_PARAMETERS:
            raise DataError(f"the model has more than the limit of {limits.FREE_PARAMETERS} free parameters")
        if random and names:
            self.random.append(place)
        return place

    @property
    def is_random(self) -> Mask:
        mask = np.zeros(len(self.entries), dtype=bool)
        for block in self.random:
            mask[block.span] = True
        return mask

    def column(self, name: str) -> Floats:
        return np.array([getattr(entry, name) for entry in self.entries])


def _unit(spec: Assessment, item: Located) -> float:
    longest = spec.length_bins.last if spec.length_bins else 1.0
    return {"age": spec.ages[-1], "length": longest, "per length": 1 / longest, None: 1.0}[item.role.unit]


def _entry(spec: Assessment, item: Located) -> Entry:
    given, role, unit = item.parameter, item.role, _unit(spec, item)
    lower, upper = (bound * unit for bound in role.bounds)
    start = role.start * unit
    if role.quantity == "steepness" and spec.stock.recruitment.form == "ricker":
        lower, upper = 0.01, 5.0
    if given.prior and given.prior.beta:
        lower, upper = max(lower, 1e-6), min(upper, 1 - 1e-6)
    if given.prior:
        start = given.prior.centre_and_sd[0]
    if given.prior and given.prior.lognormal:
        lower = max(lower, 1e-9 * start)
    if given.lower == 0 and role.log:  # it has no logarithm, so a small bound stands for it
        lower = min(lower, 1e-3 * (given.upper or upper))
    elif given.lower is not None:
        lower = given.lower
    upper = upper if given.upper is None else given.upper
    if lower >= upper:
        raise DataError(f"{item.key}: give both bounds; the one given is beyond the default for the other")
    start = start if given.start is None else given.start
    if role.log:
        lower, upper, start = math.log(lower), math.log(upper), math.log(max(start, lower))
    if given.start is None:
        margin = min(0.05 * (upper - lower), 0.1)
        start = min(max(start, lower + margin), upper - margin)
    stride = 0.1 * unit if role.unit == "length" and not role.log else min(1.0, (upper - lower) / 4)
    return Entry(item.key, start, lower, upper, stride, role.late)


def named_parameters(spec: Assessment, used: set[Path]) -> tuple[FreeParameters, dict[Path, Free | float]]:
    """The description's free parameters among those `used`, and what every parameter resolves to."""
    found = list(parameters(spec))
    owners = follow_ties(found)
    needed = {owners[path].path for path in used}
    free, own = FreeParameters(), dict[Path, Free | float]()
    for item in found:
        if item.parameter.free and item.path in needed:
            place = own[item.path] = Free(len(free.entries), log=item.role.log)
            free.entries.append(_entry(spec, item))
            free.named.append((item, place))
        elif item.parameter.value is not None:
            own[item.path] = item.parameter.value
        else:
            # No result rests on it, but it may be multiplied by an F of zero, so it has to be finite.
            own[item.path] = item.role.start * _unit(spec, item)
    return free, {path: own[owner.path] for path, owner in owners.items()}
