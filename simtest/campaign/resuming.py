"""Whether a run may add to a results folder: only if nothing behind the stored results has changed."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from simtest.messages.errors import InputError
from simtest.results.extracts import Key
from simtest.results.folder import Manifest, Results, scan, stored_scenario
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Case, Scenario
from simtest.tables.toml import Table
from simtest.workers.version import versions

MOST_SHOWN = 5


def attachment_digests(scenario: Scenario) -> dict[str, dict[str, str]]:
    return {
        name: {file: hashlib.sha256(content).hexdigest() for file, content in estimator.attachments.items()}
        for case in scenario.cases
        for name, estimator in case.estimators.items()
        if isinstance(estimator, ThirdParty)
    }


def definition(case: Case, estimator: str | None) -> Table:
    if estimator is None:
        return case.truth.model_dump(warnings=False)
    given = case.estimators[estimator]
    if isinstance(given, ThirdParty):
        return given.how.model_dump(exclude={"timeout"}) | given.assumptions
    return given.model_dump(warnings=False)


def _shown(value: object) -> str:
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item is not None}
    text = "not set" if value is None else repr(value)
    return text if len(text) < 60 else f"{text[:57]}..."


class Difference(NamedTuple):
    """Its values are as they are shown."""

    key: str
    old: str
    new: str

    def __str__(self) -> str:
        if self.key.startswith("schedules.") and self.key.endswith(".text"):
            return f"the table of {self.key.removesuffix('.text')} has changed"
        return f"{self.key} was {self.old}, and is now {self.new}"


def differences(old: object, new: object, path: tuple[str, ...] = ()) -> Iterator[Difference]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), path if key == "value" else (*path, str(key)))
    elif old != new:
        yield Difference(".".join(path), _shown(old), _shown(new))


def _edits(old: object, new: object, path: tuple[str, ...] = ()) -> Iterator[str]:
    return map(str, differences(old, new, path))


def _bears_on_nothing_stored(edit: Difference, stored: Results) -> bool:
    """A folder from before there was an `exploitable_biomass` can be resumed with a length for it."""
    if not edit.key.endswith("benchmarks.exploitable_length"):
        return False
    tables = (scan(stored.folder, name).filter(quantity="exploitable_biomass") for name in ("truth", "estimates"))
    return stored.manifest.get("versions") != versions() and all(table.head(1).collect().is_empty() for table in tables)


def _share(manifest: Manifest) -> Table:
    """Which replicates a shard holds depends on how many there are."""
    shard = manifest.get("shard")
    if not shard:
        return {}
    return {"--shard": f"{shard['number']}/{shard['of']}", "the replicates of all shards": shard["replicates"]}


def _changes(stored: Results, scenario: Scenario, now: Manifest, held: set[Key]) -> Iterator[str]:
    manifest, source = stored.manifest, now["source"]
    yield from _edits(_share(manifest), _share(now))
    yield from _edits(manifest.get("keep", {}), now.get("keep", {}), ("keep",))
    if manifest["source"].keys() != source.keys():
        yield f"its data were {'simulated' if 'noise' in manifest['source'] else 'read from files'}"
        return
    for key in source:
        if manifest["source"][key] == source[key]:
            continue
        if key == "noise":
            yield f"noise was {'on' if manifest['source'][key] else 'off'}"
        else:
            yield f"the {key} differ from those it was fitted to"
    if "noise" in source:
        yield from _edits(manifest["seed"], scenario.study.seed, ("seed",))
    old_cases = {case.name: case for case in stored_scenario(stored).cases}
    new_cases, digests = {case.name: case for case in scenario.cases}, attachment_digests(scenario)
    for case, estimator in sorted(held, key=lambda key: key[1] is not None):
        if case not in new_cases or (estimator and estimator not in new_cases[case].estimators):
            gone = f"case '{case}'" if case not in new_cases else f"estimator '{estimator}'"
            yield f"the scenario no longer has the {gone}"
            continue
        prefix = ("estimators", estimator) if estimator else ()
        edits = differences(definition(old_cases[case], estimator), definition(new_cases[case], estimator), prefix)
        found = [str(each) for each in edits if not _bears_on_nothing_stored(each, stored)]
        yield from found
        if found and estimator is None:
            return  # every estimator inherits the same difference
        for file, digest in manifest.get("attachments", {}).get(estimator, {}).items():
            if digests.get(estimator or "", {}).get(file) != digest:
                yield f"{file}, which estimator '{estimator}' runs, has changed"


def refuse_changes(stored: Results, scenario: Scenario, now: Manifest, held: set[Key]) -> None:
    refuse_any(stored, _changes(stored, scenario, now, held) if held else ())


def refuse_any(stored: Results, changes: Iterable[str]) -> None:
    if found := list(dict.fromkeys(changes)):
        listed = "".join(f"\n  {change}" for change in found[:MOST_SHOWN])
        raise InputError(
            f"{stored.folder}: holds other results, which were left as they are. Choose another --out.{listed}"
        )
