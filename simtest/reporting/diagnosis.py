"""A diagnostic's figures and page."""

import functools
from pathlib import Path

from simtest.diagnostics.storing import notes_of
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Diagnosis
from simtest.messages.notes import sentences
from simtest.reporting.build import pictures
from simtest.reporting.content import Table
from simtest.reporting.page import Page, Section, write_page
from simtest.results.files import replace_file
from simtest.results.folder import Manifest


def write_diagnosis(kind: str, folder: Path, subject: Subject, diagnosis: Diagnosis, record: Manifest) -> None:
    from simtest.reporting.diagnostic_figures import FIGURES

    drawn = pictures(functools.partial(FIGURES[kind], diagnosis.tables, subject.spec), ["png"])
    for picture in drawn:
        replace_file(folder / f"{picture.name}.png", functools.partial(Path.write_bytes, data=picture.files["png"]))
    section = Section("Results", tables=[Table(kind, "", diagnosis.summary)], figures=drawn)
    notes = sentences(notes_of(subject, diagnosis))
    page = Page(subject.scenario.title, record["heading"], [diagnosis.finding], notes, [section])
    write_page(folder / f"{kind}.html", page, record)
