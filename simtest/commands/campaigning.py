"""What `run`, `simulate`, `fit`, `merge` and `manage` do once they know their data."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from simtest.campaign.campaign import Campaign
from simtest.campaign.execute import execute
from simtest.fitting.attachments import with_attachments
from simtest.messages import notes
from simtest.messages.errors import InputError
from simtest.messages.progress import Progress
from simtest.reporting.build import write_report
from simtest.results.files import locked
from simtest.results.folder import Results, stored_notes
from simtest.results.notes import write_notes
from simtest.tables.paths import typed_path
from simtest.workers.compute import Compute


def default_folder(campaign: Campaign, ending: str = "results") -> Path:
    path, shard = typed_path(campaign.scenario.name), campaign.shard
    name = path.resolve().parent.name if path.name == "scenario.toml" else path.stem
    return Path(f"{name}-shards", str(shard.number)) if shard else Path(f"{name}-{ending}")


def finish(folder: Path) -> Results:
    """Once the tables are whole and scored. A shard gets no report, which could be taken for its run's."""
    results = Results(folder)
    write_notes(results)
    if (folder / "metrics.parquet").exists() and "shard" not in results.manifest:
        write_report(results)
    notes.log(stored_notes(results))
    return results


def finish_loops(
    results: Results, case: str | None = None, figures: Sequence[str] = (), tables: Sequence[str] = ()
) -> Results:
    from simtest.reporting.loops.build import write_loop_report
    from simtest.results.loops import score_loops

    if not all((results.folder / f"{table}.parquet").exists() for table in ("advice", "trajectories")):
        raise InputError(f"{results.folder}: holds no finished replicates; run its command again to resume it")
    score_loops(results)
    write_loop_report(results, case, figures, tables)
    notes.log(stored_notes(results))
    return results


def carry_out(
    campaign: Campaign, out: str | Path | None, compute: Compute, rerun_failed: bool = False, progress: bool = False
) -> Results:
    folder = typed_path(out or default_folder(campaign))
    scenario = with_attachments(campaign.scenario, campaign.source, campaign.estimators, compute)
    campaign = replace(campaign, scenario=scenario, command=["simtest", *campaign.command, "--out", str(folder)])

    def meanwhile() -> None:
        if campaign.estimators and not campaign.shard:
            importlib.import_module("simtest.reporting.style")  # Matplotlib takes half a second

    with locked(folder):
        execute(campaign, folder, compute, Progress(progress), rerun_failed, meanwhile)
        return finish(folder)
