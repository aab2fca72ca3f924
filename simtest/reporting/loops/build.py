"""Builds the report of a closed loop."""

import functools
from collections.abc import Sequence

from simtest.messages.notes import sentences
from simtest.reporting.build import pictures, publish
from simtest.reporting.loops import figures, words
from simtest.reporting.loops.content import LoopContent
from simtest.reporting.page import Page, Section
from simtest.results.folder import Results


def write_loop_report(
    results: Results, case: str | None, figure_formats: Sequence[str], table_formats: Sequence[str]
) -> None:
    content = LoopContent(results, case)
    courses, trade_off, status, beliefs = (
        pictures(functools.partial(make, content), figure_formats)
        for make in (figures.trajectories, figures.trade_off, figures.status, figures.beliefs)
    )
    sections = [
        Section("Findings", tables=[words.main_table(content), words.procedure_table(content)]),
        Section("Trajectories", figures=courses),
        Section("Yield and risk", tables=words.period_tables(content), figures=trade_off),
        Section("Status", figures=status),
        Section("What was believed", figures=beliefs),
    ]
    notes, title = sentences(content.notes), content.scenario.title
    page = Page(title, words.subtitle(content), words.answer(content), notes, sections, words.methods(content))
    publish(results, page, "performance", figure_formats, table_formats)
