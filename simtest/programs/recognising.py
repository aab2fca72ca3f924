"""Which program a finished run is from."""

import re
from pathlib import Path
from typing import Literal

from simtest.messages.errors import InputError
from simtest.programs.files import files_in, named, plain_name, unpacked

Program = Literal["bam", "ss3", "asap"]
LARGEST_FILE = 2_000_000_000  # each program's reader has a tighter limit


def _is_of_asap(path: Path) -> bool:
    return plain_name(path).lower().endswith(".rdat") and bool(
        re.search(rb'"ASAP', unpacked(path, LARGEST_FILE, first=2000))
    )


def recognised(path: Path) -> tuple[Program, Path]:
    """With the file that holds its results; for BAM, with the path as it was given."""
    if not path.is_dir():
        if plain_name(path).lower().endswith(".sso"):
            return "ss3", path
        return ("asap" if _is_of_asap(path) else "bam"), path
    if report := named(path, "Report.sso"):
        return "ss3", report
    if named(path, "starter.ss"):
        raise InputError(f"{path}: holds the inputs of Stock Synthesis, but no Report.sso; run it first")
    outputs = [file for file in files_in(path) if _is_of_asap(file)]
    if len(outputs) > 1:
        raise InputError(f"{path}: holds both {outputs[0].name} and {outputs[1].name}; name the one to import")
    return ("asap", outputs[0]) if outputs else ("bam", path)
