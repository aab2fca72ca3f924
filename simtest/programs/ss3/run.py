"""The files of a finished run."""

import re
from pathlib import Path

from simtest.messages.errors import InputError
from simtest.programs.files import as_text, named, unpacked
from simtest.programs.ss3.data_file import LARGEST_FILE, WORD, DataFile
from simtest.programs.ss3.report import Report

REPORT, STARTER, FORECAST, WEIGHTS = "Report.sso", "starter.ss", "forecast.ss", "wtatage.ss"
DATA, CONTROL = "data.ss", "control.ss"  # in an import's copy
ECHOES = ("data_echo.ss_new", "data.ss_new")
FROM_THE_PAR_FILE = 2  # the place of that switch among the starter's words


def starter_words(text: str) -> list[re.Match[str]]:
    """The first two name the data and the control file."""
    return [match for match in WORD.finditer(text) if match[1]]


def _text(path: Path) -> str:
    return as_text(unpacked(path, LARGEST_FILE))


def _stated(report: Report, label: str) -> str:
    """Without any folder: only the files beside the report are read."""
    return re.split(r"[/\\]", " ".join(report.after("", label)))[-1]


def data_of(report: Report) -> DataFile:
    name = _stated(report, "Data_File:")
    path = named(report.path.parent, name, *ECHOES)
    if path is None:
        raise InputError(f"{report.path.parent}: lacks the run's data file, {name}, and its echo, {ECHOES[0]}")
    return DataFile(_text(path), path)


def inputs_of(report: Report, data: DataFile) -> tuple[dict[str, bytes], list[str]]:
    """What SS3 runs on, set to start from the control file's values; and the names of the files that are missing."""
    names = [
        STARTER,
        _stated(report, "Control_File:"),
        FORECAST,
        *[WEIGHTS] * int(report.setting("Empirical_wt_at_age(0,1)")[0] > 0),
    ]
    paths = {name: named(report.path.parent, name) for name in names}
    texts = {name: _text(path) for name, path in paths.items() if path}
    words = starter_words(texts.get(STARTER, ""))
    if len(texts) < len(paths) or len(words) <= FROM_THE_PAR_FILE:
        return {}, [name for name in paths if name not in texts] or [STARTER]
    starter = texts.pop(STARTER)
    for word, value in zip(words[FROM_THE_PAR_FILE::-1], ("0", CONTROL, DATA), strict=True):
        starter = starter[: word.start()] + value + starter[word.end() :]
    texts = {STARTER: starter, DATA: data.text, CONTROL: texts.pop(names[1])} | texts
    return {name: text.encode() for name, text in texts.items()}, []
