"""Which workers a scheduler has. Nothing here waits for it, since it may be gone or frozen."""

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from simtest.messages.errors import WorkersError

if TYPE_CHECKING:
    from distributed import Client

Reply = TypeVar("Reply")
SILENCE_SECONDS = 120.0  # before a scheduler counts as gone
COUNT_SECONDS = 2.0
SECONDS_A_WORKER = 0.005  # between counts, since each costs the scheduler some time for every worker
LONGEST_TICK = 5.0
GONE = "the Dask scheduler has gone"


class Clock:
    """Seconds, less those in which this process was suspended or busy, and so could not hear its workers."""

    def __init__(self) -> None:
        self.now, self._read = 0.0, time.monotonic()

    def tick(self) -> None:
        before, self._read = self._read, time.monotonic()
        self.now += min(self._read - before, LONGEST_TICK)


class WorkerState(NamedTuple):
    name: str
    threads: int
    status: str
    memory_limit: int
    has_nanny: bool


def in_background(client: "Client", call: Callable[[], Awaitable[Reply]]) -> "concurrent.futures.Future[Reply]":
    """On the client's own event loop, where its methods return what is to be awaited."""

    async def awaited() -> Reply:
        return await call()

    if client.status != "running":
        raise WorkersError(GONE)
    return asyncio.run_coroutine_threadsafe(awaited(), client.loop.asyncio_loop)  # type: ignore[union-attr]


class Census:
    """`workers` are by address. They are counted again when one comes or goes, and every few seconds."""

    def __init__(self, client: "Client", clock: Clock, changed: threading.Event) -> None:
        self._client, self._clock, self._changed = client, clock, changed
        self.workers: dict[str, WorkerState] = {}
        self._count: concurrent.futures.Future[dict[str, WorkerState]] | None = None
        self._asked, self._is_stale = 0.0, True
        client.subscribe_topic("all", self._on_event)

    def _on_event(self, event: tuple[float, dict[str, object]]) -> None:
        if isinstance(event[1], dict) and event[1].get("action") in ("add-worker", "remove-worker"):
            self._is_stale = True
            self._changed.set()

    async def _counted(self) -> dict[str, WorkerState]:
        assert self._client.scheduler is not None
        workers = (await self._client.scheduler.identity(n_workers=-1))["workers"]
        return {
            address: WorkerState(
                str(each["name"]), each["nthreads"], each["status"], each["memory_limit"] or 0, bool(each["nanny"])
            )
            for address, each in workers.items()
        }

    def update(self) -> None:
        waited = self._clock.now - self._asked
        if self._client.status != "running":
            raise WorkersError(GONE)
        if self._count and self._count.done():
            if self._count.cancelled() or self._count.exception():
                raise WorkersError(GONE)
            self.workers, self._count = self._count.result(), None
        if self._count and waited > SILENCE_SECONDS:
            raise WorkersError(f"{GONE}: it gave no answer in {SILENCE_SECONDS:g} s")
        pause = SECONDS_A_WORKER * len(self.workers) + (0 if self._is_stale else COUNT_SECONDS)
        if not self._count and waited >= pause:
            self._asked, self._is_stale = self._clock.now, False
            self._count = in_background(self._client, self._counted)
            self._count.add_done_callback(lambda _: self._changed.set())
