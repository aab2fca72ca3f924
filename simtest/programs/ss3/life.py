"""The schedules of the stock's own life, from a report's arrays."""

import re
from collections.abc import Iterator

import numpy as np

from estimators.spec.base import Floats
from simtest.programs.ss3.population import THOUSAND, Morph, Population
from simtest.programs.tabled.draft import Draft
from simtest.programs.tabled.writing import tidy
from simtest.tables.toml import Table

PRINTED = 6e-5  # in a season's deaths, as they come out of six digits
SMALLEST_M = 1e-6
AT_THE_START = 1e-4  # of a season: SS3 takes an earlier spawning for one at its start
FORMS = {
    "SR_BH_steep": "beverton_holt",
    "SR_BH_flat_steep": "beverton_holt",
    "SR_Ricker(_beta)?": "ricker",
    "SR_SCAA_null": "mean",
}


def group_names(population: Population) -> Table:
    morphs, groups = population.morphs, {}
    varying = [key for key in ("pattern", "settlement", "platoon") if len({getattr(each, key) for each in morphs}) > 1]
    for morph in morphs:
        sex = ("female", "male")[morph.sex - 1] if morphs[-1].sex == 2 else "both"
        words = [*[sex] * (sex != "both"), *(f"{key} {getattr(morph, key)}" for key in varying)]
        groups[" ".join(words) or "all"] = sex
    return groups


def _printed_mortalities(population: Population, year_length: float) -> Iterator[Floats]:
    """By year; older versions give only the first year's and the last's."""
    report, name = population.report, "Natural_Mortality"
    is_by_year = report.has(name) and " Yr " in report.section(name)
    for after in ([""] if is_by_year else ["", f"{name}_endyr"]) * report.has(name):
        rows = report.rows(name, "Area", "Era") if is_by_year else report.rows(name, "Bio_Pattern", "Seas", after)
        axes = {"Yr": population.years, "Seas": population.seasons, "Area": population.areas}
        labels = {
            key: range(1, max(morph[place] for morph in population.morphs) + 1)
            for place, key in enumerate(("Bio_Pattern", "Sex", "Settlement"), 1)
        }
        found = rows.gathered(
            (axes if is_by_year else {"Seas": population.seasons}) | labels, rows.across(len(population.ages))
        )
        found = np.stack(
            [found[..., each.pattern - 1, each.sex - 1, each.settlement - 1, :] for each in population.morphs], axis=-2
        )
        yield np.broadcast_to(found if is_by_year else found[:, None], population.z.shape) * year_length


def _filled_along_ages(values: Floats) -> Floats:
    """An age that never has fish takes the next age's value."""
    for age in reversed(range(values.shape[-1] - 1)):
        values[..., age] = np.where(np.isnan(values[..., age]), values[..., age + 1], values[..., age])
    return np.where(np.isnan(values), np.nanmedian(values), values)


def natural_mortality(population: Population, year_length: float) -> Floats:
    """Z less the fleets' part. Where a printed M agrees with that, it is the more exact."""
    implied, durations = population.z - population.fishing_mortality, population.durations[:, None, None, None]
    implied[population.is_near_the_cap] = np.nan
    printed, years = list(_printed_mortalities(population, year_length)), list[Floats]()
    for row, own in enumerate(implied):
        allowed = PRINTED * (1 + np.nan_to_num(population.z[row]) * durations)
        candidates = [*(each[row] for each in printed), *years[-1:]]
        agreeing = (
            each
            for each in candidates
            if np.isfinite(each).all() and not (np.abs(each - own) * durations > allowed).any()
        )
        years.append(next(agreeing, _filled_along_ages(np.round(own, 6))))
    return np.array(years).clip(SMALLEST_M)


def _delay(settled: Floats, recruits: Floats, age: int, by_rule: int) -> int:
    """Versions differ where fish settle in an earlier month than they are spawned, so the numbers decide."""

    def unevenness(delay: int) -> float:
        return round(float(np.std(np.log(settled[delay:] / recruits[: len(recruits) - delay]))), 3)

    return min(sorted({by_rule, age, age + 1}, key=lambda delay: delay != by_rule), key=unevenness)


def _timing(population: Population, morph: Morph) -> tuple[int, int, float]:
    """The season (from 0), age and month in which it settles."""
    rows = population.report.rows("RECRUITMENT_DIST", "Settle#").where("settle_timing#", str(morph.settlement))
    season, age, month = (rows.numbers(name)[0] for name in ("Seas", "Age", "Settle_Month"))
    return int(season) - 1, int(age), float(month)


def visible(population: Population, months: Floats) -> Floats | None:
    """By those months. Fish are counted from the start of their season, but sampled only once they have settled."""
    found = np.ones((1, len(months), len(population.morphs), len(population.ages)))
    for group, morph in enumerate(population.morphs):
        season, age, month = _timing(population, morph)
        begins = 1 + 12 * population.durations[:season].sum()
        found[0, (months > begins - 1e-3) & (months < month - 1e-3), group, age] = 0.0
    return None if found.all() else found


def settlement(population: Population, r0: float) -> Floats:
    """Each share is of the fish as their season begins, which SS3 raises by the M before they settle."""
    recruits, shares = population.yearly("pred_recr") * THOUSAND, []
    for group, morph in enumerate(population.morphs):
        season, age, month = _timing(population, morph)
        settled = population.numbers[:, season, :, group, age]
        is_next_year = month < population.report.setting("Spawn_month")[0] - 0.01
        delay = _delay(settled.sum(axis=1), recruits, age, max(age, int(is_next_year)))
        unfished = np.tile(population.unfished[season, :, group, age] / r0, (delay, 1))
        shares.append(
            (delay, season, age, np.vstack([unfished, settled[delay:] / recruits[: len(recruits) - delay, None]]))
        )
    found = np.zeros((len(recruits), max(each[0] for each in shares) + 1, *population.numbers.shape[1:]))
    for group, (delay, season, age, by_area) in enumerate(shares):
        steady = np.round(by_area.mean(axis=0), 5)
        found[:, delay, season, :, group, age] = steady if np.allclose(by_area, steady, rtol=2e-5, atol=0) else by_area
    return found


def movement(population: Population) -> Floats | None:
    """The report has only the last year's."""
    if len(population.areas) == 1:
        return None
    if not population.report.has("MOVEMENT") and not population.report.parameter("MoveParm.*"):
        return None
    rows, patterns = (
        population.report.rows("MOVEMENT", "Seas", "maxage"),
        [morph.pattern - 1 for morph in population.morphs],
    )
    axes = {
        "Seas": population.seasons,
        "Source_area": population.areas,
        "Dest_area": population.areas,
        "GP": range(1, max(patterns) + 2),
    }
    leaving = np.nan_to_num(rows.gathered(axes, rows.across(len(population.ages))))[..., patterns, :]
    leaving *= 1 - np.eye(len(population.areas))[..., None, None]
    return leaving[None] if leaving.any() else None


def transition(population: Population, settling: Floats) -> Floats | None:
    """A change of sex shows as fish that one sex loses between seasons, and the other gains."""
    morphs = population.morphs
    if morphs[-1].sex == 1:
        return None
    survivors = np.nan_to_num(population.numbers * population.survival).sum(axis=2)
    oldest = survivors[:, -1, :, -1].copy()
    survivors[:, -1] = np.roll(survivors[:, -1], 1, axis=-1) * (np.array(population.ages) > 0)
    survivors[:, -1, :, -1] += oldest
    in_turn = population.numbers.sum(axis=2).reshape(-1, *survivors.shape[2:])
    gained = np.concatenate([in_turn[1:], in_turn[:1]]).reshape(survivors.shape) - survivors
    of_the_other, others_gain = (np.roll(each, len(morphs) // 2, axis=2) for each in (survivors, gained))
    # The rarer sex shows the change with more digits.
    changing = np.where(of_the_other < survivors, others_gain, -gained)
    is_settling = np.roll(settling.any(axis=(0, 1, 3)), -1, axis=0)
    is_real = (changing > PRINTED * np.minimum(survivors, of_the_other)) & (survivors > 0) & ~is_settling
    lost = np.where(is_real, changing / survivors, 0.0).clip(0, 1)
    lost[-1, -1] = lost[-2, -1]
    if not lost.any():
        return None
    usual = np.median(lost, axis=0, keepdims=True)
    other_sex = np.roll(np.eye(len(morphs)), len(morphs) // 2, axis=1)
    return (usual if np.allclose(lost, usual, rtol=1e-3, atol=PRINTED) else lost)[:, :, :, None] * other_sex[..., None]


def weights(population: Population) -> Floats:
    """As each season begins. By year, season, group and age."""
    report, name = population.report, "MEAN_BODY_WT(Begin)"
    if report.has(name):
        rows = report.rows(name, "Morph", "Seas")
        return rows.whole(population.axes(), rows.across(len(population.ages)))
    biomass = population.at(report.rows("BIOMASS_AT_AGE", "Area", "Era").where("Beg/Mid", "B"), population.years)
    return np.nan_to_num(biomass.sum(axis=2) * THOUSAND / population.numbers.sum(axis=2))


def spawning_time(population: Population, year_length: float) -> tuple[int, float]:
    """Its season, and the time since that began. Older versions give a time that may pass the season's end."""
    report = population.report
    elapsed = float(report.setting("Spawn_timing_in_season", "spawntiming as frac. of year")[0])
    return int(report.setting("Spawn_seas")[0]) - 1, elapsed / year_length * (elapsed >= AT_THE_START)


def spawning_output(draft: Draft, population: Population, season: int, elapsed: float) -> Floats:
    """What turns the numbers into the run's own SSB: the share of females, or of mature males, if it takes one."""
    report, ssb = population.report, draft.series["ssb"]
    rows = report.rows("AGE_SELEX", "Factor", "Label").where("Factor", "Fecund")
    females = [place for place, morph in enumerate(population.morphs) if morph.sex == 1]
    output = np.zeros((len(population.years), len(population.morphs), len(population.ages)))
    axes = {"Yr": population.years, "Morph": [population.morphs[place].number for place in females]}
    output[:, females] = rows.whole(axes, rows.across(len(population.ages))) / THOUSAND
    newborn = draft.arrays["settlement"][0, 0, season].any(axis=0) * (elapsed == 0)
    alive = np.nan_to_num(population.numbers[:, season] * np.exp(-elapsed * population.z[:, season])).sum(axis=1)
    # Fish that settle as spawning ends do not spawn, but the first year counts those of the year before.
    before = np.where(newborn, population.initial[season].sum(axis=0) / alive[0], 1.0)
    matters = (alive[0] * output[0] * before * newborn).sum() > PRINTED * ssb[0]
    output = output * np.concatenate([[before if matters else ~newborn], np.tile(~newborn, (len(output) - 1, 1, 1))])
    of_females = (alive * output).sum(axis=(1, 2))
    if "transition" in draft.arrays:
        males = weights(population)[:, season] * ~newborn * [[morph.sex == 2] for morph in population.morphs] / THOUSAND
        output += round(max(float(np.median((ssb - of_females) / (alive * males).sum(axis=(1, 2)))), 0), 4) * males
    elif len(females) == len(population.morphs):
        shares = (1.0, report.parameter("FracFemale.*") or 1.0)
        output *= min(shares, key=lambda share: abs(share - np.median(ssb / of_females)))
    if (
        abs((alive[-1] * output[-1]).sum() / ssb[-1] - 1)
        > 5 * PRINTED
        > abs((alive[-2] * output[-2]).sum() / ssb[-2] - 1)
    ):
        output[-1] = min(output[-2:], key=lambda own: abs((alive[-1] * own).sum() - ssb[-1]))
        scale = ssb[-1] / (alive[-1] * output[-1]).sum()
        output[-1] *= scale
        if abs(scale - 1) > 5 * PRINTED:
            text = f"the last year's is printed as the forecast's, and is scaled by {scale:.4g} to give its SSB"
            draft.note("spawning output", text)
    late = elapsed - draft.frame.spawning_time + population.durations[:season].sum()
    if late > 1e-5:
        draft.note(
            "spawning", "this version counts deaths past the end of the season; they are held in its spawning output"
        )
        earlier = population.numbers[:, season] * np.exp((late - elapsed) * population.z[:, season])
        output *= np.nan_to_num(alive / np.nan_to_num(earlier).sum(axis=1))
    return output


def recruitment(draft: Draft, population: Population) -> Table:
    report = population.report
    keys: Table = {"r0": tidy(report.derived["Recr_Virgin"][0] * THOUSAND)}
    for label, form in FORMS.items():
        if (steepness := report.parameter(label)) is not None:
            keys = {"form": form} | keys | ({} if form == "mean" else {"steepness": steepness})
            break
    else:
        curve = report.rows("SPAWN_RECR_CURVE", "SSB/SSB_virgin")
        at_a_fifth = np.interp(0.2, curve.numbers("SSB/SSB_virgin"), curve.numbers("Recruitment")) * THOUSAND
        keys = {"form": "beverton_holt"} | keys | {"steepness": tidy(at_a_fifth / keys["r0"])}
        draft.note(
            "recruitment",
            "the true curve is a Beverton–Holt with the recruits of the run's at 20% and 100% of unfished SSB",
        )
    if keys["form"] == "beverton_holt":
        keys["steepness"] = float(np.clip(keys["steepness"], 0.2001, 1))
    keys |= {"sigma": report.parameter("SR_sigmaR") or 0.0, "bias_correction": "deviations"}
    if rho := report.parameter("SR_autocorr"):
        keys |= {"autocorrelation": rho, "correct_for_autocorrelation": False}
    if not np.allclose(population.yearly("with_regime"), population.yearly("exp_recr"), rtol=1e-4):
        draft.note("recruitment", "its regimes are part of the true deviations, and are lost if those are redrawn")
    return keys


def is_in_eggs(population: Population) -> bool:
    report = population.report
    if report.setting("Empirical_wt_at_age(0,1)")[0]:
        return False
    labels = zip(report.parameters.text("Label"), report.parameters.numbers("Value").tolist(), strict=True)
    given = [value for label, value in labels if re.match("Eggs", label)][:2]
    by_weight = {1: [1, 0], 3: [1, 1], 5: [0, 1]}.get(int(report.setting("Fecundity")[0]))
    return given != by_weight or report.setting("Maturity")[0] == 4
