"""An import's verdict and notes, which hold for as long as its estimator is the one that was verified."""

import contextlib
import hashlib
import json
from collections.abc import Iterator

from estimators.spec.assessment import Assessment
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Case, Scenario
from simtest.scenario.truth import Truth
from simtest.tables.text import read_bytes
from simtest.tables.toml import Table

THE_IMPORT = "the import"
LARGEST_FILE = 50_000_000
THE_TRUTH = "the truth"
PROGRAMS = {
    "bam": "takes M, CVs and all its settings from its input file, whatever the scenario says",
    "ss3": "takes its starting values, M and all its settings from the run's control file, whatever the scenario says",
}
SAMPLING = {"landings", "discards", "index", "age_comp", "length_comp"}


def digest_of_file(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def _as_stated(table: Table) -> Table:
    """Of a truth with schedules: not what is worked out from them, whose last digits may depend on the machine."""
    fleets = {
        name: [fleet.get(key) for key in ("years", "f", "f_noise", "catch")] for name, fleet in table["fleets"].items()
    }
    stated = {key: table.get(key) for key in ("years", "ages", "plus_group", "changes")}
    timing = table["stock"].get("spawning", {}).get("timing")
    schedules = table["schedules"] | {"samples": None}
    return stated | {
        "f": fleets,
        "recruitment": table["stock"]["recruitment"],
        "timing": timing,
        "schedules": schedules,
    }


def digest_of(described: Assessment | Truth) -> str:
    """Keys at their defaults are left out, so that a later release's new keys do not change it."""
    table = described.model_dump(mode="json", exclude_defaults=True, exclude={"sampler"}, warnings=False)
    if isinstance(described, Truth) and described.schedules:
        table = _as_stated(table)
    if isinstance(described, Truth):
        for gear in (*table.get("fleets", {}).values(), *table.get("surveys", {}).values()):
            for kind in SAMPLING:
                gear.pop(kind, None)
    return digest_of_file(json.dumps(table, sort_keys=True).encode())


def _edited(scenario: Scenario, case: Case, covers: dict[str, str]) -> Iterator[str]:
    folder = scenario.sources.holding(("imported",)).parent
    for name, digest in covers.items():
        with contextlib.suppress(InputError):  # a file that is gone is missed where it is needed
            now = (
                digest_of(case.truth) if name == THE_TRUTH else digest_of_file(read_bytes(folder / name, LARGEST_FILE))
            )
            if now != digest:
                yield name


def _of_programs(case: Case) -> Iterator[Note]:
    for name, given in case.estimators.items():
        if isinstance(given, ThirdParty) and given.how.program:
            text = PROGRAMS[given.how.program]
            real = f"; its {', '.join(given.how.unwritten)} keep their real values" if given.how.unwritten else ""
            yield Note(f"estimator '{name}'", text + real)


def import_notes(scenario: Scenario, case: Case) -> Iterator[Note]:
    found = scenario.study.imported
    if found is None:
        return
    yield from _of_programs(case)
    spec = case.estimators.get(found.estimator or "")
    if found.estimator and (not isinstance(spec, Assessment) or digest_of(spec) != found.digest):
        edited = f"the estimator '{found.estimator}' is no longer the one that was imported from {found.source}"
        yield Note(THE_IMPORT, f"its verdict has lapsed: {edited}")
        return
    subject = f"the estimator '{found.estimator}'" if found.estimator else THE_TRUTH
    verdicts = {
        "reproduced": f"the assessment in {found.source} is reproduced",
        "differs": f"{subject} DIFFERS from the assessment in {found.source}",
        "not refitted": f"the assessment in {found.source} is not verified by a refit; `simtest import` does that",
    }
    yield Note(THE_IMPORT, f"{verdicts[found.verdict]}. {found.evidence.removesuffix('.')}")
    if changed := list(_edited(scenario, case, found.covers)):
        yield Note(THE_IMPORT, f"its verdict does not cover what has been EDITED since: {', '.join(changed)}")
    for note in found.notes:
        about, _, text = note.partition(": ")
        yield Note(about, text)
