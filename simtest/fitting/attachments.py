"""Readies outside estimators for a campaign: the files that travel with them, and whether they start."""

import contextlib
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl

from estimators.spec.base import nearest
from simtest.fitting.bam_program import INPUT, REAL_DATA, BamFitter
from simtest.fitting.function import FunctionFitter
from simtest.messages.errors import InputError
from simtest.programs.bam.placing import PlacingError
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Case, Scenario
from simtest.scenario.schema import Outside
from simtest.scenario.source import Source, data_files
from simtest.tables.data import read_data
from simtest.tables.paths import typed_path
from simtest.tables.text import read_bytes
from simtest.workers.compute import TIMEOUT, Compute

LARGEST_ATTACHMENT = 50_000_000
ARGUMENTS = {"bam": ("-nox", "-est"), "ss3": ("-nox",)}  # no tables of progress, and for BAM no Hessian


def _at_home(argument: str) -> str:
    """As a shell would take `~/x`."""
    return str(typed_path(argument)) if argument.startswith(("~/", "~\\")) else argument


def _attached(estimator: ThirdParty, folder: Path, where: str) -> ThirdParty:
    how = estimator.how
    command = list(how.command or ())
    if how.executable:
        command = [how.executable, *(ARGUMENTS[how.program or ""] if how.arguments is None else how.arguments)]
    command, files = ([_at_home(name) for name in names] for names in (command, how.files))
    names = [*files, *command]
    names += [f"{how.function.partition(':')[0]}.py"] if how.function else []
    attachments = {}
    for name in names:
        with contextlib.suppress(OSError):  # an argument may be too long to be a file's name
            if name in files or (not Path(name).is_absolute() and (folder / name).is_file()):
                # What lies outside the scenario's folder goes into the top of the program's.
                inside = ".." not in Path(name).parts and not Path(name).is_absolute()
                copy = Path(name).as_posix() if inside else Path(name).name
                try:
                    attachments[copy] = read_bytes(folder / name, LARGEST_ATTACHMENT)
                except InputError as error:
                    raise InputError(f"{where}: {error}") from None
                command = [copy if argument == name else argument for argument in command]
    return replace(estimator, attachments=attachments, command=tuple(command))


def _with_the_runs_files(estimator: ThirdParty, scenario: Scenario, case: Case, where: str) -> ThirdParty:
    imported, paths = scenario.study.imported, data_files(scenario, None)
    if not (imported and imported.input and paths) or case.truth.schedules:
        raise InputError(
            f"{where}: needs a scenario that `simtest import` made from a run with its .dat file beside it"
        )
    path = scenario.sources.holding(("imported", "input")).parent / imported.input
    real = read_data(paths, [case.truth], []).select("kind", "fleet", "year", "bin", "value", "cv", "n")
    names = [f"{fleet}.{kind}" for kind, fleet, _ in case.truth.series()]
    for name in set(estimator.how.unwritten) - set(names):
        raise InputError(f"{where}: unwritten: there is no series '{name}'; {nearest(name, names)}")
    files = {INPUT: read_bytes(path, LARGEST_ATTACHMENT), REAL_DATA: real.write_csv().encode()}
    return replace(
        estimator, attachments=estimator.attachments | files, command=(*estimator.command, "-ind", path.name)
    )


def _check_it_can_be_written(estimator: ThirdParty, case: Case, source: Source, where: str) -> None:
    from simtest.operating.simulator import Simulator

    if source.tables:
        data = source.tables[case.name]["data"].filter(pl.col("replicate") == pl.col("replicate").min())
    else:
        data = Simulator(case.truth, case.name).simulate(0, [1], noise=False).data
    try:
        BamFitter(estimator).input_holding(data)
    except PlacingError as error:
        raise InputError(f"{where}: cannot write into {estimator.command[-1]}: {error}") from None


def _ready_to_run(
    estimator: ThirdParty, scenario: Scenario, case: Case, source: Source | None, where: str
) -> ThirdParty:
    """With the `source` that it is to be fitted to, if it is."""
    if estimator.how.program == "ss3":
        from simtest.fitting import ss3_inputs

        estimator = ss3_inputs.with_the_runs_files(estimator, scenario, case, where)
        if source:
            ss3_inputs.check_it_can_be_written(estimator, scenario, case, source, where)
        return estimator
    estimator = _with_the_runs_files(estimator, scenario, case, where)
    if source:
        _check_it_can_be_written(estimator, case, source, where)
    return estimator


def with_attachments(scenario: Scenario, source: Source, chosen: list[str], compute: Compute) -> Scenario:
    """Reads the files that travel with outside estimators, and refuses one that cannot be started."""
    cases, checked = [], set()
    for case in scenario.cases:
        estimators = dict(case.estimators)
        for name, given in case.estimators.items():
            if not isinstance(given, ThirdParty):
                continue
            way = next(key for key in ("function", "command", "executable", "model") if getattr(given.how, key))
            file = scenario.sources.holding(("estimators", name, way))
            where = f"{file}: estimators.{name}.{way}"
            attached = _attached(given, file.parent, where)
            if given.how.program:
                of_the_program = f"{file}: estimators.{name}.program"
                attached = _ready_to_run(attached, scenario, case, source if name in chosen else None, of_the_program)
            if compute.timeout != TIMEOUT and "timeout" not in given.how.model_fields_set:
                attached = replace(attached, how=given.how.model_copy(update={"timeout": compute.timeout}))
            estimators[name] = attached
            if compute.is_local and name in chosen and repr(given.how) not in checked:
                checked.add(repr(given.how))
                _check_it_starts(attached, where)
        cases.append(replace(case, estimators=estimators))
    return replace(scenario, cases=cases)


def _check_it_starts(estimator: ThirdParty, where: str) -> None:
    if estimator.command:
        program = estimator.command[0]
        if program not in estimator.attachments and not shutil.which(program):
            raise InputError(f"{where}: the program '{program}' is not on the PATH or beside the scenario")
        return
    if (estimator.how.function or "").startswith("__main__:"):
        raise InputError(f"{where}: workers cannot import __main__; put the function in a file of its own")
    try:
        _ = FunctionFitter(estimator).function
    except Exception as error:
        raise InputError(f"{where}: cannot be loaded: {type(error).__name__}: {error}") from None


def attached_function(reference: str, file: Path, where: str, compute: Compute) -> ThirdParty:
    """A user's function that is no estimator, named in `file`."""
    attached = _attached(ThirdParty(Outside(function=reference), {}), file.parent, where)
    if compute.is_local:
        _check_it_starts(attached, where)
    return attached
