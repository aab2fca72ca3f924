"""Which keys of a description have no effect, and why. A key is idle if it, or a table above it, is listed."""

import math
from collections.abc import Iterator

from estimators.spec.assessment import Assessment
from estimators.spec.base import Path, by_year, walk
from estimators.spec.fishery import COMPOSITIONS, Fishery
from estimators.spec.fleet import KG_IN, Composition, Fleet, Gear, Sampled
from estimators.spec.parameter import follow_ties, parameters
from estimators.spec.selectivity import AgeFormula, Form, Mixture, Sublegal
from estimators.spec.stock import BatchSize, Growth, LengthWeight, LogisticMortality, Lorenzen, Ogive
from simtest.scenario.truth import Truth

Idle = dict[Path, str]
Found = Iterator[tuple[Path, str]]
Read = dict[tuple[str, str], Sampled]  # the series that count, by kind and fleet
RECRUITMENT, INITIAL, SPAWNING = (("stock", key) for key in ("recruitment", "initial", "spawning"))
DEVIATIONS = (*RECRUITMENT, "deviations")


def reason_for(path: Path, idle: Idle) -> tuple[Path, str] | None:
    """The idle key or table that `path` is part of. Years and ages in it may be text, as they are in a file."""
    written = tuple(map(str, path))
    return next(((key, why) for key, why in idle.items() if tuple(map(str, key)) == written[: len(key)]), None)


def _each(above: Path, keys: str, reason: str) -> Found:
    return (((*above, key), reason) for key in keys.split())


def _by_length(fishery: Fishery) -> bool:
    return fishery.stock.structure == "length" or (isinstance(fishery, Assessment) and fishery.traits.by_length)


def _spawning(fishery: Fishery) -> Found:
    stock, spawning = fishery.stock, fishery.stock.spawning
    if spawning.output is not None:
        why = "stock.spawning.output takes its place"
        yield from _each(("stock",), "maturity proportion_female", why)
        yield from _each(SPAWNING, "growth male_maturity batch_size batches", why)
    if spawning.measure != "mature_biomass":
        yield (*SPAWNING, "male_maturity"), 'males count only if measure = "mature_biomass"'
    elif spawning.male_maturity is None:
        yield ("stock", "proportion_female"), "both sexes count, and mature alike"
    if spawning.measure != "fecundity":
        yield from _each(SPAWNING, "batch_size batches", 'eggs count only if measure = "fecundity"')
    elif not isinstance(spawning.batch_size, BatchSize):
        yield (*SPAWNING, "growth"), "batch_size is given by age"
    if stock.male and (not isinstance(fishery, Assessment) or fishery.traits.by_length):
        yield ("stock", "proportion_female"), "with stock.male, recruits are split equally"


def _recruitment(fishery: Fishery) -> Found:
    given = fishery.stock.recruitment
    if given.form == "mean":
        yield (*RECRUITMENT, "steepness"), 'form = "mean" has no curve'
    if given.sigma.value == 0:
        yield from _each(RECRUITMENT, "autocorrelation bias_correction correct_for_autocorrelation", "sigma is zero")
    if given.autocorrelation is None or given.bias_correction == "none":
        yield (*RECRUITMENT, "correct_for_autocorrelation"), "it needs autocorrelation and a bias_correction"


def _initial(fishery: Fishery) -> Found:
    initial = fishery.stock.initial
    if initial.f is None:
        yield from _each(INITIAL, "shares rescale", "it needs stock.initial.f")
        if initial.ratio.value == 1 and initial.years == 1 and not initial.fleet_weights:
            yield (*INITIAL, "first_year_mortality"), "the initial F is the first year's own"
        return
    yield (*INITIAL, "ratio"), "stock.initial.f takes its place"
    if initial.f.value == 0:
        yield from _each(INITIAL, "shares rescale years fleet_weights", "the initial F is zero")
    if initial.shares is not None:
        yield from _each(INITIAL, "years fleet_weights", "stock.initial.shares takes its place")
    if len(fishery.fleets) == 1:
        yield (*INITIAL, "years"), "one fleet has all of stock.initial.f"


def _weighs(fishery: Fishery, name: str, read: Read) -> bool:
    gear = fishery.gears[name]
    if isinstance(gear, Fleet) and (gear.landings or {gear.removals.unit, fishery.units.d_msy} & set(KG_IN)):
        return True
    by_weight = ("age_comp", name) in read and gear.age_comp and gear.age_comp.by_weight
    return bool(by_weight or (("index", name) in read and gear.index and gear.index.unit != "numbers"))


def _measures(name: str, gear: Gear, read: Read) -> bool:
    return ("length_comp", name) in read or bool(("index", name) in read and gear.index and gear.index.min_length)


def _gear(fishery: Fishery, name: str, read: Read) -> Found:
    gear, path, last = fishery.gears[name], fishery.gear_path(name), fishery.years[-1]
    weighs, measures = _weighs(fishery, name, read), _measures(name, gear, read)
    weight_from_length = weighs and isinstance(gear.weight or fishery.stock.weight, LengthWeight)
    if not weighs:
        yield from _each(path, "weight weight_factor", "none of its data is in weight")
    if not weight_from_length:
        yield (*path, "binned_weight_years"), "none of its weights comes from length"
    if not (weight_from_length or measures):
        yield from _each(path, "growth size_limits", "neither its data nor its weights depend on length")
    if isinstance(gear, Fleet):
        if ("index", name) not in read:
            yield (*path, "timing"), "only a fleet's index is taken at a time of year"
        dying = gear.discards.release_mortality if gear.discards else None
        for steps, where in ((gear.size_limits, ("size_limits",)), (dying, ("discards", "release_mortality"))):
            late = [year for year in steps if year > last] if isinstance(steps, dict) else []
            yield from (((*path, *where, year), "it begins after the last year") for year in late)
    elif not any(fleet == name for _, fleet in read):
        yield (*path, "timing"), "the survey gives no data that are used"
    if index := gear.index:
        if index.trend is None or (index.trend_until or 0) >= last:
            yield (*path, "index", "trend_until"), "there is no trend for it to stop"
        if index.density_dependence is None:
            yield (*path, "index", "density_age"), "it needs density_dependence"
    if ages := gear.age_comp:
        if ages.plus_group in (None, fishery.ages[-1]):
            yield (*path, "age_comp", "drop_older"), "it needs a plus_group below the last age"
        if fishery.stock.ageing_error is None:
            yield (*path, "age_comp", "ageing_error"), "there is no stock.ageing_error"


def _used_curves(fishery: Fishery, read: Read) -> set[Path]:
    waiting = [
        fishery.curve_path(name, year)
        for name in fishery.fleets
        for year in (fishery.years[0], *fishery.fishing_years(name), fishery.years[-1])
    ]
    for (kind, name), sampled in read.items():
        years = {*fishery.sampled_years(kind, name)} if sampled.years else {*fishery.years}
        years |= {year for pool in getattr(sampled, "pools", {}).values() for year in pool}
        index = fishery.gears[name].index
        if kind == "index" and index and index.age is None:
            waiting += [fishery.index_curve_path(name, year) for year in years]
        if kind in COMPOSITIONS or (kind == "index" and index and (index.min_length or index.unit != "numbers")):
            waiting += [fishery.curve_path(name, year) for year in years]
    return fishery.with_their_parts(waiting)


def _curves(fishery: Fishery, used: set[Path]) -> Found:
    for path, value, _ in walk(fishery):
        is_a_curve = path[0] != "stock" and isinstance(value, Form)
        if is_a_curve and path not in used:
            yield path, "no fishing or sampling uses this selectivity"
        if isinstance(value, AgeFormula) and value.constant_from == fishery.ages[-1]:
            yield (*path, "constant_from"), "there are no older fish"
    for name, gear in fishery.gears.items():
        if gear.index and gear.index.age is not None:
            yield (*fishery.gear_path(name), "index", "selectivity"), "an index of one age is fully selected"


def _growth(fishery: Fishery, read: Read, curves: set[Path], idle: Idle) -> Found:
    """A growth curve may give mean lengths, their spread, both or neither. `None` names the stock's own."""
    stock, forms = fishery.stock, [fishery.curve(path) for path in curves]
    shares = [
        share
        for path, share, _ in walk(stock, ("stock",))
        if isinstance(share, Ogive) and share.l50 and not reason_for(path, idle)
    ]
    binned: set[str | None] = set()
    means: set[str | None] = {None} if isinstance(stock.weight, LengthWeight) else set()
    if fishery.benchmarks.exploitable_length:
        binned.add(None)
    if _by_length(fishery) or shares or isinstance(stock.natural_mortality, LogisticMortality):
        binned.add(None)
    if any(curve.by_length for curve in forms):
        binned.add(None)
    for name, gear in fishery.gears.items():
        weighed = _weighs(fishery, name, read) and isinstance(gear.weight or stock.weight, LengthWeight)
        cut = getattr(gear, "size_limits", None) or getattr(gear, "binned_weight_years", None)
        means |= {gear.growth} if weighed else set()
        binned |= {gear.growth} if _measures(name, gear, read) or (weighed and cut) else set()
        binned |= {None} if gear.index and gear.index.age is not None and gear.index.min_length else set()
    means |= set() if reason_for((*SPAWNING, "growth"), idle) else {stock.spawning.growth} - {None}
    means |= {fishery.benchmarks.short_steps.growth} if fishery.benchmarks.short_steps else set()
    spread = binned | {curve.growth for curve in forms if isinstance(curve, Sublegal)}
    if not binned:
        yield ("length_bins",), "nothing depends on length bins"
    named: dict[str | None, Growth | None] = {None: stock.growth}
    for curve, growth in (named | dict(stock.growth_curves)).items():
        path: Path = ("stock", "growth_curves", curve) if curve else ("stock", "growth")
        if curve not in means | spread:
            yield path, "no weight, selectivity or length composition comes from it"
        elif curve not in spread:
            yield from _each(path, "cv sd", "nothing depends on the spread of its lengths")
        if growth and growth.lengths:
            yield (*path, "timing"), "its lengths are given"


def _of_any(fishery: Fishery, read: Read) -> Idle:
    idle = dict([*_spawning(fishery), *_recruitment(fishery), *_initial(fishery)])
    for name in fishery.gears:
        idle |= _gear(fishery, name, read)
    curves = _used_curves(fishery, read)
    idle |= _curves(fishery, curves)
    idle |= _growth(fishery, read, curves, idle)
    if not any(kind == "age_comp" and getattr(each, "ageing_error", False) for (kind, _), each in read.items()):
        idle["stock", "ageing_error"] = "no age composition is read with it"
    timed = fishery.stock.spawning.timing or any(
        fishery.gears[name].timing for kind, name in read if kind == "index" or name in fishery.surveys
    )
    if not timed:
        idle[*INITIAL, "first_year_mortality"] = "spawning and surveys all come at the start of the year"
    if not any(fleet.discards for fleet in fishery.fleets.values()):
        idle["units", "d_msy"] = "there are no discards"
    if fishery.benchmarks.proxy_recruitment != "average":
        idle["benchmarks", "recruitment_years"] = 'it needs proxy_recruitment = "average"'
    rewards = {release.high_reward for release in fishery.tagging.releases.values()} if fishery.tagging else set()
    for reward, key in ((True, "high_reward_reporting_rate"), (False, "reporting_rate")):
        if reward not in rewards:
            idle["tagging", key] = "no release has such tags"
    return idle


def _unless_tied(fishery: Fishery, idle: Idle) -> Idle:
    """A parameter that one in use is tied to is in use too."""
    owners = follow_ties(list(parameters(fishery)))
    lent = [owner.path for path, owner in owners.items() if owner.path != path and not reason_for(path, idle)]
    return {key: why for key, why in idle.items() if not any(path[: len(key)] == key for path in lent)}


def _theta_made_the_samples(truth: Fishery, kind: str, name: str, sampled: Composition) -> bool:
    theta = follow_ties(list(parameters(truth)))[*truth.gear_path(name), kind, "theta"].parameter.value
    if sampled.effective_n is None or sampled.n is None or theta is None:
        return True
    years, share = truth.sampled_years(kind, name), (1 + math.tanh(theta / 2)) / 2
    sizes = zip(by_year(sampled.n, years), by_year(sampled.effective_n, years), strict=False)
    implied = ((n * (sampled.weight or 1) * share + 1 - share, given) for n, given in sizes)
    return all(math.isclose(*pair, rel_tol=1e-3) for pair in implied)


def _of_other_samplers(truth: Truth, path: Path, sampled: Composition) -> Found:
    if sampled.fish is None:
        yield (*path, "overdispersion"), "it needs fish"
        return
    unread = {
        "effective": "fish overdispersion",
        "fish": "overdispersion effective_n theta",
        "overdispersed": "effective_n theta",
    }
    yield from _each(path, unread[truth.sampler], f'it is for another sampler than "{truth.sampler}"')


def _begins_closed(truth: Fishery) -> bool:
    """Whether no fleet that counts towards the initial F fishes in the first years."""
    initial = truth.stock.initial
    early = set(truth.years[: initial.years])
    for name, fleet in truth.fleets.items():
        years = truth.fishing_years(name)
        efforts = zip(years, by_year(1.0 if fleet.f is None else fleet.f, years), strict=False)
        fished = {year for year, f in efforts if f > 0} | truth.filled_years(name)
        if initial.fleet_weights.get(name, 1.0) and fished & early:
            return False
    return True


def idle_in_truth(truth: Truth) -> Idle:
    """Keys that only estimators read are not listed."""
    idle = _of_any(truth, {(kind, name): sampled for kind, name, sampled in truth.series()})
    given = truth.stock.recruitment
    rules = given.deviations
    all_given = rules and rules.values and not rules.redraw and len(rules.values) == len(truth.deviation_years)
    if (not rules or all_given) and given.bias_correction == "none":
        idle |= _each(RECRUITMENT, "sigma autocorrelation", "no deviations are drawn")
    if not any(getattr(sampled, "fish", None) for _, _, sampled in truth.series()):
        idle[("sampler",)] = "no composition gives its fish"
    if truth.stock.initial.f is None and _begins_closed(truth):
        idle[*INITIAL, "ratio"] = "there is no fishing in the first years for it to multiply; give stock.initial.f"
    if rules and rules.values is None:
        idle[*DEVIATIONS, "redraw"] = "a table of deviations without values draws them all anyway"
    for kind, name, sampled in truth.series():
        path, years = (*truth.gear_path(name), kind), truth.sampled_years(kind, name)
        if isinstance(sampled, Composition):
            idle |= {(*path, "pools", year): "that year is not sampled" for year in sampled.pools if year not in years}
            idle |= _of_other_samplers(truth, path, sampled)
            if sampled.theta and not _theta_made_the_samples(truth, kind, name, sampled):
                idle[*path, "theta"] = "effective_n, which it does not match, sets how variable the samples are"
        steps = getattr(getattr(sampled, "random_walk", None), "values", None) or ()
        if steps:
            idle[*path, "random_walk", "sd"] = "no steps are drawn"
        for year in (year for year in steps if not years[0] < year <= years[-1]):
            idle[*path, "random_walk", "values", year] = "steps run from the index's second year to its last"
    return _unless_tied(truth, idle)


def idle_true_parameters(truth: Truth) -> set[Path]:
    """Those whose true value did not make the data, and so must not be scored."""
    idle = idle_in_truth(truth)
    return {item.path for item in parameters(truth) if reason_for(item.path, idle)}


def _of_random_effects(spec: Assessment) -> Found:
    blocks = [(*spec.gear_path(name), "index", "random_walk") for name in spec.random_walks]
    blocks += [DEVIATIONS] * spec.has_random_recruitment
    yield from (((*block, "bound"), "random effects have no bounds") for block in blocks)
    if not blocks:
        yield from _each((), "integrate_f epsilon_correction", "there are no random effects")


def _of_the_model(spec: Assessment) -> Found:
    model = f"the model '{spec.model}'"
    if not spec.estimated_deviation_years:
        yield DEVIATIONS, "no recruitment deviations are estimated"
    elif spec.objective == "paper":
        yield from _each(DEVIATIONS, "shifted early late", 'objective = "paper" has one plain penalty')
    yield from _of_random_effects(spec)
    if spec.model != "bam":
        yield (*INITIAL, "deviations"), f"{model} has none"
    if spec.traits.by_length:
        yield ("plus_group",), f"{model} has no plus group"
        yield ("stock", "structure"), f"{model} is always by length"
    else:
        yield ("benchmarks", "short_steps"), "it is for SCALE and LTM"
        yield ("stock", "male"), f"{model} has one sex"
    if spec.model != "tagging":
        yield ("tagging",), f"{model} reads no tags"
        return
    mortality = spec.stock.natural_mortality
    unread = "fleets surveys curves benchmarks length_bins plus_group units apical_f_penalty"
    yield from _each((), unread, f"{model} reads only tags and M")
    for key in type(spec.stock).model_fields.keys() - {"natural_mortality"}:
        yield ("stock", key), f"{model} reads only tags and M"
    if isinstance(mortality, Lorenzen):
        yield from _each(("stock", "natural_mortality"), "ages exponent", f"{model} has one M")


def idle_in_estimator(spec: Assessment) -> Idle:
    read, idle = {}, dict(_of_the_model(spec))
    for kind, name, sampled in spec.series():
        path = (*spec.gear_path(name), kind)
        if kind not in spec.traits.kinds and kind not in ("landings", "discards"):
            idle[path] = f"the model '{spec.model}' reads no {kind}"
        elif sampled.weight == 0:
            idle |= {(*path, key): "its weight is zero" for key in type(sampled).model_fields if key != "weight"}
        else:
            read[kind, name] = sampled
        if isinstance(sampled, Composition) and sampled.likelihood != "dirichlet_multinomial":
            idle[*path, "theta"] = 'it needs likelihood = "dirichlet_multinomial"'
        if spec.objective == "paper":
            idle |= _each(path, "epsilon likelihood theta", 'objective = "paper" has no likelihood')
    for path, curve, _ in walk(spec):
        if isinstance(curve, Mixture) and curve.from_removals:
            idle[*path, "weights"] = "from_removals takes its place"
    idle = _unless_tied(spec, _of_any(spec, read) | idle)
    for path, parameter, _ in parameters(spec):
        if not parameter.free:
            idle |= _each(path, "start lower upper prior", "the parameter is fixed; free it with estimate = true")
    return idle
