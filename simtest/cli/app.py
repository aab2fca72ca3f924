"""The commands: each calls its public function, and prints what comes back."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, TypeVar

import typer

import simtest
from simtest.cli import printing
from simtest.cli.parsing import add_command
from simtest.commands.run import plan

Result = TypeVar("Result")
CHECK_FAILED = DIFFERS = 1
app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)


def _print_version(asked: bool) -> None:
    if asked:
        from simtest.workers.version import version

        print(version())
        raise typer.Exit


@app.callback()
def _simtest(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """If the stock were like this, and we sampled it like this, how wrong would the assessment be?"""


def _called(function: Callable[..., Result], arguments: Mapping[str, object]) -> Result:
    return function(**arguments)


def _run(dry_run: bool = False, **arguments: object) -> None:
    if dry_run:
        planned = {name: arguments.get(name) for name in ("scenario", "replicates", "seed", "estimator", "shard")}
        printing.plan(*_called(plan, planned))
    elif "shard" in arguments:
        printing.shard(_called(simtest.run, arguments))
    else:
        printing.summary(_called(simtest.run, arguments))


def _simulate(**arguments: object) -> None:
    printing.simulated(_called(simtest.simulate, arguments))


def _fit(**arguments: object) -> None:
    printing.summary(_called(simtest.fit, arguments))


def _manage(**arguments: object) -> None:
    printing.summary(_called(simtest.manage, arguments))


def _merge(**arguments: object) -> None:
    printing.summary(_called(simtest.merge, arguments))


def _report(case: str | None = None, **arguments: object) -> None:
    printing.summary(_called(simtest.report, arguments | {"case": case}), case)


def _check(**arguments: object) -> None:
    from simtest.results.folder import Results, is_managed

    outcome = _called(simtest.check, arguments)
    printing.check(outcome, "procedure" if is_managed(Results(str(arguments["results"])).manifest) else "estimator")
    if not outcome.passed:
        raise typer.Exit(CHECK_FAILED)


def _import(path: Path, out: Path) -> None:
    from simtest.programs.recognising import recognised

    is_of_bam = recognised(path)[0] == "bam"
    if is_of_bam:
        print("Importing, and refitting the real data. The first time, that takes a minute or two.", file=sys.stderr)
    outcome = simtest.import_assessment(path, out=out)
    printing.imported(outcome.table, out, outcome.verdict, "self-test" if is_of_bam else "test")
    if not outcome.reproduced:
        raise typer.Exit(DIFFERS)


def _import_bam(rdat: Path, out: Path) -> None:
    table = simtest.import_bam(rdat, out=out)
    printing.imported(table, out, "differs" if "DIFFERS" in table["note"] else "not refitted")


def _diagnose(kind: str, out: Path, **arguments: object) -> None:
    _called(simtest.diagnose, arguments | {"kind": kind, "out": out})
    printing.diagnosis(kind, out)


def _explain(out: Path, **arguments: object) -> None:
    print("Refitting the replicates under each change. For a real assessment, that takes minutes.", file=sys.stderr)
    _called(simtest.explain, arguments | {"out": out})
    printing.diagnosis("explain", out)


def _scenarios(name: str | None = None, schema: bool = False) -> None:
    from simtest.scenario import bundle

    if schema:
        printing.verbatim((bundle.folder() / "schema.json").read_text(encoding="utf-8"))
    elif name:
        printing.verbatim(simtest.scenarios(name))
    else:
        printing.rows(["name", "title"], bundle.titles().items())


add_command(app, "run", simtest.run, _run, dry_run="Show the cases and the number of fits, and stop.")
add_command(app, "simulate", simtest.simulate, _simulate)
add_command(app, "fit", simtest.fit, _fit)
add_command(app, "manage", simtest.manage, _manage)
add_command(app, "merge", simtest.merge, _merge)
add_command(app, "report", simtest.report, _report)
add_command(app, "check", simtest.check, _check)
add_command(app, "import", simtest.import_assessment, _import)
add_command(app, "import-bam", simtest.import_bam, _import_bam)
add_command(app, "diagnose", simtest.diagnose, _diagnose)
add_command(app, "explain", simtest.explain, _explain)
add_command(app, "scenarios", simtest.scenarios, _scenarios, schema="Print the JSON Schema of scenario files.")
