"""The schedules of the fleets and surveys: through lengths where the report has them, and otherwise by age."""

import re

import numpy as np

from estimators.spec import limits
from estimators.spec.base import Floats
from simtest.programs.ss3.data_file import DataFile
from simtest.programs.ss3.population import Population
from simtest.programs.ss3.report import Rows, as_numbers
from simtest.programs.tabled.draft import Draft
from simtest.programs.tabled.writing import tidy
from simtest.scenario.tabled.stock import length_key

LENGTH_TABLES = ("LEN_SELEX", "AGE_LENGTH_KEY", "BIOLOGY")
AGREES = 1e-4
NEWTON_STEPS = 4
SLIGHT = 1e-3  # a length, or its SD, where SS3 has none
KEY = re.compile(r"Seas: *(\d+) +Sub_Seas: *(\d+) +Morph: *(\d+)\n(?:.*\n)+?mean(.*)\nsdsize(.*)")


def carried(values: Floats) -> Floats:
    """Along the first axis, each gap takes the last value before it, or else the first after."""
    for rows in (values, values[::-1]):
        for row in range(1, len(rows)):
            rows[row] = np.where(np.isnan(rows[row]), rows[row - 1], rows[row])
    return values


def _unless_all_ones(values: Floats, fleet_axis: int) -> Floats:
    others = tuple(axis for axis in range(values.ndim) if axis != fleet_axis)
    return np.where((np.abs(np.nan_to_num(values, nan=1.0) - 1) < 1e-7).all(axis=others, keepdims=True), np.nan, values)


class Gear:
    """Arrays are by year, season, fleet, group and age. The fleets that fish come first."""

    def __init__(self, draft: Draft, population: Population, data: DataFile) -> None:
        self.draft, self.population, self.data, self.report = draft, population, data, population.report
        numbers = {fleet.name: number for number, fleet in enumerate(data.fleets, 1)}
        self.numbers = [numbers[name] for name in (*draft.frame.fleets, *draft.frame.surveys)]
        self._by_age = self.report.rows("AGE_SELEX", "Factor", "Label")
        self.selected, self.weight = (
            population.by_fleet(self._by_age.where("Factor", name), self.numbers) for name in ("Asel2", "bodywt")
        )
        self.is_empirical = bool(self.report.setting("Empirical_wt_at_age(0,1)")[0])
        biology = "Biology_at_age_in_endyr"
        self._has_a_cv = self.report.has(biology) and "CV=" in self.report.section(biology)[:200]  # of lengths at age
        self.has_fish = (population.numbers.sum(axis=2) > 0)[:, :, None]

    def _by_sex(self, rows: Rows, factor: str, count: int) -> Floats:
        """By year, fleet, group, and age or length. The report lists only the years around a change."""
        rows, sexes = rows.where("Factor", factor), [morph.sex - 1 for morph in self.population.morphs]
        axes = {"Yr": self.population.years, "Fleet": self.numbers, "Sex": range(1, max(sexes) + 2)}
        return carried(rows.gathered(axes, rows.across(count)))[:, :, sexes]

    def _in_every_season(self, values: Floats) -> Floats:
        return np.repeat(values[:, None], len(self.population.seasons), axis=1)

    def _lengths_at_age(self) -> tuple[Floats, Floats]:
        """Means and SDs, by year, season, subseason, group and age."""
        population, data = self.population, self.data
        morphs = [morph.number for morph in population.morphs]
        last = np.full((2, len(population.seasons), data.subseasons, len(morphs), len(population.ages)), np.nan)
        for season, subseason, morph, *rows in KEY.findall(self.report.section("AGE_LENGTH_KEY")):
            last[:, int(season) - 1, int(subseason) - 1, morphs.index(int(morph))] = [
                as_numbers(row.split()) for row in rows
            ]
        mean = np.tile(last[0], (len(population.years), 1, 1, 1, 1))
        if self.report.has("MEAN_SIZE_TIMESERIES"):
            rows = self.report.rows("MEAN_SIZE_TIMESERIES", "Morph", "SubSeas")
            years = range(population.years[0], max(int(np.nanmax(rows.numbers("Yr"))), population.years[-1]) + 1)[
                : 2 * limits.YEARS
            ]
            axes = {"Yr": years, "Seas": population.seasons, "SubSeas": range(1, data.subseasons + 1), "Morph": morphs}
            mean = rows.gathered(axes, rows.across(len(population.ages)))
        mean = carried(np.where((mean > 0).any(axis=-1, keepdims=True), mean, np.nan))
        mean, final = mean[: len(population.years)], mean[-1]  # the SDs are those of the forecast's last year
        sd = last[1] * (np.nan_to_num(mean / final, nan=1.0, posinf=1.0) if self._has_a_cv else np.ones_like(mean))
        return mean, sd

    def _weight_at_length(self) -> Floats:
        """By group and length."""
        rows, morphs = self.report.rows("BIOLOGY", "GP"), self.population.morphs
        axes = {"GP": range(1, max(morph.pattern for morph in morphs) + 1), "Bin": range(1, len(self.data.lengths) + 1)}
        by_sex = [
            rows.whole(axes, rows.numbers(f"Wt_{sex}", f"Wt_len_{sex}", "Wt_len")) for sex in "FM"[: morphs[-1].sex]
        ]
        if any(np.ptp(each, axis=0).any() for each in by_sex):
            self._match_q("SS3 weighs every growth pattern in an index as its first")
        return np.array([by_sex[morph.sex - 1][morph.pattern - 1] for morph in morphs])

    def _match_q(self, why: str, names: set[str] | None = None) -> None:
        self.draft.unmatched_q |= dict.fromkeys(
            (fleet.name for fleet in self.data.fleets) if names is None else names, why
        )

    def _selected(self, mean: Floats, sd: Floats, by_length: Floats) -> Floats:
        """One year's fish, by season, fleet, group and age, from its lengths in the middle of each season."""
        keys = self.draft.table["schedules"]
        key = length_key(mean, sd, keys["lengths"], keys.get("length_distribution", "normal"))
        return np.einsum("sgal,fgl->sfga", key, by_length)

    def _mend_the_last_year(self, mean: Floats, sd: Floats, by_length: Floats) -> None:
        """The forecast overwrites some of its lengths, but not the weights at age that they gave.

        The year before's are taken where they fit those. Failing that, the middle of each season is solved for.
        """
        middle, kg = self.data.subseasons // 2, self._weight_at_length()

        def misses(row: int, stretch: Floats | float = 0.0) -> Floats:
            """In the log of the weights, by season, fleet, group and age."""
            lengths = mean[row, :, middle] * np.exp(stretch), sd[row, :, middle] * np.exp(stretch * self._has_a_cv)
            fish, caught = (self._selected(*lengths, by_length * each) for each in (1, kg))
            return np.nan_to_num(np.log(caught / fish / self.weight[-1]), posinf=0.0, neginf=0.0)

        def miss(row: int, stretch: Floats | float = 0.0) -> Floats:
            return np.abs(misses(row, stretch)).sum(axis=1, keepdims=True)

        is_better = miss(-2) < miss(-1) / 2
        mean[-1], sd[-1] = np.where(is_better, mean[-2], mean[-1]), np.where(is_better, sd[-2], sd[-1])
        if (mean[0] == mean[-2]).all():  # growth does not change
            return
        stretch = np.zeros_like(mean[-1, :, middle])
        for _ in range(NEWTON_STEPS):
            now = misses(-1, stretch)
            slope = (misses(-1, stretch + AGREES) - now) / AGREES
            stretch -= np.nan_to_num((now * slope).sum(axis=1) / (slope**2).sum(axis=1)).clip(-0.1, 0.1)
        is_solved = (miss(-1) > AGREES) & (miss(-1, stretch) < miss(-1) / 2)
        mean[-1, :, middle] *= np.exp(stretch * is_solved[:, 0])
        sd[-1, :, middle] *= np.exp(stretch * is_solved[:, 0] * self._has_a_cv)

    def _growth(self, by_length: Floats) -> tuple[Floats, Floats]:
        """Fills in the lengths, and gives those of the middle of each season."""
        draft, data, (mean, sd) = self.draft, self.data, self._lengths_at_age()
        is_known = np.isfinite(mean + sd).all(axis=(0, 3, 4)) & (sd > 0).any(axis=(0, 3, 4))
        mean, sd = mean.clip(SLIGHT), sd.clip(SLIGHT)
        draft.table["schedules"]["lengths"] = list(map(tidy, data.lengths))
        if "Lognormal" in self.report.section("AGE_LENGTH_KEY")[:200]:
            draft.table["schedules"]["length_distribution"] = "lognormal"
        if not self.is_empirical:
            self._mend_the_last_year(mean, sd, by_length[-1])
        draft.labels["month"] = tuple(map(tidy, data.subseason_months[is_known]))
        draft.arrays |= {"mean_length": mean[:, is_known], "length_sd": sd[:, is_known]}
        return mean[:, :, data.subseasons // 2], sd[:, :, data.subseasons // 2]

    def _disagrees(self, ours: Floats, theirs: Floats) -> Floats:
        """For each fleet, with the axes of the others."""
        misses = np.abs(ours - theirs) * self.has_fish
        return np.asarray(
            misses.max(axis=(0, 1, 3, 4), keepdims=True) > AGREES * theirs.max(axis=(0, 1, 3, 4), keepdims=True)
        )

    def through_lengths(self) -> None:
        draft, rows, count = self.draft, self.report.rows("LEN_SELEX", "Factor", "Label"), len(self.data.lengths)
        by_length = self._by_sex(rows, "Lsel", count)
        is_of_the_stock = np.array([self.data.index_units[number - 1].unit >= 30 for number in self.numbers])
        by_length[:, is_of_the_stock] = 1.0  # SS3 samples those without it
        mean, sd = self._growth(by_length)
        by_age = self._in_every_season(self._by_sex(self._by_age, "Asel", len(self.population.ages)))
        draft.arrays |= {"selectivity": by_age, "length_selectivity": _unless_all_ones(by_length, 1)}
        draft.arrays["length_retention"] = retention = _unless_all_ones(self._by_sex(rows, "Ret", count), 1)
        draft.arrays["length_discard_mortality"] = _unless_all_ones(
            self._by_sex(rows, "Mort", count) + 0 * retention, 1
        )
        self._retention_by_age()
        if self.is_empirical:
            draft.arrays["catch_weight"] = self.weight
            return
        kg, fish, caught_kg = self._weight_at_length(), np.empty_like(by_age), np.empty_like(by_age)
        draft.arrays["weight_at_length"] = np.tile(kg, (1, len(self.population.seasons), 1, 1))
        for row, selected in enumerate(by_length):
            fish[row], caught_kg[row] = (self._selected(mean[row], sd[row], selected * each) for each in (1, kg))
        # Where SS3 trims its key, or weight at length changes, the arrays that it fished with come first.
        is_off = self._disagrees(by_age * fish, self.selected)
        corrected = np.where(self.has_fish & (fish > 0), self.selected / fish, by_age)
        draft.arrays["selectivity"] = np.where(is_off & ~is_of_the_stock[:, None, None], corrected, by_age)
        is_off = self._disagrees(self.selected * np.nan_to_num(caught_kg / fish), self.selected * self.weight)
        draft.arrays["catch_weight"] = np.where(is_off, self.weight, np.nan)
        off = self._sampled_off_the_middle() & {
            self.data.fleets[self.numbers[place] - 1].name for place in np.flatnonzero(is_off)
        }
        self._match_q("its weight at length changes, and the report has only the mid-season weights at age", off)

    def _retention_by_age(self) -> None:
        retention, dying = (
            self._in_every_season(self._by_sex(self._by_age, name, len(self.population.ages)))
            for name in ("Aret", "Amort")
        )
        retention[:, :, len(self.draft.frame.fleets) :] = np.nan
        retention = _unless_all_ones(retention, 2)
        self.draft.arrays |= {"retention": retention, "discard_mortality": _unless_all_ones(dying + 0 * retention, 2)}

    def _of_the_last_year(self, factor: str) -> Floats:
        population, rows = self.population, self._by_age.where("Factor", factor)
        axes = {"Seas": population.seasons, "Fleet": self.numbers, "Morph": population.axes()["Morph"]}
        return rows.gathered(axes, rows.across(len(population.ages)))

    def _landed_weight(self, retention: Floats) -> Floats:
        """The last year's, as a multiple of the catch's; each season is then scaled to its landings in weight."""
        population, fleets = self.population, self.numbers[: len(self.draft.frame.fleets)]
        factors = ("sel*ret*wt", "sel*ret_nums", "sel*wt", "sel_nums")
        landed_kg, landed, caught_kg, caught = map(self._of_the_last_year, factors)
        self.draft.note(
            "discards", "the report has no lengths, so those that die are taken to weigh what the others do"
        )
        weight = self.weight * np.nan_to_num(landed_kg / landed / (caught_kg / caught), nan=1.0, posinf=1.0)
        fish = population.by_fleet(
            self.report.rows("DISCARD_AT_AGE", "Area", "Era").where("Type", "ret"), fleets, whole=False
        )
        scale = population.of_catches("ret_bio") / (fish * weight[:, :, : len(fleets)]).sum(axis=(3, 4))
        scale = np.nan_to_num(carried(np.where(np.isfinite(scale), scale, np.nan)), nan=1.0)
        if np.abs(scale - 1).max() > AGREES:
            weight[:, :, : len(fleets)] *= scale[..., None, None]
            text = (
                "the report has their weights at age for the last year only, so other years' are scaled to its landings"
            )
            self.draft.note("landed fish", text)
        return weight + 0 * retention

    def _fates(self) -> list[Floats]:
        """In proportion to the fish that are caught, that are landed and that die."""
        if not self.population.is_pope:
            rows = self.report.rows("DISCARD_AT_AGE", "Area", "Era")
            by_type = (rows.where("Type", name) for name in ("sel", "ret", "dead"))
            return [self.population.by_fleet(own, self.numbers, whole=False) for own in by_type]
        text = "under Pope's F a report without lengths has only the last year's, which every year is given"
        self.draft.note("retention", text)
        last = (self._of_the_last_year(name) for name in ("sel_nums", "sel*ret_nums", "dead_nums"))
        return [np.tile(each, (len(self.population.years), 1, 1, 1, 1)) for each in last]

    def by_age(self) -> None:
        draft, population = self.draft, self.population
        draft.arrays |= {"selectivity": self.selected, "catch_weight": self.weight}
        if not self.is_empirical:
            remedy = self.report.remedy(next(name for name in LENGTH_TABLES if not self.report.has(name)))
            self._match_q(f"the report has no lengths for its month; {remedy}", self._sampled_off_the_middle())
        if np.allclose(population.of_catches("sel_num"), population.of_catches("ret_num"), rtol=AGREES):
            return
        caught, landed, dead = self._fates()
        is_named = np.isfinite(caught).all(axis=(0, 1, 3, 4), keepdims=True)
        retention = np.where(
            is_named, np.nan_to_num(carried(np.where(caught > 0, landed / caught, np.nan)), nan=1.0), np.nan
        )
        dying = np.where(caught - landed > 10 * AGREES * caught, (dead - landed) / (caught - landed), np.nan)
        draft.arrays["retention"] = retention = _unless_all_ones(retention.clip(0, 1), 2)
        draft.arrays["discard_mortality"] = np.nan_to_num(carried(dying), nan=1.0).clip(0, 1) + 0 * retention
        if not self.is_empirical:
            draft.arrays["landed_weight"] = self._landed_weight(retention)

    def _is_in_the_middle(self, month: float, season: int) -> bool:
        """Whether its subseason is the one whose lengths the fleets use."""
        passed = ((month - 1) / 12 - self.data.durations[:season].sum()) / self.data.durations[season]
        return int(passed * self.data.subseasons + 1e-6) == self.data.subseasons // 2

    def _sampled_off_the_middle(self) -> set[str]:
        """The fleets with an index of fish at such a time."""
        lines = (
            line for line in self.data.lines if line.kind == "index" and self.data.index_units[line.fleet].unit < 2
        )
        timed = (each for each in map(self.data.labels, lines) if each.month)
        return {each.fleet for each in timed if not self._is_in_the_middle(each.month or 0, each.season or 0)}

    def fill(self) -> None:
        needs_lengths = not self.is_empirical or any(
            self.data.labels(line).is_at_length or line.kind == "length_comp" for line in self.data.lines
        )
        if needs_lengths and all(map(self.report.has, LENGTH_TABLES)):
            self.through_lengths()
        else:
            self.by_age()
        self.draft.arrays = {key: values for key, values in self.draft.arrays.items() if not np.isnan(values).all()}
