"""The stock of an assessment: life history, recruitment, its first year, and its benchmarks."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from estimators.spec.base import Floats, span_text
from simtest.operating.averages import typical
from simtest.programs.bam.draft import Draft, place, tidy
from simtest.programs.bam.file import SAME, Constraint, difference, find, same, words
from simtest.programs.bam.gear import Gear, first_or_nearest
from simtest.programs.bam.lengths import STOCK, Lengths
from simtest.programs.bam.likelihoods import agrees

RECRUITMENT = ("stock", "recruitment")
DEVIATIONS = (*RECRUITMENT, "deviations")
INITIAL = ("stock", "initial")


def _spawning_output(draft: Draft, timing: float) -> Floats:
    bam, ssb = draft.bam, find(draft.bam.series, "SSB")
    if ssb is None:
        raise bam.error("t.series", "has no SSB")
    alive, parts = bam.alive_at(timing) * (bam.ages > 0), bam.by_age | bam.parts
    listed = (bam.by_year_and_age(value) for key, value in parts.items() if key.startswith("reprod"))
    outputs = [output / bam.fish_in_unit for output in listed if output is not None]
    by_age = (bam.by_year_and_age(value) for key, value in parts.items() if {"SSB", "age"} <= set(words(key)))
    outputs += [np.nan_to_num(spawners / alive, posinf=0.0) for spawners in by_age if spawners is not None]
    misses = (
        (difference((alive * output).sum(axis=1), ssb), output) for output in outputs if np.isfinite(output).all()
    )
    miss, output = first_or_nearest(misses)
    if output is None:
        raise bam.error("a.series", "has no reprod, the spawning output at age")
    if miss < SAME:
        return output
    draft.solved_for.add("SSB")
    text = "output at age changes over time, but the file has it for one year; it is rescaled to each year's SSB"
    draft.note("spawning", text)
    return output * (ssb / (alive * output).sum(axis=1))[:, None]


def _describe_equilibrium_output(draft: Draft, timing: float) -> None:
    """Where output changes by year, the file's unfished spawners per recruit may rest on a list of its own."""
    bam, listed, mortality = draft.bam, find(draft.bam.by_age, "reprod"), draft.bam.age_vector("M")
    recorded = next((value for key, value in bam.parms.items() if "Phi0" in words(key)), None)
    if listed is None or recorded is None or not np.ptp(draft.spawning_output, axis=0).any():
        return
    unfished = np.exp(mortality * (1 - timing) - mortality.cumsum()) * (bam.ages > 0)
    unfished[-1] /= -np.expm1(-mortality[-1])
    if same(unfished @ listed, recorded):
        output = draft.by_age("equilibrium_output", listed / bam.fish_in_unit)
        draft.set(("stock", "spawning", "equilibrium_output"), output)


def describe_life_history(draft: Draft, lengths: Lengths) -> None:
    bam, timing = draft.bam, find(draft.bam.parms, "spawn.time") or 0.0
    draft.set(("stock", "natural_mortality"), draft.by_age("natural_mortality", bam.age_vector("M")))
    if lengths.coefficient:
        lengths.use(lengths.curves[STOCK], with_spread=False)
    relation = lengths.coefficient and {"a": tidy(lengths.coefficient), "b": lengths.exponent}
    draft.set(("stock", "weight"), relation or draft.by_age("weight", lengths.kg))
    draft.spawning_output = _spawning_output(draft, timing)
    draft.set(
        ("stock", "spawning"), {"timing": timing, "output": draft.by_age("spawning_output", draft.spawning_output)}
    )
    _describe_equilibrium_output(draft, timing)
    if any(part.free for part in lengths.curves[STOCK].curve):
        draft.note("spawning", "growth is estimated, but spawning output at age is held at the assessment's")


def _ranges(count: int) -> Iterator[slice]:
    """Every run of positions, the longest first."""
    return (slice(start, start + size) for size in range(count, 0, -1) for start in range(count - size + 1))


def _density(values: Floats, sigma: float, rho: float, shifted: bool) -> Floats:
    innovations = values - rho * np.append(0.0, values[:-1]) + shifted * sigma**2 / 2
    return innovations**2 / (2 * sigma**2) + np.log(sigma)


def _describe_penalties(draft: Draft, years: Floats, values: Floats, sigma: float, rho: float) -> None:
    like, rules = draft.bam.like, (*DEVIATIONS,)
    summed = next(
        (
            run
            for run in _ranges(len(values))
            if run.stop - run.start > 2 and abs(values[run].sum()) < 2e-6 * len(values)
        ),
        None,
    )
    if summed != slice(0, len(values)):
        place(draft.assessment, (*rules, "sum_to_zero"), summed is not None and span_text(years[summed].tolist()))
    recorded, weight = like.get("lk.SRfit", np.nan), like.get("w.R", 1.0)
    shifted = not agrees(_density(values, sigma, rho, False).sum(), recorded)
    density = _density(values, sigma, rho, shifted)
    if shifted != (summed is not None):
        place(draft.assessment, (*rules, "shifted"), shifted)
    if weight != 1:
        place(draft.assessment, (*rules, "weight"), weight)
    draft.penalties.append(("recruitment", weight * density.sum(), weight * recorded))
    for key, name, weight_name in (("early", "lk.SRearly", "w.R.init"), ("late", "lk.SRend", "w.R.end")):
        recorded, weight = like.get(name, 0.0), like.get(weight_name, 0.0)
        if not (recorded and weight):
            continue
        windows = [slice(0, size) if key == "early" else slice(-size, None) for size in range(1, len(values) + 1)]
        options = [
            (window, squares, float((values**2 if squares else density)[window].sum()))
            for window in windows
            for squares in (False, True)
        ]
        window, squares, ours = min(options, key=lambda option: abs(option[2] - recorded))
        place(
            draft.assessment,
            (*rules, key),
            {"years": span_text(years[window].tolist()), "weight": weight, "squares": squares},
        )
        draft.penalties.append((f"{key} recruitment", weight * ours, weight * recorded))


def describe_recruitment(draft: Draft) -> None:
    bam, model = draft.bam, draft.bam.text("rec.model").lower()
    r0, sigma = bam.parameter("log.R0"), bam.parameter("rec.sigma", "R.sigma.par")
    if not (r0 and sigma):
        raise bam.error("parm.cons", "has no log.R0 or rec.sigma")
    prefixes = {words(key)[0] for key in bam.parms}
    form = "beverton_holt" if model.startswith("bh") or "BH" in prefixes else "mean"
    if "ricker" in model or "Ricker" in prefixes:
        form = "ricker"
    draft.set((*RECRUITMENT, "form"), form)
    exact = bam.parms.get("R0", 0.0)  # it has more figures than its logarithm
    draft.parameter(
        (*RECRUITMENT, "r0"),
        replace(r0, estimate=np.log(exact)) if same(exact, np.exp(r0.estimate)) else r0,
        log=True,
        scale=bam.fish_in_unit,
        free_unless_told=True,
    )
    steepness = bam.parameter("steep", "BH.steep", "Ricker.steep")
    if form != "mean" and steepness:
        draft.parameter((*RECRUITMENT, "steepness"), steepness)
    draft.parameter((*RECRUITMENT, "sigma"), sigma)
    rho = bam.parameter("R.autocorr") or Constraint.fixed("R.autocorr", 0.0)
    if rho.free or rho.estimate:
        draft.parameter(
            (*RECRUITMENT, "autocorrelation"), replace(rho, lower=max(rho.lower, -0.999), upper=min(rho.upper, 0.999))
        )
        draft.set((*RECRUITMENT, "correct_for_autocorrelation"), False)
    correction = next((value for key, value in bam.parms.items() if "biascorr" in words(key)), None)
    draft.set((*RECRUITMENT, "bias_correction"), "none" if correction == 1 else "equilibrium")
    if correction not in (None, 1) and not same(correction, np.exp(sigma.estimate**2 / 2)):
        draft.note("recruitment", f"the assessment's bias correction is {correction:g}, but exp(σ²/2) is used")
    values = find(bam.yearly("parm.tvec"), "log.rec.dev")
    values = np.nan_to_num(find(bam.series, "logR.dev") if values is None else values)
    if not values.any():
        draft.set(DEVIATIONS, False)
        return
    window = slice(np.flatnonzero(values)[0], np.flatnonzero(values)[-1] + 1)
    given = draft.series("recruitment_deviation", bam.years[window], values[window])
    draft.set(DEVIATIONS, {"years": draft.span(window), "values": given, "redraw": False})
    bounds = find(bam.table("parm.tvec.cons"), "log.rec.dev")
    if bounds is not None:
        place(draft.assessment, (*DEVIATIONS, "bound"), float(np.abs(bounds[:2]).max()))
    _describe_penalties(draft, bam.years[window], values[window], sigma.estimate, rho.estimate)


def _initial_rules(
    fleets: list[Gear], f: Constraint | None, ratio: float
) -> Iterator[tuple[dict[str, object], Floats]]:
    """The usual ways of mixing the fleets before the first year, each with the F at age that it gives."""
    selectivity, full_f = (np.array([gear.selectivity[0] for gear in fleets]), np.array([gear.f for gear in fleets]))
    left_out = [[], [gear.name for gear in fleets if gear.kind == "discards"], *([gear.name] for gear in fleets)]
    left_out += [[other.name for other in fleets if other is not gear] for gear in fleets]
    for absent, years in itertools.product(left_out, (3, 1, 2, 4, 5)):
        early = typical(full_f[:, :years]) * [gear.name not in absent for gear in fleets]
        rule: dict[str, object] = {"years": years} | ({"fleet_weights": dict.fromkeys(absent, 0)} if absent else {})
        mix = early @ selectivity
        if f is None:
            yield rule, ratio * mix
        elif mix.any():
            yield rule, f.estimate * mix / early.sum()
            yield rule | {"rescale": True}, f.estimate * mix / mix.max()


def _initial_mix(
    draft: Draft, fleets: list[Gear], target: Floats, f: Constraint | None, ratio: float
) -> dict[str, object]:
    """Each fleet's part in the initial F, solved for."""
    selectivity = np.array([gear.selectivity[0] for gear in fleets])
    first_like = [next(place for place, row in enumerate(selectivity) if same(row, own)) for own in selectivity]
    distinct = sorted(set(first_like))
    parts = np.zeros(len(fleets))
    parts[distinct] = nnls(selectivity[distinct].T, target)[0]
    parts[parts < 1e-5 * parts.max()] = 0
    fits = (
        ""
        if same(parts @ selectivity, target)
        else f", which miss the file's by up to {np.abs(parts @ selectivity - target).max():.2g}"
    )
    if f is not None:
        draft.note("initial F", f"the fleets' shares of it were solved for and are held{fits}")
        return {
            "shares": {gear.name: tidy(part / f.estimate) for gear, part in zip(fleets, parts, strict=True) if part}
        }
    early = typical(np.array([gear.f[:3] for gear in fleets]))
    totals = np.bincount(first_like, early, len(fleets))[first_like]
    weights = np.divide(parts[first_like], ratio * totals, out=np.ones(len(fleets)), where=early > 0)
    draft.note(
        "initial F", f"it is not the ratio times each fleet's early F; multipliers were solved for and are held{fits}"
    )
    return {
        "years": 3,
        "fleet_weights": {
            gear.name: tidy(weight) for gear, weight in zip(fleets, weights, strict=True) if abs(weight - 1) > 1e-3
        },
    }


def _initial_ratio(draft: Draft) -> Constraint | None:
    ratio = draft.bam.parameter("F.init.ratio")
    if ratio and ratio.name not in draft.bam.constraints and ratio.estimate != round(ratio.estimate, 3):
        draft.note(
            "initial F",
            "its ratio is not in parm.cons, but is no round number, so it is taken as estimated, within 0.05–2",
        )
        return Constraint(ratio.name, 1.0, 0.05, 2.0, 1, 1.0, -1.0, 3, ratio.estimate)
    return ratio


def describe_first_year(draft: Draft, fleets: list[Gear]) -> None:
    bam = draft.bam
    target, f = bam.age_vector("F.initial"), bam.parameter("F.init")
    ratio = _initial_ratio(draft)
    z, natural = find(bam.by_age, "Z.initial"), bam.age_vector("M")
    if z is not None and not same(natural + target, z):  # some programs write F.initial before applying the ratio
        target = (
            target * ratio.estimate if ratio and same(natural + target * ratio.estimate, z) else (z - natural).clip(0)
        )
    if not target.any():
        f = Constraint.fixed("F.init", 0.0)
        draft.set(INITIAL, {})
    else:
        f = f if f and f.estimate > 0 and not ratio else None
        multiple = ratio.estimate if ratio else 1.0
        rule = next((rule for rule, at_age in _initial_rules(fleets, f, multiple) if same(at_age, target)), None)
        if rule is None and not (f or ratio):
            rule = next(
                (
                    rule
                    for rule, at_age in _initial_rules(fleets, Constraint.fixed("", 1.0), 1)
                    if same(at_age * target.max() / at_age.max(), target)
                ),
                None,
            )
            f = Constraint.fixed("F.init", float(target.max()))
            draft.note("initial F", "the file has no parameter for it, so it is held at the assessment's")
            rule = rule and rule | {"rescale": True}
        draft.set(INITIAL, rule or _initial_mix(draft, fleets, target, f, multiple))
    if given := f or ratio:
        draft.parameter((*INITIAL, "f" if f else "ratio"), given)
    if not np.array_equal(bam.first_year_z, find(bam.by_age, "Z.initial")):
        draft.set((*INITIAL, "first_year_mortality"), "own")
    values = find(bam.table("parm.avec"), "log.Nage.dev")
    values = (
        next((v for key, v in bam.by_age.items() if key.startswith("log.Nage")), None) if values is None else values
    )
    if values is not None and np.nan_to_num(values).any():
        varied = np.flatnonzero(np.nan_to_num(values)[1:]) + 1
        ages = {} if len(varied) == len(bam.ages) - 1 else {"ages": span_text(bam.ages[varied].tolist())}
        draft.set((*INITIAL, "deviations"), ages | {"values": values[varied].tolist()})
        weight, squares = bam.like.get("w.Nage.init", 1.0), float(np.sum(values[varied] ** 2))
        bounds = find(bam.table("parm.avec.cons"), "log.Nage.dev")
        place(
            draft.assessment,
            (*INITIAL, "deviations"),
            {"weight": weight} | ({} if bounds is None else {"bound": float(np.abs(bounds[:2]).max())}),
        )
        draft.penalties.append(("initial ages", weight * squares, weight * bam.like.get("lk.Nage.init", np.nan)))


def describe_benchmarks(draft: Draft) -> None:
    bam, rules = draft.bam, dict[str, object]()
    known = bam.scalars("spr.brps") | bam.parms
    current = known.get("Fend.mean") or known.get("Fend.Fmsy.mean", np.nan) * known.get("Fmsy", np.nan)
    apical = bam.apical_f[None]
    years = [count for count in (3, 2, 1, 4, 5) if difference(typical(apical[:, -count:]), current) < 1e-3]
    shares = (0.75, tidy(1 - (find(known, "M.constant", "M.msst") or 0)), 0.5)
    targets = {"msy": "SSBmsy", "f30": "SSB.F30", "f40": "SSB.F40"}
    basis = [
        (name, share)
        for name, key in targets.items()
        for share in shares
        if same(share * known.get(key, np.nan), known.get("msst", 0))
    ]
    rules["basis"], rules["msst"] = basis[0] if basis else ("msy", 0.75)
    rules["years"] = years[0] if years else 3
    if not (basis and years):
        draft.solved_for.add("status")
        draft.note(
            "benchmarks",
            f"the file does not show their rules; {rules['basis']}, "
            f"an MSST of {rules['msst']} and {rules['years']} years are assumed",
        )
    grid = bam.table("eq.series").get("F.eq")
    if isinstance(grid, np.ndarray) and 0 < grid.max() <= 50:
        rules["max_f"] = tidy(grid.max())
    recruits, at_proxy = bam.numbers[:, 0] / bam.fish_in_unit, known.get("R.F30", known.get("R.F40"))
    runs = _ranges(len(recruits)) if at_proxy else ()
    run = next((run for run in runs if difference(recruits[run].mean(), at_proxy or 0) < 2e-6), None)
    if run:
        rules |= {"proxy_recruitment": "average", "recruitment_years": draft.span(run)}
    draft.set(("benchmarks",), rules)
