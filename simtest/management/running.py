"""Runs closed loops into a results folder, adding only what is missing."""

import functools
import hashlib
import math
import pickle
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from estimators.compiling import cache_folder
from estimators.spec.assessment import Assessment
from simtest.campaign.batches import Batch
from simtest.campaign.campaign import Campaign
from simtest.campaign.execute import opened, work_through
from simtest.campaign.plan import Need, Plan, guessed_seconds
from simtest.campaign.resuming import definition, differences, refuse_any
from simtest.fitting.attachments import attached_function, with_attachments
from simtest.management.batches import Recipe, Setting, run_loops
from simtest.management.preflight import check_loops
from simtest.messages.progress import Progress
from simtest.results.extracts import Key
from simtest.results.folder import MANAGED, Manifest, Results, stored_scenario
from simtest.results.notes import entries
from simtest.results.store import Part, Store
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.load import Case, Scenario
from simtest.scenario.management import OwnRule
from simtest.tables.toml import Table
from simtest.workers.compute import Compute
from simtest.workers.connecting import connect

Recipes = dict[str, dict[str, Recipe]]  # by case and procedure
SECONDS_A_YEAR = 0.003  # of the true stock, until it has been timed
ONLY_SCORED = {"limit", "limit_of", "periods"}


class LoopPlan(Plan):
    """A campaign's `estimators` are procedures here."""

    task = staticmethod(run_loops)
    unit = "loops"

    def __init__(self, campaign: Campaign, recipes: Recipes, held: Mapping[Key, Collection[int]]) -> None:
        self._recipes = recipes
        super().__init__(campaign, campaign.scenario.study.replicates, held)

    def _need(self, case: Case, replicate: int, held: Mapping[Key, Collection[int]]) -> Need:
        own = (name for name in self._campaign.estimators if name in case.loop.procedures)
        return Need(case.name, tuple(name for name in own if replicate not in held.get((case.name, name), ())), False)

    def _given_up(self, batch: Batch, reason: str) -> Part:
        return run_loops(batch, reason)

    def _seconds_each(self, need: Need) -> float:
        recipes, management = (
            [self._recipes[need.case][name] for name in need.estimators],
            self._cases[need.case].loop.management,
        )
        fitting = sum(guessed_seconds(each.estimator) for each in recipes if each.estimator) / management.every
        return (
            math.inf
            if any(each.rule for each in recipes)
            else management.years * (fitting + SECONDS_A_YEAR * len(recipes))
        )

    def _batch(self, need: Need, replicates: tuple[int, ...]) -> Batch:
        case, seed = self._cases[need.case], self._campaign.scenario.study.seed
        for name in (None, *need.estimators):
            if (case.name, name) not in self._pickled:
                given = self._recipes[case.name][name] if name else Setting(case.truth, case.loop.management)
                self._pickled[case.name, name] = pickle.dumps(given)
        recipes = {name: self._pickled[case.name, name] for name in need.estimators}
        return Batch(case.name, replicates, recipes, {}, self._pickled[case.name, None], seed, self._source.noise)


def _recipes(scenario: Scenario, compute: Compute) -> Recipes:
    @functools.cache
    def attached(name: str, reference: str) -> ThirdParty:
        file = scenario.sources.holding(("procedures", name.removesuffix(" (perfect)"), "rule", "function"))
        return attached_function(reference, file, f"{file}: procedures.{name}.rule.function", compute)

    return {
        case.name: {
            name: Recipe(
                given,
                case.estimators[given.estimator or ""] if given.is_fitted else None,
                attached(name, given.rule.function) if isinstance(given.rule, OwnRule) else None,
            )
            for name, given in case.loop.procedures.items()
        }
        for case in scenario.cases
    }


def _digests(recipes: Recipes) -> dict[str, dict[str, str]]:
    return {
        name: {
            file: hashlib.sha256(content).hexdigest()
            for code in (recipe.estimator, recipe.rule)
            if isinstance(code, ThirdParty)
            for file, content in code.attachments.items()
        }
        for own in recipes.values()
        for name, recipe in own.items()
    }


def _definition(case: Case, name: str) -> Table:
    procedure = case.loop.procedures[name]
    fitted = {procedure.estimator: definition(case, procedure.estimator)} if procedure.is_fitted else {}
    management = case.loop.management.model_dump(exclude=ONLY_SCORED)
    return {"management": management, "procedures": {name: procedure.model_dump()}, "estimators": fitted}


def _changes(stored: Results, scenario: Scenario, now: Manifest, held: set[Key]) -> Iterator[str]:
    then = stored.manifest
    yield from map(str, differences(*({"seed": each["seed"]} | each["source"] for each in (then, now))))
    old, new = ({case.name: case for case in each.cases} for each in (stored_scenario(stored), scenario))
    for case, name in sorted((case, name or "") for case, name in held):
        if case not in new or name not in new[case].loop.procedures:
            yield f"the scenario no longer has the procedure '{name}' in case '{case}'"
            continue
        of_the_truth = list(differences(definition(old[case], None), definition(new[case], None)))
        yield from map(str, of_the_truth or differences(_definition(old[case], name), _definition(new[case], name)))
        for file, digest in then["attachments"].get(name, {}).items():
            if now["attachments"].get(name, {}).get(file) != digest:
                yield f"{file}, which procedure '{name}' runs, has changed"


def _refuse_changes(stored: Results, scenario: Scenario, now: Manifest, held: set[Key]) -> None:
    refuse_any(stored, _changes(stored, scenario, now, held) if held else ())


def run_procedures(campaign: Campaign, folder: Path, compute: Compute, progress: Progress) -> None:
    """The caller holds the folder's lock."""
    store, chosen = Store(folder), campaign.estimators
    fitted = campaign.scenario.fitted_by(chosen)
    scenario = with_attachments(campaign.scenario, campaign.source, fitted, compute)
    campaign, recipes = replace(campaign, scenario=scenario), _recipes(scenario, compute)
    manifest = opened(campaign, store, progress, _refuse_changes, kind=MANAGED, attachments=_digests(recipes))
    held = store.holdings()
    noted = [name for name in scenario.procedure_names if name in {*chosen, *(name for _, name in held)}]
    built_in = any(isinstance(case.estimators.get(name), Assessment) for case in scenario.cases for name in fitted)
    if built_in and compute.is_local:
        cache_folder.folder(warn=progress.notify)
    preload = ["simtest.management.batches", *(["simtest.management.built_in"] if built_in else [])]

    @functools.cache
    def check() -> None:
        manifest["notes"] += entries(check_loops(scenario, noted, campaign.source.noise), "inputs")

    plan, manifest["unfinished"] = LoopPlan(campaign, recipes, held), True
    if plan.left:
        where = Compute(workers=0) if compute == Compute() and plan.is_too_small_for_a_pool() else compute
        with connect(where, plan.left, progress.notify, preload, check) as pool:
            check()
            work_through(plan, pool, store, manifest, progress)
    check()
    store.merge([case.name for case in scenario.cases], scenario.procedure_names)
    del manifest["unfinished"]
    store.write_manifest(manifest)
