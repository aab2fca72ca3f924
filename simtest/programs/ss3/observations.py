"""A run's own design of samples, with what was observed and what the run expects."""

from collections import Counter
from functools import cached_property

import numpy as np

from estimators.spec.base import Floats
from estimators.spec.fishery import COMPOSITIONS
from simtest.programs.files import named
from simtest.programs.ss3.data_file import BYCATCH, PARTS, DataFile, Line, Tails
from simtest.programs.ss3.gear import LENGTH_TABLES
from simtest.programs.ss3.population import THOUSAND, Population
from simtest.programs.ss3.predictions import Key, Printed, read_predictions
from simtest.programs.ss3.report import as_numbers
from simtest.programs.tabled.draft import Draft, Observation, Removals
from simtest.scenario.tabled.design import OF_THE_STOCK, Sample
from simtest.scenario.tabled.pools import DISCARDS
from simtest.tables.names import name_of

INDEX_UNITS = {0: "1000 fish", 1: "t", 2: "f", 30: "ssb", 33: "recruits", 34: "depletion"}
NORMAL, LOGNORMAL_DISCARDS = -1, -2
LAMBDAS = {"landings": "Catch", "index": "Surv", "discards": "Disc", "length_comp": "Length", "age_comp": "Age"}
FITS = {"length_comp": ("FIT_LEN_COMPS", "effN_mult_Lencomp"), "age_comp": ("FIT_AGE_COMPS", "effN_mult_Agecomp")}
NOTHING = 1e-5  # SS3 adds a tenth of this to what an index counts
USUAL_DISCARD_CV, LARGEST_CATCH_SE = 0.3, 1.0
EXACT_ENOUGH = 0.02  # as a share of two six-digit numbers, for their difference to be compared


def cv_of(se: Floats | float) -> Floats:
    """From the SD of a logarithm."""
    return np.sqrt(np.expm1(np.square(se)))


class Observations:
    def __init__(self, draft: Draft, population: Population, data: DataFile) -> None:
        self.draft, self.population, self.data, self.report = draft, population, data, population.report
        self.printed: dict[int, tuple[Printed, Floats, Tails]] = {}  # by row of the table of samples
        self._unsimulated: Counter[tuple[str, str, str]] = Counter()
        self._unweighted: dict[str, None] = {}
        self._keys = self._ageing_keys()
        self._last_fitted_year = as_numbers(self.report.after("DEFINITIONS", "Retro_year:")[:1] or ["inf"])[0]

    def _of_fleet(self, table: str, label: str, fleet: int, usual: float) -> float:
        words = self.report.after(table, label) if self.report.has(table) else []
        values = as_numbers(words[-len(self.data.fleets) :])
        return float(values[fleet]) if len(values) > fleet else usual

    def _adjustment(self, label: str, fleet: int, usual: float) -> float:
        return self._of_fleet("Input_Variance_Adjustment", label, fleet, usual)

    def _lambda(self, kind: str, fleet: int) -> float:
        found = self._of_fleet("LIKELIHOOD", f"{LAMBDAS[kind]}_lambda:", fleet, 1.0)
        if found not in (0, 1):
            text = f"the run multiplies their likelihood by {found:g}, which neither their errors nor BAM and ASPM do"
            self.draft.note(f"{name_of(kind)} of '{self.data.fleets[fleet].name}'", f"{text}; see the key multiplier")
        return found

    def _ageing_keys(self) -> dict[str, Floats]:
        """By bin and age."""
        blocks = self.report.section("AGE_AGE_KEY").split("KEY: ")[1:] if self.report.has("AGE_AGE_KEY") else []
        rows = (block.splitlines()[: 3 + len(self.data.age_bins)] for block in blocks)
        return {f"key {own[0].strip()}": np.array([as_numbers(row.split()[1:]) for row in own[:2:-1]]) for own in rows}

    def _by_time(self, table: str, *columns: str) -> dict[tuple[float, ...], list[Floats]]:
        """The rows of each fleet, year and season, in turn."""
        rows, found = self.report.rows(table, "Fleet"), dict[tuple[float, ...], list[Floats]]()
        for row in np.column_stack([rows.numbers(name) for name in ("Fleet", "Yr", "Seas", *columns)]):
            found.setdefault(tuple(row[:3] - [1, 0, 1]), []).append(row[3:])
        return found

    @cached_property
    def _indices(self) -> dict[tuple[float, ...], list[Floats]]:
        return self._by_time("INDEX_2", "Vuln_bio", "Exp", "SE", "Eff_Q")

    @cached_property
    def _discards(self) -> dict[tuple[float, ...], list[Floats]]:
        return self._by_time("DISCARD_OUTPUT", "Exp") if self.report.has("DISCARD_OUTPUT") else {}

    @cached_property
    def _effective_sizes(self) -> dict[tuple[str, float, float, str], float]:
        sizes = {}
        for kind, (table, _) in FITS.items():
            rows = self.report.rows(table, "Fleet") if self.report.has(table) else None
            for fleet, year, n, effective in (
                zip(*map(rows.numbers, ("Fleet", "Yr", "Nsamp_in", "Nsamp_DM")), strict=True)
                if rows and rows.has("Nsamp_DM")
                else ()
            ):
                sizes[kind, fleet - 1, year, f"{n:.4g}"] = float(effective)
        return sizes

    @cached_property
    def _predictions(self) -> dict[Key, Printed]:
        path = named(self.report.path.parent, "CompReport.sso") if self.report.lists("COMPOSITION_DATABASE") else None
        if path is None:
            self.draft.note(
                "compositions", "the folder has no CompReport.sso, so their expected values are not checked"
            )
        return read_predictions(path) if path else {}

    def _in_our_units(self, sample: Sample) -> float:
        """What SS3's index counts, for one of what ours does."""
        length = self.data.year_length * self.data.durations[sample.season or 0]
        if sample.unit == "f":
            return float(length if self.population.is_pope else 1.0) / self.data.year_length
        if sample.unit == "recruits":
            return 1 / THOUSAND
        sums_the_season = sample.month is None and sample.unit in ("t", "1000 fish") and not self.population.is_pope
        return float(length) if sums_the_season else 1.0

    def _index(self, line: Line, sample: Sample, key: Key) -> Observation | str:
        given = self.data.index_units[line.fleet]
        if given.unit not in INDEX_UNITS or (given.unit == 2 and sample.fleet not in self.draft.frame.fleets):
            return f"its unit, {given.unit}, is of a parameter and not of the stock"
        is_before_spawning = (sample.season or 0) + 1 < self.report.setting("Spawn_seas")[0]
        if INDEX_UNITS[given.unit] in OF_THE_STOCK and is_before_spawning:
            return "it is taken before the spawning season, so SS3 sets it against the year before's stock"
        rows = self._indices.get(key[1:4], [])
        if len(rows) <= key[4] or not (rows[key[4]][:3] > [NOTHING, 0, 0]).all():
            return "the run expects nothing above zero"
        (counted, expected, se, q), sample = rows[key[4]], sample._replace(unit=INDEX_UNITS[given.unit])
        if abs(q * counted / expected - 1) > 1e-3:
            text = "is not in proportion to the stock; its q is each year's ratio, which stays if you change the stock"
            self.draft.note(f"index of '{sample.fleet}'", text)
            q = expected / counted
        if sample.unit == "depletion":
            self.draft.unmatched_q[sample.fleet] = "the run's unfished SSB is not the equilibrium of its first year"
        if given.error > 0:
            self.draft.note(f"index of '{sample.fleet}'", "its errors are drawn as lognormal, with a median of 1")
        cv, reported = (
            np.array([se, line.values[4]]) / expected
            if given.error == NORMAL
            else cv_of(np.array([se, line.values[4]]))
        )
        errors = {"cv": cv, "reported_cv": reported or cv, "error": "normal" if given.error == NORMAL else "lognormal"}
        return Observation(
            sample._replace(q=q * self._in_our_units(sample), **errors), line.values[3:4], np.array([expected])
        )

    def _discard(self, line: Line, sample: Sample, key: Key) -> Observation | str:
        if sample.fleet not in self.draft.frame.fleets:
            return "it is what a predator eats"
        given, in_weight = self.data.discard_units[line.fleet], self.data.fleets[line.fleet].is_in_weight
        in_weight, cell = (
            in_weight and given.unit != 3,
            (sample.year - self.data.years[0], sample.season, self.draft.frame.fleets.index(sample.fleet)),
        )
        caught, landed = (self._catches[f"{name}_{'bio' if in_weight else 'num'}"][cell] for name in ("sel", "ret"))
        expected = (caught - landed) / (caught if given.unit == 2 else 1)
        printed = self._discards.get(key[1:4], [])[key[4] : key[4] + 1]
        if not (expected > 0 and all(each[0] > 0 for each in printed)):
            return "the run expects nothing above zero"
        se = line.values[4] + self._adjustment("Discard_extra_CV", line.fleet, 0.0)
        cv = {LOGNORMAL_DISCARDS: cv_of(se), NORMAL: se / expected}.get(given.error, se)
        units = ("share by number", "share by weight") if given.unit == 2 else ("1000 fish", "t")
        error = "lognormal" if given.error == LOGNORMAL_DISCARDS else "normal"
        known = np.array([expected]) if caught - landed > EXACT_ENOUGH * caught else None
        sample = sample._replace(unit=units[in_weight], cv=float(cv), reported_cv=float(cv), error=error)
        return Observation(sample, line.values[3:4], printed[0] if printed else known)

    def _composition(self, line: Line, sample: Sample, key: Key) -> Observation | str:
        if (line.kind == "length_comp" or sample.is_at_length) and "mean_length" not in self.draft.arrays:
            table = next(name for name in LENGTH_TABLES if not self.report.has(name))
            return f"the report has no {table}; {self.report.remedy(table)}"
        if sample.ageing and sample.ageing not in self._keys:
            return f"the report has no AGE_AGE_KEY; {self.report.remedy('AGE_AGE_KEY')}"
        counts, n = line.values[self.data.bins_of(line)], float(line.values[5 if line.kind == "length_comp" else 8])
        if not (n > 0 and counts.sum() > 0) or (
            sample.part == "discarded" and sample.fleet not in self.draft.frame.fleets
        ):
            return "it has no fish"
        adjusted = n * self._adjustment(FITS[line.kind][1], line.fleet, 1.0)
        effective = self._effective_sizes.get((line.kind, line.fleet, sample.year, f"{n:.4g}"), adjusted)
        printed = self._predictions.get(key)
        sample = sample._replace(n=n, effective_n=effective if abs(effective / n - 1) > 1e-4 and effective > 0 else n)
        return Observation(sample, counts / counts.sum(), printed and np.array(printed.expected))

    def _add(self, line: Line, found: Observation, key: Key) -> None:
        sample, counts = found.sample, line.is_fitted
        if counts and sample.year > self._last_fitted_year:
            text = f"is a retrospective one, so its samples after {self._last_fitted_year:g} are not fitted"
            self.draft.note("the run", f"{text}. The truth still goes on to {self.data.years[-1]}, on its catches")
            counts = False
        if counts and not self._lambda(line.kind, line.fleet) > 0:
            self._unweighted[f"{name_of(line.kind)} of '{sample.fleet}'"], counts = None, False
        row = self.draft.add(found._replace(sample=found.sample._replace(fitted=counts)))
        if line.kind in COMPOSITIONS and found.expected is not None:
            bins = self.data.age_bins if line.kind == "age_comp" else self.data.length_bins
            tails = self.data.tails[line.kind, line.fleet, PARTS.index(found.sample.part)]
            self.printed[row] = (self._predictions[key], bins, tails)

    def _samples(self) -> None:
        readers = {"index": self._index, "discards": self._discard} | dict.fromkeys(COMPOSITIONS, self._composition)
        seen: Counter[tuple[str, int, int, int]] = Counter()
        for line, is_pooled in self.data.with_pooling():
            if line.kind == "landings":
                continue
            sample = self.data.labels(line)
            time = (line.kind, line.fleet, sample.year, sample.season or 0)
            key, seen[time] = (*time, seen[time]), seen[time] + 1
            found = (
                readers[line.kind](line, sample, key) if line.kind in readers else "simtest draws no data of that kind"
            )
            found = "it is in a super-period" if is_pooled and line.kind in readers else found
            if isinstance(found, Observation):
                self._add(line, found, key)
            elif line.is_fitted:
                self._unsimulated[found, line.kind, sample.fleet] += 1

    @cached_property
    def _catches(self) -> dict[str, Floats]:
        columns = {name: [name] for name in ("Obs", "Mult", "se", "F", "sel_bio", "ret_bio", "sel_num", "ret_num")}
        columns |= {f"dead_{unit}": [f"dead_{unit}", f"kill_{unit}"] for unit in ("bio", "num")}
        return {name: self.population.of_catches(*aliases) for name, aliases in columns.items()}

    def _removals(self) -> None:
        draft, data = self.draft, self.data
        for place, number in enumerate(self.population.fishing):
            fleet, own = data.fleets[number - 1], {name: values[..., place] for name, values in self._catches.items()}
            unit, column = ("t", "bio") if fleet.is_in_weight else ("1000 fish", "num")
            landed, dead = own[f"ret_{column}"], own[f"dead_{column}"]
            draft.f[fleet.name] = own["F"] / data.durations if self.population.is_pope else own["F"] * data.year_length
            se = np.where(own["Obs"] > 0, own["se"], np.nan)
            se = np.nan_to_num(
                np.nansum(se, axis=1) / np.isfinite(se).sum(axis=1), nan=np.nanmedian(se) if own["Obs"].any() else 0.01
            )
            if se.max() > LARGEST_CATCH_SE:
                draft.note(f"landings of '{fleet.name}'", f"an SE of {se.max():g} is drawn as {LARGEST_CATCH_SE:g}")
            share = own["Mult"].mean(axis=1) if (own["Mult"] != 1).any() else None
            if share is not None:
                text = f"the run takes them to be {share.mean():.3g} times the true ones, and BAM and ASPM are not told"
                draft.note(f"landings of '{fleet.name}'", f"{text}; remove their reported_share to test without that")
            self._lambda("landings", number - 1)
            observed = landed if fleet.kind == BYCATCH else own["Obs"]
            draft.removals[fleet.name] = Removals(unit, observed, landed, cv_of(se.clip(1e-4, LARGEST_CATCH_SE)), share)
            discards = (dead - landed).sum(axis=1, keepdims=True).clip(0)
            if discards.max() > 1e-4 * dead.sum(axis=1).max():
                self._dead_discards(fleet.name, unit, discards, dead.sum(axis=1, keepdims=True))

    def _dead_discards(self, name: str, unit: str, discards: Floats, dead: Floats) -> None:
        own = [each.sample.cv or 0 for each in self.draft.observations if each.sample[1:3] == ("discards", name)]
        cv = round(float(np.median(own)), 2) if own else USUAL_DISCARD_CV
        is_weighed = unit != "t" or "landed_weight" not in self.draft.arrays
        expected = np.where((discards > EXACT_ENOUGH * dead) & is_weighed, discards, np.nan)
        self.draft.removals[name + DISCARDS] = Removals(unit, discards, expected, np.full(len(dead), max(cv, 0.01)))
        self.draft.note(
            f"fleets.{name}{DISCARDS}",
            "BAM and ASPM need dead discards in every year, so they get a series that the run does not have, with "
            f"the median CV of its discard data (or else {USUAL_DISCARD_CV}); in data.csv it is the run's own estimate",
        )

    def _say_what_is_not_simulated(self) -> None:
        draft, data = self.draft, self.data
        what = {
            f"{name_of(kind)} of '{fleet}' ({count:,})": why for (why, kind, fleet), count in self._unsimulated.items()
        }
        others = {
            "tags": data.has_tags,
            "morph compositions": data.has_morph_compositions,
            "the equilibrium catch": data.has_equilibrium_catch,
        }
        for why in dict.fromkeys(what.values()):
            subjects = ", ".join(subject for subject, own in what.items() if own == why)
            draft.note("not simulated", f"{subjects}: {why}")
        if always := [name for name, has in others.items() if has]:
            draft.note("not simulated", f'{", ".join(always)}; program = "ss3" always gets the real values')
        if what:
            draft.note("not simulated", 'program = "ss3" gets their real values, unless it has unsimulated = "drop"')
        if self._unweighted:
            text = "they have a lambda of 0 in the phase that the run ended in, so no estimator fits them"
            draft.note("the run", f"the {', '.join(self._unweighted)}: {text}")
        draft.unsimulated = sorted({f"{fleet}.{kind}" for _, kind, fleet in self._unsimulated})

    def fill(self) -> None:
        self._samples()
        self._removals()
        self._say_what_is_not_simulated()
        draft, samples = self.draft, [each.sample for each in self.draft.observations]
        if keys := list(dict.fromkeys(each.ageing for each in samples if each.ageing)):
            draft.table["schedules"]["sampled_ages"] = self.data.age_bins.tolist()
            draft.labels["ageing"], draft.arrays["ageing"] = tuple(keys), np.array([[self._keys[key] for key in keys]])
        if any(each.kind == "length_comp" for each in samples):
            draft.table["schedules"]["sampled_lengths"] = self.data.length_bins.tolist()

    def shown(self, observation: Observation, ours: Floats) -> Floats:
        printed, bins, tails = self.printed[observation.sample.row or 0]
        return printed.like(ours, bins, tails)
