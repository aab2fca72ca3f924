"""Gets data ready to fit, and finds what is wrong with a campaign before any long work."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.base import by_year
from estimators.spec.fishery import COMPOSITIONS, Fishery
from estimators.spec.observations import ROUNDED, DataError, NotFiniteError, observe, split_replicates
from simtest.campaign.plan import Source
from simtest.errors import InputError
from simtest.readers.data import DATA_KEY, read_data, read_truth, refuse
from simtest.scenario.load import Case, Scenario
from simtest.tables import conform

TRIED = 20  # replicates of outside data, of which one must be fit to fit


def _stated_errors(truth: Fishery) -> pl.DataFrame:
    """The CVs and sample sizes that the scenario gives, for data that come without them."""
    rows = []
    for kind, name, sampled in truth.series():
        keys = ("n",) if kind in COMPOSITIONS else ("reported_cv", "cv")
        if stated := next((value for key in keys if (value := getattr(sampled, key))), None):
            years = truth.sampled_years(kind, name) if isinstance(stated, list) else truth.years
            rows += [
                (kind, name, year, float(value)) for year, value in zip(years, by_year(stated, years), strict=False)
            ]
    schema = {"kind": pl.String, "fleet": pl.String, "year": pl.Int32, "stated": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")


def _completed(table: pl.DataFrame, case: Case) -> pl.DataFrame:
    """Counts become proportions, and missing CVs and sample sizes are filled in."""
    composition, sample = pl.col("kind").is_in(COMPOSITIONS), DATA_KEY[1:-1]
    yearly = pl.col("kind").is_in(["landings", "discards", "index"])
    table = table.join(_stated_errors(case.truth), on=["kind", "fleet", "year"], how="left", maintain_order="left")
    table = table.with_columns(
        total=pl.col("value").sum().over(sample), whole=(pl.col("value") % 1 == 0).all().over(sample)
    )
    # Whole numbers count fish, unless they sum to 1, or might be percentages and the scenario gives n.
    total = pl.col("total")
    counted = pl.when(pl.col("whole") & (total > 1) & (~total.is_between(97, 103) | pl.col("stated").is_null())).then(
        total
    )
    given = pl.col("n").drop_nulls().first().over(sample)
    table = table.with_columns(
        cv=pl.when(yearly).then(pl.coalesce("cv", "stated")),
        n=pl.when(composition).then(pl.coalesce(given, counted, "stated")).when(~yearly).then(given),
        value=pl.when(composition & (total > 0) & ((total - 1).abs() > ROUNDED))
        .then(pl.col("value") / total)
        .otherwise("value"),
    )
    if any(getattr(estimator, "objective", None) == "likelihood" for estimator in case.estimators.values()):
        unknown_cv = yearly & pl.col("cv").is_null() & (pl.col("value") > 0)
        refuse(table, unknown_cv, "the {kind} of '{fleet}' in {year} has no CV, here or in the scenario")
    refuse(
        table, ~yearly & pl.col("n").is_null() & (total > 0), "the {kind} of '{fleet}' in {year} has no sample size n"
    )
    return conform(table, "data", case=case.name).sort(DATA_KEY)


def _of_case(table: pl.DataFrame, case: Case, scenario: Scenario, path: Path) -> pl.DataFrame:
    """A table with one case, or none, serves every case."""
    names = table["case"].unique(maintain_order=True).to_list()
    if len(names) == 1:
        return table
    if case.name not in names or set(names) - {each.name for each in scenario.cases}:
        raise InputError(f"{path}: its cases ({', '.join(map(str, names[:5]))}) are not those of {scenario.name}")
    return table.filter(case=case.name)


def _digest(tables: Sequence[pl.DataFrame]) -> str:
    digest = hashlib.sha256()
    for rows in (rows for table in tables for rows in table.drop("case").iter_slices(100_000)):
        digest.update(rows.write_csv(float_scientific=True, float_precision=12).encode())
    return digest.hexdigest()


def data_files(scenario: Scenario, data: Sequence[str | Path] | str | Path | None) -> list[Path]:
    given = data or scenario.study.data or []
    return [Path(path) for path in ([given] if isinstance(given, str | Path) else given)]


def from_files(scenario: Scenario, paths: list[Path], truth_path: Path | None) -> Source:
    fisheries = [
        f for case in scenario.cases for f in (case.truth, *case.estimators.values()) if isinstance(f, Fishery)
    ]
    data = read_data(paths, fisheries)
    truth = read_truth(truth_path, fisheries[0]) if truth_path else None
    tables = {}
    for case in scenario.cases:
        own = tables[case.name] = {"data": _completed(_of_case(data, case, scenario, paths[0]), case)}
        if truth is None or truth_path is None:
            continue
        known, replicates = (_of_case(truth, case, scenario, truth_path), own["data"].select("replicate").unique())
        if known["replicate"].null_count() == len(known):
            known = replicates.join(known.drop("replicate"), how="cross")
        if len(lacking := replicates.join(known, on="replicate", how="anti")):
            raise InputError(f"{truth_path}: has no truth for replicate {lacking['replicate'].min()!s} of the data")
        own["truth"] = conform(known, "truth", case=case.name).sort("replicate", maintain_order=True)
    shared = data["case"].n_unique() == 1
    distinct = list(tables.values())[: 1 if shared else None]
    digests = {"data": _digest([own["data"] for own in distinct])}
    return Source(
        tables=tables,
        origin=", ".join(map(str, paths)),
        digests=digests | {"true values": None if truth is None else _digest([truth])},
    )


def _first_problem(spec: Assessment, data: pl.DataFrame) -> DataError | None:
    """What keeps every one of these replicates from being fitted, if anything does."""
    from estimators.models.layout import lay_out

    problems = []
    for _, sample in split_replicates(data):
        try:
            lay_out(spec, observe(spec, sample))
        except DataError as error:
            problems.append(error)
        else:
            return None
    return next((problem for problem in problems if not isinstance(problem, NotFiniteError)), None)


def check_campaign(scenario: Scenario, source: Source, estimators: list[str], origin: str) -> None:
    """Simulates each case once without noise, and lays each estimator out on its data."""
    from simtest.operating.simulator import Simulator

    if not source.tables:
        scenario.require_simulable()
    for case in scenario.cases:
        where = f"{origin}: " + (f"case '{case.name}': " if case.factors else "")
        if source.tables:
            data = source.tables[case.name]["data"].filter(pl.col("replicate").rank("dense") <= TRIED)
        else:
            try:
                data = Simulator(case.truth, case.name).simulate(0, [1], noise=False).data
            except ValueError as error:
                raise InputError(f"{where}{error}") from None
            if len(broken := data.filter(~pl.col("value").is_finite() | (pl.col("value") < 0))):
                kind, fleet, year = broken.select("kind", "fleet", "year").row(0)
                raise InputError(
                    f"{where}the expected {kind} of '{fleet}' in {year} is not a number; "
                    "check growth, selectivity and F"
                )
        for name in estimators:
            if isinstance(spec := case.estimators.get(name), Assessment) and (problem := _first_problem(spec, data)):
                raise InputError(f"{where}estimator '{name}': {problem}")
