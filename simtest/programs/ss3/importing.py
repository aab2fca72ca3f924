"""From a finished run of Stock Synthesis to its scenario."""

from pathlib import Path

import numpy as np

from estimators.spec.base import span_text
from simtest.messages.errors import InputError
from simtest.programs.ss3 import life
from simtest.programs.ss3.answer import LARGEST_GRADIENT, gradient_of
from simtest.programs.ss3.data_file import DataFile
from simtest.programs.ss3.edits import edited_series
from simtest.programs.ss3.gear import Gear, carried
from simtest.programs.ss3.observations import Observations
from simtest.programs.ss3.population import THOUSAND, Population
from simtest.programs.ss3.report import RERUN, Report
from simtest.programs.ss3.run import data_of, inputs_of
from simtest.programs.tabled.draft import Draft
from simtest.programs.tabled.importing import CLOSE_BENCHMARK, import_draft, refusals
from simtest.programs.tabled.writing import tidy
from simtest.programs.verdict import Import
from simtest.scenario.tabled.stock import Frame
from simtest.tables.names import number
from simtest.tables.toml import Table

PROGRAM = "Stock Synthesis"
BENCHMARKS = {"ssb0": "SSB_unfished", "msy": "Ret_Catch_MSY", "ssb_msy": "SSB_MSY"}


def _refuse_another_runs(data: DataFile, population: Population) -> None:
    ours = (data.years, len(data.months), data.oldest, [fleet.name for fleet in data.fleets])
    theirs = (population.years, len(population.seasons), population.ages[-1], population.fleets.text("Fleet_name"))
    if ours != theirs:
        raise InputError(
            f"{data.source}: its years, seasons, ages or fleets are not those of {population.report.path.name}"
        )


def _outline(population: Population, data: DataFile) -> Table:
    groups, areas = life.group_names(population), [f"area {area}" for area in population.areas]
    keys: Table = (
        {"seasons": [round(12 * share, 9) for share in data.durations.tolist()]} if len(data.months) > 1 else {}
    )
    keys |= {"groups": groups} if len(groups) > 1 else {}
    if len(areas) > 1:
        keys |= {"areas": areas, "works_in": {fleet.name: areas[fleet.area - 1] for fleet in data.fleets if fleet.area}}
    return keys | ({"catch_equation": "pope"} if population.is_pope else {})


def _life(draft: Draft, population: Population, data: DataFile, season: int, elapsed: float) -> None:
    draft.numbers = population.numbers
    draft.series = {"ssb": population.yearly("SpawnBio"), "recruits": population.yearly("pred_recr") * THOUSAND}
    draft.series |= {"f": population.apical_f, "curve": population.yearly("exp_recr") * THOUSAND}
    recruitment = life.recruitment(draft, population)
    settlement = life.settlement(population, recruitment["r0"])
    arrays = {
        "natural_mortality": life.natural_mortality(population, data.year_length),
        "weight": life.weights(population)[:, 0],
        "settlement": settlement,
        "visible": life.visible(population, data.subseason_months.ravel()),
        "movement": life.movement(population),
        "transition": life.transition(population, settlement),
    }
    unexplained = np.abs(population.z - population.fishing_mortality - arrays["natural_mortality"]) > 0.01
    is_capped = (unexplained & population.is_near_the_cap).any(axis=(1, 2, 3, 4))
    if is_capped.any():
        years = span_text(np.array(population.years)[is_capped].tolist())
        draft.note("the run", f"its catches in {years} pass its highest harvest rate, where the truth cannot follow it")
    draft.labels["visible month"] = tuple(map(tidy, data.subseason_months.ravel()))
    draft.labels["delay"] = tuple(range(settlement.shape[1]))
    draft.arrays |= {key: values for key, values in arrays.items() if values is not None}
    draft.arrays["spawning_output"] = life.spawning_output(draft, population, season, elapsed)
    spawning: Table = {"timing": round(draft.frame.spawning_time, 12)} if draft.frame.spawning_time else {}
    if life.is_in_eggs(population):
        spawning["measure"], draft.table["units"]["ssb"] = "fecundity", "spawning output"
    draft.table["stock"] = {"recruitment": recruitment} | ({"spawning": spawning} if spawning else {})


def _effort(draft: Draft, data: DataFile) -> None:
    shares = np.full((len(data.years), len(data.months), len(draft.axis("fleet").labels)), np.nan)
    for place, f in enumerate(draft.f.values()):
        shares[..., place] = carried(f * data.durations / (f @ data.durations)[:, None])
    if len(data.months) > 1 and np.isfinite(shares).any():
        draft.arrays["effort"] = shares


def _doubts(draft: Draft, report: Report, data: DataFile) -> None:
    gradient = gradient_of(report)
    if gradient > LARGEST_GRADIENT:
        draft.note("the run", f"its largest gradient is {gradient:.2g}, so it may not have converged")
    if data.year_length != 1:
        draft.note("the run", f"its years last {12 * data.year_length:g} months, and every rate is for one of them")
    if edited := list(edited_series(report, data)):
        text = f"is not the data file that the run was fitted to: it differs from the report in the {', '.join(edited)}"
        draft.note(
            Path(str(data.source)).name, f"{text}. The real data and the sample sizes mix the two; run SS3 again"
        )
    draft.inputs, missing = inputs_of(report, data)
    if missing:
        draft.note("the run", f'its folder lacks {", ".join(missing)}, so program = "ss3" cannot be used')


def _unfished(draft: Draft, report: Report) -> None:
    virgin, later = report.derived["SSB_Virgin"][0], draft.benchmarks.get("ssb0")
    if later and abs(later / virgin - 1) > CLOSE_BENCHMARK:
        text = (
            f"it changes with time. The run's last SSB is {draft.series['ssb'][-1] / virgin:.3g} of its virgin SSB, "
            f"{number(virgin)}, but the true depletion is against the unfished SSB of the last year's life history. "
            "The truth keeps its first year's spawner-recruit curve, where SS3 may keep the steepness and R0"
        )
        draft.note("life history", text)


def import_ss3(path: Path, out: Path) -> Import:
    """`path` is its report."""
    with refusals(path, PROGRAM):
        report = Report(path)
        if report.is_unfinished:
            raise InputError(f"{path}: was written before the Hessian, by a run that failed or was stopped; {RERUN}")
        population, data = Population(report), data_of(report)
        _refuse_another_runs(data, population)
        if any(fleet.name == "NA" for fleet in data.fleets):
            raise InputError(f"{data.source}: a fleet is named NA, which in a table means missing; rename it")
        season, elapsed = life.spawning_time(population, data.year_length)
        timing = data.durations[:season].sum() + min(elapsed, 0.999 * data.durations[season])
        fleets = [data.fleets[number - 1].name for number in population.fishing]
        surveys = [fleet.name for fleet in data.fleets if fleet.name not in fleets]
        frame = Frame(
            tuple(population.years), tuple(population.ages), True, float(timing), tuple(fleets), tuple(surveys)
        )
        draft = Draft(path, PROGRAM, frame, {"units": {"biomass": "t"}, "schedules": _outline(population, data)})
        _doubts(draft, report, data)
        _life(draft, population, data, season, elapsed)
        Gear(draft, population, data).fill()
        if "mean_length" in draft.arrays:
            draft.table["units"]["length"] = "cm"
        observations = Observations(draft, population, data)
        observations.fill()
        _effort(draft, data)
        known = {name: report.derived.get(label, (0.0,))[0] for name, label in BENCHMARKS.items()}
        draft.benchmarks = {name: value for name, value in known.items() if value > 0}
        _unfished(draft, report)
        return import_draft(draft, out, observations.shown)
