"""Writes the scenario of a BAM assessment, with a verdict on whether it is that assessment."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from estimators.spec.assessment import Assessment
from simtest.messages.errors import InputError
from simtest.programs.bam.draft import Draft
from simtest.programs.bam.file import BamFile
from simtest.programs.bam.inputs import LARGEST_FILE
from simtest.programs.bam.placing import InputFile, PlacingError
from simtest.programs.bam.pools import refine_pools
from simtest.programs.bam.replay import compare_replay, condition_on_numbers, replayed
from simtest.programs.bam.run import Run, run_at
from simtest.programs.bam.sampling import choose_sampler, real_samples
from simtest.programs.bam.translate import translate
from simtest.programs.bam.writing import write_draft, written_case
from simtest.programs.files import move_in, refuse_to_overwrite
from simtest.programs.verdict import Comparison, Import, grouped, table_of
from simtest.scenario.provenance import THE_TRUTH, digest_of, digest_of_file
from simtest.tables.text import read_bytes
from simtest.tables.toml import Table


def _replayed(draft: Draft, folder: Path) -> list[Comparison]:
    condition_on_numbers(draft, folder)
    case, data = written_case(draft, folder)
    if draft.pools:
        refine_pools(draft, case, data, replayed(draft, case).truth)
        case, data = written_case(draft, folder)
    choose_sampler(draft, case.truth)
    return list(compare_replay(draft, replayed(draft, case)))


def _refitted(draft: Draft, run: Run, folder: Path) -> list[Comparison]:
    from simtest.programs.bam.refit import compare_refit  # which imports JAX

    return list(compare_refit(draft, folder, run.standard_errors))


def _evidence(draft: Draft, found: list[Comparison]) -> str:
    differing = [each for each in found if each.differs]
    shown = differing or [
        each for each in found if each.what.startswith("refit") or (each.what == "SSB" and each.is_evidence)
    ]
    sizes = ", ".join(
        each.what if math.isinf(each.difference) else f"{each.what} {each.difference:.2g}" for each in shown
    )
    said = f"Largest relative differences: {sizes}." if shown else "Its numbers at age were solved for."
    if "the refit" in draft.solved_for:
        said += (
            " Weights of a pool were solved for from the assessment's optimum, so the refit is not wholly independent."
        )
    if "status" in draft.solved_for:
        said += " Its rules for stock status were NOT found, so set [benchmarks] before relying on status."
    return said


def _copy_the_input(draft: Draft, path: Path, folder: Path) -> str | None:
    """Its name, unless it holds none of the data and so is another run's."""
    content, real = read_bytes(path, LARGEST_FILE), pl.read_csv(folder / "data.csv", infer_schema_length=None)
    for rows in real.partition_by("kind", "fleet"):
        with contextlib.suppress(PlacingError):
            InputFile(content, rows)
            (folder / path.name).write_bytes(content)
            return path.name
    draft.note(path.name, "holds none of the assessment's data, so it is taken for another run's, and is not kept")
    return None


def _record(draft: Draft, folder: Path, found: list[Comparison], run: Run, refit: bool) -> Table:
    case, _ = written_case(draft, folder)
    copy = _copy_the_input(draft, run.input, folder) if run.input else None
    files = {name: digest_of_file((folder / name).read_bytes()) for name in ("data.csv", copy) if name}
    spec, if_none_differs = case.estimators["bam"], "reproduced" if refit else "not refitted"
    assert isinstance(spec, Assessment)
    samples = real_samples(draft)
    return {
        "source": draft.bam.path.name,
        **({"input": copy} if copy else {}),
        "verdict": "differs" if any(each.differs for each in found) else if_none_differs,
        "evidence": _evidence(draft, found),
        "estimator": "bam",
        "digest": digest_of(spec),
        "covers": {THE_TRUTH: digest_of(case.truth)} | files,
        "notes": grouped(draft.notes),
        "samples": {
            name: {key: float(f"{value:.3g}") for key, value in each._asdict().items()}
            for name, each in samples.items()
        },
    }


@contextlib.contextmanager
def _refusals(source: Path, scratch: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source.parent / source.stem)):
            raise
        raise InputError(
            f"{source}: cannot be expressed as a scenario: {str(error).replace(str(scratch), '.')}"
        ) from None
    except (ValueError, TypeError, IndexError, KeyError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{source}: its parts do not fit together as a BAM assessment's do ({cause})") from error


def import_run(path: Path, out: Path, refit: bool) -> Import:
    run = run_at(path)
    bam = BamFile(run.output, run.input)
    with tempfile.TemporaryDirectory(prefix="simtest-") as name:
        folder = Path(name)
        with _refusals(run.output, folder):
            draft = translate(bam)
            found = _replayed(draft, folder)
        refuse_to_overwrite(folder / "data.csv", out / "data.csv")  # before the long refit
        with _refusals(run.output, folder):
            found += _refitted(draft, run, folder) if refit else []
            record = draft.table["imported"] = _record(draft, folder, found, run, refit)
        write_draft(draft, folder)
        move_in(folder, out)
    return Import(out, record["verdict"], record["evidence"], table_of(found, draft.notes))
