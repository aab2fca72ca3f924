"""The section of a BAM that estimates what the ASAP run does."""

import numpy as np
from scipy.optimize import least_squares

from estimators.spec.base import Floats, span_text
from simtest.operating.formulas.selectivity import logistic
from simtest.programs.asap.file import AsapFile
from simtest.programs.tabled.draft import Draft
from simtest.programs.tabled.writing import tidy
from simtest.scenario.tabled.pools import DISCARDS
from simtest.scenario.truth import Truth
from simtest.tables.toml import Table

BY_AGE, LOGISTIC, DOUBLE_LOGISTIC = 1, 2, 3
EPSILON = 1e-12  # ASAP's likelihoods have next to none
WINDOWS = ("early", "late")
PENALTIES = {
    ("singles", "lambda.N.year1.devs"): "the first year's numbers",
    ("singles", "lambda.steepness"): "steepness",
    ("singles", "lambda.SR.scaler"): "unfished stock size",
    ("lambda.Fmult.year1",): "the first year's F",
    ("lambda.Fmult.devs",): "changes in F",
    ("lambda.q.year1",): "q",
}


class Assessment:
    def __init__(self, asap: AsapFile, draft: Draft, truth: Truth) -> None:
        self.asap, self.draft, self.truth, self.ages = asap, draft, truth, np.array(asap.ages, dtype=float)
        self.curves: Table = {}

    def _settings(self, key: str) -> Floats:
        """By curve, parameter, and start, phase, lambda and CV. Those at age come first, then the logistics'."""
        return self.asap.values("sel.input.mats", key, shape=(-1, len(self.ages) + 6, 4))

    def _curve(self, option: int, settings: Floats, values: Floats, within: Floats) -> Table:
        count = len(self.ages)
        own = {BY_AGE: slice(count), LOGISTIC: slice(count, count + 2)}.get(option, slice(count + 2, None))
        is_free = settings[own, 1] > 0
        if settings[own, 2][is_free].any():
            self.draft.note("estimator 'bam'", "lacks the run's penalties on selectivity")
        if option != BY_AGE and is_free.all() and within.all():
            return {"form": "logistic" if option == LOGISTIC else "double_logistic"}
        if option != BY_AGE:
            if is_free.any():
                self.draft.note("estimator 'bam'", "holds a logistic curve that the run frees in part at its estimate")
            return {"form": "at_age", "values": list(map(tidy, values))}
        is_free &= within > 0
        held = {"values": list(map(tidy, np.where(is_free, 1.0, values)))}
        return {"form": "at_age"} | held | {"logits": {str(int(age)): {"estimate": True} for age in self.ages[is_free]}}

    def _fleet(self, place: int, name: str) -> Table:
        asap = self.asap
        if asap.by_year_and_age("fleet.prop.release", f"prop.release.{name}").any():
            text = "has an F for landings and another for discards, and holds their selectivities at the run's"
            self.draft.note("estimator 'bam'", text)
            return {}
        blocks, values = (
            asap.by_fleet_and_year("fleet.sel.blocks")[place],
            asap.by_year_and_age("fleet.sel.mats", f"sel.m.{name}"),
        )
        named = {}
        for row in np.flatnonzero(np.diff(blocks, prepend=0)):
            block = int(blocks[row]) - 1
            option, settings = int(asap.values("fleet.sel.option")[block]), self._settings("fleet.sel.ini")[block]
            named[str(asap.years[row])] = f"block{block + 1}"
            self.curves[f"block{block + 1}"] = self._curve(option, settings, values[row], np.ones(len(self.ages)))
        first, inherited = named.pop(str(asap.years[0])), dict.fromkeys(map(str, self.truth.fleets[name].blocks), False)
        return {"selectivity": first} | ({"blocks": inherited | named} if inherited or named else {})

    def _option_of(self, settings: Floats, values: Floats) -> int:
        """The file does not say which form an index has. One by age holds its fixed ages at their starts."""
        count = len(self.ages)
        is_fixed = settings[:count, 1] <= 0
        if is_fixed.any() and np.allclose(values[is_fixed], settings[:count, 0][is_fixed], atol=1e-6):
            return BY_AGE
        fit = least_squares(
            lambda keys: logistic(self.ages, *keys) / logistic(self.ages, *keys).max() - values, [2.0, 1.0]
        )
        if np.abs(fit.fun).max() < 1e-4:
            return LOGISTIC
        return DOUBLE_LOGISTIC if is_fixed.any() else BY_AGE

    def _index(self, place: int, name: str) -> Table:
        asap = self.asap
        if (fleet := int(asap.of_indices("index.sel.choice")[place])) > 0:
            return {"selectivity": asap.fleets[fleet - 1], "blocks": False}
        settings, values = (
            self._settings("index.sel.ini"),
            asap.values("index.sel", shape=(len(asap.indices), -1))[place],
        )
        used = (
            np.flatnonzero(asap.values("initial.guesses", "index.use.flag"))
            if len(settings) > len(asap.indices)
            else None
        )
        own, within = settings[place if used is None else used[place]], asap.ages_of(name)
        option = self._option_of(np.where(np.append(within, np.ones(6))[:, None] > 0, own, 0.0), values * within)
        return {"selectivity": self._curve(option, own, values * within, within)}

    def _likelihoods(self, name: str, multiplier: float) -> Table:
        gear = self.truth.gears[name]
        keys: Table = {"age_comp": {"epsilon": EPSILON}} if gear.age_comp else {}
        kind = self.truth.fleets[name].kind if name in self.truth.fleets else "index"
        if multiplier == 0 and kind != "index":
            self.draft.note(f"{kind} of '{name}'", "have a lambda of 0, but 'bam' needs them, and gives them a weight")
        return keys | ({kind: {"multiplier": multiplier}} if multiplier not in (0, 1) and getattr(gear, kind) else {})

    def _with_its_cvs(self, recruitment: Table) -> Table:
        """Years with a smaller CV than the largest get a second penalty, which makes up the difference."""
        variances = np.log1p(self.asap.values("control.parms", "recruit.cv", shape=(len(self.asap.years),)) ** 2)
        *smaller, largest = np.unique(variances)
        if len(smaller) > len(WINDOWS):
            self.draft.note("estimator 'bam'", "has one CV of recruitment, the median of the run's")
        if not 0 < len(smaller) <= len(WINDOWS):
            return recruitment
        rules = recruitment["deviations"]
        for key, variance in zip(WINDOWS, smaller, strict=False):
            years = span_text(np.array(self.asap.years)[variances == variance].tolist())
            rules[key] = {"years": years, "weight": tidy(rules["weight"] * (largest / variance - 1))}
        return recruitment | {"sigma": tidy(np.sqrt(largest))}

    def _stock(self) -> Table:
        asap = self.asap
        weight = asap.number("control.parms", "singles", "lambda.recruit.devs")
        recruitment: Table = {"deviations": {"years": span_text(asap.years), "weight": weight, "shifted": False}}
        recruitment = self._with_its_cvs(recruitment) if weight else recruitment
        if asap.number("control.parms", "phases", "phase.recruit.devs") <= 0:
            recruitment["deviations"] = False
        if asap.number("control.parms", "phases", "phase.steepness") > 0 and self.truth.stock.recruitment.steepness:
            recruitment["steepness"] = {"estimate": True, "upper": 0.9999}
        if lacking := [what for keys, what in PENALTIES.items() if asap.values("control.parms", *keys).any()]:
            self.draft.note("estimator 'bam'", f"lacks the run's penalties on {', '.join(lacking)}")
        return {"recruitment": recruitment, "initial": {"f": 0.0, "deviations": {"weight": 0.0}}}

    def section(self) -> Table:
        asap, gears = self.asap, dict[str, Table]()
        for place, name in enumerate(asap.fleets):
            landed, discarded = (
                asap.values("control.parms", f"lambda.{key}.tot")[place] for key in ("catch", "Discard")
            )
            gears[name] = self._fleet(place, name) | self._likelihoods(name, landed)
            gears |= (
                {name + DISCARDS: self._likelihoods(name + DISCARDS, discarded)}
                if name + DISCARDS in self.truth.fleets
                else {}
            )
        for place, name in enumerate(asap.indices):
            if name in self.truth.surveys:
                gears[name] = self._index(place, name) | self._likelihoods(name, asap.of_indices("lambda.ind")[place])
        section: Table = {"model": "bam", "stock": self._stock()} | ({"curves": self.curves} if self.curves else {})
        for name, keys in gears.items():
            if keys:
                section.setdefault(str(self.truth.gear_path(name)[0]), {})[name] = keys
        return section
