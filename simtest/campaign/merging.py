"""Joins the shards of a run into the folder that the run would have made whole."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from estimators.spec.base import span_text
from simtest.campaign.resuming import Difference, differences
from simtest.campaign.shards import Shard
from simtest.messages.errors import InputError
from simtest.results.folder import Manifest, Results, scan, stored_scenario
from simtest.results.store import FITTED, SIMULATED, Store
from simtest.scenario.load import Scenario

MOST_NAMED = 10


def _listed(problems: Sequence[str]) -> str:
    more = [f"and {len(problems) - MOST_NAMED} more"] if len(problems) > MOST_NAMED else []
    return "".join(f"\n  {problem}" for problem in (*problems[:MOST_NAMED], *more))


def _run_of(manifest: Manifest) -> Manifest:
    return manifest["scenario"] | {"seed": manifest["seed"], "attachments": manifest.get("attachments")}


def _whole_run_of(shard: Results) -> Manifest:
    own = shard.manifest["shard"]
    return _run_of(shard.manifest) | {"the number of shards": own["of"], "--estimator": own["estimators"]}


def _as_of_two(difference: Difference) -> str:
    key, theirs, ours = difference
    if key.startswith("attachments."):
        return f"its estimator's file differs ({key.removeprefix('attachments.')})"
    return f"{key} is {ours}, not {theirs}"


def _foreign(shards: list[Results]) -> Iterator[str]:
    """Those that differ from most."""
    runs = [json.dumps(_whole_run_of(shard), sort_keys=True) for shard in shards]
    usual = shards[runs.index(Counter(runs).most_common(1)[0][0])]
    for shard in shards:
        if found := next(differences(_whole_run_of(usual), _whole_run_of(shard)), None):
            yield f"{shard.folder}: is of another run than {usual.folder}: {_as_of_two(found)}"


def _missing_or_doubled(shards: list[Results]) -> Iterator[str]:
    count, first = shards[0].manifest["shard"]["of"], dict[int, Results]()
    for shard in shards:
        number = shard.manifest["shard"]["number"]
        if first.setdefault(number, shard) is not shard:
            yield f"{shard.folder}: is shard {number}/{count}, and so is {first[number].folder}"
    missing = [number for number in range(1, count + 1) if number not in first]
    if len(missing) > 1:
        yield f"shards {span_text(missing)} of {count} are missing"
    elif missing:
        yield f"shard {missing[0]}/{count} is missing"


def _unfinished(shard: Results, scenario: Scenario) -> Iterator[str]:
    own, held = shard.manifest["shard"], Store(shard.folder).holdings()
    which, lacking = Shard(own["number"], own["of"]), 0
    for place, case in enumerate(scenario.cases):
        share = set(which.share(range(1, scenario.study.replicates + 1), place))
        names = [None, *(name for name in own["estimators"] if name in case.estimators)]
        lacking += sum(len(share - held.get((case.name, name), {}).keys()) for name in names)
    for table in (*SIMULATED, *FITTED):
        scan(shard.folder, table)  # which refuses one that is damaged
    if lacking or shard.manifest.get("unfinished") or (shard.folder / "parts").exists():
        yield f"{shard.folder}: shard {which} is not finished; run its command again"


def checked_shards(folders: Sequence[Path]) -> list[Results]:
    """In order, if they are all the shards of one run, and finished."""
    shards = [Results(folder) for folder in folders]
    problems = [
        f"{each.folder}: is not a shard; it was run without --shard" for each in shards if "shard" not in each.manifest
    ]
    problems = problems or list(_foreign(shards))
    if not problems:
        scenario = stored_scenario(shards[0])
        problems = [*_missing_or_doubled(shards), *(text for each in shards for text in _unfinished(each, scenario))]
    if problems:
        raise InputError(f"the shards cannot be merged:{_listed(problems)}")
    return sorted(shards, key=lambda shard: shard.manifest["shard"]["number"])


def _distinct(entries: Iterator[object]) -> list[object]:
    return list({json.dumps(entry, sort_keys=True): entry for entry in entries}.values())


def _manifest(shards: list[Results], folder: Path) -> Manifest:
    manifests = [shard.manifest for shard in shards]
    manifest = {key: value for key, value in manifests[0].items() if key != "shard"}
    versions = _distinct(entry for each in manifests for entry in (each["versions"], *each["earlier_versions"]))
    return manifest | {
        "command": [*manifest["command"][: manifest["command"].index("--shard")], "--out", str(folder)],
        "earlier_versions": versions[1:],
        "worker_versions": _distinct(entry for each in manifests for entry in each["worker_versions"]),
    }


def _is_their_merge(stored: Results, shards: list[Results]) -> bool:
    """Perhaps one that was cut short. Fits that were redone since, there or in a shard, make it another."""
    ours, theirs = stored.manifest, shards[0].manifest
    if "shard" in ours or (ours["source"], _run_of(ours)) != (theirs["source"], _run_of(theirs)):
        return False
    order, fits = ("case", "estimator", "replicate"), stored.fits
    has_their_fits = fits.is_empty() or fits.sort(order).equals(pl.concat(each.fits for each in shards).sort(order))
    return has_their_fits and not (stored.folder / "parts").exists()


def merge_into(folder: Path, shards: list[Results]) -> None:
    """The caller holds the folder's lock. The shards are left as they are."""
    store, scenario = Store(folder), stored_scenario(shards[0])
    if store.exists and not _is_their_merge(Results(folder), shards):
        raise InputError(f"{folder}: holds other results, which were left as they are. Choose another --out.")
    store.write_manifest(_manifest(shards, folder))
    store.merge(
        [case.name for case in scenario.cases], scenario.estimator_names, [Store(each.folder) for each in shards]
    )
