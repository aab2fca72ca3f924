"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

WHERE = "Where fits run"

Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a bundled name.", show_default=False)]
Folder = Annotated[Path, Argument(metavar="DIR", help="A results folder.", show_default=False)]
Out = Annotated[Path | None, Option(metavar="DIR", help="Results folder; by default, NAME-results.")]
NeededOut = Annotated[Path, Option(metavar="DIR", help="Folder to write to.", show_default=False)]
Replicates = Annotated[int | None, Option(metavar="N", help="Replicates of each case; by default, the scenario's.")]
Seed = Annotated[int | None, Option(metavar="S", help="Random seed; by default, the scenario's.")]
Estimators = Annotated[list[str] | None, Option(metavar="E", help="An estimator to run. Repeats; by default, all.")]
Data = Annotated[
    list[Path] | None, Option(metavar="FILE", help="CSV, TSV, text, xlsx or Parquet; long or wide. Repeats.")
]
RerunFailed = Annotated[
    bool, Option("--rerun-failed", help="Also redo the stored fits that failed or did not converge.")
]
NoNoise = Annotated[bool, Option("--no-noise", help="Draw nothing at random.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Worker processes; by default, one a core.", rich_help_panel=WHERE)
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A running Dask scheduler.", rich_help_panel=WHERE)]
Cluster = Annotated[
    str | None, Option(metavar="FILE", help="A cluster file, or slurm, pbs or sge.", rich_help_panel=WHERE)
]
Timeout = Annotated[float, Option(metavar="SECONDS", help="Longest that one fit may take.", rich_help_panel=WHERE)]
