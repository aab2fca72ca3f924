"""Runs jobs on Dask workers, and notices the ones that die, hang or run out of memory."""

import asyncio
import concurrent.futures
import itertools
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

from simtest.messages.errors import InputError, WorkersError
from simtest.workers.census import GONE, Census, Clock, in_background
from simtest.workers.jobs import Argument, Job, Lost, NextJob, Outcome, Result
from simtest.workers.keeper import RESTART_SECONDS, Keeper
from simtest.workers.memory import MemoryWatch
from simtest.workers.performing import Answer, Beat, Call, seconds_between_beats
from simtest.workers.version import Versions, mismatch, versions

if TYPE_CHECKING:
    from distributed import Client

POLL_SECONDS = 0.25
FIRST_WORD_SECONDS, NEXT_WORD_SECONDS = 15.0, 600.0  # of waiting for workers
SAME_EVERYWHERE = "install the same simtest, under the same Python, on every worker"


class _Death(NamedTuple):
    """Of a job's worker."""

    name: str
    address: str
    memory_limit: int
    when: float


@dataclass
class _Flight:
    heard: float
    allowed: float
    worker: str | None = None  # that has begun it
    answer: "concurrent.futures.Future[Answer | _Death] | None" = None


class _Waiting:
    """Says what is being waited for: soon, then when that changes, and now and then."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify, self._since, self._said = notify, 0.0, ""

    def end(self, now: float) -> None:
        self._since, self._said = now, ""

    def go_on(self, now: float, words: Callable[[], str]) -> None:
        if now < self._since + FIRST_WORD_SECONDS:
            return
        if words() != self._said or now > self._since + NEXT_WORD_SECONDS:
            self._since, self._said = now, words()
            self._notify(self._said)


class OnDask:
    """Keeps one job on each worker thread, so that the job which a dead worker was running is known."""

    def __init__(self, client: "Client", keeper: Keeper, timeout: float, notify: Callable[[str], None]) -> None:
        self._client, self._keeper, self._timeout = client, keeper, timeout
        self._topic, self._count = f"simtest-{uuid.uuid4().hex}", itertools.count()
        self._flights: dict[str, _Flight] = {}
        self._clock, self._changed = Clock(), threading.Event()
        self._census, self._waiting = Census(client, self._clock, self._changed), _Waiting(notify)
        self._memory = MemoryWatch(client, keeper)
        self._hung: dict[str, float] = {}  # workers, with the time at which each was told to restart
        self.size = 0
        self.versions: list[Versions] = []
        client.subscribe_topic(self._topic, self._on_beat)

    def _on_beat(self, event: tuple[float, Beat]) -> None:
        beat = event[1]
        self._memory.used.add(beat["worker"])
        if flight := self._flights.get(beat["key"]):
            flight.heard, flight.allowed, flight.worker = self._clock.now, beat["allowed"], beat["worker"]

    async def _fly(self, call: Call) -> Answer | _Death:
        from distributed import KilledWorker

        future = self._client.submit(pickle.loads, pickle.dumps(call), key=call.key)
        try:
            return cast("Answer", await future)
        except KilledWorker as killed:
            worker = killed.last_worker
            await asyncio.sleep(POLL_SECONDS)  # for a nanny's word of why
            return _Death(str(worker.name), worker.address, worker.memory_limit, self._clock.now)
        finally:
            future.release()

    def _submit(self, job: bytes) -> str:
        key = f"{self._topic}-{next(self._count)}"
        flight = self._flights[key] = _Flight(self._clock.now, self._timeout)  # before its first beat can come
        calls = [Call(job, versions(), self._topic, key, self._timeout)]  # popped, so that nothing here keeps it
        flight.answer = in_background(self._client, lambda: self._fly(calls.pop()))
        flight.answer.add_done_callback(lambda _: self._changed.set())
        return key

    def _given_up(self, key: str, flight: _Flight) -> Lost | None:
        """Only time on a worker counts: not that behind others' tasks, or while jobs wait in a queue."""
        now, workers = self._clock.now, self._census.workers
        has_a_thread = self._keeper.is_exclusive and len(self._flights) <= self.size
        if flight.worker not in workers and not has_a_thread:
            flight.heard = now
        if now <= flight.heard + flight.allowed + seconds_between_beats(flight.allowed):
            return None
        try:
            processing = in_background(self._client, self._client.processing).result(RESTART_SECONDS)
        except (OSError, concurrent.futures.CancelledError):
            raise WorkersError(GONE) from None
        holders = [address for address, keys in processing.items() if key in keys and address in workers]
        if flight.worker in workers and flight.worker not in holders:
            holders.append(flight.worker)  # it has frozen with the result
        if not holders:
            flight.heard = now
            return None
        assert flight.answer is not None
        flight.answer.cancel()
        for address in holders:
            self._hung[address] = now
            self._keeper.restart(address, workers[address])
        return Lost("hung", f"it gave no answer in {flight.allowed:g} s")

    def _land(self, key: str) -> bytes | Lost | None:
        """The outcome of a flight that is over, or None."""
        flight = self._flights[key]
        assert flight.answer is not None
        if not flight.answer.done():
            return self._given_up(key, flight)
        try:
            answer = flight.answer.result()
        except concurrent.futures.CancelledError:
            raise WorkersError(f"{GONE}, or has cancelled this run's tasks") from None
        except ImportError as error:
            raise InputError(
                f"a worker cannot run simtest {versions()['simtest']} ({error}); {SAME_EVERYWHERE}"
            ) from None
        if isinstance(answer, _Death):
            return self._memory.loss(answer.address, answer.memory_limit) or self._keeper.loss(answer.name, answer.when)
        theirs, host, address, result = answer
        if result is None:
            raise InputError(f"a worker on {host} has {mismatch(versions(), theirs)}; {SAME_EVERYWHERE}")
        if theirs not in self.versions:
            self.versions.append(theirs)
        self._memory.restarts = 0
        self._waiting.end(self._clock.now)
        if worker := self._census.workers.get(address):
            self._keeper.credit(worker)
        return result

    def _look_around(self) -> None:
        self._clock.tick()
        self._census.update()
        now, workers = self._clock.now, self._census.workers
        self._keeper.tend(workers, now)
        self._memory.tend(workers, busy={flight.worker for flight in self._flights.values()})
        self._hung = {
            each: when for each, when in self._hung.items() if each in workers and now < when + RESTART_SECONDS
        }
        self.size = sum(worker.threads for worker in workers.values() if worker.status in ("init", "running"))
        is_unstarted = bool(self._flights) and not any(flight.worker for flight in self._flights.values())
        if not self.size:
            self._waiting.go_on(now, lambda: f"Waiting for workers to connect. {self._keeper.awaited()}")
        elif is_unstarted and not self._keeper.is_exclusive:
            self._waiting.go_on(now, lambda: "Waiting for workers, which are busy with other tasks.")
        else:
            self._waiting.end(now)

    def outcomes(self, next_job: NextJob[Argument, Result]) -> Iterator[Outcome[Argument, Result]]:
        jobs: dict[str, Job[Argument, Result]] = {}
        landed: list[Outcome[Argument, Result]] = []
        while True:
            self._look_around()
            is_exhausted = False
            # Without workers one job still goes out, which is what makes an adaptive cluster start some.
            # None does while a hung worker is leaving, since the scheduler takes it for idle.
            while len(self._flights) < max(self.size, 1) and not self._hung:
                job = next_job()
                if job is None:
                    is_exhausted = True
                    break
                jobs[self._submit(pickle.dumps(job))] = job
            if landed:  # workers get their next jobs before the last results are stored
                yield from landed
                landed = []
            elif is_exhausted and not self._flights:
                return
            else:
                self._changed.wait(POLL_SECONDS)
            self._changed.clear()
            for key in list(self._flights):
                if outcome := self._land(key):
                    del self._flights[key]
                    landed.append((jobs.pop(key), outcome if isinstance(outcome, Lost) else pickle.loads(outcome)))

    def close(self) -> None:
        for flight in self._flights.values():
            if flight.answer:
                flight.answer.cancel()
