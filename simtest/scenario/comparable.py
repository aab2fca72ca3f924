"""Where an estimator's quantity has the truth's name, but is not the same thing."""

from collections.abc import Iterator

from estimators.spec.assessment import Assessment
from estimators.spec.base import at, dotted, span_text
from estimators.spec.fishery import Fishery

DEFINITIONS = (
    ("units", "biomass"),
    ("units", "length"),
    ("stock", "spawning", "measure"),
    ("benchmarks", "basis"),
    ("benchmarks", "years"),
    ("benchmarks", "msst"),
    ("benchmarks", "proxy_recruitment"),
    ("benchmarks", "exploitable_length"),
)
AT_THE_END = ("depletion", "ssb_ratio", "f_ratio", "overfished", "overfishing")


def unscored(truth: Fishery, spec: Assessment) -> list[str]:
    """Quantities that carry no year, and belong to other years or another curve than the truth's."""
    found = []
    if spec.years[0] != truth.years[0]:
        found += ["f_init", "f_init_ratio", "mean_f", *(f"initial_dev_{age}" for age in spec.ages)]
        indices = (gear.index for gear in truth.gears.values() if gear.index)
        found += ["q", "q_trend"] if any(index.trend or index.random_walk for index in indices) else []
    if spec.years[-1] != truth.years[-1]:
        found += ["mean_f", *AT_THE_END]
    if spec.stock.recruitment.form != truth.stock.recruitment.form:
        found.append("steepness")
    return found


def _from_other_years(truth: Fishery, spec: Assessment) -> Iterator[str]:
    if spec.years[-1] != truth.years[-1]:
        yield f"it ends in {spec.years[-1]}, and the truth in {truth.years[-1]}, so its status is not scored"
    ours, theirs = (each.benchmarks.recruitment_years or each.years for each in (spec, truth))
    if spec.benchmarks.proxy_recruitment == truth.benchmarks.proxy_recruitment == "average" and ours != theirs:
        averaged = (
            f"its proxies average the recruits of {span_text(ours)}, and the truth's those of {span_text(theirs)}"
        )
        yield f"{averaged}; its errors include the difference"
    for name, gear in spec.gears.items():
        trend = gear.index.trend if gear.index else None
        sampled = name in truth.gears and truth.gears[name].index
        if trend and trend.value and sampled and truth.sampled_years("index", name)[0] < spec.years[0]:
            yield f"its trend in the q of '{name}' is a share of q in {spec.years[0]}, unlike the truth's"


def differences(truth: Fishery, spec: Assessment) -> Iterator[str]:
    """Definitions that an estimator has changed, and that its errors will therefore include."""
    if spec.model == "tagging":
        return
    paths = [*DEFINITIONS, *(("fleets", name, fleet.kind, "unit") for name, fleet in spec.fleets.items())]
    for path in paths:
        try:
            assumed, true = at(spec, path), at(truth, path)
        except (KeyError, AttributeError):
            continue
        if assumed != true:
            yield f"its {dotted(path)} is {assumed!r}, and the truth's {true!r}; its errors include the difference"
    ours, theirs = (each.units.msy or each.units.biomass for each in (spec, truth))
    if ours != theirs and spec.units.biomass == truth.units.biomass:
        yield f"its units.msy is {ours!r}, and the truth's {theirs!r}; its errors include the difference"
    if spec.ages[0] != truth.ages[0]:
        yield f"its recruits are of age {spec.ages[0]}, and the truth's of age {truth.ages[0]}"
    if truth.plus_group and spec.traits.by_length:
        yield f"its fish die after age {spec.ages[-1]}, and the truth's stay in a plus group; its errors include that"
    yield from _from_other_years(truth, spec)
