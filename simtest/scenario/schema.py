"""The keys of a scenario that do not describe the fishery."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from estimators.spec.base import Count, Number, Positive, Section, Whole, without_removed
from estimators.spec.parameter import Prior
from simtest.scenario.management import PERFORMANCE, Performance
from simtest.tables.toml import Table

FORMAT = 1
MOST_CASES = 5_000
MOST_REPLICATES = 1_000_000

Metric = Literal[
    "bias",
    "relative_bias",
    "median_relative_error",
    "median_absolute_relative_error",
    "rmse",
    "empirical_se",
    "model_se",
    "coverage",
    "interval_width",
    "convergence_rate",
    "accuracy",
    "false_alarm_rate",
    "miss_rate",
]
Replicates = Annotated[Count, Field(le=MOST_REPLICATES)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Selection(Section):
    metric: Metric
    """The metric."""
    quantity: str | None = None
    """The quantity; `convergence_rate` has none."""
    estimator: str | None = None
    """The estimator; by default, each one."""
    case: str | None = None
    """The case; by default, each one."""
    fleet: str | None = None
    """The fleet; by default, each one that has the quantity."""
    year: Whole | Literal["all"] | None = None
    """The year of a time series; by default, its last."""

    @model_validator(mode="after")
    def _has_quantity(self) -> Self:
        if self.metric not in PERFORMANCE and (self.quantity is None) != (self.metric == "convergence_rate"):
            raise ValueError("every metric but convergence_rate needs a quantity, and that one takes none")
        return self


class Expectation(Selection):
    """What `simtest check` tests."""

    metric: Metric | Performance  # type: ignore[assignment]
    """The metric, of a run or of a closed loop."""
    procedure: str | None = None
    """In a closed loop, the procedure; by default, each one."""
    period: str | None = None
    """In a closed loop, the period; by default, `all`."""
    within: Pair
    """The lowest and highest acceptable values."""

    @property
    def is_of_a_loop(self) -> bool:
        return self.metric in PERFORMANCE

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        others = ("quantity", "estimator", "fleet", "year") if self.is_of_a_loop else ("procedure", "period")
        if given := [key for key in others if getattr(self, key) is not None]:
            raise ValueError(f"{self.metric} takes no {given[0]}")
        return self

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.within[0] > self.within[1]:
            raise ValueError("within must be [lowest, highest]")
        return self


class Precision(Selection):
    """Runs past `replicates` until a metric is precise enough."""

    mcse: Positive
    """The Monte Carlo standard error to get under."""
    max_replicates: Replicates
    """The most replicates to run."""


class Keep(Section):
    """What `simtest run` stores, for a campaign whose tables would be too large."""

    quantities: Annotated[list[str], Field(min_length=1)] | None = None
    """The quantities of the truth to store and score; by default, all."""
    data: bool = True
    """Whether to store the data. They can be simulated again from the seed."""


class Draw(Prior):
    """The distribution that an ensemble draws a fixed input from: exactly one of these keys."""

    uniform: Pair | None = None
    """`[lowest, highest]`."""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(form is not None for _, form in self) != 1:
            raise ValueError("give exactly one of uniform, normal, lognormal and beta")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("uniform must be [lowest, highest]")
        return self


class Outside(Section):
    """An estimator that is not built in: a `function`, `command` or `program`, or a `model` that is an entry point."""

    function: Annotated[str, Field(pattern=r"^[\w.]+:[\w.]+$")] | None = None
    """A Python function, as `"module:name"`. The module may be a file beside the scenario."""
    command: Annotated[list[str], Field(min_length=1)] | None = None
    """A program and its arguments. It never runs through a shell."""
    program: Literal["bam", "ss3"] | None = None
    """The assessment's own program, run on the imported input file with each replicate's data."""
    executable: str | None = None
    """With `program`: its file, from the scenario's folder, or its name on the PATH."""
    arguments: list[str] | None = None
    """With `program`: its arguments. By default, `["-nox"]` for SS3, and `["-nox", "-est"]` for BAM, which also gets
    `-ind` and the input file."""
    unwritten: list[str] = Field(default_factory=list)
    """With `program`: series, as `"fleet.kind"`, that are left at their real values in the input file."""
    unsimulated: Literal["keep", "drop"] = "keep"
    """With `program = "ss3"`: whether the data that are not simulated keep their real values, or are not fitted."""
    model: str | None = None
    """An entry point in the group `simtest.estimators`."""
    files: list[str] = Field(default_factory=list)
    """More files beside the scenario to copy to the program's folder. Those in `command` always are."""
    timeout: Positive = 600.0
    """Seconds that one fit may take. If it is not given, `--timeout` can set it."""
    options: Table = Field(default_factory=dict)
    """Passed on to the estimator, among its assumptions."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.function, self.command, self.program, self.model)) != 1:
            raise ValueError("give exactly one of model, function, command and program")
        if (self.program is None) != (self.executable is None) or (
            (self.arguments or self.unwritten) and not self.program
        ):
            raise ValueError("program needs executable, and executable, arguments and unwritten need program")
        if self.unsimulated != "keep" and self.program != "ss3":
            raise ValueError('unsimulated needs program = "ss3"')
        if self.program and self.options:
            raise ValueError("a program takes no options; its settings are in its input file")
        return self


class Likeness(Section):
    """What a real composition looks like, about the assessment's predictions."""

    empty_bins: Number
    """Share of its bins that hold no fish."""
    residual_sd: Number
    """Size of its residuals, in standard deviations of a multinomial sample of `n`."""
    mean_error: Number
    """Root mean square error of its mean age or length."""


class Imported(Section):
    """What `simtest import` found. It is shown at the top of every report."""

    source: str
    """The assessment's file."""
    input: str | None = None
    """The run's input file, or its folder of them, beside the scenario, for `program`."""
    verdict: Literal["reproduced", "differs", "not refitted"]
    """Whether the scenario is the assessment."""
    evidence: str
    """What the verdict rests on."""
    estimator: str | None = None
    """The estimator that it is about. For a run of SS3 or ASAP, it is about the truth."""
    digest: str | None = None
    """Of that estimator as it was imported. If it is edited, the verdict and the notes lapse."""
    covers: dict[str, str] = Field(default_factory=dict)
    """Digests of `the truth`, less its sampling, and of the files of real data. An edit to one gets a note."""
    unsimulated: list[str] = Field(default_factory=list)
    """The run's series that have no samples in the scenario, each as `"fleet.kind"`."""
    notes: list[str] = Field(default_factory=list)
    """What had to be held, inferred or left out, each as `about: text`."""
    samples: dict[str, Likeness] = Field(default_factory=dict)
    """The real compositions, each as `"fleet.kind"`, to set simulated ones beside."""


Tables = Annotated[dict[str, Table], BeforeValidator(without_removed)]


class Study(Section):
    """What to do with the fishery."""

    format: Whole = FORMAT
    """Version of this file format."""
    title: str = ""
    """A title for reports."""
    extends: str | None = None
    """A bundled scenario's name, or a path from this file. Its keys are the defaults for this file's."""
    replicates: Replicates = 100
    """Replicates of each case."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """Seed of every random draw."""
    data: str | list[str] | None = None
    """Files of real data, from this file, that `fit` and `diagnose` use when given none."""
    estimators: Tables = Field(default_factory=dict)
    """Estimators, by name. Each inherits the fishery, and overrides any of its keys."""
    management: Table = Field(default_factory=dict)
    """For `simtest manage`: the [years, lags and errors](#management) of the closed loop."""
    procedures: Tables = Field(default_factory=dict)
    """For `simtest manage`: [procedures](#procedure), by name."""
    grid: Table = Field(default_factory=dict)
    """Dotted keys, each with a list of values. Every combination is a case."""
    cases: Tables = Field(default_factory=dict)
    """Named cases, each overriding any keys. A case may have an `extends` of its own."""
    expect: list[Expectation] = Field(default_factory=list)
    """Expectations, for `simtest check`."""
    precision: Precision | None = None
    """A precision to reach, in place of a fixed count of replicates."""
    keep: Keep = Field(default_factory=Keep)
    """What to store."""
    imported: Imported | None = None
    """Written by `simtest import`."""
    ensemble: dict[str, Draw] = Field(default_factory=dict)
    """For `simtest diagnose ensemble`: dotted keys of fixed inputs, each with a distribution."""
