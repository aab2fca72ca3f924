"""Jobs, and the pools that run them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

from simtest.workers.version import Versions

Argument = TypeVar("Argument")
Result = TypeVar("Result")
Label = TypeVar("Label")


@dataclass(frozen=True, eq=False)
class Job(Generic[Argument, Result]):
    function: Callable[[Argument], Result]
    argument: Argument


class Lost(NamedTuple):
    """A job whose worker gave no result."""

    cause: Literal["died", "hung", "limit"]
    reason: str
    remedy: str = ""  # for a limit of memory or time


NextJob = Callable[[], Job[Argument, Result] | None]
Outcome = tuple[Job[Argument, Result], Result | Lost]


class Pool(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def versions(self) -> Sequence[Versions]:
        """Those that its workers have been seen to have."""
        ...

    def outcomes(self, next_job: NextJob[Argument, Result]) -> Iterator[Outcome[Argument, Result]]:
        """Each job with its result, or with `Lost`. Ends when none is running and `next_job` has none."""
        ...


class InProcess:
    """No workers: jobs run here, one after another."""

    size, versions = 1, ()

    def outcomes(self, next_job: NextJob[Argument, Result]) -> Iterator[Outcome[Argument, Result]]:
        while job := next_job():
            yield job, job.function(job.argument)


def gather(
    pool: Pool,
    function: Callable[[Argument], Result],
    arguments: list[Argument],
    tries: int = 3,
    advance: Callable[[int], None] = lambda _: None,
) -> list[Result | Lost]:
    """`function` of each argument, in order; `Lost` for one that no worker survives."""
    jobs = [Job(function, argument) for argument in arguments]
    queue, results, attempts = jobs[::-1], {}, dict.fromkeys(jobs, 0)
    for job, outcome in pool.outcomes(lambda: queue.pop() if queue else None):
        results[job] = outcome
        attempts[job] += 1
        if isinstance(outcome, Lost) and attempts[job] < tries:
            queue.append(job)
        else:
            advance(1)
    return [results[job] for job in jobs]


def each_result(
    pool: Pool, function: Callable[[Argument], Result], arguments: Iterable[tuple[Label, Argument]], at_once: int
) -> Iterator[tuple[Label, Result]]:
    """In any order, for large arguments and a function of our own. One that is lost is done in this process."""
    waiting = iter(arguments)
    labels: dict[Job[Argument, Result], Label] = {}

    def next_job() -> Job[Argument, Result] | None:
        given = next(waiting, None) if len(labels) < at_once else None
        if given is None:
            return None
        job = Job(function, given[1])
        labels[job] = given[0]
        return job

    for job, outcome in pool.outcomes(next_job):
        yield labels.pop(job), function(job.argument) if isinstance(outcome, Lost) else outcome
