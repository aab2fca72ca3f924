"""What the report of a closed loop draws on."""

from functools import cached_property

from estimators.spec.base import nearest
from simtest.messages.errors import InputError
from simtest.metrics.performance import Outcomes
from simtest.results.folder import Results, stored_notes, stored_scenario
from simtest.results.loops import outcomes_of
from simtest.scenario.load import Case
from simtest.scenario.management import ALL_YEARS
from simtest.tables.columns import Row
from simtest.tables.names import number, percent, unit_of

AS_NUMBERS = ("mean_yield", "final_relative_ssb")
SIGNED = ("yield_lost", "added_risk", "ssb_error")


class LoopContent:
    """`focus` is the case that the answer and the figures are about."""

    def __init__(self, results: Results, focus: str | None = None) -> None:
        self.results, self.scenario, self.notes = results, stored_scenario(results), stored_notes(results)
        self.performance = results.performance
        self.cases = [case for case in self.scenario.cases if case.name in self.performance["case"]]
        names = [case.name for case in self.cases]
        if focus is not None and focus not in names:
            raise InputError(f"{results.folder}: has no case '{focus}'; {nearest(focus, names)}")
        self.focus = self.cases[names.index(focus) if focus else 0]
        self.replicates = int(self.performance["n"].to_numpy().max())
        self.in_case = f" This is case '{self.focus.name}'." if len(names) > 1 else ""
        self.unit = unit_of("msy", self.focus.truth)
        keys = ("case", "procedure", "metric", "period")
        self._figures = {tuple(row[key] for key in keys): row for row in self.performance.rows(named=True)}

    @cached_property
    def outcomes(self) -> dict[str, Outcomes]:
        return outcomes_of(self.results, self.focus)

    def procedures(self, case: Case) -> list[str]:
        return self.performance.filter(case=case.name)["procedure"].unique(maintain_order=True).to_list()

    def figure(self, procedure: str, metric: str, period: str = ALL_YEARS, case: Case | None = None) -> Row | None:
        return self._figures.get(((case or self.focus).name, procedure, metric, period))

    def shown(self, procedure: str, metric: str, period: str = ALL_YEARS, case: Case | None = None) -> str:
        row = self.figure(procedure, metric, period, case)
        if row is None:
            return ""
        value, error = row["value"], row["mcse"]
        if value is None:
            return "not by the end" if metric == "rebuild_year" and row["n"] else "undefined"
        if metric == "rebuild_year":
            return f"{value:.0f}" + ("" if error is None else f" ± {error:g}")
        if metric in AS_NUMBERS:
            return number(value) + ("" if error is None else f" ± {number(float(f'{error:.2g}') * (error > 1e-9))}")
        return percent(round(value, 9) + 0.0, error, "+" * (metric in SIGNED))
