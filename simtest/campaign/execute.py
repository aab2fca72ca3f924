"""Runs a campaign into a results folder, adding only what is missing."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from estimators.compiling import cache_folder
from simtest.campaign.campaign import Campaign
from simtest.campaign.plan import Plan
from simtest.campaign.preflight import check_campaign, check_kept
from simtest.campaign.resuming import attachment_digests, refuse_changes
from simtest.messages.errors import InputError
from simtest.messages.progress import Progress
from simtest.metrics.expectations import select
from simtest.results.earlier import refuse_a_wrong_stock
from simtest.results.extracts import Key
from simtest.results.folder import FORMAT, Manifest, Results, is_managed
from simtest.results.metrics import metrics_of, write_metrics
from simtest.results.notes import entries
from simtest.results.store import Store
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Scenario
from simtest.workers.compute import Compute
from simtest.workers.connecting import connect
from simtest.workers.jobs import Lost, Pool
from simtest.workers.version import versions

PRECISION_STEP = 50  # replicates


def opened(
    campaign: Campaign,
    store: Store,
    progress: Progress,
    refuse: Callable[[Results, Scenario, Manifest, set[Key]], None] = refuse_changes,
    **more: object,
) -> Manifest:
    """Refuses a folder of other results, and otherwise returns this run's manifest."""
    scenario, now = campaign.scenario, versions()
    manifest: Manifest = {
        "format": FORMAT,
        "name": scenario.name,
        "seed": scenario.study.seed,
        "command": campaign.command,
        "source": campaign.source.identity,
        "versions": now,
        "earlier_versions": [],
        "worker_versions": [],
        "attachments": attachment_digests(scenario),
        "notes": [],
        "scenario": scenario.table,
    } | more
    if kept := campaign.keep.model_dump(exclude_defaults=True):
        manifest["keep"] = kept
    if campaign.shard:
        run = {"replicates": scenario.study.replicates, "estimators": campaign.estimators}
        manifest["shard"] = campaign.shard._asdict() | run
    if store.exists:
        stored, held = Results(store.folder), store.holdings()
        if is_managed(stored.manifest) != is_managed(manifest):
            theirs = "manage" if is_managed(stored.manifest) else "run"
            raise InputError(f"{store.folder}: holds results of the kind that `{theirs}` writes; choose another --out")
        refuse(stored, scenario, manifest, set(held))
        manifest["worker_versions"] = stored.manifest.get("worker_versions", []) if held else []
        earlier = [*stored.manifest.get("earlier_versions", []), stored.manifest.get("versions")] if held else []
        manifest["earlier_versions"] = [
            entry for place, entry in enumerate(earlier) if entry not in (now, *earlier[:place])
        ]
        if manifest["earlier_versions"]:
            progress.notify(f"{store.folder} holds results from other package versions; its manifest lists them.")
            refuse_a_wrong_stock(stored)
    return manifest


def work_through(
    plan: Plan,
    pool: Pool,
    store: Store,
    manifest: Manifest,
    progress: Progress,
    goes_on: Callable[[], bool] = lambda: True,
) -> None:
    store.write_manifest(manifest)
    with progress.counting(plan.fits, plan.unit) as advance:
        for job, outcome in pool.outcomes(lambda: plan.next_job(pool.size) if goes_on() else None):
            if unrecorded := [each for each in pool.versions if each not in manifest["worker_versions"]]:
                manifest["worker_versions"] += unrecorded
                store.write_manifest(manifest)
            if not isinstance(outcome, Lost):
                plan.note(outcome)
            part = plan.retry(job.argument, outcome) if isinstance(outcome, Lost) else outcome
            if part:
                store.add(part)
                advance(len(part.replicates) * len(part.estimators))


def _counts(campaign: Campaign, score: Callable[[list[str], int], pl.DataFrame], progress: Progress) -> Iterator[int]:
    """Replicates to have, in turn. Each step looks only at those before it, so a resumed run repeats them."""
    study = campaign.scenario.study
    count, target = study.replicates, study.precision
    yield count
    while target and campaign.estimators and not campaign.source.tables:
        found = select(score([target.quantity or ""], count), target.model_dump())
        found = found.filter(pl.col("estimator").is_in(campaign.estimators))
        if found.is_empty():
            progress.notify(f"No {target.metric} of {target.quantity} came out, so its precision cannot be sought.")
            return
        worst = float(found["mcse"].fill_null(2 * target.mcse).to_numpy().max())
        if worst <= target.mcse:
            return
        if count >= target.max_replicates:
            progress.notify(f"Stopped at the cap of {count} replicates; the Monte Carlo SE is still {worst:.2g}.")
            return
        needed = min(1.1 * (worst / target.mcse) ** 2, 10) * count
        count = min(math.ceil(needed / PRECISION_STEP) * PRECISION_STEP, target.max_replicates)
        yield count


def execute(
    campaign: Campaign,
    folder: Path,
    compute: Compute,
    progress: Progress,
    rerun_failed: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """The caller holds the folder's lock. `meanwhile` is called while workers start."""
    scenario, store = campaign.scenario, Store(folder)
    manifest = opened(campaign, store, progress)
    order = ([case.name for case in scenario.cases], scenario.estimator_names)
    built_in = any(
        not isinstance(case.estimators.get(name), ThirdParty | None)
        for case in scenario.cases
        for name in campaign.estimators
    )
    if built_in and compute.is_local:
        cache_folder.folder(warn=progress.notify)
    simulating = [] if campaign.source.tables else ["simtest.operating.simulator"]
    preload = ["simtest.campaign.batches", *simulating, *(["simtest.fitting.built_in"] if built_in else [])]
    origin = scenario.name if not campaign.source.tables else campaign.source.origin
    # Notes are for the whole folder, so they cover the estimators that it holds already.
    fitted = {estimator for _, estimator in store.holdings()} | set(campaign.estimators)
    noted = [name for name in scenario.estimator_names if name in fitted]

    @functools.cache
    def check() -> None:
        manifest["notes"] += entries(check_campaign(scenario, campaign.source, noted, origin), "inputs")
        check_kept(scenario, campaign.keep)

    def score(quantities: list[str], first: int) -> pl.DataFrame:
        return metrics_of(folder, quantities, first, pool)

    pool: Pool | None = None
    with contextlib.ExitStack() as stack:
        again = set()
        if rerun_failed:
            store.merge(*order)
            again = store.unconverged()
        for count in _counts(campaign, score, progress):
            held = {
                key: {each for each in stored if (*key, each) not in again} for key, stored in store.holdings().items()
            }
            plan, again = Plan(campaign, count, held), set()
            manifest["unfinished"] = True
            if plan.left and pool is None and compute == Compute() and plan.is_too_small_for_a_pool():
                with connect(Compute(workers=0), 0, progress.notify, preload, check) as here:
                    work_through(plan, here, store, manifest, progress, goes_on=plan.is_too_small_for_a_pool)
            if plan.left and pool is None:
                pool = stack.enter_context(connect(compute, plan.left, progress.notify, preload, check))
                meanwhile()
            check()
            if plan.left and pool:
                work_through(plan, pool, store, manifest, progress)
            store.merge(*order)
        del manifest["unfinished"]
        store.write_manifest(manifest)
        if not campaign.shard and (folder / "fits.parquet").exists():
            write_metrics(folder, pool)
