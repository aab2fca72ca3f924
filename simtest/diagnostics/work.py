"""What a diagnostic has to do, and what it gives back."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

import polars as pl

from estimators.compiling.hosting import Whole
from estimators.spec.assessment import Assessment
from simtest.messages.errors import InputError
from simtest.messages.notes import Note
from simtest.messages.progress import Progress
from simtest.tables.columns import CONVERGED
from simtest.workers.jobs import Lost, Pool, gather

if TYPE_CHECKING:
    from estimators.solving.fit import Estimator

MOST_CONVERGE = 0.9  # with a smaller share, the fits that count are a selected few
Argument = TypeVar("Argument")
Found = TypeVar("Found")


class Diagnosis(NamedTuple):
    """`summary` is for reading. The keys in `reads` have an effect here, even if they have none on the fit."""

    tables: dict[str, pl.DataFrame]
    summary: pl.DataFrame
    finding: str
    notes: Sequence[Note] = ()
    reads: tuple[str, ...] = ()


class Prepared(Protocol):
    """A diagnostic whose options have been checked."""

    @property
    def jobs(self) -> int:
        """That can run at once."""
        ...

    def carry_out(self, pool: Pool) -> Diagnosis: ...


@dataclass(frozen=True)
class Work(Generic[Argument, Found]):
    """`job` runs on a worker for each of `arguments`.

    From those results, `follow_up` gives the arguments of a second round. `conclude` gets the results of both.
    """

    job: Callable[[Argument], list[Found]]
    arguments: list[Argument]
    conclude: Callable[[list[Found]], Diagnosis]
    follow_up: Callable[[list[Found]], list[Argument]] = lambda _: []
    later_jobs: int = 0

    @property
    def jobs(self) -> int:
        return max(len(self.arguments), self.later_jobs)

    def _round(self, pool: Pool, arguments: list[Argument]) -> list[Found]:
        found: list[Found] = []
        with Progress().counting(len(arguments), "groups of fits") as advance:
            results = gather(pool, self.job, arguments, advance=advance)
        for result in results:
            if isinstance(result, Lost):
                raise ChildProcessError(f"a fit could not be finished: {result.reason}")
            found += result
        return found

    def carry_out(self, pool: Pool) -> Diagnosis:
        first = self._round(pool, self.arguments)
        return self.conclude([*first, *self._round(pool, self.follow_up(first))])


@lru_cache(maxsize=4)
def _estimator(description: bytes) -> "Estimator":
    from estimators.solving.fit import Estimator

    return Estimator(*pickle.loads(description))


def estimator_for(spec: Assessment, whole: Whole | None = None) -> "Estimator":
    return _estimator(pickle.dumps((spec, whole)))


def in_groups(items: Sequence[int], size: int) -> list[list[int]]:
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def doubt_about(status: str, message: str) -> list[Note]:
    """For a diagnostic that takes the usual fit for granted."""
    if status in CONVERGED:
        return []
    verdict = {"not_identified": "is not identified", "not_converged": "did not converge"}.get(status, status)
    return [Note("the base fit", f"{verdict} ({message}), so what follows is not to be relied on")]


def whole_number(name: str, value: object, most: int) -> int:
    if not isinstance(value, int) or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
    return value


def last_year(estimates: pl.DataFrame, quantity: str) -> float | None:
    values = estimates.filter(pl.col("fleet").is_null(), quantity=quantity)["estimate"]
    return values[-1] if len(values) else None
