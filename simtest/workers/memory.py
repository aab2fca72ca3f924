"""Workers that run short of memory.

Dask pauses a worker at 80% of its limit, and restarts it at 95%. A paused one gets no work, so it stays paused.
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from simtest.messages.errors import WorkersError
from simtest.workers.census import WorkerState
from simtest.workers.jobs import Lost
from simtest.workers.keeper import Keeper

if TYPE_CHECKING:
    from distributed import Client

FRUITLESS_RESTARTS = 8  # of each worker, with no job finished by any
REMEDY = "give each worker more memory"


def _its_limit(limit: int) -> str:
    return f"its limit of {limit / 1e9:.2g} GB" if limit else "its limit"


class MemoryWatch:
    """`used` are the workers that have run a job of ours. `restarts` are those since one was last finished."""

    def __init__(self, client: "Client", keeper: Keeper) -> None:
        self._keeper, self._most_workers, self._limit, self.restarts = keeper, 1, 0, 0
        self.used: set[str] = set()
        self._exhausted: set[str] = set()
        client.subscribe_topic("worker-restart-memory", lambda event: self._note(event[1]["worker"]))

    def _is_ours(self, address: str) -> bool:
        return self._keeper.is_exclusive or address in self.used

    def _note(self, address: str) -> None:
        self._exhausted.add(address)
        self.restarts += self._is_ours(address)

    def loss(self, address: str, limit: int) -> Lost | None:
        """Of a job whose worker died, if that was for want of memory."""
        if address not in self._exhausted:
            return None
        return Lost("limit", f"its worker ran out of memory at {_its_limit(limit)}", REMEDY)

    def tend(self, workers: Mapping[str, WorkerState], busy: Collection[str | None]) -> None:
        """A paused worker may finish the job that it has begun."""
        self._most_workers = max(self._most_workers, len(workers))
        for address, worker in workers.items():
            self._limit = worker.memory_limit
            is_stuck = worker.status == "paused" and address not in busy and address not in self._exhausted
            if is_stuck and self._is_ours(address):
                self._note(address)
                self._keeper.restart(address, worker)
        if self.restarts > FRUITLESS_RESTARTS * self._most_workers:
            raise WorkersError(f"each worker runs out of memory at {_its_limit(self._limit)} before a fit; {REMEDY}")
