"""One HTML file that opens offline."""

import base64
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from simtest.reporting.content import Table
from simtest.results.files import replace_file
from simtest.results.folder import Manifest
from simtest.scenario.writing import as_toml


class Picture(NamedTuple):
    """A figure, rendered in each format that was asked for."""

    name: str
    title: str
    caption: str
    files: dict[str, bytes]

    @property
    def image(self) -> str:
        return base64.b64encode(self.files["svg"]).decode()


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[tuple[str, str]] = ()  # each after its heading
    tables: Sequence[Table] = ()
    figures: Sequence[Picture] = ()
    remarks: Sequence[str] = ()  # how to read it


class Page(NamedTuple):
    title: str
    subtitle: str
    answer: Sequence[str]
    notes: Sequence[str]  # what casts doubt on it
    sections: Sequence[Section]
    methods: Sequence[tuple[str, str]] = ()


def _without_rows(table: Manifest) -> Manifest:
    """The tables of `[schedules]` can run to megabytes. The manifest has them."""

    def shown(value: object) -> object:
        if isinstance(value, list):
            return list(map(shown, value))
        return _without_rows(value) if isinstance(value, dict) else value

    return {key: shown(value) for key, value in table.items() if key != "text" or "file" not in table}


def write_page(path: Path, page: Page, manifest: Manifest) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html.jinja")
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    more = {
        "sections": [section for section in page.sections if any(section[1:4])],
        "manifest": manifest,
        "command": quote(manifest.get("command", [])),
        "scenario": as_toml(_without_rows(manifest["scenario"])),
    }
    html = template.render(page._asdict() | more)
    replace_file(path, lambda partial: partial.write_text(html, encoding="utf-8"))
