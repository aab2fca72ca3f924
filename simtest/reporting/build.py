"""Builds the report of a results folder."""

import functools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simtest.messages.notes import sentences
from simtest.reporting import contrasts, coverage, export, setting, tables
from simtest.reporting.answer import answer, doubts
from simtest.reporting.content import DRAWN_CASES, DRAWN_REPLICATES, Content
from simtest.reporting.findings import findings
from simtest.reporting.methods import ademp
from simtest.reporting.page import Page, Picture, Section, write_page
from simtest.reporting.samples import dependence_on_the_sampler, likeness
from simtest.reporting.side_by_side import agreement, side_by_side
from simtest.results.folder import Results, scan
from simtest.tables.names import PLUS_OR_MINUS, counted

if TYPE_CHECKING:
    from simtest.reporting.style import Drawing

    Drawn = Drawing | Iterable[Drawing] | None

FIGURE_FORMATS = ("pdf", "svg", "png")
TABLE_FORMATS = ("csv", "latex")


def pictures(drawings: Callable[[], "Drawn"], formats: Sequence[str]) -> list[Picture]:
    """Renders what `drawings` makes: one drawing, several, or None."""
    from simtest.reporting import style

    with style.styled():
        made = drawings()
        each: Iterable[style.Drawing] = [made] if isinstance(made, style.Drawing) else made or ()
        return [Picture(*one[:3], {form: style.render(one.figure, form) for form in {"svg", *formats}}) for one in each]


def _sections(content: Content, formats: Sequence[str]) -> list[Section]:
    from simtest.reporting import comparison_figures as comparing
    from simtest.reporting import compositions, setting_figures, status_figures
    from simtest.reporting import error_figures as errors
    from simtest.reporting import fit_figures as single

    def drawn(*makers: Callable[[Content], "Drawn"]) -> list[Picture]:
        return [picture for make in makers for picture in pictures(functools.partial(make, content), formats)]

    opening = [
        Section("Findings", all_findings(content), tables.main_table(content), remarks=_remarks(content)),
        Section("The true stock", tables=setting.stock_table(content), figures=drawn(setting_figures.true_stock)),
        Section(
            "The data",
            tables=[*setting.data_table(content), *likeness(content)],
            figures=drawn(setting_figures.data_by_year),
        ),
    ]
    fits = Section(
        "The fits", tables=[*tables.fit_outcomes(content), *tables.objectives(content), *side_by_side(content)]
    )
    if not content.is_a_campaign:
        of_the_stock = drawn(
            single.time_series,
            status_figures.kobe_over_time,
            single.numbers,
            single.selectivity,
            single.spawner_recruit,
        )
        to_the_data = drawn(single.series_fits, compositions.mean_fits, compositions.residual_figures)
        fits = fits._replace(tables=[*fits.tables, *compositions.residual_table(content)], figures=to_the_data)
        return [*opening, Section("The estimated stock", figures=of_the_stock), fits]
    of_errors = drawn(errors.error_over_time, errors.parameter_errors, errors.estimate_against_truth)
    of_intervals = drawn(coverage.coverage_over_time, errors.zip_plot)
    compared = drawn(comparing.errors_by_case, comparing.metrics_by_factor, comparing.paired_differences)
    return [
        *opening,
        Section("Errors", figures=of_errors),
        Section("Status", tables=tables.status_errors(content), figures=drawn(status_figures.kobe)),
        Section("Intervals", tables=coverage.failing_years(content), figures=of_intervals),
        Section("Comparisons", contrasts.findings(content), contrasts.tables(content), compared),
        fits,
        Section("Every case", tables=tables.performance(content) if len(content.cases) > 1 else []),
    ]


def subtitle(content: Content) -> str:
    origin = "simulated" if content.is_simulated else "read from files"
    sizes = (
        counted(len(content.cases), "case"),
        counted(content.replicates, "replicate"),
        counted(len(content.estimators), "estimator"),
    )
    return f"{' × '.join(sizes)}; data {origin}."


def all_findings(content: Content) -> list[tuple[str, str]]:
    return [*findings(content), *dependence_on_the_sampler(content), *agreement(content)]


def _remarks(content: Content) -> list[str]:
    notes = []
    if content.is_a_campaign:
        notes.append(f"A bias is a median relative error. {PLUS_OR_MINUS}")
    if content.replicates > DRAWN_REPLICATES or len(content.cases) > DRAWN_CASES:
        notes.append(f"Figures show the first {DRAWN_REPLICATES:,} replicates and {DRAWN_CASES} cases; tables use all.")
    if content.fits.group_by("case", "estimator").len()["len"].n_unique() > 1:
        notes.append("Some cases or estimators have fewer replicates than others; the tables give each count.")
    return notes


def write_report(
    results: Results, case: str | None = None, figure_formats: Sequence[str] = (), table_formats: Sequence[str] = ()
) -> None:
    content = Content(results, case)
    sections, notes = _sections(content, figure_formats), [*sentences(content.notes), *doubts(content)]
    page = Page(content.scenario.title, subtitle(content), answer(content), notes, sections, ademp(content))
    publish(results, page, "metrics", figure_formats, table_formats)


def publish(
    results: Results, page: Page, scores: str, figure_formats: Sequence[str], table_formats: Sequence[str]
) -> None:
    """The page, and its figures and tables as files. `scores` names the stored table that goes with them."""
    folder, sections = results.folder, page.sections
    every_table = [table for section in sections for table in section.tables]
    every_figure = [figure for section in sections for figure in section.figures]
    write_page(folder / "report.html", page, results.manifest)
    files = {Path("figures", f"{one.name}.{form}"): one.files[form] for one in every_figure for form in figure_formats}
    if "csv" in table_formats:
        files |= {Path("tables", f"{table.name}.csv"): export.as_csv(table.rows).encode() for table in every_table}
        files[Path("tables", f"{scores}.csv")] = export.as_csv(scan(folder, scores).collect()).encode()
    if "latex" in table_formats:
        files |= {
            Path("tables", f"{table.name}.tex"): export.as_latex(
                table._replace(caption=f"{table.caption} {PLUS_OR_MINUS}")
            ).encode()
            for table in every_table
        }
    for name, written in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(written)
