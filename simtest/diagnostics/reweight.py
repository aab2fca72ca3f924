"""Iterative reweighting, round by round."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from estimators.spec.assessment import Assessment, Reweighting
from estimators.spec.observations import Series
from simtest.diagnostics import figures
from simtest.diagnostics.subject import Diagnosis, Subject, Work, estimator_for, last_year
from simtest.errors import InputError
from simtest.report.names import number
from simtest.tables import CONVERGED

ROUNDS = {"round": pl.Int32, "component": pl.String, "weight": pl.Float64, "sdnr": pl.Float64, "francis": pl.Float64}


def _reweight(arguments: tuple[Assessment, list[Series]]) -> list[Any]:
    spec, series = arguments
    plain, estimator = estimator_for(spec.model_copy(update={"reweight": None})), estimator_for(spec)
    solved = estimator.solve(series)
    fits = [plain.summarise(plain.solve(series)), estimator.summarise(solved)]
    rounds = [(round_, *each) for round_, found in enumerate(solved.rounds) for each in found]
    return [rounds, solved.note, *((fit.status, fit.message, last_year(fit.estimates, "ssb")) for fit in fits)]


def prepare(subject: Subject, keep: Sequence[str] = (), borrow: Mapping[str, str] | None = None) -> Work:
    rules = subject.spec.reweight or Reweighting()
    rules = rules.model_copy(update={"keep": [*rules.keep, *keep], "borrow": rules.borrow | dict(borrow or {})})
    spec = subject.spec.model_copy(update={"reweight": rules})
    try:
        spec.check_reweighting()
    except ValueError as error:
        raise InputError(str(error)) from None

    def conclude(results: list[Any]) -> Diagnosis:
        rounds, note, (_, _, before), (status, message, after) = results
        table = (
            pl.DataFrame(rounds, schema=ROUNDS, orient="row")
            .fill_nan(None)
            .filter(~pl.col("component").str.contains(r"\.(landings|discards)$"))
        )
        rows = [
            (
                name,
                number(own["weight"][0]),
                number(own["weight"][-1]),
                number(own["sdnr"][-1]),
                number(own["francis"][-1]) if own["francis"].count() else "",
            )
            for (name,), own in table.partition_by("component", as_dict=True).items()
        ]
        summary = pl.DataFrame(
            rows, schema=["component", "weight before", "weight after", "SDNR", "Francis multiplier"], orient="row"
        )
        if status not in CONVERGED:
            finding = f"Reweighting stopped, because a fit is {status.replace('_', ' ')}: {message}."
        else:
            settled = note.capitalize() or f"The weights settled after {rounds[-1][0]} rounds"
            finding = f"{settled}. Last-year SSB goes from {number(before)} to {number(after)}."
        return Diagnosis({"reweight": table}, summary, finding, lambda: figures.reweighting(table))

    return Work(_reweight, [(spec, subject.series)], conclude)
