"""The files of a finished run."""

from pathlib import Path
from typing import NamedTuple

from simtest.messages.errors import InputError

OUTPUTS = (".rdat", ".rdata", ".rda", ".rds")  # in order of preference


class Run(NamedTuple):
    """The input and the standard errors are those with the output's name, or else the only ones beside it."""

    output: Path
    input: Path | None
    standard_errors: Path | None


def _ending_in(folder: Path, suffix: str) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() == suffix and path.is_file())


def _output_in(folder: Path) -> Path:
    for suffix in OUTPUTS:
        found = _ending_in(folder, suffix)
        if len(found) > 1:
            raise InputError(f"{folder}: holds both {found[0].name} and {found[1].name}; name the one to import")
        if found:
            return found[0]
    raise InputError(f"{folder}: holds no .rdat, .RData or .rds file, and no Report.sso")


def _beside(output: Path, suffix: str) -> Path | None:
    found = _ending_in(output.parent, suffix)
    namesakes = [path for path in found if path.stem.casefold() == output.stem.casefold()]
    chosen = namesakes or found
    return chosen[0] if len(chosen) == 1 else None


def run_at(path: Path) -> Run:
    try:
        output = _output_in(path) if path.is_dir() else path
        return (
            Run(output, _beside(output, ".dat"), _beside(output, ".std"))
            if output.is_file()
            else Run(output, None, None)
        )
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
