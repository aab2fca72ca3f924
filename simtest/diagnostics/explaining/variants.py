"""The changes that are tried: to the data, the priors and penalties, the likelihoods, and an assessment's accidents."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from scipy.special import expit

from estimators.spec.assessment import Assessment
from estimators.spec.base import Path, at, replaced, walk
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.fleet import Composition, RandomWalk
from estimators.spec.parameter import Beta, Prior, follow_ties, parameters
from estimators.spec.stock import Deviations, InitialDeviations, Window
from simtest.scenario.truth import Truth

# A flat prior and a slight penalty keep the model's shape, and so its compiled code.
FLATTER, SLIGHT = 1e4, 0.01
UNIFORM = Beta(mean=0.5, sd=12**-0.5)
DATA = {
    "landings": "landings",
    "discards": "discards",
    "index": "indices",
    "age_comp": "age compositions",
    "length_comp": "length compositions",
    "tag_recoveries": "tag recoveries",
}
FORMS = {"robust_multinomial": "robust multinomial", "dirichlet_multinomial": "Dirichlet-multinomial"}
ACCIDENTS = {
    "drop_older": "keeping the old fish that it drops",
    "by_weight": "predicting compositions by number, not by weight",
    "empty_samples": "leaving out samples with no fish",
    "pools": "predicting each sample from its own year",
}


@dataclass(frozen=True)
class Variant:
    """A self-test with one thing changed. `change` reads as the subject of a sentence."""

    change: str
    group: str
    truth: Truth
    spec: Assessment
    exact: tuple[str, ...] = ()
    noise: bool = True


def _of_data(base: Variant) -> Iterator[Variant]:
    yield replace(base, change="removing all noise", group="noise", noise=False)
    fitted = {kind for kind, _, sampled in base.spec.series() if sampled.weight} | {"tag_recoveries"}
    for kind, name in DATA.items():
        if kind in fitted and kind in base.spec.traits.kinds:
            yield replace(base, change=f"making the {name} exact", group="data", exact=(kind,))


def _without_priors(spec: Assessment) -> Assessment:
    for path, prior, _ in walk(spec):
        if isinstance(prior, Prior) and prior.beta:
            spec = replaced(spec, (*path, "beta"), UNIFORM)
        elif isinstance(prior, Prior):
            spec = replaced(spec, (*path, prior.form, "sd"), FLATTER * prior.centre_and_sd[1])
    return spec


def _with_slight_penalties(spec: Assessment) -> Assessment:
    """With none at all, a deviation that no data bear on would have no estimate. A density is no penalty, and stays."""
    for path, section, _ in walk(spec):
        is_of_recruits = isinstance(section, Deviations | Window) and spec.estimated_deviation_years
        if isinstance(section, RandomWalk) and not section.random:
            sd = section.sd if isinstance(section.sd, float) else section.sd.value
            spec = replaced(spec, (*path, "sd"), sd / SLIGHT**0.5) if sd else spec
        elif isinstance(section, Deviations | Window | InitialDeviations):
            counts = (is_of_recruits and not spec.has_random_recruitment) or isinstance(section, InitialDeviations)
            spec = replaced(spec, (*path, "weight"), SLIGHT * section.weight) if counts else spec
    return replaced(spec, ("apical_f_penalty",), SLIGHT * spec.apical_f_penalty) if spec.apical_f_penalty else spec


def _of_priors(base: Variant) -> Iterator[Variant]:
    for change, spec in (
        ("removing the priors", _without_priors(base.spec)),
        (f"cutting the penalties to {SLIGHT:.0%}", _with_slight_penalties(base.spec)),
    ):
        if spec != base.spec:
            yield replace(base, change=change, group="priors and penalties", spec=spec)


def _compositions(spec: Assessment) -> dict[Path, Composition]:
    return {
        (*spec.gear_path(name), kind): spec.composition(kind, name)
        for kind, name, sampled in spec.series()
        if kind in COMPOSITIONS and kind in spec.traits.kinds and sampled.weight
    }


def _of_likelihoods(base: Variant) -> Iterator[Variant]:
    """In place of a Dirichlet-multinomial, the multinomial has the weight that the true θ gives."""
    true = follow_ties(list(parameters(base.truth)))
    for form, name in FORMS.items():
        spec = base.spec
        for path, given in _compositions(spec).items():
            theta = true[*path, "theta"].parameter.value if (*path, "theta") in true else None
            share = float(expit(theta)) if theta is not None and form == "dirichlet_multinomial" else 1.0
            plain = given.model_copy(
                update={"likelihood": "multinomial", "theta": None, "weight": given.weight * share}
            )
            spec = replaced(spec, path, plain) if given.likelihood == form else spec
        if spec != base.spec and spec.objective == "likelihood":
            yield replace(base, change=f"making the {name} plain", group="likelihood", spec=spec)


def _undone(given: Composition, key: str) -> object:
    if key == "pools":
        return {year: pool for year, pool in given.pools.items() if len(pool) > 1}
    return {} if key == "empty_samples" else False


def _of_accidents(base: Variant) -> Iterator[Variant]:
    """A truth that shares an accident loses it too."""
    sampled = {(*base.truth.gear_path(name), kind) for kind, name, _ in base.truth.series()}
    for key, change in ACCIDENTS.items():
        truth, spec = base.truth, base.spec
        for path, given in _compositions(spec).items():
            if getattr(given, key, None) and getattr(given, key) != _undone(given, key):
                spec = replaced(spec, (*path, key), _undone(given, key))
                true = at(truth, path) if path in sampled else None
                truth = replaced(truth, (*path, key), _undone(true, key)) if isinstance(true, Composition) else truth
        if spec != base.spec:
            yield Variant(f"{change} ({key})", "accident", truth, spec)


def usual_variants(base: Variant) -> list[Variant]:
    return [*_of_data(base), *_of_priors(base), *_of_likelihoods(base), *_of_accidents(base)]
