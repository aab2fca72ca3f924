"""What a worker does with a batch of a closed loop."""

import math
import pickle
import time
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from estimators.spec.assessment import Assessment
from estimators.spec.observations import Sample
from simtest.campaign.batches import KEPT, Batch
from simtest.fitting.function import FunctionFitter
from simtest.management.assessors import Assessor, Lost, OutsideAssessor
from simtest.management.loop import Manager, Replicate
from simtest.operating import history
from simtest.operating.future.continuation import Continuation
from simtest.operating.future.course import Course, Series
from simtest.operating.future.records import Records
from simtest.operating.streams import Streams
from simtest.results.store import Part
from simtest.scenario.estimators import ThirdParty
from simtest.scenario.management import Management, Procedure
from simtest.scenario.truth import Truth
from simtest.tables.columns import SCHEMAS, conform
from simtest.tables.parquet import in_own_groups

HORIZON = 20  # the years of a compiled model grow by this many, so that a few more change no digit of the earlier ones
LIGHT_F = 0.01


class Setting(NamedTuple):
    truth: Truth
    management: Management


class Recipe(NamedTuple):
    """`rule` holds a user's function, with the files that travel with it."""

    procedure: Procedure
    estimator: Assessment | ThirdParty | None
    rule: ThirdParty | None


def continuation(setting: Setting, case: str) -> Continuation:
    return Continuation(setting.truth, case, HORIZON * math.ceil(setting.management.years / HORIZON))


@np.errstate(all="ignore")
def fullest(future: Continuation, management: Management) -> Course:
    """A stock that is fished lightly in every year to come, without noise."""
    streams = Streams(0, [1], noise=False)
    course = Course(future, history.run(future.past.world, streams), streams, management.allocation)
    for _ in range(future.count):
        course.fish(course.opening(course.stock, course.row).under_f(LIGHT_F).landings.sum())
    return course


@lru_cache(maxsize=KEPT)
def _prepared(setting: bytes, case: str) -> tuple[Continuation, Management]:
    given: Setting = pickle.loads(setting)
    return continuation(given, case), given.management


def _assessor(given: Assessment | ThirdParty, future: Continuation, management: Management) -> Assessor:
    if isinstance(given, ThirdParty):
        return OutsideAssessor(given)
    from simtest.management.built_in import BuiltInAssessor  # which imports JAX

    sample: Sample = Records(fullest(future, management)).until(future.world.truth.years[-1])
    return BuiltInAssessor(given, future.count, sample)


@lru_cache(maxsize=KEPT)
def _manager(setting: bytes, case: str, recipe: bytes, lost: str | None) -> Manager:
    (future, management), (procedure, estimator, rule) = _prepared(setting, case), pickle.loads(recipe)
    if lost:
        return Manager(management, procedure, Lost(lost))
    assessor = estimator and _assessor(estimator, future, management)
    return Manager(management, procedure, assessor, rule and FunctionFitter(rule).function)


def _trajectories(courses: list[Series], replicates: tuple[int, ...], first_year: int) -> pl.DataFrame:
    keys, values = list(courses[0]), np.array([list(series.values()) for series in courses])
    labels = pl.DataFrame(keys, schema={"quantity": pl.String, "fleet": pl.String}, orient="row")
    replicate, key, row = np.indices(values.shape).reshape(3, -1)
    values[np.isinf(values)] = np.nan
    return (
        labels[key]
        .with_columns(replicate=np.array(replicates)[replicate], year=first_year + row, value=values.ravel())
        .drop_nans("value")
    )


@np.errstate(all="ignore")
def run_loops(batch: Batch, lost: str | None = None) -> Part:
    """With the reason that its workers were `lost`, every assessment fails."""
    future, management = _prepared(batch.truth, batch.case)
    every_stream = [Streams(batch.seed, [replicate], batch.noise) for replicate in batch.replicates]
    pasts = [history.run(future.past.world, streams) for streams in every_stream]
    tables, seconds = {"trajectories": list[pl.DataFrame](), "advice": list[pl.DataFrame]()}, 0.0
    for name, recipe in batch.estimators.items():
        manager, rows, courses = _manager(batch.truth, batch.case, recipe, lost), [], []
        times = []
        for past, streams in zip(pasts, every_stream, strict=True):
            began, course = time.perf_counter(), Course(future, past, streams, management.allocation)
            rows += [row | {"replicate": streams.replicates[0]} for row in Replicate(manager, course).run()]
            courses.append(course.series())
            times.append(time.perf_counter() - began)
        seconds += min(times) * len(times)  # the first may have compiled
        advice = pl.DataFrame(rows, schema=SCHEMAS["advice"]).fill_nan(None)
        own = {"trajectories": _trajectories(courses, batch.replicates, future.truth.years[0]), "advice": advice}
        for table, content in own.items():
            tables[table].append(conform(content, table, case=batch.case, procedure=name))
    files = {table: in_own_groups(pieces, table) for table, pieces in tables.items()}
    size = sum(map(len, tables["trajectories"]))
    return Part(batch.case, batch.replicates, tuple(batch.estimators), files, seconds, size)
