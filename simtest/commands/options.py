"""The arguments that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from simtest.commands.declaring import Flag

PathLike = str | Path
Names = str | Sequence[str] | None
WHERE = "Where fits run"

ScenarioName = Annotated[PathLike, Flag("A scenario file, or a bundled name.", "SCENARIO")]
A_FOLDER = Flag("A results folder.", "DIR", Path)
Out = Annotated[PathLike | None, Flag("Results folder; by default, NAME-results.", "DIR", Path)]
NeededOut = Annotated[PathLike, Flag("Folder to write to.", "DIR", Path)]
Replicates = Annotated[int | None, Flag("Replicates of each case; by default, the scenario's.", "N", int)]
Seed = Annotated[int | None, Flag("Random seed; by default, the scenario's.", "S", int)]
Noise = Annotated[bool, Flag("Draw nothing at random.", typed_as=bool, turns_off=True)]
Estimators = Annotated[Names, Flag("An estimator to run; by default, all.", "E", repeats=True)]
Data = Annotated[
    PathLike | Sequence[PathLike] | None,
    Flag("CSV, TSV, text, xlsx or Parquet; long or wide.", "FILE", Path, repeats=True),
]
OneEstimator = Annotated[str | None, Flag("The estimator; by default, the first built-in one.", "E")]
OneCase = Annotated[str | None, Flag("The case; by default, the first.", "NAME")]
Overwrite = Annotated[bool, Flag("Replace a diagnostic that was run with other settings.", typed_as=bool)]
RerunFailed = Annotated[bool, Flag("Also redo the stored fits that failed or did not converge.", typed_as=bool)]
Workers = Annotated[
    int | None,
    Flag(
        "Worker processes; by default one a core, or none for little work. 0 fits in this process.",
        "N",
        int,
        panel=WHERE,
    ),
]
Scheduler = Annotated[str | None, Flag("A running Dask scheduler.", "ADDRESS", panel=WHERE)]
Cluster = Annotated[PathLike | None, Flag("A cluster file, or slurm, pbs or sge.", "FILE", panel=WHERE)]
Timeout = Annotated[float, Flag("Longest that one fit may take.", "SECONDS", float, panel=WHERE)]
