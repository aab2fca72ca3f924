"""Everything an estimator is told, besides the data."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from estimators.spec.base import Count, NonNegative, Positive, Section, TruthOnly, walk
from estimators.spec.checks import check_fishery, check_length_structure, require
from estimators.spec.fishery import Fishery
from estimators.spec.parameter import parameters
from estimators.spec.stock import LogisticMortality

ModelName = Literal["bam", "aspm", "scale", "ltm", "tagging"]


class Traits(NamedTuple):
    """What sets a model apart, short of its equations."""

    kinds: tuple[str, ...]  # the data it reads
    frees: tuple[str, ...]  # the quantities that it estimates unless told otherwise
    deviations: bool = True
    by_length: bool = False


CATCH_AND_INDEX = ("landings", "discards", "index")
START = ("f_init", "f_init_ratio")
TRAITS: dict[str, Traits] = {
    "bam": Traits((*CATCH_AND_INDEX, "age_comp", "length_comp"), ("r0", "q", "theta", "selectivity")),
    "aspm": Traits(CATCH_AND_INDEX, ("r0", "q"), deviations=False),
    "scale": Traits((*CATCH_AND_INDEX, "length_comp"), ("r0", "q", "theta", *START, "selectivity"), by_length=True),
    "ltm": Traits((*CATCH_AND_INDEX, "length_comp"), ("r0", "q", "theta", *START), by_length=True),
    "tagging": Traits(("tag_recoveries",), ("natural_mortality",), deviations=False),
}


class Solver(Section):
    """How the optimum is found."""

    method: Literal["scoring", "jaxopt"] = "scoring"
    """Damped Fisher scoring, or jaxopt's L-BFGS-B."""
    retry: bool = True
    """Whether a fit that does not converge is tried again: from other starts, then with the other method."""
    max_iterations: Count = 400
    """Most iterations in one try. jaxopt, whose iterations are cheaper, gets ten times as many."""
    tolerance: Annotated[Positive, Field(le=1e-3)] = 1e-4
    """Largest gradient that counts as converged."""


class Reweighting(Section):
    """Iterative reweighting: indices to an SDNR of 1, compositions by Francis's TA1.8."""

    compositions: Literal["francis", "sdnr"] = "francis"
    """The method for compositions."""
    keep: list[str] = Field(default_factory=list)
    """Components that keep their weights, each as `"fleet.kind"`, or a whole kind such as `"index"`."""
    borrow: dict[str, str] = Field(default_factory=dict)
    """Components that take another's weight."""
    iterations: Annotated[Count, Field(le=50)] = 10
    """Most rounds."""
    tolerance: Positive = 0.01
    """Stop once no weight changes by more than this share."""


class Method(Section):
    """The keys of an estimator that do not describe the fishery."""

    model: ModelName
    """The model."""
    objective: Literal["likelihood", "paper"] = "likelihood"
    """For SCALE and LTM: a true likelihood, or their papers' weighted sums, which give no intervals."""
    apical_f_penalty: NonNegative | None = None
    """w in the penalty w·(exp(F − 3) − 1) on apical F above 3."""
    solver: Solver = Solver()
    """The solver."""
    reweight: Reweighting | None = None
    """Reweights the components inside every fit; `{}` takes the defaults."""
    integrate_f: bool = False
    """Whether each year's log F is integrated out with the random effects, under a flat prior: REML, as far as F."""
    epsilon_correction: bool = False
    """Whether each estimate is its mean over the random effects, and not its value at their mode."""


class Assessment(Fishery, Method):
    """A model and its assumptions. A parameter with a value is fixed, and one without is free."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        for path, value, field in walk(self):
            told = TruthOnly in field.metadata and value != field.default
            require(not told, path, "describes the truth, which an estimator never sees")
        for path, parameter, role in parameters(self):
            require(not parameter.free or parameter.value is None, path, "is free, so give start, not value")
            require(parameter.estimate is not False or parameter.value is not None, path, "is fixed, but has no value")
            if self.model in ("aspm", "ltm") and role.quantity.startswith("selectivity"):
                require(not parameter.free, path, f"{self.model.upper()} takes selectivity as given; it needs a value")
        check_fishery(self)
        if self.traits.by_length:
            check_length_structure(self)
        require(self.objective == "likelihood" or self.traits.by_length, "objective", "is for SCALE and LTM")
        if self.model == "tagging":
            require(self.tagging, "tagging", "the tagging model needs a [tagging] table")
            constant = not isinstance(self.stock.natural_mortality, list | LogisticMortality)
            require(constant, "stock.natural_mortality", "must be one number here; use { estimate = true }")
        for name, fleet in self.fleets.items():
            require(fleet.removals.weight > 0, ("fleets", name, fleet.kind, "weight"), "must be above zero")
        if self.stock.structure == "length":
            require(self.length_bins and self.stock.growth, "stock.structure", "needs length_bins and growth")
        self.check_reweighting()
        self._check_densities()
        return self

    def _check_densities(self) -> None:
        if not self.has_random_effects:
            return
        require(self.objective == "likelihood", "objective", 'must be "likelihood" where there are random effects')
        rules, path = self.stock.recruitment.deviations, ("stock", "recruitment", "deviations")
        if not (rules and self.has_random_recruitment):
            return
        faults = {
            "sum_to_zero": (rules.sum_to_zero, "false"),
            "weight": (rules.weight != 1, "1"),
            "early": (rules.early and rules.early.weight, "false"),
            "late": (rules.late and rules.late.weight, "false"),
        }
        changes = {key: value for key, (is_at_fault, value) in faults.items() if is_at_fault}
        if changes:
            advice = " and ".join(f"{key} = {value}" for key, value in changes.items())
            why = "random = true needs a true density, with no constraint, weight or second penalty"
            require(False, (*path, next(iter(changes))), f"{why}; set {advice}")

    def check_reweighting(self) -> None:
        if self.reweight is None:
            return
        require(
            self.objective == "likelihood" and self.model != "tagging",
            "reweight",
            "needs a model fitted by likelihood to indices or compositions",
        )
        kinds = [kind for kind in ("index", "age_comp", "length_comp") if kind in self.traits.kinds]
        names = [f"{name}.{kind}" for kind, name, _ in self.series() if kind in kinds]
        for name in (*self.reweight.keep, *self.reweight.borrow, *self.reweight.borrow.values()):
            known = name in names or (name in kinds and name in self.reweight.keep)
            require(known, "reweight", f"no component '{name}'; choose from {', '.join(names)}")

    @property
    def traits(self) -> Traits:
        return TRAITS[self.model]

    @property
    def estimated_deviation_years(self) -> tuple[int, ...]:
        varies = self.stock.recruitment.sigma.value != 0
        return self.deviation_years if self.traits.deviations and (varies or self.objective == "paper") else ()

    @property
    def has_random_recruitment(self) -> bool:
        rules = self.stock.recruitment.deviations
        return bool(rules and rules.random and self.estimated_deviation_years)

    @property
    def random_walks(self) -> list[str]:
        """The fleets and surveys whose index is fitted with a catchability of random effects."""
        indices = {name: gear.index for name, gear in self.gears.items() if "index" in self.traits.kinds}
        walks = {name: index.random_walk for name, index in indices.items() if index and index.weight}
        return [name for name, walk in walks.items() if walk and walk.random]

    @property
    def has_random_effects(self) -> bool:
        return self.has_random_recruitment or bool(self.random_walks)
