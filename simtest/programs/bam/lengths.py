"""The assessment's growth curves, and the weights and length distributions that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.spec.base import Floats, Mask, Path
from estimators.spec.fishery import LengthBins
from simtest.operating.formulas.lengths import length_distribution
from simtest.programs.bam.draft import Draft, tidy
from simtest.programs.bam.file import Constraint, find, same, words
from simtest.programs.rdat import Matrix

STOCK = ""


@dataclass(frozen=True)
class Growth:
    """`curve` is Linf, K and t0; without it, or without `cv`, the file's values by age are held."""

    name: str
    mean: Floats
    sd: Floats | None
    curve: tuple[Constraint, ...] = ()
    timing: float = 0.5
    cv: Constraint | None = None


class Lengths:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.bam = draft, draft.bam
        self.curves = {curve.name: curve for curve in self._curves()}
        self.bins = self._bins()
        self.kg = self.bam.weight
        self.exponent = find(self.bam.parms, "wgt.b")
        ratio = None if self.exponent is None else self.kg / self.curves[STOCK].mean ** self.exponent
        self.coefficient = float(ratio.mean()) if ratio is not None and same(ratio, ratio.mean()) else None
        self._written: set[str] = set()

    def _curves(self) -> Iterator[Growth]:
        bam, length, sd = self.bam, self.bam.age_vector("length"), find(self.bam.by_age, "length.sd")
        names = [
            ".".join(word for word in words(key) if word != "Linf")
            for key in (*bam.constraints, *bam.parms)
            if "Linf" in words(key)
        ]
        timing, shared_cv = 0.5, None
        for name in dict.fromkeys([STOCK, *names]):

            def of(*stems: str, name: str = name) -> Constraint | None:
                return bam.parameter(*(f"{stem}.{name}".strip(".") for stem in stems))

            linf, k, t0 = of("Linf"), of("K"), of("t0")
            cv = of("len.cv.val", "len.cv") or shared_cv
            means = (
                {t: linf.estimate * -np.expm1(-k.estimate * (bam.ages + t - t0.estimate)) for t in (0.5, 0.0)}
                if linf and k and t0
                else {}
            )
            curve = tuple(part for part in (linf, k, t0) if part)
            if name != STOCK:
                if means:
                    yield Growth(name, means[timing], means[timing] * cv.estimate if cv else sd, curve, timing, cv)
                continue
            fitting = [t for t, mean in means.items() if same(mean, length)]
            shared_cv = cv if cv and (sd is None or same(cv.estimate * length, sd)) else None
            timing = fitting[0] if fitting else timing
            yield Growth(
                STOCK,
                length,
                length * shared_cv.estimate if shared_cv else sd,
                curve if fitting else (),
                timing,
                shared_cv,
            )

    def _bins(self) -> LengthBins | None:
        found = [
            matrix.columns
            for key, matrix in self.bam.table("comp.mats").items()
            if "lcomp" in words(key) and isinstance(matrix, Matrix)
        ]
        if not found:
            return None
        labels = np.array(max(found, key=len), dtype=float)
        if len(labels) < 2 or not same(np.diff(labels), labels[1] - labels[0]):
            raise self.bam.error("comp.mats", "its length bins are not evenly spaced")
        return LengthBins(first=float(labels[0]), last=float(labels[-1]), width=tidy(labels[1] - labels[0]))

    def alternatives(self) -> Iterator[Growth]:
        """Each curve, then each with another curve's CV."""
        yield from self.curves.values()
        for curve in self.curves.values():
            for other in self.curves.values():
                if curve.name != STOCK and other.cv and other.cv != curve.cv:
                    yield replace(
                        curve, name=f"{curve.name}.cv{other.name}", cv=other.cv, sd=curve.mean * other.cv.estimate
                    )

    def tabulated(self) -> Iterator[Growth]:
        """Mean lengths by year and age, which only the input file has, each with each CV of length."""
        cvs = [each for name, each in self.bam.constraints.items() if {"len", "cv"} <= set(words(name))]
        tables = self.bam.inputs.tables(len(self.bam.years), len(self.bam.ages)) if self.bins else ()
        for number, table in enumerate(tables, 1):
            if self.bins and self.bins.first < table.max() < 2 * self.bins.last and table.min() > 0:
                for cv in cvs:
                    yield Growth(f"table{number}.{cv.name}", table, table * cv.estimate, cv=cv)

    def key(self, growth: Growth, edge_width: float | None = None) -> Floats | None:
        if self.bins is None or growth.sd is None:
            return None
        return length_distribution(
            growth.mean, growth.sd, self.bins.model_copy(update={"edge_width": edge_width or self.bins.edge_width})
        )

    def use(self, growth: Growth, with_spread: bool = True) -> str | None:
        """Writes the curve into the scenario, and returns the name by which gear refers to it."""
        path: Path = ("stock", "growth_curves", growth.name) if growth.name else ("stock", "growth")
        if growth.name not in self._written:
            self._written.add(growth.name)
            for key, constraint in zip(("linf", "k", "t0"), growth.curve, strict=False):
                self.draft.parameter((*path, key), constraint)
            self.draft.set(
                (*path, "timing" if growth.curve else "lengths"),
                growth.timing if growth.curve else self.draft.by_age(f"length {growth.name}".strip(), growth.mean),
            )
        if with_spread and f"{growth.name}/spread" not in self._written:
            self._written.add(f"{growth.name}/spread")
            if growth.cv:
                self.draft.parameter((*path, "cv"), growth.cv)
            elif growth.sd is not None:
                self.draft.set((*path, "sd"), self.draft.by_age("length_sd", growth.sd))
        return growth.name or None

    def describe_weight(self, path: Path, kg: Floats, rows: Mask, growth: Growth | None) -> None:
        """Says how a gear's weights in the years `rows` follow from a growth curve, or else holds them."""
        for curve in [growth] if growth else self.curves.values():
            if self.coefficient is None or self.exponent is None or curve.mean.ndim > 1:
                break
            plain, key = self.coefficient * curve.mean**self.exponent, self.key(curve)
            binned = (
                plain
                if key is None or self.bins is None
                else self.coefficient * (key @ self.bins.labels) ** self.exponent
            )
            for factor in dict.fromkeys([1.0, *(float(np.mean(kg[rows][0] / shape)) for shape in (plain, binned))]):
                is_plain, is_binned = (np.array([same(factor * shape, row) for row in kg]) for shape in (plain, binned))
                if not (is_plain | is_binned)[rows].all() or (path[0] == "surveys" and not is_plain[rows].all()):
                    continue
                needs_bins = not is_plain[rows].all()
                if name := self.use(curve, with_spread=needs_bins):
                    self.draft.set((*path, "growth"), name)
                if factor != 1:
                    self.draft.set((*path, "weight_factor"), tidy(factor))
                if needs_bins:
                    self.draft.set((*path, "binned_weight_years"), self.draft.span(is_binned & ~is_plain))
                return
        nearest = np.abs(np.flatnonzero(rows)[:, None] - np.arange(len(kg))).argmin(axis=0)
        self.draft.set((*path, "weight"), self.draft.by_age(f"{path[1]}.weight", kg[np.flatnonzero(rows)[nearest]]))
        if any(part.free for curve in self.curves.values() for part in curve.curve):
            self.draft.note(str(path[1]), "growth is estimated, but its weights at age are held at the assessment's")
