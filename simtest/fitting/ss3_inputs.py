"""Readies the estimator `program = "ss3"`: the run's files, and the samples that are written into them."""

import json
from dataclasses import replace

import numpy as np
import polars as pl

from estimators.spec.base import nearest
from simtest.fitting.ss3_program import PLACES, Ss3Fitter
from simtest.messages.errors import InputError
from simtest.operating.simulator import Simulator
from simtest.operating.tabled.sampler import Sampler, design_of
from simtest.programs.files import as_text, files_in, unpacked
from simtest.programs.ss3.data_file import LARGEST_FILE, DataFile
from simtest.programs.ss3.placing import PlacingError, places_of
from simtest.programs.ss3.run import DATA
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Case, Scenario
from simtest.scenario.provenance import digest_of_file
from simtest.scenario.source import Source, data_files
from simtest.tables.columns import conform
from simtest.tables.names import name_of

KEY = ("kind", "fleet", "year", "bin")


def with_the_runs_files(estimator: ThirdParty, scenario: Scenario, case: Case, where: str) -> ThirdParty:
    imported, how = scenario.study.imported, estimator.how
    if not (imported and imported.input and case.truth.schedules):
        raise InputError(f"{where}: needs a scenario that `simtest import` made from a run of SS3 with its input files")
    folder = scenario.sources.holding(("imported", "input")).parent / imported.input
    files = {path.name: unpacked(path, LARGEST_FILE) for path in files_in(folder) if path.suffix == ".ss"}
    data, design = DataFile(as_text(unpacked(folder / DATA, LARGEST_FILE)), folder / DATA), design_of(case.truth)
    names = sorted({f"{sample.fleet}.{sample.kind}" for sample in design})
    for name in set(how.unwritten) - set(names):
        raise InputError(f"{where}: unwritten: there is no series '{name}'; {nearest(name, names)}")
    try:
        rows = list(places_of(data, design).items())
    except PlacingError as error:
        raise InputError(f"{where}: cannot write into {folder / DATA}: {error}") from None
    places = {"rows": rows, "kept": [*how.unwritten, *imported.unsimulated * (how.unsimulated == "keep")]}
    return replace(estimator, attachments=estimator.attachments | files | {PLACES: json.dumps(places).encode()})


def _unpooled(sampler: Sampler, data: pl.DataFrame) -> pl.DataFrame:
    """Pooled data as samples, if each of those is pooled alone. Their CVs and sizes become the file's inputs."""
    alone = {own[0]: pool.fleet for pool in sampler.pools for own in pool.members.values() if len(own) == 1}
    for place, sample in enumerate(sampler.samples):
        if sample.fitted and (place not in alone or sample.sex == "each"):
            raise PlacingError(
                f"the data are by year, and its {name_of(sample.kind)} of '{sample.fleet}' are split further"
            )
    of_row = np.repeat(np.arange(len(sampler.samples)), list(map(len, sampler.cells)))
    inputs = [
        (alone.get(place), each.cv, (each.n or 1) / (each.effective_n or 1))
        for place, each in enumerate(sampler.samples)
    ]
    more = pl.DataFrame(
        inputs, schema={"pooled": pl.String, "true_cv": pl.Float64, "to_input": pl.Float64}, orient="row"
    )[of_row]
    labels = sampler.labels.hstack(more).rename({"cv": "input_cv", "fleet": "own", "pooled": "fleet"}).drop("n")
    labels = labels.with_row_index().drop_nulls("fleet")
    strangers = data.filter(pl.col("value") > 0).join(labels, on=KEY, how="anti", nulls_equal=True)
    if len(strangers):
        kind, fleet, year, bin_ = strangers.select(KEY).row(0)
        raise PlacingError(
            f"it has no place for the {name_of(kind)} of '{fleet}' in {year}" + f", bin {bin_}" * (bin_ is not None)
        )
    sizes = data.group_by("replicate", *KEY[:-1]).agg(pl.col("cv", "n").first())
    rows = labels.join(sizes, on=KEY[:-1]).join(
        data.select("replicate", *KEY, "value"), on=["replicate", *KEY], how="left", nulls_equal=True
    )

    def se(cv: str) -> pl.Expr:
        return (pl.col(cv) ** 2).log1p().sqrt()

    added = pl.when(pl.col("kind") == "index").then(se("true_cv") - se("input_cv")).otherwise(0.0)
    cv = ((se("cv") - added).clip(1e-4) ** 2).exp().sub(1).sqrt()
    rows = rows.with_columns(pl.col("value").fill_null(0.0), fleet="own", cv=cv, n=pl.col("n") * pl.col("to_input"))
    return rows.sort("replicate", "index")


def _is_the_real_data(scenario: Scenario, source: Source) -> bool:
    assert scenario.study.imported is not None
    paths, digest = data_files(scenario, None), scenario.study.imported.covers.get("data.csv")
    return list(map(str, paths)) == [source.origin] and digest_of_file(paths[0].read_bytes()) == digest


def check_it_can_be_written(estimator: ThirdParty, scenario: Scenario, case: Case, source: Source, where: str) -> None:
    """Data from files get their samples."""
    simulator = Simulator(case.truth, case.name)
    assert simulator.sampler is not None
    try:
        if not source.tables:
            samples = simulator.tables(0, [1], noise=False)["samples"]
        elif _is_the_real_data(scenario, source):
            return
        else:
            own = source.tables[case.name]
            own["samples"] = conform(_unpooled(simulator.sampler, own["data"]), "samples", case=case.name)
            samples = own["samples"].filter(pl.col("replicate") == pl.col("replicate").min())
        Ss3Fitter(estimator).input_holding(samples)
    except PlacingError as error:
        raise InputError(f"{where}: cannot write into {DATA}: {error}") from None
