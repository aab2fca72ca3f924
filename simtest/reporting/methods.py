"""A methods paragraph, in the order of ADEMP."""

from collections.abc import Iterator

import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import span_text
from estimators.spec.fishery import COMPOSITIONS
from estimators.spec.parameter import parameters
from simtest.reporting.content import Content
from simtest.reporting.findings import listed
from simtest.reporting.setting import (
    changes_in_words,
    extent,
    mortality_in_words,
    recruitment_in_words,
    samples,
    structure_in_words,
)
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.idle import idle_in_estimator, reason_for
from simtest.tables.columns import CONVERGED
from simtest.tables.names import counted, f_of_basis, name_of
from simtest.tables.toml import Table

MODELS = {
    "bam": "a statistical catch-at-age model (BAM)",
    "aspm": "an age-structured production model (ASPM)",
    "scale": "a statistical catch-at-length model (SCALE)",
    "ltm": "a length-tuned model (LTM)",
    "tagging": "an instantaneous-rates tagging model",
}
SOURCE = 'Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods"'
MEASURES = {
    "median_relative_error": "the median relative error",
    "median_absolute_relative_error": "its median size",
    "coverage": "the coverage of intervals",
    "accuracy": "the rates of missed and false calls on status",
}
MOST_NAMED = 8
LONGEST_VALUE = 30


def _some(items: list[str]) -> str:
    more = [f"{len(items) - MOST_NAMED:,} more"] * (len(items) > MOST_NAMED)
    return listed([*items[:MOST_NAMED], *more])


def _aims(content: Content) -> str:
    estimators = counted(len(content.estimators), "estimator")
    if not content.is_scored:
        return f"We fitted {estimators} ({content.scenario.title})."
    return f"We tested how well {estimators} recovered a known stock ({content.scenario.title})."


def _data(content: Content) -> str:
    parts = []
    for (kind,), rows in samples(content).partition_by("kind", as_dict=True).items():
        series = rows["fleet"].n_unique()
        if kind == "tag_recoveries":
            parts.append(f"recoveries from {counted(series, 'release')} of {extent(rows['n'])} tags")
        elif kind in COMPOSITIONS:
            parts.append(
                f"{series} series of {kind.removesuffix('_comp')} compositions (stated sample size {extent(rows['n'])})"
            )
        else:
            of_what = "index values" if kind == "index" else kind
            parts.append(f"{series} series of {of_what} (stated CV {extent(rows['cv']) or 'not given'})")
    return f"The data were {listed(parts)}." if parts else ""


def _cases(content: Content) -> str:
    if len(content.cases) == 1:
        return ""
    factors = [f"{content.key_of(name)} ({_some(levels)})" for name, levels in content.factors.items()]
    shared = " They shared their random numbers." * content.is_simulated
    differed = f"the {len(content.cases):,} cases differed in {listed(factors)}"
    return f"That describes the case {content.focus.name}; {differed}.{shared}"


def _true_errors(content: Content) -> str:
    """Where what the estimators are told is not what made the data."""
    truth, keys = content.focus.truth, ("reported_cv", "effective_n", "reported_share", "hyperstability", "fish")
    stated = [
        key
        for key in keys
        if any(
            key in sampled.model_fields_set and getattr(sampled, key) is not None for _, _, sampled in truth.series()
        )
    ]
    return f"The true sampling differed from the stated one through {listed(stated)}." if stated else ""


def _mechanism(content: Content) -> str:
    truth, manifest = content.focus.truth, content.results.manifest
    replicates = counted(content.replicates, "replicate")
    if not content.is_simulated:
        return " ".join(filter(None, [f"We read {replicates} of data from files.", _data(content), _cases(content)]))
    driven = sorted({"F" if fleet.catch is None else "catches" for fleet in truth.fishing.values()})
    noise = f"with the seed {manifest['seed']}" if manifest["source"]["noise"] else "without noise"
    fleets = counted(len(truth.fishing), "fleet")
    sentences = [
        f"An operating model structured by {structure_in_words(truth)} ran over the years {span_text(truth.years)} "
        f"and the ages {span_text(truth.ages)}, with {fleets} following given {listed(driven)}.",
        f"Natural mortality was {mortality_in_words(truth)}, and recruitment followed {recruitment_in_words(truth)}.",
        f"These changed over time: {_some(changes_in_words(truth))}." if truth.changes else "",
        _data(content),
        _true_errors(content),
        _cases(content),
        f"We simulated {replicates}{' of each' * (len(content.cases) > 1)}, {noise}.",
    ]
    return " ".join(filter(None, sentences))


def _estimands(content: Content) -> str:
    rules = content.focus.truth.benchmarks
    names = content.headline["name"].unique(maintain_order=True).to_list()
    target = name_of(f_of_basis(rules.basis))
    threshold = "1 − M" if rules.msst == "1-M" else f"{rules.msst:g}"
    status = (
        f"The target was {target}. Overfishing was the geometric mean F of the last {counted(rules.years, 'year')} "
        f"above it, and a stock was overfished below {threshold} times {name_of(f'ssb_{rules.basis}')}."
    )
    scored = (
        f"We scored {listed(names)}, each against its true value in that replicate." if names else "Nothing was scored."
    )
    return f"{scored} {status}" if "accuracy" in content.metrics["metric"] else scored


def _stated(table: Table, above: str = "") -> Iterator[str]:
    for key, value in table.items():
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if isinstance(value, dict):
            yield from _stated(value, f"{above}{key}.")
        elif above or key != "model":
            yield f"{above}{key}" + f" = {text}" * (len(text) <= LONGEST_VALUE)


def _own_keys(content: Content, name: str) -> list[str]:
    """The values that an estimator's section states. An import's section is its assessment's whole configuration."""
    imported = content.scenario.study.imported
    if imported and imported.estimator is None and name == "bam":
        return ["those that the import chose, which are in the scenario below"]
    if imported and imported.estimator == name:
        return ["the settings of the imported assessment"]
    return list(_stated(content.focus.table.get("estimators", {}).get(name, {})))


def _method(content: Content, name: str, given: Assessment | ThirdParty) -> str:
    if isinstance(given, ThirdParty):
        programs = {
            "ss3": "Stock Synthesis, started from the values in the run's control file",
            "bam": "the run's own BAM",
        }
        return f"{name} was {programs.get(given.how.program or '', 'outside code')}."
    idle = idle_in_estimator(given)
    free = dict.fromkeys(
        "selectivity" if item.role.quantity.startswith("selectivity") else name_of(item.role.quantity)
        for item in parameters(given)
        if item.parameter.free and not reason_for(item.path, idle)
    )
    estimated = ["F", *free, *["recruitment deviations"] * bool(given.estimated_deviation_years)]
    estimated += ["the first year's numbers at age"] * bool(given.model == "bam" and given.initial_deviation_ages)
    objective = "its paper's weighted sums" if given.objective == "paper" else "penalised likelihood"
    if given.has_random_effects:
        random = ["recruitment deviations"] * given.has_random_recruitment + ["steps in q"] * bool(given.random_walks)
        objective = f"marginal likelihood, with the {listed(random)} integrated out by the Laplace approximation"
        objective += ", and the epsilon correction" * given.epsilon_correction
    keys = _own_keys(content, name)
    own = f" Its own settings were {_some(keys)}." if keys else ""
    return f"{name} was {MODELS[given.model]}, which estimated {listed(estimated)} by {objective}.{own}"


def _methods(content: Content) -> str:
    fitted = {name: given for name, given in content.focus.estimators.items() if name in content.estimators}
    each = [_method(content, name, given) for name, given in list(fitted.items())[:MOST_NAMED]]
    more = [f"There were {len(fitted) - MOST_NAMED} more."] * (len(fitted) > MOST_NAMED)
    inherited = (
        "Other assumptions were the truth's, where a model could hold them, and did not change with it."
        * content.is_simulated
    )
    intervals = "The built-in models' 95% intervals were by the delta method, on the log scale for positive quantities."
    built_in = [given for given in fitted.values() if isinstance(given, Assessment)]
    has_intervals = any(given.objective == "likelihood" for given in built_in)
    return " ".join(filter(None, [*each, *more, inherited * bool(built_in), intervals * has_intervals]))


def _performance(content: Content) -> str:
    fits, version = content.fits, content.results.manifest.get("versions", {}).get("simtest", "")
    converged = (
        f"Of {counted(len(fits), 'fit')}, {fits.select(pl.col('status').is_in(CONVERGED).sum()).item():,} converged"
    )
    software = f"The work was done with simtest {version}."
    if not content.is_a_campaign:
        return f"{converged}. {software}"
    given = [words for metric, words in MEASURES.items() if metric in content.metrics["metric"]] or ["each metric"]
    return (
        f"{converged}, and only those were scored. We report {listed(given)}, each with its Monte Carlo standard "
        f"error, following {SOURCE}. {software}"
    )


def ademp(content: Content) -> list[tuple[str, str]]:
    return [
        ("Aims", _aims(content)),
        ("Data-generating mechanisms", _mechanism(content)),
        ("Estimands", _estimands(content)),
        ("Methods", _methods(content)),
        ("Performance measures", _performance(content)),
    ]
