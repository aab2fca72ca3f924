"""`simtest diagnose`"""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, TypedDict, Unpack

from simtest.commands import options as shared
from simtest.commands.declaring import Flag, as_flags
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path
from simtest.workers.compute import TIMEOUT, Compute

if TYPE_CHECKING:
    import polars as pl


MOST_VALUES = 10_000
OF_KINDS = "Options of each kind"


def _evenly_spaced(first: str, last: str, count: str) -> list[float]:
    if not 2 <= int(count) <= MOST_VALUES:
        raise InputError(f"--values: COUNT must be from 2 to the limit of {MOST_VALUES:,}, not {count[:20]}")
    start, reach, steps = float(first), float(last) - float(first), int(count) - 1
    return [round(start + reach * step / steps, 12) for step in range(steps + 1)]


def _numbers(text: str) -> list[float]:
    try:
        if text.count(":") == 2:
            return _evenly_spaced(*text.split(":"))
        return [float(part) for part in text.split(",")]
    except InputError:
        raise
    except ValueError:
        raise InputError(f"--values: cannot read '{text}'; write 0.3,0.5,0.7 or FIRST:LAST:COUNT") from None


def _pairs(texts: list[str]) -> dict[str, str]:
    return dict(text.partition("=")[::2] for text in texts)


_of_kind = functools.partial(Flag, panel=OF_KINDS)


class KindOptions(TypedDict, total=False):
    parameter: Annotated[str, _of_kind("profile: a parameter's name or dotted key (steepness).", "NAME")]
    values: Annotated[Sequence[float] | None, _of_kind("profile: A,B,C or FIRST:LAST:COUNT.", "LIST", read=_numbers)]
    basis: Annotated[str | None, _of_kind("profile: the benchmark of the status that is drawn, such as msy.", "NAME")]
    peels: Annotated[int, _of_kind("retro: years to peel (5).", "N", int)]
    starts: Annotated[int, _of_kind("jitter: number of starts (50).", "N", int)]
    spread: Annotated[float, _of_kind("jitter: SD of the scatter, in log units or ages (0.5).", "SD", float)]
    keep: Annotated[Sequence[str], _of_kind("reweight: a component that keeps its weight.", "FLEET.KIND", repeats=True)]
    borrow: Annotated[
        Mapping[str, str] | None, _of_kind("reweight: A takes the weight of B.", "A=B", repeats=True, read=_pairs)
    ]
    draws: Annotated[int, _of_kind("ensemble (200), project (500): number of draws.", "N", int)]
    method: Annotated[str, _of_kind("ensemble: bam (for an imported stock) or likelihood (for others).", "NAME")]
    f: Annotated[
        float | str | None,
        _of_kind("project (the basis), equilibrium (current): a number, current, or a benchmark such as msy.", "F"),
    ]
    catch: Annotated[float | None, _of_kind("project: yearly landings, in the unit of MSY.", "AMOUNT", float)]
    years: Annotated[int, _of_kind("project: years ahead (20).", "N", int)]
    noise: Annotated[bool, _of_kind("project: mean recruitment and the best estimates.", typed_as=bool, turns_off=True)]


def diagnose(
    kind: Annotated[str, Flag("profile, retro, jitter, reweight, ensemble, project or equilibrium.", "KIND")],
    scenario: shared.ScenarioName,
    *,
    out: shared.NeededOut,
    data: shared.Data = None,
    estimator: shared.OneEstimator = None,
    case: shared.OneCase = None,
    replicate: Annotated[int | None, Flag("The replicate to simulate, or to take from --data.", "N", int)] = None,
    seed: shared.Seed = None,
    overwrite: shared.Overwrite = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    cluster: shared.Cluster = None,
    timeout: shared.Timeout = TIMEOUT,
    **options: Unpack[KindOptions],
) -> dict[str, "pl.DataFrame"]:
    """Diagnose one fit, to real data or to one simulated replicate.

    Returns its tables by name. The `options` of each `kind`: profile (parameter, values, basis), retro (peels),
    jitter (starts, spread), reweight (keep, borrow), ensemble (draws, method), project (f, catch, years, draws, noise),
    equilibrium (f).
    """
    from simtest.scenario.load import load

    loaded = load(scenario).with_settings(seed=seed)

    from simtest.commands.diagnosing import carry_out
    from simtest.diagnostics import kinds
    from simtest.diagnostics.subject import choose_subject

    subject, folder = choose_subject(loaded, data, estimator, case, replicate), typed_path(out)
    compute, work = Compute(workers, scheduler, cluster, timeout), kinds.prepare(kind, subject, options)
    chosen = as_flags(data=data, estimator=subject.estimator, case=case, replicate=replicate, seed=subject.seed)
    command = ["simtest", "diagnose", kind, str(scenario), *chosen, *as_flags(**options, out=out)]
    return carry_out(
        kind, subject, work, options=options, command=command, folder=folder, overwrite=overwrite, compute=compute
    )
